"""Every header that settles a position, a component, a unit or a time is read, or overridden."""

import struct

import h5py
import numpy as np
import obspy
import pymseed
import pytest
import segyio
from pyproj import Geod

import seistomo
from extras import require
from networks import Network, station
from seistomo._app.cli.main import main
from seistomo.io import SegyConventions, read_recordings
from writers import write_any_segy, write_seg2, write_segy

TRACES = np.arange(40).reshape(4, 10) - 17
X = np.array([60, 85, 110, 135])
REVISION_1, REVISION_2 = {(3501, "B"): 1}, {(3501, "B"): 2}


def positions(recordings):
    return recordings[0].source_position, [each.station_position for each in recordings]


@pytest.mark.parametrize(
    ("fields", "vertical", "source", "station"),
    [
        ({"surface": -6, "elevation": -10}, None, 6, 10),
        ({"surface": -6, "elevation": -6}, None, 0, 0),
        ({"surface": -6, "elevation": [-5, -6, -7, -7]}, None, 0, 0),
        ({"kind": 12, "water_depth": 80, "source_depth": 5}, None, 5, 80),
        ({"kind": 12, "water_depth": -80}, None, 0, 80),
        ({"surface": -6, "source_depth": 6, "elevation": -10}, None, 6, 10),
        ({"kind": 11, "water_depth": 80, "elevation": -9}, None, 0, 9),
        ({"surface": 20, "elevation": 30}, None, 0, 0),
        ({"surface": 20, "elevation": 30}, "depths", 20, 30),
        ({"surface": -6, "elevation": -6}, "sea-level", 6, 6),
        ({"elevation": -4}, "ground", 0, 0),
        ({"water_depth": 80}, "sea-floor", 0, 80),
        ({"surface": 500, "elevation": 420}, "borehole", 0, 80),
    ],
)
def test_vertical_conventions(tmp_path, fields, vertical, source, station):
    file = write_segy(tmp_path / "a.sgy", TRACES, 0.001, source_x=10, x=X, **fields)
    found = read_recordings(file, 2, segy=SegyConventions(vertical=vertical))
    assert positions(found) == ((10, source), [(x, station) for x in X])


def test_a_header_may_be_anywhere_and_of_any_type(tmp_path):
    file = write_segy(tmp_path / "a.sgy", TRACES, 0.001, scalar=82, cdp_x=X, offset=7, delay=99)
    assert "scalar 82" in read_recordings(file, 2)[0].no_position_reason
    places = {"station_x": "181:float32", "source_x": 37, "delay": 0}
    given = SegyConventions(coordinate_scalar=-10, length_unit="ft", bytes=places, polarity=-1)
    found = read_recordings(file, 2, segy=given)
    assert [each.station_position[0] for each in found] == pytest.approx(0.03048 * X)
    assert found[0].source_position[0] == pytest.approx(7 * 0.03048)
    assert (found[0].delay, found[0].is_reversed) == (0, True)


@pytest.mark.parametrize(
    "place", [{"sx": 1}, {"record": 239}, {"record": "9:int7"}, {"record": -1}]
)
def test_an_impossible_place_is_refused(place):
    with pytest.raises(seistomo.InputError, match=r"SegyConventions\.bytes"):
        SegyConventions(bytes=place)


@pytest.mark.parametrize(("units", "scalar", "x"), [(2, -10, 360), (3, -10000, 100), (4, -10, 360)])
def test_geographic_coordinates_are_projected(tmp_path, units, scalar, x):
    file = write_segy(tmp_path / "a.sgy", TRACES[:1], 0.001, units=units, scalar=scalar, x=x)
    assert "longitude and latitude" in read_recordings(file, 3)[0].no_position_reason
    [found] = read_recordings(file, 3, centre=(0, 0))
    assert found.station_position == pytest.approx((1113.195, 0, 0), abs=1e-3)


def test_trace_codes(tmp_path):
    codes = [15, 18, 19, 20, 21, 22, 1, 30]
    file = write_segy(tmp_path / "a.sgy", np.ones((8, 5)), 0.001, kind=codes)
    found = read_recordings(file, 2)
    assert found[0].component == "Z"
    assert [bool(each.defect) for each in found] == [False] + [True] * 5 + [False] * 2
    found = read_recordings(file, 2, segy=SegyConventions(components={18: "E", 1: "H"}))
    assert [(found[n].component, found[n].defect) for n in (1, 6)] == [("E", ""), ("H", "")]


