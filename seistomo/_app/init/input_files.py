"""The user's files, sorted by content into recordings, event catalogues and station inventories."""

import glob
import logging
import os
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from seistomo._app.config.paths import natural_order
from seistomo._base.errors import InputError, listed
from seistomo.io.catalogue import catalogue_format
from seistomo.io.formats import columns, das, recording_format
from seistomo.io.formats.reading import FIBRE, TEXT
from seistomo.io.inventory import is_inventory
from seistomo.io.sps import sps_kind

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class InputFiles:
    """The input files of `seistomo init`."""

    recordings: Sequence[Path]
    sources: Sequence[Path]
    """The path given with --sources, or else the event catalogues found among the data."""
    stations: Sequence[Path]
    """The path given with --stations, or else the station inventories found among the data."""
    relation: Path | None = None
    """An SPS relation file that was found among the data."""

    @classmethod
    def find(
        cls, paths: Sequence[Path], sources: Path | None, stations: Path | None
    ) -> "InputFiles":
        """Search files and folders for data, and warn of the files that cannot be read."""
        by_kind = defaultdict(list)
        for file in sorted({file for path in paths for file in _walk(path)}, key=natural_order):
            by_kind[_classify(file)].append(file)
        tables = {path.resolve() for path in (sources, stations) if path}
        if unread := [file.name for file in by_kind["other"] if file.resolve() not in tables]:
            _log.warning(f"These files hold no recordings that can be read: {listed(unread, 20)}.")
        if not by_kind["recordings"]:
            raise InputError(
                f"{listed(paths)} holds no recordings. Name SEG-2, SEG-Y, SU, miniSEED, SAC, "
                "ASDF, fibre or text files, or their folder."
            )
        return cls(
            recordings=by_kind["recordings"],
            sources=[sources] if sources else by_kind["catalogue"],
            stations=[stations] if stations else by_kind["inventory"],
            relation=next(iter(by_kind["relation"]), None),
        )

    def patterns(self, config_folder: Path) -> list[str]:
        """Return the entries of `data.files`, with a glob wherever one matches only recordings."""
        groups = defaultdict(list)
        for file in self.recordings:
            groups[file.parent, file.suffix].append(file)
        patterns = []
        for (folder, suffix), files in groups.items():
            pattern = f"*{glob.escape(suffix)}"
            if len(files) > 1 and set(folder.glob(pattern)) == set(files):
                patterns.append(f"{glob.escape(config_path(folder, config_folder))}/{pattern}")
            else:
                patterns += [config_path(file, config_folder) for file in files]
        return patterns


def config_path(path: Path, config_folder: Path) -> str:
    """Return a path relative to the config's folder, or absolute if they share only the root."""
    path, config_folder = path.absolute(), config_folder.resolve()
    if path.parts[:2] == config_folder.parts[:2]:
        return Path(os.path.relpath(path, config_folder)).as_posix()
    return Path(os.path.normpath(path)).as_posix()


def _walk(path: Path) -> Iterator[Path]:
    """Yield the files under a path, skipping hidden ones and the output folders of earlier runs."""
    if not path.exists():
        raise InputError(f"{path} does not exist. Check the path.")
    if not path.is_dir():
        yield path
        return
    for entry in path.iterdir():
        is_hidden = entry.name.startswith(".")
        if entry.exists() and not is_hidden and not (entry / "seistomo.log").exists():
            yield from _walk(entry)


def _classify(file: Path) -> Literal["recordings", "catalogue", "inventory", "relation", "other"]:
    """Return what a file holds, judged by its content."""
    try:
        name = recording_format(file)
        if name == FIBRE:
            return "recordings" if das.holds_fibre_data(file) else "other"
        if name and (name != TEXT or columns.looks_like_a_record(file)):
            return "recordings"
        if kind := sps_kind(file):
            return "catalogue" if kind == "S" else "inventory" if kind == "R" else "relation"
        if catalogue_format(file):
            return "catalogue"
        return "inventory" if is_inventory(file) else "other"
    except InputError:  # The file is empty, or holds neither recordings nor text.
        return "other"
