"""Opening users' files, and decoding their text however an editor or a spreadsheet saved it."""

import codecs
import logging
import re
import unicodedata
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path

from seistomo._base.errors import InputError

_log = logging.getLogger(__name__)

FilePath = str | PathLike[str]
"""A file's path, as the public functions accept it."""

_MAX_TEXT_BYTES = 100_000_000
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_text(path: Path) -> str:
    """Read a text file in any common encoding, with line feeds for line ends and accents as NFC."""
    raw = read_start(path, _MAX_TEXT_BYTES + 1)
    if len(raw) > _MAX_TEXT_BYTES:
        raise InputError(f"{path} is over 100 MB, too large for a table or config. Check the path.")
    text = _decode(path, raw).replace("\ufeff", "").rstrip("\x1a")
    if re.search("[\x00-\x08]", text):
        raise InputError(f"{path} is not a text file. Save it as CSV or plain text.")
    text = unicodedata.normalize("NFC", re.sub("\r+\n?", "\n", text))
    return re.sub(r"(?m)^```\w* *$", "", text)  # Markdown fences, as pasted from a web page


def is_text(path: Path) -> bool:
    """Return whether `read_text` accepts a file."""
    try:
        read_text(path)
    except InputError:
        return False
    return True


def read_start(path: Path, size: int) -> bytes:
    """Read up to `size` bytes from the start of a file, which must exist and not be empty."""
    try:
        with path.open("rb") as file:
            raw = file.read(size)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check the path.") from None
    if not raw:
        raise InputError(f"{path} is empty. Replace it with a whole copy.")
    return raw


def files_in(paths: Iterable[Path]) -> list[Path]:
    """Return the paths that are files, and the files directly inside those that are folders."""
    every = (sorted(path.iterdir()) if path.is_dir() else [path] for path in paths)
    return [each for files in every for each in files if not each.is_dir()]


def named_files(paths: FilePath | Iterable[FilePath]) -> list[Path]:
    """Return the files that a caller names by one path or by several, any of them a folder's."""
    return files_in(map(Path, [paths] if isinstance(paths, str | PathLike) else paths))


@contextmanager
def parsing(path: Path, kind: str) -> Iterator[None]:
    """Add the file's name to the errors and warnings that a library raises while it reads one."""
    try:
        with warnings.catch_warnings(record=True, action="always") as caught:
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # the libraries raise every kind, plain Exception too
        cause = " ".join(str(error).split()) or type(error).__name__
        raise InputError(
            f"{path} cannot be read as {kind} ({cause}). Correct that, or replace the file."
        ) from None
    for message in {str(each.message) for each in caught if issubclass(each.category, UserWarning)}:
        _log.warning(f"{path}: {message}")


def _decode(path: Path, raw: bytes) -> str:
    """Decode by the byte-order mark, or as UTF-16 or UTF-8 without one, or else as Windows-1252."""
    encoding = next(
        (name for mark, name in _BYTE_ORDER_MARKS.items() if raw.startswith(mark)), "utf-8"
    )
    if encoding == "utf-8" and raw[:2].count(0) == 1:
        encoding = "utf-16-le" if raw[0] else "utf-16-be"
    try:
        return raw.decode(encoding)
    except UnicodeDecodeError:
        if b"\0" not in raw:
            _log.warning(f"{path} is read as Windows-1252. If names look wrong, save it as UTF-8.")
        return raw.decode("cp1252", errors="replace")