def test_revision_2_has_an_exact_interval_and_extra_headers(tmp_path):
    binary = REVISION_2 | {(3217, "H"): 21, (3273, "d"): 1e6 / 48e3, (3507, "i"): 1, (3529, "i"): 1}
    extension = {(113, "d"): X + 0.123456, (41, "d"): 2.5}
    file = write_any_segy(tmp_path / "a.sgy", TRACES, binary, extension=extension, interval=21, x=X)
    file.write_bytes(file.read_bytes() + b" " * 3200)
    found = read_recordings(file, 2)
    assert found[0].interval == pytest.approx(1 / 48e3, rel=1e-12)
    assert positions(found)[1] == [(x + 0.123456, 2.5) for x in X]
    np.testing.assert_array_equal([each.samples for each in found], TRACES)


@pytest.mark.parametrize("encoding", ["ascii", "cp037"])
def test_traces_of_several_lengths_after_uncounted_text(tmp_path, encoding):
    traces = [TRACES[0, :5], TRACES[1], np.r_[TRACES[2], TRACES[3, :5]]]
    text = "".join(each.ljust(3200) for each in ("((Notes))", "((SEG: EndText))")).encode(encoding)
    binary = REVISION_1 | {(3221, "H"): 10, (3505, "h"): -1}  # Three traces of 10 would fit too.
    found = read_recordings(write_any_segy(tmp_path / "a.sgy", traces, binary, text=text), 2)
    assert [each.samples.tolist() for each in found] == [each.tolist() for each in traces]


def test_a_cut_file_is_told_from_one_whose_headers_are_wrong(tmp_path):
    file = write_any_segy(tmp_path / "a.sgy", TRACES, {(3221, "H"): 13}, samples=13)
    with pytest.raises(seistomo.InputError, match="ends within trace 4: it has 244 of the 292"):
        read_recordings(file, 2)
    found = read_recordings(file, 2, segy=SegyConventions(samples=10, sample_interval=0.25))
    assert (found[3].samples.tolist(), found[3].interval) == (TRACES[3].tolist(), 0.25)


def test_the_transduction_constant_gives_pascals(tmp_path):
    fields = {"mantissa": 25, "exponent": -1, "converted_unit": 1, "weighting": 2}
    file = write_any_segy(tmp_path / "a.sgy", TRACES, REVISION_1 | {(3225, "h"): 2}, **fields)
    found = read_recordings(file, 2)[1]
    assert (found.samples.tolist(), found.component) == ((TRACES[1] * 2.5 / 4).tolist(), "H")


def test_seg2_receivers_stack_and_skew(tmp_path):
    kinds = [
        "VERTICAL_GEOPHONE",
        "SH_HORIZONTAL_GEOPHONE 3",
        "SV_HORIZONTAL_GEOPHONE",
        "HYDROPHONE",
    ]
    keywords = {"SAMPLE_INTERVAL": 0.001, "DELAY": -0.01, "ACQUISITION_DATE": "12/19/2023"}
    keywords |= {
        "RECEIVER": kinds,
        "STACK": 4,
        "DESCALING_FACTOR": 2,
        "SKEW": [0, 2e-4, 4e-4, 6e-4],
    }
    found = read_recordings(write_seg2(tmp_path / "a.dat", TRACES, **keywords), 2)
    assert [each.component for each in found] == ["Z", "N", "E", "H"]
    assert [each.delay for each in found] == pytest.approx([-0.01, -0.0098, -0.0096, -0.0094])
    np.testing.assert_array_equal([each.samples for each in found], TRACES / 2)


@pytest.mark.parametrize(
    ("wavelet", "scale", "start"), [(None, 0.25, 4e-4), ({"kind": "estimate"}, 1, 0)]
)
def test_an_estimated_wavelet_takes_up_a_shared_stack_and_skew(line, random, wavelet, scale, start):
    traces = np.round(100 * random.standard_normal((8, 101)))
    traces -= np.median(traces, axis=1, keepdims=True)
    write_seg2(line.folder / "S1.dat", traces, SAMPLE_INTERVAL=0.002, STACK=4, SKEW=4e-4)
    settings = {"data.files": "S1.dat"} | ({"survey.wavelet": wavelet} if wavelet else {})
    [gather] = line.load(settings).data()
    assert gather.times.start == pytest.approx(start)
    np.testing.assert_allclose(gather.traces, scale * traces)


