"""As much of CuPy as seistomo uses, with g++ for a compiler and the CPU for a device.

It is stricter than CuPy, which passes a kernel whatever it is given. Its settings are environment
variables, so that workers have them too.
"""

import ctypes
import hashlib
import os
import re
import subprocess
import weakref
from functools import wraps
from math import prod
from pathlib import Path
from types import SimpleNamespace

import numpy as np

offered = set()
calls = set()
"""Each as CuPy's name for it, the number of positional arguments, and the keywords."""

used = SimpleNamespace(bytes=0, peak=0, launches=0)
_capture = SimpleNamespace(launches=None)
_TYPES = {"int": "int32", "long long": "int64", "float": "float32", "double": "float64"}


def setting(name, default):
    return os.environ.get(f"EMULATOR_{name}", default)


def stands_for(name, while_capturing=False):
    """A method's instance does not count as an argument."""
    offered.add(name)

    def decorate(function):
        @wraps(function)
        def call(*arguments, **keywords):
            assert while_capturing or _capture.launches is None, f"{name} breaks a graph's capture"
            calls.add((name, len(arguments) - ("." in function.__qualname__), tuple(keywords)))
            return function(*arguments, **keywords)

        return call

    return decorate


class ndarray:
    def __init__(self, values):
        self._values, self.address = values, values.ctypes.data
        self.shape, self.dtype = values.shape, values.dtype
        self.size, self.nbytes = values.size, values.nbytes

    def __array__(self, *_, **__):
        raise TypeError("The host cannot read a device's array")

    def __getitem__(self, index):
        return ndarray(self._values[index])

    def __setitem__(self, index, value):
        assert isinstance(value, ndarray | int), "Only set() copies from the host"
        self._values[index] = getattr(value, "_values", value)

    @stands_for("ndarray.get")
    def get(self, out=None):
        if out is None:
            return self._values.copy()
        assert (out.shape, out.dtype) == (self.shape, self.dtype)
        out[...] = self._values
        return out

    @stands_for("ndarray.set")
    def set(self, values):
        assert (type(values), values.shape, values.dtype) == (np.ndarray, self.shape, self.dtype)
        self._values[...] = values


def _allocated(values):
    used.bytes += values.nbytes
    used.peak = max(used.peak, used.bytes)
    weakref.finalize(values, _freed, values.nbytes)
    if used.bytes > _capacity():
        raise MemoryError("The emulated device is full")
    return ndarray(values)


def _freed(count):
    used.bytes -= count


def _capacity():
    return int(setting("BYTES", 2**31))


@stands_for("zeros")
def zeros(shape, dtype):
    return _allocated(np.zeros(shape, dtype))


@stands_for("asarray")
def asarray(values, order):
    return _allocated(np.array(values, order=order))


class RawModule:
    @stands_for("RawModule")
    def __init__(self, *, code):
        self._real = re.search(r"typedef (\w+) real;", code)[1]
        self._kernels = dict(re.findall(r"(?m)^KERNEL (\w+)\(([^)]*)\)", code))
        for name, parameters in self._kernels.items():
            names = ", ".join(each.split()[-1] for each in parameters.split(","))
            code += (
                f'extern "C" void launch_{name}(Dimensions* geometry, int reversed, {parameters})'
                f"{{ run(geometry, reversed, [=] {{ ::{name}({names}); }}); }}\n"
            )
        self._library = _compiled(code)
        self._most_threads = int(re.search(r"__launch_bounds__\((\d+),", code)[1])

    @stands_for("RawModule.get_function")
    def get_function(self, name):
        parameters = self._kernels[name].replace("real", self._real).split(",")
        return RawKernel(self._library[f"launch_{name}"], parameters, self._most_threads)


def _compiled(code):
    flags = ["-shared", "-fPIC", "-Wall", "-Werror", *setting("FLAGS", "-O1").split()]
    name = hashlib.sha256(repr((code, flags)).encode()).hexdigest()
    library = Path(os.environ["EMULATOR_FOLDER"], f"{name}.so")
    if not library.exists():
        draft, header = (
            library.with_suffix(f".{os.getpid()}"),
            Path(__file__).with_name("threads.h"),
        )
        command = ["g++", *flags, "-include", header, "-x", "c++", "-", "-o", draft]
        subprocess.run(command, input=code, text=True, check=True, env={"PATH": os.environ["PATH"]})
        draft.replace(library)
    return ctypes.CDLL(library)


