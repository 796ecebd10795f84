"""Writing files so that an interruption never leaves half of one."""

import errno
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from urllib.parse import quote
from uuid import uuid4

from seistomo._base.errors import DiskFullError

DRAFTS = ".*.part"
"""The pattern of what a killed writer leaves."""

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


@contextmanager
def replacing(path: Path, sync: bool = True) -> Iterator[Path]:
    """Yield a name to write to. Once that is done, it is synced and takes the place of `path`."""
    draft = path.with_name(f".{uuid4().hex}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield draft
        if sync:
            _sync(draft, os.O_RDWR)
        draft.replace(path)
        if sync:
            with suppress(OSError):  # not every system can sync a folder
                _sync(path.parent, os.O_RDONLY)
    except OSError as error:
        if error.errno in _NO_ROOM:
            raise DiskFullError(
                f"{path} cannot be written: the disk or your quota is full ({error.strerror})."
                " What was saved before is whole. Make room, and run the same command again."
            ) from None
        raise
    finally:
        draft.unlink(missing_ok=True)


def move_aside(folder: Path, names: Iterable[str]) -> Path:
    """Those of the names that a folder holds go into a new one within it, which is returned."""
    aside = next(path for n in count(1) if not (path := folder / f"earlier-{n}").exists())
    for name in (each for each in names if (folder / each).exists()):
        (aside / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).rename(aside / name)
    return aside


def file_stem(name: str) -> str:
    """A name with all that a file system could misread escaped. Distinct names stay distinct."""
    return "".join(quote(c, safe="") if c in '/\\:*?"<>|%' or c < " " else c for c in name)


def _sync(path: Path, mode: int) -> None:
    descriptor = os.open(path, mode)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
