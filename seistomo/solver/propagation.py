"""One forward or adjoint wavefield on a back end, with its sources and receivers in SI units."""

from collections.abc import Sequence
from dataclasses import replace
from math import prod

import numpy as np

from _seistomo_kernels.cpu.propagator import CpuPropagator
from _seistomo_kernels.cuda.propagator import CudaPropagator
from _seistomo_kernels.cuda.self_test import check_device
from _seistomo_kernels.halos import PartPropagator, points_in_part, region_in_part
from _seistomo_kernels.propagator import ActiveRegion, PartialPropagator, Points, Propagator, Steps
from _seistomo_kernels.reference import NumpyPropagator
from _seistomo_kernels.tasks import Task
from seistomo._base.errors import InputError, InstabilityError, RunError
from seistomo._base.linear import Linear, by_rows, scaling
from seistomo.solver.active_region import active_region
from seistomo.solver.backend import Backend
from seistomo.solver.hydrophones import Hydrophones
from seistomo.solver.medium import Medium
from seistomo.solver.points import ChannelWeights, concatenated, sampling_weights
from seistomo.solver.terms import Term, receiver_terms, source_terms
from seistomo.solver.time_dispersion import (
    TimeDispersionTransform,
    sensor_response,
    steps_to_output,
)
from seistomo.solver.uniform_q import spectrum_frequencies, to_seismograms
from seistomo.survey.geometry import QUANTITIES, Channel
from seistomo.survey.shot import Shot

_UPDATES_PER_CALL = 2**31
"""The most cell updates in one call of a back end. Python notices an interrupt only in between."""

CHANNELS_AT_A_TIME = 512
"""The most traces that are resampled together, which takes several times their own memory."""

_MANY_CHANNELS = 2048

_LARGEST_AMPLITUDE = float(np.finfo(np.float32).max)


