"""Tests of the manual's commands, configs, links and Python examples."""

import json
import os
import re
import shlex
import sys
import tempfile
import tomllib
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest

import seistomo as st
from extras import require
from pages import PAGES, ROOT, blocks, examples
from seistomo._app.cli.main import _parser, main
from seistomo._app.config import schema
from seistomo._app.config.reading import read_config
from surveys import error

TUTORIAL = examples("docs/python.md")
FROM_ARRAYS = "An inversion from arrays"
WITH_PYTORCH = "The same inversion with PyTorch"
EXTENDING = examples("docs/extending.md")


def commands(page):
    """Return the arguments of each seistomo command on a page."""
    lines = "".join(blocks(page, "sh")).split("\n")
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("seistomo ")]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_commands_and_configs_parse_and_the_links_resolve(page, tmp_path):
    for command in commands(page):
        assert _parser().parse_args(command).command == command[0]
    for text in blocks(page, "toml"):
        (tmp_path / "a.toml").write_text(text)
        config = read_config(tmp_path / "a.toml", {"model.free_surface": True})
        assert config.model_fields_set >= set(tomllib.loads(text))
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        file = page.parent / target if target else page
        assert file.exists()
        headings = re.findall("^#+ (.*)", file.read_text(), re.MULTILINE) if anchor else [""]
        assert anchor in [
            re.sub(r"[^\w-]", "", each.lower().replace(" ", "-")) for each in headings
        ]


def test_every_key_is_in_the_reference():
    text = (ROOT / "docs/config.md").read_text()
    for name in schema.Config.model_fields:
        section = getattr(schema, f"{name.title()}Section")
        part = text.split(f"## `[{name}]`")[1].split("\n## ")[0]
        assert [key for key in section.model_fields if f"`{key}`" not in part] == []


@pytest.mark.parametrize("config", sorted(ROOT.glob("configs/*.toml")), ids=lambda path: path.stem)
def test_the_configs_are_valid(config):
    assert read_config(config, {}).model.file.exists()


@pytest.mark.slow
def test_the_tutorial_of_a_line(shared, tmp_path, monkeypatch):
    """The inversion is cut to one short stage."""
    monkeypatch.chdir(tmp_path)
    Path("shots").symlink_to(shared / "data/refrapy_line2")
    short = [
        "inversion.stages=[{band=[6.5, 10], iterations=1}]",
        "assess.probes=2",
        "run.workers=1",
    ]
    short += ["run.order=4", "run.threads=1", "data.sources=[1, 4, 6, 8]"]
    for command in commands(ROOT / "docs/line.md"):
        options = [f"--set={each}" for each in short if command[1].endswith(".toml")]
        assert main([*command, *options]) == 0
    with h5py.File("seistomo.out/uncertainty.h5") as file:
        assert (file["vs_std"][()] < 0.9 * file["vs_prior_std"][()]).any()
    assert Path("line_vs.sgy").exists()


@pytest.mark.slow
def test_the_tutorial_of_a_marine_line(shared, tmp_path, monkeypatch):
    """The inversion is cut to one short stage, and the image to a low band."""
    monkeypatch.chdir(tmp_path)
    Path("line.sgy").symlink_to(shared / "cases/streamer/line.sgy")
    short = ["inversion.stages=[{band=[4, 7], iterations=2}]", "inversion.validation_iterations=0"]
    short += ["run.workers=1", "migration.band=[4, 7]", "migration.gathers=2"]
    for command in commands(ROOT / "docs/marine.md"):
        options = [f"--set={each}" for each in short if command[1].endswith(".toml")]
        assert main([*command, *options]) == 0
    model = st.Model.read("seistomo.out/model.h5")
    assert model["vp"][:, 0] == pytest.approx(1500, abs=15)
    with h5py.File("seistomo.out/image.h5") as file:
        assert file["gathers"].shape == (*model.shape, 2)
        assert not file["image"][:, 0].any()
    assert Path("seistomo.out/image.sgy").exists()


