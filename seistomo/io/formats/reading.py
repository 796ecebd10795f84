"""Reading a file of recordings, in whichever format its content shows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from seistomo._base.errors import InputError
from seistomo.io.formats import asdf, columns, das, mseed, sac, seg2, segy
from seistomo.io.formats.positions import in_frame
from seistomo.io.formats.segy import SegyConventions
from seistomo.io.frame import Frame
from seistomo.io.recording import Recording
from seistomo.io.text import parsing, read_start
from seistomo.io.trace_table import TraceTable

TEXT, FIBRE, SU, SEGY = "text columns", "fibre data", "SU", "SEG-Y"

# ObsPy's own detection is not used: among its formats is pickle, which runs code.
_RECOGNISERS: dict[str, Callable[[bytes, int], object]] = {
    "SEG-2": seg2.recognise,
    "miniSEED": mseed.recognise,
    "miniSEED 3": mseed.recognise_version_3,
    "SAC": sac.recognise,
    FIBRE: das.recognise,
    SU: segy.su_byte_order,
    SEGY: segy.segy_byte_order,
    TEXT: columns.recognise,
}
_READERS: dict[str, Callable[[Path], list[Recording]]] = {
    "SEG-2": seg2.read,
    "miniSEED": mseed.read,
    "miniSEED 3": mseed.read_version_3,
    "SAC": sac.read,
    "ASDF": asdf.read,
    FIBRE: das.read,
}


@dataclass(frozen=True)
class ReadOptions:
    """All that the reading of recordings depends on, apart from the file."""

    frame: Frame
    segy: SegyConventions = field(default_factory=SegyConventions)
    interval: float | None = None
    """The sample interval of text files that state none."""
    table: TraceTable | None = None


def recording_format(path: Path) -> str | None:
    """Return the name of a file's seismic format, or None if it is in none that is known."""
    start, size = read_start(path, segy.SNIFFED_BYTES), path.stat().st_size
    name = next((name for name, fits in _RECOGNISERS.items() if fits(start, size)), None)
    return "ASDF" if name == FIBRE and asdf.is_asdf(path) else name


def checked_format(path: Path, options: ReadOptions) -> str:
    """Return the format of a file that has to hold recordings."""
    name = recording_format(path)
    if name is None and options.segy.sample_format and path.stat().st_size > 3600:
        return SEGY
    if name is None:
        raise InputError(
            f"{path} is not a whole file of SEG-2, SEG-Y, SU, miniSEED, SAC, ASDF or fibre "
            "recordings, or of text columns. Replace it, or leave it out of data.files. If it is "
            "SEG-Y whose binary header is blank, give `SegyConventions.sample_format`."
        )
    return name


def read_file(path: Path, options: ReadOptions) -> list[Recording]:
    """Read all of a file's traces."""
    name = checked_format(path, options)
    with parsing(path, name):
        if name in (SU, SEGY):
            found = segy.scan(path, name == SU, options.segy)
            recordings = found.recordings(np.arange(len(found.table)))
        else:
            recordings = (
                columns.read(path, options.interval) if name == TEXT else _READERS[name](path)
            )
    if not recordings:
        raise InputError(f"{path} holds no traces. Leave it out of data.files.")
    return completed(recordings, options)


def completed(
    recordings: Sequence[Recording], options: ReadOptions, outline: Sequence[Recording] = ()
) -> list[Recording]:
    """Put traces of one file into the frame, apply any table, and check their timing."""
    recordings = in_frame(recordings, options.frame, outline)
    if options.table:
        recordings = list(map(options.table.applied, recordings))
    for each in recordings:
        if not each.defect and not 1e-12 < each.interval < 1e6:
            remedy = "Write it into them"
            if each.convention.startswith((SU, SEGY)):
                remedy = "Give it in `SegyConventions.sample_interval`"
            raise InputError(f"{each.origin}: the headers give no sample interval. {remedy}.")
        if not each.defect and not abs(each.delay or 0) + abs(each.lag or 0) < 1e10:
            raise InputError(f"{each.origin}: the time of the first sample is absurd. Correct it.")
    return recordings
