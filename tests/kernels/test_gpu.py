"""The CUDA source and its propagator, against the CPU's: emulated, and on any real GPU."""

import logging
import os
import subprocess
import sys
import time
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import seistomo
from _seistomo_kernels import equations
from _seistomo_kernels.cuda import launcher, propagator, self_test
from _seistomo_kernels.cuda.layout import CudaLayout
from _seistomo_kernels.cuda.passes import passes
from _seistomo_kernels.reference import NumpyPropagator
from _seistomo_kernels.scheme import Domain, Scheme
from seistomo._app.cli.main import main
from seistomo._base.signals import Times
from seistomo.solver import check_gpu, checkpointing, shot_groups
from seistomo.solver.backend import Backend, Storage
from seistomo.solver.resources import Machine, Resources
from seistomo.solver.simulation import GradientParameters, differentiate, plan_gradient
from seistomo.solver.simulator import Simulator
from seistomo.survey.wavelet import Wavelet
from surveys import discretised, error, real_ground, rough, rough_shot, samples, shot, uniform

GPU = Backend("gpu")
KINDS = [("acoustic", True), ("acoustic", False), ("elastic", False)]


def forward_and_adjoint(medium, one, back_end):
    """Return the traces, the gradient images and the illumination of a shot."""
    traces, sensitivity = differentiate(medium, one, back_end, lambda s: (s, s))
    return traces, *sensitivity.image(), sensitivity.illumination


def gpu_error(on, one, monkeypatch):
    """Return the GPU's largest error in the traces, the gradient and the illumination.

    Also check that the order of the GPU's threads does not change a bit.
    """

    def results(back_end):
        traces, found = differentiate(on.medium, one, back_end, lambda s: (s, s))
        return found.images, traces, found.illumination, *on.gradient(found).values()

    found, expected = results(GPU), results(Backend())
    monkeypatch.setenv("EMULATOR_REVERSED", "1")
    np.testing.assert_equal(results(GPU), found)
    # Cell by cell, a second derivative magnifies the round-off, which the gradient averages.
    assert max(map(error, found[0], expected[0])) < 1e-4
    return max(map(error, found[1:], expected[1:]))


@pytest.mark.parametrize(("order", "free_surface"), [(4, True), (8, True), (8, False)])
@pytest.mark.parametrize(("physics", "constant_density"), [*KINDS, ("sh", False)])
def test_gpu_equals_cpu_in_2d(
    physics, constant_density, order, free_surface, gpu, random, monkeypatch, measured
):
    on = discretised(rough(physics, random, free_surface, constant_density), 4.4, order)
    assert all(np.mod(on.medium.grid.shape, (8, 32)))
    assert measured(gpu_error(on, rough_shot(physics, 0.15), monkeypatch)) < 1e-5


@pytest.mark.slow
@pytest.mark.parametrize("order", [4, 8])
@pytest.mark.parametrize(("physics", "constant_density"), KINDS)
def test_gpu_equals_cpu_in_3d(physics, constant_density, order, gpu, random, monkeypatch, measured):
    axes = {"x": [0, 40, 80], "y": [0, 20, 100], "depth": [0, 30, 100]}
    noisy = {"vp": 2000, "vs": 1000, "rho": 2000}
    noisy = {name: value * random.uniform(1, 1.2, (3, 3, 3)) for name, value in noisy.items()}
    model = seistomo.Model(physics, axes, noisy | ({"rho": 2000} if constant_density else {}))
    stations, times = [(78.5, 31, 2), (6, 3.3, 41)], Times.spanning(0, 0.06, 0.003)
    one = shot(physics, (43, 17, 12), stations, Wavelet.ricker(35, 0.035), times)
    on = discretised(model, 9.5, order)
    assert all(np.mod(on.medium.grid.shape, (2, 4, 32)))
    assert measured(gpu_error(on, one, monkeypatch)) < 1e-5


@pytest.mark.slow
@pytest.mark.parametrize("physics", ["acoustic", "elastic"])
def test_gpu_equals_cpu_with_attenuation_topography_and_water(
    physics, gpu, random, monkeypatch, measured
):
    features = "q topography water" if physics == "elastic" else "q topography"
    on = discretised(real_ground(rough(physics, random), features, random), 4.4, 4, "float64")
    assert measured(gpu_error(on, rough_shot(physics, 0.1), monkeypatch)) < 1e-12


def test_gpu_equals_cpu_in_float64(gpu, random, monkeypatch, measured):
    on = discretised(rough("elastic", random), 8.0, 4, "float64")
    assert measured(gpu_error(on, rough_shot("elastic", 0.1), monkeypatch)) < 1e-12


