"""Checks of how the model fits the waveforms: overall, where it was not asked to, and in parts."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from seistomo._base.errors import listed
from seistomo.inversion.data_misfit import mean_correlation
from seistomo.inversion.verdict.evidence import CLOSE_FIT, EXPLAINED, STILL_IMPROVING, Evidence
from seistomo.inversion.verdict.findings import Finding, correlation_text
from seistomo.misfit.window_measurements import dominance

_POOR_FIT, _NO_FIT = 0.8, 0.45
"""The correlations, over what the noise allows, below which a model is doubtful, and wrong."""

_SOME_SKIPPED, _MANY_SKIPPED = 0.15, 0.4
"""The fractions of cycle-skipped traces that make a model doubtful, and wrong."""

_LONG_DELAY = 0.3
"""The RMS delay in periods beyond which a model is too wrong for sources to be fitted in it."""

_OVERFITTING = 2.5
"""The greatest ratio of the held-out sources' 1 - correlation to that of the fitted sources."""

_OUTLIER = 4.0
"""The greatest ratio of a source's or a station's 1 - correlation to the median one."""

_FEW_OUTLIERS = 0.1
"""The fraction of the sources or of the stations that may fit badly without casting doubt."""


def waveforms(evidence: Evidence) -> Finding:
    """Check the final correlation, with an allowance for the noise in the recordings."""
    start = mean_correlation([each.value for each in evidence.before])
    reason = (
        f"The synthetics match the fitted recordings with a correlation of "
        f"{correlation_text(evidence.correlation)}, against {correlation_text(start)} in the "
        "starting model."
    )
    if evidence.attainable_correlation < 0.95:
        reason += f" The noise allows about {evidence.attainable_correlation:.2f}."
    if evidence.fit >= _POOR_FIT:
        return Finding("waveform fit", "good", reason)
    if evidence.windows and not evidence.objective.unknowns.names:
        return _with_delays_allowed(evidence, reason)
    if evidence.is_improving and evidence.correlation > 0.1:
        return Finding(
            "waveform fit",
            "doubtful",
            f"{reason} That is a poor fit, but it was still improving.",
            "Add iterations, and run again to resume.",
        )
    is_wrong = evidence.fit < _NO_FIT
    return Finding(
        "waveform fit",
        "failed" if is_wrong else "doubtful",
        f"{reason} The model {'does not explain' if is_wrong else 'only partly explains'} the "
        "data.",
        "Look at the gathers, check the geometry and the timing, and begin with a lower `band` or "
        "a better starting model.",
    )


def cycle_skipping(evidence: Evidence) -> Finding:
    """Count the traces whose final synthetics are more than half a period from the recordings."""
    start = evidence.state.cycle_skipped
    final = float(np.mean([each.value.cycle_skipped for each in evidence.after]))
    reason = f"In the final model, {final:.0%} of the traces are cycle-skipped."
    # A model that has locked onto the wrong cycle distorts its synthetics, which hides the delay.
    has_locked = start > _MANY_SKIPPED and evidence.fit < EXPLAINED
    if final <= _SOME_SKIPPED and not has_locked:
        return Finding("cycle skipping", "good", reason)
    return Finding(
        "cycle skipping",
        "failed" if final > _MANY_SKIPPED and not evidence.is_improving else "doubtful",
        f"Cycle skipping may have misled the inversion: {final:.0%} of the traces are more than "
        "half a period from their final synthetics"
        + (f", and {start:.0%} were when it began." if start > _SOME_SKIPPED else "."),
        'Begin with a lower `band`, nearer `offsets`, a better starting model or the "transport" '
        "misfit.",
    )


def held_out_sources(evidence: Evidence) -> Finding:
    """Compare the prediction of the sources that were not fitted with the fit of the others."""
    lines = [each for each in evidence.state.history if each.held_out_correlation is not None]
    if not lines:
        return Finding(
            "held-out sources",
            "untested",
            "No source was held out, so nothing shows whether the model predicts other data.",
            "To test that, name some in `validation`.",
        )
    last = {each.stage: each for each in lines}
    scored = [lines[-1]]
    if validation := evidence.state.validation:
        scored.append(last.get(validation.after_stage, lines[-1]))
    fitted, predicted = min(
        ((each.correlation, each.held_out_correlation or 0.0) for each in scored),
        key=lambda p: p[1],
    )
    reason = (
        "The model predicts the held-out sources with a correlation of "
        f"{correlation_text(predicted)}, where it fits the others with {correlation_text(fitted)}."
    )
    is_overfitted = predicted < CLOSE_FIT and 1 - predicted > _OVERFITTING * (1 - fitted)
    if evidence.fit < _POOR_FIT and not is_overfitted:  # The check of the fit has said it all.
        return Finding("held-out sources", "note", reason)
    if not is_overfitted and predicted >= _POOR_FIT * evidence.attainable_correlation:
        return Finding("held-out sources", "good", reason)
    return Finding(
        "held-out sources",
        "doubtful",
        f"{reason} It has fitted noise, or has missed ground that those sources cross.",
        "Look at their gathers. Add shots there, smooth the model more, or improve the start.",
    )


