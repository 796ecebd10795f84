"""One source, forward to its seismograms and backward to its share of the gradient."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, TypeVar

import numpy as np

from _seistomo_kernels.cpu.layout import Layout
from _seistomo_kernels.cpu.wave import CompiledWave
from _seistomo_kernels.expression import Store
from _seistomo_kernels.reference import PlainWave
from _seistomo_kernels.run import Activity, Points, Steps, Task, Wave
from seistomo._base.errors import BlowUpError
from seistomo._base.signals import Times, Wavelet
from seistomo._base.survey import QUANTITIES, Channel, Source
from seistomo._solver import checkpoints
from seistomo._solver.clock import Clock, sampling
from seistomo._solver.horizon import activity
from seistomo._solver.medium import Medium
from seistomo._solver.points import Term, injecting, reading, receiver_terms, source_terms

_Verdict = TypeVar("_Verdict")
_DRIVERS: dict[str, type[Wave]] = {"cpu": CompiledWave, "reference": PlainWave}


@dataclass(frozen=True, eq=False)
class Shot:
    """What to simulate. Its seismograms are an array [channel, time]."""

    source: Source
    wavelet: Wavelet
    channels: Sequence[Channel]
    times: Times
    quantity: str
    integrated: bool = False
    """Its seismograms are integrated before use, which plays down their high frequencies."""


@dataclass(frozen=True)
class Engine:
    """How to simulate it."""

    driver: Literal["cpu", "reference"] = "cpu"
    threads: int = 1
    storage: checkpoints.Storage = field(default_factory=checkpoints.Storage)
    skip_quiet: bool = True


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """Kept in the kernel's precision, with the factor that float32 might not hold."""

    scale: float
    _image: np.ndarray
    _illumination: np.ndarray

    @property
    def image(self) -> np.ndarray:
        """[coefficient, z, (y), x] over the grid's core, for `Discretisation.gradient`."""
        return np.float64(self.scale) * self._image

    @property
    def illumination(self) -> np.ndarray:
        """For `Discretisation.illumination`: the geometric mean of the two fields' squares."""
        return np.float64(self.scale) * self._illumination


def simulate(medium: Medium, shot: Shot, engine: Engine) -> np.ndarray:
    """The shot's seismograms, in SI units."""
    forward = _Forward(medium, shot, engine)
    forward.advance(range(forward.clock.steps.count))
    return forward.seismograms()


