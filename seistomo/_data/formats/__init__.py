"""Seismic file formats, told apart by their content."""

from collections.abc import Callable
from pathlib import Path

from seistomo._base.errors import InputError
from seistomo._data.formats import asdf, mseed, sac, seg2, segy
from seistomo._data.formats.positions import on_a_line
from seistomo._data.recording import Recording
from seistomo._data.text import parsing, read_start

# ObsPy's own detection is not used: among its formats is pickle, which runs code.
_FORMATS: dict[str, tuple[Callable[[bytes, int], object], Callable[[Path], list[Recording]]]] = {
    "SEG-2": (seg2.recognise, seg2.read),
    "miniSEED": (mseed.recognise, mseed.read),
    "SAC": (sac.recognise, sac.read),
    "ASDF": (asdf.recognise, asdf.read),
    "SU": (segy.su_byte_order, segy.read_su),
    "SEG-Y": (segy.segy_byte_order, segy.read_segy),
}


def read_recordings(path: Path, dimensions: int) -> list[Recording]:
    start = read_start(path, segy.SNIFFED_BYTES)
    for name, (recognise, read) in _FORMATS.items():
        if recognise(start, path.stat().st_size):
            recordings = _checked(path, name, read)
            return on_a_line(recordings) if dimensions == 2 else recordings
    raise InputError(
        f"{path} is not a whole file of {', '.join(_FORMATS)} recordings. "
        "Replace it, or leave it out of data.files."
    )


def _checked(path: Path, name: str, read: Callable[[Path], list[Recording]]) -> list[Recording]:
    with parsing(path, name):
        recordings = read(path)
    if not recordings:
        raise InputError(f"{path} holds no traces. Leave it out of data.files.")
    for recording in recordings:
        if not recording.fault and not 0 < recording.interval < float("inf"):
            raise InputError(
                f"{recording.origin}: the headers give no sample interval. Write it into them."
            )
    return recordings