def test_seg2_agrees_with_obspy_on_its_20_bit_floats(shared):
    file = shared / "data/formats/obspy/20180307_031245000.0.seg2"
    with pytest.warns(UserWarning, match="."):
        [theirs] = obspy.read(file, "SEG2")
    [ours] = read_recordings(file, 2)
    np.testing.assert_allclose(ours.samples, theirs.data * theirs.stats.calib / 8)


def test_miniseed_3(tmp_path):
    every = pymseed.MS3TraceList()
    samples = np.arange(-500, 500, dtype="i4")
    start = "2024-03-01T12:00:00.123456Z"
    every.add_data("FDSN:XX_LONGNAME_00_H_H_Z", samples, "i", 250.0, starttime_str=start)
    every.to_file(tmp_path / "a.mseed3", max_record_length=256, format_version=3)
    [found] = read_recordings(tmp_path / "a.mseed3", 3)
    assert (found.code, found.component, found.interval) == ("XX.LONGNAME.00.HHZ", "Z", 0.004)
    assert obspy.UTCDateTime(found.start) == obspy.UTCDateTime(start)
    np.testing.assert_array_equal(found.samples, samples)


@pytest.mark.parametrize(
    ("notes", "separator", "step", "given"),
    [
        ("Site: a field\nMeasuring frequency (Hz): 500\nChannel 1\tChannel 2\n", "\t", None, None),
        ("# dt = 2 ms\n", " ", None, None),
        ("time (ms);a;b;c\n", ";", 2, None),
        ("", ",", 0.002, None),
        ("1 2 3\n", " ", None, 0.002),
        ("Sampling rate: 1,000 Hz\n", " ", None, 0.002),
        ("Sample rate: 500 Hz\n", "\t", 1, None),
    ],
)
def test_text_columns(tmp_path, random, notes, separator, step, given):
    values = random.standard_normal((50, 3)).round(4)
    table = np.c_[step * np.arange(50), values] if step else values
    text = "\n".join(separator.join(f"{each:.6g}" for each in row) for row in table)
    (tmp_path / "a.txt").write_text(notes + (text.replace(".", ",") if separator == ";" else text))
    found = read_recordings(tmp_path / "a.txt", 2, sample_interval=given)
    assert (found[0].interval, found[0].delay) == pytest.approx((0.002, 0))
    np.testing.assert_array_equal([each.samples for each in found], values.T)


@pytest.mark.parametrize("cell", ["n/a", "#DIV/0!", ""])
def test_a_damaged_first_row_of_text_columns_is_not_taken_for_a_note(tmp_path, random, cell):
    rows = [[f'"{each:.4f}"' for each in row] for row in random.standard_normal((50, 8))]
    (tmp_path / "a.csv").write_text("x,0,2,4,7,9,11,13\n" + "\n".join(map(",".join, rows)) + "\n,,")
    assert len(read_recordings(tmp_path / "a.csv", 2, sample_interval=0.002)[7].samples) == 50
    rows[0][3] = cell
    (tmp_path / "a.csv").write_text("\n".join(map(",".join, rows)))
    with pytest.raises(seistomo.InputError, match="row 1 does not hold 8 numbers"):
        read_recordings(tmp_path / "a.csv", 2, sample_interval=0.002)


def test_text_columns_without_a_sampling_are_refused(tmp_path, random):
    np.savetxt(tmp_path / "a.txt", random.standard_normal((50, 3)))
    with pytest.raises(seistomo.InputError, match="state no sampling"):
        read_recordings(tmp_path / "a.txt", 2)


