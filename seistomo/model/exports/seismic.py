"""Writers of models for seismic and visualisation programs: VTK, SEG-Y and raw binary."""

import struct
from itertools import product
from pathlib import Path

import numpy as np
import segyio

from seistomo._base.files import replacing
from seistomo.model.files import Arrays
from seistomo.model.regridding import interpolating
from seistomo.model.topography import Topography, elevations_on

SEGY, RAW = (".sgy", ".segy"), (".bin", ".raw")


def write_vtk(
    path: Path, coordinates: Arrays, parameters: Arrays, topography: Topography | None
) -> None:
    """Write a legacy VTK grid in SI units, with z upward. A 2-D model lies in the plane y = 0."""
    axes = {"X": coordinates["x"], "Y": coordinates.get("y", [0]), "Z": -coordinates["depth"][::-1]}
    shape = [len(each) for each in axes.values()]
    kind = "STRUCTURED" if topography else "RECTILINEAR"
    blocks = {f"{name}_COORDINATES {len(each)}": np.asarray(each) for name, each in axes.items()}
    if topography:
        points = np.array(np.meshgrid(*axes.values(), indexing="ij"), float)
        points[2] += elevations_on(topography, coordinates).reshape(*shape[:2], 1)
        blocks = {f"POINTS {np.prod(shape)}": points}
    header = f"# vtk DataFile Version 3.0\nseistomo model\nBINARY\nDATASET {kind}_GRID\n"
    with replacing(path) as temporary, temporary.open("wb") as file:
        file.write(f"{header}DIMENSIONS {' '.join(map(str, shape))}\n".encode())
        for title, values in blocks.items():
            file.write(f"{title} double\n".encode() + values.astype(">f8").tobytes("F") + b"\n")
        file.write(f"POINT_DATA {np.prod(shape)}\nFIELD parameters {len(parameters)}\n".encode())
        for name, values in parameters.items():
            file.write(f"{name} 1 {values.size} float\n".encode())
            file.write(values[..., ::-1].astype(">f4").tobytes("F") + b"\n")


def write_one_parameter(
    path: Path, coordinates: Arrays, values: np.ndarray, title: str = "model"
) -> None:
    """Write one parameter on a regular grid, as SEG-Y or little-endian float32, depth fastest."""
    even = {a: np.linspace(each[0], each[-1], len(each)) for a, each in coordinates.items()}
    traces = interpolating(coordinates, even).apply(values).astype("<f4")
    with replacing(path) as temporary:
        if path.suffix.lower() in SEGY:
            _write_segy(
                temporary, even, np.ascontiguousarray(traces).reshape(-1, values.shape[-1]), title
            )
        else:
            traces.tofile(temporary)


def _write_segy(path: Path, grid: Arrays, traces: np.ndarray, title: str) -> None:
    """Write a trace for each column. The depth interval is in mm, or in m if mm overflow.

    Where that has to be rounded, the exact one follows in the field that revision 2 has for it.
    """
    spec, step = segyio.spec(), float(np.diff(grid["depth"])[0])
    spec.format, spec.tracecount, spec.samples = 5, len(traces), range(traces.shape[1])
    is_in_mm = step < 32.7 or (step < 65.5 and not np.isclose(step, round(step)))
    exact, field = step * (1000 if is_in_mm else 1), segyio.TraceField
    interval = round(exact)  # Above 32,767 it is to be read without a sign, as revision 2 says.
    lines = [f"{a}: {len(v)} samples from {v[0]:.10g} to {v[-1]:.10g} m" for a, v in grid.items()]
    lines.append(f"The sample interval is in {'mm' if is_in_mm else 'm'}: a step of {step:.10g} m")
    with segyio.create(path, spec) as file:
        file.text[0] = segyio.tools.create_text_header(
            dict(enumerate([f"seistomo {title}", *lines], 1))
        )
        file.bin.update(hdt=interval, dto=interval, mfeet=1, ntrpr=1, nart=0)
        file.trace = traces
        positions = product(enumerate(grid["x"], 1), enumerate(grid.get("y", [0.0]), 1))
        for number, ((inline, x), (crossline, y)) in enumerate(positions):
            file.header[number] = {
                field.INLINE_3D: inline,
                field.CROSSLINE_3D: crossline,
                field.SourceGroupScalar: -100,
                field.CDP_X: round(100 * x),
                field.CDP_Y: round(100 * y),
                field.TRACE_SAMPLE_COUNT: traces.shape[1],
                field.TRACE_SAMPLE_INTERVAL: interval,
            }
    if not np.isclose(exact, interval):
        write_extended_interval(path, exact)


def write_extended_interval(path: Path, interval: float) -> None:
    """Make a big-endian SEG-Y file one of revision 2, with a sample interval that is not whole."""
    with path.open("r+b") as file:
        for byte, kind, value in (3273, "d", interval), (3297, "I", 0x01020304), (3501, "B", 2):
            file.seek(byte - 1)
            file.write(struct.pack(f">{kind}", value))
