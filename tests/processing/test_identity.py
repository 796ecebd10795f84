"""A trace takes its position, orientation and response from the channel that recorded it."""

import numpy as np
import obspy
import pytest
from obspy.core import event

import seistomo
from networks import GAIN, ORIGIN, Network, cmtsolution, degrees, pulse, sensor, station, traces
from seistomo._app.cli.main import main
from seistomo.io import read_catalogue
from seistomo.io.formats.mseed import station_codes
from seistomo.physics import PHYSICS
from seistomo.solver.terms import work_terms

HERE, THERE = (4000, 1000, 0), (-3000, 2000, 0)


@pytest.fixture
def network(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return Network(tmp_path)


def places(data):
    return {c.station.name: tuple(np.round(c.station.position)) for c in data[0].channels}


def assert_is_the_pulse(gather, rows=slice(None), size=1.0):
    expected = size * pulse(gather.times.values)
    assert abs(gather.traces[rows] - expected).max() < 0.01 * abs(expected).max()


def test_each_location_code_has_its_own_depth(network):
    channels = sensor((4000, 1000, 900), location="11") + sensor(HERE, location="20")
    stream = traces("XX.AAA.11.HH") + traces("XX.AAA.20.HH")
    data = network.write(stream, XX=[station("AAA", HERE, channels)]).data()
    assert places(data) == {"AAA.11": (4000, 1000, 900), "AAA": HERE}
    assert not data.rejected


def test_two_networks_may_share_a_station_code(network):
    stream = traces("XX.AAA..HH") + traces("YY.AAA..HH")
    data = network.write(stream, XX=[station("AAA", HERE)], YY=[station("AAA", THERE)]).data()
    assert places(data) == {"XX.AAA": HERE, "YY.AAA": THERE}


def test_a_table_needs_a_row_for_each_network(network):
    network.write(traces("XX.AAA..HH") + traces("YY.AAA..HH"), XX=[station("AAA", HERE)])
    table, settings = network.folder / "t.csv", {"survey.stations": "t.csv"}
    table.write_text("name,x,y\nAAA,4000,1000\n")
    with pytest.raises(seistomo.InputError, match=r"Name its rows XX\.AAA and YY\.AAA"):
        network.data(settings)
    table.write_text("name,x,y\nYY.AAA,-3000,2000\nXX.AAA,4000,1000\n")
    assert places(network.data(settings)) == {"XX.AAA": HERE, "YY.AAA": THERE}


def test_a_channel_has_its_own_latitude_and_longitude(network):
    data = network.write(traces("XX.AAA..HH"), XX=[station("AAA", HERE, sensor(THERE))]).data()
    assert places(data) == {"AAA": THERE}


def test_a_station_that_moved_is_where_it_was_at_the_time(network):
    moved = ORIGIN + 1e6
    channels = sensor(THERE, end_date=moved) + sensor(HERE, start_date=moved)
    data = network.write(traces("XX.AAA..HH"), XX=[station("AAA", HERE, channels)]).data()
    assert list(places(data).values()) == [THERE]


@pytest.mark.parametrize("burial", [0, 2000])
def test_an_ocean_bottom_station_lies_at_its_elevation(network, burial):
    rows = "depth,vp,vs,rho\n0,1500,0,1020\n2000,1500,0,1020\n2000,5000,2900,2600\n"
    (network.folder / "sea.csv").write_text(rows)
    config = network.folder / "case.toml"
    config.write_text(
        config.read_text().replace("vp = 5000.0\nvs = 2900.0\nrho = 2600.0", 'file = "sea.csv"')
    )
    network.write(XX=[station("AAA", (4000, 1000, burial), elevation=-2000)])
    assert network.builder().survey_config.stations[0].position[2] == 2000


def test_a_station_far_below_sea_level_in_a_dry_model_is_named(network, caplog):
    network.write(XX=[station("AAA", HERE, elevation=-2000)])
    assert network.builder().survey_config.stations[0].position[2] == 0
    assert "AAA lie far below sea level" in caplog.text


@pytest.mark.parametrize("has_metadata", [True, False])
def test_the_instrument_is_one_that_is_sampled_fast_enough(network, has_metadata):
    channels = sensor(HERE, ["LHE", "LHN", "LHZ"]) + sensor(HERE)
    stream = traces("XX.AAA..LH", rate=1.0) + traces("XX.AAA..HH")
    network.write(stream, XX=[station("AAA", HERE, channels)])
    (network.folder / "t.csv").write_text("name,x,y\nAAA,4000,1000\n")
    data = network.data(
        {} if has_metadata else {"survey.stations": "t.csv", "data.scale": 1 / GAIN}
    )
    assert_is_the_pulse(data[0])
    assert {each.trace[:-1] for each in data.rejected} == {"XX.AAA..LH"}


def test_a_slow_channel_alone_draws_a_warning(network, caplog):
    slow = station("AAA", HERE, sensor(HERE, ["LHE", "LHN", "LHZ"]))
    network.write(traces("XX.AAA..LH", rate=1.0), XX=[slow]).data()
    assert "lose amplitude above 0.3 Hz" in caplog.text


def test_short_codes_do_not_depend_on_the_order_or_the_company_of_the_names():
    names = [f"geophone-{number}" for number in range(5000)]
    codes = station_codes(names)
    assert codes == station_codes(names[::-1])
    assert len(set(codes.values())) == len(names)
    assert station_codes(names[7:9]) == {name: codes[name] for name in names[7:9]}


def test_the_codes_of_older_files_still_count_the_rows(line, caplog):
    (line.folder / "stations.csv").write_text("name,x\ngeophone-b,10\nR2,20\ngeophone-a,30\n")
    (line.folder / "observed/waveforms").mkdir(parents=True)
    stream = obspy.Stream(
        obspy.Trace(
            size * np.sin(np.arange(251.0)), {"station": code, "channel": "CXN", "delta": 0.002}
        )
        for size, code in enumerate(["X0001", "R2", "X0002"], 1)
    )
    line.rewrite("S1", stream)
    [gather] = line.load().data()
    assert [c.station.position[0] for c in gather.channels] == [10, 20, 30]
    assert "count the rows" in caplog.text


@pytest.mark.parametrize(
    ("heights", "key"), [((1800, 2100, 2400), "topography"), ((2090, 2100, 2110), "elevation")]
)
def test_init_puts_the_ground_at_the_stations_elevations(network, monkeypatch, heights, key):
    monkeypatch.setattr("seistomo._app.init.command.write_figure", lambda *_: None)
    spots = {"AAA": HERE, "BBB": THERE, "CCC": (500, -4000, 0)}
    stations = [station(n, spots[n], elevation=h) for n, h in zip(spots, heights, strict=True)]
    network.write(sum((traces(f"XX.{n}..HH") for n in spots), obspy.Stream()), XX=stations)
    (network.folder / "events").write_text(cmtsolution(depth=-0.8))
    assert main(["init", "data", "--sources", "events", "--stations", "stations.xml"]) == 0
    assert f"{key} = " in (network.folder / "seistomo.toml").read_text()
    [source] = seistomo.load("seistomo.toml")._builder.survey_config.sources
    assert source.position[2] == pytest.approx(1300, abs=60)


@pytest.mark.parametrize(
    ("unit", "size", "order"),
    [
        ("NM/SEC**2", 1e-9, 2),
        ("cm/s^2", 1e-2, 2),
        ("M/S/S", 1, 2),
        ("UM/S", 1e-6, 1),
        ("MM", 1e-3, 0),
    ],
)
def test_every_spelling_of_a_response_s_unit_gives_si(network, unit, size, order):
    def measured(t):
        if order == 0:
            return np.cumsum(pulse(t)) * (t[1] - t[0]) - pulse(t) * (t[1] - t[0]) / 2
        return pulse(t) if order == 1 else (pulse(t + 1e-4) - pulse(t - 1e-4)) / 2e-4

    own = station("AAA", HERE, sensor(HERE, unit=unit, gain=GAIN * size))
    assert_is_the_pulse(network.write(traces("XX.AAA..HH", motion=measured), XX=[own]).data()[0])


def test_strain_does_not_pass_as_motion(network):
    own = station("AAA", HERE, sensor(HERE, unit="M/M"))
    with pytest.raises(seistomo.InputError, match="its unit is M/M"):
        network.write(traces("XX.AAA..HH"), XX=[own]).data()


def test_a_hydrophone_in_stationxml_gives_pascals(network):
    rows = "depth,vp,vs,rho\n0,1500,0,1020\n2000,1500,0,1020\n2000,5000,2900,2600\n"
    (network.folder / "sea.csv").write_text(rows)
    config = network.folder / "case.toml"
    config.write_text(
        config.read_text().replace("vp = 5000.0\nvs = 2900.0\nrho = 2600.0", 'file = "sea.csv"')
    )
    channels = sensor(HERE) + sensor(HERE, ["HDH"], unit="hPa")
    stream = traces("XX.AAA..HH") + traces("XX.AAA..HD", "H")
    network.write(stream, XX=[station("AAA", HERE, channels, -2000)])
    [gather] = network.data({"survey.components": ["Z", "H"]})
    assert [channel.component for channel in gather.channels] == ["Z", "H"]
    assert_is_the_pulse(gather, 0)
    assert_is_the_pulse(gather, 1, size=100)


def write_sac(network, stream, **header):
    for trace in stream:
        trace.stats.sac = {
            key: value.get(trace.stats.channel[-1]) if isinstance(value, dict) else value
            for key, value in header.items()
        }
        trace.write(str(network.folder / f"data/{trace.id}.sac"), "SAC")


def test_a_response_is_not_removed_twice(network):
    write_sac(network.write(XX=[station("AAA", HERE)]), traces("XX.AAA..HH", gain=1))
    with pytest.raises(seistomo.InputError, match=r"removed already\. Set data\.response"):
        network.data()
    assert_is_the_pulse(network.data({"data.response": False})[0])


@pytest.mark.parametrize("gain", [1, 1e9])
def test_idep_says_that_sac_holds_motion_in_metres_or_nanometres(network, gain):
    write_sac(network.write(XX=[station("AAA", HERE)]), traces("XX.AAA..HH", gain=gain), idep=7)
    assert_is_the_pulse(network.data()[0])


def test_idep_must_agree_with_a_quantity_that_was_left_to_its_default(network):
    write_sac(network.write(XX=[station("AAA", HERE)]), traces("XX.AAA..HH", gain=1), idep=7)
    config = network.folder / "case.toml"
    config.write_text(config.read_text().replace('quantity = "velocity"\n', ""))
    with pytest.raises(seistomo.InputError, match=r'Set survey\.quantity = "velocity"'):
        network.data()


def test_sac_headers_alone_place_and_orient_a_station(network):
    stream, azimuths = traces("XX.AAA..HH", "12Z", gain=1), {"1": 30.0, "2": 120.0, "Z": 0.0}
    for trace, azimuth in zip(stream, np.radians([30, 120]), strict=False):
        trace.data *= np.sin(azimuth) + np.cos(azimuth)
    stream[2].data *= -1
    latitude, longitude = degrees(4000, 1000)
    incidences = {"1": 90.0, "2": 90.0, "Z": 180.0}
    write_sac(
        network, stream, cmpaz=azimuths, cmpinc=incidences, stla=latitude, stlo=longitude, stdp=50.0
    )
    config = network.folder / "case.toml"
    config.write_text(config.read_text().replace('stations = "stations.xml"\n', ""))
    data = network.data()
    assert places(data) == {"AAA": (4000, 1000, 50)}
    assert [channel.component for channel in data[0].channels] == ["E", "N", "Z"]
    assert_is_the_pulse(data[0])


@pytest.mark.parametrize(("name", "component"), [("EAST", "E"), ("NORTH", "N"), ("VERT", "Z")])
def test_a_sac_component_may_be_a_word_and_its_event_may_come_from_the_header(
    tmp_path, name, component
):
    latitude, longitude = degrees(4000, 1000)
    header = {"evla": latitude, "evlo": longitude, "evdp": 2.5, "kevnm": "Q7", "kcmpnm": name}
    obspy.io.sac.SACTrace(data=np.ones(9, "f4"), o=0.0, **header).write(str(tmp_path / "a.sac"))
    [recording] = seistomo.io.read_recordings(tmp_path / "a.sac", 3, centre=(0, 0))
    assert (recording.component, recording.source) == (component, "Q7")
    assert recording.source_position == pytest.approx((4000, 1000, 2500), abs=0.1)


@pytest.mark.parametrize("repeated", [0, 3])
def test_hourly_files_are_joined_for_each_event_that_needs_them(network, repeated):
    (network.folder / "events").write_text(cmtsolution() + cmtsolution("Q2", "12 00 10.00"))
    network.write(XX=[station("AAA", HERE)])
    stream = traces("XX.AAA..HH", motion=lambda t: pulse(t) + 2 * pulse(t - 13))
    hour = ORIGIN + 3
    stream.slice(None, hour + 0.05 * (repeated - 1)).write(network.folder / "data/11.ms", "MSEED")
    stream.slice(hour, None).write(network.folder / "data/12.ms", "MSEED")
    data = network.data()
    assert not data.rejected
    assert_is_the_pulse(data["Q1"])
    assert_is_the_pulse(data["Q2"], size=2)


def test_events_that_share_a_label_are_named_after_their_identifiers(tmp_path):
    def aftershock(number):
        origin = event.Origin(time=ORIGIN + 100 * number, latitude=0, longitude=0, depth=3000)
        return event.Event(
            resource_id=f"quakeml:example.org/query?eventid=ci{number}&format=quakeml",
            origins=[origin],
            event_descriptions=[event.EventDescription("5 km SW of a town", "earthquake name")],
        )

    obspy.Catalog([aftershock(2), aftershock(1)]).write(tmp_path / "events.xml", "QUAKEML")
    assert [each.name for each in read_catalogue(tmp_path / "events.xml", (0, 0))] == ["ci2", "ci1"]


def test_an_event_without_a_depth_does_not_stop_the_others(tmp_path, caplog):
    origins = (event.Origin(time=ORIGIN, latitude=0, longitude=0, depth=d) for d in (None, 5.0))
    obspy.Catalog([event.Event(origins=[o]) for o in origins]).write(tmp_path / "e.xml", "QUAKEML")
    assert [each.position[2] for each in read_catalogue(tmp_path / "e.xml", (0, 0))] == [5]
    assert "event 1 lacks" in caplog.text


def test_sub_events_keep_their_own_places_times_and_tensors(tmp_path):
    (tmp_path / "cmt").write_text(
        cmtsolution(shift=2.0, east=1000, mrr=5e21) + cmtsolution(shift=0.5)
    )
    [source] = read_catalogue(tmp_path / "cmt", (0, 0))
    assert obspy.UTCDateTime(source.time) == ORIGIN + 0.5
    assert [point.delay for point in source.points] == [1.5, 0]
    terms = [t for t in work_terms(PHYSICS["elastic"], source) if t.field == t.derivative == "z"]
    assert [term.weight for term in terms] == pytest.approx([5e14, 1e14])
    assert [term.position[0] for term in terms] == pytest.approx([1000, 0], abs=0.1)


def test_two_versions_of_one_event_are_refused(tmp_path):
    (tmp_path / "a").write_text(cmtsolution())
    (tmp_path / "b").write_text(cmtsolution(depth=4.0))
    with pytest.raises(seistomo.InputError, match="Q1 is given otherwise"):
        read_catalogue(tmp_path, (0, 0))


def test_sixty_seconds_is_the_next_minute(tmp_path):
    (tmp_path / "cmt").write_text(cmtsolution(time="11 59 60.00"))
    assert obspy.UTCDateTime(read_catalogue(tmp_path / "cmt", (0, 0))[0].time) == ORIGIN + 3


def test_ndk_gives_the_centroid_in_si_units(tmp_path):
    (tmp_path / "a.ndk").write_text(
        "PDEW 2024/03/01 11:59:57.0   0.00    0.00   3.0 3.7 3.7 SOMEWHERE               \n"
        "C202403011159A   B:  4    4  40 S: 27   33  50 M:  0    0   0 CMT: 1 TRIHD:  0.6\n"
        "CENTROID:      1.5 0.1   0.00 0.01    0.00 0.01  12.0  0.4 FREE S-20240601000000\n\n"
        "21  1.000 0.010 -4.000 0.010  3.000 0.010  2.000 0.010 -1.500 0.010  2.500 0.010\n"
        "V10   3.990 15 104   1.690 65 339  -5.680 20 200   4.835 241 65   -4 333 86 -155\n"
    )
    [source] = read_catalogue(tmp_path / "a.ndk", (0, 0))
    assert (source.name, source.position[2]) == ("C202403011159A", 12_000)
    assert obspy.UTCDateTime(source.time) == ORIGIN + 1.5
    assert source.moment == pytest.approx(1e14 * np.array([1, -4, 3, 2, -1.5, 2.5]))
    assert source.time_function.half_duration == pytest.approx(0.6)


def test_one_large_sac_trace_settles_the_unit_of_the_small_ones(network):
    stream = traces("XX.AAA..HH", gain=1e9)
    stream[0].data *= 1e-5
    write_sac(network.write(XX=[station("AAA", HERE)]), stream, idep=7)
    assert_is_the_pulse(network.data()[0], 0, size=1e-5)
