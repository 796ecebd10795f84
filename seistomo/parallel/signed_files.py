"""Pickles that pass through a shared folder, and are loaded only if they have a stated hash.

The hash travels in the file's name, over a pipe. So nobody who can write to the folder can make a
process run their code.
"""

import hashlib
import pickle
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from uuid import uuid4

import cloudpickle

from seistomo._base.errors import RunError
from seistomo._base.files import replacing


@dataclass(frozen=True)
class SignedFile:
    """A pickle whose name ends in the SHA-256 hash of its content."""

    folder: Path
    name: str

    @classmethod
    def write(cls, value: object, folder: Path) -> "SignedFile":
        """Pickle a value into a new file."""
        path = folder / uuid4().hex
        with replacing(path, sync=False) as temporary, temporary.open("w+b") as file:
            cloudpickle.dump(value, file, protocol=5)
            file.seek(0)
            digest = hashlib.file_digest(file, "sha256").hexdigest()
        return cls(folder, path.rename(f"{path}-{digest}").name)

    @property
    def digest(self) -> str:
        """The hash, which is the same for two files of the same value."""
        return self.name.rpartition("-")[2]

    def read(self) -> Any:
        """Return the value, unless the file has been changed."""
        with (self.folder / self.name).open("rb") as file:
            if hashlib.file_digest(file, "sha256").hexdigest() != self.digest:
                raise RunError(f"{file.name} has changed since it was written. Run again.")
            file.seek(0)
            return pickle.load(file)

    def delete(self) -> None:
        """Remove the file, if it is still there."""
        (self.folder / self.name).unlink(missing_ok=True)
