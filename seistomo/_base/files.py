"""Atomic writing of files, so that an interruption never leaves half of one, and safe names."""

import errno
import hashlib
import logging
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from urllib.parse import quote
from uuid import uuid4

from seistomo._base.errors import DiskFullError

_log = logging.getLogger(__name__)

TEMPORARY_FILES = ".*.part"
"""The glob pattern of the temporary files that a process leaves if it is killed while writing."""

_LONGEST_STEM = 240
"""File systems allow a name 255 bytes, which leaves room for a prefix and a suffix."""

_DISK_FULL_ERRORS = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


@contextmanager
def replacing(path: Path, sync: bool = True) -> Iterator[Path]:
    """Yield a temporary path to write to, which replaces `path` atomically if the block succeeds.

    Missing folders are created. With `sync`, the file and its folder are flushed to disk, so that
    the result survives a power cut. A full disk or quota is raised as a `DiskFullError`.
    """
    temporary = path.with_name(f".{uuid4().hex}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield temporary
        if sync:
            _sync(temporary, os.O_RDWR)
        temporary.replace(path)
        if sync:
            with suppress(OSError):  # not every system can sync a folder
                _sync(path.parent, os.O_RDONLY)
    except OSError as error:
        if error.errno in _DISK_FULL_ERRORS:
            raise DiskFullError(
                f"{path} cannot be written: the disk or your quota is full ({error.strerror})."
                " What was saved before is intact. Free some space, and run again."
            ) from None
        raise
    finally:
        temporary.unlink(missing_ok=True)


def move_aside(folder: Path, names: Iterable[str]) -> Path:
    """Move any of `names` that a folder holds into a new subfolder earlier-N, and return that."""
    aside = next(path for n in count(1) if not (path := folder / f"earlier-{n}").exists())
    for name in (each for each in names if (folder / each).exists()):
        (aside / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).rename(aside / name)
    return aside


def set_aside_stale(folder: Path, pattern: str, fresh: Iterable[str]) -> None:
    """Make way for new results, if they would not replace all the old files that match a pattern.

    The old ones then move together into earlier-N. `fresh` is relative to the folder, as that is.
    """
    old = {file.relative_to(folder).as_posix() for file in folder.glob(pattern) if file.is_file()}
    if old - set(fresh):
        _log.warning(f"The files {pattern} of an earlier run are now in {move_aside(folder, old)}.")
        for each in sorted({(folder / name).parent for name in old} - {folder}, reverse=True):
            with suppress(OSError):  # It may hold other files.
                each.rmdir()


def file_stem(name: str) -> str:
    """Return a name with the characters that a file system could misread percent-encoded.

    The percent sign is encoded too, so that distinct names stay distinct. For the same reason, a
    name that is too long for a file ends in a hash of the whole.
    """
    stem = "".join(quote(c, safe="") if c in '/\\:*?"<>|%' or c < " " else c for c in name)
    if not stem.strip("."):  # "." and ".." are folders.
        return stem.replace(".", "%2E")
    if len(encoded := stem.encode(errors="replace")) <= _LONGEST_STEM:
        return stem
    start = encoded[: _LONGEST_STEM - 60].decode(errors="ignore")
    return f"{start}-{hashlib.sha256(encoded).hexdigest()[:12]}"


def _sync(path: Path, mode: int) -> None:
    """Flush a file or a folder to disk."""
    descriptor = os.open(path, mode)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
