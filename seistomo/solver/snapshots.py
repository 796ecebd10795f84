"""Wavefield snapshots: the whole field of one source at chosen times."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from math import ceil
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from seistomo._base.errors import InputError
from seistomo._base.optional import import_extra
from seistomo.model.model import Model, extents
from seistomo.solver.backend import Backend
from seistomo.solver.chunk import to_chunk
from seistomo.solver.grid import Spacing
from seistomo.solver.interpolation import segment_weights
from seistomo.solver.medium import Medium
from seistomo.solver.numerics import Numerics, highest_spectrum
from seistomo.solver.propagation import Forward
from seistomo.survey.shot import Shot

if TYPE_CHECKING:
    import xarray


_PHASE_ERROR = 0.02
"""The time dispersion, in radians, that the wavelet's highest frequencies may accumulate."""

_MOST_STEP_REDUCTION = 10

_COMPONENTS = {"x": ("E", 1.0), "y": ("N", 1.0), "z": ("Z", -1.0), "p": ("H", 1.0)}
"""The component that each of the solver's directions gives, and its sign. Its z points down."""


@dataclass(frozen=True, eq=False)
class Snapshots:
    """The wavefield of one source at some times, as `Solver.snapshots` returns it.

    ``snapshots["Z"]`` is one component, as an array [time, x, (y), depth].

    Attributes
    ----------
    times : numpy.ndarray
        The times in seconds.
    coordinates : mapping of str to numpy.ndarray
        `x`, in 3-D `y`, and `depth` of the simulation's nodes within the model, in metres.
    fields : mapping of str to numpy.ndarray
        The pressure "H" in Pa, or the displacement "E", "N" and "Z" (up) in metres.
    """

    times: np.ndarray
    coordinates: Mapping[str, np.ndarray]
    fields: Mapping[str, np.ndarray]

    def __getitem__(self, component: str) -> np.ndarray:
        return self.fields[component]

    def to_xarray(self) -> xarray.Dataset:
        """Return the snapshots as a labelled dataset.

        Returns
        -------
        xarray.Dataset
            It has a variable for each component, over `time` and the coordinates.
        """
        coordinates = {"time": self.times, **self.coordinates}
        variables = {
            name: (tuple(coordinates), values, {"units": "Pa" if name == "H" else "m"})
            for name, values in self.fields.items()
        }
        return import_extra("xarray").Dataset(variables, coordinates)


def take_snapshots(
    numerics: Numerics, model: Model, spacing: Spacing, shot: Shot, times: ArrayLike
) -> Snapshots:
    """Simulate a shot on a uniform grid of that spacing, and keep its field at those times."""
    when = np.array(times, float, ndmin=1)
    if (
        when.ndim != 1
        or not when.size
        or not 0 <= when.min() <= when.max() <= shot.times.end + 1e-9
    ):
        raise InputError(f"`times` must list seconds from 0 to {shot.times.end:g}, the duration.")
    grid = numerics.grid(model, spacing)
    medium = numerics.whole_medium(model, grid, [shot], shot.band)
    if numerics.time_step is None:
        numerics = replace(numerics, time_step=_shorter_step(medium, shot, when.max()))
        medium = numerics.whole_medium(model, grid, [shot], shot.band)
    ascending, order = np.unique(when, return_inverse=True)
    frames = list(wavefields(medium, model, shot, ascending.tolist()))
    fields = {name: np.array([frames[n][name] for n in order]) for name in frames[0]}
    return Snapshots(when, node_coordinates(model, grid.spacing), fields)


def wavefields(
    medium: Medium, model: Model, shot: Shot, times: Sequence[float]
) -> Iterator[dict[str, np.ndarray]]:
    """Yield each component on the nodes within the model, at each of some ascending times."""
    forward = Forward(medium, shot, Backend(skip_inactive=False))
    steps, done = forward.transform.steps, 0
    nodes = node_coordinates(model, medium.grid.spacing)
    staggerings = medium.scheme.equation.fields
    for time in times:
        position = (time - steps.start) / steps.interval
        forward.advance(range(done, done := ceil(position)))
        lag, found = done - position, {}
        on_nodes = _on_nodes_of_sphere if medium.grid.chunk else _on_nodes
        for direction, field in medium.physics.fields(len(nodes)).items():
            slot = list(staggerings).index(field)
            now, old = (
                forward.propagator.image(store, slot).astype(float) for store in ("now", "old")
            )
            values = on_nodes(medium, (1 - lag) * now + lag * old, staggerings[field], nodes)
            component, sign = _COMPONENTS[direction]
            found[component] = sign * forward.scale * medium.field_scale * values
        yield _to_true_north(medium, found, nodes)


