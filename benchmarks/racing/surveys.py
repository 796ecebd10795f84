"""The Marmousi case: an inversion against Deepwave's gradients, and two workers against one."""

import multiprocessing
import tempfile
import tomllib
from concurrent.futures import ProcessPoolExecutor, wait
from functools import cache, partial
from pathlib import Path
from time import time

import numpy as np
from common import timed_inversion
from marmousi import CASE, error
from racing.timing import in_turns, spread

import seistomo


def marmousi() -> None:
    """Compare the time to reach an error of 8.5% with that of 90 of Deepwave's gradients."""
    from racing.with_deepwave import survey_gradient

    problem = seistomo.load(CASE / "case.toml")
    gathers, spacing = problem.data().gathers, np.ptp(problem.model.coordinates["x"][:2])
    sources, stations = (
        np.round(np.divide(places, spacing)).astype(int)
        for places in (
            [each.source.position for each in gathers],
            [each.station.position for each in gathers[0].channels],
        )
    )
    run = partial(
        survey_gradient,
        np.load(CASE / "true_vp.npy"),
        spacing,
        sources,
        stations,
        gathers[0].times.end,
        threads=2,
    )
    theirs = in_turns({"Deepwave": run}, rounds=2)[0]["Deepwave"].min()
    with tempfile.TemporaryDirectory() as out:
        started, whole = time(), timed_inversion(CASE / "case.toml", Path(out))
        files = sorted(Path(out, "iterations").iterdir())
        errors = [error(seistomo.Model.read(file)["vp"]) for file in files]
        ours = files[np.flatnonzero(np.less(errors, 0.085))[0]].stat().st_mtime - started
    print(
        f"8.5% after {ours:.0f} s, and {errors[-1]:.2%} after {whole:.0f} s; Deepwave's gradient "
        f"takes {theirs:.1f} s, and 90 of them {90 * theirs / ours:.1f} times as long"
    )


def workers() -> None:
    """Time a gradient of the last stage on one worker, on two, and in two unrelated processes."""
    for spacing in 20, 12:
        context = multiprocessing.get_context("spawn")
        with ProcessPoolExecutor(1, context) as first, ProcessPoolExecutor(1, context) as second:

            def in_both(spacing: float = spacing) -> None:
                wait([each.submit(_gradient, spacing, 1) for each in (first, second)])

            runs = {"one": partial(_gradient, spacing, 1), "two": partial(_gradient, spacing, 2)}
            in_turns(runs | {"unrelated": in_both}, rounds=2)
            seconds, _ = in_turns(runs | {"unrelated": in_both}, rounds=3)
        gain, possible = seconds["one"] / seconds["two"], 2 * seconds["one"] / seconds["unrelated"]
        sources = len(_last_stage(spacing, 1).observed)
        _last_stage(spacing, 2).solver.close()
        print(
            f"at {np.median(seconds['one']) / sources:.2f} s a source, two workers are "
            f"{spread(gain)} times as fast as one, and two unrelated processes {spread(possible)}: "
            f"{np.median(gain / possible):.0%}"
        )


@cache
def _last_stage(spacing: float, workers: int) -> seistomo.Objective:
    config = CASE / "case.toml"
    stage = len(tomllib.loads(config.read_text())["inversion"]["stages"])
    settings = {"model.spacing": spacing, "run.workers": workers, "run.threads": 1}
    return seistomo.load(config, settings).objective(stage)


def _gradient(spacing: float, workers: int) -> None:
    _last_stage(spacing, workers).model_gradient(parameters=["vp"])
