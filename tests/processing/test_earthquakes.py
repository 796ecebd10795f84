"""A data centre's catalogues, inventories and raw counts become ground motion in a model."""

from dataclasses import replace

import numpy as np
import obspy
import pytest
from obspy.core import event, inventory
from pyproj import Geod
from scipy import integrate, signal

import seistomo
from seistomo.io.catalogue import read_catalogue
from seistomo.io.inventory import read_inventory
from seistomo.model.geography import Projection
from seistomo.survey.wavelet import TimeFunction, Wavelet
from surveys import error, rough, rough_shot, seismograms
from theory import ricker

ORIGIN = obspy.UTCDateTime("2024-03-01T12:00:00")
CMT = """\
 PDE 2024  3  1 11 59 58.50  46.0000    7.0000   9.0 4.0 4.0 SOMEWHERE
event name:     Q1
time shift:      1.5000
half duration:   1.0000
latitude:       {latitude}
longitude:      {longitude}
depth:           8.0000
Mrr:       1.000000e+22
Mtt:       2.000000e+22
Mpp:      -3.000000e+22
Mrt:       4.000000e+22
Mrp:       5.000000e+22
Mtp:       6.000000e+22
"""
FORCE = """\
FORCE  001
time shift:     0.5
hdurorf0:       0.25
latorUTM:       0.1
longorUTM:      0.0
depth:          1.5
source time function:            1
factor force source:             5.d13
component dir vect source E:     3.d0
component dir vect source N:     0.d0
component dir vect source Z_UP: -4.d0
"""
CONFIG = """\
[model]
physics = "elastic"
centre = [46.2, 7.6]
x = [-20e3, 20e3]
y = [-20e3, 20e3]
depth = [0, 20e3]
vp = 6000
vs = 3500
rho = 2700
[survey]
sources = "CMTSOLUTION"
stations = "stations.xml"
duration = 40
quantity = "velocity"
[data]
files = "raw.mseed"
screen = false
[misfit]
band = [0.07, 0.5]
"""
SENSORS = {
    "broadband": ("M/S", [0, 0], [-0.037 + 0.037j, -0.037 - 0.037j]),
    "short period": ("M/S", [0, 0], [-4.44 + 4.44j, -4.44 - 4.44j]),
    "accelerometer": ("M/S**2", [], [-900 + 900j, -900 - 900j]),
}
STANDARD_AXES = {"BHE": (90, 0), "BHN": (0, 0), "BHZ": (0, -90)}


def ground_velocity(t):
    """Return the true ground velocity to the east, to the north and upward."""
    return np.array(
        [size * ricker(t, 0.3, arrival) for size, arrival in ((1e-6, 12), (-2e-6, 15), (3e-6, 19))]
    )


def recorded(line, axes=STANDARD_AXES, sensor="broadband", end=None, **settings):
    """Write one station's raw counts and StationXML, and return their gather and rejections."""
    unit, zeros, poles = SENSORS[sensor]
    t = np.arange(-60, 120, 0.05)
    s = 2j * np.pi * np.fft.rfftfreq(8 * len(t), 0.05)
    shape = signal.freqs_zpk(zeros, poles, 1, [2 * np.pi, *s.imag])[1]
    response = inventory.Response.from_paz(
        zeros,
        poles,
        1e9,
        input_units=unit,
        output_units="COUNTS",
        normalization_factor=1 / abs(shape[0]),
    )
    to_counts = 1e9 * shape[1:] / abs(shape[0]) * (s if unit == "M/S**2" else 1)

    stream, channels = obspy.Stream(), []
    for code, (azimuth, dip) in axes.items():
        a, d = np.radians([azimuth, dip])
        along = np.array(
            [np.sin(a) * np.cos(d), np.cos(a) * np.cos(d), -np.sin(d)]
        ) @ ground_velocity(t)
        counts = 500 + np.fft.irfft(np.fft.rfft(along, 8 * len(t)) * to_counts)[: len(t)]
        stream += obspy.Trace(
            counts,
            {
                "network": "XX",
                "station": "A",
                "channel": code,
                "delta": 0.05,
                "starttime": ORIGIN - 60,
            },
        )
        channels.append(
            inventory.Channel(
                code,
                "",
                46.25,
                7.6,
                0,
                0,
                azimuth,
                dip,
                response=response,
                end_date=end if code == "BHN" else None,
            )
        )
    station = inventory.Station("A", 46.25, 7.6, 0, channels=channels)
    inventory.Inventory([inventory.Network("XX", [station])]).write(
        "stations.xml", format="STATIONXML"
    )
    stream.write("raw.mseed", format="MSEED")
    (line.folder / "CMTSOLUTION").write_text(CMT.format(latitude=46.15, longitude=7.6))
    (line.folder / "line.toml").write_text(CONFIG)
    (gather,), rejected = gathers_and_rejections(
        line.load({f"survey.{key}": value for key, value in settings.items()})
    )
    return gather, rejected


