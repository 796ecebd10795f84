"""What NVIDIA's compiler and CuPy itself can say without a GPU."""

import inspect
import re
from functools import reduce
from itertools import product

import pytest

import devices
from _seistomo_kernels.cuda.device import device
from _seistomo_kernels.cuda.source import source
from _seistomo_kernels.scheme import Scheme

cupy = pytest.importorskip("cupy", reason="install the extra nvrtc, on Linux")

SCHEMES = [
    Scheme(family, axes, order, precision, unit_moduli)
    for (family, unit_moduli), axes, order, precision in product(
        [("scalar", True), ("scalar", False), ("elastic", False)],
        ["zx", "zyx"],
        [4, 8],
        ["float32", "float64"],
    )
]
SCHEMES += [
    Scheme(family, axes, order, "float32", False, loss, True, free_slip)
    for (family, loss, free_slip), (axes, order) in product(
        [("scalar", "masses", False), ("elastic", "moduli", True)],
        [("zx", 8), ("zyx", 4)],
    )
]
SCHEMES += [Scheme("elastic", axes, 4, "float32", tangent=True) for axes in ("zx", "zyx")]
SCHEMES += [Scheme("elastic", a, 4, "float32", loss="moduli", graded=True) for a in ("zx", "zyx")]
SCHEMES += [
    Scheme("elastic", "zyx", 4, "float32", tilted=True),
    Scheme("elastic", "zx", 4, "float32", curvilinear=True, sea_floor=True),
]
SCHEMES += [Scheme("pseudo_acoustic", "zyx", 4, "float32", tilted=each) for each in (False, True)]


def compiled(code, architecture):
    """Return the assembler's report and the PTX, compiling with CuPy's own options."""
    nvrtc = cupy.cuda.nvrtc
    program = nvrtc.createProgram(code, "kernels.cu", [], [])
    try:
        options = [f"-arch={architecture}", "-ftz=true", "--ptxas-options=-v", "--no-cache"]
        nvrtc.compileProgram(program, options)
        return nvrtc.getProgramLog(program), nvrtc.getPTX(program).decode()
    finally:
        nvrtc.destroyProgram(program)


@pytest.mark.parametrize("architecture", ["sm_80", "sm_90"])
@pytest.mark.parametrize("scheme", SCHEMES, ids=lambda s: "-".join(map(str, vars(s).values())))
@pytest.mark.slow
def test_cuda_compiles_without_spills(scheme, architecture, measured):
    report, ptx = compiled(source(scheme), architecture)
    spills = re.findall(r"(\d+) bytes stack frame, (\d+) bytes spill stores, (\d+) bytes", report)
    assert spills == [("0", "0", "0")] * len(re.findall(r"(?m)^KERNEL", source(scheme)))
    assert (".f64" in ptx) == (scheme.precision == "float64")
    assert not re.search(r"warning|\batom\.", report + ptx)
    measured(max(map(int, re.findall(r"Used (\d+) registers", report))))


def documented_signature(name):
    """Return a CuPy function's signature. Cython puts it in the docstring, with C types."""
    function = reduce(getattr, name.split("."), cupy)
    try:
        listed = str(inspect.signature(function))
    except ValueError:
        listed = function.__doc__.splitlines()[0]
    listed = re.sub(
        r"\b(int|size_t|str|tuple|bool) (?=\w)|<class 'float'>|\bself\b,? ?", "", listed
    )
    listed = re.sub(r"(: '\w+')? ?= ?(\(\)|[^,)]*)", "=None", listed[listed.index("(") :])
    listed = re.sub(r": '\w+'| ->.*", "", listed)
    return inspect.signature(eval(f"lambda {listed[1:-1]}: None"))


def test_every_cupy_call_of_the_gpu_back_end_fits_its_documented_signature(line, libraries):
    """The emulator offers nothing else, and checks each argument's type against the kernel's."""
    with devices.emulated(libraries) as emulator:
        line.observe().load({"run.backend": "gpu", "run.checkpoints": "hdf5"}).gradient()
        line.load({"run.backend": "gpu"}).gradient()
        device().release()
    assert {name for name, *_ in emulator.calls} == emulator.offered
    for name, count, keywords in emulator.calls:
        documented_signature(name).bind(*range(count), **dict.fromkeys(keywords))
    with pytest.raises(TypeError):
        documented_signature("RawModule").bind(source="")
