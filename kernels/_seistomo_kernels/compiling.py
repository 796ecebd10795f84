"""Compiling with numba, into a disk cache that may be read-only, full or damaged."""

import hashlib
import os
import pickle
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from numba import njit
from numba.core import caching, config

_CHECKSUM_BYTES = 32


def compiled(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Return a decorator like numba's `njit(cache=True)`, whose cache never stops a run."""

    def decorate(function: Callable[..., Any]) -> Any:
        dispatcher = njit(**options)(function)
        with suppress(RuntimeError, OSError):  # Without any cache, each process compiles anew.
            dispatcher._cache = _cache_for(function)
        return dispatcher

    return decorate


class _CheckedFiles(caching.IndexDataCacheFile):  # type: ignore[misc]  # numba has no types.
    """A function's cache files, which count as absent if they are damaged."""

    def _dump(self, value: object) -> bytes:
        content = super()._dump(value)
        return content + hashlib.sha256(content).digest()  # pickle ignores what follows its end.

    def _load_data(self, name: str) -> object:
        raw = Path(self._data_path(name)).read_bytes()
        content, checksum = raw[:-_CHECKSUM_BYTES], raw[-_CHECKSUM_BYTES:]
        return pickle.loads(content) if hashlib.sha256(content).digest() == checksum else None

    def _load_index(self) -> dict[object, str]:
        try:
            return dict(super()._load_index())
        except Exception:  # A damaged pickle can raise anything.
            return {}


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    """numba's cache of one function, with checksums, and with no error if it cannot be written."""

    def __init__(self, function: Callable[..., Any]):
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _CheckedFiles(self._cache_path, self._impl.filename_base, stamp)

    def save_overload(self, signature: object, result: object) -> None:
        with suppress(OSError):
            super().save_overload(signature, result)


def _cache_for(function: Callable[..., Any]) -> _Cache:
    """Return the cache in numba's usual places or, if none can be written, in a temporary one."""
    try:
        return _Cache(function)
    except RuntimeError:
        usual, config.CACHE_DIR = config.CACHE_DIR, str(private_folder())
        try:
            return _Cache(function)
        finally:
            config.CACHE_DIR = usual


def cache_folder() -> Path:
    """Return the folder of the compiled kernels, for other things that are worth keeping."""
    with suppress(RuntimeError):
        return Path(_cache_for(cache_folder).cache_path)
    raise PermissionError("No folder for a cache can be written.")


def private_folder() -> Path:
    """Return a temporary folder that only this user can write to, since a cache holds code."""
    user = os.getuid() if hasattr(os, "getuid") else 0
    folder = Path(tempfile.gettempdir()) / f"seistomo-cache-{user}"
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    if folder.is_symlink() or status.st_uid != user or status.st_mode & 0o022:
        raise PermissionError(f"Others can write to {folder}.")
    return folder
