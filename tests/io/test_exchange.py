"""Files are exchanged with other programs, and plotted from the command line."""

import struct

import numpy as np
import obspy
import pytest
from PIL import Image

import seistomo
from seistomo._app.cli.main import main
from seistomo.io.formats import read_recordings
from surveys import error, samples
from writers import write_seg2, write_segy


@pytest.mark.parametrize(
    ("kind", "files"), [("sac", "S2/*.sac"), ("segy", "S2.sgy"), ("su", "S2.su")]
)
def test_forward_writes_what_obspy_and_we_read_back(line, kind, files):
    long = "name,x,depth\ngeophone-1,10.25,0\ngeophone-2,40.5,3.125\n"
    (line.folder / "stations.csv").write_text(long)
    assert main([*line.observe("model.vs=200").arguments("forward"), "--format", kind]) == 0
    theirs = obspy.read(f"out/waveforms/{files}", kind.upper())
    ours = line.recorded("S2")
    assert error(samples(theirs), samples(ours.sort() if kind == "sac" else ours)) < 1e-7
    assert theirs[0].stats.delta == pytest.approx(0.002)
    problem = line.load({"data.files": "out/waveforms/**/*.*"})
    assert problem.misfit() < 1e-10 * problem.misfit(problem.model.replace(vs=210))
    assert not problem.rejected
    if kind != "sac":
        last = read_recordings(line.folder / "out/waveforms" / files, 2)[-1]
        assert (last.source_position, last.station_position) == ((31.4, 1.5), (40.5, 3.125))


def test_an_interval_that_su_cannot_hold_is_refused_at_once(line, capsys):
    arguments = line.arguments("forward", "survey.sample_interval=0.0011115")
    assert main([*arguments, "--format", "su"]) == 2
    assert "whole microseconds" in capsys.readouterr().err


@pytest.mark.parametrize("suffix", [".sgy", ".bin"])
@pytest.mark.parametrize("shape", [(7, 5), (4, 3, 5)])
def test_models_as_segy_and_raw_binary(tmp_path, random, shape, suffix):
    axes = {
        a: np.linspace(0, 8, n)
        for a, n in zip(["x", "y", "depth"][:: 4 - len(shape)], shape, strict=True)
    }
    vp = random.uniform(1500, 3000, shape).astype("f4")
    seistomo.Model("acoustic", axes, {"vp": vp, "rho": 1000}).save(tmp_path / "model.h5")
    assert main(["export", str(tmp_path / "model.h5"), str(tmp_path / f"m{suffix}")]) == 0
    file = tmp_path / f"m_vp{suffix}"
    theirs = np.fromfile(file, "<f4") if suffix == ".bin" else samples(obspy.read(file))
    np.testing.assert_array_equal(theirs.reshape(shape), vp)

    (tmp_path / "a.toml").write_text(f'[model]\nphysics = "acoustic"\nvp = "{file.name}"')
    settings = {f"model.{axis}": [0, 8] for axis in axes}
    if suffix == ".bin":
        with pytest.raises(seistomo.InputError, match=r"give model\.shape"):
            seistomo.load(tmp_path / "a.toml", settings)
        with pytest.raises(seistomo.InputError, match=r"Correct model\.shape"):
            seistomo.load(tmp_path / "a.toml", settings | {"model.shape": [9] * len(shape)})
        settings["model.shape"] = shape
        vp.astype(">f8").tofile(file)
    np.testing.assert_array_equal(seistomo.load(tmp_path / "a.toml", settings).model["vp"], vp)


def test_a_depth_table_with_a_profile_for_each_x(line):
    table = "x,depth,vs\n10,0,100\n10,8,100\n10,8,300\n50,0,200\n50,20,400\n"
    (line.folder / "start.csv").write_text(table)
    config = line.folder / "line.toml"
    config.write_text(config.read_text().replace("vs = 200.0", 'file = "start.csv"'))
    vs = line.load({"model.sampling": 1}).model["vs"]
    np.testing.assert_allclose(vs[[0, 0, 30, 60], [7, 9, 4, 10]], [100, 300, 170, 300])


@pytest.mark.parametrize(("code", "scale", "sign"), [(0, 1, 1), (2, 1, 1), (1, 1, -1), (1, -1, -1)])
def test_segy_polarity(line, random, code, scale, sign):
    traces = random.standard_normal((8, 251))
    raw = bytearray(write_segy(line.folder / "S1.sgy", traces, 0.002).read_bytes())
    struct.pack_into(">h", raw, 3256, code)
    (line.folder / "S1.sgy").write_bytes(raw)
    [gather] = line.load({"data.files": "S1.sgy", "data.scale": scale}).data()
    assert error(gather.traces, sign * traces) < 1e-6


def test_seg2_polarity(line, random):
    traces, signs = random.standard_normal((8, 251)), [1, -1] * 4
    write_seg2(line.folder / "S1.dat", traces, SAMPLE_INTERVAL=0.002, POLARITY=signs)
    [gather] = line.load({"data.files": "S1.dat"}).data()
    assert error(gather.traces, traces * np.c_[signs]) < 1e-6


def test_sac_version_7_and_uneven_sampling(tmp_path):
    obspy.Trace(np.arange(9, dtype="f4")).write(str(path := tmp_path / "a"), "SAC")
    raw = bytearray(path.read_bytes())
    struct.pack_into("<i", raw, 304, 7)
    path.write_bytes(raw + np.zeros(22).tobytes())
    assert read_recordings(path, 2)[0].samples.tolist() == list(range(9))
    struct.pack_into("<i", raw, 420, 0)
    path.write_bytes(raw)
    with pytest.raises(seistomo.InputError, match="not evenly sampled"):
        read_recordings(path, 2)


def test_the_plot_command_draws_a_model_and_a_gather(line, capsys):
    line.observe().load().model.save("model.h5")
    for file, picture in ("model.h5", "model"), ("observed/waveforms/S1.mseed", "S1"):
        assert main(["plot", file, "--out", "pictures"]) == 0
        assert np.std(Image.open(f"pictures/{picture}.png")) > 10
    assert main(["plot", "line.toml", "--source", "S22"]) == 2
    assert "Did you mean S2?" in capsys.readouterr().err


@pytest.mark.slow
def test_a_movie_shows_the_wave_moving_out(line):
    assert main(["plot", "line.toml", "--source", "S1"]) == 0
    with Image.open("line-S1.gif") as movie:
        assert movie.n_frames == 60
        centroids = []
        for frame in 16, 26, 36:
            movie.seek(frame)
            colour = np.ptp(np.array(movie.convert("RGB")), axis=2) > 100
            centroids.append(np.nonzero(colour)[1].mean())
    assert centroids[0] + 50 < centroids[1] < centroids[2] - 50


def test_elevations_in_headers_are_not_ignored_silently(line, random, caplog):
    write_segy(
        line.folder / "S1.sgy",
        random.random((3, 99)),
        0.002,
        x=[1, 2, 3],
        elevation=[600, 601, 602],
        surface=600,
    )
    config = line.folder / "line.toml"
    config.write_text(config.read_text().replace('stations = "stations.csv"', ""))
    assert line.load({"data.files": "S1.sgy"}).misfit() > 0
    assert "elevations in the headers span 2 m" in caplog.text
