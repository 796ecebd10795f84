"""What the report and summary.json say of a config: its project, its settings and the versions."""

import os
from collections import defaultdict
from collections.abc import Iterator, Sequence
from glob import escape
from pathlib import Path

from seistomo._app.build.builder import Builder
from seistomo._app.build.first_breaks import source_onset
from seistomo._app.config.argument_names import with_config_keys
from seistomo._app.recovery import recovery_scores, true_anomalies
from seistomo._base.versions import library_versions
from seistomo.inversion.active_bounds import bound_warnings
from seistomo.inversion.result import Outcome
from seistomo.plot.context import ReportContext
from seistomo.processing.corrections import Correction
from seistomo.processing.gathering import exclusion_key
from seistomo.survey.gather import Rejection
from seistomo.traveltime import FirstBreaks


def report_context(
    builder: Builder, outcome: Outcome, rejected: Sequence[Rejection], picks: FirstBreaks | None
) -> ReportContext:
    """Gather all that a report needs beside the outcome."""
    config = builder.config
    details = {
        key.capitalize(): str(text) for key, text in config.report if text and key != "title"
    }
    given = config.model_dump(exclude_unset=True, exclude={"report", "run", "slurm"})
    warnings = bound_warnings(outcome.plan.objective.unknowns, outcome.result.on_bounds)
    q_corrections = [
        Correction("attenuation", f"stage {stage}", f"Q multiplied by {factor:.2f}", factor)
        for stage, factor in outcome.q_factors.items()
    ]
    return ReportContext(
        title=config.report.title or builder.path.name,
        details=details,
        settings=dict(_settings(given, builder.path.parent)),
        versions=library_versions(),
        rejected=rejected,
        corrections=[*builder.corrections(), *q_corrections],
        given_sources=[gather.source for gather in builder.data()],
        warnings=list(map(with_config_keys, warnings)),
        truth=builder.truth(),
        picks=_pick_times(builder, picks) if picks else {},
        exclusion_keys=_exclusion_keys(builder),
        excluded=config.data.exclude if config.data else [],
        true_anomalies=true_anomalies(builder),
        recovery=recovery_scores(builder, outcome.result.model),
    )


def _settings(sections: dict[str, dict[str, object]], folder: Path) -> Iterator[tuple[str, str]]:
    """Yield each key with its value as text. Each table in a list of them gets its own line."""
    for section, keys in sections.items():
        for key, value in (keys or {}).items():
            if isinstance(value, list) and value and isinstance(value[0], dict):
                for number, each in enumerate(value, 1):
                    yield f"{section}.{key}, {number}", _text(each, folder)
            else:
                yield f"{section}.{key}", _text(value, folder)


def _text(value: object, folder: Path) -> str:
    """Write a value for a reader. A path outside the config's folder keeps its last two parts."""
    if isinstance(value, dict):
        return "; ".join(f"{key} = {_text(each, folder)}" for key, each in value.items())
    if isinstance(value, list | tuple):
        return ", ".join(_text(each, folder) for each in value)
    if isinstance(value, bool | float):
        return str(value).lower().removesuffix(".0")
    if value is None:  # Only data.coupling stores a keyword as None.
        return "estimate"
    text = getattr(value, "__name__", None) or str(value)
    text = text.removeprefix(f"{folder}{os.sep}").removeprefix(f"{escape(str(folder))}{os.sep}")
    return str(Path("…", *Path(text).parts[-2:])) if Path(text).is_absolute() else text


def _pick_times(builder: Builder, picks: FirstBreaks) -> dict[str, dict[str, float]]:
    """Return each pick's time after the origin time, by its source and its station."""
    onsets = {g.source.name: source_onset(builder.survey_config, g.source) for g in builder.data()}
    times: dict[str, dict[str, float]] = defaultdict(dict)
    for source, station, time in zip(picks.sources, picks.stations, picks.times, strict=True):
        times[source][station] = time + onsets.get(source, 0.0)
    return dict(times)


def _exclusion_keys(builder: Builder) -> dict[str, dict[str, list[str]]]:
    """Return the entries of data.exclude for each gather, and for each of its stations."""
    keys: dict[str, dict[str, dict[str, None]]] = defaultdict(lambda: defaultdict(dict))
    # By reciprocity a gather holds one trace of every shot, and no entry excludes it whole.
    if not builder.recordings or builder.recordings.section.reciprocity:
        return {}
    names = builder.gather_names()
    for each in builder.recordings.matched:
        own = keys[names[each.source.name]]
        own[""][each.source.name] = own[each.channel.station.name][exclusion_key(each)] = None
    return {name: {station: list(own[station]) for station in own} for name, own in keys.items()}
