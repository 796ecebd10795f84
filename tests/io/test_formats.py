"""The readers of seismic formats interpret headers as their standards define them."""

import pickle

import numpy as np
import obspy
import pytest

from seistomo import InputError
from seistomo.io import formats
from seistomo.io.formats.mseed import station_codes
from writers import write_seg2, write_segy


def read_recordings(path):
    return formats.read_recordings(path, dimensions=2)


TRACES = np.sin(np.arange(3 * 50).reshape(3, 50))


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("su", [False, True])
@pytest.mark.parametrize(
    ("scalar", "metres"), [(-10000, 1e-4), (-100, 0.01), (0, 1), (1, 1), (10, 10)]
)
def test_segy_coordinate_scalars_at_utm_size(tmp_path, scalar, metres, su, order):
    x = np.array([212340.0, 212350, 212360])
    path = write_segy(
        tmp_path / "a",
        TRACES,
        0.002,
        order,
        su=su,
        scalar=scalar,
        x=x / metres,
        source_x=212300 / metres,
    )
    recordings = read_recordings(path)
    assert [each.station_position for each in recordings] == [(value, 0) for value in x]
    assert (recordings[0].source_position, recordings[0].interval) == ((212300, 0), 0.002)
    np.testing.assert_allclose([each.samples for each in recordings], TRACES, atol=1e-7)


def test_segy_depths_feet_delay_and_long_intervals(tmp_path):
    fields = {
        "x": [100, 200, 300],
        "elevation": -500,
        "source_depth": 250,
        "elevation_scalar": -10,
        "delay": -205,
        "time_scalar": -10,
    }
    path = write_segy(tmp_path / "a", TRACES, 0.04, feet=True, kind=11, **fields)
    first = read_recordings(path)[0]
    assert first.station_position == pytest.approx((30.48, 15.24))
    assert first.source_position == pytest.approx((0, 7.62))
    assert (first.delay, first.interval, first.component) == (-0.0205, 0.04, "H")


def test_segy_land_elevations_are_not_depths(tmp_path):
    path = write_segy(
        tmp_path / "a", TRACES, 0.002, x=[1, 2, 3], elevation=[600, 601, 602], surface=600
    )
    assert read_recordings(path)[2].station_position == (3, 0)
    assert read_recordings(path)[2].elevations == (600, 602)


@pytest.mark.parametrize(
    ("fields", "reason"),
    [
        ({"y": [0, 10, 20]}, "do not run along x"),
        ({"units": 2}, "longitude"),
        ({"scalar": 82}, "scalar 82"),
    ],
)
def test_segy_positions_that_cannot_be_used_say_why(tmp_path, fields, reason):
    first = read_recordings(write_segy(tmp_path / "a", TRACES, 0.002, x=[1, 2, 3], **fields))[0]
    assert first.station_position is None
    assert reason in first.no_position_reason


def test_segy_auxiliary_traces_are_marked(tmp_path):
    defects = [
        each.defect
        for each in read_recordings(write_segy(tmp_path / "a", TRACES, 0.002, kind=[1, 2, 6]))
    ]
    assert defects == ["", "its header marks it as dead", "its header marks it as a sweep"]


@pytest.mark.parametrize(
    ("text", "interval"),
    [
        ("0.000020833", 1 / 48000),
        ("2.0833E-5", 1 / 48000),
        ("0.00002268", 2.268e-5),
        ("0.000022676", 1 / 44100),
        ("0.001024", 0.001024),
        ("0.00003125", 3.125e-5),
    ],
)
def test_seg2_sample_interval(tmp_path, text, interval):
    first = read_recordings(write_seg2(tmp_path / "a", TRACES, SAMPLE_INTERVAL=text))[0]
    assert first.interval == pytest.approx(interval, rel=1e-12)


@pytest.mark.parametrize(
    ("units", "metres"),
    [("METERS", 1), ("METER", 1), ("FEET", 0.3048), ("CENTIMETERS", 0.01), ("INCHES", 0.0254)],
)
def test_seg2_units_and_descaling(tmp_path, units, metres):
    path = write_seg2(
        tmp_path / "a",
        TRACES,
        units,
        SAMPLE_INTERVAL=0.001,
        DESCALING_FACTOR=[0.5, 2, 4],
        SOURCE_LOCATION=-2,
        RECEIVER_LOCATION=["0", "5 0", "10 0 601"],
    )
    recordings = read_recordings(path)
    assert (recordings[2].source_position, recordings[2].station_position) == (
        (-2 * metres, 0),
        (10 * metres, 0),
    )
    np.testing.assert_allclose(
        [each.samples for each in recordings], TRACES * [[0.5], [2], [4]], atol=1e-6
    )


