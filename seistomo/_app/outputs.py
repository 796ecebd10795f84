"""Writing the results of `invert` and `assess` into the output folder."""

import logging
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from seistomo._app.build.builder import Builder
from seistomo._app.build.sea_floor import surface_elevation
from seistomo._app.config.schema import Config
from seistomo._app.site_outputs import write_site
from seistomo._base.files import set_aside_stale
from seistomo.inversion.folder import POSTERIOR_FILES, Folder
from seistomo.inversion.result import Outcome, Result
from seistomo.io.source_files import write_catalogue, write_sources
from seistomo.io.windows import write_windows
from seistomo.misfit.selection import unused_traces
from seistomo.misfit.settings import MisfitSettings
from seistomo.model.files import UNITS, Arrays, write_gridded
from seistomo.model.model import Model, projection_of
from seistomo.survey.data import Data
from seistomo.survey.gather import Rejection
from seistomo.survey.moment_tensors import Mechanism
from seistomo.survey.source import Source
from seistomo.survey.windows import MeasurementWindows
from seistomo.traveltime import FirstBreaks
from seistomo.uncertainty.posterior import Posterior

_log = logging.getLogger(__name__)


def list_rejections(data: Data, settings: Sequence[MisfitSettings]) -> list[Rejection]:
    """Return the recordings that none of the misfits uses, and log the commonest reasons."""
    rejected = [*data.rejected, *(r for gather in data for r in unused_traces(gather, settings))]
    for reason, count in Counter(each.reason.split(":")[0] for each in rejected).most_common(6):
        subject = "One trace is left out" if count == 1 else f"{count} traces are left out, each"
        _log.info(f"{subject} because {reason}.")
    return rejected


def summarise_inversion(result: Result) -> dict[str, Any]:
    """Return an inversion's entries of summary.json."""
    verdict, findings = result.verdict, list(map(asdict, result.verdict.findings))
    entries: dict[str, Any] = {
        "verdict": {"level": verdict.level, "reasons": verdict.reasons, "findings": findings},
        "misfit": result.misfit,
    }
    if result.validation:
        note = "These scores were taken before the last stage, which fitted these sources too."
        entries["validation"] = asdict(result.validation) | {"note": note}
    if result.first_breaks:
        entries["first_breaks"] = asdict(result.first_breaks)
    if events := [s for s in result.sources.values() if s.moment and s.time_function]:
        entries["events"] = {
            each.name: {"depth": each.position[-1], **asdict(Mechanism.of(each.moment or ()))}
            for each in events
        }
    entries["on_bounds"] = {name: asdict(each) for name, each in result.on_bounds.items()}
    return entries | {"history": list(map(asdict, result.history))}


def write_inversion(
    folder: Folder,
    builder: Builder,
    outcome: Outcome,
    rejected: Sequence[Rejection],
    picks: FirstBreaks | None,
) -> None:
    """Write the model, its exports, any fitted sources, the site table and the report."""
    from seistomo._app.report_context import report_context
    from seistomo.plot.report import write_report  # Matplotlib is slow to import.

    model, out = outcome.result.model, folder.path
    folder.save_final(model, outcome.result.verdict)
    if len(model.shape) == 3:
        for suffix in (".vtk", ".nc") if model.centre else (".vtk",):
            model.export(out / f"model{suffix}")
    if outcome.plan.fit_sources:
        _write_fitted_sources(out, list(outcome.result.sources.values()), model)
    if outcome.result.windows:
        write_measured_windows(out, outcome.result.windows, builder.config)
    write_report(out, outcome, report_context(builder, outcome, rejected, picks))
    write_site(folder, builder, model)
    folder.delete_cache()


def write_posterior(out: Path, builder: Builder, posterior: Posterior) -> None:
    """Write uncertainty.h5, samples of the posterior, and their part of the report."""
    from seistomo.plot.uncertainty import write_uncertainty

    model, units = posterior.model, dict[str, str]()
    values: dict[str, np.ndarray] = {}
    for kind, arrays in {"std": posterior.std, "prior_std": posterior.prior_std}.items():
        values |= {f"{name}_{kind}": each for name, each in arrays.items()}
        units |= {f"{name}_{kind}": UNITS[name] for name in arrays}
    for pair, correlation in posterior.trade_offs.items():
        values[f"{pair}_correlation"], units[f"{pair}_correlation"] = correlation, "1"
    if posterior.vs30_std is not None:
        values["vs30_std"], units["vs30_std"] = posterior.vs30_std, "m/s"
    attributes = {"content": "uncertainty", "eigenvalues": posterior.spectrum[:4000]}
    write_gridded(
        out / POSTERIOR_FILES[0],
        model.coordinates,
        values,
        units,
        attributes,
        model.topography,
        model.investigation_depth,
    )
    drawn = posterior.samples(builder.config.assess.samples)
    for kind, models in {"sample": drawn, "member": posterior.ensemble}.items():
        files = {f"samples/{kind}-{number:03}.h5": each for number, each in enumerate(models, 1)}
        set_aside_stale(out, f"samples/{kind}-*.h5", files)
        for name, each in files.items():
            each.save(out / name)
    write_uncertainty(out, posterior, builder.data().gathers)


def write_kernels(
    out: Path, name: str, model: Model, gradient: Arrays, **attributes: float
) -> None:
    """Write a gradient on a model's grid, as the named file of the output folder."""
    units = {each: f"misfit/({UNITS[each]})" for each in gradient}
    content = {"content": "gradient", **attributes}
    write_gridded(out / name, model.coordinates, gradient, units, content, model.topography)


def write_measured_windows(out: Path, windows: MeasurementWindows, config: Config) -> None:
    """Write windows.csv, or windows-measured.csv if the config itself names the first."""
    tables = (each.windows for each in (config.misfit, *config.inversion.stages))
    inputs = [each.resolve() for each in tables if isinstance(each, Path)]
    is_input = (out / "windows.csv").resolve() in inputs
    write_windows(out / ("windows-measured.csv" if is_input else "windows.csv"), windows)


def with_catalogue_depths(events: Sequence[Source], model: Model) -> list[Source]:
    """Return earthquakes with their depths from sea level, as a catalogue has them."""
    depths = (each.position[2] - surface_elevation(model, each.position) for each in events)
    return [replace(e, position=(*e.position[:2], z)) for e, z in zip(events, depths, strict=True)]


def _write_fitted_sources(out: Path, sources: Sequence[Source], model: Model) -> None:
    """Write the fitted sources as a table, and any earthquakes among them as catalogues too."""
    write_sources(out / "fitted-sources.csv", sources)
    events = [each for each in sources if each.moment and each.time and each.time_function]
    for name in ("fitted-sources.xml", "CMTSOLUTION") if events and model.centre else ():
        write_catalogue(out / name, with_catalogue_depths(events, model), projection_of(model))