def test_gpu_equals_cpu_in_the_tangent_scheme(gpu, random, measured):
    model = rough("sh", random)
    medium = discretised(model, 6.1, 4, "float64").tangent(
        {"rho": model["rho"] * random.random(model.shape)}
    )
    found, expected = (
        differentiate(
            medium, rough_shot("sh", 0.14), each, lambda s: (s, s), GradientParameters(["rho"])
        )
        for each in (GPU, Backend())
    )
    assert (
        measured(max(error(found[0], expected[0]), error(found[1].image(), expected[1].image())))
        < 1e-10
    )


def test_gpu_skips_the_same_inactive_cells(gpu, monkeypatch, measured):
    model = uniform("acoustic", [0, 1500], [0, 700], True, vp=1500, rho=1000)
    one = shot("acoustic", (20, 30), [(900, 30)], Wavelet.ricker(10, 0.12), Times(0, 0.004, 200))
    on = discretised(model, 10.0)
    skipped = [forward_and_adjoint(on.medium, one, each)[-1] == 0 for each in (GPU, Backend())]
    assert (skipped[0] & skipped[1]).mean() > 0.02
    assert measured(gpu_error(on, one, monkeypatch)) < 1e-5


@cache
def coupled_scalars(axes):
    """Return an equation of two scalar fields, in which each one's strain stresses the other."""
    strains = {f + a: ((f, a),) for f in "uv" for a in axes}
    moduli = {kind + a: a for kind in "ck" for a in axes}

    def stress(c, e):
        pairs = [(f + a, g + a, a) for f, g in ("uv", "vu") for a in axes]
        return {own: c["c" + a] * e[own] + 0.3 * c["k" + a] * e[other] for own, other, a in pairs}

    return equations.Equation("coupled", axes, {"u": "", "v": ""}, strains, moduli, stress)


@dataclass(frozen=True)
class NewPhysics(Scheme):
    @property
    def equation(self):
        return coupled_scalars(self.axes)


def test_a_new_physics_needs_no_cuda_text(gpu):
    scheme = NewPhysics("scalar", "zx", 4, "float64")
    found, expected = (
        self_test._run(each, scheme) for each in (propagator.CudaPropagator, NumpyPropagator)
    )
    assert max(map(error, found.values(), expected.values())) < 1e-12


@pytest.mark.parametrize("checkpoints", ["memory", "hdf5"])
def test_gpu_checkpoints_give_the_same_gradient(checkpoints, gpu, random, tmp_path):
    medium, one = discretised(rough("elastic", random), 5.0).medium, rough_shot("elastic")
    small = Backend("gpu", storage=Storage(0, checkpoints, tmp_path, gpu_memory=2_000_000))
    revolve = plan_gradient(medium, one, small, GradientParameters(["vs", "rho"], True)).schedule
    assert (revolve.repeats > 1, revolve.disk_checkpoints > 0) == (True, checkpoints == "hdf5")
    np.testing.assert_equal(*(forward_and_adjoint(medium, one, each) for each in (small, GPU)))
    assert not list(tmp_path.iterdir())


def test_a_gradient_fits_the_free_memory_of_the_gpu(emulator, random, monkeypatch, measured):
    medium, one = discretised(rough("elastic", random), 1.0).medium, rough_shot("elastic", 0.1)
    monkeypatch.setenv("EMULATOR_BYTES", "12000000")
    plan = plan_gradient(medium, one, GPU, GradientParameters(["vp", "vs", "rho"], True))
    emulator.used.peak = 0
    forward_and_adjoint(medium, one, GPU)
    assert plan.schedule.repeats > 1
    assert measured(abs(plan.peak / emulator.used.peak - 1)) < 0.2
    monkeypatch.setenv("EMULATOR_BYTES", "4000000")
    with pytest.raises(seistomo.InputError, match=r"The GPU has \d+ MB.*needs \d+ MB"):
        forward_and_adjoint(medium, one, GPU)


def test_one_graph_serves_every_shot_and_model_of_a_grid(emulator, random):
    media = [discretised(rough("sh", random), 5.0).medium for _ in range(2)]
    forward_and_adjoint(media[0], rough_shot("sh", 0.1), GPU)  # with the device's self-test
    emulator.used.launches = emulator.used.captures = 0
    forward_and_adjoint(media[1], rough_shot("sh", 3.0), GPU)
    assert emulator.used.captures == 0
    assert emulator.used.launches < 2 * 3.0 / media[1].time_step / 25