def single_sources(evidence: Evidence) -> Finding | None:
    """Find sources that fit far worse than the rest."""
    correlations = {each.observed.source.name: each.value.correlation for each in evidence.after}
    return _outliers("source", correlations, "position, its timing and the ground near it")


def single_stations(evidence: Evidence) -> Finding | None:
    """Find stations that fit far worse than the rest."""
    by_station = defaultdict(list)
    for fit in evidence.after:
        for row, correlation in zip(fit.rows, fit.correlations, strict=True):
            by_station[fit.observed.channels[row].station.name].append(correlation)
    correlations = {name: float(np.mean(each)) for name, each in by_station.items()}
    return _outliers("station", correlations, "position, its polarity and the ground near it")


def single_windows(evidence: Evidence) -> Finding | None:
    """Name any window or station that dominates the final model's gradient."""
    if evidence.windows is None:
        return None
    if reason := dominance(evidence.windows):
        remedy = "Look at those traces, and lower their weights in a table of `windows`."
        return Finding("dominant windows", "note", reason, remedy)
    return Finding("dominant windows", "good", "No window and no station dominates the gradient.")


def convergence(evidence: Evidence) -> Finding | None:
    """Say whether the run converged. Stopping at the limit on the iterations is no fault."""
    if not evidence.objective.unknowns.names:
        return None
    if not evidence.last_stage:
        is_stuck = bool(evidence.state.stalled) and evidence.fit < CLOSE_FIT
        return Finding(
            "convergence",
            "doubtful" if is_stuck else "note",
            "The inversion took no step, so this is the starting model.",
            "No step lowered the misfit: test the gradient with `verify`." * is_stuck,
        )
    if not evidence.is_improving:
        reason = (
            f"The misfit had levelled off, to a fall of under {STILL_IMPROVING:.0%} an iteration."
        )
        return Finding("convergence", "good", reason)
    return Finding(
        "convergence",
        "note",
        "The run stopped at its limit of iterations, while the misfit was still falling by "
        f"{evidence.recent_decrease:.0%} an iteration.",
        "More iterations may improve the model.",
    )


def _with_delays_allowed(evidence: Evidence, reason: str) -> Finding:
    """Rate sources that were fitted in a fixed model by the traces that they resemble."""
    assert evidence.windows
    windows = [(name, w) for name, some in evidence.windows.by_source.items() for w in some]
    used = len({(name, window.station, window.component) for name, window in windows})
    fitted = [g for g in evidence.objective.observed if g.source.name in evidence.windows.by_source]
    traces = sum(len(each.channels) for each in fitted)
    delay = np.sqrt(np.mean([window.quality[1] ** 2 for _, window in windows]))
    reason += (
        f" Only the sources were fitted. The model leaves an RMS delay of {delay:.2g} s, and "
        f"{used} of the {traces} traces resemble their synthetics once they are shifted."
    )
    remedy = "Check the sources against a catalogue, and try a regional model or a lower `band`."
    is_close = 2 * used >= traces and delay < _LONG_DELAY * evidence.period
    return Finding("waveform fit", "note" if is_close else "doubtful", reason, remedy)


def _outliers(kind: str, correlations: Mapping[str, float], causes: str) -> Finding | None:
    """Describe the sources or the stations whose correlations stand out, if there are any."""
    median = float(np.median(list(correlations.values())))
    limit = min(_POOR_FIT, max(1 - _OUTLIER * (1 - median), median - 0.5))
    names = sorted(
        (n for n in correlations if correlations[n] < limit), key=correlations.__getitem__
    )
    if not names or median < _POOR_FIT:
        return None
    return Finding(
        f"single {kind}s",
        "doubtful" if len(names) > _FEW_OUTLIERS * len(correlations) else "note",
        f"The model fits {kind} {listed(names)} far worse than the rest, with a correlation of as "
        f"little as {correlations[names[0]]:.2f} against a typical {correlation_text(median)}.",
        f"Check each one's {causes}, or leave it out.",
    )
