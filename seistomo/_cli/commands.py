"""What each command does, and the files that it leaves."""

import json
import logging
import os
import platform
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path
from time import perf_counter
from typing import Any

from seistomo._base.errors import InputError
from seistomo._base.files import file_stem, replacing
from seistomo._base.gridded import UNITS, write_gridded
from seistomo._cli.console import LOG, console, log_file
from seistomo._config.reading import parse_override, read_config
from seistomo._config.schema import PickingSection
from seistomo._data.formats import mseed
from seistomo._data.windows import Picks, write_windows
from seistomo._problem.problem import Problem
from seistomo._problem.setup import Setup
from seistomo._workflow.folder import Folder

_log = logging.getLogger(__name__)

_LIBRARIES = ("seistomo", "numpy", "scipy", "numba", "obspy", "segyio", "h5py", "distributed")


def run(command: str, config: Path | None, out: Path | None, settings: Sequence[str]) -> None:
    """Without a config, the demonstration's is written and used."""
    started = perf_counter()
    out = out or Path(f"{config.stem}.out" if config else "seistomo-demo")
    _check_writable(out)
    with console():
        config = config or _write_demo(out)
        checked = read_config(config, dict(map(parse_override, settings)))
        setup = Setup(checked, config, out)
        with _unless_refused(out), Folder(out).in_use(), log_file(out):
            _log.debug(f"seistomo {version('seistomo')}: {command} {config} {' '.join(settings)}")
            _carry_out(command, setup, out, started)


def _carry_out(command: str, setup: Setup, out: Path, started: float) -> None:
    problem = Problem(setup)
    action = {"forward": _forward, "adjoint": _adjoint}.get(command, _invert)
    libraries = {name: version(name) for name in _LIBRARIES}
    summary = action(problem, out) | {
        "command": command,
        "seconds": round(perf_counter() - started, 2),
        "solves": problem.solves,
        "versions": {"python": platform.python_version(), **libraries},
        "rejected": list(map(asdict, problem.rejected)),
    }
    if command == "adjoint" and isinstance(setup.config.misfit.windows, PickingSection):
        assert isinstance(setup.measure.windows, Picks)
        write_windows(out / "windows.csv", setup.measure.windows)
    with replacing(out / "summary.json") as draft:
        draft.write_text(json.dumps(summary, indent=2) + "\n")


@contextmanager
def _unless_refused(out: Path) -> Iterator[None]:
    """Bad input leaves no new folder that holds nothing but its log."""
    is_new = not out.exists()
    try:
        yield
    except InputError:
        if is_new and [file.name for file in out.iterdir()] == [LOG]:
            shutil.rmtree(out)
        raise


def _forward(problem: Problem, out: Path) -> dict[str, Any]:
    streams = problem.forward()
    codes = mseed.station_codes(
        trace.stats.station for stream in streams.values() for trace in stream
    )
    for name, stream in streams.items():
        mseed.write(out / "waveforms" / f"{file_stem(name)}.mseed", stream, codes)
    if changed := {name: code for name, code in codes.items() if name != code}:
        _log.warning(
            f"{len(changed)} station names do not fit miniSEED's five characters. summary.json "
            "lists their codes."
        )
    _log.info(f"Wrote {out / 'waveforms'}.")
    return {"station_codes": changed}


def _adjoint(problem: Problem, out: Path) -> dict[str, Any]:
    misfit, gradient = problem.gradient(picture=out / "gradient.png")
    units = {name: f"misfit/({UNITS[name]})" for name in gradient}
    write_gridded(
        out / "gradient.h5",
        problem.model.coordinates,
        gradient,
        units,
        {"content": "gradient", "misfit": misfit},
        problem.model.topography,
    )
    _log.info(f"The misfit is {misfit:.6g}. Wrote {out / 'gradient.h5'}.")
    return {"misfit": misfit}


def _invert(problem: Problem, out: Path) -> dict[str, Any]:
    result = problem.invert(out)
    _log.info(
        f"Wrote {out / 'model.h5'} and its picture, {out / 'model.png'}. Open "
        f"{out / 'report.html'} in a browser."
    )
    return {"misfit": result.misfit, "history": list(map(asdict, result.history))}


def _write_demo(out: Path) -> Path:
    """Files that are there already stay, so the demonstration can be edited and run again."""
    out.mkdir(parents=True, exist_ok=True)
    for original in (Path(__file__).parent / "demo").iterdir():
        if not (out / original.name).exists():
            (out / original.name).write_bytes(original.read_bytes())
    _log.info(f"The demonstration's config is {out / 'demo.toml'}.")
    return out / "demo.toml"


def _check_writable(out: Path) -> None:
    nearest = next(path for path in (out.absolute(), *out.absolute().parents) if path.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise InputError(
            f"{nearest} is not a folder that can be written to. Choose another with --out."
        )


def init(paths: Sequence[Path], sources: Path | None, stations: Path | None, out: Path) -> None:
    from seistomo._draft.drafting import draft

    _check_writable(out)
    with console():
        draft(paths, sources, stations, out)
