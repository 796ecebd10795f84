"""The files of fibre-optic interrogators, in any format that DASCore reads."""

from datetime import UTC
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from seistomo._base.errors import InputError
from seistomo.io.recording import Recording

_QUANTITIES = {"strain": "strain", "strain_rate": "strain-rate"}
_SI_UNITS = {"strain": "strain", "strain-rate": "strain / s"}


def recognise(start: bytes, size: int) -> bool:
    """Return whether a file is HDF5 or TDMS, the containers that interrogators write."""
    return start.startswith((b"\x89HDF", b"TDSm"))


def holds_fibre_data(path: Path) -> bool:
    """Return whether DASCore is installed, and knows a file's format."""
    if not find_spec("dascore"):
        return False
    import dascore  # It is an extra, and slow to import.

    try:
        dascore.get_format(path)
    except dascore.exceptions.DASCoreError:
        return False
    return True


def read(path: Path) -> list[Recording]:
    """Read a trace for each channel, whose x is its distance along the fibre."""
    if not find_spec("dascore"):
        raise InputError(
            f"{path} is HDF5 or TDMS, and not ASDF. If it is from a fibre's interrogator, install "
            "seistomo's extra [dascore]. If not, leave it out of data.files."
        )
    if not holds_fibre_data(path):
        raise InputError(
            f"{path} is not ASDF, and DASCore knows no fibre data in it. Leave it out of "
            "data.files."
        )
    import dascore

    recordings: list[Recording] = []
    for patch in dascore.read(path):
        if set(patch.dims) != {"distance", "time"}:
            raise InputError(f"{path} has the axes {patch.dims}. Give it distance and time.")
        recordings += _channels(path, patch.transpose("distance", "time"), len(recordings))
    return recordings


def _channels(path: Path, patch: Any, before: int) -> list[Recording]:
    """Return the recordings of one of DASCore's patches, which follows `before` other traces."""
    import dascore

    if (quantity := _QUANTITIES.get(patch.attrs.data_type, "")) and patch.attrs.data_units:
        patch = patch.convert_units(_SI_UNITS[quantity])
    if patch.get_coord("distance").units:
        patch = patch.convert_units(distance="m")
    times = patch.get_array("time")
    seconds = dascore.to_float(times - times[0])
    interval = float(f"{seconds[-1] / max(len(times) - 1, 1):.9g}")
    if abs(seconds - interval * np.arange(len(times))).max() > 0.1 * interval:
        raise InputError(f"{path} is not evenly sampled. Interpolate it.")
    is_dated = times.dtype.kind == "M"
    start = times[0].astype("M8[us]").item().replace(tzinfo=UTC) if is_dated else None
    return [
        Recording(
            path,
            before + number,
            np.array(samples, float),
            interval,
            delay=None if is_dated else float(dascore.to_float(times[0])),
            start=start,
            station_position=(distance, 0.0, 0.0),
            channel=number,
            component="F",
            from_seismograph=True,
            quantity=quantity or patch.attrs.data_type.replace("_", " "),
            convention="Fibre: without a table of stations, x is the distance along the fibre.",
        )
        for number, (distance, samples) in enumerate(
            zip(patch.get_array("distance").astype(float).tolist(), patch.data, strict=True), 1
        )
    ]
