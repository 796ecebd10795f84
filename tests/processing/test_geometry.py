"""Geometry is read, asked for or refused, and never guessed."""

import numpy as np
import pytest
from pyproj import Transformer

import seistomo
from seistomo._app.cli.main import main
from seistomo.io import read_sources, read_stations
from surveys import CONFIG
from writers import write_seg2, write_segy

PEGS = 4.0 + 3 * np.arange(16)
FIRSTS = {"S1": 0, "S2": 8}
EXPECTED = {name: PEGS[first : first + 8].tolist() for name, first in FIRSTS.items()}


@pytest.fixture
def rolled(line, random):
    """Return a function that writes two shots of 8 channels, which roll along 16 pegs."""
    rows = "".join(f"{101 + n},{x}\n" for n, x in enumerate(PEGS))
    (line.folder / "stations.csv").write_text(f"name,x\n{rows}")
    (line.folder / "sources.csv").write_text("name,x,fn\nS1,2,1\nS2,26,1\n")
    (line.folder / "line.toml").write_text(CONFIG.replace("observed/waveforms/*.mseed", "*.dat"))

    def write(headers=lambda first: {}):
        for name, first in FIRSTS.items():
            keywords = {"SAMPLE_INTERVAL": 0.002, "CHANNEL_NUMBER": list(range(1, 9))}
            traces = random.standard_normal((8, 251))
            write_seg2(line.folder / f"{name}.dat", traces, **keywords, **headers(first))
        return line

    return write


def spreads(line, settings=None):
    data = line.load(settings).data()
    return {g.source.name: [c.station.position[0] for c in g.channels] for g in data}


def without(line, *keys):
    config = line.folder / "line.toml"
    lines = config.read_text().splitlines()
    config.write_text("\n".join(each for each in lines if not each.startswith(keys)))


def test_a_rolled_spread_is_not_guessed(rolled, capsys):
    line = rolled()
    with pytest.raises(seistomo.InputError, match="give each source a first_station"):
        line.load().data()
    assert (
        main(["init", "S1.dat", "S2.dat", "--sources", "sources.csv", "--stations", "stations.csv"])
        == 2
    )
    assert "first_station" in capsys.readouterr().err


def test_a_first_station_places_a_rolled_spread(rolled):
    line = rolled()
    (line.folder / "sources.csv").write_text("name,x,fn,first_station\nS1,2,1,101\nS2,26,1,109\n")
    assert spreads(line) == EXPECTED
    (line.folder / "sources.csv").write_text("name,x,fn,first_station\nS1,2,1,101\nS2,26,1,110\n")
    with pytest.raises(seistomo.InputError, match="its channels need 17 rows"):
        spreads(line)


@pytest.mark.parametrize(
    "headers",
    [
        lambda first: {"RECEIVER_LOCATION": (PEGS[first : first + 8] + 0.03).tolist()},
        lambda first: {"RECEIVER_STATION_NUMBER": list(range(101 + first, 109 + first))},
    ],
)
def test_taped_positions_or_peg_numbers_place_it(rolled, headers):
    assert spreads(rolled(headers)) == EXPECTED


def test_positions_between_the_pegs_are_refused(rolled):
    line = rolled(lambda first: {"RECEIVER_LOCATION": (PEGS[first : first + 8] + 1.2).tolist()})
    with pytest.raises(seistomo.InputError, match="first_station"):
        spreads(line)


def test_a_table_by_trace_names_stations_or_gives_their_positions(rolled):
    line, settings = rolled(), {"data.geometry": "traces.csv"}
    pairs = [(name, n, first + n) for name, first in FIRSTS.items() for n in range(8)]
    rows = "".join(f"{name}.dat,{n + 1},{101 + peg}\n" for name, n, peg in pairs[:-1])
    (line.folder / "traces.csv").write_text(f"file,channel,station\n{rows}")
    assert spreads(line, settings) == {"S1": EXPECTED["S1"], "S2": EXPECTED["S2"][:-1]}
    assert line.load(settings).data().rejected[0].reason == "traces.csv has no row for it"

    without(line, "sources", "stations")
    rows = "".join(f"{name};{n + 1};{peg - n};{100 * PEGS[peg]}\n" for name, n, peg in pairs)
    (line.folder / "traces.csv").write_text(f"File;Trace;source_x;station_x (cm)\n{rows}")
    assert spreads(line, settings) == EXPECTED