@pytest.mark.slow
def test_fibre_data_through_dascore(tmp_path, random):
    dascore = require("dascore")
    values = random.standard_normal((100, 6))
    times = np.datetime64("2024-03-01T12:00:00") + np.arange(100) * np.timedelta64(2, "ms")
    coordinates = {"time": times, "distance": 10 + 2.0 * np.arange(6)}
    attributes = {"data_type": "strain_rate", "data_units": "microstrain / s"}
    patch = dascore.Patch(values, coordinates, ("time", "distance"), attributes)
    patch.io.write(tmp_path / "a.h5", "dasdae")
    found = read_recordings(tmp_path / "a.h5", 2)
    assert (found[2].station_position, found[2].interval, found[2].component) == (
        (14, 0),
        0.002,
        "F",
    )
    assert obspy.UTCDateTime(found[0].start) == obspy.UTCDateTime("2024-03-01T12:00:00")
    np.testing.assert_allclose([each.samples for each in found], 1e-6 * values.T)


def test_an_hdf5_file_that_is_open_already_can_be_read(tmp_path):
    seistomo.Model.from_arrays("acoustic", 10.0, vp=np.full((4, 3), 1500.0)).save(tmp_path / "m.h5")
    with h5py.File(tmp_path / "m.h5", "r"):
        assert seistomo.Model.read(tmp_path / "m.h5")["vp"].max() == 1500


def test_running_out_of_memory_is_not_blamed_on_the_file(tmp_path, monkeypatch):
    def exhausted(*_):
        raise MemoryError

    monkeypatch.setattr("seistomo.io.formats.segy.file.decode", exhausted)
    with pytest.raises(MemoryError):
        read_recordings(write_segy(tmp_path / "a.sgy", TRACES, 0.001), 2)


def test_written_segy_fills_its_headers(line):
    (line.folder / "sources.csv").write_text("name,x,fn,time\nS1,30,1000,2024-02-01T03:04:05\n")
    settings = "survey.sample_interval=0.00166666666667", "survey.quantity=velocity"
    assert main([*line.arguments("forward", *settings), "--format", "segy"]) == 0
    with segyio.open("out/waveforms/S1.sgy", ignore_geometry=True) as file:
        assert (file.bin[segyio.BinField.Traces], file.bin[segyio.BinField.AuxTraces]) == (8, 0)
        assert [file.header[0][byte] for byte in (37, 157, 159, 165, 203)] == [-29, 2024, 32, 5, 6]
    found = read_recordings(line.folder / "out/waveforms/S1.sgy", 2)
    assert found[0].interval == pytest.approx(1 / 600, rel=1e-9)


@pytest.mark.parametrize(("step", "stated"), [(37.5, 37500), (100.25, 100)])
def test_an_exported_model_keeps_its_depth_step(tmp_path, step, stated):
    model = seistomo.Model.from_arrays("acoustic", step, vp=np.full((4, 3), 1500.0))
    model.export(tmp_path / "m.sgy", "vp")
    raw = (tmp_path / "m.sgy").read_bytes()
    assert struct.unpack_from(">H", raw, 3216)[0] == stated
    assert struct.unpack_from(">d", raw, 3272)[0] == (step if step > 66 else 0)


def test_written_sac_has_coordinates_orientation_and_quantity(tmp_path, monkeypatch):
    def simulated(problem):
        channels = next(iter(problem._builder.spreads().values()))
        headers = (
            {"network": "SY", "station": "AAA", "channel": f"BX{c.component}"} for c in channels
        )
        return {"Q1": obspy.Stream([obspy.Trace(np.ones(9, "f4"), each) for each in headers])}

    monkeypatch.setattr(seistomo.Problem, "forward", simulated)
    Network(tmp_path).write(XX=[station("AAA", (4000, 3000, 20))])
    arguments = ["forward", str(tmp_path / "case.toml"), "--out", str(tmp_path / "out")]
    assert main([*arguments, "--format", "sac", "--set", "survey.sample_interval=0.1"]) == 0
    east, _, up = (each.stats.sac for each in obspy.read(tmp_path / "out/waveforms/Q1/*").sort())
    azimuth, back, metres = Geod(ellps="WGS84").inv(east.evlo, east.evla, east.stlo, east.stla)
    assert metres == pytest.approx(5000, abs=0.1)
    assert (east.az, east.baz, east.dist) == pytest.approx((azimuth, back % 360, 5), abs=0.01)
    assert (east.cmpaz, east.cmpinc, up.cmpinc, up.stdp, up.evdp) == (90, 90, 0, 20, 3)
    assert (up.idep, up.kuser0, up.kevnm) == (7, "m/s", "Q1")
