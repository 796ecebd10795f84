"""The GPU of this process, through CuPy."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from math import prod
from typing import Any

import numpy as np

Array = Any
"""A cupy.ndarray."""

Dimensions = tuple[int, int, int]

_HEADROOM = 0.95
"""Of the free memory, the share that arrays may take. Code and graphs need some too."""


class DeviceError(Exception):
    """There is no GPU that can be used. The message says why."""


def gpu_names() -> list[str]:
    """Of those that CUDA_VISIBLE_DEVICES allows. It takes no memory on any of them."""
    try:
        import cupy

        count = cupy.cuda.runtime.getDeviceCount()
        found = [cupy.cuda.runtime.getDeviceProperties(number) for number in range(count)]
        oldest = min(cupy.cuda.nvrtc.getSupportedArchs())
    except ModuleNotFoundError:
        raise DeviceError("CuPy is not installed") from None
    except (ImportError, RuntimeError, OSError) as error:
        raise DeviceError(f"CuPy says: {str(error).strip()}") from None
    if not found:
        raise DeviceError("CUDA sees none")
    for each in found:
        if 10 * each["major"] + each["minor"] < oldest:
            raise DeviceError(f"the {each['name'].decode()} is too old for this version of CUDA")
    return [each["name"].decode() for each in found]


@dataclass(frozen=True)
class Kernel:
    function: Any
    parameters: tuple[str, ...]

    def launch(self, blocks: Dimensions, threads: Dimensions, given: Mapping[str, Any]) -> None:
        """Its arguments are taken from `given` by name."""
        if prod(blocks):
            self.function(blocks, threads, tuple(given[name] for name in self.parameters))


class Device:
    """All work goes to the default stream, so it happens in the order in which it is asked for."""

    def __init__(self) -> None:
        import cupy

        self._cupy = cupy
        self._modules: dict[str, dict[str, Kernel]] = {}

    def kernels(self, source: str) -> dict[str, Kernel]:
        """By name. CuPy keeps what it has compiled on disk."""
        if source not in self._modules:
            module = self._cupy.RawModule(code=source)
            self._modules[source] = {
                name: Kernel(module.get_function(name), tuple(re.findall(r"(\w+)(?:,|$)", listed)))
                for name, listed in re.findall(r"(?m)^KERNEL (\w+)\(([^)]*)\)", source)
            }
        return self._modules[source]

    def captured(self, launches: Callable[[], None]) -> Callable[[], None]:
        """The same launches as a graph, which Python then starts with a single call."""
        with self._cupy.cuda.Stream(non_blocking=True) as stream:
            stream.begin_capture()
            try:
                launches()
            finally:
                graph = stream.end_capture()
        return graph.launch

    def zeros(self, shape: tuple[int, ...], dtype: str) -> Array:
        return self._cupy.zeros(shape, dtype)

    def uploaded(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """Scalars stay as they are."""
        return {
            name: self._cupy.asarray(value, order="C") if isinstance(value, np.ndarray) else value
            for name, value in values.items()
        }

    def pinned(self, like: Array) -> np.ndarray:
        """Room on the host that the GPU can copy to at full speed."""
        memory = self._cupy.cuda.alloc_pinned_memory(like.nbytes)
        return np.frombuffer(memory, like.dtype, like.size).reshape(like.shape)

    def wait(self) -> None:
        self._cupy.cuda.runtime.deviceSynchronize()

    def release(self) -> None:
        """CuPy keeps idle memory, and one small array cut from a large block would hold it all."""
        self._cupy.get_default_memory_pool().free_all_blocks()

    def free_bytes(self) -> int:
        self.release()
        return int(_HEADROOM * self._cupy.cuda.runtime.memGetInfo()[0])


@cache
def device() -> Device:
    return Device()