class RawKernel:
    def __init__(self, function, parameters, most_threads):
        self._function, self._parameters, self._most_threads = function, parameters, most_threads

    @stands_for("RawKernel.__call__", while_capturing=True)
    def __call__(self, grid, block, args):
        assert (type(grid), type(block), type(args)) == (tuple, tuple, tuple)
        assert min(*grid, *block) > 0
        assert max(grid[1:]) < 2**16
        assert prod(block) <= self._most_threads
        values = [_passed(*each) for each in zip(args, self._parameters, strict=True)]
        unaliased = [v.value for v, p in zip(values, self._parameters, strict=True) if "__r" in p]
        assert len(set(unaliased)) == len(unaliased), "__restrict__ pointers are the same"
        geometry = (ctypes.c_uint * 6)(*grid, *block)
        launch = self._function, (geometry, int(setting("REVERSED", 0)), *values)
        if _capture.launches is None:
            _start([launch])
        else:
            _capture.launches.append(launch)


def _passed(value, parameter):
    """Bare addresses, so that a graph keeps no array alive."""
    declared = _TYPES[re.search("|".join(rf"\b{name}\b" for name in _TYPES), parameter)[0]]
    kind = ndarray if "*" in parameter else np.generic
    assert isinstance(value, kind), f"{parameter.strip()} is given a {type(value).__name__}"
    assert value.dtype == declared, f"{parameter.strip()} is given {value.dtype}"
    if kind is np.generic:
        return np.ctypeslib.as_ctypes_type(declared)(value)
    assert value._values.flags.c_contiguous, f"{parameter.strip()} is not contiguous"
    return ctypes.c_void_p(value.address)


def _start(launches):
    used.launches += 1
    for function, arguments in launches:
        function(*arguments)


class Stream:
    @stands_for("cuda.Stream")
    def __init__(self, non_blocking):
        self._is_current = False

    def __enter__(self):
        self._is_current = True
        return self

    def __exit__(self, *_):
        self._is_current = False

    @stands_for("cuda.Stream.begin_capture")
    def begin_capture(self):
        assert self._is_current
        _capture.launches = []

    @stands_for("cuda.Stream.end_capture", while_capturing=True)
    def end_capture(self):
        graph, _capture.launches = Graph(_capture.launches), None
        return graph


class Graph:
    def __init__(self, launches):
        self._launches = launches

    @stands_for("cuda.Graph.launch")
    def launch(self):
        _start(self._launches)


def _visible():
    every = [str(number) for number in range(int(setting("GPUS", 1)))]
    allowed = os.environ.get("CUDA_VISIBLE_DEVICES", ",".join(every)).split(",")
    return [number for number in allowed if number in every]


def _device_count():
    if not _visible():
        raise RuntimeError("cudaErrorNoDevice: no CUDA-capable device is detected")
    return len(_visible())


def _properties(number):
    name = f"Emulated GPU {_visible()[number]}".encode()
    return {"name": name, "major": int(setting("MAJOR", 8)), "minor": 0}


def _namespace(prefix, **functions):
    return SimpleNamespace(
        **{name: stands_for(f"{prefix}.{name}")(each) for name, each in functions.items()}
    )


cuda = _namespace("cuda", alloc_pinned_memory=lambda size: bytearray(size))
cuda.Stream = Stream
cuda.nvrtc = _namespace("cuda.nvrtc", getSupportedArchs=lambda: (75, 80, 90))
cuda.runtime = _namespace(
    "cuda.runtime",
    getDeviceCount=_device_count,
    getDeviceProperties=_properties,
    deviceSynchronize=lambda: None,
    memGetInfo=lambda: (_capacity() - used.bytes, _capacity()),
)
_pool = _namespace("cuda.MemoryPool", free_all_blocks=lambda: None)
get_default_memory_pool = stands_for("get_default_memory_pool")(lambda: _pool)
