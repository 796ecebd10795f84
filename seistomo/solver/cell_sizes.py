"""The largest cells that each depth of a model allows, for a stated accuracy.

Five things limit a cell: the numerical dispersion of the slowest wave at its depth, the closure of
the free surface, sharp contrasts, the near field of a source, and the roughness of topography.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from seistomo._base.linear import along, interpolation
from seistomo.model.model import (
    Model,
    attenuates,
    extents,
    lowest_velocity,
    physics_of,
    velocity_range,
    with_scaled_velocities,
)
from seistomo.model.topography import elevations_on
from seistomo.solver.contrasts import ContrastLimits, Contrasts
from seistomo.solver.curvilinear import is_curvilinear, steepest_slope
from seistomo.solver.medium import round_down
from seistomo.solver.spacing import (
    SURFACE_ERROR,
    Spectrum,
    coarsest_lateral_spacing,
    coarsest_spacing,
    longest_traveltime,
    lowest_by_depth,
    with_resolved_velocity,
)
from seistomo.survey.shot import Shot

_MOST_GROWTH = 12.0
"""The largest ratio of a cell to the one that the slowest ground needs."""

_NEAR_FIELD_CELLS = 6.5
"""The distance in cells within which the weights of a source and a station overlap too much."""

_CAUTION = 0.75
"""In a model that an inversion will change, cells grow only as this power of the velocity."""


def error_budget(tolerance: float) -> float:
    """Return the error that contrasts may cause, given the tolerance for numerical dispersion.

    A contrast's error falls with the square of the spacing, and dispersion with its fourth power or
    faster. With this relation, all cells shrink alike as the tolerance does.
    """
    return float(np.sqrt(0.08 * tolerance))


def tolerance_for(accuracy: float) -> float:
    """Return the tolerance at which contrasts take two thirds of the whole error."""
    return (2 / 3 * accuracy) ** 2 / 0.08


@dataclass(frozen=True, eq=False)
class CellSizes:
    """The limits on a grid's cells. Arrays are in metres, at `depths` below the model's top."""

    model: Model
    shots: Sequence[Shot]
    spectrum: Spectrum
    order: int
    tolerance: float
    finest: float | None = None
    """A spacing that the user gave. It is then that of the slowest ground, and none is finer."""
    resolved_velocity: float | None = None
    """Slower ground than this is taken to have this velocity."""
    will_change: bool = False
    """Whether the grid also has to suit the models that an inversion will try."""
    water_velocity: float | None = None
    """The speed of sound above the model, if its surface is a sea floor that the grid follows."""

    @cached_property
    def depths(self) -> np.ndarray:
        """The depths at which the limits are found. They lie further apart as they get deeper."""
        [*_, (top, bottom)], found = extents(self.model), [0.0]
        while found[-1] < bottom - top:
            found.append(found[-1] + max(found[-1], self._least_thickness) / 10)
        return np.minimum(found, bottom - top)

    @cached_property
    def uniform(self) -> float:
        """The spacing of a uniform grid, which allows for dispersion and the free surface alone."""
        arguments = self._resolved_model, self.spectrum, self._duration, self.order, self.tolerance
        return self.finest or coarsest_spacing(*arguments)

    @property
    def has_contrasts(self) -> bool:
        """Whether some contrast causes a good part of the error on the uniform grid."""
        limits = self._by_contrasts
        return bool(min(limits.unaligned.min(), limits.lateral.min()) < 1.5 * self.uniform)

    @property
    def accurate_uniform(self) -> float:
        """The spacing at which a uniform grid also resolves the model's sharp contrasts."""
        limits = [self.lateral, self._rounded(self._by_contrasts.unaligned.clip(max=self.uniform))]
        finest = self.finest or float(np.min(limits))
        return self.uniform if finest >= 0.85 * self.uniform else finest

    @cached_property
    def vertical(self) -> np.ndarray:
        """The largest thickness of a cell."""
        sizes = np.minimum(self._by_velocity, self._by_near_field)
        if self.finest:
            return self._rounded(sizes)
        sizes[0] = min(sizes[0], self._at_surface)
        return self._rounded(np.minimum(sizes, self._by_contrasts.aligned))

    @cached_property
    def lateral(self) -> np.ndarray:
        """The largest width of a cell."""
        sizes = np.min([self._by_velocity, self._by_near_field, self._by_topography], axis=0)
        return self._rounded(
            sizes if self.finest else np.minimum(sizes, self._by_contrasts.lateral)
        )

    @cached_property
    def fastest(self) -> np.ndarray:
        """The highest velocity around each depth, in m/s."""
        by_depth = velocity_range(self.model).fastest.reshape(-1, self.model.shape[-1])
        return -self._least_nearby(-by_depth.max(axis=0))

    def offset_of(self, interface: float) -> float:
        """Return the depth below a node, in cells, at which a solid interface is most accurate.

        If a point lies on it, that is the node itself, where the horizontal motion has its kink.
        """
        near = np.interp(interface, self.depths, self.vertical) / 4
        return (
            0.0
            if self._refines_at_points and abs(self._point_depths - interface).min() < near
            else 0.5
        )

    @cached_property
    def contrasts(self) -> Contrasts:
        """The model's sharp contrasts."""
        return Contrasts(self.model, self.depths, np.maximum(self.depths, self._least_thickness))

    @cached_property
    def typical_frequency(self) -> float:
        """The frequency in Hz that halves the wavefield's energy."""
        return max(self.spectrum.quantile(0.5), self.spectrum.upper_frequency / 4)

    @cached_property
    def _resolved_model(self) -> Model:
        """The model, scaled so that its lowest velocity is the lowest that has to be resolved."""
        model = with_resolved_velocity(self.model, self.resolved_velocity)
        if (factor := (self.water_velocity or np.inf) / lowest_velocity(model)) >= 1:
            return model
        return with_scaled_velocities(model, factor)

    @cached_property
    def _duration(self) -> float:
        return max(shot.times.end for shot in self.shots)

    @cached_property
    def _least_thickness(self) -> float:
        """A fifth of the slowest wave's typical length. A thinner layer hardly guides a wave."""
        return round_down(lowest_velocity(self._resolved_model) / self.typical_frequency, 6) / 5

    @cached_property
    def _slowest(self) -> np.ndarray:
        """The lowest velocity around each depth, in m/s."""
        lowest = self._least_nearby(lowest_by_depth(self.model))
        lowest[0] = min(lowest[0], self.water_velocity or np.inf)
        return np.maximum(lowest, self.resolved_velocity or 0)

    @cached_property
    def _in_slowest_ground(self) -> float:
        """The spacing at which the slowest wave's dispersion is within the tolerance.

        Beside the error of a sharp contrast, more dispersion goes unnoticed.
        """
        if self.finest:
            return self.finest
        tolerance = self.tolerance
        if self.has_contrasts:
            tolerance = max(tolerance, 0.75 * error_budget(tolerance))
        arguments = self._resolved_model, self.spectrum, self._duration, self.order, tolerance
        return max(coarsest_lateral_spacing(*arguments), self.uniform)

    @cached_property
    def _by_velocity(self) -> np.ndarray:
        ratios = (self._slowest / self._slowest.min()) ** (_CAUTION if self.will_change else 1)
        return self._in_slowest_ground * np.minimum(ratios, _MOST_GROWTH)

    @cached_property
    def _at_surface(self) -> float:
        """The thickness at which the closure of a solid's free surface is accurate."""
        rayleigh = physics_of(self.model).surface_wave_velocity
        if not (rayleigh and self.model.free_surface):
            return np.inf
        velocity = rayleigh * self._slowest[self.depths <= 2 * self._least_thickness].min()
        wavenumbers = 2 * np.pi * self.spectrum.frequencies / velocity
        error_at_one_metre = SURFACE_ERROR * np.sqrt(self.spectrum.fractions @ wavenumbers**8)
        allowed = min(self.tolerance, error_budget(self.tolerance) / 4)
        slope = steepest_slope(self.model, self.uniform)
        return float((allowed / error_at_one_metre) ** 0.25 / np.hypot(1, slope))

    @cached_property
    def _by_contrasts(self) -> ContrastLimits:
        traveltime = longest_traveltime(self._resolved_model, self._duration)
        phase = 2 * np.pi * self.typical_frequency * traveltime
        if attenuates(self.model):  # What has travelled much further has died away.
            qualities = self.model[physics_of(self.model).qualities[-1]]
            phase = min(phase, 4 * float(np.median(qualities)) or phase)
        sizes = self.contrasts.largest_sizes(error_budget(self.tolerance), min(phase, 300.0))
        if self._refines_at_points:
            aligned, unaligned = np.minimum(sizes[:2], self._by_kinks)
            sizes = ContrastLimits(aligned, unaligned, sizes.lateral)
        # A model that is rough all over must not ask for a grid that no machine can hold.
        # An inversion's models all become somewhat rough, so there they count for less.
        fraction = (8 if self.will_change else 2) * error_budget(self.tolerance)
        least = self.uniform * min(fraction, 1.0)
        return ContrastLimits(*np.maximum(sizes, least))

    @property
    def _refines_at_points(self) -> bool:
        """Whether cells are refined where a source or a station lies on a solid's interface.

        They are not in an inversion, whose interfaces will move.
        """
        return not (self.finest or self.will_change or physics_of(self.model).is_fluid)

    @cached_property
    def _point_depths(self) -> np.ndarray:
        """The depths of the sources and the stations, below the model's top."""
        depths = [each.station.position[-1] for shot in self.shots for each in shot.channels]
        depths += [shot.source.position[-1] for shot in self.shots]
        return np.unique(depths) - extents(self.model)[-1][0]

    @property
    def _by_kinks(self) -> np.ndarray:
        """The thickness of the cells at an interface on which a source or a station lies."""
        wavenumbers = 2 * np.pi * self.typical_frequency / self._slowest
        return self.contrasts.near_points(
            self._point_depths, error_budget(self.tolerance), wavenumbers
        )

    @cached_property
    def _by_near_field(self) -> np.ndarray:
        """The size at each source's depth that leaves its nearest station enough cells away.

        It is never less than on a uniform grid, where the nearest stations are inaccurate too.
        """
        sizes, top = np.full(len(self.depths), np.inf), extents(self.model)[-1][0]
        for shot in self.shots[:: 1 + len(self.shots) // 50]:
            stations = np.array([channel.station.position for channel in shot.channels])
            distances = np.linalg.norm(stations - shot.source.position, axis=1)
            nearest = distances[distances > self.uniform].min(initial=np.inf)
            at = abs(self.depths - (shot.source.position[-1] - top)).argmin()
            sizes[at] = min(sizes[at], max(nearest / _NEAR_FIELD_CELLS, self.uniform))
        return sizes

    @cached_property
    def _by_topography(self) -> np.ndarray:
        """The width at which the relief that the cells miss is small beside a wavelength.

        The grid's columns follow the surface, so its roughness is in the wavefield at all depths.
        """
        if not (self.model.topography and is_curvilinear(self.model)):
            return np.full(len(self.depths), np.inf)
        relief, widths = self.model.topography, self.uniform * 2 ** (np.arange(25) / 6)
        missed = np.zeros(len(widths))
        for n, width in enumerate(widths):
            for axis, ends in zip(relief.coordinates, extents(self.model), strict=False):
                inner = np.linspace(ends[0] + width, ends[1] - width, 400)
                behind, here, ahead = (
                    elevations_on(relief, {**relief.coordinates, axis: inner + shift})
                    for shift in (-width, 0, width)
                )
                missed[n] = max(missed[n], np.sqrt(np.mean((behind - 2 * here + ahead) ** 2)) / 4)
        wavenumbers = 2 * np.pi * self.typical_frequency / self._slowest
        allowed = error_budget(self.tolerance) / (4 * wavenumbers)
        fitting = np.searchsorted(np.maximum.accumulate(missed), allowed)
        return widths[np.maximum(fitting - 1, 0)]

    def _least_nearby(self, values: np.ndarray) -> np.ndarray:
        """Return the least of the samples' values between the neighbours of each of `depths`."""
        levels = self.model.coordinates["depth"] - self.model.coordinates["depth"][0]
        ends = np.r_[self.depths[0], self.depths, self.depths[-1]]
        at_ends = along(0, interpolation(levels, ends)).apply(values)
        is_between = (ends[:-2, None] <= levels) & (levels <= ends[2:, None])
        within = np.where(is_between, values, np.inf).min(axis=1)
        return np.min([within, at_ends[:-2], at_ends[2:]], axis=0)

    def _rounded(self, sizes: np.ndarray) -> np.ndarray:
        """Round sizes down to a few values, so that similar models get the same grid."""
        steps = np.floor(6 * np.log2(sizes / self.uniform) + 1e-9)
        rounded = self.uniform * 2 ** (steps / 6)
        return np.where(
            sizes >= self._in_slowest_ground, rounded.clip(self._in_slowest_ground), rounded
        )
