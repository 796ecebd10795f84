"""Make streamer and node surveys over random sediments, as SEG-Y files with their true model.

seistomo makes the data, but not as it inverts them: the shots are points in a 3-D simulation, on a
finer grid, with an air gun's bubble and noise. The density is not quite Gardner's.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import segyio
from scipy import ndimage, signal

import seistomo
from seistomo.model import Topography, gardner_density, with_water
from seistomo.survey import Channel, Station

LENGTH, DEPTH, INTERVAL, DURATION = 5000.0, 1400.0, 0.004, 2.8
ORIGIN, AZIMUTH = (456_000.0, 6_712_000.0), 60.0
"""The map position of x = 0, and the line's direction in degrees. The shared case has the same."""

SCORED = 1400.0, 4000.0
"""The part of the line that the surveys cover well."""

_SAMPLING, _SPACING, _WIDTH, _NOISE = 10.0, 16.0, 160.0, 0.04
_SOURCE_DEPTH, _STREAMER_DEPTH = 7.0, 9.0


@dataclass(frozen=True)
class Sea:
    """A 2-D model of the sea and its sediments, with the depth of the floor at each of its x."""

    model: seistomo.Model
    floor: np.ndarray

    @classmethod
    def folded(cls, seed: int) -> "Sea":
        """Return gently folded layers, which grow faster with depth, under a sloping floor."""
        random = np.random.default_rng(seed)
        x, depth = (np.arange(0, each + 1, _SAMPLING) for each in (LENGTH, DEPTH))

        def waves(size: float) -> np.ndarray:
            lengths, phases = random.uniform([1800, 0], [4500, 2 * np.pi], (2, 2)).T
            return size * np.sin(2 * np.pi * x[:, None] / lengths + phases).mean(axis=1)

        floor = (
            random.uniform(190, 300) + random.choice([-1, 1]) * 0.03 * (x - x.mean()) + waves(12)
        )
        below = np.maximum(depth - floor[:, None], 0)
        age = below + waves(130)[:, None] * np.tanh(below / 400)
        tops = np.cumsum(random.uniform(30, 130, 40))
        layer = np.searchsorted(tops, age)
        trend = random.uniform(1650, 1850) + random.uniform(0.6, 1.1) * (age + below) / 2
        vp = trend * (1 + random.normal(0, 0.04, 41)[layer] * (layer > 0))
        vp = ndimage.gaussian_filter1d(vp, 0.5)
        rho = gardner_density(vp, has_water=False) * (1 + random.normal(0, 0.015, 41)[layer])
        rock = seistomo.Model("acoustic", {"x": x, "depth": depth}, {"vp": vp, "rho": rho})
        water_velocity = round(random.uniform(1475, 1520))
        return cls(with_water(rock, Topography({"x": x}, -floor), water_velocity), floor)

    def depth_at(self, x: np.ndarray) -> np.ndarray:
        return np.interp(x, self.model.coordinates["x"], self.floor)

    def record(self, sources: list[tuple], spreads: list[list[tuple]]) -> np.ndarray:
        """Return the noisy pressure [source, station, time] of point sources."""
        axes = self.model.coordinates | {"y": [-_WIDTH / 2, _WIDTH / 2]}
        extruded = {name: values[:, None] for name, values in self.model.parameters.items()}
        channels = [[Channel(Station(f"{x}", (x, 0, z)), "H") for x, z in s] for s in spreads]
        shots = [(x, 0, z) for x, z in sources]
        survey = seistomo.Survey(shots, channels, _air_gun(), DURATION, INTERVAL)
        with seistomo.Solver(survey, _SPACING, aperture=300.0) as solver:
            gathers = solver.forward(seistomo.Model("acoustic", axes, extruded))
        traces = np.array([each.traces for each in gathers])
        noise = np.random.default_rng(0).standard_normal(traces.shape)
        noise = signal.sosfilt(signal.butter(2, 25, fs=1 / INTERVAL, output="sos"), noise)
        return traces + _NOISE * np.median(traces.std(axis=2)) * noise / noise.std()


