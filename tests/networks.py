"""A small earthquake network, written as a data centre would send it."""

import numpy as np
import obspy
from obspy.core import inventory as xml

import seistomo
from seistomo._app.build.builder import Builder
from seistomo._app.config.reading import read_config

ORIGIN, GAIN = obspy.UTCDateTime("2024-03-01T11:59:57"), 1e9
AXES = {"E": (90.0, 0.0), "N": (0.0, 0.0), "Z": (0.0, -90.0)}
METRES_PER_DEGREE = np.array([111_319.49, 110_574.3])
"""Along the equator and along the meridian, at latitude 0 on WGS 84."""
CONFIG = """\
[model]
physics = "elastic"
centre = [0.0, 0.0]
x = [-6e3, 6e3]
y = [-6e3, 6e3]
depth = [0.0, 6e3]
vp = 5000.0
vs = 2900.0
rho = 2600.0
spacing = 600.0
[survey]
sources = "events"
stations = "stations.xml"
duration = 8.0
quantity = "velocity"
[misfit]
band = [0.3, 0.8]
[data]
files = "data/*"
"""


def degrees(east, north):
    """Return the latitude and the longitude of a point near the centre."""
    return north / METRES_PER_DEGREE[1], east / METRES_PER_DEGREE[0]


def cmtsolution(name="Q1", time="11 59 57.00", shift=0.0, east=0.0, depth=3.0, mrr=1e21):
    """Return the text of one event, whose moments are in dyne cm."""
    tensor = {"rr": mrr, "tt": -1e21, "pp": 0, "rt": 0, "rp": 2e21, "tp": 0}
    return (
        f" PDE 2024 03 01 {time} 0.0 0.0 3.0 3.7 3.7 HERE\n"
        f"event name: {name}\ntime shift: {shift}\n"
        f"half duration: 0.0\nlatitude: 0.0\nlongitude: {degrees(east, 0)[1]}\ndepth: {depth}\n"
    ) + "".join(f"M{axes}: {value:e}\n" for axes, value in tensor.items())


def sensor(place, codes=("HHE", "HHN", "HHZ"), location="", unit="M/S", gain=GAIN, **dates):
    """Return the channels of an instrument with a flat response, at (east, north, depth)."""

    def response():
        stage = xml.PolesZerosResponseStage(
            1, gain, 1.0, unit, "COUNTS", "LAPLACE (RADIANS/SECOND)", 1.0, [], []
        )
        whole = xml.InstrumentSensitivity(gain, 1.0, unit, "COUNTS")
        return xml.Response(instrument_sensitivity=whole, response_stages=[stage])

    position = *degrees(*place[:2]), -place[2], place[2]
    return [
        xml.Channel(
            code, location, *position, *AXES.get(code[-1], (0, 0)), response=response(), **dates
        )
        for code in codes
    ]


def station(code, place, channels=None, elevation=0.0):
    """Return a station, by default with one three-component sensor at its own place."""
    return xml.Station(code, *degrees(*place[:2]), elevation, channels=channels or sensor(place))


def pulse(times):
    """Return a ground velocity in m/s that lies well within the band."""
    return 1e-5 * np.exp(-(((times - 4) / 1.5) ** 2)) * np.sin(np.pi * (times - 4.3))


def traces(prefix, components="ENZ", rate=20.0, gain=GAIN, motion=pulse):
    """Return that pulse as a stream, in which `prefix` is as in "XX.AAA..HH"."""
    stream = obspy.Stream()
    for component in components:
        data = gain * motion(np.arange(-20, 30, 1 / rate))
        stream += obspy.Trace(data, {"sampling_rate": rate, "starttime": ORIGIN - 20})
        stream[-1].id = prefix + component
    return stream


class Network:
    """A folder with one earthquake and a config."""

    def __init__(self, folder):
        self.folder = folder
        (folder / "data").mkdir()
        (folder / "events").write_text(cmtsolution())
        (folder / "case.toml").write_text(CONFIG)

    def write(self, stream=None, **networks):
        """Write the stations of each network, and any recordings."""
        every = [xml.Network(code, stations) for code, stations in networks.items()]
        xml.Inventory(every, source="test").write(self.folder / "stations.xml", "STATIONXML")
        if stream:
            stream.write(self.folder / "data/all.mseed", "MSEED")
        return self

    def builder(self, settings=None):
        """Return the config's builder, which simulates nothing."""
        path = self.folder / "case.toml"
        return Builder(read_config(path, settings or {}), path, dry=True)

    def data(self, settings=None) -> seistomo.Data:
        """Return the processed recordings."""
        return self.builder(settings).data()
