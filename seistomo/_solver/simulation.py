"""One source, forward to its seismograms and backward to its share of the gradient."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Literal, TypeVar

import numpy as np

from _seistomo_kernels import cpu, reference
from _seistomo_kernels.run import Points, Run, Task, Wavefield
from seistomo._base.errors import BlowUpError
from seistomo._base.signals import Times, Wavelet
from seistomo._base.survey import QUANTITIES, Channel, Source
from seistomo._solver import checkpoints
from seistomo._solver.clock import Clock, sampling
from seistomo._solver.medium import Medium
from seistomo._solver.points import injecting, reading, receiver_terms, source_terms

_Verdict = TypeVar("_Verdict")
_DRIVERS = {"cpu": cpu.advance, "reference": reference.advance}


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


@dataclass(frozen=True, eq=False)
class Sensitivity:
    image: np.ndarray
    """[coefficient, z, x], for `Discretisation.gradient`."""
    illumination: np.ndarray
    """[z, x], for `Discretisation.illumination`: the geometric mean of the two fields' squares."""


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
    forward, layout = _Forward(medium, shot, engine), medium.layout
    steps, stride, (*earlier, last) = snapshot_plan(medium, shot, engine)
    snapshots = checkpoints.snapshot_buffer(layout, -(-max(map(len, [*earlier, last])) // stride))

    def slots(segment: range) -> np.ndarray:
        count, remainder = np.divmod(np.arange(len(segment)), stride)
        return np.where(remainder == 0, count, -1)

    with checkpoints.restarts(engine.storage) as restarts:
        for segment in earlier:
            restarts.save(segment.start, forward.wavefield)
            forward.advance(segment)
        forward.advance(last, Task.KEEP | Task.ILLUMINATE, slots(last), snapshots)

        verdict, derivative = adjoint_source(forward.seismograms())
        adjoint = forward.transposed(derivative)
        tasks = Task.IMAGE_MASS | Task.ILLUMINATE | (Task.IMAGE_MODULI if moduli else Task.NONE)
        for segment in [last, *reversed(earlier)]:
            if segment is not last:
                restarts.load(segment.start, forward.wavefield)
                forward.advance(segment, Task.KEEP | Task.ILLUMINATE, slots(segment), snapshots)
            backward = range(steps - segment.stop, steps - segment.start)
            adjoint.advance(backward, tasks, slots(segment)[::-1].copy(), snapshots)

    *image, squares = (layout.nodes(each).astype(float) for each in adjoint.image)
    scale = stride * forward.scale * adjoint.scale * medium.unit
    lit = np.sqrt(squares * layout.nodes(forward.image[-1]))
    return verdict, Sensitivity(scale * np.array(image), scale * lit)


def snapshot_plan(medium: Medium, shot: Shot, engine: Engine) -> tuple[int, int, list[range]]:
    """The number of steps, the steps between snapshots, and the segments that fit in memory."""
    clock = Clock.covering(shot.wavelet, shot.times, medium.time_step)
    steps = clock.steps.count
    stride = 1 if medium.layout.scheme.precision == "float64" else clock.snapshot_stride
    return (
        steps,
        stride,
        checkpoints.segments(medium.layout, steps, stride, len(shot.channels), engine.storage),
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
    ):
        self.medium, self.engine, self.receivers = medium, engine, receivers
        layout, precision = medium.layout, medium.layout.scheme.precision
        strength, weight = (float(abs(each).max()) or 1.0 for each in (forcing, sources.weights))
        self.scale = strength * weight
        self.sources = sources._replace(weights=sources.weights / weight)
        self.forcing = np.ascontiguousarray(forcing / strength, precision)
        self.traces = np.zeros((len(forcing), receivers.channel.max(initial=-1) + 1), precision)
        self.wavefield = Wavefield.at_rest(layout)
        self.image = layout.zeros(len(layout.scheme.coefficients) + 1)
        self.coefficients = layout.zeros(
            len(medium.coefficients)
        )  # aligned, unlike a copy in transit
        self.coefficients[...] = medium.coefficients

    def advance(
        self,
        steps: range,
        tasks: Task = Task.NONE,
        slots: np.ndarray | None = None,
        snapshots: np.ndarray | None = None,
    ) -> None:
        part = slice(steps.start, steps.stop)
        self.traces[part] = 0
        run = Run(
            self.sources,
            self.forcing[part],
            self.receivers,
            self.traces[part],
            int(tasks),
            np.full(len(steps), -1) if slots is None else slots,
            self.wavefield.now[None] if snapshots is None else snapshots,
            self.image,
        )
        _DRIVERS[self.engine.driver](
            self.medium.layout, self.coefficients, self.wavefield, run, self.engine.threads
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
        super().__init__(medium, engine, sources, forcing, reading(medium, self.stations))

    def seismograms(self) -> np.ndarray:
        if not np.isfinite(self.traces).all():
            raise BlowUpError(f"The simulation of source {self.name} did not stay finite.")
        return self.sampling.apply(self.traces.T) * (self.scale * self.medium.unit)

    def transposed(self, derivative: np.ndarray) -> _Propagation:
        """The adjoint run: the same scheme, driven at the stations in reversed time."""
        forcing = self.sampling.transpose(derivative).T[::-1]
        sources = injecting(self.medium, self.stations)
        return _Propagation(self.medium, self.engine, sources, forcing, reading(self.medium, []))
