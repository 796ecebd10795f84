"""Translating the argument names in the library's messages into config keys.

The library's messages name Python arguments, in backticks. The user of a config knows those
arguments by their keys, so `spacing` becomes model.spacing.
"""

import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

from seistomo._base.errors import InputError, RunError

_SAME_NAME = {
    "model": "spacing accuracy coarsening aperture sampling topography bathymetry x y depth crs "
    "centre earth",
    "survey": "sources stations wavelet duration sample_interval components quantity gauge_length",
    "misfit": "band offsets windows modelling_error",
    "inversion": "parameters bounds holdout validation validation_iterations vp_vs_correlation "
    "tolerance resolved_velocity absorbing_cells attenuation supershots",
    "prior": "weights",
    "assess": "probes ensemble",
    "run": "time_step backend workers threads ranks memory scratch scheduler",
}
"""For each section of a config, the keys that have the same name as their argument."""

_KEYS = {
    name: f"{section}.{name}" for section, names in _SAME_NAME.items() for name in names.split()
}
_KEYS |= {
    "free_surface=False": "model.free_surface = false",
    "misfit": "misfit.kind",
    "FixedAbove": "inversion.fixed_above",
    "first_breaks": "inversion.first_break_weight",
    "fit_sources": "inversion.sources",
    "vp_over_vs": "inversion.bounds.vp_over_vs",
    "weight_rule": "prior.weight",
    "slurm": "[slurm]",
}
"""The config key of each argument."""

_ARGUMENT = re.compile(r"(?:\b[Tt]he (?:model's |survey's )?)?`([\w.=\[\]']+)`")


def with_config_keys(message: str) -> str:
    """Return a message with each argument's name replaced by its config key."""
    return _ARGUMENT.sub(_key, message.replace("The `band`", "The band"))


@contextmanager
def in_config_terms(config: Path) -> Iterator[None]:
    """Put config keys into the errors that the block raises.

    An InputError that names a key, and does not start with a file's name, is given the config's.
    """
    try:
        yield
    except (InputError, RunError) as error:
        message = with_config_keys(str(error))
        names_no_file = not re.match(r"\S*[./\\]\S*[,:] ", str(error))
        if message != str(error) and isinstance(error, InputError) and names_no_file:
            message = f"{config}: {message}"
        error.args = (message,)
        raise


@contextmanager
def in_section(section: str, keys: Collection[str]) -> Iterator[None]:
    """Within the block, take the arguments that an error names for keys of one section.

    This is needed where two sections share a name: the `spacing` of a tomogram is picks.spacing,
    and not model.spacing.
    """

    def key(match: re.Match[str]) -> str:
        return f"{section}.{match[1]}" if match[1] in keys else match[0]

    try:
        yield
    except InputError as error:
        error.args = (_ARGUMENT.sub(key, str(error)),)
        raise


def _key(match: re.Match[str]) -> str:
    """Return the config key of a matched argument, or the match itself if it has none."""
    name = match[1]
    if bound := re.fullmatch(r"bounds\['(\w+)'\]", name):
        return f"inversion.bounds.{bound[1]}"
    if name.startswith("SegyConventions."):
        return f"data.segy.{name.partition('.')[2]}"
    if name.startswith(("Slurm.", "Prior.")):
        return name.lower()
    return _KEYS.get(name, match[0])
