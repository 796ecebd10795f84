"""Source inversion: fitting a source's mechanism, position and origin time in a fixed model.

The method is Gauss-Newton in a trust region, with one forward run for each unknown. The seismograms
are linear in the force and the moment tensor. They are linearised in the position and the time by
finite differences, which is trusted for up to a sixth of a wavelength or period. Within that
region, the misfit is minimised without any further simulation.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from typing import Any

import numpy as np
from scipy import optimize

from seistomo._base.autodiff import Variable
from seistomo.inversion.moment_constraints import FIXED_MAGNITUDE, constraint_in, nearest_allowed
from seistomo.misfit.residuals import mean_period
from seistomo.misfit.shot_misfit import ShotMisfit
from seistomo.model.model import Model, extents, lowest_velocity, physics_of
from seistomo.solver.terms import unit_mechanisms
from seistomo.survey.gather import Gather
from seistomo.survey.geometry import Channel
from seistomo.survey.moment_tensors import Mechanism, moment_of_magnitude, scalar_moment
from seistomo.survey.shot import Shot
from seistomo.survey.source import EPOCH, Source

_MAX_ITERATIONS = 10

# These three are in cycles: wavelengths for a position, and periods for a time.
_TRUST_RADIUS = 1 / 6
"""The longest step."""
_DIFFERENCE_STEP = 0.004
"""The step of a finite difference."""
_TOLERANCE = 0.004
"""A shorter step than this ends the inversion."""


@dataclass(frozen=True)
class SourceUpdate:
    """A source's fitted position and mechanism, and the delay of its origin time in seconds.

    state.h5 stores it under the names of these fields.
    """

    position: Sequence[float]
    force: Sequence[float] | None
    moment: Sequence[float] | None
    delay: float = 0.0

    @classmethod
    def identity(cls, source: Source) -> "SourceUpdate":
        """Return the update that leaves a source as it is."""
        return cls(source.position, source.force, source.moment)

    def source(self, old: Source) -> Source:
        """Return the updated source."""
        force, moment = (tuple(each) if each else None for each in (self.force, self.moment))
        time = (old.time or EPOCH) + timedelta(seconds=self.delay) if self.delay else old.time
        return replace(old, position=tuple(self.position), force=force, moment=moment, time=time)

    def shot(self, old: Shot) -> Shot:
        """Return the shot of the updated source, with times counted from the old origin time."""
        moved = replace(
            old,
            source=self.source(old.source),
            channels=_with_fixed_azimuths(old.channels, old.source),
        )
        return moved.delayed(self.delay)

    def gather(self, old: Gather) -> Gather:
        """Return the recordings with the updated source, and with times from its origin time."""
        return replace(
            old,
            source=self.source(old.source),
            channels=_with_fixed_azimuths(old.channels, old.source),
            times=replace(old.times, start=old.times.start - self.delay),
            spans=old.spans - self.delay,
        )


@dataclass(frozen=True, eq=False)
class SourceInversion:
    """The inversion for one source. `simulate` returns the seismograms of shots in the model."""

    simulate: Callable[[Sequence[Shot]], list[np.ndarray]]
    model: Model
    shot_misfit: ShotMisfit

    def solve(self, free: Collection[str], start: SourceUpdate | None = None) -> SourceUpdate:
        """Return the update that minimises the misfit.

        `free` names what may change, as `fit_sources` does. The search begins at `start`, or else
        at the source itself.
        """
        source, constraint = self.shot_misfit.observed.source, constraint_in(free)
        here = start or SourceUpdate.identity(source)
        if constraint and not here.moment and not here.force:
            here = self._linearised(replace(here, moment=(0.0,) * 6), [constraint])(0)[0]
        elif constraint and here.moment:
            allowed = nearest_allowed(
                constraint, np.array(here.moment), np.diag([1, 1, 1, 2, 2, 2])
            )
            here = replace(here, moment=allowed.tolist())
        found = self._iterate(here, free)
        return with_given_magnitude(found, source) if FIXED_MAGNITUDE in free else found

    def _iterate(self, here: SourceUpdate, free: Collection[str]) -> SourceUpdate:
        """Take Gauss-Newton steps until the position and the time stop changing."""
        radius, [traces] = _TRUST_RADIUS, self._simulated([here])
        misfit = self.shot_misfit.fit(traces).value.misfit
        for _ in range(_MAX_ITERATIONS):
            solve = self._linearised(here, free, traces)
            while radius > _TOLERANCE:
                trial, cycles = solve(radius)
                if cycles < _TOLERANCE:
                    return trial
                [traces] = self._simulated([trial])
                if (trial_misfit := self.shot_misfit.fit(traces).value.misfit) < misfit:
                    here, misfit = trial, trial_misfit
                    break
                radius = cycles / 3
            else:
                break
        return here

    def _linearised(
        self, here: SourceUpdate, free: Collection[str], traces: np.ndarray | None = None
    ) -> Callable[[float], tuple[SourceUpdate, float]]:
        """Linearise the seismograms around a source, and return a solver of that linear problem.

        The solver takes a trust radius. It returns the best update within it, and the largest
        change in position or time, both in cycles. `traces` are the seismograms of `here`, or None
        if it has no mechanism yet.
        """
        observed = self.shot_misfit.observed
        source = here.source(observed.source)
        period = mean_period(observed.traces) * observed.times.interval
        wavelength, trials = lowest_velocity(self.model) * period, {}
        constraint = constraint_in(free) if here.moment else None
        is_free = {"moment": constraint, "force": "force" in free and here.force}
        for kind in filter(is_free.get, is_free):
            for part, unit in unit_mechanisms(physics_of(self.model), source, kind).items():
                trials[kind, part] = replace(here, force=unit.force, moment=unit.moment)
        mechanisms, bounds = len(trials), []
        spans = list(enumerate(extents(self.model)))
        for axis, span in spans if "position" in free else spans[-1:] * ("depth" in free):
            increment = {("position", axis): _DIFFERENCE_STEP * wavelength}
            trials["position", axis] = _incremented(here, increment)
            bounds.append(np.subtract(span, here.position[axis]) / wavelength)
        if "time" in free:
            trials["delay", 0] = replace(here, delay=here.delay + _DIFFERENCE_STEP * period)
            bounds.append(np.array([-np.inf, np.inf]))
        if not trials:
            return lambda _: (here, 0.0)

        columns = np.array(self._simulated(list(trials.values())))
        units = [{"position": wavelength, "delay": period}.get(kind, 1.0) for kind, _ in trials]
        if traces is None:  # Without a mechanism, the search may start from any one.
            traces, start = 0 * columns[0], np.eye(len(trials))[0]
        else:
            start = np.zeros(len(trials))
        columns[mechanisms:] = (columns[mechanisms:] - traces) / _DIFFERENCE_STEP
        # Each mechanism is scaled so that a unit step is comparable with the seismograms.
        sizes = np.ones(len(trials))
        largest = max(map(self._norm, columns[:mechanisms]), default=1)
        sizes[:mechanisms] = self._reference_norm(traces) / largest
        columns *= sizes[:, None, None]

        def solve(radius: float) -> tuple[SourceUpdate, float]:
            limits = np.array(
                [(-np.inf, np.inf)] * mechanisms + [r.clip(-radius, radius) for r in bounds]
            )
            found = self._least_squares(traces, columns, start, limits + np.array([-1e-9, 1e-9]))
            steps = found.x
            if constraint and constraint != "moment":
                origin = np.divide(here.moment or (), sizes[0])
                steps = _constrained(constraint, origin, steps, found.jac.T @ found.jac)
            steps = steps.clip(*limits.T)
            increments = dict(zip(trials, steps * sizes * units, strict=True))
            return _incremented(here, increments), float(abs(steps[mechanisms:]).max(initial=0))

        return solve

    def _least_squares(
        self, traces: np.ndarray, columns: np.ndarray, start: np.ndarray, limits: np.ndarray
    ) -> optimize.OptimizeResult:
        """Find the steps within `limits` that minimise the misfit of traces + steps . columns.

        Weak damping keeps the combinations that the data do not constrain at their start.
        """

        def residual(steps: np.ndarray, perturbation: np.ndarray | None = None) -> np.ndarray:
            seismograms = Variable(
                traces + np.tensordot(steps, columns, 1), perturbation=perturbation
            )
            found = self.shot_misfit.compare(seismograms)[0].residual
            values = np.ravel(found.value if perturbation is None else found.perturbation)
            return np.r_[values.real, values.imag] if np.iscomplexobj(values) else values

        size, damping = np.linalg.norm(residual(start)) or 1, 1e-3
        return optimize.least_squares(
            lambda x: np.r_[residual(x) / size, damping * (x - start)],
            start,
            lambda x: (
                np.c_[[residual(x, each) / size for each in columns], damping * np.eye(len(x))].T
            ),
            bounds=limits.T,
            ftol=1e-5,
            max_nfev=30,
        )

    def _reference_norm(self, traces: np.ndarray) -> float:
        """Return the norm of the filtered synthetics, or of the recordings if that is zero."""
        return self._norm(traces) or float(np.linalg.norm(self.shot_misfit.observed.traces))

    def _norm(self, traces: np.ndarray) -> float:
        """Return the L2 norm of seismograms after the band-pass."""
        return float(np.linalg.norm(self.shot_misfit.filtered(Variable(traces)).value))

    def _simulated(self, updates: Sequence[SourceUpdate]) -> list[np.ndarray]:
        """Return the seismograms of the source under each update."""
        return self.simulate([each.shot(self.shot_misfit.shot) for each in updates])


def with_given_magnitude(update: SourceUpdate, source: Source) -> SourceUpdate:
    """Scale a fitted tensor to the scalar moment or the magnitude that its source was given."""
    magnitude = Mechanism.of(source.moment).magnitude if source.moment else source.magnitude
    if not update.moment or magnitude is None:
        return update
    size = moment_of_magnitude(magnitude)
    scaled = np.multiply(update.moment, size / scalar_moment(update.moment))
    return replace(update, moment=scaled.tolist())


def _constrained(
    constraint: str, origin: np.ndarray, steps: np.ndarray, hessian: np.ndarray
) -> np.ndarray:
    """Return the best steps whose tensor, origin + steps[:6], meets a constraint.

    The misfit is taken as quadratic about its free minimum at `steps`.
    """
    moment = origin + steps[:6]
    following = -np.linalg.solve(hessian[6:, 6:], hessian[6:, :6])
    reduced = hessian[:6, :6] + hessian[:6, 6:] @ following
    direction = moment / np.linalg.norm(moment)
    # A misfit that ignores amplitudes would otherwise let the tensor shrink to nothing.
    lacking = max(0.02 * np.trace(reduced) - direction @ reduced @ direction, 0)
    change = nearest_allowed(constraint, moment, reduced + lacking * np.outer(direction, direction))
    change -= moment
    return steps + np.r_[change, following @ change]


def _incremented(here: SourceUpdate, increments: Mapping[tuple[str, int], float]) -> SourceUpdate:
    """Return an update with increments added, each given by its field's name and its index."""
    values: dict[str, Any] = {
        kind: np.array(getattr(here, kind), float, ndmin=1) for kind, _ in increments
    }
    for (kind, part), increment in increments.items():
        values[kind][part] += increment
    return replace(here, **{k: v.item() if k == "delay" else v.tolist() for k, v in values.items()})


def _with_fixed_azimuths(channels: Sequence[Channel], source: Source) -> list[Channel]:
    """Return the channels with the radial and transverse ones fixed at their present azimuths.

    The recordings were rotated for the source's old position, and moving it does not rotate them.
    """

    def fixed(channel: Channel) -> Channel:
        east, north, _ = channel.direction(source)
        azimuth = float(np.degrees(np.arctan2(east, north))) - channel.station.north
        return replace(channel, orientation=(azimuth, 0.0))

    return [fixed(each) if each.component in "RT" else each for each in channels]
