"""Find the mechanism of the 2009 Anchorage earthquake from a wrong one, and compare with CAP's.

Usage: python benchmarks/alaska_source.py NEW_FOLDER [--set ...]

The layered model and the published solution are those of Silwal and Tape (2016). The start is a
strike-slip fault that is 0.6 too large in magnitude, and 14 km too shallow.
"""

import sys
from datetime import datetime
from pathlib import Path

import numpy as np
from common import SHARED, timed_inversion, write_config

from seistomo.io import read_catalogue, write_catalogue
from seistomo.survey import Mechanism, Source, double_couple, kagan_angle

DATA, CENTRE = SHARED / "data/quakes_alaska_2", (61.4542, -149.7428)
PUBLISHED, START = double_couple(206, 52, -90, 4.5), double_couple(70, 85, 10, 5.1)
ORIGIN_TIME = datetime.fromisoformat("2009-04-07T20:12:55.351Z")
CONFIG = f"""
[model]
physics = "elastic"
earth = "sphere"
centre = {list(CENTRE)}
x = [-420e3, 520e3]
y = [-540e3, 540e3]
depth = [0, 160e3]
file = "scak.csv"
accuracy = 0.25
[survey]
sources = "start.xml"
components = ["Z", "R", "T"]
quantity = "velocity"
duration = 240
[data]
files = "{DATA}/20090407201255351/*.[zrt]"
scale = 0.01  # They are in cm/s.
[misfit]
kind = "multitaper"
windows = {{ phases = ["P", "S", "Rayleigh", "Love"], balance = true, robust = true }}
weights = ["noise", "density"]
[inversion]
parameters = []
sources = ["deviatoric", "depth", "time"]
stages = [{{ band = [0.025, 0.05], iterations = 0 }}]
"""


def layers() -> str:
    """Return the authors' model, without its attenuation, as a depth table."""
    given = 1e3 * np.loadtxt(DATA / "ak_scak")[:, :4]
    depths = np.repeat(np.r_[0, given[:, 0].cumsum()], 2)[1:-2]
    rows = np.c_[depths, np.repeat(given[:, 1:], 2, axis=0)[:-1]]
    return "depth,vs,vp,rho\n" + "".join(",".join(map(str, row)) + "\n" for row in rows)


if __name__ == "__main__":
    out = Path(sys.argv[1])
    out.mkdir(parents=True)
    event = Source("2009", (0, 0, 25e3), moment=START, time=ORIGIN_TIME)
    write_catalogue(out / "start.xml", [event], CENTRE, earth="sphere")
    config = write_config(out, CONFIG, {"scak.csv": layers()})
    seconds = timed_inversion(config, out, *sys.argv[2:])
    [found] = read_catalogue(out / "fitted-sources.xml", CENTRE, earth="sphere")
    for name, moment in ("start", START), ("fitted", found.moment):
        print(f"{name}: {Mechanism.of(moment)}, {kagan_angle(moment, PUBLISHED):.1f} degrees off")
    print(f"{found.position[-1] / 1e3:.1f} km deep against 39 km, in {seconds:.0f} s")
