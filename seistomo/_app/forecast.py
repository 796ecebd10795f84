"""Estimating the run time, memory and disk space of a config from the sizes of its grids."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil, prod

import numpy as np

from seistomo._app.build.builder import Builder
from seistomo._app.build.large_survey import samples_in
from seistomo._base.formatting import length_text, size_text
from seistomo._base.machine import machine_cores, machine_memory
from seistomo._base.signals import Band
from seistomo.inversion.moment_constraints import FIXED_MAGNITUDE
from seistomo.inversion.plan import added_iterations, expected_iterations
from seistomo.misfit.kinds import TRAVELTIMES
from seistomo.model.model import Model, anisotropy, attenuates, extents, lowest_velocity, physics_of
from seistomo.solver.backend import Backend, Storage
from seistomo.solver.curvilinear import is_curvilinear
from seistomo.solver.grid import Grid, Spacing
from seistomo.solver.grid_part import largest_fraction
from seistomo.solver.memory_budget import trace_bytes
from seistomo.solver.numerics import (
    INVERSION_TOLERANCE,
    Numerics,
    cell_updates,
    highest_spectrum,
)
from seistomo.solver.simulation import GradientParameters, plan_gradient
from seistomo.survey.shot import Shot
from seistomo.survey.survey import shots_in

_CELL_UPDATE_RATES = {
    (1, 2): 5e8,
    (1, 3): 2e8,
    (2, 2): 1.9e8,
    (3, 3): 5e7,
}
"""The cell updates per second that inversions reach on one core of an AMD EPYC.

The keys are the number of fields that the physics steps, and the number of dimensions.
"""

_TILT_SLOWDOWN, _TILT_ARRAYS = 2.5, {2: 9, 3: 50}
"""The cost of a tilted axis, and the further moduli and images that it takes, by dimensions."""

_RUNS_PER_ITERATION = {"conjugate-gradient": 6, "gauss-newton": 35, "newton": 45}
"""The cost of one iteration of an optimiser, in forward runs of every source."""

_RUNS_PER_GRADIENT_STEP = 3.3
"""The same for the other optimisers, which need little more than one gradient per iteration."""

_INTERPRETER_BYTES = 310e6
"""The memory that a process uses before it holds any wavefield or recording."""

_INDEX_BYTES = {"trace": 250, "station": 700, "shot": 8000}
"""The memory in which the driver describes each of these in a large survey."""

_BYTES_PER_SAMPLE, _BYTES_PER_RECORDING = 24, 2500
"""The memory for the copies of a sample that has been read, and for its trace's header."""

_MOST_CELLS_TRIED = 3e7
"""On a larger grid, setting up the medium takes too long for a check."""

_USABLE_FRACTION = 0.8
"""The part of a node's memory that a source can have."""

_STATE_SIZE_IN_MODELS = 30
"""The disk space of an inversion's stored states, as a multiple of one model's."""


@dataclass(frozen=True)
class Cost:
    """The estimated cost of one stage, or of `forward`. summary.json lists these fields."""

    name: str
    spacing: float
    """The lateral spacing at the top of the grid, in metres."""
    points_per_wavelength: float
    cells: int
    seconds: float
    memory: int
    """The peak bytes of a worker that is the driver too. With no limit, it keeps all snapshots."""
    disk: int
    """The bytes that are written to the output folder."""
    grid: str
    """The sizes of the cells, as the log gives them."""
    rank_memory: int = 0
    """The peak bytes of each rank, if there are several."""
    least_memory: int = 0
    """The bytes that one source needs with the fewest snapshots, in one process."""


def forecast(builder: Builder) -> list[Cost]:
    """Return the cost of each stage or, if the config has no recordings, that of `forward`."""
    return _stage_costs(builder) if builder.recordings else _synthetic_costs(builder)


def _synthetic_costs(builder: Builder) -> list[Cost]:
    """Return the cost of `forward`, followed by that of each stage of any synthetic test."""
    model, numerics, inversion = builder.model(), builder.numerics, builder.config.inversion
    survey = builder.solver().survey
    shots = shots_in(survey, model)
    spacing = numerics.forward_cells(model, shots, survey.band)
    samples = sum(len(shot.channels) * shot.times.count for shot in shots)
    costs = [_cost("forward", builder, numerics, shots, survey.band, spacing, 1, 4 * samples)]
    grid, is_inverted = numerics.grid(model, spacing), bool(builder.config.truth)
    _check_resources(builder, numerics, grid, shots, survey.band, is_inverted)
    stages = inversion.stages if builder.config.truth else []
    bands = [stage.band for stage in stages]
    counts = [inversion.iterations if s.iterations is None else s.iterations for s in stages]
    added = added_iterations(counts, inversion.validation_iterations)
    if added != 0 and builder.validation_gathers():
        bands, counts = [*bands, bands[-1]], [*counts, added]
    tolerance = inversion.tolerance or numerics.tolerance(INVERSION_TOLERANCE)
    for number, (band, count) in enumerate(zip(bands, counts, strict=True), 1):
        spacing = numerics.choose_cells(model, shots, band, tolerance, will_change=True)
        runs = _RUNS_PER_GRADIENT_STEP * (1 + expected_iterations(count))
        costs.append(_cost(f"stage {number}", builder, numerics, shots, band, spacing, runs, 0))
    return costs


