"""Invert the Marmousi case, whose data come from Deepwave, and measure the model's error.

Usage: python benchmarks/marmousi.py NEW_FOLDER [given | long | matching-filter | waveform]

"given" runs the case's own config, and "long" takes it on to higher frequencies. The other two
first remove everything below 4 Hz, and begin with that misfit.
"""

import sys
from dataclasses import replace
from pathlib import Path
from time import perf_counter

import numpy as np
from common import SHARED
from scipy import signal

import seistomo
from seistomo import MisfitSettings, Stage
from seistomo.survey import Gather, Times

CASE = SHARED / "cases/marmousi"
BELOW_SEA_FLOOR = np.s_[:, 22:]
LONG = [Stage((0, high), count) for high, count in ((2, 40), (3, 40), (5, 50), (8, 60), (12, 100))]


def error(vp: np.ndarray) -> float:
    """Return the relative L2 error of vp below the sea floor."""
    true = np.load(CASE / "true_vp.npy")[BELOW_SEA_FLOOR]
    return float(np.linalg.norm(vp[BELOW_SEA_FLOOR] - true) / np.linalg.norm(true))


def without_low_frequencies(objective: seistomo.Objective) -> seistomo.Objective:
    """Filter the wavelet and the data alike, with a gain of 0 up to 4 Hz and of 1 from 5.5 Hz."""
    survey, interval = objective.solver.survey, objective.solver.survey.times.interval
    lead, nyquist = round(0.8 / interval), 0.5 / interval
    corners = np.linspace(4, 5.5, 16)
    gains = np.r_[0, np.sin(np.linspace(0, np.pi / 2, 16)) ** 2, 1]
    taps = signal.firwin2(
        2 * lead + 1, [0, *corners, nyquist], gains, window=("tukey", 0.5), fs=2 * nyquist
    )

    def filtered(gather: Gather) -> Gather:
        # The end of the record is cut off, as the filter would need what came after it.
        traces = signal.fftconvolve(gather.traces, taps[None])[
            :, : gather.times.count + lead * 2 // 3
        ]
        times = Times(-lead * interval, interval, traces.shape[1])
        return Gather.from_traces(gather.source, gather.channels, times, traces)

    phase = (np.pi * 5 * np.arange(-0.3, 0.3001, interval)) ** 2
    ricker = (1 - 2 * phase) * np.exp(-phase)
    wavelet = seistomo.Wavelet(np.convolve(ricker, taps), interval, -lead * interval)
    survey = seistomo.Survey(survey.sources, survey.stations, wavelet, survey.times.end, interval)
    observed = replace(objective.observed, gathers=list(map(filtered, objective.observed)))
    return replace(objective, solver=objective.solver.with_survey(survey), observed=observed)


def stages_from(kind: str) -> list[Stage]:
    """Return smooth stages of a misfit, which reach further out in turn, and then waveform ones."""
    first = [
        Stage(
            iterations=10,
            misfit=MisfitSettings(kind, (0, 8), (1000, far)),
            smoothing=(1200, 150),
            max_sources=8,
        )
        for far in (3000, 3500, 4000, 4500, 5000)
    ]
    later = [(5.5, 4000, 25), (5.5, 5000, 25), (5.5, 6500, 40), (7, 1e4, 80), (9, 1e4, 100)]
    return first + [
        Stage(iterations=count, misfit=MisfitSettings(band=(0, high), offsets=(300, far)))
        for high, far, count in [*later, (12, 1e4, 60)]
    ]


def main(out: Path, variant: str = "given") -> None:
    started = perf_counter()
    with seistomo.load(CASE / "case.toml") as problem:
        first = problem.objective(stage=1)
        objective = seistomo.Objective(
            first.solver,
            first.observed,
            first.start,
            parameterisation=first.parameterisation,
            mask=first.mask,
        )
        if variant == "given":
            result = problem.invert(out)
        elif variant == "long":
            result = seistomo.invert(objective, stages=LONG, out=out)
        else:
            objective = without_low_frequencies(objective)
            result = seistomo.invert(objective, stages=stages_from(variant), out=out)
    before, after = error(first.start["vp"]), error(result.model["vp"])
    print(f"{variant}: vp from {before:.2%} to {after:.2%}, in {perf_counter() - started:.0f} s")


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]), *sys.argv[2:])
