"""The seismic file formats, which are told apart by their content and never by their suffix.

Each format's module has a function that recognises it from a file's first bytes and its size, and
one that reads the file as a list of `Recording`.
"""

from pathlib import Path

from seistomo._base.arguments import check_positive
from seistomo.io.formats.reading import ReadOptions, read_file, recording_format
from seistomo.io.formats.segy import SegyConventions
from seistomo.io.frame import Frame, projection_about
from seistomo.io.recording import Recording
from seistomo.io.text import FilePath
from seistomo.io.trace_table import read_trace_table
from seistomo.survey.geometry import Line

__all__ = ["SegyConventions", "read_recordings", "recording_format"]


def read_recordings(
    path: FilePath,
    dimensions: int,
    line: Line | None = None,
    *,
    centre: tuple[float, float] | None = None,
    segy: SegyConventions | None = None,
    sample_interval: float | None = None,
    geometry: FilePath | None = None,
) -> list[Recording]:
    """Read the traces of a SEG-Y, SU, SEG-2, miniSEED, SAC, ASDF, fibre or text file.

    The format is detected from the file's content. Coordinate scalars, units of length, descaling
    factors and recording delays in the headers are applied. Use `seistomo.processing.make_gathers`
    to sort the traces into shot gathers.

    Parameters
    ----------
    path : str or path-like
        The file.
    dimensions : {2, 3}
        Whether positions are returned as (x, depth) or as (x, y, depth). In 2-D, headers whose
        positions do not run along x give no positions, unless there is a `line`.
    line : Line, optional
        For 2-D, the line on the map onto which the headers' x and y are projected.
    centre : (float, float), optional
        The latitude and longitude of x = y = 0, for headers that give geographic positions.
    segy : SegyConventions, optional
        Overrides for SEG-Y and SU files.
    sample_interval : float, optional
        The sample interval in seconds of text columns that state none.
    geometry : str or path-like, optional
        A table by trace or an SPS relation file, whose values replace those of the headers.

    Returns
    -------
    list of Recording
        The traces, in the order of the file.

    Raises
    ------
    InputError
        If the file is in no known format, is cut short or holds no traces.

    Examples
    --------
    >>> import numpy, obspy, tempfile
    >>> trace = obspy.Trace(numpy.zeros(100), {"station": "R1", "channel": "GHZ", "delta": 0.002})
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     trace.write(f"{folder}/shot.mseed")
    ...     [recording] = read_recordings(f"{folder}/shot.mseed", dimensions=3)
    >>> recording.station, recording.component, recording.interval
    ('R1', 'Z', 0.002)
    """
    check_positive("sample_interval", sample_interval, "seconds")
    projection = None if centre is None else projection_about(centre)
    frame = Frame(dimensions, line=line, projection=projection)
    table = read_trace_table(Path(geometry), frame) if geometry else None
    options = ReadOptions(frame, segy or SegyConventions(), sample_interval, table)
    return read_file(Path(path), options)
