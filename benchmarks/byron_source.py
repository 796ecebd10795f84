"""Invert the 2019 Byron earthquake's raw files for its moment tensor, and compare with MTtime's.

Usage: python benchmarks/byron_source.py

The catalogue gives no mechanism. The model, the band and the eight stations are the authors'.
"""

import logging

import numpy as np
from byron import DATA, MODEL, gil7
from common import problem_from

from seistomo.survey import Mechanism, kagan_angle

PUBLISHED = 1e15 * np.array([-0.1661, -2.931, 3.717, 0.8376, -0.8608, 1.133])
CONFIG = f"""{MODEL}spacing = 3000
[survey]
components = ["Z", "R", "T"]
duration = 130
[data]
exclude = ["*:MCCM", "*:WELL", "*:SCZ", "*:BUCR"]
[inversion]
parameters = []
sources = ["moment", "time"]
stages = [{{ band = [0.02, 0.05] }}]
"""


if __name__ == "__main__":
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    files = {"sources": "quakes.xml", "stations": "stations"}
    settings = {f"survey.{key}": DATA / name for key, name in files.items()}
    with problem_from(
        CONFIG, {"gil7.csv": gil7()}, settings | {"data.files": DATA / "waveforms"}
    ) as problem:
        [source] = problem.invert().sources.values()
    print(f"{source.time}, {np.round(np.divide(source.moment, 1e15), 2)} 1e15 N m")
    print(f"Kagan angle {kagan_angle(source.moment, PUBLISHED):.1f} degrees")
    print(f"{Mechanism.of(source.moment)}, and the published one is {Mechanism.of(PUBLISHED)}")
