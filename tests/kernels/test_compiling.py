"""The cache of compiled code may be read-only or damaged."""

import importlib.util
import os
import tempfile

import pytest
from numba.core import caching

from _seistomo_kernels.compiling import private_folder

SOURCE = """\
from _seistomo_kernels.compiling import compiled

@compiled()
def doubled(x):
    return 2 * x
"""


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Return a function that imports a compiled function anew, and says whether it was cached."""
    (tmp_path / "module.py").write_text(SOURCE)
    monkeypatch.setattr("numba.core.config.CACHE_DIR", "")

    def was_cached():
        specification = importlib.util.spec_from_file_location("module", tmp_path / "module.py")
        module = importlib.util.module_from_spec(specification)
        monkeypatch.setitem(os.sys.modules, "module", module)
        specification.loader.exec_module(module)
        assert module.doubled(21) == 42
        return bool(module.doubled.stats.cache_hits)

    return was_cached


@pytest.mark.parametrize(
    ("suffix", "damage"),
    [
        ("nbi", lambda raw: raw[:40]),
        ("nbc", lambda raw: raw[:900]),
        ("nbc", lambda raw: raw[:900] + bytes(64) + raw[964:].replace(b"a", b"b")),
    ],
)
def test_a_damaged_cache_is_rebuilt(tmp_path, load, suffix, damage):
    assert (load(), load()) == (False, True)
    [file] = tmp_path.glob(f"__pycache__/*.{suffix}")
    file.write_bytes(damage(file.read_bytes()))
    assert (load(), load()) == (False, True)


def test_without_a_writable_place_the_cache_is_temporary_or_absent(tmp_path, load, monkeypatch):
    ensure = caching._CacheLocator.ensure_cache_path

    def only_in_temporary_folder(locator):
        if "seistomo-cache" not in locator.get_cache_path():
            raise PermissionError
        ensure(locator)

    monkeypatch.setattr(caching._CacheLocator, "ensure_cache_path", only_in_temporary_folder)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    assert (load(), load()) == (False, True)
    private_folder().chmod(0o777)  # Code that others could have written is never loaded.
    assert (load(), load()) == (False, False)
