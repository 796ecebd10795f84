"""An output folder never mixes the results of two runs, and never loses one."""

import signal
import time
import weakref

import h5py
import numpy as np
import pytest

import seistomo
from seistomo._app.cli import main as command_line
from seistomo._app.cli.main import main


def test_other_commands_keep_an_inversion_s_summary(line, no_report, no_report_images):
    assert line.observe().run("invert", "inversion.stages=[{band=[0,20],iterations=1}]") == 0
    before = line.summary()
    assert line.run("adjoint") == line.run("forward") == 0
    assert [line.summary()[key] for key in ("history", "verdict")] == [
        before["history"],
        before["verdict"],
    ]


def test_a_second_forward_sets_the_first_one_s_files_aside(line):
    def names(folder):
        return sorted(each.name for each in (line.folder / folder).iterdir())

    assert line.run("forward") == line.run("forward") == 0
    assert not (line.folder / "out/earlier-1").exists()
    (line.folder / "sources.csv").write_text("name,x,fn\nS2,5,1\n")
    assert line.run("forward") == 0
    assert names("out/waveforms") == ["S2.mseed"]
    assert names("out/earlier-1/waveforms") == ["S1.mseed", "S2.mseed", "S3.mseed"]


@pytest.mark.parametrize("kind", ["sac", "mseed"])
def test_any_source_name_stays_within_the_folder_and_reads_back(line, kind):
    sources = ["..", "\u00e9" * 200 + "a", "\u00e9" * 200 + "b"]
    rows = "".join(f"{name},{5 + n},1\n" for n, name in enumerate(sources))
    (line.folder / "sources.csv").write_text(f"name,x,fn\n{rows}", encoding="utf-8")
    assert main([*line.arguments("forward"), "--format", kind]) == 0
    assert not list((line.folder / "out").glob("*.sac"))
    data = line.load({"data.files": "out/waveforms/**/*.*"}).data()
    assert sorted(gather.source.name for gather in data) == sources


def test_a_damaged_model_is_never_read_as_another(tmp_path, capsys):
    file = tmp_path / "model.h5"
    seistomo.Model.from_arrays("acoustic", 10.0, vp=np.full((40, 30), 1500.0)).save(file)
    with h5py.File(file) as stored:
        offset = stored["vp"].id.get_chunk_info(0).byte_offset
    raw = bytearray(file.read_bytes())
    raw[offset + 100] ^= 1
    file.write_bytes(raw)
    with pytest.raises(seistomo.InputError, match="undamaged"):
        seistomo.Model.read(file)
    file.write_bytes(raw[:3000])
    assert main(["plot", str(file)]) == 2
    assert "cannot be read as HDF5" in (said := capsys.readouterr().err)
    assert "ASDF" not in said


def test_a_signal_that_strikes_a_finaliser_still_stops_the_command(monkeypatch):
    def run(_):
        weakref.finalize(set(), signal.raise_signal, signal.SIGTERM)
        for _ in range(500):
            time.sleep(0.01)
        return 0

    monkeypatch.setattr(command_line, "_dispatch", run)
    assert command_line.main(["demo"]) == 1
