"""`make_gathers`, which takes recordings through the whole pipeline with its plainest settings."""

import logging
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

from seistomo._base.arguments import check_positive
from seistomo._base.errors import InputError, listed
from seistomo.io.recording import Recording
from seistomo.processing.gathering import Selection
from seistomo.processing.known_geometry import KnownGeometry
from seistomo.processing.matching import match, recorded_spreads
from seistomo.processing.pipeline import Gathering, HeaderCorrections, Preparation
from seistomo.survey.fibre import cable_gauges
from seistomo.survey.gather import Gather
from seistomo.survey.geometry import Station
from seistomo.survey.source import Position, Source

_log = logging.getLogger(__name__)


def make_gathers(
    recordings: Iterable[Recording],
    sources: Sequence[Source] | None = None,
    stations: Sequence[Station] | None = None,
    *,
    component: str = "Z",
    gauge_length: float | None = None,
    stack: bool = False,
    first_stations: Mapping[str, str] | None = None,
) -> list[Gather]:
    """Sort recordings into shot gathers, each on one time axis that starts at the shot.

    A recording is assigned to a source by its file's name, its headers or its time, and to a
    station by its name, its channel number or its position. Traces that are dead, clipped or
    unassigned are left out, with a warning in the log. Sensors whose headers give their orientation
    are rotated to E, N and Z. No instrument response is removed.

    Parameters
    ----------
    recordings : iterable of Recording
        The traces of one or more files, from `seistomo.io.read_recordings`.
    sources : sequence of Source, optional
        The sources. By default they are placed by the trace headers, and have no mechanism.
    stations : sequence of Station, optional
        The stations. By default they are placed by the trace headers.
    component : str
        The component of the traces whose headers name none: "E", "N", "Z", or "H" for pressure.
    gauge_length : float, optional
        For fibre (DAS), the gauge length in metres. Traces that name no component are then F, and
        the cable runs through the `stations`, or else through the traces, in their order.
    stack : bool
        Whether to average repeated shots that have the same position, mechanism and wavelet.
    first_stations : mapping of str to str, optional
        For a spread that rolls along, the station of each source's first channel, by their names.

    Returns
    -------
    list of Gather
        One gather for each source that has usable traces.

    Raises
    ------
    InputError
        If a position is given by neither the arguments nor the headers, or no trace can be used.

    Examples
    --------
    >>> import numpy, obspy, tempfile
    >>> from seistomo.io import read_recordings
    >>> trace = obspy.Trace(numpy.sin(numpy.arange(100.0)), {"station": "R1", "delta": 0.002})
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     trace.write(f"{folder}/S1.mseed")
    ...     recordings = read_recordings(f"{folder}/S1.mseed", dimensions=2)
    >>> [gather] = make_gathers(recordings, [Source("S1", (0, 0))], [Station("R1", (30, 0))])
    >>> gather.source.name, gather.offsets.tolist(), gather.traces.shape
    ('S1', [30.0], (1, 100))
    """
    files = defaultdict(list)
    for recording in recordings:
        files[recording.path].append(recording)
    every = [each for file in files.values() for each in file]
    dimensions = _dimensions(sources, stations, every)
    check_positive("gauge_length", gauge_length, "metres")
    geometry = KnownGeometry(
        sources,
        stations,
        "F" if gauge_length else component,
        first_stations=first_stations or {},
        dimensions=dimensions,
    )
    matched, unmatched = match(list(files.values()), geometry)
    usable, unoriented = Preparation("ENZ").apply(HeaderCorrections().apply(matched))
    gauges = {}
    if gauge_length and matched:
        gauges = cable_gauges([stations] if stations else recorded_spreads(matched), gauge_length)
    selection = Selection({each.channel.component for each in usable}, stack=stack)
    gathers, unusable = Gathering(selection, gauges=gauges).apply(usable)
    rejected = unmatched + unoriented + unusable
    reasons = listed((f"{each.trace}: {each.reason}" for each in rejected), most=3)
    if not gathers:
        raise InputError(
            f"None of the `recordings` can be used ({reasons or 'there are none'}). Check them, "
            "and the `sources` and `stations`."
        )
    if reasons:
        _log.warning(f"Traces that are left out: {reasons}.")
    return gathers


def _dimensions(
    sources: Sequence[Source] | None,
    stations: Sequence[Station] | None,
    recordings: Sequence[Recording],
) -> int:
    """Return the number of dimensions of the positions, and refuse a mixture of 2-D and 3-D."""
    positions: list[Position | None] = [each.position for each in sources or ()]
    positions += [each.position for each in stations or ()]
    positions += [p for each in recordings for p in (each.source_position, each.station_position)]
    if len(found := {len(position) for position in positions if position}) > 1:
        raise InputError(
            "The `recordings`, `sources` and `stations` mix 2-D and 3-D positions. Read them all "
            "with the same `dimensions`."
        )
    return max(found, default=2)
