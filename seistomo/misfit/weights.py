"""Weights of traces and sources in the misfit, by their noise level or their spatial density."""

from collections.abc import Sequence

import numpy as np
import scipy

from seistomo._base.signals import Band
from seistomo.survey.gather import Gather
from seistomo.survey.source import Position

_MOST_POSITIONS = 2000
"""The most positions between all of which the distances are taken."""


def noise_weights(filtered: Gather, band: Band | None, modelling_error: float) -> np.ndarray:
    """Return inverse-variance weights, e^2 / (e^2 + n^2), which are 1 for traces without noise.

    n is a trace's RMS noise in the band, and e is `modelling_error` times its station's RMS.
    """
    error_variance = (modelling_error * station_rms(filtered)) ** 2 + np.finfo(float).tiny
    return error_variance / (error_variance + filtered.noise_level(band) ** 2)


def station_rms(gather: Gather) -> np.ndarray:
    """Return for each trace the RMS amplitude of its station, with pressure and motion apart."""
    keys = [f"{each.is_pressure} {each.station.name}" for each in gather.channels]
    station = np.unique(keys, return_inverse=True)[1]
    squares = np.bincount(station, (gather.traces**2).mean(axis=1)) / np.bincount(station)
    return np.sqrt(squares)[station]


def density_weights(positions: Sequence[Position]) -> np.ndarray:
    """Return geographical weights, which are lower in clusters (Ruan and others, 2019).

    The weight of position i is 1 / sum_j exp(-(distance_ij / L)^2), scaled to a mean of 1. The
    reference distance L is the shortest at which the spread of the weights, max / min - 1, reaches
    a third of the largest that any L gives.
    """
    distinct, index = np.unique(positions, axis=0, return_inverse=True)
    if len(distinct) > _MOST_POSITIONS:  # Each takes the weight of its neighbour in a sample.
        sample = distinct[np.random.default_rng(0).permutation(len(distinct))[:_MOST_POSITIONS]]
        weights = density_weights(sample.tolist())[scipy.spatial.KDTree(sample).query(positions)[1]]
        return weights / weights.mean()
    distance = scipy.spatial.distance
    separations = distance.pdist(distinct)
    if len(distinct) < 3:
        return np.ones(len(positions))
    trials = [
        1 / (1 + distance.squareform(np.exp(-((separations / length) ** 2))).sum(axis=1))
        for length in np.geomspace(separations.min() / 2, separations.max(), 32)
    ]
    spread = np.array([each.max() / each.min() - 1 for each in trials])
    weights = trials[np.argmax(spread >= spread.max() / 3)][index.ravel()]
    return weights / weights.mean()
