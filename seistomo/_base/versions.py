"""The versions of the software that a result records."""

import platform
from importlib.metadata import version

_LIBRARIES = ("seistomo", "numpy", "scipy", "numba", "obspy", "segyio", "h5py", "distributed")


def library_versions() -> dict[str, str]:
    """Return the versions of Python, of seistomo and of the libraries that shape its results."""
    return {"python": platform.python_version(), **{name: version(name) for name in _LIBRARIES}}
