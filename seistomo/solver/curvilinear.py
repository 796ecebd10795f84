"""The surface slopes that define a curvilinear grid under topography.

Each column of the grid is shifted vertically so that its top lies on the surface. The only metric
terms are then the surface's slopes. Beyond the model, the slope at its edge is continued.
"""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from _seistomo_kernels.scheme import Scheme
from seistomo.model.model import Model, extents
from seistomo.model.topography import Topography, slopes_on
from seistomo.solver.grid import Grid


def is_curvilinear(model: Model) -> bool:
    """Return whether a model has a surface that is not flat."""
    return bool(model.topography and np.ptp(model.topography.elevation))


def steepest_slope(model: Model, spacing: float) -> float:
    """Return the surface's largest slope along any axis, as a grid of this spacing resolves it."""
    if not (model.topography and is_curvilinear(model)):
        return 0.0
    coordinates = model.topography.coordinates
    slopes = (
        _slopes(model.topography, extents(model), coordinates, a, spacing) for a in coordinates
    )
    return max(float(abs(each).max()) for each in slopes)


def surface_slopes(model: Model, grid: Grid, scheme: Scheme) -> Iterator[np.ndarray]:
    """Yield the slopes that a scheme needs, each as [level, (y), x] over the whole grid."""
    in_water, surface, spans = [], model.topography, extents(model)
    if surface and grid.chunk:
        surface, spans = grid.chunk.topography(surface), grid.chunk.extents
    for name, (field, axis) in scheme.surface_slopes.items():
        by_level = []
        for level in range(len(grid.levels)):
            coordinates = grid.core_coordinates(scheme.equation.fields[field], level)
            spacing = float(grid.cell_size(axis, level=level))
            by_level.append(_slopes(surface, spans, coordinates, axis, spacing).T)
        yield grid.extended_laterally(np.array(by_level))
        if grid.floor and name in scheme.water_slopes:
            depths = grid.floor.depths_on(grid.core_coordinates(scheme.equation.fields[field]))
            in_water.append(np.array(by_level) / grid.floor.thickness_ratio(depths).T)
    yield from map(grid.extended_laterally, in_water)


def _slopes(
    surface: Topography | None,
    spans: Sequence[tuple[float, float]],
    coordinates: Mapping[str, np.ndarray],
    axis: str,
    spacing: float,
) -> np.ndarray:
    """Return the slopes at the coordinates, which are kept half a cell inside the spans."""
    assert surface
    inside = {
        name: coordinates[name].clip(first + spacing / 2, last - spacing / 2)
        for name, (first, last) in zip("xy", spans[:-1], strict=False)
    }
    return slopes_on(surface, inside, axis, spacing)
