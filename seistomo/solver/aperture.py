"""A shot's aperture: the part of a wide grid on which that shot is simulated.

The part has absorbing layers of its own, which repeat the material of its edges as the whole
grid's do. So the gradient is exact for the seismograms that the part gives.
"""

from dataclasses import replace
from math import ceil, floor, prod

import numpy as np

from _seistomo_kernels.axis import smallest_axis
from _seistomo_kernels.coefficients import MaterialCoefficients
from _seistomo_kernels.cpu.stability import stability_factor
from _seistomo_kernels.propagator import ROW_MULTIPLE, SEGMENT
from seistomo.solver.chunk import to_chunk
from seistomo.solver.grid import Grid
from seistomo.solver.grid_part import GridPart
from seistomo.solver.medium import Discretisation, Medium, Sensitivity
from seistomo.solver.time_dispersion import TimeDispersionTransform
from seistomo.survey.shot import Shot

_LARGEST_FRACTION = 0.85
"""A part with more of the grid's cells than this does not repay the work of cutting it out."""

_Columns = tuple[slice, ...]
"""The cells of a grid's core along each lateral axis, counted from the core's start."""


def aperture_columns(medium: Medium, shot: Shot) -> _Columns | None:
    """Return the columns that a shot needs, or None if it needs most of them.

    They reach as far as a wave can go and still return before the record ends, but no further than
    the medium's `aperture` beyond the source and the stations.
    """
    grid = medium.grid
    if len(grid.levels) > 1:  # The levels' nodes do not lie above each other.
        return None
    steps = TimeDispersionTransform.covering(medium.simulated(shot), medium.time_step).steps
    reach = medium.highest_velocity * (steps.end - steps.start) / 2
    sources = np.array(shot.source.positions)
    gauges = (c.gauge.points if c.gauge else [c.station.position] for c in shot.channels)
    stations = np.array([point for points in gauges for point in points])
    if grid.chunk:  # A wave crosses the most cells where they are narrowest.
        sources, stations = to_chunk(sources), to_chunk(stations)
        reach /= prod(each.min() for each in grid.chunk.scales(*np.array(grid.chunk.extents[1:])))
    columns = []
    for number, core in enumerate(grid.core[1:], 1):
        axis, ends = len(grid.shape) - 1 - number, []
        for sign in -1, 1:
            source, station = ((sign * each[:, axis]).max() for each in (sources, stations))
            outermost = max(source, station)
            margin = np.clip((source + station) / 2 + reach - outermost, 0, medium.aperture)
            index = grid.index(grid.axes[number], np.array(sign * (outermost + margin)))
            ends.append(float(index) + sign * SEGMENT - core.start)
        first, last = np.clip(ends, 0, core.stop - core.start)
        columns.append(slice(floor(first), ceil(last)))
    is_worthwhile = prod(_part_of(grid, tuple(columns)).shape) <= _LARGEST_FRACTION * grid.cells
    return tuple(columns) if is_worthwhile else None


def within_aperture(medium: Medium, shot: Shot) -> tuple[Medium, _Columns | None]:
    """Return the medium on which to simulate a shot, and its columns if it is only a part."""
    if medium.grid.ranks.size > 1 or (columns := aperture_columns(medium, shot)) is None:
        return medium, None  # Ranks have built their parts of the aperture already.
    whole, grid = medium.coefficients, _part_of(medium.grid, columns)

    def cut(values: np.ndarray) -> np.ndarray:
        return grid.extended_laterally(values[:, *medium.grid.core[1:]][:, *columns])

    arrays = [cut(whole[slot]) for slot in range(len(whole))]
    slopes = list(map(cut, whole.surface_slopes))
    part = MaterialCoefficients(grid.domain(medium.scheme), arrays, slopes, whole.mechanisms)
    if not _is_stable(part):
        return medium, None
    return replace(medium, grid=grid, coefficients=part), columns


def divided_aperture(whole: Discretisation, shot: Shot) -> Discretisation:
    """Return this rank's part of a shot's aperture, given its part of the whole grid."""
    grid = whole.medium.grid
    if (columns := aperture_columns(whole.medium, shot)) is None:
        return whole
    part = whole.on_grid(GridPart.of(_part_of(grid, columns), grid.ranks))
    return part if _is_stable(part.medium.coefficients) else whole


def on_whole_grid(sensitivity: Sensitivity, columns: _Columns, grid: Grid) -> Sensitivity:
    """Return the images of some columns, with zeros in the rest of a grid's core."""
    sides = [(c.start, size - c.stop) for c, size in zip(columns, grid.core_shape[1:], strict=True)]
    illumination = sensitivity.unscaled_illumination
    return replace(
        sensitivity,
        images=np.pad(sensitivity.images, [(0, 0), (0, 0), *sides]),
        unscaled_illumination=np.pad(illumination, [(0, 0), *sides] if illumination.size else 0),
    )


def _part_of(grid: Grid, columns: _Columns) -> Grid:
    """Return the grid whose core is those columns of another's."""
    origin, shape, core = list(grid.origin), list(grid.shape), list(grid.core)
    for number, part in enumerate(columns, 1):
        origin[number] += part.start * grid.spacing
        core[number] = slice(core[number].start, core[number].start + part.stop - part.start)
        shape[number] = max(core[number].stop + grid.layer, smallest_axis(False, grid.layer))
    shape[-1] += -shape[-1] % ROW_MULTIPLE
    return replace(grid, origin=tuple(origin), shape=tuple(shape), core=tuple(core))


def _is_stable(part: MaterialCoefficients) -> bool:
    """Return whether the time step still holds.

    A cut through a contrast in density repeats one side's mass with the other side's modulus.
    """
    scheme = part.domain.scheme
    if scheme.unit_moduli:
        return True
    lossless = replace(scheme, loss=None, tangent=False)
    arrays = (part[scheme.slots("medium").index(name)] for name in lossless.slots("medium"))
    domain = replace(part.domain, scheme=lossless)
    return stability_factor(MaterialCoefficients(domain, arrays, part.surface_slopes)) >= 1