def differentiate(
    medium: Medium,
    shot: Shot,
    engine: Engine,
    adjoint_source: Callable[[np.ndarray], tuple[_Verdict, np.ndarray]],
    moduli: bool = True,
) -> tuple[_Verdict, Sensitivity]:
    """Run forward, ask for a misfit and its derivative by the seismograms, and run that backward.

    Without `moduli` only the masses are imaged, which is all that an acoustic vp needs.
    """
    forward = _Forward(medium, shot, engine)
    steps, stride, (*earlier, last) = snapshot_plan(medium, shot, engine)
    snapshots = forward.wave.snapshots(-(-max(map(len, [*earlier, last])) // stride))

    def slots(segment: range) -> np.ndarray:
        count, remainder = np.divmod(np.arange(len(segment)), stride)
        return np.where(remainder == 0, count, -1)

    with checkpoints.restarts(engine.storage) as restarts:
        for segment in earlier:
            restarts.save(segment.start, forward.wave)
            forward.advance(segment)
        forward.advance(last, Task.KEEP | Task.ILLUMINATE, slots(last), snapshots)

        verdict, derivative = adjoint_source(forward.seismograms())
        adjoint = forward.transposed(derivative)
        tasks = Task.IMAGE_MASSES | Task.ILLUMINATE | (Task.IMAGE_MODULI if moduli else Task.NONE)
        for segment in [last, *reversed(earlier)]:
            if segment is not last:
                restarts.load(segment.start, forward.wave)
                forward.advance(segment, Task.KEEP | Task.ILLUMINATE, slots(segment), snapshots)
            backward = range(steps - segment.stop, steps - segment.start)
            adjoint.advance(backward, tasks, slots(segment)[::-1].copy(), snapshots)

    grid, equation = medium.grid, medium.scheme.equation
    staggerings: dict[Store, Mapping[str, str]] = {"masses": equation.fields}
    staggerings |= {"moduli": equation.moduli} if moduli else {}
    images = [
        grid.integrated(values, staggering)
        for store, slots in staggerings.items()
        for values, staggering in zip(adjoint.wave.image(store), slots.values(), strict=True)
    ]
    there, back = (np.sqrt(each.wave.image("energy")[0][grid.core]) for each in (forward, adjoint))
    scale = stride * forward.scale * adjoint.scale * medium.unit
    return verdict, Sensitivity(scale, np.array(images), there * back)


def snapshot_plan(medium: Medium, shot: Shot, engine: Engine) -> tuple[int, int, list[range]]:
    """The number of steps, the steps between snapshots, and the segments that fit in memory."""
    clock = Clock.covering(shot.wavelet, shot.times, medium.time_step)
    steps, layout = clock.steps.count, Layout(medium.body.domain)
    stride = 1 if medium.scheme.precision == "float64" else clock.snapshot_stride
    return (
        steps,
        stride,
        checkpoints.segments(layout, steps, stride, len(shot.channels), engine.storage),
    )


class _Propagation:
    """A wavefield from rest, driven by `forcing` [step, channel].

    It is driven at unit strength and `scale` says by how much that falls short, so that float32
    holds a moment of 1e20 N m as well as a residual of 1e-12 m.
    """

    def __init__(
        self,
        medium: Medium,
        engine: Engine,
        sources: Points,
        forcing: np.ndarray,
        receivers: Points,
        activity: Activity | None,
    ):
        self.medium, self.engine, self.activity = medium, engine, activity
        strength, weight = (float(abs(each).max()) or 1.0 for each in (forcing, sources.weights))
        self.scale = strength * weight
        self.times = np.arange(len(forcing))
        self.forcing = np.ascontiguousarray(forcing / strength, medium.scheme.precision)
        self.traces = np.zeros((len(forcing), receivers.channel.max(initial=-1) + 1))
        sources = sources._replace(weights=sources.weights / weight)
        self.wave = _DRIVERS[engine.driver](
            medium.body, sources, receivers, activity, engine.threads
        )

    def advance(
        self,
        steps: range,
        tasks: Task = Task.NONE,
        slots: np.ndarray | None = None,
        snapshots: np.ndarray | None = None,
    ) -> None:
        part = slice(steps.start, steps.stop)
        self.traces[part] = 0
        if slots is None or snapshots is None:
            slots, snapshots = np.full(len(steps), -1), self.wave.state[0][None]
        self.wave.advance(
            Steps(
                self.times[part],
                self.forcing[part],
                self.traces[part],
                int(tasks),
                slots,
                snapshots,
            )
        )


class _Forward(_Propagation):
    def __init__(self, medium: Medium, shot: Shot, engine: Engine):
        self.name = shot.source.name
        self.clock = Clock.covering(shot.wavelet, shot.times, medium.time_step)
        self.sampling = sampling(self.clock, QUANTITIES[shot.quantity])
        self.stations = receiver_terms(medium.physics, shot.channels, shot.source)
        terms = source_terms(medium.physics, shot.source)
        size = max(abs(term.weight) for term in terms)
        sources = injecting(medium, [term._replace(weight=term.weight / size) for term in terms])
        forcing = size * self.clock.forcing(shot.wavelet)[:, None]
        receivers = reading(medium, self.stations)
        may_skip = engine.skip_quiet and medium.scheme.precision == "float32"
        needed = activity(medium.body, sources, receivers, len(forcing)) if may_skip else None
        super().__init__(medium, engine, sources, forcing, receivers, needed)

    def seismograms(self) -> np.ndarray:
        if not np.isfinite(self.traces).all():
            raise BlowUpError(f"The simulation of source {self.name} did not stay finite.")
        return self.sampling.apply(self.traces.T) * (self.scale * self.medium.unit)

    def transposed(self, derivative: np.ndarray, recording: Sequence[Term] = ()) -> _Propagation:
        """The adjoint run: the same scheme, driven at the stations in reversed time."""
        medium, forcing = self.medium, self.sampling.transpose(derivative).T[::-1]
        sources, receivers = injecting(medium, self.stations), reading(medium, recording)
        adjoint = _Propagation(medium, self.engine, sources, forcing, receivers, self.activity)
        adjoint.times = self.times[::-1].copy()
        return adjoint
