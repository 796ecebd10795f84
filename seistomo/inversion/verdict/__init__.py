"""The verdict on an inversion: checks of its data, its fit and its model, each with a finding.

Each check is a function of the `Evidence` that returns a `Finding`, or None if it does not apply.
To add one, write it in the module of its kind and list it here.
"""

from seistomo.inversion.verdict import data_checks, fit_checks, model_checks
from seistomo.inversion.verdict.evidence import Evidence
from seistomo.inversion.verdict.findings import Verdict
from seistomo.inversion.verdict.independent_data import check_dispersion, check_first_breaks

_CAUSES = (
    data_checks.signal,
    data_checks.geometry,
    data_checks.moveout,
    data_checks.amplitudes,
    data_checks.timing,
)
"""Faults in the data. Each upsets the later ones' measurements, so the first failure ends them."""

_CHECKS = (
    fit_checks.cycle_skipping,
    model_checks.sea_floor,
    model_checks.bounds,
    model_checks.base,
    fit_checks.waveforms,
    fit_checks.held_out_sources,
    fit_checks.single_sources,
    fit_checks.single_stations,
    fit_checks.single_windows,
    data_checks.wavelets,
    model_checks.model_update,
    model_checks.source_updates,
    fit_checks.convergence,
    model_checks.vs30_support,
)
"""Causes come before their symptoms, so that a verdict's first reason is the one to act on."""


def run_checks(evidence: Evidence) -> Verdict:
    """Run every check. Dispersion curves are left to whoever has picked some."""
    model, picks = evidence.model, evidence.objective.first_breaks
    findings = []
    for check in _CAUSES:
        findings.append(found := check(evidence))
        if found and found.level == "failed":
            break
    findings += [check(evidence) for check in _CHECKS]
    findings += [check_first_breaks(model, picks), check_dispersion(model, ())]
    return Verdict([each for each in findings if each])
