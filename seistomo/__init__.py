"""Seismic waveform tomography: from recordings to a model of the ground.

A `Survey` says where the sources and stations are, and `Data` holds what they recorded. A `Solver`
simulates the survey in a `Model`. An `Objective` measures how far a model is from explaining the
data, and `invert` minimises it. `migrate` makes an image of the reflections. `load` builds all of
these from a TOML config.

The names that most scripts need are here. The rest are in the packages `model`, `survey`,
`physics`, `io`, `processing`, `solver`, `parallel`, `misfit`, `optimize`, `inversion`, `imaging`,
`uncertainty` and `plot`, each of which lists its public names in `__all__`. `seistomo.torch` and
`seistomo.jax` make the solver differentiable in those libraries.
"""

from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from seistomo._base.errors import InputError, RunError

if TYPE_CHECKING:
    from seistomo._app.problem import Problem, load
    from seistomo.imaging import migrate
    from seistomo.inversion import LogParameterisation, Objective, Prior, Result, Stage, invert
    from seistomo.misfit import MisfitSettings
    from seistomo.model import Model, Topography
    from seistomo.solver import Solver
    from seistomo.survey import Data, Source, Station, Survey, Wavelet
    from seistomo.uncertainty import assess, verify

__all__ = [
    "Data",
    "InputError",
    "LogParameterisation",
    "MisfitSettings",
    "Model",
    "Objective",
    "Prior",
    "Problem",
    "Result",
    "RunError",
    "Solver",
    "Source",
    "Stage",
    "Station",
    "Survey",
    "Topography",
    "Wavelet",
    "assess",
    "invert",
    "load",
    "migrate",
    "verify",
]

_NAMES_BY_MODULE = {
    "model": ("Model", "Topography"),
    "survey": ("Data", "Source", "Station", "Survey", "Wavelet"),
    "solver": ("Solver",),
    "misfit": ("MisfitSettings",),
    "inversion": ("LogParameterisation", "Objective", "Prior", "Result", "Stage", "invert"),
    "imaging": ("migrate",),
    "uncertainty": ("assess", "verify"),
    "_app.problem": ("Problem", "load"),
}


def __getattr__(name: str) -> Any:
    """Import names and packages on first use, so that `seistomo --help` need not load numba."""
    for module, names in _NAMES_BY_MODULE.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    if name.isidentifier() and not name.startswith("_") and find_spec(f"{__name__}.{name}"):
        return import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
