"""Checks of a model against other measurements: first breaks, dispersion curves and boreholes."""

from collections.abc import Sequence

import numpy as np
import scipy

from seistomo._base.formatting import traveltime_text
from seistomo.dispersion import DispersionCurve, LayeredModel
from seistomo.inversion.first_break_misfit import FirstBreakMisfit
from seistomo.inversion.verdict.findings import Finding
from seistomo.model.model import Model, extents, has_surface_waves
from seistomo.site.logs import Borehole, compare
from seistomo.traveltime.picks import FirstBreaks

_LARGEST_TRAVELTIME_ERROR, _LARGEST_VELOCITY_ERROR = 0.08, 0.12
"""The median relative errors beyond which a model is doubtful. Modes assume horizontal layers, so
they miss the curves of uneven ground by more.
"""

_LARGEST_LOG_ERROR = 0.35

_MOST_PICKS = 400
"""The most picks to which a line is fitted."""

_FEWEST_PICKS, _FEWEST_POINTS = 30, 10

_MODES = 3
"""The number of modes with which a picked ridge is compared. It is not always the fundamental."""


def check_first_breaks(model: Model, picks: FirstBreaks | None) -> Finding:
    """Compare a model's first-arrival times with picked ones.

    They test vp, which surface waves hardly constrain. A source may fire some time after its
    trigger, so the delay that the picks extrapolate to at zero traveltime is taken off them all, if
    they then fit better. The model is doubtful if the median residual is over 8% of the traveltime,
    and over twice the picks' uncertainty.

    Parameters
    ----------
    model : Model
        The model.
    picks : FirstBreaks or None
        The picks. With fewer than 30, the finding is "untested".

    Returns
    -------
    Finding
        The finding, for `Verdict.including`.
    """
    if picks is None or len(picks) < _FEWEST_PICKS:
        reason = "The model was not compared with first breaks"
        return Finding(
            "first breaks", "untested", reason + (", which are too few." if picks else ".")
        )
    misfit = FirstBreakMisfit(picks, model)
    residuals = misfit.residuals(model)
    times = picks.times + residuals
    some = np.argsort(times)[:: len(times) // _MOST_PICKS + 1]
    delays = 0.0, -scipy.stats.siegelslopes(residuals[some], times[some]).intercept
    delay = min(delays, key=lambda each: np.median(abs(residuals + each)))
    residuals = residuals + delay
    relative = np.median(abs(residuals)) / (np.median(times) + 1e-30)
    reason = (
        f"The model predicts {len(picks)} first breaks with a median error of "
        f"{traveltime_text(float(np.median(abs(residuals))))}, or {relative:.0%} of the traveltime."
    )
    if abs(delay) > np.median(picks.uncertainties):
        reason += f" That allows for a delay of {traveltime_text(float(delay))} in all of them."
    if (
        relative <= _LARGEST_TRAVELTIME_ERROR
        or np.median(abs(residuals) / picks.uncertainties) <= 2
    ):
        return Finding("first breaks", "good", reason)
    return Finding(
        "first breaks",
        "doubtful",
        f"{reason} Its {misfit.parameter} is too {'low' if np.median(residuals) > 0 else 'high'}, "
        "or the picks are wrong.",
        "Look at the picks. If they are right, fit them too, or give them more weight, with "
        "`first_breaks`.",
    )


def check_dispersion(model: Model, curves: Sequence[DispersionCurve]) -> Finding | None:
    """Compare the modes of a model with picked dispersion curves.

    Each point is compared with the nearest of the first three modes of the profile under its curve.
    The model is doubtful if the median difference is over 12%.

    Parameters
    ----------
    model : Model
        The model.
    curves : sequence of DispersionCurve
        The curves. With fewer than ten points, the finding is "untested".

    Returns
    -------
    Finding or None
        The finding, for `Verdict.including`, or None if the model carries no surface waves.
    """
    if not has_surface_waves(model):
        return None
    errors = np.concatenate([[], *(_relative_errors(model, each) for each in curves if each)])
    if errors.size < _FEWEST_POINTS:
        reason = "The model was not compared with dispersion curves."
        if curves:
            reason = "The data give too few points of a dispersion curve to test the model."
        return Finding("dispersion", "untested", reason)
    typical = np.median(errors)
    reason = (
        f"The model's modes match {errors.size} points of the dispersion curves with a median "
        f"error of {typical:.1%}."
    )
    if typical <= _LARGEST_VELOCITY_ERROR:
        return Finding("dispersion", "good", reason)
    return Finding(
        "dispersion",
        "doubtful",
        f"{reason} Its vs is wrong, or the ground changes too quickly along the line for such "
        "curves.",
        "Look at the phase-velocity images, and begin with a model that fits them.",
    )


def check_borehole(model: Model, borehole: Borehole) -> Finding:
    """Compare a model with a borehole's log, down to the depth of investigation.

    The model is doubtful if a velocity differs by over 35% RMS. Less would be too strict, because a
    log has thin layers and sharp interfaces that no survey resolves.

    Parameters
    ----------
    model : Model
        The model.
    borehole : seistomo.site.Borehole
        The log.

    Returns
    -------
    Finding
        The finding, for `Verdict.including`.
    """
    check = f"borehole {borehole.name}"
    if not (errors := compare(model, borehole)):
        reason = f"The log of {check} has no depth in common with the ground that the data reach."
        return Finding(check, "untested", reason)
    sizes = " and ".join(f"{each:.0%} RMS in {name}" for name, each in errors.items())
    reason = f"The model differs from {check} by {sizes}."
    if max(errors.values()) <= _LARGEST_LOG_ERROR:
        return Finding(check, "good", reason)
    remedy = "Check the log's position and units, and begin with a model that is closer to it."
    return Finding(check, "doubtful", reason, remedy)


def _relative_errors(model: Model, curve: DispersionCurve) -> np.ndarray:
    """Return each point's relative distance from the nearest mode, where the model has any."""
    if curve.wave == "rayleigh" and "vp" not in model.parameters:
        return np.zeros(0)
    position = np.clip(curve.position, *np.transpose(extents(model)[:-1]))
    layers = LayeredModel.from_model(model, *position)
    modes = layers.phase_velocity(curve.frequencies, curve.wave, np.arange(_MODES))
    errors = np.fmin.reduce(abs(modes / curve.velocities - 1), axis=0)
    return errors[np.isfinite(errors)]
