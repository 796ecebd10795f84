"""A cache of processed recordings, in HDF5 files named by a hash of all that went into them."""

import hashlib
import json
import logging
from collections.abc import Iterable
from dataclasses import astuple
from pathlib import Path

from seistomo._base.files import replacing
from seistomo._base.hashing import digest
from seistomo._base.hdf5 import new_hdf5, open_hdf5
from seistomo._base.signals import Times
from seistomo.survey.gather import Gather, Rejection
from seistomo.survey.geometry import Channel, Station
from seistomo.survey.source import Source

_log = logging.getLogger(__name__)

Processed = tuple[list[Gather], list[Rejection]]
"""The gathers, and the recordings that were left out of them."""


def cache_file(folder: Path, settings: str, files: Iterable[Path]) -> Path:
    """Return the cache file for these settings and the contents of these files."""
    contents = []
    for path in files:
        with path.open("rb") as file:
            contents.append((path.name, hashlib.file_digest(file, "sha256").digest()))
    return folder / f"{digest(settings, contents)}.h5"


def store(path: Path, processed: Processed) -> None:
    """Write gathers and rejections to the cache. Sources and stations are stored by name."""
    gathers, rejections = processed
    with replacing(path) as temporary, new_hdf5(temporary) as file:
        metadata = []
        for number, gather in enumerate(gathers):
            channels = [(each.station.name, each.component) for each in gather.channels]
            metadata.append(
                (gather.source.name, channels, astuple(gather.times), gather.labels, gather.is_rate)
            )
            for name in ("traces", "spans", "noise"):
                file.create_dataset(f"{number}/{name}", data=getattr(gather, name), fletcher32=True)
        file["notes"] = json.dumps([metadata, list(map(astuple, rejections))])
        file.attrs["wavelets"] = _wavelet_digest(gather.source for gather in gathers)


def fetch(path: Path, known: Iterable[Source | Station]) -> Processed | None:
    """Read gathers and rejections from the cache, whose sources and stations are among the `known`.

    Return None if the file is absent or damaged, or was made with other source wavelets.
    """
    if not path.exists():
        return None
    known = list(known)
    sources = {each.name: each for each in known if isinstance(each, Source)}
    stations = {each.name: each for each in known if isinstance(each, Station)}
    try:
        with open_hdf5(path) as file:
            metadata, rejections = json.loads(file["notes"][()])
            gathers = [
                Gather(
                    sources[source],
                    [Channel(stations[station], component) for station, component in channels],
                    Times(*times),
                    labels=labels,
                    is_rate=is_rate,
                    **{name: array[()] for name, array in file[str(number)].items()},
                )
                for number, (source, channels, times, labels, is_rate) in enumerate(metadata)
            ]
            if file.attrs["wavelets"] != _wavelet_digest(each.source for each in gathers):
                return None
    except (OSError, KeyError, ValueError, TypeError):
        _log.warning(f"{path} is damaged. The recordings are processed again.")
        return None
    _log.info(f"The processed recordings come from {path}.")
    return gathers, [Rejection(*each) for each in rejections]


def _wavelet_digest(sources: Iterable[Source]) -> str:
    """Hash the sources' own wavelets, whose files can change while the sources table does not."""
    return digest([(source.wavelet, source.points) for source in sources])