def _stage_costs(builder: Builder) -> list[Cost]:
    """Return the cost of each stage of an inversion of recordings."""
    plan, costs = builder.plan(), []
    start = plan.objective.unknowns.start
    model_bytes = 8 * prod(start.shape) * len(start.parameters)
    for number, stage in enumerate(plan.stages, 1):
        misfit = plan.objective_at_start(number).unpicked_misfit
        shots, fraction = misfit.shots, 1.0
        if stage.batch and stage.batch < len(shots):
            fraction = 2 * stage.batch / len(shots)
        elif stage.supershots:
            fraction = 2 * min(stage.supershots / len(shots), 1)
        iterations = expected_iterations(stage.iterations)
        per_iteration = _RUNS_PER_ITERATION.get(str(stage.optimiser), _RUNS_PER_GRADIENT_STEP)
        runs = 3 + fraction * iterations * per_iteration
        free = set(plan.fit_sources) - {FIXED_MAGNITUDE}
        is_searched = misfit.settings.kind in TRAVELTIMES and "position" not in free
        runs += 5 * bool(free) + 15 * ("depth" in free) if is_searched else 7 * len(free) ** 2
        runs *= _unread_factor(builder)
        # Every iteration's model is kept. The stored states are counted once, in the first stage.
        disk = model_bytes * (iterations + 1 + _STATE_SIZE_IN_MODELS * (number == 1))
        name, band = f"stage {number}, {misfit.settings.band_name}", misfit.settings.band
        name += ", with the validation sources" * (number > plan.last_listed)
        spacing = misfit.grid.sizes
        costs.append(_cost(name, builder, misfit.numerics, shots, band, spacing, runs, disk))
        if costs[-1].cells > max((each.cells for each in costs[:-1]), default=0):
            finest = misfit
    _check_resources(
        builder, finest.numerics, finest.grid, finest.shots, finest.settings.band, True
    )
    return costs


def _unread_factor(builder: Builder) -> float:
    """Return how many times as many shots the survey has as the sample that was read of it."""
    read, chosen = builder.recordings.parts_in_use if builder.recordings else ((), ())
    return len(chosen) / len(read) if read else 1.0


def _data_bytes(builder: Builder) -> float:
    """Return the memory that the recordings take: all of them, or their index and one shot."""
    if not (recordings := builder.recordings):
        return 0.0
    if not recordings.index:
        samples = sum(len(each.recording.samples) for each in recordings.sample)
        return _BYTES_PER_SAMPLE * samples + _BYTES_PER_RECORDING * len(recordings.sample)
    parts = recordings.parts_in_use[1]
    traces = [sum(entry.traces for _, entry in part.shots) for part in parts]
    counts = {"trace": sum(traces), "station": min(recordings.index.stations, sum(traces))}
    index = sum(_INDEX_BYTES[name] * n for name, n in (counts | {"shot": len(parts)}).items())
    shot = _BYTES_PER_SAMPLE * max(map(samples_in, parts)) + _BYTES_PER_RECORDING * max(traces)
    return index + 2 * shot


def _check_resources(
    builder: Builder,
    numerics: Numerics,
    grid: Grid,
    shots: Sequence[Shot],
    band: Band | None,
    is_gradient: bool,
) -> None:
    """Refuse a time step or a limit on memory that the run itself would refuse."""
    resources = builder.simulator.workers.resources
    limit = resources.memory if is_gradient and resources.backend != "gpu" else None
    is_too_large = prod(grid.shape) > _MOST_CELLS_TRIED or numerics.ranks > 1
    if not (numerics.time_step or limit) or is_too_large:
        return
    medium = numerics.whole_medium(builder.model(), grid, shots, band)
    if limit:
        backend = Backend("cpu", 1, Storage(limit, "memory", None, 1, limit))
        largest = max(shots, key=lambda shot: len(shot.channels) * shot.times.end)
        plan_gradient(medium, largest, backend, GradientParameters(medium.parameters[:1]))


