"""Distances and directions on a spherical Earth, between points that are given as x and y.

x and y are azimuthal equidistant coordinates about a centre. Each function works with unit vectors
whose components point to that centre, to its east and to its north. So nothing depends on the
longitude, and neither a pole nor the date line is special. Angles are in radians.
"""

import numpy as np
from numpy.typing import ArrayLike

EARTH_RADIUS = 6_371_000.0
"""The Earth's mean radius, in metres."""

FLAT_REACH = 300_000.0
"""The metres from its centre up to which a model may be flat. The Earth curves by 7 km in them."""

WIDEST_ANGLE = np.radians(45.0)
"""How far from its centre a spherical model may reach, at its corners too."""


def unit_vectors(x: ArrayLike, y: ArrayLike) -> np.ndarray:
    """Return the vectors [..., 3] from the Earth's centre toward points."""
    east, north = np.broadcast_arrays(np.divide(x, EARTH_RADIUS), np.divide(y, EARTH_RADIUS))
    angle = np.hypot(east, north)
    shortening = np.sinc(angle / np.pi)
    return np.stack([np.cos(angle), shortening * east, shortening * north], axis=-1)


def map_positions(vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the x and y of unit vectors, which is the inverse of `unit_vectors`."""
    toward, east, north = np.moveaxis(vectors, -1, 0)
    scale = EARTH_RADIUS / np.sinc(np.arctan2(np.hypot(east, north), toward) / np.pi)
    return scale * east, scale * north


def great_circle_distances(first: ArrayLike, second: ArrayLike) -> np.ndarray:
    """Return the metres along the surface between points [..., (x, y, ...)]."""
    a, b = _vectors_of(first), _vectors_of(second)
    return EARTH_RADIUS * np.arctan2(np.linalg.norm(np.cross(a, b), axis=-1), np.vecdot(a, b))


def great_circle(first: ArrayLike, second: ArrayLike, count: int) -> np.ndarray:
    """Return evenly spaced points [count, (x, y)] on the shortest path between two."""
    angle = float(great_circle_distances(first, second)) / EARTH_RADIUS
    fractions = np.linspace(0, 1, count)[:, None]
    weights = fractions * np.sinc(fractions * angle / np.pi) / np.sinc(angle / np.pi)
    path = weights[::-1] * _vectors_of(first) + weights * _vectors_of(second)
    return np.stack(map_positions(path), axis=-1)


def true_azimuths(latitude: float, start: ArrayLike, end: ArrayLike) -> np.ndarray:
    """Return the direction at `start` of the great circle to `end`, clockwise from true north.

    `latitude` is that of the centre, in degrees.
    """
    here, there = _vectors_of(start), _vectors_of(end)
    return chunk_azimuths(here, there) - true_north(latitude, here)


def true_north(latitude: float, vectors: np.ndarray) -> np.ndarray:
    """Return `chunk_azimuths` of true north. On a pole, that is north on the centre's meridian."""
    pole = np.array([np.sin(np.radians(latitude)), 0.0, np.cos(np.radians(latitude))])
    is_on_pole = np.linalg.norm(np.cross(vectors, pole), axis=-1) < 1e-9
    return np.where(is_on_pole, 0.0, chunk_azimuths(vectors, pole))


def chunk_azimuths(start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """Return the azimuth from one unit vector to another, if the centre lay on the equator."""
    east = np.cross([0.0, 0.0, 1.0], start)
    return np.arctan2(np.vecdot(end, east), np.vecdot(end, np.cross(start, east)))


def _vectors_of(points: ArrayLike) -> np.ndarray:
    array = np.asarray(points, float)
    return unit_vectors(array[..., 0], array[..., 1])
