"""The misfit's derivatives by a source's parameters, and by the wavefield's initial conditions."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from seistomo._base.errors import InputError
from seistomo.solver.backend import Backend
from seistomo.solver.medium import Medium
from seistomo.solver.propagation import Forward, Propagation
from seistomo.solver.terms import unit_mechanisms, work_terms
from seistomo.survey.shot import Shot
from seistomo.survey.source import Source


@dataclass(frozen=True, eq=False)
class InitialGradient:
    """The misfit's derivatives by the initial conditions of one component of the wavefield.

    The initial rate is the backward difference (u[0] - u[-1]) / dt over the first time step.

    Attributes
    ----------
    time : float
        The time of the simulation's first step, in seconds after the source's origin time.
    coordinates : mapping of str to numpy.ndarray
        `x`, in 3-D `y`, and `depth` of this component's nodes on the simulation's staggered grid,
        in metres. They reach a few cells beyond the model.
    value : numpy.ndarray, shape (x, depth) or (x, y, depth)
        The derivative by the initial value at each node, per metre of displacement or per Pa.
    rate : numpy.ndarray, shape (x, depth) or (x, y, depth)
        The derivative by the initial rate at each node, per m/s or per Pa/s.
    """

    time: float
    coordinates: Mapping[str, np.ndarray]
    value: np.ndarray
    rate: np.ndarray


@dataclass(frozen=True, eq=False)
class SourceGradient:
    """The misfit's derivatives by one source's parameters, from `Objective.source_gradients`.

    The derivative by a component that excites no waves in the model's physics is 0.

    Attributes
    ----------
    force : numpy.ndarray, shape (3,)
        The derivatives by the force's east, north and up components, per N.
    moment : numpy.ndarray, shape (6,)
        The derivatives by mrr, mtt, mpp, mrt, mrp and mtp, per N m.
    position : numpy.ndarray, shape (2,) or (3,)
        The derivatives by x, in 3-D y, and depth, per metre.
    time : float
        The derivative by the origin time, per second of delay.
    wavelet_times : numpy.ndarray, shape (n,)
        The times in seconds of the samples of the wavelet that is simulated.
    wavelet : numpy.ndarray, shape (n,)
        The derivative by each of those samples.
    initial : mapping of str to InitialGradient
        The derivatives by the initial conditions, if they were asked for. The keys are "x", "y"
        and "z" (down) for elastic waves, and "u" for acoustic and SH waves.
    """

    force: np.ndarray
    moment: np.ndarray
    position: np.ndarray
    time: float
    wavelet_times: np.ndarray
    wavelet: np.ndarray
    initial: Mapping[str, InitialGradient]


def source_gradient(
    medium: Medium,
    shot: Shot,
    backend: Backend,
    adjoint_source: Callable[[np.ndarray], tuple[object, np.ndarray]],
    initial: bool,
) -> SourceGradient:
    """Return the misfit's derivatives by a source's mechanism, position, time and wavelet.

    Each comes from the work that a variant of the source does on the adjoint wavefield, so one
    adjoint run gives them all.
    """
    if initial and medium.grid.chunk:
        raise InputError(
            "On a sphere there are no gradients by `initial` conditions. Leave it out."
        )
    if initial and medium.grid.ranks.size > 1:
        raise InputError(
            "Gradients by `initial` conditions need the whole grid. Leave `ranks` out."
        )
    source = shot.source
    index_of: dict[tuple[str, int], int] = {}
    variants = [source]
    for kind in "force", "moment":
        units = unit_mechanisms(medium.physics, source, kind)
        index_of |= {(kind, component): len(variants) + n for n, component in enumerate(units)}
        variants += units.values()
    # The weights are simple functions of the position, so their central difference is accurate.
    step = medium.grid.spacing * float(np.finfo(medium.scheme.precision).eps) ** (1 / 3)
    shifts = step * np.eye(len(source.position))
    variants += [replace(source, position=tuple(source.position + s)) for s in (*shifts, *-shifts)]

    # Initial conditions matter outside the source's active region too.
    backend = replace(backend, skip_inactive=backend.skip_inactive and not initial)
    forward = Forward(medium, shot, backend)
    transform = forward.transform
    forward.advance(range(forward.step_count))
    derivative = adjoint_source(forward.seismograms())[1]
    by_forcing, adjoint = _adjoint_at_sources(forward, derivative, variants)
    work = np.einsum("tp,tvp->v", transform.forcing(shot), by_forcing)
    delay = 1e-6 / shot.highest_frequency
    later, earlier = (transform.forcing(shot.delayed(sign * delay)) for sign in (1, -1))

    def by_mechanism(kind: str, count: int) -> np.ndarray:
        indices = (index_of.get((kind, component)) for component in range(count))
        return np.array([0.0 if index is None else work[index] for index in indices])

    plus, minus = work[-2 * len(shifts) :].reshape(2, -1)
    return SourceGradient(
        force=by_mechanism("force", 3),
        moment=by_mechanism("moment", 6),
        position=(plus - minus) / (2 * step),
        time=float(np.vdot(later - earlier, by_forcing[:, 0]) / (2 * delay)),
        wavelet_times=shot.wavelet.times.values,
        wavelet=_by_wavelet(forward, shot, by_forcing[:, 0]),
        initial=_initial_gradients(adjoint, transform.steps.start) if initial else {},
    )


def wavelet_gradient(
    medium: Medium, shot: Shot, backend: Backend, derivative: np.ndarray
) -> np.ndarray:
    """Return the derivative by a wavelet's samples, given that by the seismograms.

    The seismograms are linear in the wavelet, so this takes an adjoint run and no forward run.
    """
    forward = Forward(medium, shot, backend)
    by_forcing, _ = _adjoint_at_sources(forward, derivative, [shot.source])
    return _by_wavelet(forward, shot, by_forcing[:, 0])


def _adjoint_at_sources(
    forward: Forward, derivative: np.ndarray, sources: Sequence[Source]
) -> tuple[np.ndarray, Propagation]:
    """Run the adjoint, and return the derivative by the forcing, as [step, source, point]."""
    medium, points = forward.medium, len(sources[0].positions)
    terms_by_source = [work_terms(medium.physics, each) for each in sources]
    strengths = np.array([max(abs(term.weight) for term in terms) for terms in terms_by_source])
    receivers = [
        term._replace(channel=n * points + term.channel, weight=term.weight / strengths[n])
        for n, terms in enumerate(terms_by_source)
        for term in terms
    ]
    adjoint = forward.adjoint(derivative, receivers)
    adjoint.advance(range(forward.step_count))
    # If the last points have a weight of zero, they have no terms and so no traces.
    unrecorded = len(sources) * points - adjoint.traces.shape[1]
    traces = np.pad(adjoint.traces[::-1], ((0, 0), (0, unrecorded)))
    scales = strengths[:, None] * adjoint.scale * medium.field_scale
    return traces.reshape(-1, len(sources), points) * scales, adjoint


def _by_wavelet(forward: Forward, shot: Shot, by_forcing: np.ndarray) -> np.ndarray:
    """Sum the derivatives [step, point] of the points that fire the shot's own wavelet."""
    total = np.zeros(len(shot.wavelet.samples))
    for number, wavelet in enumerate(shot.emitted_wavelets):
        if not (shot.source.points and shot.source.points[number].wavelet):
            total += forward.transform.wavelet_to_steps(wavelet).transpose(by_forcing[:, number])
    return total


def _initial_gradients(adjoint: Propagation, time: float) -> dict[str, InitialGradient]:
    """Return the derivatives by the initial conditions, from a finished adjoint run's state."""
    medium, grid, gradients = adjoint.medium, adjoint.medium.grid, {}
    fields = [*medium.scheme.equation.fields.items()][: len(medium.physics.fields(len(grid.axes)))]
    for slot, (field, staggering) in enumerate(fields):
        inverse = medium.coefficients[slot].astype(float)
        mass = np.divide(adjoint.scale, inverse, out=np.zeros_like(inverse), where=inverse > 0)
        for number, axis in enumerate(grid.axes):
            mass *= np.expand_dims(grid.lengths(axis, staggering), (*range(1, mass.ndim - number),))
        now, old = (
            (mass * adjoint.propagator.image(store, slot))[grid.core].T for store in ("now", "old")
        )
        gradients[field] = InitialGradient(
            time, grid.core_coordinates(staggering), now - old, old * medium.time_step
        )
    return gradients
