"""The GPU of this process, through CuPy."""

import os
import re
import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache, partial
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

Array = Any
"""A cupy.ndarray."""

Dimensions = tuple[int, int, int]

_USABLE_FRACTION = 0.95
"""The fraction of the free memory that arrays may take. Code and graphs need some too."""

_lock = threading.Lock()
"""It is held to compile, to capture a graph, and to synchronise the device or free its memory.

CUDA does not allow one thread to synchronise the device while another is capturing.
"""


class DeviceError(Exception):
    """There is no GPU that can be used. The message says why."""


def gpu_names() -> list[str]:
    """Return the names of the GPUs that CUDA_VISIBLE_DEVICES allows, without taking their memory.

    Raise DeviceError if there is none, or if one of them cannot be used.
    """
    try:
        import cupy

        count = cupy.cuda.runtime.getDeviceCount()
        properties = [cupy.cuda.runtime.getDeviceProperties(number) for number in range(count)]
        oldest = min(cupy.cuda.nvrtc.getSupportedArchs())
    except ModuleNotFoundError:
        raise DeviceError("CuPy is not installed") from None
    except (ImportError, RuntimeError, OSError) as error:
        raise DeviceError(f"CuPy says: {str(error).strip()}") from None
    if not properties:
        raise DeviceError("CUDA finds no device")
    for each in properties:
        if 10 * each["major"] + each["minor"] < oldest:
            raise DeviceError(f"the {each['name'].decode()} is too old for this version of CUDA")
    return [each["name"].decode() for each in properties]


def use_gpu(rank: int) -> None:
    """Make this thread use a GPU of its own, given its worker's rank among those of a machine."""
    import cupy

    cupy.cuda.runtime.setDevice(rank % cupy.cuda.runtime.getDeviceCount())


@dataclass(frozen=True)
class Kernel:
    """A compiled CUDA kernel, with the names of its parameters."""

    function: Any
    parameters: tuple[str, ...]

    def launch(self, blocks: Dimensions, threads: Dimensions, arguments: Mapping[str, Any]) -> None:
        """Launch the kernel, taking its arguments by name. With no blocks, do nothing."""
        if prod(blocks):
            self.function(blocks, threads, tuple(arguments[name] for name in self.parameters))


class Device:
    """A GPU. All work goes to the default stream, so it runs in the order in which it is queued."""

    def __init__(self) -> None:
        import cupy

        if not os.access(Path("~").expanduser(), os.W_OK):  # CuPy's cache lies there by default.
            os.environ.setdefault("CUPY_CACHE_IN_MEMORY", "1")
        self._cupy = cupy
        self._modules: dict[str, dict[str, Kernel]] = {}

    def kernels(self, source: str) -> dict[str, Kernel]:
        """Compile CUDA source and return its kernels by name. CuPy caches the code on disk."""
        with _lock:
            if source not in self._modules:
                module = self._cupy.RawModule(code=source)
                self._modules[source] = {
                    name: Kernel(module.get_function(name), parameters)
                    for name, parameters in _kernel_parameters(source).items()
                }
            return self._modules[source]

    def capture_graph(self, launches: Callable[[], None]) -> Callable[[], None]:
        """Record some launches as a CUDA graph, and return the single call that replays them."""
        with _lock, self._cupy.cuda.Stream(non_blocking=True) as stream:
            stream.begin_capture()
            try:
                launches()
            finally:
                graph = stream.end_capture()
        return graph.launch

    def selector(self) -> Callable[[], None]:
        """Return a function that makes another thread use the GPU that this one uses."""
        return partial(self._cupy.cuda.runtime.setDevice, self._cupy.cuda.runtime.getDevice())

    def zeros(self, shape: tuple[int, ...], dtype: str) -> Array:
        """Return an array of zeros on the GPU."""
        return self._cupy.zeros(shape, dtype)

    def upload(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """Return the values with each array copied to the GPU. Scalars stay as they are."""
        return {
            name: self._cupy.asarray(value, order="C") if isinstance(value, np.ndarray) else value
            for name, value in values.items()
        }

    def pinned(self, like: Array) -> np.ndarray:
        """Return page-locked host memory in the shape of an array, for copies at full bandwidth."""
        memory = self._cupy.cuda.alloc_pinned_memory(like.nbytes)
        return np.frombuffer(memory, like.dtype, like.size).reshape(like.shape)

    def synchronise(self) -> None:
        """Wait until the GPU has done all the work that is queued."""
        with _lock:
            self._cupy.cuda.runtime.deviceSynchronize()

    def release(self) -> None:
        """Free CuPy's idle blocks, lest one small array cut from a large block hold it all."""
        with _lock:
            self._cupy.get_default_memory_pool().free_all_blocks()

    def free_bytes(self) -> int:
        """Return the memory that new arrays may take, apart from CuPy's idle blocks."""
        return int(_USABLE_FRACTION * self._cupy.cuda.runtime.memGetInfo()[0])


@cache
def device() -> Device:
    """Return the GPU of this process."""
    return Device()


def _kernel_parameters(source: str) -> dict[str, tuple[str, ...]]:
    """Return the names of the parameters of each kernel that some CUDA source defines."""
    return {
        name: tuple(re.findall(r"(\w+)(?:,|$)", declarations))
        for name, declarations in re.findall(r"(?m)^KERNEL (\w+)\(([^)]*)\)", source)
    }
