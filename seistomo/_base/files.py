"""Writing files so that an interruption never leaves half of one."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import quote


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a name to write to. Once that is done, it is synced and takes the place of `path`."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        yield draft
        with draft.open("rb+") as written:
            os.fsync(written.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def file_stem(name: str) -> str:
    """A name with all that a file system could misread escaped. Distinct names stay distinct."""
    return "".join(quote(c, safe="") if c in '/\\:*?"<>|%' or c < " " else c for c in name)
