"""The report of an inversion, as one HTML page with its figures embedded."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np

from seistomo.inversion.coverage import anomaly
from seistomo.inversion.moment_constraints import constraint_in
from seistomo.inversion.result import Outcome
from seistomo.misfit.shot_misfit import Fit
from seistomo.model.files import label
from seistomo.model.logarithms import is_additive
from seistomo.model.model import Model, physics_of
from seistomo.model.moduli import elastic_moduli
from seistomo.model.regridding import averaged
from seistomo.physics.anisotropy import ANISOTROPY
from seistomo.plot.context import ReportContext
from seistomo.plot.diagnostics import weights_figure
from seistomo.plot.figures import png
from seistomo.plot.fits import (
    delay_figure,
    gather_figure,
    history_figure,
    record_section_figure,
    wavelet_figure,
)
from seistomo.plot.maps import beachball_figure, survey_map
from seistomo.plot.models import model_figure, parameter_figure
from seistomo.plot.pages import REPORT, read_section, render, write_files
from seistomo.plot.quality_control import write_quality_control
from seistomo.plot.regional import from_mean, regional_figure
from seistomo.plot.residuals import residual_figure, spectrum_figure, trace_table
from seistomo.site.velocities import is_site
from seistomo.survey.moment_tensors import Mechanism
from seistomo.survey.source import EPOCH
from seistomo.survey.windows import MeasurementWindows

_MAX_GATHERS = 6
_MAX_WAVELETS = 40
_MAX_BEACHBALLS = 60


def write_report(folder: Path, outcome: Outcome, context: ReportContext) -> None:
    """Write report.html, its main pictures as files of their own, and the folder qc/."""
    plan, final, truth = outcome.plan, outcome.result.model, context.truth
    data, start = plan.objective.observations, plan.objective.unknowns.start
    names = best_resolved_first(plan.objective.unknowns.names or physics_of(start).velocities)
    fits = {
        after.observed.source.name: (before, after)
        for before, after in zip(outcome.before, outcome.after, strict=True)
    }
    held_out = [name for name in fits if name in outcome.holdout]
    is_3d = len(start.shape) == 3
    uses_record_sections = (
        is_3d or data.wavelets.are_time_functions or bool(outcome.after[0].windows)
    )
    draw = record_section_figure if uses_record_sections else gather_figure
    gathers = {name: png(draw(*fits[name], context.picks.get(name, {}))) for name in fits}
    traces = trace_table(outcome.before, outcome.after)
    overviews = {
        "Misfit by source, station and offset": png(residual_figure(traces, held_out)),
        "Spectra": png(spectrum_figure(outcome.after, outcome.applied_settings[-1].band)),
        "Wavelets": png(wavelet_figure(_shown_wavelets(outcome))),
    }
    changes = {n: png(parameter_figure(n, start, final, truth, data.gathers)) for n in names}
    moduli = list(elastic_moduli(final))[: 2 if is_3d else 3] if is_site(final) else []
    is_fitted = is_3d and constraint_in(plan.fit_sources)
    events = [each.source for each in data.gathers if each.source.moment and is_fitted]
    pictures = {
        "model.png": changes[names[0]],
        "map.png": _regional_picture(names[0], outcome, context)
        if final.centre and is_3d
        else None,
        "mechanisms.png": png(beachball_figure(events[:_MAX_BEACHBALLS])) if events else None,
        "moduli.png": png(model_figure(final, moduli, data.gathers)) if moduli else None,
        "weights.png": png(weights_figure(*outcome.sweep)) if outcome.sweep else None,
    }
    groups = {
        "Fitted sources": [pair for name, pair in fits.items() if name not in held_out],
        "Held-out sources": [fits[name] for name in held_out],
    }
    stage_names = [settings.band_name for settings in outcome.applied_settings]
    if len(stage_names) > plan.last_listed:
        stage_names[-1] = "with validation\nsources fitted"
    rejections = defaultdict(list)
    for each in context.rejected:
        rejections[each.reason].append(each)
    has_error_bars = (folder / "uncertainty.h5").exists()
    page = render(
        REPORT,
        context=context,
        outcome=outcome,
        objective=plan.objective,
        uncertainty=read_section(folder, "uncertainty") if has_error_bars else "",
        sections=png(model_figure(final, names, data.gathers)),
        pictures=pictures,
        changes=changes,
        errors={name: _model_errors(name, start, final, truth) for name in names if truth},
        epoch=EPOCH,
        mechanisms=[(each, Mechanism.of(each.moment or ())) for each in events],
        categories=_window_categories(outcome.result.windows),
        source_updates=list(
            zip(context.given_sources, (g.source for g in data.gathers), strict=True)
        ),
        history=png(history_figure(outcome.result.history, stage_names)),
        delays=png(delay_figure({title: each for title, each in groups.items() if each})),
        map=png(survey_map(start, data.gathers, outcome.holdout)) if is_3d else None,
        uses_record_sections=uses_record_sections,
        fits=fits,
        held_out=held_out,
        gathers={name: gathers[name] for name in _shown_gathers(fits, held_out)},
        overviews=overviews,
        rejections=rejections,
    )
    write_files(folder, pictures | {REPORT: page.encode()})
    write_quality_control(folder, context, traces, gathers, overviews)


def best_resolved_first(names: Iterable[str]) -> list[str]:
    """Return parameters in the order in which seismic data usually resolve them."""
    return sorted(names, key=["vs", "vp", *ANISOTROPY, "rho", "qs", "qp"].index)


def _regional_picture(name: str, outcome: Outcome, context: ReportContext) -> bytes | None:
    """Draw a parameter's change, with any true anomaly, or with its own if the start had one."""
    start, final = outcome.plan.objective.unknowns.start, outcome.result.model
    if not outcome.plan.objective.unknowns.names:
        return None
    anomalies = {f"Final {name}, from the starting model": anomaly(name, final, start)}
    if name in context.true_anomalies:
        anomalies[f"True {name}, from the starting model"] = context.true_anomalies[name]
    elif abs(from_mean(start, name)).max() > 1e-9:
        anomalies[f"Final {name}, from its mean at each depth"] = from_mean(final, name)
    return png(regional_figure(final, name, anomalies))