@pytest.mark.parametrize("sensor", SENSORS)
def test_every_sensor_gives_the_ground_motion(line, sensor, measured):
    gather, rejected = recorded(line, sensor=sensor)
    assert (rejected, gather.times.start) == ([], pytest.approx(-1))
    assert measured(error(gather.traces, ground_velocity(gather.times.values))) < 0.01


@pytest.mark.parametrize(
    "axes",
    [
        STANDARD_AXES | {"BHN": (238, 0), "BHE": (328, 0)},
        {"BH1": (17, 0), "BH2": (107, 0), "BHZ": (0, 90)},
        {"BHU": (0, -35.3), "BHV": (120, -35.3), "BHW": (240, -35.3)},
    ],
)
def test_channels_are_rotated_by_their_metadata_and_not_their_names(line, axes):
    assert error(recorded(line, axes)[0].traces, recorded(line)[0].traces) < 1e-6


def test_radial_points_away_from_the_source_and_transverse_to_its_right(line):
    """The station is due north of the source."""
    east, north, _ = recorded(line)[0].traces
    assert error(recorded(line, components=["R", "T"])[0].traces, [north, east]) < 1e-6


def test_a_missing_epoch_is_reported_by_channel_and_both_horizontals_are_rejected(line):
    gather, rejected = recorded(
        line, STANDARD_AXES | {"BHN": (40, 0), "BHE": (130, 0)}, end=ORIGIN - 86400
    )
    assert [channel.component for channel in gather.channels] == ["Z"]
    assert [each.trace for each in rejected] == ["XX.A..BHN", "XX.A..BHE"]
    assert "no epoch" in rejected[0].reason


def test_cmtsolution_and_quakeml_agree_in_si_units_at_the_centroid(tmp_path):
    (tmp_path / "cmt").write_text(CMT.format(latitude=46.2, longitude=7.6))
    obspy.read_events(tmp_path / "cmt").write(tmp_path / "xml", format="QUAKEML")
    (one,), (other,) = (
        read_catalogue([tmp_path / name], Projection((46.2, 7.6))) for name in ("cmt", "xml")
    )
    assert one == other
    assert (one.name, obspy.UTCDateTime(one.time), one.time_function) == (
        "Q1",
        ORIGIN,
        TimeFunction("triangle", 1),
    )
    assert one.position == pytest.approx((0, 0, 8000), abs=1e-3)
    assert one.moment == pytest.approx(1e15 * np.array([1, 2, -3, 4, 5, 6]), rel=1e-6)


def test_north_is_corrected_away_from_the_centre(tmp_path):
    projection = Projection((60, 10))
    longitude, latitude, _ = Geod(ellps="WGS84").fwd(13, 60.5, 0, 100)
    step = np.subtract(projection.place(latitude, longitude), projection.place(60.5, 13))
    assert projection.north(60.5, 13) == pytest.approx(np.degrees(np.arctan2(*step)), abs=0.01)

    (tmp_path / "cmt").write_text(CMT.format(latitude=60.5, longitude=13))
    _, tt, pp, rt, rp, tp = read_catalogue([tmp_path / "cmt"], projection)[0].moment
    south = np.array([step[1], -step[0]]) / 100  # true south, in the model's south and east
    assert south @ [[tt, tp], [tp, pp]] @ south == pytest.approx(2e15, rel=2e-3)
    assert south @ [rt, rp] == pytest.approx(4e15, rel=2e-3)


def test_a_step_in_moment_is_the_integral_of_the_moment_rate(random):
    model, pulse = rough("elastic", random), rough_shot("elastic", quantity="displacement")
    step = replace(pulse, wavelet=replace(pulse.wavelet, is_rate=True), quantity="velocity")
    assert error(seismograms(model, step, 5.0), seismograms(model, pulse, 5.0)) < 1e-3