def node_coordinates(model: Model, spacing: float) -> dict[str, np.ndarray]:
    """Return the coordinates of the simulation's nodes that lie within a model."""
    return {
        axis: first + spacing * np.arange(int((last - first) / spacing + 1e-9) + 1)
        for axis, (first, last) in zip(model.coordinates, extents(model), strict=True)
    }


def _shorter_step(medium: Medium, shot: Shot, end: float) -> float:
    """Return a step that is accurate without the correction that only traces can be given.

    The leapfrog scheme's phase error after a time t is w^3 dt^2 t / 24.
    """
    frequency = 2 * np.pi * highest_spectrum([shot], shot.band).upper_frequency
    duration = max(end - min(shot.start, 0), medium.time_step)
    step = np.sqrt(24 * _PHASE_ERROR / (frequency**3 * duration))
    return float(np.clip(step, medium.time_step / _MOST_STEP_REDUCTION, medium.time_step))


def _on_nodes(
    medium: Medium, values: np.ndarray, staggering: str, nodes: Mapping[str, np.ndarray]
) -> np.ndarray:
    """Interpolate a staggered field [z, (y), x] as a station would, to [x, (y), depth]."""
    grid = medium.grid
    for axis, first, places in zip(grid.axes, grid.origin, [*nodes.values()][::-1], strict=True):
        index = np.round((places - first) / grid.spacing).astype(int)
        if axis == "z" and grid.floor:  # Each column has depths of its own, which are found last.
            values = np.moveaxis(values, 0, -1)
        elif axis in staggering:
            neighbours, weights, _ = segment_weights(index - 0.5)
            values = np.einsum("pn...,pn->...p", values[neighbours], weights)
        else:
            values = np.moveaxis(values[index], 0, -1)
    if not grid.floor:
        return values.T
    points = np.stack(np.meshgrid(*nodes.values(), indexing="ij"), -1).reshape(-1, len(nodes))
    index = grid.index("z", grid.floor.to_grid(points))
    neighbours, weights, _ = grid.floor.weights(index, np.full(len(index), "z" in staggering))
    columns = values.T.reshape(-1, grid.shape[0])
    nearby = columns[np.arange(len(index))[:, None] // len(nodes["depth"]), neighbours]
    return (nearby * weights).sum(axis=1).reshape([*map(len, nodes.values())])


def _on_nodes_of_sphere(
    medium: Medium, values: np.ndarray, staggering: str, nodes: Mapping[str, np.ndarray]
) -> np.ndarray:
    """Interpolate a chunk's field [z, y, x] to [x, y, depth], and scale it to a displacement."""
    grid, chunk = medium.grid, medium.grid.chunk
    assert chunk
    points = to_chunk(np.stack(np.meshgrid(*nodes.values(), indexing="ij"), -1)).T[::-1]
    indices = [
        grid.index(axis, each.T) - (axis in staggering) / 2
        for axis, each in zip(grid.axes, points, strict=True)
    ]
    a, c = chunk.scales(points[1].T, points[0].T)
    scale = {"x": a * c, "y": a}.get(staggering, 1.0)
    # The vertical field has no sample above the surface, so a cubic is continued there.
    above = np.tensordot([[10, -20, 15, -4], [4, -6, 4, -1]], values[:4], 1)
    indices[0] += len(above)
    return scale * ndimage.map_coordinates(np.r_[above, values], indices, mode="nearest")


def _to_true_north(
    medium: Medium, fields: dict[str, np.ndarray], nodes: Mapping[str, np.ndarray]
) -> dict[str, np.ndarray]:
    """Rotate the horizontal components from a chunk's axes to the true east and north."""
    if not (medium.grid.chunk and "E" in fields):
        return fields
    points = np.stack(np.meshgrid(nodes["x"], nodes["y"], [0.0], indexing="ij"), -1)
    turned = (fields["E"] + 1j * fields["N"]) * np.exp(1j * medium.grid.chunk.north(points))
    return fields | {"E": turned.real, "N": turned.imag}
