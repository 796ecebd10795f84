"""Seeded surveys in every format and convention read back, and damaged ones are refused."""

import resource
import signal
from contextlib import contextmanager, suppress

import numpy as np
import obspy
import psutil
import pymseed
import pytest
from obspy.io.sac import SACTrace

import seistomo
from networks import cmtsolution, degrees
from seistomo.io import SegyConventions, read_catalogue, read_recordings, read_stations
from seistomo.io.formats.index import index_file
from seistomo.io.formats.reading import ReadOptions
from seistomo.io.frame import Frame
from seistomo.processing import make_gathers
from writers import write_any_segy, write_seg2, write_segy

CHANNELS, SAMPLES = 5, 40


def as_segy(folder, random, values, source, stations, interval, is_su=False):
    scalar, order = random.choice([-100, -10, 0, 1]), random.choice(list("<>"))
    is_in_feet = not is_su and random.random() < 0.5
    per_metre = max(-scalar, 1) / (0.3048 if is_in_feet else 1)
    source, stations = (np.round(np.multiply(each, per_metre)) for each in (source, stations))
    vertical = random.choice(["sea-level", "depths", "sea-floor", "borehole"])
    fields = {
        "sea-level": {"source_depth": source[2], "elevation": -stations[:, 2]},
        "depths": {"surface": source[2], "elevation": stations[:, 2]},
        "sea-floor": {"surface": -source[2], "water_depth": stations[:, 2]},
        "borehole": {"source_depth": source[2], "surface": 70, "elevation": 70 - stations[:, 2]},
    }[vertical]
    fields |= {"scalar": scalar, "elevation_scalar": scalar, "source_x": source[0]}
    fields |= {"source_y": source[1], "x": stations[:, 0], "y": stations[:, 1]}
    if is_su:
        file = write_segy(folder / "shot", values, interval, order, su=True, **fields)
    else:
        revision, sign = random.integers(3), random.choice([1, -1])
        binary = {
            (3217, "H"): round(1e6 * interval),
            (3225, "h"): random.choice([1, 2, 3, 5, 6, 7, 8, 9]),
        }
        binary |= {(3255, "h"): 1 + is_in_feet, (3257, "h"): 1 + (sign > 0), (3501, "B"): revision}
        blocks, extension = random.integers(3) * (revision > 0), {} if revision == 2 else None
        binary |= {(3505, "h"): blocks, (3507, "i"): int(revision == 2)}
        text = b" " * 3200 * blocks
        file = write_any_segy(
            folder / "shot", sign * values, binary, order, text, extension, **fields
        )
    return (
        [file],
        {"segy": SegyConventions(vertical=str(vertical))},
        source / per_metre,
        stations / per_metre,
    )


def as_su(*arguments):
    return as_segy(*arguments, is_su=True)


def as_seg2(folder, random, values, source, stations, interval):
    unit, metres = [("METERS", 1), ("FEET", 0.3048), ("CENTIMETERS", 0.01)][random.integers(3)]
    stack, factor, sign = (
        random.integers(1, 9),
        2.0 ** random.integers(-9, 9),
        random.choice([1, -1]),
    )
    places = [f"{x / metres} {y / metres} 0" for x, y, _ in (source, *stations)]
    keywords = {"SOURCE_LOCATION": places[0], "RECEIVER_LOCATION": places[1:], "POLARITY": sign}
    keywords |= {"SAMPLE_INTERVAL": interval, "STACK": stack, "DESCALING_FACTOR": factor}
    file = write_seg2(folder / "shot", sign * stack * values / factor, unit, **keywords)
    return [file], {}, source * [1, 1, 0], stations * [1, 1, 0]


