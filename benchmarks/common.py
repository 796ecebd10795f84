"""What the benchmarks share."""

import os
import subprocess
import sys
from pathlib import Path
from time import perf_counter

ROOT = Path(__file__).parents[1]
SHARED = Path(os.environ.get("SEISTOMO_SHARED", ROOT.parent / "shared")).absolute()


def timed_inversion(config: Path, out: Path, *options: str) -> float:
    """The seconds that the whole command takes, from the interpreter's start."""
    started = perf_counter()
    subprocess.run(
        [sys.executable, "-m", "seistomo", "invert", config, "--out", out, *options], check=True
    )
    return perf_counter() - started
