"""report.html: one page that needs no other file."""

import base64
from collections import defaultdict
from collections.abc import Sequence
from importlib.metadata import version
from io import BytesIO
from pathlib import Path

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from seistomo._base.files import replacing
from seistomo._base.gridded import Arrays
from seistomo._base.model import Model
from seistomo._base.regridding import averaged
from seistomo._data.gather import Gather
from seistomo._data.recording import Rejection
from seistomo._report import fits as figures
from seistomo._report.figures import png
from seistomo._report.maps import survey_map
from seistomo._report.models import kernel_figure, parameter_figure
from seistomo._workflow.inversion import Outcome

_MOST_GATHERS = 10
_MOST_WAVELETS = 40


def write_report(
    folder: Path, title: str, outcome: Outcome, rejected: Sequence[Rejection], truth: Model | None
) -> None:
    """Also writes model.png, the page's first figure."""
    plan, data, start = outcome.plan, outcome.plan.observations, outcome.plan.unknowns.start
    names = sorted(plan.unknowns.names, key=["vs", "vp", "rho", "qs", "qp"].index)
    sections = {
        name: png(parameter_figure(name, start, outcome.model, truth, data.gathers))
        for name in names
    }
    fits = {
        after.observed.source.name: (before, after)
        for before, after in zip(outcome.before, outcome.after, strict=True)
    }
    held_out = [name for name in fits if name in data.holdout]
    shown = _spread(held_out, _MOST_GATHERS // 2)
    shown += _spread([name for name in fits if name not in held_out], _MOST_GATHERS - len(shown))
    wavelets = (
        {"all": outcome.after[0]}
        if data.wavelets.given
        else {name: fits[name][1] for name in _spread(list(fits), _MOST_WAVELETS)}
    )

    groups = {
        "Fitted sources": [pair for name, pair in fits.items() if name not in held_out],
        "Held-out sources": [fits[name] for name in held_out],
    }
    is_3d = len(start.shape) == 3
    are_sections = is_3d or data.wavelets.are_sources_own or bool(outcome.after[0].picks)
    draw = figures.record_section if are_sections else figures.gathers
    errors = {name: _errors(name, start, outcome.model, truth) for name in names if truth}
    stage_names = [stage.measure.band_name for stage in plan.stages]
    left_out = defaultdict(list)
    for each in rejected:
        left_out[each.reason].append(each)
    environment = Environment(
        loader=PackageLoader("seistomo._report", ""),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
    )
    environment.filters["embedded"] = lambda png: (
        f"data:image/png;base64,{base64.b64encode(png).decode()}"
    )
    page = environment.get_template("report.html").render(
        title=title,
        version=version("seistomo"),
        outcome=outcome,
        sections=sections,
        errors=errors,
        history=png(figures.history(outcome.history, stage_names)),
        delays=png(
            figures.delay_histograms({title: each for title, each in groups.items() if each})
        ),
        map=png(survey_map(start, data.gathers, data.holdout)) if is_3d else None,
        are_sections=are_sections,
        fits=fits,
        held_out=held_out,
        gathers={name: png(draw(*fits[name])) for name in shown},
        wavelets=png(figures.wavelets(wavelets)),
        left_out=left_out,
    )
    for name, content in {"model.png": sections[names[0]], "report.html": page.encode()}.items():
        with replacing(folder / name) as draft:
            draft.write_bytes(content)


def _errors(name: str, start: Model, final: Model, truth: Model) -> list[float]:
    """The relative L2 error of the start and of the final model."""
    true = averaged(truth, start.coordinates)[name]
    return [
        float(np.linalg.norm(model[name] - true) / np.linalg.norm(true)) for model in (start, final)
    ]


def _spread(names: list[str], most: int) -> list[str]:
    return [names[round(i)] for i in np.linspace(0, len(names) - 1, min(most, len(names)))]


