"""What the benchmarks share."""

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


def timed_inversion(config: Path, out: Path, *options: str) -> float:
    """The seconds that the whole command takes, from the interpreter's start."""
    started = perf_counter()
    subprocess.run(
        [sys.executable, "-m", "seistomo", "invert", config, "--out", out, *options], check=True
    )
    return perf_counter() - started


@contextmanager
def problem_from(config: str, files: dict[str, str], settings: dict) -> Iterator[seistomo.Problem]:
    """From the texts of a config and its tables."""
    with tempfile.TemporaryDirectory() as folder:
        for name, text in (files | {"config.toml": config}).items():
            Path(folder, name).write_text(text)
        yield seistomo.load(Path(folder, "config.toml"), settings)
