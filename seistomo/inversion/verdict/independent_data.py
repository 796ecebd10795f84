"""Checks of a model against other measurements than waveforms: first breaks and dispersion."""

from collections.abc import Sequence

import numpy as np

from seistomo._base.formatting import traveltime_text
from seistomo.dispersion import DispersionCurve, LayeredModel
from seistomo.inversion.first_break_misfit import FirstBreakMisfit
from seistomo.inversion.verdict.findings import Finding
from seistomo.model.model import Model, extents, has_surface_waves
from seistomo.traveltime.picks import FirstBreaks

_LARGEST_MISMATCH = 0.08
"""The typical relative error in traveltime or phase velocity beyond which a model is doubtful."""

_MODES = 3
"""The number of modes with which a picked ridge is compared. It is not always the fundamental."""


def check_first_breaks(model: Model, picks: FirstBreaks | None) -> Finding:
    """Compare a model's first-arrival times with picked ones.

    They test vp, which surface waves hardly constrain. The model is doubtful if the median residual
    is over 8% of the traveltime, and over twice the picks' uncertainty.

    Parameters
    ----------
    model : Model
        The model.
    picks : FirstBreaks or None
        The picks. Without any, the finding is "untested".

    Returns
    -------
    Finding
        The finding, for `Verdict.including`.
    """
    if picks is None or not (picks := picks.select(picks.times > 0)):
        return Finding("first breaks", "untested", "The model was not compared with first breaks.")
    misfit = FirstBreakMisfit(picks, model)
    residuals = misfit.residuals(model)
    relative = np.median(abs(residuals) / picks.times)
    reason = (
        f"The model predicts {len(picks)} first breaks with a median error of "
        f"{traveltime_text(float(np.median(abs(residuals))))}, or {relative:.0%} of the traveltime."
    )
    if relative <= _LARGEST_MISMATCH or np.median(abs(residuals) / picks.uncertainties) <= 2:
        return Finding("first breaks", "good", reason)
    return Finding(
        "first breaks",
        "doubtful",
        f"{reason} Its {misfit.parameter} is too {'low' if np.median(residuals) > 0 else 'high'}, "
        "or the picks or the delay are wrong.",
        "Look at the picks. If they are right, fit them too, or give them more weight, with "
        "`first_breaks`.",
    )


def check_dispersion(model: Model, curves: Sequence[DispersionCurve]) -> Finding | None:
    """Compare the modes of a model with picked dispersion curves.

    Each point is compared with the nearest of the first three modes of the profile under its curve.
    The model is doubtful if the median difference is over 8%.

    Parameters
    ----------
    model : Model
        The model.
    curves : sequence of DispersionCurve
        The curves. Without any, the finding is "untested".

    Returns
    -------
    Finding or None
        The finding, for `Verdict.including`, or None if the model carries no surface waves.
    """
    if not has_surface_waves(model):
        return None
    errors = np.concatenate([[], *(_relative_errors(model, each) for each in curves if each)])
    if not errors.size:
        reason = "The model was not compared with dispersion curves."
        return Finding("dispersion", "untested", reason)
    typical = np.median(errors)
    reason = (
        f"The model's modes match {errors.size} points of the dispersion curves with a median "
        f"error of {typical:.1%}."
    )
    if typical <= _LARGEST_MISMATCH:
        return Finding("dispersion", "good", reason)
    return Finding(
        "dispersion",
        "doubtful",
        f"{reason} Its vs is wrong, or the ground changes too quickly along the line for such "
        "curves.",
        "Look at the phase-velocity images, and begin with a model that fits them.",
    )


def _relative_errors(model: Model, curve: DispersionCurve) -> np.ndarray:
    """Return each point's relative distance from the nearest mode, where the model has any."""
    if curve.wave == "rayleigh" and "vp" not in model.parameters:
        return np.zeros(0)
    position = np.clip(curve.position, *np.transpose(extents(model)[:-1]))
    layers = LayeredModel.from_model(model, *position)
    modes = layers.phase_velocity(curve.frequencies, curve.wave, np.arange(_MODES))
    errors = np.fmin.reduce(abs(modes / curve.velocities - 1), axis=0)
    return errors[np.isfinite(errors)]
