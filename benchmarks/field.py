"""Invert a real survey, and score its held-out shots by the outside yardstick, on the raw files.

Usage: python benchmarks/field.py SURVEY NEW_FOLDER [--init] [--set ...]

SURVEY names a config in configs/. With --init, `seistomo init` writes one in its place, and only
the held-out shots are changed.
"""

import csv
import json
import runpy
import subprocess
import sys
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import obspy
from common import ROOT, SHARED, timed_inversion

import seistomo


@dataclass(frozen=True)
class Case:
    files: str
    band: tuple[float, float]
    offsets: tuple[float, float]
    duration: float
    held_out: dict[str, range | list]
    """Each source, with the files of its blows."""


CASES = {
    "refrapy_line2": Case("*.dat", (6, 20), (10, 80), 0.8, {"3": [3], "7": [7]}),
    "wghs": Case("*.dat", (12, 50), (7, 70), 0.5, {"11": range(11, 16), "31": range(31, 36)}),
    "fontaines_salees": Case(
        "*.seg2", (15, 40), (7, 40), 0.4, {f"Rec_{n:05}": [] for n in (4, 13, 20, 30)}
    ),
    "soda_lakes_3d": Case(
        "*.sgy", (13, 24), (8, 45), 0.42, {str(n): [] for n in (1017, 1057, 1088, 1104)}
    ),
}


def recorded(survey: str, source: str) -> tuple[np.ndarray, np.ndarray, float]:
    """The traces from the shot's time on, their offsets and their interval, by ObsPy alone."""
    data = SHARED / "data" / survey
    if survey == "soda_lakes_3d":
        every = obspy.read(data / "soda_lakes_2ms.sgy", format="SEGY")
        headers = [trace.stats.segy.trace_header for trace in every]
        rows = [n for n, h in enumerate(headers) if h.original_field_record_number == int(source)]
        offsets = [
            np.hypot(*(h[f"group_coordinate_{a}"] - h[f"source_coordinate_{a}"] for a in "xy"))
            for h in (headers[n] for n in rows)
        ]
        return np.array([every[n].data[5:] for n in rows], float), np.divide(offsets, 100), 0.002
    names = [f"{n}.dat" for n in CASES[survey].held_out[source]] or [f"{source}.seg2"]
    with warnings.catch_warnings(action="ignore"):
        blows = [obspy.read(data / name, format="SEG2") for name in names]
    headers, interval = [trace.stats.seg2 for trace in blows[0]], blows[0][0].stats.delta
    offsets = np.array([float(h.RECEIVER_LOCATION) - float(h.SOURCE_LOCATION) for h in headers])
    if survey == "fontaines_salees":
        with (data / "shot_table.csv").open() as file:
            [x] = [float(row["x_m"]) for row in csv.DictReader(file) if row["file"] == names[0]]
        offsets = np.loadtxt(data / "receivers.geo")[:, 1] - x
    before = round(abs(float(headers[0].get("DELAY", 0))) / interval)
    traces = np.mean([[trace.data[before:] for trace in blow] for blow in blows], axis=0)
    return traces.astype(float), abs(offsets), interval


def scores(survey: str, config: Path, settings: dict, model: Path) -> dict[str, float]:
    case, found = CASES[survey], {}
    fit_score = runpy.run_path(str(SHARED / "tools/fit_score.py"))["fit_score"]
    peak = 0.55 * sum(case.band)
    wavelet = {"kind": "ricker", "frequency": peak, "delay": 1.26 / peak}
    settings = settings | {"survey.wavelet": wavelet, "survey.duration": case.duration}
    problem, model = seistomo.load(config, settings), seistomo.Model.read(model)
    runner = problem._setup.runner  # only these shots, and only as finely as the band needs
    shots = [each for each in problem._setup.survey.shots() if each.source.name in case.held_out]
    runner.tolerance = 0.03
    for shot, traces in zip(shots, runner.seismograms(model, shots, case.band), strict=True):
        observed, offsets, interval = recorded(survey, shot.source.name)
        used = (offsets >= case.offsets[0]) & (offsets <= case.offsets[1]) & observed.any(axis=1)
        times = interval * np.arange(round(case.duration / interval))
        synthetic = np.array([np.interp(times, shot.times.values, each) for each in traces[used]])
        found[shot.source.name] = fit_score(
            observed[used, : len(times)], synthetic, interval, case.band
        )
    return found


if __name__ == "__main__":
    name, out, options = sys.argv[1], Path(sys.argv[2]), sys.argv[3:]
    survey, config, settings = name.removesuffix("_ground"), ROOT / f"configs/{name}.toml", {}
    case, data = CASES[survey], SHARED / "data" / survey
    if "--init" in options:
        options.remove("--init")
        tables = ["--sources", data / "shot_table.csv", "--stations", data / "receivers.geo"]
        given = tables if survey == "fontaines_salees" else []
        files = sorted(data.glob(case.files))
        command = [sys.executable, "-m", "seistomo", "init", *files, *given, "--out", out]
        subprocess.run(command, check=True)
        config, settings = out / "seistomo.toml", {"inversion.holdout": list(case.held_out)}
    overrides = [f"--set={key}={json.dumps(value)}" for key, value in settings.items()]
    print(f"inversion: {timed_inversion(config, out, *overrides, *options):.0f} s")
    for label, model in ("start", "iterations/01-000.h5"), ("final", "model.h5"):
        found = scores(survey, config, settings, out / model)
        each = ", ".join(f"{name}: {score:.3f}" for name, score in found.items())
        print(f"{label}: held out {np.mean(list(found.values())):.3f} ({each})")