def _window_categories(windows: MeasurementWindows | None) -> list[tuple[object, ...]]:
    """Return each phase, component and band, with the count and the delays of its windows."""
    delays = defaultdict(list)
    for each in (w for some in (windows.by_source.values() if windows else ()) for w in some):
        band = "{:g}\N{EN DASH}{:g} Hz".format(*each.band) if each.band else ""
        delays[each.phase, each.component, band].append(each.quality[1])
    return [(*key, len(v), np.mean(v), np.std(v)) for key, v in sorted(delays.items())]


def _shown_gathers(fits: Mapping[str, tuple[Fit, Fit]], held_out: Sequence[str]) -> list[str]:
    """Return the source that fits worst, some held-out ones, and others across the survey."""
    worst = min(fits, key=lambda name: fits[name][1].value.correlation)
    shown = dict.fromkeys([worst, *_evenly_spaced(held_out, _MAX_GATHERS // 3)])
    others = [name for name in fits if name not in shown]
    return [*shown, *_evenly_spaced(others, _MAX_GATHERS - len(shown))]


def _shown_wavelets(outcome: Outcome) -> dict[str, Fit]:
    data = outcome.plan.objective.observations
    if data.wavelets.shared and not any(each.source.wavelet for each in data.gathers):
        return {"all sources": outcome.after[0]}
    fits = {each.observed.source.name: each for each in outcome.after}
    return {name: fits[name] for name in _evenly_spaced(list(fits), _MAX_WAVELETS)}


def _model_errors(name: str, start: Model, final: Model, truth: Model) -> str:
    """Describe a parameter's error in the starting model and in the final model."""
    true = averaged(truth, start.coordinates)[name]
    before, after = (np.sqrt(np.mean((model[name] - true) ** 2)) for model in (start, final))
    if is_additive(name):
        return f"RMS error in {label(name)} went from {before:.2g} to {after:.2g}"
    size = np.sqrt(np.mean(true**2))
    return f"relative error in {name} went from {before / size:.1%} to {after / size:.1%}"


def _evenly_spaced(names: Sequence[str], most: int) -> list[str]:
    """Return at most some number of names, evenly spaced through the list."""
    return [names[round(i)] for i in np.linspace(0, len(names) - 1, min(most, len(names)))]