def as_sac(folder, random, values, source, stations, interval):
    files, order = [], random.choice(["big", "little"])
    for number, (samples, place) in enumerate(zip(values, stations, strict=True)):
        header = dict(
            zip(
                ("evla", "evlo", "stla", "stlo"),
                (*degrees(*source[:2]), *degrees(*place[:2])),
                strict=True,
            )
        )
        header |= {
            "evdp": source[2] / 1e3,
            "stdp": place[2],
            "kevnm": "shot",
            "kstnm": f"R{number}",
        }
        sign = random.choice([1, -1])
        header |= {"kcmpnm": random.choice(["HHZ", "VERT"]), "cmpinc": 90.0 - 90 * sign}
        files.append(folder / f"{number}.sac")
        trace = SACTrace(data=(sign * samples).astype("f4"), delta=interval, o=0.0, **header)
        trace.write(str(files[-1]), byteorder=order)
    return files, {"centre": (0, 0)}, source, stations


def with_table(folder, file, source, stations, **options):
    rows = "".join(
        f"{n},shot,{','.join(map(str, [*source, *p]))}\n" for n, p in enumerate(stations, 1)
    )
    columns = ",".join(
        f"{end}_{axis}" for end in ("source", "station") for axis in ("x", "y", "depth")
    )
    (folder / "traces.csv").write_text(f"trace,source,{columns}\n{rows}")
    return [file], {"geometry": folder / "traces.csv", **options}, source, stations


def as_miniseed(folder, random, values, source, stations, interval):
    kind, order = random.choice(["i4", "f4", "f8"]), random.choice(list("<>"))
    headers = ({"station": f"R{n}", "channel": "GHZ", "delta": interval} for n in range(CHANNELS))
    stream = obspy.Stream(map(obspy.Trace, values.astype(kind), headers))
    stream.write(
        folder / "shot", "MSEED", byteorder=order, reclen=2 ** random.integers(8, 13).item()
    )
    return with_table(folder, folder / "shot", source, stations)


def as_miniseed_3(folder, random, values, source, stations, interval):
    every = pymseed.MS3TraceList()
    for n, samples in enumerate(values.astype("i4")):
        every.add_data(f"FDSN:XX_R{n}__G_H_Z", samples, "i", 1 / interval, starttime=0)
    length = 2 ** random.integers(7, 13).item()
    every.to_file(folder / "shot", overwrite=True, max_record_length=length, format_version=3)
    return with_table(folder, folder / "shot", source, stations)


def as_text(folder, random, values, source, stations, interval):
    separator, has_times = random.choice(list(",;\t ")), random.random() < 0.5
    table = np.c_[1e3 * interval * np.arange(SAMPLES), values.T] if has_times else values.T
    notes = "time_ms" if has_times else f"Sampling rate: {1 / interval} Hz"
    np.savetxt(
        folder / "shot",
        table,
        "%g",
        separator,
        header=notes,
        encoding=random.choice(["utf-8", "utf-16"]),
    )
    return with_table(folder, folder / "shot", source, stations)


WRITERS = [as_segy, as_su, as_seg2, as_sac, as_miniseed, as_miniseed_3, as_text]


def written(writer, folder, random):
    values = random.integers(-100, 100, (CHANNELS, SAMPLES))
    source, *stations = random.uniform([-900, -900, 1], [900, 900, 60], (CHANNELS + 1, 3))
    interval = float(random.choice([0.00025, 0.001, 0.004]))
    return values, interval, *writer(folder, random, values, source, np.array(stations), interval)


@pytest.mark.parametrize("writer", WRITERS)
def test_a_survey_reads_back_whatever_its_conventions(tmp_path, random, writer):
    for _ in range(25):
        values, interval, files, options, source, stations = written(writer, tmp_path, random)
        [gather] = make_gathers(r for file in files for r in read_recordings(file, 3, **options))
        found = {c.station.position: t for c, t in zip(gather.channels, gather.traces, strict=True)}
        assert (gather.source.name, gather.times.interval) == ("shot", pytest.approx(interval))
        np.testing.assert_allclose(gather.source.position, source, atol=2e-3)
        assert len(found) == CHANNELS
        for place, samples in zip(stations, values, strict=True):
            nearest = min(found, key=lambda each: np.linalg.norm(each - place))
            np.testing.assert_allclose(nearest, place, atol=2e-3)
            np.testing.assert_allclose(found[nearest], samples, atol=1e-6)


