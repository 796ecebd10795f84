"""The simulation of one shot: forward for its seismograms, and adjoint for its gradient."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from itertools import zip_longest
from math import ceil
from typing import TypeVar

import numpy as np

from _seistomo_kernels.cpu import buffer_pool
from _seistomo_kernels.scheme import perturbation_slot
from _seistomo_kernels.tasks import IMAGES, Task
from seistomo.solver.aperture import on_whole_grid, within_aperture
from seistomo.solver.backend import Backend
from seistomo.solver.checkpointing import RevolveSchedule, checkpoint_store
from seistomo.solver.hydrophones import Hydrophones
from seistomo.solver.medium import Medium, Sensitivity
from seistomo.solver.memory_budget import MemoryBudget, memory_budget
from seistomo.solver.propagation import Forward, Propagation, snapshot_stride
from seistomo.solver.time_dispersion import TimeDispersionTransform
from seistomo.survey.shot import Shot

_Misfit = TypeVar("_Misfit")


@dataclass(frozen=True)
class GradientParameters:
    """The parameters whose gradient an adjoint run computes, and whether it sums illumination."""

    parameters: Sequence[str]
    illumination: bool = False
    of_source_alone: bool = False
    """Whether that illumination leaves out the adjoint wavefield, and so depends on no data."""


def simulate(medium: Medium, shot: Shot, backend: Backend) -> np.ndarray:
    """Return a shot's seismograms in SI units, as [channel, time]."""
    forward = Forward(within_aperture(medium, shot)[0], shot, backend)
    forward.advance(range(forward.step_count))
    return forward.seismograms()


def differentiate(
    medium: Medium,
    shot: Shot,
    backend: Backend,
    adjoint_source: Callable[[np.ndarray], tuple[_Misfit, np.ndarray]],
    wanted: GradientParameters | None = None,
) -> tuple[_Misfit, Sensitivity]:
    """Return a shot's misfit and its gradient images, by the adjoint-state method.

    `adjoint_source` takes the seismograms, and returns the misfit and its derivative by them. In a
    tangent medium, the seismograms and the derivative are each followed by their perturbation, and
    the result holds the perturbations of the images. By default everything is imaged.
    """
    wanted = wanted or GradientParameters(medium.parameters, illumination=True)
    whole_grid, (medium, columns) = medium.grid, within_aperture(medium, shot)
    plan = _memory_budget(medium, shot, backend, wanted)
    imaged = medium.imaged_coefficients(wanted.parameters)
    forward_tasks = Task.ILLUMINATE if wanted.illumination else Task.NONE
    adjoint_tasks = Task.NONE if wanted.of_source_alone else forward_tasks
    adjoint_tasks |= sum(task for task, store in IMAGES.items() if store in imaged)

    forward = Forward(medium, shot, backend)
    evaluate = partial(_with_amplitude_derivatives, adjoint_source, len(shot.channels))
    (misfit, by_amplitude), adjoint = _run_schedule(
        forward, plan.schedule, evaluate, forward_tasks, adjoint_tasks
    )
    hydrophones = forward.hydrophones
    scale = forward.snapshot_stride * forward.scale * adjoint.scale * medium.field_scale
    illumination = np.zeros(0)
    if wanted.illumination and wanted.of_source_alone:
        illumination = np.square(forward.root_illumination(), dtype=float)
        illumination *= (forward.scale * medium.field_scale) ** 2 / scale
    elif wanted.illumination:
        illumination = forward.root_illumination() * adjoint.root_illumination()
    del forward
    if plan.is_tight or medium.grid.ranks.size > 1:  # A rank next needs room for the chain rule.
        buffer_pool.release()

    names = [(store, name) for store in imaged for name in imaged[store]]
    images = np.empty((len(names), *medium.grid.held_core_shape), medium.scheme.precision)
    for image, (store, name) in zip(images, names, strict=True):
        # In a tangent medium, the image of a mass is the sum of two slots.
        parts = (
            adjoint.propagator.image(store, slot)
            for slot, each in enumerate(medium.scheme.slots(store))
            if each in (name, perturbation_slot(name))
        )
        image[...] = medium.grid.integrated(reduce(np.add, parts), imaged[store][name])
    if hydrophones:
        c13 = images[names.index(("modulus_image", "c13"))]
        _add_hydrophone_term(c13, hydrophones, by_amplitude[..., hydrophones.channels] / scale)
    sensitivity = Sensitivity(wanted.parameters, scale, images, illumination)
    return misfit, on_whole_grid(sensitivity, columns, whole_grid) if columns else sensitivity


