"""The choices that a config makes about a model's anisotropy."""

import logging
from collections.abc import Mapping
from pathlib import Path

from seistomo._app.config.schema import Config, ModelSection
from seistomo._base.errors import InputError, listed
from seistomo.io.emc import is_emc
from seistomo.model.model import Model, anisotropy
from seistomo.physics import PHYSICS
from seistomo.physics.anisotropy import ANGLES, ANISOTROPY, RADIAL

_log = logging.getLogger(__name__)


def keeps_anisotropy(section: ModelSection, out: Path | None) -> bool:
    """Return whether an EMC file's anisotropy is kept, and not replaced by its Voigt average.

    An inversion that began from the average has to resume from it.
    """
    if section.voigt_average is not None:
        return not section.voigt_average
    is_fluid = section.physics and PHYSICS[section.physics].is_fluid
    if is_fluid or not (section.file and is_emc(section.file)):
        return False
    has_inversion = out and all((out / name).exists() for name in ("state.h5", "model.h5"))
    if out and has_inversion and not anisotropy(Model.read(out / "model.h5")):
        _log.info(
            f"{out} holds an isotropic inversion, so any anisotropy in {section.file} is averaged. "
            "Set model.voigt_average = false to start again with it."
        )
        return False
    return True


def named_anisotropy(config: Config) -> dict[str, str]:
    """Return the key of each parameter of anisotropy that is inverted for, or perturbed in a truth.

    The starting model needs each of them, and is isotropic in one that it does not give.
    """
    truth, inverted = config.truth, config.inversion.parameters or ()
    named = {name: "inversion.parameters" for name in ANISOTROPY if name in inverted}
    for each in [*truth.anomalies, truth.checkerboard] if truth else ():
        named |= {name: "[truth]" for name in ANISOTROPY if getattr(each, name, 0)}
    return named


def check_anisotropy_keys(
    physics: str, dimensions: int, parameters: Mapping[str, object], origins: Mapping[str, str]
) -> None:
    """Refuse a modulus that is given twice, and say which parameters the waves do not feel."""
    for radial, thomsen in RADIAL.items():
        if radial in parameters and thomsen in parameters:
            raise InputError(
                f"{origins[radial]} gives {radial} and {origins[thomsen]} gives {thomsen}, which "
                "describe the same modulus. Give one, and invert for that one."
            )
    felt = (*PHYSICS[physics].anisotropy(dimensions), *ANGLES)
    if unused := [name for name in ANISOTROPY if name in parameters and name not in felt]:
        _log.info(f"The waves of this {dimensions}-D {physics} model ignore {listed(unused)}.")
    if "azimuth" in parameters and "tilt" not in parameters:
        _log.warning(f"{origins['azimuth']}: azimuth has no effect without a tilt. Give one.")