def test_seg2_without_units_says_what_it_assumes(tmp_path, caplog):
    read_recordings(
        write_seg2(tmp_path / "a", TRACES, None, SAMPLE_INTERVAL=0.001, RECEIVER_LOCATION=[1, 2, 3])
    )
    assert "taken as metres" in caplog.text


def test_sac_origin_marker_and_fast_sampling(tmp_path):
    trace = obspy.Trace(
        TRACES[0],
        {
            "delta": 1 / 48000,
            "station": "R1",
            "channel": "GHZ",
            "sac": {"b": 0.0, "o": 0.25, "kevnm": "S1"},
        },
    )
    trace.write(str(tmp_path / "a"), format="SAC")
    (found,) = read_recordings(tmp_path / "a")
    assert (found.delay, found.source, found.station, found.component) == (-0.25, "S1", "R1", "Z")
    assert found.interval == pytest.approx(1 / 48000, rel=1e-6)


@pytest.mark.parametrize("kind", ["seg2", "segy", "su", "MSEED", "SAC"])
@pytest.mark.parametrize("kept", [0, 0.13, 0.93])
def test_a_file_cut_short_is_refused_by_name(tmp_path, kind, kept):
    path = tmp_path / "cut.dat"
    if kind == "seg2":
        write_seg2(path, TRACES, SAMPLE_INTERVAL=0.001)
    elif kind in ("segy", "su"):
        write_segy(path, TRACES, 0.001, su=kind == "su")
    else:
        obspy.Trace(np.tile(TRACES[0], 100)).write(str(path), format=kind)
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size) // 4 * 4])
    with pytest.raises(InputError, match=r"cut\.dat"):
        read_recordings(path)


def test_a_pickled_stream_is_not_loaded(tmp_path):
    (tmp_path / "a").write_bytes(pickle.dumps(obspy.Stream([obspy.Trace(TRACES[0])])))
    with pytest.raises(InputError, match="not a whole file of"):
        read_recordings(tmp_path / "a")


def test_station_codes_fit_miniseed_and_stay_distinct():
    codes = station_codes(["R01", "geophone-1", "geophone-2", "X0001", "Zürich"])
    assert (codes["R01"], codes["X0001"]) == ("R01", "X0001")
    assert len(set(codes.values())) == 5
    assert all(len(code) <= 5 and code.isascii() for code in codes.values())


@pytest.mark.parametrize(
    ("name", "traces", "samples", "interval", "delay"),
    [
        ("refrapy_line2/1.dat", 24, 4000, 0.00025, -0.000125748),
        ("wghs/6.dat", 24, 1500, 0.001, -0.5 - 0.000624996),
        ("formats/segyio/f3.sgy", 414, 75, 0.004, 0.004),
        ("formats/segyio/Format1lsb.sgy", 414, 75, 0.004, 0.004),
        ("formats/segyio/delay-scalar.sgy", 1, 251, 0.004, 1),
        ("formats/obspy/1.su_first_trace", 1, 8000, 0.00025, -0.1),
        ("formats/sandtank/WL1.sgy", 64, 780, 13e-6, 0),
        ("formats/swprocess/46m_2m_-10m.su", 24, 1500, 0.001, 0),
    ],
)
def test_files_from_other_software(shared, name, traces, samples, interval, delay):
    found = read_recordings(shared / "data" / name)
    assert (len(found), len(found[0].samples), found[0].interval, found[0].delay) == (
        traces,
        samples,
        interval,
        delay,
    )


@pytest.mark.parametrize(
    "name", ["00001034.sgy", "1.sgy", "example.y", "ld0042_file_00018.sgy", "planes.segy"]
)
def test_segy_samples_equal_obspys(shared, name):
    path = shared / f"data/formats/obspy/{name}_first_trace"
    (found,) = read_recordings(path)
    expected = obspy.read(path)[0].data
    np.testing.assert_allclose(
        found.samples / found.gain, expected, atol=1e-6 * abs(expected).max()
    )
