"""Where a survey's paths run, and how much of a known anomaly an inversion has recovered there."""

from collections.abc import Iterable, Sequence
from math import dist

import numpy as np
import scipy

from seistomo.model.logarithms import is_additive
from seistomo.model.model import Model, reached_samples
from seistomo.model.regridding import interpolated
from seistomo.model.sphere import great_circle
from seistomo.survey.gather import Gather
from seistomo.survey.source import Position

Path = tuple[Position, Position]

_CELLS_ACROSS = 40
"""A path counts for the columns within half of this fraction of the model's width."""


def paths_of(gathers: Iterable[Gather]) -> list[Path]:
    """Return the map positions of each source and station between which something is recorded."""
    pairs = ((g.source.position, c.station.position) for g in gathers for c in g.channels)
    return sorted({(source[:2], station[:2]) for source, station in pairs})


def along_path(model: Model, path: Path, count: int) -> np.ndarray:
    """Return evenly spaced points [count, (x, y)] on a path: on a sphere, a great circle."""
    return great_circle(*path, count) if model.earth == "sphere" else np.linspace(*path, count)


def path_counts(model: Model, paths: Sequence[Path]) -> np.ndarray:
    """Return the number of paths that cross each column of a 3-D model, as [x, y]."""
    x, y, _ = model.coordinates.values()
    radius = max(max(np.ptp(x), np.ptp(y)) / _CELLS_ACROSS, *np.diff(x), *np.diff(y)) / 2
    columns = scipy.spatial.KDTree(np.stack(np.meshgrid(x, y, indexing="ij"), -1).reshape(-1, 2))
    counts = np.zeros(len(x) * len(y), int)
    for path in paths:
        points = along_path(model, path, 2 + int(2 * dist(*path) / radius))
        counts[np.concatenate(columns.query_ball_point(points, radius)).astype(int)] += 1
    return counts.reshape(len(x), len(y))


def anomaly(name: str, model: Model, reference: Model) -> np.ndarray:
    """Return a parameter's relative difference from a reference, on the model's own grid.

    For Thomsen's parameters it is the plain difference. Water has none.
    """
    base = interpolated(reference, model.coordinates)[name]
    return (model[name] - base) / (1 if is_additive(name) else np.where(base > 0, base, np.inf))


def recovery(
    found: np.ndarray, true: np.ndarray, model: Model, paths: Sequence[Path]
) -> dict[str, float]:
    """Compare a recovered anomaly with the true one, in the columns that paths cross.

    The result has their `correlation`, and the `amplitude` of the first as a fraction of the
    second, both above the model's depth of investigation, and their `correlation_at_all_depths`.
    """

    def correlation(where: np.ndarray) -> float:
        a, b = (each[where] - each[where].mean() for each in (found, true))
        return float(a @ b / (np.linalg.norm(a) * np.linalg.norm(b) or np.inf))

    crossed = np.broadcast_to(path_counts(model, paths)[..., None] > 0, model.shape)
    reached = reached_samples(model, crossed)
    return {
        "correlation": correlation(reached),
        "amplitude": float(
            found[reached] @ true[reached] / (true[reached] @ true[reached] or np.inf)
        ),
        "correlation_at_all_depths": correlation(crossed),
    }