@pytest.mark.parametrize(
    ("shape", "expected"), [("triangle", np.sinc(0.3) ** 2), ("box car", np.sinc(0.6))]
)
def test_source_time_functions_rise_to_one_around_the_centroid_time(shape, expected):
    spectrum = Wavelet.from_time_function(TimeFunction(shape, 1.5)).spectrum(np.array([0, 0.2]))
    np.testing.assert_allclose(spectrum, [1, expected], atol=1e-3)


def test_the_byron_recordings_match_their_authors_processing(shared, line, measured):
    """MTtime's traces are in cm, after a zero-phase three-pole filter from 0.02 to 0.05 Hz.

    The long half duration makes the gather keep the minute before the origin. The responses of
    five of the stations have notches.
    """
    folder = shared / "data/quake_byron_2019"
    cmt = CMT.format(latitude=37.8187, longitude=-121.7568).replace(
        "2024  3  1 11 59 58.50", "2019  7 16 20 10 59.97"
    )
    (line.folder / "CMTSOLUTION").write_text(cmt.replace("duration:   1.0", "duration:  60.0"))
    (line.folder / "line.toml").write_text(CONFIG)
    box = {
        "model.centre": [37.8187, -121.7568],
        "model.x": [-15e4, 15e4],
        "model.y": [-15e4, 15e4],
        "misfit.band": [0.02, 0.1],
    }
    survey = {
        "survey.stations": folder / "stations",
        "survey.duration": 299,
        "survey.components": ["Z", "R", "T"],
    }
    (gather,), rejected = gathers_and_rejections(
        line.load(box | survey | {"data.files": folder / "waveforms"})
    )
    assert (len(gather.channels), rejected) == (36, [])

    band_pass = signal.butter(
        3, (0.02, 0.05), "bandpass", fs=1 / gather.times.interval, output="sos"
    )
    found = []
    for channel, velocity in zip(gather.channels, gather.traces, strict=True):
        (theirs,) = obspy.read(
            folder / f"processed/BK.{channel.station.name}.00.{channel.component}.dat"
        )
        t = theirs.times(reftime=obspy.UTCDateTime(gather.source.time))
        displacement = integrate.cumulative_trapezoid(
            velocity - velocity.mean(), gather.times.values, initial=0
        )
        backward = signal.sosfilt(band_pass, signal.detrend(displacement))[::-1]
        ours = 100 * np.interp(t, gather.times.values, signal.sosfilt(band_pass, backward)[::-1])
        a, b = (each[(t > 0) & (t < 150)] for each in (ours, theirs.data))
        found.append((np.corrcoef(a, b)[0, 1], abs(a.std() / b.std() - 1)))
    correlations, differences = np.transpose(found)
    assert measured(correlations.min()) > 0.99
    assert measured(differences.max()) < 0.03


def test_every_defect_in_the_synthetic_network_is_named(shared):
    problem = seistomo.load(shared / "cases/quakes/case.toml", {"run.workers": 1, "run.threads": 1})
    found = {(each.trace, each.reason) for each in problem.data().rejected}
    words = {"A06": "gap", "A16": "dead", "A18": "no response", "A22": "reversed"}
    assert {trace.split(".")[1] for trace, _ in found} == set(words)
    assert all(words[trace.split(".")[1]] in reason for trace, reason in found)


def regional_problem(line, centre, half_width, settings):
    """Return a problem in a square model that is 100 km deep."""
    (line.folder / "line.toml").write_text(CONFIG.split("[survey]")[0])
    box = {
        "model.centre": centre,
        "model.x": [-half_width, half_width],
        "model.y": [-half_width, half_width],
    }
    return line.load(box | {"model.depth": [0, 1e5], "misfit.band": [0.02, 0.1]} | settings)


def test_events_without_mechanisms_load_and_are_then_refused_for_that(shared, line):
    folder = shared / "data/quakes_germany_5"
    files = {
        "survey.sources": folder / "example_events.xml",
        "survey.stations": folder / "example_inventory.xml",
        "data.files": folder / "example_data.mseed",
    }
    problem = regional_problem(line, [50, 8], 5e5, files)
    gathers, rejected = problem._builder.recordings.gathers()
    assert (len(gathers), sum(len(each.channels) for each in gathers), rejected) == (5, 72, [])
    with pytest.raises(seistomo.InputError, match=r"event 1 has no moment tensor.*5 of the 5"):
        problem.misfit()


