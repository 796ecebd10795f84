"""One model parameter on a regular grid, from a NumPy, SEG-Y or raw binary file."""

from collections.abc import Sequence
from math import prod
from pathlib import Path

import numpy as np

from seistomo._base.errors import InputError, listed
from seistomo.io.formats import segy
from seistomo.io.formats.segy.fields import CROSSLINE, INLINE
from seistomo.io.formats.segy.file import read_samples
from seistomo.io.formats.segy.layout import read_headers, read_layout
from seistomo.io.text import parsing, read_start

_MAX_SAMPLES = 4 * 10**9


def read_array(path: Path, axes: Sequence[str], shape: Sequence[int] | None = None) -> np.ndarray:
    """Read an array that is indexed by `axes`. `shape` serves a file that states none."""
    start = read_start(path, segy.SNIFFED_BYTES)
    size = path.stat().st_size
    if start.startswith(b"\x93NUMPY"):
        array = _read_numpy(path)
    elif shape and size in (4 * prod(shape), 8 * prod(shape)):
        array = _read_raw(path, shape, size // prod(shape))
    elif segy.segy_byte_order(start, size):
        array = _read_segy(path, len(axes), shape)
    elif shape:
        raise InputError(
            f"{path} has {size:,} bytes, which is not 4 or 8 for each of the "
            f"{' x '.join(map(str, shape))} samples. Correct model.shape."
        )
    else:
        raise InputError(
            f"{path} is not a .npy or SEG-Y file. If it is raw binary, give model.shape, as "
            f"[{listed(axes)}]. A table or a stored model belongs in model.file."
        )
    if array.dtype.kind not in "fiu" or array.ndim != len(axes) or min(array.shape) < 2:
        raise InputError(
            f"{path} holds {array.dtype} values of shape {array.shape}. "
            f"Give real numbers, indexed [{listed(axes)}], with two or more along each axis."
        )
    if array.size > _MAX_SAMPLES:
        raise InputError(f"{path} has over {_MAX_SAMPLES:,} samples. Sample it more coarsely.")
    return np.array(array, float)


def _read_numpy(path: Path) -> np.ndarray:
    with parsing(path, "an array of numbers"):
        return np.load(path, mmap_mode="r", allow_pickle=False)


def _read_raw(path: Path, shape: Sequence[int], sample_bytes: int) -> np.ndarray:
    """Read bare floats, in the byte order that gives values of a plausible size (1e-3 to 1e7)."""
    for order in "<>":
        values = np.memmap(path, f"{order}f{sample_bytes}", "r", shape=tuple(shape))
        with np.errstate(invalid="ignore"):
            if ((values == 0) | ((abs(values) > 1e-3) & (abs(values) < 1e7))).all():
                return values
    raise InputError(f"{path} holds no floating-point model in either byte order. Save it again.")


def _read_segy(path: Path, dimensions: int, shape: Sequence[int] | None) -> np.ndarray:
    """Read traces that run down. In 3-D, in-lines count along x and cross-lines along y."""
    with parsing(path, "SEG-Y"):
        layout, table = read_layout(path, False, segy.SegyConventions())
        traces = np.array(list(read_samples(path, layout, table)))
        headers = read_headers(path, layout, table)
    lines = [field.read(headers, layout.order) for field in (INLINE, CROSSLINE)]
    if dimensions == 2:
        return traces
    if (counts := [len(set(each)) for each in lines]) and prod(counts) == len(traces):
        return traces[np.lexsort(lines[::-1])].reshape(*counts, -1)
    if shape and prod(shape) == traces.size:
        return traces.reshape(shape)
    raise InputError(
        f"{path}: its in-line and cross-line numbers make no whole grid. Give model.shape, if y "
        "changes faster than x from trace to trace."
    )
