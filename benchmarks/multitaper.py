"""Compare the multitaper measurement with Pyadjoint's, on its example pair of traces.

Usage: python benchmarks/multitaper.py [SHORTEST_PERIOD LONGEST_PERIOD]

It needs the peers that benchmarks/speed.py says how to install.
"""

import logging
import sys
from unittest import mock

import numpy as np
import obspy
import pyadjoint
from common import SHARED
from pyadjoint.adjoint_source_types.multitaper_misfit import MultitaperMisfit

from seistomo._base.autodiff import Variable, vector_jacobian_product
from seistomo.misfit import multitaper_delays
from seistomo.misfit.multitaper import Windows, multitaper

DATA = SHARED / "data/pyadjoint_example"
PERIODS = [float(each) for each in sys.argv[1:]] or [20.0, 100.0]
BAND = 1 / PERIODS[1], 1 / PERIODS[0]
WINDOWS = (750, 950), (1450, 1600), (1500, 1800), (2076, 2418), (3000, 3500)
CONFIG = pyadjoint.get_config("multitaper", *PERIODS, use_cc_error=False)
"""Without the error estimate, the misfit is the plain one of which their source is a derivative."""

STRIDE = 6
"""The derivative is smooth, so it is found only at samples that are this far apart."""


def theirs(synthetic: obspy.Trace, observed: obspy.Trace, window: tuple) -> tuple | None:
    """Return Pyadjoint's frequencies, delays, misfit and adjoint source, if it uses multitapers."""
    kept, calculate = {}, MultitaperMisfit.calculate_multitaper

    def keeping(self: MultitaperMisfit, **arguments: np.ndarray) -> tuple:
        result = calculate(self, **arguments)
        used = slice(arguments["nfreq_min"], arguments["nfreq_max"])
        kept.update(frequencies=arguments["wvec"][used] / (2 * np.pi), delays=result[2][used])
        return result

    with mock.patch.object(MultitaperMisfit, "calculate_multitaper", keeping):
        found = pyadjoint.calculate_adjoint_source(observed, synthetic, CONFIG, [window])
    if found.window_stats[0]["type"] != "multitaper":
        return None
    return kept["frequencies"], kept["delays"], found.misfit, found.adjoint_source[::-1]


def our_adjoint_source(synthetic: np.ndarray, observed: np.ndarray, window: tuple) -> np.ndarray:
    """Return the derivative of our misfit with respect to the synthetic."""
    variable, windows = Variable(synthetic[None]), Windows(np.array([window]), np.array([BAND]))
    misfit = multitaper(variable, observed[None], 1.0, windows).abs_squared().sum()
    return vector_jacobian_product([(misfit, 1.0)], [variable])[0][0]


def their_derivative(synthetic: obspy.Trace, observed: obspy.Trace, window: tuple) -> np.ndarray:
    """Return the derivative of Pyadjoint's own misfit, by central differences."""
    derivative, size = np.zeros(len(synthetic)), 1e-6 * abs(synthetic.data[slice(*window)]).max()
    for sample in range(*window, STRIDE):
        for sign in 1, -1:
            changed = synthetic.copy()
            changed.data[sample] += sign * size
            derivative[sample] += sign * theirs(changed, observed, window)[2] / (2 * size)
    return derivative


def compare(synthetic: obspy.Trace, observed: obspy.Trace, window: tuple) -> str:
    """Return a row of the table."""
    if not (reference := theirs(synthetic, observed, window)):
        return "Pyadjoint falls back on a cross-correlation"
    frequencies, delays = multitaper_delays(synthetic.data, observed.data, 1.0, BAND, window)
    common = (reference[0][0] <= frequencies) & (frequencies <= reference[0][-1])
    differences = (delays - np.interp(frequencies, *reference[:2]))[common]
    ours = our_adjoint_source(synthetic.data, observed.data, window)
    sources = np.array([their_derivative(synthetic, observed, window), ours, reference[3]])
    exact = np.corrcoef(sources[:, slice(*window, STRIDE)])[0]
    return (
        f"delay {delays[common].mean():5.2f} s, off by {abs(differences.mean()):.3f} in the mean "
        f"and {abs(differences).max():.3f} at most; the sources correlate at "
        f"{np.corrcoef(sources[1:])[0, 1]:.3f}; with their misfit's derivative, ours does at "
        f"{exact[1]:.3f} and theirs at {exact[2]:.3f}"
    )


if __name__ == "__main__":
    pyadjoint.logger.setLevel(logging.ERROR)
    streams = [obspy.read(DATA / f"{each}_processed.mseed") for each in ("synthetic", "observed")]
    for trace in streams[0] + streams[1]:
        trace.data = trace.data.astype(float)
    for component in "ZRT":
        pair = [each.select(component=component)[0] for each in streams]
        for each in WINDOWS:
            print(component, each, compare(*pair, each), flush=True)
