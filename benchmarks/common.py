"""The folders and the helper functions that several benchmarks use."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from time import perf_counter

import seistomo

ROOT = Path(__file__).parents[1]
SHARED = Path(os.environ.get("SEISTOMO_SHARED", ROOT.parent / "shared")).absolute()
"""The folder of outside data and reference solutions."""


def run_seistomo(*arguments: str | Path) -> float:
    """Run a command of seistomo in a new process, and return its wall time in seconds."""
    started = perf_counter()
    subprocess.run([sys.executable, "-m", "seistomo", *arguments], check=True)
    return perf_counter() - started


def timed_inversion(config: Path, out: Path, *options: str) -> float:
    """Run `seistomo invert`, and return its wall time in seconds, imports included."""
    return run_seistomo("invert", config, "--out", out, *options)


def init_and_invert(out: Path, *arguments: str | Path) -> float:
    """Run `seistomo init` with some arguments and then `invert`, and return their wall time."""
    if out.exists():  # `invert` would resume it, and an earlier run would be scored.
        sys.exit(f"{out} exists. Remove it, or name another folder.")
    seconds = run_seistomo("init", *arguments, "--out", out)
    return seconds + timed_inversion(out / "seistomo.toml", out)


def write_config(folder: Path, config: str, files: dict[str, str]) -> Path:
    """Write a config's text, and the texts of the files that it names, and return its path."""
    for name, text in (files | {"config.toml": config}).items():
        (folder / name).write_text(text)
    return folder / "config.toml"


@contextmanager
def problem_from(
    config: str, files: dict[str, str], settings: dict, truth: seistomo.Model | None = None
) -> Iterator[seistomo.Problem]:
    """Yield the problem of a config's text, in a temporary folder that also holds `files`."""
    with tempfile.TemporaryDirectory() as folder:
        if truth:
            truth.save(file := Path(folder, "truth.h5"))
            settings = settings | {"truth.file": file}
        with seistomo.load(write_config(Path(folder), config, files), settings) as problem:
            yield problem