def sps_point(kind, line, point, x, revision, depth=0.0):
    if revision == 2:
        start = f"{kind}{line:10.2f}{point:10.2f}  1G1{'':4}{depth:4.1f}{'':12}"
    else:
        start = f"{kind}{line:<16}{point:8}1G1{'':4}{depth:4.1f}{'':10}"
    return f"{start}{x:9.1f}{0:10.1f}{0:6.1f}\n"


def sps_relation(record, point, first, last, revision):
    if revision == 2:
        start = f"X{'T1':6}{record:8}11{5:10.2f}{point:10.2f}1{1:5}{8:5}1"
        return f"{start}{7:10.2f}{first:10.2f}{last:10.2f}1\n"
    return f"X{'T1':6}{record:4}11{5:<16}{point:8}1{1:4}{8:4}1{7:<16}{first:8}{last:8}1\n"


@pytest.mark.parametrize("revision", [0, 2])
def test_sps_files_place_a_file_without_coordinates(line, random, revision):
    header = "H00 SPS format version number   SPS 2.1;\nH20 Description of grid units   Feet;\n"
    files = {
        "a.s01": [sps_point("S", 5, point, point - 30, revision, 5.0) for point in (40, 50)],
        "a.r01": [sps_point("R", 7, 1001 + n, 10 * (n + 1), revision) for n in range(16)],
        "a.x01": [
            sps_relation(31, 50, 1016, 1009, revision),
            sps_relation(32, 40, 1001, 1008, revision),
        ],
    }
    for name, rows in files.items():
        (line.folder / name).write_text(header + "".join(rows))
    records, channels = np.repeat([31, 32], 8), np.tile(np.arange(1, 9), 2)
    write_segy(
        line.folder / "a.sgy",
        random.standard_normal((16, 251)),
        0.002,
        record=records,
        channel=channels,
    )
    settings = {"survey.sources": "a.s01", "survey.stations": "a.r01", "data.geometry": "a.x01"}
    data = line.load(settings | {"data.files": "a.sgy", "survey.force": [0, 1, 0]}).data()
    assert data["5-50"].source.position == pytest.approx((6.096, 1.524))
    assert [c.station.name for c in data["5-50"].channels] == [
        f"7-{n}" for n in range(1016, 1008, -1)
    ]
    assert data["5-40"].offsets == pytest.approx(3.048 * np.arange(8))


def test_offsets_alone_place_stations_beside_sources_from_a_table(line, random):
    offsets, records = np.tile([-4, -2, 2, 4, 6], 2), np.repeat([1, 2], 5)
    write_segy(
        line.folder / "a.sgy",
        random.standard_normal((10, 251)),
        0.002,
        record=records,
        offset=offsets,
    )
    (line.folder / "sources.csv").write_text("name,x,fn\n1,10,1\n2,31,1\n")
    without(line, "stations")
    assert spreads(line, {"data.files": "a.sgy"}) == {
        "1": [6, 8, 12, 14, 16],
        "2": [27, 29, 33, 35, 37],
    }
    write_segy(line.folder / "b.sgy", np.eye(5), 0.002, record=1, offset=abs(offsets[:5]))
    with pytest.raises(seistomo.InputError, match="have no sign"):
        spreads(line, {"data.files": "b.sgy"})
    without(line, "sources")
    with pytest.raises(seistomo.InputError, match="offsets alone"):
        spreads(line, {"data.files": "a.sgy"})


def test_a_table_in_latitude_and_longitude(tmp_path):
    (tmp_path / "t.csv").write_text("Station,Lat (deg),Lon,depth,fe\nA,0.01,0.02,5,1\n")
    [found] = read_sources(tmp_path / "t.csv", 3, centre=(0, 0))
    assert found.position == pytest.approx((2226.39, 1105.74, 5), abs=0.01)
    with pytest.raises(seistomo.InputError, match="no `centre` or `crs`"):
        read_stations(tmp_path / "t.csv", 3)