def write_survey(folder: Path, kind: str, seed: int, has_water_depths: bool = True) -> Path:
    """Write the line.sgy and truth.npz of a "streamer" or of "nodes", and return the first."""
    folder.mkdir(parents=True, exist_ok=True)
    sea, path = Sea.folded(seed), folder / "line.sgy"
    if kind == "streamer":
        shots = [(x, _SOURCE_DEPTH) for x in np.arange(2600.0, 4901, 115)]
        spreads = [[(x - each, _STREAMER_DEPTH) for each in range(100, 2501, 25)] for x, _ in shots]
        traces = sea.record(shots, spreads)
    else:
        shots = [(x, _SOURCE_DEPTH) for x in np.arange(100.0, 4901, 30)]
        nodes = [(x, round(float(sea.depth_at(x)) - 1, 1)) for x in np.linspace(700, 4300, 16)]
        spreads = [nodes] * len(shots)
        traces = sea.record(nodes, [shots] * len(nodes)).swapaxes(0, 1)  # By reciprocity.
    write_segy(path, shots, spreads, traces, sea if has_water_depths else None)
    truth = {**sea.model.coordinates, "vp": sea.model["vp"], "floor": sea.floor}
    np.savez(folder / "truth.npz", **truth, scored=SCORED)
    return path


def write_segy(path: Path, shots: list, spreads: list, traces: np.ndarray, sea: Sea | None) -> None:
    """Write traces [shot, station, time], with map coordinates in cm and depths in dm."""
    spec, field = segyio.spec(), segyio.TraceField
    spec.format, spec.tracecount = 5, traces.shape[0] * traces.shape[1]
    spec.samples = 1000 * INTERVAL * np.arange(traces.shape[2])
    east, north = np.sin(np.radians(AZIMUTH)), np.cos(np.radians(AZIMUTH))
    with segyio.create(path, spec) as file:
        file.trace = traces.reshape(spec.tracecount, -1).astype(np.float32)
        for number, (shot, channel) in enumerate(np.ndindex(traces.shape[:2])):
            (xs, zs), (xr, zr) = shots[shot], spreads[shot][channel]
            values = {
                field.FieldRecord: 101 + shot,
                field.TraceNumber: 1 + channel,
                field.TraceIdentificationCode: 11,
                field.SourceGroupScalar: -100,
                field.ElevationScalar: -10,
                field.SourceX: 100 * (ORIGIN[0] + east * xs),
                field.SourceY: 100 * (ORIGIN[1] + north * xs),
                field.GroupX: 100 * (ORIGIN[0] + east * xr),
                field.GroupY: 100 * (ORIGIN[1] + north * xr),
                field.SourceDepth: 10 * zs,
                field.ReceiverGroupElevation: -10 * zr,
                field.SourceWaterDepth: 10 * sea.depth_at(xs) if sea else 0,
                field.GroupWaterDepth: 10 * sea.depth_at(xr) if sea else 0,
                field.TRACE_SAMPLE_INTERVAL: 1e6 * INTERVAL,
            }
            file.header[number] = {key: round(float(each)) for key, each in values.items()}


def _air_gun() -> seistomo.Wavelet:
    """Return a pulse and its bubbles, through a recording system's filters at 4 and 14 Hz."""
    spikes = np.zeros(250)
    spikes[[3, 35, 65, 93]] = 1, 0.35, 0.15, 0.06
    for order, corner, kind in (3, 4, "highpass"), (8, 14, "lowpass"):
        spikes = signal.sosfilt(signal.butter(order, corner, kind, fs=250, output="sos"), spikes)
    return seistomo.Wavelet(spikes * signal.windows.tukey(500, 0.3)[250:], INTERVAL)
