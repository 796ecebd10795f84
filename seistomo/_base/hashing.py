"""Hashes of a result's inputs, so that no stored result is reused once they have changed."""

import hashlib
from collections.abc import Iterator
from dataclasses import fields, is_dataclass
from functools import cache
from io import BytesIO
from pathlib import Path
from typing import Any
from uuid import uuid4

import cloudpickle
import numpy as np
from dask.tokenize import tokenize

import _seistomo_kernels


def digest(*values: object) -> str:
    """Return a hash of arrays, dataclasses, sequences, functions and plain values.

    seistomo's own source code goes into it too, so any upgrade invalidates what was cached. It is
    therefore unsuited to anything that must be recognised by a later release.
    """
    hasher = hashlib.sha256(_source_code_hash())
    for chunk in _serialise(values):
        hasher.update(chunk)
    return hasher.hexdigest()[:32]


def code_hash(*values: object) -> str:
    """Return a hash of a user's functions, classes or objects, and leave them unchanged.

    What a module exports is identified by its name. What a script or a function defines is
    identified by its code, and by the values of the variables that it uses. An object that cannot
    be pickled gets a random hash, so it is never mistaken for another.

    Stored states hold dask's tokens, so those are kept wherever they are safe. They are not safe
    for a class that a script or a function defines. dask unpickles such a class again, which
    rebinds its methods to copies of their variables, and its token differs in every process.
    """
    pickler = _ClassDescriber(description := BytesIO())
    try:
        pickler.dump(values)
    except Exception:  # A user's object may raise anything when it is pickled.
        return uuid4().hex
    if pickler.has_described_class:
        return hashlib.sha256(description.getvalue()).hexdigest()[:32]
    return tokenize(*values)


class _ClassDescriber(cloudpickle.Pickler):  # type: ignore[misc]  # It has no types.
    """A pickler whose output is only ever hashed, and so cannot be loaded.

    It writes a class that cannot be imported as its name, bases and members. cloudpickle would
    add a random identifier.
    """

    has_described_class = False

    def reducer_override(self, value: Any) -> Any:
        reduced = super().reducer_override(value)
        if reduced is NotImplemented or not isinstance(value, type) or len(reduced) < 3:
            return reduced
        self.has_described_class = True
        members = reduced[2][0]
        # Python adds `__slotnames__` to a class when one of its instances is first pickled.
        state = [(name, members[name]) for name in sorted(members) if name != "__slotnames__"]
        return type, (value.__qualname__, value.__bases__), state


def _serialise(value: object) -> Iterator[bytes | memoryview]:
    """Yield the bytes that identify a value, recursing into dataclasses and sequences."""
    if isinstance(value, np.ndarray):
        yield f"{value.dtype}{value.shape}".encode()
        yield np.ascontiguousarray(value).data
    elif hasattr(value, "hashed_parts"):
        yield from _serialise(value.hashed_parts())
    elif is_dataclass(value):
        yield from _serialise([getattr(value, each.name) for each in fields(value)])
    elif isinstance(value, list | tuple):
        yield f"[{len(value)}]".encode()
        for each in value:
            yield from _serialise(each)
    else:
        yield f"{code_hash(value) if callable(value) else value!r},".encode()


@cache
def _source_code_hash() -> bytes:
    """Return a hash of the Python and CUDA source of seistomo and its kernels."""
    folders = Path(__file__).parents[1], Path(_seistomo_kernels.__file__).parent
    files = [file for folder in folders for file in sorted(folder.rglob("*"))]
    sources = [file.read_bytes() for file in files if file.suffix in (".py", ".cu")]
    return hashlib.sha256(b"".join(sources)).digest()
