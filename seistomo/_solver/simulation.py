"""One source, forward to its seismograms and backward to its share of the gradient."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from math import ceil
from typing import TypeVar

import numpy as np

from _seistomo_kernels.cpu import stock
from _seistomo_kernels.tasks import IMAGES, Task
from seistomo._solver.budget import Budget, budget
from seistomo._solver.checkpoints import restarts
from seistomo._solver.clock import Clock
from seistomo._solver.medium import Medium
from seistomo._solver.propagation import Forward, Propagation, snapshot_stride
from seistomo._solver.reversal import Reversal
from seistomo._solver.sensitivity import Sensitivity
from seistomo._solver.shot import Engine, Shot

_Verdict = TypeVar("_Verdict")


@dataclass(frozen=True)
class Wanted:
    """What an adjoint run is to image."""

    parameters: Sequence[str]
    illumination: bool = False


def simulate(medium: Medium, shot: Shot, engine: Engine) -> np.ndarray:
    """The shot's seismograms, in SI units."""
    forward = Forward(medium, shot, engine)
    forward.advance(range(forward.clock.steps.count))
    return forward.seismograms()


def differentiate(
    medium: Medium,
    shot: Shot,
    engine: Engine,
    adjoint_source: Callable[[np.ndarray], tuple[_Verdict, np.ndarray]],
    wanted: Wanted | None = None,
) -> tuple[_Verdict, Sensitivity]:
    """Run forward, ask for a misfit and its derivative by the traces, and run that backward."""
    wanted = wanted or Wanted(medium.parameters, illumination=True)
    plan, imaged = plan_gradient(medium, shot, engine, wanted), medium.imaged(wanted.parameters)
    lighting = Task.ILLUMINATE if wanted.illumination else Task.NONE
    imaging = lighting | sum(task for task, store in IMAGES.items() if store in imaged)

    forward = Forward(medium, shot, engine)
    (verdict, leverage), adjoint = _reverse(
        forward, plan.reversal, partial(_with_leverage, adjoint_source), lighting, imaging
    )
    hydrophones = forward.hydrophones
    scale = forward.stride * forward.scale * adjoint.scale * medium.unit
    illumination = forward.brightness() * adjoint.brightness() if lighting else np.zeros(0)
    del forward
    if plan.is_tight:
        stock.release()

    slots = [(store, *slot) for store in imaged for slot in enumerate(imaged[store])]
    images = np.empty((len(slots), *medium.grid.core_shape), medium.scheme.precision)
    for image, (store, slot, name) in zip(images, slots, strict=True):
        image[...] = medium.grid.integrated(adjoint.wave.image(store, slot), imaged[store][name])
    if hydrophones:  # what they read is itself in proportion to the water's modulus
        core = [[part.start] for part in medium.grid.core]
        nodes = np.clip(hydrophones.nodes - core, 0, np.array(images.shape[1:])[:, None] - 1)
        direct = leverage[hydrophones.channels] / hydrophones.moduli / scale
        np.subtract.at(images[[name for _, _, name in slots].index("c13")], tuple(nodes), direct)
    return verdict, Sensitivity(wanted.parameters, scale, images, illumination)


def plan_gradient(medium: Medium, shot: Shot, engine: Engine, wanted: Wanted) -> Budget:
    """It refuses a budget that cannot be met."""
    clock = Clock.covering(shot.wavelet, shot.times, medium.time_step)
    steps, images = clock.steps.count, [*medium.imaged(wanted.parameters)]
    if wanted.illumination:
        images += ["energy", "energy"]
    blocks, traces = ceil(steps / snapshot_stride(medium, clock)), (len(shot.channels), steps)
    return budget(medium, images, blocks, traces, engine)


def _with_leverage(
    adjoint_source: Callable[[np.ndarray], tuple[_Verdict, np.ndarray]], seismograms: np.ndarray
) -> tuple[tuple[_Verdict, np.ndarray], np.ndarray]:
    """Beside the verdict, the misfit's derivative by the logarithm of each channel's gain."""
    verdict, derivative = adjoint_source(seismograms)
    return (verdict, np.einsum("ct,ct->c", derivative, seismograms)), derivative


def _reverse(
    forward: Forward,
    reversal: Reversal,
    adjoint_source: Callable[[np.ndarray], tuple[_Verdict, np.ndarray]],
    lighting: Task,
    imaging: Task,
) -> tuple[_Verdict, Propagation]:
    count, stride = forward.clock.steps.count, forward.stride
    snapshots, adjoint = forward.wave.snapshots(reversal.room), None
    with restarts(forward.wave, reversal, snapshots, forward.engine.storage.folder) as states:
        for action, blocks, place in reversal.moves():
            steps = range(blocks.start * stride, min(blocks.stop * stride, count))
            block, within = np.divmod(np.arange(len(steps)), stride)
            # Lit on the first pass, the sum has one order whatever the schedule.
            light = lighting if adjoint is None else Task.NONE
            match action:
                case "advance":
                    slots = np.where((within == 0) & bool(light), 0, -1)
                    forward.advance(steps, light, slots, snapshots)
                case "save":
                    states.save(place)
                case "restore":
                    states.restore(place)
                case "reverse":
                    slots = np.where(within == 0, block, -1)
                    forward.advance(steps, Task.KEEP | light, slots, snapshots)
                    if adjoint is None:
                        verdict, derivative = adjoint_source(forward.seismograms())
                        adjoint = forward.transposed(derivative)
                    backward = range(count - steps.stop, count - steps.start)
                    adjoint.advance(backward, imaging, slots[::-1].copy(), snapshots)
    assert adjoint
    return verdict, adjoint
