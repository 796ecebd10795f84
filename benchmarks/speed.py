"""Measure speed and memory, and compare them with Devito, Deepwave and the machine's limits.

Usage: python benchmarks/speed.py [PART ...]

The parts are forward, long, gradient, marmousi, migration, anisotropy, gpu, ground, workers, crowd,
scaling, start, memory and large. All but the last, which needs 20 GB, run by default. The first six
need the other solvers:

    pip install --upgrade pip && pip install --group benchmarks/pyproject.toml:peers
"""

import sys
from importlib import import_module

PARTS = {
    "forward": "races",
    "long": "races",
    "gradient": "races",
    "marmousi": "surveys",
    "migration": "migration",
    "anisotropy": "anisotropy",
    "gpu": "races",
    "ground": "ground",
    "workers": "surveys",
    "crowd": "crowd",
    "scaling": "commands",
    "start": "commands",
    "memory": "commands",
    "large": "commands",
}
"""The module of racing/ that holds each part, as a function of the same name."""

if __name__ == "__main__":
    if set(sys.argv[1:]) - set(PARTS):
        sys.exit(__doc__)
    for part in sys.argv[1:] or list(PARTS)[:-1]:
        print(f"\n== {part}", flush=True)
        getattr(import_module(f"racing.{PARTS[part]}"), part)()