def test_asdf_files_bring_their_own_events_and_stations(shared, line):
    files = {"data.files": shared / "data/quakes_turkey_asdf/*.h5"}
    with pytest.raises(seistomo.InputError, match=r"data\.response"):
        regional_problem(line, [39, 35], 2e6, files).misfit()
    gathers, rejected = gathers_and_rejections(
        regional_problem(line, [39, 35], 2e6, files | {"data.response": False})
    )
    assert ([len(each.channels) for each in gathers], rejected) == ([12, 12], [])
    moments = [
        np.linalg.norm(np.multiply(g.source.moment, [1, 1, 1, *[2**0.5] * 3])) for g in gathers
    ]
    magnitudes = (np.log10(np.divide(moments, 2**0.5)) - 9.1) / 1.5
    assert magnitudes == pytest.approx([5.1, 5.9], abs=0.06)


@pytest.mark.parametrize(
    "start",
    ["PDEW2024 03 01 11 59 58.5 46 7 9 4 4", "PDE 2024 3 1 11 59 58.50", "2024 3 1 11 59 58.5"],
)
def test_a_cmtsolution_may_begin_in_any_columns_and_end_lines_with_returns(tmp_path, start):
    _, rest = CMT.format(latitude=46.2, longitude=7.6).split("\n", 1)
    (tmp_path / "cmt").write_text(f"{start}\n{rest}", newline="\r")
    assert read_catalogue([tmp_path / "cmt"], Projection((46.2, 7.6)))[0].time == ORIGIN


@pytest.mark.parametrize(
    ("plane", "expected"),
    [
        ((0, 90, 0), (0, 0, 0, 0, 0, -1)),
        ((0, 45, 90), (1, 0, -1, 0, 0, 0)),
        ((90, 90, 90), (0, 0, 0, 1, 0, 0)),
    ],
)
def test_a_nodal_plane_and_a_magnitude_make_a_double_couple(tmp_path, plane, expected):
    """The expected tensors follow from Box 4.4 of Aki and Richards."""
    planes = event.NodalPlanes(nodal_plane_1=event.NodalPlane(*plane))
    event.Event(
        origins=[event.Origin(time=ORIGIN, latitude=0, longitude=0, depth=1e4)],
        magnitudes=[event.Magnitude(mag=4.6, magnitude_type="Mw")],
        focal_mechanisms=[event.FocalMechanism(nodal_planes=planes)],
    ).write(tmp_path / "xml", format="QUAKEML")
    (source,) = read_catalogue([tmp_path / "xml"], Projection((0, 0)))
    assert np.divide(source.moment, 1e16) == pytest.approx(expected, abs=1e-6)


def test_a_forcesolution_is_read_in_si_units(tmp_path):
    (tmp_path / "force").write_text(FORCE)
    (source,) = read_catalogue([tmp_path / "force"], Projection((0, 0)))
    assert (source.name, source.position) == ("001", pytest.approx((0, 11057.4, 1500), abs=0.1))
    assert source.force == pytest.approx((3e13, 0, -4e13), abs=1e7)
    assert source.time_function == TimeFunction("ricker", 4.0, is_step=False, centre=0.5)


def test_processed_recordings_are_cached_until_an_input_changes(line, caplog):
    fresh = recorded(line)[0]
    caplog.set_level("INFO")

    def through_the_cache(**settings):
        caplog.clear()
        [gather] = line.load({"run.cache": "kept"} | settings).data()
        return error(gather.traces, fresh.traces), "come from" in caplog.text

    assert [through_the_cache(), through_the_cache()] == [(0, False), (0, True)]
    (file,) = (line.folder / "kept").iterdir()
    file.write_bytes(file.read_bytes()[:2000])
    assert through_the_cache() == (0, False)
    assert through_the_cache(**{"data.scale": 3}) == (pytest.approx(2), False)
    obspy.read("raw.mseed").differentiate().write("raw.mseed", format="MSEED")
    assert through_the_cache()[0] > 0.5


def test_specfem_stations_are_projected_and_keep_their_burial(tmp_path):
    (tmp_path / "STATIONS").write_text("AAA XX 0.1 0.0 500.0 30.0\n")
    (station,) = read_inventory([tmp_path / "STATIONS"], Projection((0, 0))).stations
    assert (station.name, station.position) == ("AAA", pytest.approx((0, 11057.4, 30), abs=0.1))


def gathers_and_rejections(problem):
    """Return a problem's observed gathers, and the traces that were left out of them."""
    data = problem.data()
    return data.gathers, data.rejected