def _cost(
    name: str,
    builder: Builder,
    numerics: Numerics,
    shots: Sequence[Shot],
    band: Band | None,
    spacing: Spacing,
    runs: float,
    disk: int,
) -> Cost:
    """Return the cost of simulating all the shots `runs` times on a grid of some spacing."""
    model = numerics.simulated(builder.model())
    resources = builder.simulator.workers.resources
    grid, physics = numerics.grid(model, spacing), physics_of(model)
    numerics.check_steps(model, grid.spacing, shots)
    numerics.check_contrasts(model, shots, band)
    precision_factor = 2 if numerics.precision == "float64" else 1
    slowdown = (
        precision_factor * (2 if attenuates(model) else 1) * (2 if is_curvilinear(model) else 1)
    )
    cores = resources.slurm.cores * resources.slurm.jobs if resources.slurm else machine_cores()
    fields = len(physics.fields(len(grid.shape)))
    rate = cores * _CELL_UPDATE_RATES[fields, len(grid.shape)] / slowdown
    if physics.is_fluid and anisotropy(model):
        fields, rate = 2, rate / 2
    if is_tilted := "tilt" in model.parameters:
        rate /= _TILT_SLOWDOWN

    longest = max(shots, key=lambda shot: shot.times.end)
    steps = cell_updates(model, grid, [longest]) / grid.cells
    # A gradient keeps snapshots at just over the Nyquist rate, or at every step in float64.
    nyquist_samples = 2.2 * longest.highest_frequency * (longest.times.end - longest.times.start)
    snapshots = 0 if runs == 1 else steps if precision_factor == 2 else min(nyquist_samples, steps)
    arrays = fields * (snapshots + (22 if attenuates(model) else 14))
    arrays += is_tilted * _TILT_ARRAYS[len(grid.shape)] * (1 + attenuates(model))
    widest = max(shots, key=lambda shot: len(shot.channels))
    traces = trace_bytes(widest, ceil(1.5 * steps), numerics.precision)
    worker = _INTERPRETER_BYTES + traces + 4 * precision_factor * arrays * prod(grid.shape)
    least = worker - 4 * precision_factor * fields * snapshots * prod(grid.shape)
    memory = worker + _data_bytes(builder)
    if resources.memory:  # It then recomputes snapshots, as far as that helps.
        memory = min(memory, max(resources.memory, least + _data_bytes(builder)))
    of_rank = 0.0
    if (ranks := numerics.ranks) > 1:
        model_arrays = 8 * prod(builder.gridded_model().shape) * len(model.parameters)
        fixed = _INTERPRETER_BYTES + traces + model_arrays * (1 if runs == 1 else 3)
        most, fewest = (
            fixed + (each - _INTERPRETER_BYTES - traces) * largest_fraction(grid, ranks)
            for each in (worker, least)
        )
        of_rank = min(most, max((resources.memory or most * ranks) / ranks, fewest))
        memory = ranks * of_rank + _INTERPRETER_BYTES + _data_bytes(builder)
    return Cost(
        name,
        grid.spacing,
        lowest_velocity(model) / highest_spectrum(shots, band).upper_frequency / grid.spacing,
        grid.cells,
        runs * cell_updates(model, grid, shots) * _in_aperture(model, shots, numerics) / rate,
        ceil(memory),
        disk,
        str(grid) if grid.grading else length_text(grid.spacing),
        ceil(of_rank),
        ceil(least),
    )


def advice_on_ranks(builder: Builder, costs: Sequence[Cost]) -> str:
    """Return a sentence that suggests run.ranks if one source needs more than a node has, or ""."""
    slurm = builder.simulator.workers.resources.slurm
    node = slurm.memory if slurm and slurm.memory else machine_memory()
    needed, usable = max(each.least_memory for each in costs), _USABLE_FRACTION * node
    if needed <= usable * builder.numerics.ranks:
        return ""
    return (
        f"One source needs at least {size_text(needed)}, and a node has {size_text(node)}. To "
        f"divide it among several nodes under SLURM, set run.ranks to "
        f"{ceil(1.5 * needed / usable)} or more, and run.threads to the cores of a node."
    )


def _in_aperture(model: Model, shots: Sequence[Shot], numerics: Numerics) -> float:
    """Return about what fraction of a model one shot is simulated in."""
    shot, widths = shots[len(shots) // 2], np.ptp(extents(model)[:-1], axis=1)
    points = [*shot.source.positions, *(channel.station.position for channel in shot.channels)]
    needed = np.ptp(points, axis=0)[:-1] + 3 * (numerics.aperture or np.inf)
    return float(np.prod(np.minimum(needed / widths, 1)))
