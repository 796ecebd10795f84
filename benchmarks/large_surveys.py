"""Measure the time and the peak memory of `check` and `adjoint` on large SEG-Y files.

Usage: python benchmarks/large_surveys.py FOLDER SIZE ... [--samples N] [--ibm] [--check-only]

A SIZE is a number of gigabytes, or `wide` for one shot of 20,000 channels. Each survey is a
streamer of 240 channels in uniform water, whose file is written into FOLDER and deleted afterward.
Every size has the same model, so the time for a shot should not depend on it. One worker is used,
with run.memory = "1GB". segyio's scan reads every header of the same file, one after another.
"""

import argparse
import json
import os
import subprocess
import sys
from pathlib import Path
from time import perf_counter

import numpy as np
import segyio

CONFIG = """\
[model]
physics = "acoustic"
x = [0.0, 1000.0]
depth = [0.0, 100.0]
vp = 1500.0
spacing = 10.0

[survey]
wavelet = { kind = "ricker", frequency = 8.0, delay = 0.15 }

[data]
files = "line.sgy"
point_to_line = "none"

[misfit]
kind = "correlation"
band = [0.0, 15.0]

[run]
memory = "1GB"
workers = 1
"""
_DURATION = 1.0
_FIELDS = {"record": 9, "channel": 13, "elevation": 41, "depth": 49, "sx": 73, "gx": 81}
_SHORT_FIELDS = {"code": 29, "elevation_scalar": 69, "scalar": 71, "samples": 115, "interval": 117}


def write_survey(path: Path, shots: int, channels: int, samples: int, is_ibm: bool) -> None:
    """Write shots that step along the line by 0.501 m, and start again at its end.

    Hardly a receiver is ever in the same place twice, which makes the index as large as it can be.
    """
    names, offsets = (
        [*_FIELDS, *_SHORT_FIELDS, "data"],
        [*_FIELDS.values(), *_SHORT_FIELDS.values()],
    )
    formats = [">i4"] * len(_FIELDS) + [">i2"] * len(_SHORT_FIELDS) + [(">u4", samples)]
    kind = np.dtype(
        {"names": names, "formats": formats, "offsets": np.subtract([*offsets, 241], 1)}
    )
    microseconds, distances = round(1e6 * _DURATION / samples), np.linspace(20, 617.5, channels)
    times = 1e-6 * microseconds * np.arange(samples) - 0.15 - distances[:, None] / 1500
    phase = (np.pi * 8 * times) ** 2
    traces = (1 - 2 * phase) * np.exp(-phase) / np.sqrt(distances[:, None])
    traces += 1e-4 * np.random.default_rng(0).standard_normal(traces.shape)
    shot = np.zeros(channels, kind)
    shot["data"] = _to_ibm(traces) if is_ibm else traces.astype("f4").view("u4")
    constants = {"code": 11, "elevation": -20_000, "depth": 15_000, "elevation_scalar": -1000}
    constants |= {"scalar": -1000, "samples": samples, "interval": microseconds}
    for name, value in (constants | {"channel": np.arange(channels) + 1}).items():
        shot[name] = value
    binary = np.zeros(1800, ">i2")
    binary[[1608, 1610, 1612]] = microseconds, samples, 1 if is_ibm else 5
    with path.open("wb") as file:
        file.write(binary.tobytes())
        for number in range(shots):
            x = 10 + (0.501 * number) % 350
            shot["record"], shot["sx"], shot["gx"] = number + 1, 1000 * x, 1000 * (x + distances)
            file.write(shot.tobytes())


def _to_ibm(values: np.ndarray) -> np.ndarray:
    exponents = np.floor(np.log2(abs(values)) / 4).astype(int) + 1
    fractions = (abs(values) / 16.0**exponents * 2**24).astype(int)
    return (values < 0) * 2**31 + (exponents + 64) * 2**24 + fractions


def measured(command: str, folder: Path) -> tuple[float, float, dict]:
    """Run a command, and return its seconds, its peak memory in MB and its summary."""
    started, out = perf_counter(), folder / command
    line = [sys.executable, "-m", "seistomo", command, folder / "line.toml", "--out", out]
    process = subprocess.Popen(line)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"`seistomo {command}` failed.")
    summary = json.loads((out / "summary.json").read_text())
    return perf_counter() - started, usage.ru_maxrss * 1024 / 1e6, summary


def segyio_scan(path: Path) -> float:
    """Return the seconds that segyio takes to read each trace's header, and one field of it."""
    started = perf_counter()
    with segyio.open(path, ignore_geometry=True) as file:
        for header in file.header:
            header[segyio.TraceField.FieldRecord]
    return perf_counter() - started


def main() -> None:
    """Measure each size that the command line names, and print a row for it."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path, help="where the files are written")
    parser.add_argument("sizes", nargs="+", help="gigabytes, or `wide`")
    parser.add_argument("--samples", type=int, default=4000, help="in each trace of the streamer")
    parser.add_argument("--ibm", action="store_true", help="write IBM floats")
    parser.add_argument("--check-only", action="store_true", help="do not run adjoint")
    parser.add_argument("--keep", action="store_true", help="keep the last file")
    arguments = parser.parse_args()
    folder, file = arguments.folder, arguments.folder / "line.sgy"
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "line.toml").write_text(CONFIG)
    for size in arguments.sizes:
        shots, channels, samples = 1, 20_000, 250
        if size != "wide":
            channels, samples = 240, arguments.samples
            shots = round(1e9 * float(size) / (channels * (240 + 4 * samples)))
        write_survey(file, shots, channels, samples, arguments.ibm)
        scan, (seconds, peak, summary) = segyio_scan(file), measured("check", folder)
        forecast = max(each["memory"] for each in summary["forecast"]) / 1e6
        row = f"{size}: {shots * channels:,} traces; segyio {scan:.1f} s; check {seconds:.1f} s, "
        row += f"{peak:.0f} MB; forecast {forecast:.0f} MB"
        if not arguments.check_only:
            seconds, peak, _ = measured("adjoint", folder)
            row += f"; adjoint {seconds:.1f} s, {peak:.0f} MB"
        print(row, flush=True)
        if not arguments.keep:
            file.unlink()


if __name__ == "__main__":
    main()
