"""As much of CuPy as seistomo uses, with g++ for a compiler and the CPU for a device.

It is stricter than CuPy, which passes a kernel whatever it is given. Its settings are environment
variables, so that workers have them too.
"""

import ctypes
import hashlib
import os
import re
import subprocess
import threading
import weakref
from functools import wraps
from math import prod
from pathlib import Path
from types import SimpleNamespace

import numpy as np

offered = set()
"""CuPy's name for each function that is emulated."""

calls = set()
"""The calls made, each as CuPy's name, the number of positional arguments, and the keywords."""

used = SimpleNamespace(bytes=0, peak=0, launches=0, captures=0)
_captures = {}
"""The launches recorded so far, for each thread that is capturing a graph."""

_TYPES = {"int": "int32", "entry": "int64", "float": "float32", "double": "float64"}


def setting(name, default):
    """Return the value of the environment variable EMULATOR_<name>."""
    return os.environ.get(f"EMULATOR_{name}", default)


def emulates(name, while_capturing=False):
    """Return a decorator that logs each call under CuPy's name for the function.

    A method's instance does not count as an argument.
    """
    offered.add(name)

    def decorate(function):
        @wraps(function)
        def call(*arguments, **keywords):
            is_capturing = threading.get_ident() in _captures
            assert while_capturing or not is_capturing, f"{name} breaks a graph's capture"
            calls.add((name, len(arguments) - ("." in function.__qualname__), tuple(keywords)))
            return function(*arguments, **keywords)

        return call

    return decorate


class ndarray:
    """An array on the emulated device, which the host can reach only through `get` and `set`."""

    def __init__(self, values):
        self._values, self.address = values, values.ctypes.data
        self.shape, self.dtype = values.shape, values.dtype
        self.data = SimpleNamespace(ptr=self.address)
        self.size, self.nbytes = values.size, values.nbytes

    def __array__(self, *_, **__):
        raise TypeError("The host cannot read a device's array")

    def __getitem__(self, index):
        return ndarray(self._values[index])

    def __setitem__(self, index, value):
        assert isinstance(value, ndarray | int), "Only set() copies from the host"
        self._values[index] = getattr(value, "_values", value)

    @emulates("ndarray.get")
    def get(self, out=None):
        if out is None:
            return self._values.copy()
        assert (out.shape, out.dtype) == (self.shape, self.dtype)
        out[...] = self._values
        return out

    @emulates("ndarray.set")
    def set(self, values):
        assert (type(values), values.shape, values.dtype) == (np.ndarray, self.shape, self.dtype)
        self._values[...] = values


def _allocated(values):
    """Return values as a device array, which counts against the device's memory while it lives."""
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


@emulates("zeros")
def zeros(shape, dtype):
    return _allocated(np.zeros(shape, dtype))


@emulates("asarray")
def asarray(values, order):
    return _allocated(np.array(values, order=order))


class RawModule:
    """CUDA source, compiled by g++ with a launcher for each kernel."""

    @emulates("RawModule")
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

    @emulates("RawModule.get_function")
    def get_function(self, name):
        parameters = self._kernels[name].replace("real", self._real).split(",")
        return RawKernel(self._library[f"launch_{name}"], parameters, self._most_threads)


def _compiled(code):
    """Compile C++ into a shared library, unless that has been done, and load it."""
    flags = ["-shared", "-fPIC", "-Wall", "-Werror", *setting("FLAGS", "-O1").split()]
    name = hashlib.sha256(repr((code, flags)).encode()).hexdigest()
    library = Path(os.environ["EMULATOR_FOLDER"], f"{name}.so")
    if not library.exists():
        partial = library.with_suffix(f".{os.getpid()}")
        header = Path(__file__).with_name("threads.h")
        command = ["g++", *flags, "-include", header, "-x", "c++", "-", "-o", partial]
        subprocess.run(command, input=code, text=True, check=True, env={"PATH": os.environ["PATH"]})
        partial.replace(library)
    return ctypes.CDLL(library)


class RawKernel:
    """A kernel that checks each launch against CUDA's limits and its own parameters."""

    def __init__(self, function, parameters, most_threads):
        self._function, self._parameters, self._most_threads = function, parameters, most_threads

    @emulates("RawKernel.__call__", while_capturing=True)
    def __call__(self, grid, block, args):
        assert (type(grid), type(block), type(args)) == (tuple, tuple, tuple)
        assert min(*grid, *block) > 0
        assert max(grid[1:]) < 2**16
        assert prod(block) <= self._most_threads
        values = [_passed(*each) for each in zip(args, self._parameters, strict=True)]
        geometry = (ctypes.c_uint * 6)(*grid, *block)
        launch = self._function, (geometry, int(setting("REVERSED", 0)), *values)
        if threading.get_ident() in _captures:
            _captures[threading.get_ident()].append(launch)
        else:
            _start([launch])


def _passed(value, parameter):
    """Check an argument's type and convert it. An array becomes an address, as in a real graph.

    A graph therefore keeps no array alive.
    """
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
    @emulates("cuda.Stream")
    def __init__(self, non_blocking):
        self._is_current = False

    def __enter__(self):
        self._is_current = True
        return self

    def __exit__(self, *_):
        self._is_current = False

    @emulates("cuda.Stream.begin_capture")
    def begin_capture(self):
        assert self._is_current
        used.captures += 1
        _captures[threading.get_ident()] = []

    @emulates("cuda.Stream.end_capture", while_capturing=True)
    def end_capture(self):
        return Graph(_captures.pop(threading.get_ident()))


class Graph:
    def __init__(self, launches):
        self._launches = launches

    @emulates("cuda.Graph.launch")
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


def _synchronise():
    assert not _captures, "The device is synchronised while a thread captures a graph"


def _namespace(prefix, **functions):
    """Return a stand-in for one of CuPy's modules or objects, with these functions."""
    return SimpleNamespace(
        **{name: emulates(f"{prefix}.{name}")(each) for name, each in functions.items()}
    )


cuda = _namespace("cuda", alloc_pinned_memory=lambda size: bytearray(size))
cuda.Stream = Stream
cuda.nvrtc = _namespace("cuda.nvrtc", getSupportedArchs=lambda: (75, 80, 90))
cuda.runtime = _namespace(
    "cuda.runtime",
    getDevice=lambda: 0,
    setDevice=lambda number: None,
    getDeviceCount=_device_count,
    getDeviceProperties=_properties,
    deviceSynchronize=_synchronise,
    memGetInfo=lambda: (_capacity() - used.bytes, _capacity()),
)
_pool = _namespace("cuda.MemoryPool", free_all_blocks=lambda: None)
get_default_memory_pool = emulates("get_default_memory_pool")(lambda: _pool)