def test_a_time_step_takes_two_passes_with_all_its_tasks():
    assert len(passes(Scheme("elastic", "zyx", 4, "float32", loss="moduli"))) == 2


def test_shots_in_a_group_share_launches_and_keep_their_results(emulator, line, monkeypatch):
    line.observe()

    def gradient():
        emulator.used.launches = 0
        found = line.load({"model.vs": 190, "run.workers": 1}).gradient()
        return found, emulator.used.launches

    gradient()  # with the device's self-test
    together, few = gradient()
    monkeypatch.setattr(shot_groups, "MOST_SHOTS", 1)
    in_turn, many = gradient()
    np.testing.assert_equal(together, in_turn)
    assert many == pytest.approx(3 * few, rel=0.1)


def test_a_group_that_does_not_fit_is_simulated_in_turn(emulator, line, monkeypatch):
    expected = line.observe().load({"model.vs": 190, "run.backend": "cpu"}).gradient()[1]["vs"]
    monkeypatch.setenv("EMULATOR_BYTES", "9000000")
    found = line.load({"model.vs": 190, "run.workers": 1}).gradient()[1]["vs"]
    assert error(found, expected) < 1e-4


def test_a_gpu_goes_on_computing_while_a_checkpoint_is_written(
    emulator, random, tmp_path, monkeypatch
):
    medium, one = discretised(rough("elastic", random), 5.0).medium, rough_shot("elastic")
    write, launched_meanwhile = checkpointing._CheckpointFile.write, []

    def write_after_a_launch(*arguments):
        before, deadline = emulator.used.launches, time.monotonic() + 10
        while not launched_meanwhile and time.monotonic() < deadline:
            if emulator.used.launches > before:
                launched_meanwhile.append(True)
        launched_meanwhile.append(False)
        write(*arguments)

    monkeypatch.setattr(checkpointing._CheckpointFile, "write", write_after_a_launch)
    forward_and_adjoint(medium, one, Backend("gpu", storage=Storage(0, "hdf5", tmp_path)))
    assert launched_meanwhile[0]


def test_gpu_offsets_go_beyond_32_bits(emulator, monkeypatch):
    """The kernels are told that 2^26 more slabs lie above the grid, and pointed at their start."""
    scheme, slabs = Scheme("elastic", "zx", 4, "float32", graded=True), 2**26
    expected = self_test._run(propagator.CudaPropagator, scheme)
    sizes, address, entry = CudaLayout.sizes.fget, CudaLayout.address, launcher.entry

    def moved(value):
        is_store = len(getattr(value, "shape", ())) >= 4 and value.dtype == "float32"
        return entry(value) - (slabs * 4 * int(np.prod(value.shape[-3:])) if is_store else 0)

    def deeper(layout, *cells):
        return address(layout, *cells) + slabs * int(np.prod(layout.array_shape("now")[1:]))

    with monkeypatch.context() as patch:
        halo = property(lambda each: sizes(each) | {"halo": sizes(each)["halo"] + slabs})
        patch.setattr(CudaLayout, "sizes", halo)
        patch.setattr(CudaLayout, "address", deeper)
        patch.setattr(launcher, "entry", moved)
        launcher.launcher.cache_clear()
        np.testing.assert_equal(self_test._run(propagator.CudaPropagator, scheme), expected)
    vast = CudaLayout(Domain(replace(scheme, axes="zyx"), (1200,) * 3, "traction-free"))
    assert vast.address(*np.array([[2], [1199], [1199], [1199]], np.int32)) > 3 * 1200**3


