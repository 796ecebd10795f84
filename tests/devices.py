"""GPUs for the tests: an emulated one, and a real one where there is any."""

import gc
import shutil
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest

from _seistomo_kernels.cuda import device, launcher, propagator, self_test
from emulator import cupy

EMULATOR = Path(cupy.__file__).parent


@contextmanager
def emulated(folder, **settings):
    """Put the emulator in CuPy's place, in this process and in those that it starts."""
    if not shutil.which("g++"):
        pytest.skip("emulating a GPU takes g++")
    with pytest.MonkeyPatch.context() as patch, _fresh_device():
        for name, value in {"FOLDER": folder, **settings}.items():
            patch.setenv(f"EMULATOR_{name}", str(value))
        patch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
        patch.setenv("PYTHONPATH", str(EMULATOR), prepend=":")
        patch.syspath_prepend(EMULATOR)
        patch.setitem(sys.modules, "cupy", cupy)
        yield cupy


@contextmanager
def real():
    """Use the real GPU, or skip the test if there is none."""
    try:
        device.gpu_names()
    except device.DeviceError as error:
        pytest.skip(f"there is no GPU: {error}")
    with _fresh_device():
        yield


@contextmanager
def _fresh_device():
    """Clear what the back end remembers of a GPU, before the block and after it."""

    def clear_caches():
        device.device.cache_clear()
        self_test.compare_with_cpu.cache_clear()
        launcher.launcher.cache_clear()
        propagator._resident.clear()
        gc.collect()

    clear_caches()
    try:
        yield
    finally:
        clear_caches()
