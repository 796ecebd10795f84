"""Opening HDF5 files without file locking, and without letting the library see a full disk.

HDF5 locks the files that it opens by name, which fails on some shared file systems. And after one
failed write it cannot close its file, and crashes the process at exit. Giving it a Python file
object avoids both.
"""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py


class DeferredErrorFile(io.FileIO):
    """A new file that hides write errors from its writer, and raises the first one in `check`."""

    _error: OSError | None = None

    def __init__(self, path: Path):
        super().__init__(path, "w+")

    def write(self, data: Any) -> int:
        """Write all the data unless an error has occurred, and report success either way."""
        buffer = unwritten = memoryview(data).cast("B")
        try:
            while unwritten and not self._error:
                unwritten = unwritten[super().write(unwritten) :]
        except OSError as error:
            self._error = error.with_traceback(None)
        return len(buffer)

    def truncate(self, size: int | None = None) -> int:
        """Resize the file, and keep any error for `check`."""
        try:
            return super().truncate(size)
        except OSError as error:
            self._error = self._error or error
            return 0

    def check(self) -> None:
        """Raise the first error that occurred in writing, if there was one."""
        if self._error:
            raise self._error


@contextmanager
def open_hdf5(path: Path) -> Iterator[h5py.File]:
    """Open an HDF5 file for reading, even if this process has it open already with a lock."""
    with path.open("rb") as source, h5py.File(source, "r") as file:
        yield file


@contextmanager
def new_hdf5(path: Path, **options: Any) -> Iterator[h5py.File]:
    """Create an HDF5 file with h5py's `options`, and raise any write error once it is closed."""
    with DeferredErrorFile(path) as sink:
        try:
            with h5py.File(sink, "w", **options) as file:
                yield file
        finally:
            sink.check()