SANITISED = """
import sys; sys.path.append("..")
import numpy, test_gpu as t
from _seistomo_kernels.cuda import propagator, self_test
from _seistomo_kernels.scheme import Scheme
self_test._STEPS = 9
if {overrun}:
    from _seistomo_kernels.cuda.layout import CudaLayout
    CudaLayout._halo = 1
for axes, order in ("zx", 8), ("zyx", 4):
    solid = Scheme("elastic", axes, order, "float32", graded=True)
    self_test._run(propagator.CudaPropagator, solid)
    laplacian = Scheme("scalar", axes, 8, "float32", unit_moduli=True)
    self_test._run(propagator.CudaPropagator, laplacian)
medium = t.discretised(t.rough("elastic", numpy.random.default_rng(0)), 6.0).medium
on_disk = t.Backend("gpu", storage=t.Storage(0, "hdf5"))
t.forward_and_adjoint(medium, t.rough_shot("elastic", 0.05), on_disk)
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="it preloads GCC's AddressSanitizer")
@pytest.mark.parametrize("overrun", [False, True])
def test_cuda_is_clean_under_address_sanitizer(overrun, emulator):
    """As a control, the sanitiser must object when the halo of zeros is too thin."""
    libraries = [
        subprocess.check_output(["g++", f"-print-file-name={name}"], text=True).strip()
        for name in ("libasan.so", "libstdc++.so")
    ]
    sanitised = os.environ | {
        "LD_PRELOAD": " ".join(libraries),
        "ASAN_OPTIONS": "detect_leaks=0:redzone=2048",
        "EMULATOR_FLAGS": "-O0 -fsanitize=address,undefined -fno-sanitize-recover=all",
    }
    command = [sys.executable, "-c", SANITISED.format(overrun=overrun)]
    done = subprocess.run(
        command, env=sanitised, cwd=Path(__file__).parent, capture_output=True, text=True
    )
    found = bool(done.returncode), "AddressSanitizer" in done.stderr
    assert found == (overrun, overrun), done.stderr


@pytest.mark.parametrize(
    ("right", "wrong"),
    [("old[at] += sum", "old[at] -= sum"), ("modulus_image[", "modulus_image[1 + ")],
)
def test_a_gpu_that_differs_from_the_cpu_is_refused(
    right, wrong, emulator, line, monkeypatch, caplog
):
    source = launcher.source
    monkeypatch.setattr(launcher, "source", lambda scheme: source(scheme).replace(right, wrong))
    with pytest.raises(seistomo.RunError, match=r"failed its self-test.*differ from the CPU's"):
        line.load({"run.backend": "gpu"}).forward()
    with pytest.raises(seistomo.RunError, match=r"acoustic 2-D case.*differ from the CPU's"):
        check_gpu()
    found, expected = (line.load({"run.backend": each}).forward()["S1"] for each in ("auto", "cpu"))
    assert "The GPU is not used, because it failed a check" in caplog.text
    np.testing.assert_array_equal(samples(found), samples(expected))


@pytest.mark.slow
def test_check_gpu_prints_the_difference_and_both_rates(emulator, capsys, monkeypatch):
    assert main(["check-gpu"]) == 0
    first, _, *rows = capsys.readouterr().out.splitlines()
    assert first.startswith("Emulated GPU 0 agrees with the CPU.")
    assert len(rows) == 4
    assert all(float(row.split()[2]) < 1e-4 and int(row.split()[-1]) > 0 for row in rows)
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    assert main(["check-gpu"]) == 2


def test_auto_takes_the_gpu_and_logs_it(emulator, line, caplog):
    with caplog.at_level(logging.INFO, "seistomo"):
        found = samples(line.load().forward()["S1"])
    assert "Running on the GPU: Emulated GPU 0." in caplog.messages
    assert 0 < error(found, samples(line.load({"run.backend": "cpu"}).forward()["S1"])) < 1e-5


@pytest.mark.parametrize(
    ("setting", "value", "cause"),
    [
        ("CUDA_VISIBLE_DEVICES", "", "no CUDA-capable device"),
        ("EMULATOR_MAJOR", "7", "too old"),
        (None, None, "CuPy is not installed"),
    ],
)
def test_without_a_usable_gpu_auto_takes_the_cpu_and_gpu_is_refused(
    setting, value, cause, emulator, line, monkeypatch, capsys
):
    if setting:
        monkeypatch.setenv(setting, value)
    else:
        monkeypatch.setitem(sys.modules, "cupy", None)
    assert line.run("forward", "run.backend=gpu") == 2
    assert cause in capsys.readouterr().err
    assert line.run("forward") == 0
    assert "Running on the CPU." in capsys.readouterr().err


def test_each_worker_has_one_of_the_visible_gpus(emulator, monkeypatch):
    monkeypatch.setenv("EMULATOR_GPUS", "4")
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "3,1")
    with closing(Simulator(Resources(workers=8, backend="auto"))) as simulator:
        workers = simulator.workers.ready_for(sources=20, work=1e12)
        found = workers.pool._client.run(Machine.here, "gpu").values()
    assert sorted(each.gpus for each in found) == [["Emulated GPU 1"], ["Emulated GPU 3"]]


def test_an_inversion_on_the_gpu_equals_that_on_the_cpu(gpu, line, monkeypatch):
    monkeypatch.setenv("EMULATOR_GPUS", "2")
    settings = {"inversion.stages": [{"band": [0, 15], "iterations": 2}], "run.workers": 2}
    found, expected = (
        line.observe().load(settings | each).invert().model["vs"] - 200
        for each in ({"run.backend": "gpu"}, {"run.backend": "cpu", "run.workers": 1})
    )
    assert error(found, expected) < 1e-4