def test_a_line_in_latitude_and_longitude_is_projected_by_its_crs(line):
    to_degrees = Transformer.from_crs("EPSG:32632", "EPSG:4326")
    rows = (to_degrees.transform(400_000 + 0.6 * along, 5e6 + 0.8 * along) for along in (10, 45))
    text = "".join(
        f"R{n},{latitude:.9f},{longitude:.9f}\n" for n, (latitude, longitude) in enumerate(rows)
    )
    (line.folder / "stations.csv").write_text(f"name,latitude,longitude\n{text}")
    axis = {"origin": [400_000, 5e6], "azimuth": np.degrees(np.arctan2(0.6, 0.8))}
    survey = line.load({"model.crs": "EPSG:32632", "survey.line": axis}).solver().survey
    assert [each.position[0] for each in survey.stations] == pytest.approx([10, 45], abs=1e-3)


def test_init_asks_what_buried_sensors_are(tmp_path, random, capsys):
    file = write_segy(
        tmp_path / "a.sgy",
        random.standard_normal((8, 99)),
        0.002,
        x=50,
        elevation=-5 * np.arange(1, 9),
    )
    assert main(["init", str(file), "--out", str(tmp_path)]) == 2
    assert "--set survey.components=H" in capsys.readouterr().err


def test_a_horizontal_geophone_is_not_fitted_as_vertical(rolled):
    line = rolled(
        lambda first: {"RECEIVER": "HORIZONTAL_GEOPHONE", "RECEIVER_LOCATION": PEGS[:8].tolist()}
    )
    assert spreads(line)["S1"] == EXPECTED["S1"]
    (line.folder / "sources.csv").write_text("name,x,fu\nS1,2,1\nS2,26,1\n")
    with pytest.raises(seistomo.InputError, match="does not say along which axis"):
        spreads(line, {"model.physics": "elastic", "model.vp": 400})


def test_check_states_its_convention_and_draws_the_result(line, random, capsys):
    traces = random.standard_normal((4, 251))
    write_segy(
        line.folder / "a.sgy", traces, 0.002, source_x=5, x=[10, 20, 30, 40], elevation=3, surface=3
    )
    without(line, "sources", "stations")
    assert line.run("check", "data.files=a.sgy", "data.segy.vertical=depths") == 0
    assert 'the elevation fields hold depths ("depths")' in capsys.readouterr().err
    assert '"depths"' in line.summary()["conventions"][0]
    assert (line.folder / "out/geometry.png").stat().st_size > 10_000


def test_peg_numbers_outrank_stale_positions_unless_they_only_count_the_channels(rolled, caplog):
    stale = {"RECEIVER_LOCATION": PEGS[:8].tolist(), "SOURCE_LOCATION": 2}
    line = rolled(lambda n: stale | {"RECEIVER_STATION_NUMBER": list(range(101 + n, 109 + n))})
    assert spreads(line) == EXPECTED
    assert "not updated" not in caplog.text
    spreads(rolled(lambda _: stale))
    assert "not updated" in caplog.text
    rows = "".join(f"{n},{x}\n" for n, x in enumerate(PEGS, 1))
    (line.folder / "stations.csv").write_text(f"name,x\n{rows}")
    with pytest.raises(seistomo.InputError, match="first_station"):
        spreads(rolled(lambda _: {"RECEIVER_STATION_NUMBER": list(range(1, 9))}))


def test_channel_order_holds_but_warns_of_headers_that_move(rolled, caplog):
    line = rolled(lambda first: {"RECEIVER_LOCATION": PEGS[first : first + 8].tolist()})
    rows = "".join(f"{n},{x}\n" for n, x in enumerate(PEGS[:8]))
    (line.folder / "stations.csv").write_text(f"name,x\n{rows}")
    assert spreads(line) == dict.fromkeys(FIRSTS, EXPECTED["S1"])
    assert "a spread that moves" in caplog.text


def test_only_the_rows_in_use_have_to_lie_within_the_model(rolled):
    line = rolled(lambda first: {"RECEIVER_LOCATION": PEGS[first : first + 8].tolist()})
    assert spreads(line, {"model.x": [0, 25.5], "data.sources": "S1"}) == {"S1": EXPECTED["S1"]}
    with pytest.raises(seistomo.InputError, match="outside the model"):
        spreads(line, {"model.x": [0, 40]})
