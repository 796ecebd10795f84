"""Resolving the paths and the glob patterns in a config."""

import glob
import re
from pathlib import Path
from typing import Any

from seistomo._base.errors import InputError
from seistomo.io.model_files import STANDARD_EARTHS
from seistomo.model.files import INPUT_UNITS
from seistomo.solver.resources import is_address

_PATH_KEYS = {
    f"{section}.{key}" for section in ("model", "truth") for key in ("file", *INPUT_UNITS)
}
_PATH_KEYS |= {
    "model.bathymetry",
    "survey.sources",
    "survey.stations",
    "survey.wavelet.file",
    "data.geometry",
    "picks.file",
    "site.boreholes.file",
    "run.scratch",
    "run.cache",
    "run.scheduler",
}
"""The keys whose value may be a path."""

_KEYWORDS = {
    **dict.fromkeys(("misfit.windows", "inversion.stages.windows"), ("auto", "none")),
    **dict.fromkeys(("model.qp", "model.qs"), ("estimate",)),
    **dict.fromkeys(("model.rho", "truth.rho"), ("gardner",)),
    "model.topography": ("stations", "none"),
}
"""The keys whose value is either one of these keywords or a path."""


def resolve_paths(value: Any, key: str, folder: Path) -> Any:
    """Return the value of a key, with each relative path in it joined to `folder`.

    The key is dotted, as in "model.file", and is "" for the whole config. Tables and lists are
    resolved recursively. The values of data.files become glob patterns.
    """
    if isinstance(value, dict):
        return {
            name: resolve_paths(each, f"{key}.{name}".lstrip("."), folder)
            for name, each in value.items()
        }
    if key in ("data.files", "inversion.stages", "site.boreholes") and isinstance(
        value, list | tuple
    ):
        return [resolve_paths(each, key, folder) for each in value]
    if not isinstance(value, str | Path) or key not in {*_PATH_KEYS, *_KEYWORDS, "data.files"}:
        return value
    if (keyword := str(value).strip().lower()) in _KEYWORDS.get(key, ()):
        return keyword
    if key in ("model.file", "truth.file") and keyword in STANDARD_EARTHS:
        own = folder / str(value)
        return own if own.is_file() else STANDARD_EARTHS[keyword]
    if key == "run.scheduler" and is_address(str(value).strip()):
        return str(value).strip()
    if key.rpartition(".")[2] in INPUT_UNITS and re.fullmatch(r"-?\d+(\.\d*)?", str(value).strip()):
        return float(str(value))  # This is a model parameter that was written in quotes.
    path = Path(str(value).replace("\\", "/")).expanduser()
    if key != "data.files":
        return folder / path
    if (folder / path).exists():  # A name that exists is literal, even if it holds [ or *.
        return glob.escape(str(folder / path)) + ("/*" if (folder / path).is_dir() else "")
    return str(glob.escape(str(folder)) / path)


def matching_files(patterns: list[str]) -> list[Path]:
    """Return the files that match some glob patterns, each once and in natural order."""
    found: dict[Path, Path] = {}
    for pattern in patterns:
        names = glob.glob(pattern, recursive=True)  # noqa: PTH207 (Path.glob takes no absolute pattern)
        files = [Path(name) for name in sorted(names, key=natural_order) if Path(name).is_file()]
        if not files:
            raise InputError(
                f"data.files: no file matches {pattern}. Check the path, which is relative to the "
                "config's folder."
            )
        found |= {file.resolve(): file for file in files}
    return list(found.values())


def natural_order(name: object) -> list[str]:
    """Return a sort key that compares digits as numbers, so that 2.dat comes before 10.dat."""
    return [part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", str(name))]
