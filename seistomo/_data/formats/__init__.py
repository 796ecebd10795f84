"""Seismic file formats, told apart by their content."""

import logging
import re
import warnings
from collections.abc import Callable
from pathlib import Path

from seistomo._base.errors import InputError
from seistomo._data.formats import mseed, sac, seg2, segy
from seistomo._data.recording import Recording
from seistomo._data.text import read_start

_log = logging.getLogger(__name__)

# ObsPy's own detection is not used: among its formats is pickle, which runs code.
_FORMATS: dict[str, tuple[Callable[[bytes, int], object], Callable[[Path], list[Recording]]]] = {
    "SEG-2": (seg2.recognise, seg2.read),
    "miniSEED": (mseed.recognise, mseed.read),
    "SAC": (sac.recognise, sac.read),
    "SU": (segy.su_byte_order, segy.read_su),
    "SEG-Y": (segy.segy_byte_order, segy.read_segy),
}


def read_recordings(path: Path) -> list[Recording]:
    start = read_start(path, segy.SNIFFED_BYTES)
    for name, (recognise, read) in _FORMATS.items():
        if recognise(start, path.stat().st_size):
            return _checked(path, name, read)
    raise InputError(
        f"{path} is not a whole file of {', '.join(_FORMATS)} recordings. "
        "Replace it, or leave it out of data.files."
    )


def _checked(path: Path, name: str, read: Callable[[Path], list[Recording]]) -> list[Recording]:
    try:
        with warnings.catch_warnings(record=True, action="always") as caught:
            recordings = read(path)
    except InputError:
        raise
    except Exception as error:  # the libraries raise every kind, plain Exception too
        cause = re.sub(r"\s+", " ", str(error)) or type(error).__name__
        raise InputError(
            f"{path} cannot be read as {name} ({cause}). Check that it is whole."
        ) from None
    for message in {str(each.message) for each in caught if issubclass(each.category, UserWarning)}:
        _log.warning(f"{path}: {message}")
    if not recordings:
        raise InputError(f"{path} holds no traces. Leave it out of data.files.")
    for recording in recordings:
        if not recording.fault and not 0 < recording.interval < float("inf"):
            raise InputError(
                f"{recording.origin}: the headers give no sample interval. Write it into them."
            )
    return recordings
