"""Small problems for the tests: as files for the command line, and as objects for the solver."""

import json
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import obspy
import pytest

import seistomo
from _seistomo_kernels.levels import Grading
from seistomo._app.cli.main import main
from seistomo._base.signals import Times
from seistomo.model.model import attenuates
from seistomo.physics import get_physics
from seistomo.solver.backend import Backend
from seistomo.solver.grid import Grid, Spacing
from seistomo.solver.medium import Discretisation
from seistomo.solver.numerics import fit_relaxation
from seistomo.solver.simulation import simulate
from seistomo.solver.spacing import Spectrum
from seistomo.survey.geometry import Channel, Station
from seistomo.survey.shot import Shot
from seistomo.survey.source import Source
from seistomo.survey.wavelet import Wavelet

CONFIG = """\
[model]
physics = "sh"
x = [0.0, 60.0]
depth = [0.0, 20.0]
vs = 200.0
rho = 1800.0
spacing = 1.25

[survey]
sources = "sources.csv"
stations = "stations.csv"
wavelet = { kind = "ricker", frequency = 15.0, delay = 0.1 }
duration = 0.5
sample_interval = 0.002

[data]
files = "observed/waveforms/*.mseed"
"""
SOURCES = (
    "name,x,depth,fn,fu\nS1,5.2,0.0,1000,-1000\nS2,31.4,1.5,1000,-1000\nS3,54.3,0.0,1000,-1000\n"
)
STATIONS = "name,x\n" + "".join(f"R{i + 1},{1.1 + 8.2 * i:.1f}\n" for i in range(8))


@dataclass
class Line:
    """A folder with a config for three SH shots and eight stations, and ways to run it."""

    folder: Path

    def __post_init__(self):
        for name, text in {
            "line.toml": CONFIG,
            "sources.csv": SOURCES,
            "stations.csv": STATIONS,
        }.items():
            (self.folder / name).write_text(text)

    def load(self, settings=None):
        """Return the config's `Problem`, with some keys overridden."""
        return seistomo.load(self.folder / "line.toml", settings)

    def arguments(self, command, *settings, out="out"):
        """Return the command line of a command, with a `--set` for each setting."""
        options = [word for setting in settings for word in ("--set", setting)]
        return [command, str(self.folder / "line.toml"), "--out", str(self.folder / out), *options]

    def run(self, command, *settings, out="out"):
        """Run a command, and return its exit status."""
        return main(self.arguments(command, *settings, out=out))

    def observe(self, *settings):
        """Simulate the observed data, by default in a model that is 5% faster."""
        assert self.run("forward", "model.vs=210", *settings, out="observed") == 0
        return self

    def recorded(self, source, out="observed"):
        """Return the stream that `forward` wrote for a source."""
        return obspy.read(self.folder / out / "waveforms" / f"{source}.mseed")

    def rewrite(self, source, stream):
        """Reposition the observed data of a source."""
        stream.write(self.folder / "observed/waveforms" / f"{source}.mseed", format="MSEED")

    def summary(self, out="out"):
        """Return the content of a run's summary.json."""
        return json.loads((self.folder / out / "summary.json").read_text())


def uniform(physics, x, depth, free_surface, **parameters):
    """Return a homogeneous 2-D model over some extents."""
    return seistomo.Model(physics, {"x": x, "depth": depth}, parameters, free_surface)


def rough(physics, random, free_surface=True, constant_density=False):
    """Return a model of 200 m by 100 m whose samples vary at random by up to 10%."""
    coordinates = {"x": np.linspace(0, 200, 21), "depth": np.linspace(0, 100, 13)}
    noisy = {
        name: value * (1 + 0.1 * random.random((21, 13)))
        for name, value in {"vp": 2000, "vs": 1000, "rho": 2000}.items()
    }
    return seistomo.Model(
        physics, coordinates, noisy | ({"rho": 2000} if constant_density else {}), free_surface
    )


