"""Sources and receivers on a sphere: from true directions to the fields of the chunk."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np

from _seistomo_kernels.sphere import CURVED_STRAINS
from seistomo.model.sphere import EARTH_RADIUS
from seistomo.solver.chunk import Chunk, to_chunk
from seistomo.solver.terms import Term
from seistomo.survey.source import Position


def in_chunk(chunk: Chunk, terms: Sequence[Term]) -> list[Term]:
    """Rewrite terms in the true east, north and down as terms in the contravariant displacement.

    A derivative stands for its part of the strain, as it does in the work of a moment tensor.
    """
    by_point: dict[tuple[int, Position], dict[tuple[str, str], float]] = defaultdict(dict)
    for term in terms:
        weights = by_point[term.channel, term.position]
        key = term.field, term.derivative
        weights[key] = weights.get(key, 0.0) + term.weight
    return [
        Term(channel, position, *key, weight)
        for (channel, position), weights in by_point.items()
        for key, weight in _at_point(chunk, np.array(position), weights).items()
        if weight
    ]


def _at_point(
    chunk: Chunk, position: np.ndarray, weights: dict[tuple[str, str], float]
) -> dict[tuple[str, str], float]:
    """Return the weight of each of the chunk's fields and derivatives at one point."""
    _, y, depth = to_chunk(position)
    (a, c), north = chunk.scales(y, depth), float(chunk.north(position))
    scales = {"x": float(a * c), "y": float(a)}
    curvatures = {"y": -np.tan(y / EARTH_RADIUS) / EARTH_RADIUS, "z": -1 / (EARTH_RADIUS - depth)}
    found: dict[tuple[str, str], float] = defaultdict(float)
    for (field, axis), weight in weights.items():
        for (i, along_i), (j, along_j) in product(_rotated(field, north), _rotated(axis, north)):
            rotated = weight * along_i * along_j
            found[i, j] += rotated * scales.get(i, 1.0) / scales.get(j, 1.0)
            for curved in (each for each in CURVED_STRAINS if i + j in CURVED_STRAINS[each]):
                found[curved, ""] += rotated * float(curvatures[curved])
    return found


def _rotated(direction: str, north: float) -> Iterator[tuple[str, float]]:
    """Yield the components along the chunk's axes of true east, "x", or of true north, "y"."""
    if direction in ("x", "y"):
        azimuth = north + np.pi / 2 * (direction == "x")
        yield from {"x": float(np.sin(azimuth)), "y": float(np.cos(azimuth))}.items()
    else:
        yield direction, 1.0
