"""The grid and the time step on which a model is simulated."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import atan, ceil, degrees, prod
from numbers import Real

import numpy as np

from _seistomo_kernels.axis import LAYER_CELLS
from seistomo._base.arguments import check_choice, check_count, check_positive
from seistomo._base.errors import InputError
from seistomo._base.formatting import length_text
from seistomo._base.machine import machine_memory
from seistomo._base.signals import Band
from seistomo.model.model import (
    Model,
    attenuates,
    extents,
    highest_velocity,
    lowest_velocity,
    physics_of,
    velocity_range,
)
from seistomo.solver.absorbing import layer_cells
from seistomo.solver.attenuation import Relaxation
from seistomo.solver.cell_sizes import CellSizes, error_budget, tolerance_for
from seistomo.solver.coarsening import cheapest_spacing
from seistomo.solver.curvilinear import steepest_slope
from seistomo.solver.divided import AnyDiscretisation, DividedDiscretisation
from seistomo.solver.grid import Grid, Spacing
from seistomo.solver.medium import Discretisation, Medium
from seistomo.solver.sea_floor import floor_to_follow
from seistomo.solver.spacing import Spectrum, coarsest_spacing, dispersion_error
from seistomo.solver.uniform_q import UniformQ, without_q
from seistomo.solver.water_rows import (
    can_follow,
    rock_under_floor,
    warn_of_staircase,
    water_velocity,
    with_water_rows,
)
from seistomo.survey.geometry import QUANTITIES, STRAINS
from seistomo.survey.shot import Shot

_log = logging.getLogger(__name__)

FORWARD_TOLERANCE = 0.005
"""The numerical dispersion allowed to the slowest wave on the longest path, as an L2 error."""

INVERSION_TOLERANCE = 0.1
"""The same for an inversion. It bounds the worst trace, and a typical trace is far better."""

FEWEST_ABSORBING_CELLS = 8

_BEST_ACCURACY, _WORST_ACCURACY = 0.002, 0.3
_WIDE_CELLS = 120
_MOST_STEPS = 5_000_000
_STEEPEST_SLOPE = 2.0


@dataclass(frozen=True)
class Numerics:
    """The numerical settings that the user gave. None leaves the choice to seistomo."""

    precision: str = "float32"
    order: int | None = None
    spacing: float | None = None
    time_step: float | None = None
    absorbing_cells: int | None = None
    attenuation: str = "memory-variables"
    accuracy: float | None = None
    coarsening: bool | None = None
    aperture: float | None = None
    ranks: int = 1
    """The processes among which each simulation's grid is divided."""

    def __post_init__(self) -> None:
        check_choice("precision", self.precision, ("float32", "float64"))
        if self.order is not None:
            check_choice("order", self.order, (4, 8))
        check_positive("spacing", self.spacing, "metres")
        check_positive("aperture", self.aperture, "metres")
        check_positive("time_step", self.time_step, "seconds")
        check_count("absorbing_cells", self.absorbing_cells, least=FEWEST_ABSORBING_CELLS)
        check_choice("attenuation", self.attenuation, ("memory-variables", "filter"))
        is_in_range = isinstance(self.accuracy, Real) and (
            _BEST_ACCURACY <= float(self.accuracy) <= _WORST_ACCURACY
        )
        if self.accuracy is not None and not is_in_range:
            raise InputError(
                f"`accuracy` is {self.accuracy!r}. Give the relative error that the seismograms "
                f"may have, from {_BEST_ACCURACY:g} to {_WORST_ACCURACY:g}: 0.03 is 3%."
            )
        if self.coarsening is not None:
            check_choice("coarsening", self.coarsening, (True, False))

    def tolerance(self, default: float) -> float:
        """Return the numerical dispersion that the user's accuracy allows, or else a default."""
        return tolerance_for(self.accuracy) if self.accuracy else default

    def filters_q(self, model: Model) -> bool:
        """Return whether a model's attenuation is applied to the seismograms of a lossless run."""
        return self.attenuation == "filter" and attenuates(model)

    def simulated(self, model: Model) -> Model:
        """Return the model that the kernel simulates, by whose parameters it can differentiate."""
        return without_q(model) if self.filters_q(model) else model

    def order_for(self, model: Model) -> int:
        """Return the user's spatial order, or else the default for a model."""
        return self.order or physics_of(model).default_order(len(model.shape), model.free_surface)

    def choose_spacing(
        self, model: Model, shots: Sequence[Shot], band: Band | None, tolerance: float
    ) -> float:
        """Return the user's spacing, or else the coarsest for a uniform grid's dispersion."""
        duration = max(shot.times.end for shot in shots)
        spectrum = highest_spectrum(shots, band)
        if self.spacing is None:
            return coarsest_spacing(model, spectrum, duration, self.order_for(model), tolerance)
        error = dispersion_error(model, spectrum, duration, self.order_for(model), self.spacing)
        if error > 3 * INVERSION_TOLERANCE:
            points = lowest_velocity(model) / spectrum.upper_frequency / self.spacing
            _log.warning(
                f"`spacing` gives {points:.1f} points per shortest wavelength, and the slowest "
                "waves will be inaccurate. Leave it out to have it chosen."
            )
        return self.spacing

    def forward_cells(self, model: Model, shots: Sequence[Shot], band: Band | None) -> Spacing:
        """Return the cells for forward modelling, at the user's accuracy or else the default."""
        return self.choose_cells(model, shots, band, self.tolerance(FORWARD_TOLERANCE))

    def choose_cells(
        self,
        model: Model,
        shots: Sequence[Shot],
        band: Band | None,
        tolerance: float,
        resolved_velocity: float | None = None,
        will_change: bool = False,
    ) -> Spacing:
        """Return the user's uniform spacing, or else the cheapest that is within the tolerance.

        Ground that is slower than `resolved_velocity` does not refine the grid. If the model
        `will_change`, the grid coarsens more cautiously.
        """
        is_step_fixed = self.time_step and not (self.accuracy or self.coarsening)
        # A given time step suits the uniform grid, and may be too long for thinner cells.
        given = (self.spacing or is_step_fixed) and self.choose_spacing(
            model, shots, band, tolerance
        )
        spectrum, order = _radiated_spectrum(model, shots, band), self.order_for(model)
        sizes = CellSizes(
            model, shots, spectrum, order, tolerance, given or None, resolved_velocity, will_change
        )
        floor = floor_to_follow(model)
        if floor and can_follow(model, floor, sizes.uniform):
            in_rock = replace(
                sizes, model=rock_under_floor(model), water_velocity=water_velocity(model)
            )
            spacing = with_water_rows(model, self._cheapest_cells(in_rock))
            if spacing.water_rows:
                return spacing
        warn_of_staircase(model)
        return self._cheapest_cells(sizes)

    def _cheapest_cells(self, sizes: CellSizes) -> Spacing:
        """Return the cheapest cells within some limits, as far as the user allows a choice."""
        model, given, order, will_change = sizes.model, sizes.finest, sizes.order, sizes.will_change
        if self.coarsening or (self.coarsening is None and not given):
            self.grid(model, 2 * sizes.uniform)  # This refuses an absurd size at once.
            # Where the default is order 4, a graded surface can make order 8 the cheaper one.
            other = [] if self.order or given or order == 8 else [replace(sizes, order=8)]
            layer = self.absorbing_cells or LAYER_CELLS[len(model.shape)]
            spacing = cheapest_spacing([sizes, *other], layer, has_levels=not self.aperture)
        else:
            spacing = Spacing(given or sizes.accurate_uniform)
        has_contrasts = not (given or will_change) and sizes.has_contrasts
        return replace(spacing, layer=_layer_cells(sizes, spacing), averages_finely=has_contrasts)

    def check_contrasts(self, model: Model, shots: Sequence[Shot], band: Band | None) -> None:
        """Warn if the user's spacing is far too coarse for a model's sharp contrasts."""
        if not self.spacing:
            return
        spectrum, tolerance = _radiated_spectrum(model, shots, band), tolerance_for(_WORST_ACCURACY)
        sizes = CellSizes(model, shots, spectrum, self.order_for(model), tolerance)
        if (needed := sizes.accurate_uniform) < min(self.spacing, sizes.uniform):
            _log.warning(
                f"The model has a sharp contrast for which a uniform grid needs {needed:.2g} m or "
                "less, so the seismograms may be wrong by 20% or more. Leave `spacing` out to have "
                "the grid refined only there."
            )

    def grid(self, model: Model, spacing: float | Spacing) -> Grid:
        """Return the grid for a model, and refuse one that is too large or too steep."""
        if not isinstance(spacing, Spacing):
            spacing = with_water_rows(model, Spacing(spacing))
        order = spacing.order or self.order_for(model)
        grid = Grid.covering(model, spacing, order, self.absorbing_cells)
        _check_size(grid, machine_memory(), self.ranks)
        if (slope := steepest_slope(model, grid.spacing)) > _STEEPEST_SLOPE:
            raise InputError(
                f"The `topography` slopes at {degrees(atan(slope)):.0f} degrees, and the limit is "
                f"{degrees(atan(_STEEPEST_SLOPE)):.0f}. Check that x and the elevations are both "
                "in metres, or smooth it."
            )
        return grid

    def discretise(
        self, model: Model, grid: Grid, shots: Sequence[Shot], band: Band | None
    ) -> AnyDiscretisation:
        """Average a model onto a grid, with a time step and any Q fitted to the shots."""
        if grid.floor and getattr(floor_to_follow(model), "relief", None) is not grid.floor.relief:
            grid = self._for_other_floor(model, grid)
        longest = _longest_step(shots)
        uniform_q = UniformQ.of(model) if self.filters_q(model) else None
        model = self.simulated(model)
        mechanisms = (
            fit_relaxation(model, highest_spectrum(shots, band)) if attenuates(model) else None
        )
        self.check_steps(model, grid.spacing, shots)
        steps, aperture = (longest, self.time_step), self.aperture or np.inf
        options = self.precision, *steps, mechanisms, uniform_q, aperture
        if self.ranks > 1:
            return DividedDiscretisation(model, grid, options)
        return Discretisation(model, grid, *options)

    def whole_medium(
        self, model: Model, grid: Grid, shots: Sequence[Shot], band: Band | None
    ) -> Medium:
        """Return the medium of the whole grid, in this process."""
        found = replace(self, ranks=1).discretise(model, grid, shots, band)
        assert isinstance(found, Discretisation)
        return found.medium

    def _for_other_floor(self, model: Model, grid: Grid) -> Grid:
        """Return a grid with the same cells, for a model whose sea floor may lie elsewhere."""
        if floor_to_follow(model):
            return Grid.covering(model, grid.sizes, grid.order, grid.layer)
        return Grid.covering(model, grid.spacing, grid.order, grid.layer)

    def check_steps(self, model: Model, spacing: float, shots: Sequence[Shot]) -> None:
        """Refuse a simulation with so many time steps that a unit is probably wrong."""
        step = self.time_step or min(_typical_step(model, spacing), _longest_step(shots))
        duration = max(shot.times.end - min(shot.start, 0) for shot in shots)
        if duration > _MOST_STEPS * step:
            raise InputError(
                f"{duration:g} s takes {duration / step:.3g} steps of {step:.3g} s, and the limit "
                f"is {_MOST_STEPS:,}. Check the units of the duration, the extents and the "
                "velocities."
            )