class Propagation:
    """A wavefield that starts at rest and is driven by `forcing`, which is [step, channel].

    The sources are normalised to unit strength, and `scale` is the factor that was taken out. So
    float32 can hold a moment of 1e20 N m as well as a residual of 1e-12 m.
    """

    def __init__(
        self,
        medium: Medium,
        backend: Backend,
        sources: Points,
        forcing: np.ndarray,
        receivers: Points,
        region: ActiveRegion | None,
    ):
        self.medium, self.backend, self.active_region = medium, backend, region
        strength = max(float(forcing.max()), -float(forcing.min())) or 1.0
        weight = float(abs(sources.weights).max()) or 1.0
        self.scale = strength * weight
        self.step_count = len(forcing)
        self.forward_steps = np.arange(len(forcing))
        """The number that each step has in the forward run, to which the active region refers."""
        self.forcing = np.empty(forcing.shape, medium.scheme.precision)
        np.divide(forcing, strength, out=self.forcing, casting="same_kind")
        channels = int(receivers.channel.max(initial=-1)) + 1
        self.traces = np.zeros(
            (len(forcing), channels), trace_type(medium.scheme.precision, channels)
        )
        sources = sources._replace(weights=sources.weights / weight)
        self.propagator = _propagator(medium, backend, sources, receivers, region)

    def advance(
        self,
        steps: range,
        tasks: Task = Task.NONE,
        snapshot_indices: np.ndarray | None = None,
        snapshots: np.ndarray | None = None,
    ) -> None:
        """Take these time steps, and do the tasks on each whose snapshot index is not -1."""
        self.traces[steps.start : steps.stop] = 0
        if snapshot_indices is None or snapshots is None:
            snapshot_indices, snapshots = np.full(len(steps), -1), self.propagator.state[0][None]
        per_call = max(_UPDATES_PER_CALL // prod(self.medium.grid.shape), 64)
        for first in range(0, len(steps), per_call):
            part = slice(steps.start + first, min(steps.start + first + per_call, steps.stop))
            arrays = self.forward_steps[part], self.forcing[part], self.traces[part]
            indices = snapshot_indices[first : first + per_call]
            self.propagator.advance(Steps(*arrays, int(tasks), indices, snapshots))

    def root_illumination(self) -> np.ndarray:
        """Return the square root of the squared wavefield's sum over time, on the grid's core."""
        return np.sqrt(self.medium.grid.on_core(self.propagator.image("illumination", 0)))


class Forward(Propagation):
    """The forward wavefield of one shot."""

    def __init__(self, medium: Medium, shot: Shot, backend: Backend):
        self.source_name = shot.source.name
        transform = TimeDispersionTransform.covering(medium.simulated(shot), medium.time_step)
        self.transform = transform
        self.snapshot_stride = snapshot_stride(medium, transform)
        self.to_output = _output_operator(medium, transform, shot)
        self.hydrophones = hydrophones = _hydrophones(medium, shot)
        terms = receiver_terms(medium.physics, _channels(medium, shot), shot.source)
        stations = sampling_weights(medium, terms)
        relative_perturbation = np.zeros(len(shot.channels))
        if hydrophones:
            stations = concatenated([stations, hydrophones.sampling_weights()])
            if medium.scheme.tangent:
                relative_perturbation[hydrophones.channels] = hydrophones.relative_perturbation
        self.stations = ChannelWeights(medium, stations, relative_perturbation)

        terms = source_terms(medium.physics, shot.source)
        strength = max(abs(term.weight) for term in terms)
        source = sampling_weights(medium, [t._replace(weight=t.weight / strength) for t in terms])
        forcing = strength * transform.forcing(shot)
        skips = backend.skip_inactive and medium.scheme.precision == "float32"
        bounds = source, stations, transform, medium.oblique_excess
        region = active_region(medium.coefficients, *bounds) if skips else None
        weights = ChannelWeights(medium, source, np.zeros(forcing.shape[1]))
        sources = weights.injection(has_perturbed_forcing=False)
        super().__init__(medium, backend, sources, forcing, self.stations.sampling(), region)

    def seismograms(self) -> np.ndarray:
        """Return the seismograms [channel, time] in SI units, once every step has been taken.

        In a tangent medium, the channels are followed by their perturbations.
        """
        if not np.isfinite(self.traces).all():
            raise InstabilityError(
                f"The simulation of source {self.source_name} did not stay finite."
            )
        seismograms = self.to_output.apply(self.traces.T) * (self.scale * self.medium.field_scale)
        if not (peak := max(seismograms.max(), -seismograms.min())) < _LARGEST_AMPLITUDE:
            raise InputError(
                f"The seismograms of source {self.source_name} reach {peak:.3g}, which no ground "
                "and no file can hold. Check the units of its force or moment, and of its wavelet."
            )
        return seismograms

    def adjoint(self, derivative: np.ndarray, receivers: Sequence[Term] = ()) -> Propagation:
        """Return the adjoint wavefield, at rest, for a misfit's derivative by the seismograms.

        It follows the same scheme, and is driven at the stations in reversed time.
        """
        # Dividing by a power of two loses no digit, and keeps float32 in range.
        size = 2.0 ** np.frexp(max(derivative.max(), -derivative.min()))[1]
        medium, forcing = self.medium, self.to_output.transpose(derivative / size).T[::-1]
        sources = self.stations.injection(has_perturbed_forcing=True)
        weights = sampling_weights(medium, receivers)
        adjoint = Propagation(medium, self.backend, sources, forcing, weights, self.active_region)
        adjoint.scale *= size
        adjoint.forward_steps = self.forward_steps[::-1].copy()
        return adjoint


def trace_type(precision: str, channels: int) -> str:
    """Return the type of traces at every step. Thousands of them get the wavefield's precision."""
    return precision if channels > _MANY_CHANNELS else "float64"


def snapshot_stride(medium: Medium, transform: TimeDispersionTransform) -> int:
    """Return the steps between snapshots. In float64 it is 1, which makes the gradient exact."""
    return 1 if medium.scheme.precision == "float64" else transform.snapshot_stride


def _output_operator(medium: Medium, transform: TimeDispersionTransform, shot: Shot) -> Linear:
    """Return the operator from the traces at the steps to the seismograms of the shot's quantity.

    A hydrophone records pressure, whichever quantity the other channels record.
    """
    order, copies = QUANTITIES[shot.quantity], 1 + medium.scheme.tangent
    kinds = [(0, None) if each.is_pressure else (order, each.geophone) for each in shot.channels]
    rows = {
        kind: [n for n, each in enumerate(kinds * copies) if each == kind] for kind in set(kinds)
    }
    if medium.uniform_q is None:
        parts = [
            (every[first : first + CHANNELS_AT_A_TIME], steps_to_output(transform, *kind))
            for kind, every in rows.items()
            for first in range(0, len(every), CHANNELS_AT_A_TIME)
        ]
        return by_rows(parts, trace_type(medium.scheme.precision, len(shot.channels)))
    frequencies = spectrum_frequencies(shot)
    sensors = [(rows[kind], scaling(sensor_response(frequencies, *kind))) for kind in rows]
    attenuated = steps_to_output(transform, 0) >> medium.uniform_q.filter(shot)
    return attenuated >> by_rows(sensors) >> to_seismograms(shot)


def _channels(medium: Medium, shot: Shot) -> Sequence[Channel]:
    """Return a shot's channels, whose stations on a sphere have to know its centre."""
    if (chunk := medium.grid.chunk) is None:
        return shot.channels
    return [replace(c, station=replace(c.station, centre=chunk.centre)) for c in shot.channels]


def _hydrophones(medium: Medium, shot: Shot) -> Hydrophones | None:
    """Return the pressure channels of a shot, if the wavefield itself is not the pressure."""
    rows = [n for n, each in enumerate(shot.channels) if each.is_pressure]
    if not (medium.physics.has_water and rows):
        return None
    return Hydrophones(medium, np.array(rows), [shot.channels[n].station for n in rows])


def _propagator(
    medium: Medium,
    backend: Backend,
    sources: Points,
    receivers: Points,
    region: ActiveRegion | None,
) -> Propagator:
    """Return a wavefield at rest. A rank injects into its halo too, but does not record it."""
    coefficients, domain = medium.coefficients, medium.coefficients.domain
    if backend.name == "reference":
        return NumpyPropagator(coefficients, sources, receivers, region, backend.threads)
    kind = _propagator_class(backend, medium)
    if not domain.part:
        return kind(coefficients, sources, receivers, region, backend.threads)
    points = points_in_part(sources, domain, False), points_in_part(receivers, domain, True)
    region = region and region_in_part(region, domain)
    return PartPropagator(domain, kind(coefficients, *points, region, backend.threads))


def _propagator_class(backend: Backend, medium: Medium) -> type[PartialPropagator]:
    """Return the back end's propagator. A GPU first has to reproduce the CPU's results."""
    if backend.name == "cpu":
        return CpuPropagator
    try:
        check_device(medium.scheme)
    except Exception as error:  # CuPy's errors have no common base class.
        raise RunError(
            f'The GPU failed its self-test: {error}. Set `backend` to "cpu" to go on without it.'
        ) from error
    return CudaPropagator
