"""The weights of picked windows, which balance their categories and restrain outliers.

They are found once, in the model in which the windows are picked. So the misfit stays smooth, and
a table of the windows holds all that decides it.
"""

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from seistomo.survey.windows import MeasurementWindow, MeasurementWindows

_OUTLYING_DEVIATIONS = 3.0
"""The robust standard deviations from its category's median, beyond which a delay is an outlier."""

_FEWEST_FOR_STATISTICS = 8

_MOST_BOOST = 4.0
"""The largest weight of a small category, relative to that of a category of the mean size."""

_MOST_NORM = 3.0
"""The largest ratio of a window's adjoint source to the median one."""


def balanced(windows: MeasurementWindows) -> MeasurementWindows:
    """Give each category the same total weight (Ruan and others, 2019). The mean weight stays 1.

    A category is a phase on one component in one band.
    """
    counts = Counter(map(_category, _all_of(windows)))
    mean = counts.total() / len(counts)
    factors = np.array([min(mean / counts[_category(w)], _MOST_BOOST) for w in _all_of(windows)])
    return _scaled(windows, factors / factors.mean())


def without_outliers(windows: MeasurementWindows) -> MeasurementWindows:
    """Lower the weight of each delay that lies far from those of its category.

    The weight falls as the square of the deviation, so a wilder delay has less effect.
    """
    every = _all_of(windows)
    categories = [_category(each) for each in every]
    delays, factors = np.array([each.quality[1] for each in every]), np.ones(len(every))
    for category, count in Counter(categories).items():
        if count >= _FEWEST_FOR_STATISTICS:
            members = np.array([each == category for each in categories])
            deviations = abs(delays[members] - np.median(delays[members]))
            limit = _OUTLYING_DEVIATIONS * 1.4826 * np.median(deviations) or np.inf
            factors[members] = 1 / np.maximum(deviations / limit, 1) ** 2
    return _scaled(windows, factors)


def with_limited_norms(windows: MeasurementWindows) -> MeasurementWindows:
    """Lower the weight of each window whose adjoint source is far above the median.

    That holds among the windows of each source, and then among all.
    """

    def limiting(some: Sequence[MeasurementWindow]) -> np.ndarray:
        norms = np.array([each.adjoint_norm for each in some])
        return 1 / np.maximum(norms / (_MOST_NORM * np.median(norms) or np.inf), 1)

    within = [limiting(some) for some in windows.by_source.values() if some]
    windows = _scaled(windows, np.concatenate(within))
    return _scaled(windows, limiting(_all_of(windows)))


def shares(windows: MeasurementWindows) -> Mapping[str, dict[str, float]]:
    """Return the part of the adjoint sources' summed norms that each window and station has."""
    total = sum(each.adjoint_norm for each in _all_of(windows)) or 1.0
    found: dict[str, dict[str, float]] = {"window": {}, "station": {}}
    for source, some in windows.by_source.items():
        for each in some:
            band = " at {:g} to {:g} Hz".format(*each.band) if each.band else ""
            times = f"{each.start:.4g} to {each.end:.4g} s"
            name = f"{each.station}.{each.component} of {source}, {times}{band}"
            for kind, key in ("window", name), ("station", each.station):
                found[kind][key] = found[kind].get(key, 0.0) + each.adjoint_norm / total
    return found


def _category(window: MeasurementWindow) -> tuple[object, ...]:
    return window.phase, window.component, window.band


def _all_of(windows: MeasurementWindows) -> list[MeasurementWindow]:
    return [window for some in windows.by_source.values() for window in some]


def _scaled(windows: MeasurementWindows, factors: np.ndarray) -> MeasurementWindows:
    """Multiply each window's weight, and what is proportional to it, by its factor.

    A weight keeps four digits, so that a table is easy to read and still holds it exactly.
    """
    remaining = iter(factors.tolist())

    def scaled(window: MeasurementWindow) -> MeasurementWindow:
        factor = next(remaining)
        return window._replace(
            weight=float(f"{window.weight * factor:.4g}"),
            misfit=window.misfit * factor,
            adjoint_norm=window.adjoint_norm * factor,
        )

    return MeasurementWindows({n: list(map(scaled, w)) for n, w in windows.by_source.items()})