def _radiated_spectrum(model: Model, shots: Sequence[Shot], band: Band | None) -> Spectrum:
    """Return the waves' spectrum. In a 3-D solid, those of a moment tensor follow its rate."""
    is_solid_in_3d = len(physics_of(model).fields(len(model.shape))) == 3
    has_moment = any(shot.source.force is None for shot in shots)
    return highest_spectrum(shots, band, int(is_solid_in_3d and has_moment))


def _layer_cells(sizes: CellSizes, spacing: Spacing) -> int:
    """Return the thickness of the absorbing layers that suits some cells."""
    model, dimensions = sizes.model, len(sizes.model.shape)
    points = highest_velocity(model) / sizes.typical_frequency / spacing.lateral
    # Waves graze the layers most where there is no free surface, and the default is kept there.
    if sizes.finest or not (spacing.grading and model.free_surface):
        return layer_cells(dimensions, points)
    budget = error_budget(sizes.tolerance)
    if dimensions == 2:
        return layer_cells(2, points, max(sizes.tolerance / 2, budget / 6))
    # In 3-D a reflection spreads out, and the fastest waves travel mostly in the widest cells.
    widest = max((width for _, width in spacing.grading.steps), default=1.0)
    # Long paths graze the layers, which are then only a small part of the grid.
    narrowest = min(last - first for first, last in extents(model)[:2]) / spacing.lateral
    return layer_cells(3, points / widest, budget * (0.5 if narrowest > _WIDE_CELLS else 4))


