"""Fixtures that the tests of every package share."""

import os
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest

import devices
from surveys import Line


@pytest.fixture(scope="session")
def shared():
    """Return the folder of external test cases and field data, or skip the test."""
    folder = Path(os.environ.get("SEISTOMO_SHARED", Path(__file__).parents[2] / "shared"))
    if not (folder / "cases").is_dir():
        reason = f"{folder} does not hold the external test cases; set SEISTOMO_SHARED"
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)
    return folder.absolute()


@pytest.fixture
def random():
    """Return a random number generator with a fixed seed."""
    return np.random.default_rng(7)


@pytest.fixture
def line(tmp_path, monkeypatch):
    """Return a small survey, in a folder that is also the working directory."""
    monkeypatch.chdir(tmp_path)
    return Line(tmp_path)


@pytest.fixture
def measured(request):
    """Return a function that records a value in the `--junitxml` report, for the docs to quote."""

    def record(value):
        request.node.user_properties.append(("measured", float(value)))
        return value

    return record


@pytest.fixture(scope="session")
def libraries(tmp_path_factory, worker_id):
    """Return the folder of the emulator's compiled libraries, which pytest's workers share."""
    own = tmp_path_factory.getbasetemp()
    return own if worker_id == "master" else own.parent


@pytest.fixture
def emulator(libraries):
    """Put the GPU emulator in CuPy's place."""
    with devices.emulated(libraries) as cupy:
        yield cupy


@pytest.fixture(params=["emulated", "real"])
def gpu(request, libraries):
    """Run a test on the emulated GPU, and again on a real one if there is any."""
    with devices.real() if request.param == "real" else devices.emulated(libraries):
        yield


@pytest.fixture
def no_report_images(monkeypatch):
    """Write the report's text, but skip the slow rendering of its figures."""
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)


@pytest.fixture
def no_report(monkeypatch):
    """Skip the report, which takes longer to draw than a small inversion takes to run."""
    monkeypatch.setattr("seistomo.plot.report.write_report", lambda *_: None)
    monkeypatch.setattr("seistomo.plot.site.write_site_section", lambda *_: None)


@pytest.fixture
def mpi():
    """Skip a test unless the extra `mpi` is installed. In CI it has to be."""
    if not find_spec("mpi4py"):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("the extra mpi is not installed")