@contextmanager
def capped(seconds, more_bytes):
    """Make a block fail if it hangs, or asks for much more memory than the process has."""

    def too_late(*_):
        pytest.fail("The reader hangs.")

    limits, handler = (
        resource.getrlimit(resource.RLIMIT_AS),
        signal.signal(signal.SIGALRM, too_late),
    )
    resource.setrlimit(
        resource.RLIMIT_AS, (psutil.Process().memory_info().vms + more_bytes, limits[1])
    )
    signal.alarm(seconds)
    try:
        yield
    finally:
        signal.alarm(0)
        signal.signal(signal.SIGALRM, handler)
        resource.setrlimit(resource.RLIMIT_AS, limits)


def damaged(raw, random):
    """Return a file with some bytes overwritten, mostly in its headers, and perhaps cut short."""
    raw, extremes = (
        bytearray(raw),
        [b"\xff" * 4, b"\x7f\xff\xff\xff", b"\x80\0", bytes(4), b"9e99", b"-"],
    )
    for _ in range(random.integers(1, 8)):
        start = (
            random.choice([0, 3200, 3490, 3600]) + random.integers(300)
            if random.random() < 0.7
            else random.integers(len(raw))
        )
        new = extremes[random.integers(len(extremes))] if random.random() < 0.6 else random.bytes(2)
        start %= len(raw)
        raw[start : start + len(new)] = new[: len(raw) - start]
    return raw[: random.integers(1, len(raw))] if random.random() < 0.1 else raw


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("rounds", [40, pytest.param(1500, marks=pytest.mark.slow)])
@pytest.mark.parametrize("writer", [as_segy, as_su, as_seg2, as_sac, as_text])
def test_a_damaged_file_is_read_or_refused(tmp_path, writer, rounds):
    random, outcomes = np.random.default_rng(rounds), set()
    for _ in range(rounds):
        _, _, files, options, *_ = written(writer, tmp_path, random)
        file = options["geometry"] if "geometry" in options and random.random() < 0.5 else files[0]
        file.write_bytes(damaged(file.read_bytes(), random))
        with capped(seconds=20, more_bytes=2**30):
            try:
                make_gathers(r for each in files for r in read_recordings(each, 3, **options))
                outcomes.add("read")
            except seistomo.InputError:
                outcomes.add("refused")
            with suppress(seistomo.InputError):
                for entry in index_file(files[0], plain := ReadOptions(Frame(2)))[0]:
                    entry.read(plain)
    assert "refused" in outcomes
    assert "read" in outcomes or rounds < 100


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("rounds", [40, pytest.param(1500, marks=pytest.mark.slow)])
@pytest.mark.parametrize("kind", ["points", "relation", "cmtsolution"])
def test_damaged_metadata_are_read_or_refused(tmp_path, kind, rounds):
    random, file = np.random.default_rng(rounds), tmp_path / "metadata"
    shot = write_segy(tmp_path / "shot", np.eye(4), 0.001, record=31)
    point = f"R{7:10.2f}{1:10.2f}  1G1{'':20}{10:9.1f}{0:10.1f}{0:6.1f}\n"
    relation = f"X{'':6}{31:8}11{5:10.2f}{4:10.2f}1{1:5}{4:5}1{7:10.2f}{1:10.2f}{4:10.2f}1\n"
    text, read = {
        "points": (point + point.replace("1.00", "2.00"), lambda: read_stations(file, 3)),
        "relation": (2 * relation, lambda: read_recordings(shot, 3, geometry=file)),
        "cmtsolution": (cmtsolution() + cmtsolution(shift=1), lambda: read_catalogue(file, (0, 0))),
    }[kind]
    file.write_text(text)
    assert read()
    for _ in range(rounds):
        letters = np.array(list(text))
        letters[random.integers(len(text), size=2)] = random.choice(list("0199 -.e\n"), 2)
        file.write_text("".join(letters))
        with capped(seconds=20, more_bytes=2**30), suppress(seistomo.InputError):
            read()