def _check_size(grid: Grid, memory: int, ranks: int = 1) -> None:
    """Refuse, before anything is allocated, a grid that could not even be set up."""
    needed = 70 * len(grid.shape) * prod(grid.shape)
    if needed > memory * ranks:
        raise InputError(
            f"A spacing of {length_text(grid.spacing)} makes a grid of "
            f"{' x '.join(map(str, grid.shape[::-1]))} cells, which needs about "
            f"{needed / 1e9:.3g} GB of the {memory / 1e9:.3g} GB here. Check the units of the "
            "extents, velocities and frequencies, or lower the frequencies or set a larger "
            "`spacing`. If the grid is right, divide it among several nodes: set `ranks` to "
            f"{2 * ceil(needed / memory)} or more."
        )


def _longest_step(shots: Sequence[Shot]) -> float:
    """Return the step beyond which the time-dispersion transform cannot represent a wavelet."""
    return 0.2 / max(shot.highest_frequency for shot in shots)


def _typical_step(model: Model, spacing: float) -> float:
    """Estimate the stable time step, from a Courant number of one half."""
    return spacing / (2 * highest_velocity(model))


def fit_relaxation(model: Model, spectrum: Spectrum) -> Relaxation:
    """Fit the relaxation mechanisms to a spectrum's band, widened or cut to a ratio of 5 to 40."""
    high = spectrum.quantile(0.998)
    low = min(max(spectrum.quantile(0.002), high / 40), high / 5)
    return Relaxation.fit(
        low,
        max(spectrum.quantile(0.5), low),
        high,
        compliance=physics_of(model).velocity_coefficients == "masses",
    )