def plan_gradient(
    medium: Medium, shot: Shot, backend: Backend, wanted: GradientParameters
) -> MemoryBudget:
    """Return how a shot's gradient fits into memory, and refuse a limit that cannot be met."""
    return _memory_budget(within_aperture(medium, shot)[0], shot, backend, wanted)


def _memory_budget(
    medium: Medium, shot: Shot, backend: Backend, wanted: GradientParameters
) -> MemoryBudget:
    transform = TimeDispersionTransform.covering(medium.simulated(shot), medium.time_step)
    steps, images = transform.steps.count, [*medium.imaged_coefficients(wanted.parameters)]
    if wanted.illumination:
        images += ["illumination", "illumination"]  # of the forward and the adjoint wavefield
    blocks = ceil(steps / snapshot_stride(medium, transform))
    return memory_budget(medium, images, blocks, shot, steps, backend)


def _run_schedule(
    forward: Forward,
    schedule: RevolveSchedule,
    adjoint_source: Callable[[np.ndarray], tuple[_Misfit, np.ndarray]],
    forward_tasks: Task,
    adjoint_tasks: Task,
) -> tuple[_Misfit, Propagation]:
    """Run the forward and the adjoint wavefield, and return the misfit and the finished adjoint."""
    count, stride = forward.step_count, forward.snapshot_stride
    snapshots, adjoint = forward.propagator.snapshots(schedule.memory_slots), None
    scratch = forward.backend.storage.folder
    with checkpoint_store(forward.propagator, schedule, snapshots, scratch) as checkpoints:
        actions = list(schedule.actions())
        for (action, blocks, checkpoint), following in zip_longest(actions, actions[1:]):
            steps = range(blocks.start * stride, min(blocks.stop * stride, count))
            block, step_in_block = np.divmod(np.arange(len(steps)), stride)
            # Illumination is summed on the first forward pass only, so checkpointing cannot
            # change it.
            tasks = forward_tasks if adjoint is None else Task.NONE
            match action:
                case "advance":
                    indices = np.where((step_in_block == 0) & bool(tasks), 0, -1)
                    forward.advance(steps, tasks, indices, snapshots)
                case "save":
                    checkpoints.save(checkpoint)
                case "restore":
                    checkpoints.restore(checkpoint)
                case "reverse":
                    if following and following.kind == "restore":
                        checkpoints.prefetch(following.checkpoint)
                    indices = np.where(step_in_block == 0, block, -1)
                    forward.advance(steps, Task.SNAPSHOT | tasks, indices, snapshots)
                    if adjoint is None:
                        misfit, derivative = adjoint_source(forward.seismograms())
                        adjoint = forward.adjoint(derivative)
                    backward = range(count - steps.stop, count - steps.start)
                    adjoint.advance(backward, adjoint_tasks, indices[::-1].copy(), snapshots)
    assert adjoint
    return misfit, adjoint


def _with_amplitude_derivatives(
    adjoint_source: Callable[[np.ndarray], tuple[_Misfit, np.ndarray]],
    channels: int,
    seismograms: np.ndarray,
) -> tuple[tuple[_Misfit, np.ndarray], np.ndarray]:
    """Call `adjoint_source`, and pair the misfit with its derivative by each log amplitude.

    For a channel, that is the inner product of the adjoint source with the seismogram. The array is
    [adjoint source or its perturbation, seismogram or its perturbation, channel].
    """
    misfit, derivative = adjoint_source(seismograms)
    halves = (each.reshape(-1, channels, each.shape[1]) for each in (derivative, seismograms))
    return (misfit, np.einsum("ict,jct->ijc", *halves)), derivative


def _add_hydrophone_term(
    image: np.ndarray, hydrophones: Hydrophones, by_amplitude: np.ndarray
) -> None:
    """Add the term that arises because a recorded pressure is proportional to the bulk modulus."""
    grid = hydrophones.medium.grid
    nodes = hydrophones.nodes.clip(
        [[c.start] for c in grid.core], [[c.stop - 1] for c in grid.core]
    )
    is_own, nodes = grid.owns(nodes), nodes - [[cells.start] for cells in grid.held_core()]
    term = by_amplitude[0, 0]
    if hydrophones.medium.scheme.tangent:
        term = by_amplitude[0, 1] + by_amplitude[1, 0] - term * hydrophones.relative_perturbation
    np.subtract.at(image, tuple(nodes[:, is_own]), (term / hydrophones.moduli)[is_own])