def real_ground(model, features, random):
    """Return a model with any of the features "q", "topography", "vti", "tti" and "water".

    The water lies in a basin, beside dry land.
    """
    lateral, shape = {a: v for a, v in model.coordinates.items() if a != "depth"}, model.shape
    if "q" in features:
        quality = 15 * random.uniform(1, 1.5, shape)
        model = replace(model.replace(qp=1.3 * quality, qs=quality), q_frequency=20.0)
    if "topography" in features:
        step = min(np.diff(values).min() for values in lateral.values())
        hills = step * random.uniform(0, 0.7, shape[:-1])
        model = replace(model, topography=seistomo.Topography(lateral, hills))
    if "vti" in features or "tti" in features:
        ranges = {"epsilon": (0.15, 0.25), "delta": (-0.05, 0.1), "gamma": (0.0, 0.2)}
        if "tti" in features:
            ranges |= {"tilt": (-90, 90)} | ({"azimuth": (0, 360)} if len(shape) == 3 else {})
        model = model.replace(**{n: random.uniform(*each, shape) for n, each in ranges.items()})
    if "water" in features:
        wet = np.zeros(shape, bool)
        wet[shape[0] // 2 :, ..., : shape[-1] // 2] = True
        scales = {"vp": 0.75, "vs": 0, "rho": 0.5}
        model = model.replace(**{n: model[n] * np.where(wet, scales[n], 1) for n in scales})
    return model


def with_hydrophones(shot, *positions):
    """Return a shot that also records the pressure at some positions."""
    added = [Channel(Station(f"H{n}", position), "H") for n, position in enumerate(positions)]
    return replace(shot, channels=[*shot.channels, *added])


def rough_shot(physics, duration=0.3, quantity="velocity"):
    """Return a shot with both a force and a moment, and seven stations on and below the surface."""
    mechanism = (
        {} if physics == "acoustic" else {"force": (1, 2, 3), "moment": (10, 20, 30, 40, 50, 60)}
    )
    stations = [(20 + 25.3 * i, 0 if i % 2 else 3 + 13.1 * i) for i in range(7)]
    return shot(
        physics,
        (53.3, 7.1),
        stations,
        Wavelet.ricker(20, 0.07),
        Times.spanning(0, duration, 0.002),
        quantity,
        **mechanism,
    )


def shot(physics, source, stations, wavelet, times, quantity="displacement", **mechanism):
    """Return a shot whose stations record the default components of the physics."""
    channels = [
        Channel(Station(str(i), position), c)
        for i, position in enumerate(stations)
        for c in get_physics(physics).components(len(source))
    ]
    return Shot(Source("S", source, **mechanism), wavelet, channels, times, quantity)


def discretised(model, spacing, order=8, precision="float32", **options):
    """Discretise a model. Any Q is fitted over the band of a Ricker wavelet of `q_frequency`."""
    if attenuates(model):
        options["relaxation"] = fit_relaxation(
            model, Spectrum.of(Wavelet.ricker(model.q_frequency, 0))
        )
    return Discretisation(model, Grid.covering(model, spacing, order), precision, **options)


def graded(model, lateral, first, last, *steps):
    """Return the spacing whose slabs thicken from `first` to `last` metres, 10% at a time or less.

    Each step gives the depth at which a further level begins, and that level's lateral spacing.
    """
    depths, height = [0.0], first
    while depths[-1] < np.ptp(model.coordinates["depth"]):
        depths.append(depths[-1] + height)
        height *= 1.1 ** (np.tanh(3 * np.log(last / height)) * min(1, len(depths) / 6))
    levels = tuple((int(np.searchsorted(depths, at)), width / lateral) for at, width in steps)
    return Spacing(lateral, Grading(tuple(np.array(depths) / lateral), levels))


def seismograms(model, shot, spacing, order=8, precision="float32", **options):
    """Return the traces [channel, time] of one shot."""
    return simulate(
        discretised(model, spacing, order, precision, **options).medium, shot, Backend()
    )


def error(found, expected):
    """Return the relative L2 error."""
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


def samples(stream):
    """Return a stream's samples as an array [trace, time]."""
    return np.array([trace.data for trace in stream], float)


def slow(*cases):
    """Return test cases as parameters that only `pytest -m slow` runs."""
    cases = (each if isinstance(each, tuple) else (each,) for each in cases)
    return [pytest.param(*each, marks=pytest.mark.slow) for each in cases]