def highest_spectrum(shots: Sequence[Shot], band: Band | None, derivatives: int = 0) -> Spectrum:
    """Return the spectrum of the recorded quantity that reaches the highest frequency.

    A wave's strain has the spectrum of its particle velocity. Further `derivatives` may be added.
    """
    kinds = dict.fromkeys(
        (wavelet, QUANTITIES[s.quantity] + (s.quantity in STRAINS) - s.integrated + derivatives)
        for s in shots
        for wavelet in s.point_wavelets
    )
    spectra = (Spectrum.of(wavelet, band, derivative) for wavelet, derivative in kinds)
    return max(spectra, key=lambda each: each.upper_frequency)


def cell_updates(model: Model, grid: Grid, shots: Sequence[Shot]) -> float:
    """Estimate the number of cell updates that one simulation of all the shots takes."""
    seconds = sum(shot.times.end - shot.times.start for shot in shots)
    return grid.cells * seconds / _typical_step(model, _cell_at_fastest(model, grid))


def _cell_at_fastest(model: Model, grid: Grid) -> float:
    """Return the uniform spacing that has about the same stable time step as a grid."""
    if not grid.grading:
        return grid.spacing
    model = rock_under_floor(model) if grid.floor else model
    levels = model.coordinates["depth"] - (extents(model)[-1][0] if grid.floor else 0)
    by_depth = velocity_range(model).fastest.reshape(-1, len(levels)).max(axis=0)
    indices = np.arange(grid.shape[0])
    widths = np.array([grid.cell_size("x", level=n) for n in range(len(grid.levels))])
    lateral = (len(grid.shape) - 1) / widths[grid.level_at(indices)] ** 2
    sizes = np.sqrt(len(grid.shape) / (lateral + 1 / grid.cell_size("z", indices) ** 2))
    return float(
        by_depth.max() * min(sizes / np.interp(grid.position("z", indices), levels, by_depth))
    )
