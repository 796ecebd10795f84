"""Writing HDF5 without its locks, and without letting it see a full disk.

After one failed write the library cannot close its file, and takes the process down at exit.
"""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py


class Sink(io.FileIO):
    """A new file, whose first error waits for `check`."""

    _error: OSError | None = None

    def __init__(self, path: Path):
        super().__init__(path, "w+")

    def write(self, data: Any) -> int:
        whole = rest = memoryview(data).cast("B")
        try:
            while rest and not self._error:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self._error = error.with_traceback(None)
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self._error = self._error or error
            return 0

    def check(self) -> None:
        if self._error:
            raise self._error


@contextmanager
def new_hdf5(path: Path, **options: Any) -> Iterator[h5py.File]:
    with Sink(path) as sink:
        try:
            with h5py.File(sink, "w", **options) as file:
                yield file
        finally:
            sink.check()
