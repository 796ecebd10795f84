"""Follow the first arrival from trace to trace of one gather, by dynamic programming.

Each station is linked to the nearest one that is closer to the source, its parent. On a line that
gives one chain on each side of the shot, and on a 3-D layout a tree. The Viterbi algorithm finds
the times that maximise the sum of the traces' scores, less a penalty for the moveout of each link.

Where velocity increases with depth, the traveltime curve rises and is concave. From a parent at
distance x and time t, the moveout to a station at x + dx then lies between 0 and t dx / x. The
penalty is slight within those bounds and quadratic outside them, which leaves room for statics
and for lateral changes, but not for a jump to a later phase.
"""

import numpy as np

from _seistomo_kernels.compiling import compiled
from seistomo.traveltime.picking_onsets import RISE, Onsets, Section

_DISCOUNT = 0.85
"""The weight of a station's descendants against itself. Below 1, it stops many distant traces that
show only ground roll from pulling the path off a first arrival that is clear near the shot."""


def track(section: Section, polarity: int = 0, prior: np.ndarray | float = 0.0) -> Onsets:
    """Follow the first arrival through one gather, and return its onset on each trace.

    `polarity` is the usual first motion (+1, -1, or 0 if unknown). `prior` is added to the scores.
    """
    return section.onsets(_best_path(section, section.scores(polarity) + prior), polarity)


def _best_path(section: Section, scores: np.ndarray) -> np.ndarray:
    """Return each trace's sample on the best path through `scores`, which is [trace, sample]."""
    gather = section.gather
    positions = np.array([channel.station.position for channel in gather.channels])
    distances = gather.distances
    outward = np.argsort(distances, kind="stable")
    parents = _parents(positions, distances, outward)

    totals = [
        row[: last + 1].copy() for row, last in zip(scores, section.last_samples, strict=True)
    ]
    best_given_parent = {}
    for child in outward[::-1]:
        if (parent := parents[child]) < 0:
            continue
        parent_times = np.maximum(section.times[: len(totals[parent])], 0) / section.interval
        slowness = parent_times / distances[parent]
        gap = np.linalg.norm(positions[child] - positions[parent])
        gains, best_given_parent[child] = _best_moveouts(
            totals[child],
            slowness * (distances[child] - distances[parent]),
            0.25 * RISE + 0.2 * slowness * gap,
        )
        totals[parent] += _DISCOUNT * gains

    samples = np.zeros(len(scores), int)
    for child in outward:
        if (parent := parents[child]) < 0:
            samples[child] = totals[child].argmax()
        else:
            samples[child] = best_given_parent[child][samples[parent]]
    return samples


def _parents(positions: np.ndarray, distances: np.ndarray, outward: np.ndarray) -> np.ndarray:
    """Return each station's parent, or -1 if the source is about as near to it as any."""
    parents = np.full(len(outward), -1)
    for rank, child in enumerate(outward[1:], start=1):
        gaps = np.linalg.norm(positions[outward[:rank]] - positions[child], axis=1)
        if gaps.min() < 0.9 * distances[child]:
            parents[child] = outward[gaps.argmin()]
    return parents


@compiled(nogil=True)
def _best_moveouts(
    totals: np.ndarray, bounds: np.ndarray, tolerances: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return, for each sample of a parent, its child's best penalised total and that one's sample.

    `bounds` holds the largest concave moveout from each of the parent's samples, and `tolerances`
    the standard deviation of any excess, both in samples.
    """
    gains, best = np.full(len(bounds), -np.inf), np.zeros(len(bounds), np.int64)
    for parent in range(len(bounds)):
        bound, tolerance = bounds[parent], tolerances[parent]
        first, last = int(parent - 5 * tolerance), int(parent + bound + 5 * tolerance)
        for child in range(max(first, 0), min(last + 1, len(totals))):
            moveout = child - parent
            excess = max(-moveout, moveout - bound, 0.0) / tolerance
            # Being convex, this term prefers even moveouts to a step, also within the bounds.
            unevenness = (moveout - 0.2 * bound) / (bound + RISE / 2)
            gain = totals[child] - excess**2 / 2 - (np.sqrt(1 + unevenness**2) - 1)
            if gain > gains[parent]:
                gains[parent], best[parent] = gain, child
    return gains, best