def test_the_tutorial_of_a_network_up_to_its_inversion(shared, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("download").symlink_to(shared / "cases/quakes")
    assert list(map(main, commands(ROOT / "docs/network.md")[:2])) == [0, 0]
    config = tomllib.loads(Path("seistomo.toml").read_text())
    assert config["model"]["centre"] == pytest.approx([46.2, 7.6], abs=0.05)
    summary = json.loads(Path("seistomo.out/summary.json").read_text())
    assert summary["solves"] == 0
    assert {each["trace"].split(".")[1] for each in summary["rejected"]} >= {"A06", "A16", "A18"}


@pytest.fixture
def empty_folder(tmp_path, monkeypatch):
    """Return an empty folder, which is both the working directory and the temporary one."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    return tmp_path


@pytest.fixture(scope="module")
def written():
    """Return a list, to which the path of every file that Python opens for writing is added."""
    paths, is_listening = [], True

    def listen(event, arguments):
        if is_listening and event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR):
            paths.append(str(arguments[0]))

    sys.addaudithook(listen)
    yield paths
    is_listening = False  # An audit hook cannot be removed.


def relative_error(vp, namespace):
    """Return a model's error against the example's truth, as a fraction of the start's."""
    truth, start = namespace["true_vp"], namespace["start"]["vp"]
    return np.linalg.norm(vp - truth) / np.linalg.norm(start - truth)


def test_an_inversion_from_arrays_takes_twenty_lines_and_writes_no_file(empty_folder, written):
    [example] = TUTORIAL[FROM_ARRAYS]
    example.run({})  # The first run in an environment caches compiled code.
    written.clear()
    namespace = example.run({})
    assert len(example.code.splitlines()) <= 20
    assert [*written, *empty_folder.iterdir()] == []
    assert relative_error(namespace["result"].model["vp"], namespace) < 0.15


def test_an_inversion_by_a_network_takes_twenty_lines_and_writes_no_file(empty_folder):
    require("torch")
    example, report = TUTORIAL[WITH_PYTORCH]
    # Adam's path is sensitive to round-off, which differs between processors.
    namespace = report.run(example.run({}), tolerance=0.6)
    assert len(example.code.splitlines()) <= 20
    assert [path for path in empty_folder.rglob("*") if path.is_file()] == []
    assert relative_error(namespace["vp"].detach().numpy(), namespace) < 0.35


@pytest.mark.parametrize("needs_jax", [False, True], ids=["without JAX", "JAX"])
def test_the_rest_of_the_python_tutorial_prints_what_it_shows(needs_jax, empty_folder):
    if needs_jax:
        require("jax")
    headings = [FROM_ARRAYS, "JAX"]
    if not needs_jax:
        headings = [each for each in TUTORIAL if each not in (WITH_PYTORCH, "JAX")]
    namespace = {}
    for heading in headings:
        for example in TUTORIAL[heading]:
            example.run(namespace)
    observed = np.asarray(namespace["observed"])
    if needs_jax:
        solver, start = namespace["solver"], namespace["start"]
        expected = solver.adjoint(start, np.asarray(solver.forward(start)) - observed)["vp"]
        assert error(np.asarray(namespace["by_vp"]), expected) < 1e-3
    else:
        copies = [namespace[f"from_{library}"] for library in ("numpy", "obspy", "xarray")]
        for copy in *copies, namespace["in_parallel"][0]:
            assert error(np.asarray(copy), observed) < 1e-5


def test_the_readme_example_prints_what_it_shows(empty_folder):
    [[example]] = examples("README.md").values()
    namespace = example.run({})
    assert relative_error(namespace["result"].model["vp"], namespace) < 0.15


def test_the_examples_of_extending_seistomo_do_what_the_page_says(empty_folder):
    namespace = {}
    for section in EXTENDING.values():
        for example in section:
            example.run(namespace)
    objective, smooth, misfits = (namespace[name] for name in ("objective", "smooth", "misfits"))

    def roughness(objective):
        vp = st.invert(objective, iterations=6).model["vp"]
        return smooth.regularisation.penalty(np.log(vp / 2000)[None])[0]

    assert roughness(smooth) < 0.95 * roughness(objective)
    outside = np.hypot(namespace["x"] - 100, namespace["depth"] - 100) >= 90
    np.testing.assert_array_equal(namespace["masked"].model["vp"][outside], 2000)
    assert misfits[-1] < 0.01 * misfits[0] <= misfits[-2]

    def wrong_sign(x):
        value, gradient = smooth.regularisation.penalty(x)
        return value, -gradient

    assert not st.verify(replace(objective, regularisation=wrong_sign), sources=1).passed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_source_files_that_a_page_names_exist(page):
    paths = re.findall(r"[` ]((?:seistomo|kernels|tests|benchmarks)/[\w/]+\.py)", page.read_text())
    assert [path for path in paths if not (ROOT / path).exists()] == []


def test_the_readme_links_to_every_page():
    text = (ROOT / "README.md").read_text()
    pages = [page.name for page in ROOT.glob("docs/*.md") if page.name != "index.md"]
    assert [name for name in pages if f"(docs/{name})" not in text] == []
