"""The commands `plot` and `export`, which show or convert one file and need no output folder."""

import logging
from collections import defaultdict
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

import h5py
import numpy as np
from matplotlib.figure import Figure

from seistomo._app.build.builder import Builder
from seistomo._app.config.argument_names import in_config_terms
from seistomo._app.config.reading import parse_override, read_config
from seistomo._base.errors import InputError, listed, suggestion
from seistomo._base.files import file_stem
from seistomo._base.hdf5 import open_hdf5
from seistomo._base.signals import Times, resampling
from seistomo.inversion.folder import POSTERIOR_FILES, Folder
from seistomo.io.formats import asdf, read_recordings, recording_format
from seistomo.io.text import parsing
from seistomo.model.exports import holds_one_field
from seistomo.model.files import (
    BELOW_INVESTIGATION,
    Arrays,
    label,
    read_labelled,
    read_standard_deviations,
)
from seistomo.model.investigation import InvestigationDepth
from seistomo.model.model import Model, physics_of
from seistomo.model.topography import Topography
from seistomo.plot.figures import WIDTH, write_figure
from seistomo.plot.gathers import draw_wiggles
from seistomo.plot.models import Panel, diverging, panel_figure
from seistomo.plot.movie import write_movie
from seistomo.plot.regional import from_mean, regional_figure
from seistomo.site import velocity_log
from seistomo.solver.numerics import INVERSION_TOLERANCE
from seistomo.solver.snapshots import node_coordinates, wavefields
from seistomo.survey.survey import shots_in
from seistomo.survey.wavelet import Wavelet

_log = logging.getLogger(__name__)

_FRAMES = 60
"""The number of frames in the animation of a wavefield."""


def plot(file: Path, source: str | None, out: Path, settings: Sequence[str]) -> None:
    """Plot an HDF5 result, a file of recordings or a config. `out` is a folder or the picture."""
    kind = recording_format(file)
    stem = file.stem + (f"-{file_stem(source)}" if source else "")
    suffix = ".gif" if source and not kind else ".png"
    picture = out if out.suffix.lower() == suffix else out / f"{stem}{suffix}"
    if h5py.is_hdf5(file) and not asdf.is_asdf(file):
        with parsing(file, "a model"):
            write_figure(
                picture, _spherical_figure(file) or _arrays_figure(file, *read_labelled(file))
            )
    elif kind:
        write_figure(picture, _gather_figure(file, source))
    else:
        with in_config_terms(file):
            builder = Builder(
                read_config(file, dict(map(parse_override, settings))), file, dry=True
            )
            with closing(builder.simulator):
                _draw_config(picture, builder, source)
    _log.info(f"Wrote {picture}.")


def _draw_config(picture: Path, builder: Builder, source: str | None) -> None:
    """Draw a config's model or, if a source is named, animate its wavefield."""
    if source:
        _write_animation(picture, builder, source)
        return
    needs_data = builder.config.truth and not builder.recordings
    model = builder.model() if needs_data else builder.gridded_model()
    arrays = {label(name): values for name, values in model.parameters.items()}
    write_figure(picture, _arrays_figure(builder.path, model.coordinates, arrays, model.topography))


def export(
    stored: Path,
    target: Path,
    parameter: str | None,
    levels: Sequence[float] | None,
    point: Sequence[float] | None,
) -> None:
    """Convert a model file, with its folder's error bars, or write its velocity log at a point.

    Formats that hold one array get a file for each parameter, unless one is named.
    """
    model, folder = Model.read(stored), Folder(stored.parent)
    std: dict[str, np.ndarray] = {}
    if stored.name == "model.h5":
        std = read_standard_deviations(folder.path / POSTERIOR_FILES[0], model.coordinates)
        std.pop("vs30", None)
        if (verdict := folder.verdict()) and verdict.problems:
            _log.warning(f"The verdict on this model is {verdict}")
    if parameter and target.suffix.lower() in (".csv", ".nc", ".vtk"):
        raise InputError(f"{target} holds every quantity. Leave out --parameter.")
    if point:
        if len(point) > 2 or target.suffix.lower() != ".csv":
            raise InputError(f"{target}: a velocity log needs a .csv file, and --at X or --at X Y.")
        velocity_log(model, *point, std=std).save(target)
    elif parameter or not holds_one_field(model, target):
        model.export(target, parameter, std=std, levels=levels)
    else:
        names = [*model.parameters, *[BELOW_INVESTIGATION] * bool(model.investigation_depth)]
        files = {name: target.with_stem(f"{target.stem}_{name}") for name in names}
        for name, file in files.items():
            model.export(file, name, levels=levels)
        _log.info(f"Wrote {listed(files.values())}, each of shape {list(model.shape)}.")
        return
    _log.info(f"Wrote {target}.")


def _spherical_figure(file: Path) -> Figure | None:
    """Draw the last velocity of a spherical model on maps. Any other file gives None."""
    with open_hdf5(file) as stored:
        if "earth" not in stored.attrs:
            return None
    model = Model.read(file)
    name = physics_of(model).velocities[-1]
    return regional_figure(
        model, name, {f"{name}, from its mean at each depth": from_mean(model, name)}
    )


def _arrays_figure(
    file: Path,
    coordinates: Arrays,
    arrays: Arrays,
    surface: Topography | None,
    reached: InvestigationDepth | None = None,
) -> Figure:
    """Draw each gridded array, with a diverging colour scale if it has negative values."""
    if not arrays:
        raise InputError(f"{file} holds no model, gradient or uncertainty. Name another file.")
    panels: list[Panel] = [
        (name.split()[0], values, name, diverging(values) if values.min() < 0 else {})
        for name, values in arrays.items()
    ]
    grid = Model(
        "acoustic",
        coordinates,
        {"vp": np.ones(1), "rho": np.ones(1)},
        topography=surface,
        investigation_depth=reached,
    )
    return panel_figure(grid, panels)


def _gather_figure(file: Path, source: str | None) -> Figure:
    """Draw one shot of a file, by default its first, with a panel for each component."""
    readable = [each for each in read_recordings(file, 3) if not each.defect]
    names = list(dict.fromkeys(each.source for each in readable))
    if not readable or (source and source not in (*names, file.stem)):
        remedy = suggestion(source or "", filter(None, names)) if any(names) else "Omit --source."
        raise InputError(f"{file} has no recordings of source {source or ''}. {remedy}")
    components = defaultdict(list)
    for each in readable:
        if each.source == (source if source in names else names[0]):
            components[each.component].append(each)
    figure = Figure((WIDTH, 6), layout="constrained")
    row = figure.subplots(1, len(components), sharey=True, squeeze=False)[0]
    for axes, (component, recordings) in zip(row, components.items(), strict=True):
        time_axes = [
            Times(each.delay or 0, each.interval, len(each.samples)) for each in recordings
        ]
        start, end = min(each.start for each in time_axes), max(each.end for each in time_axes)
        times = Times.spanning(start, end, max(time_axes[0].interval, (end - start) / 4000))
        traces = [
            resampling(old, times) @ np.nan_to_num(each.samples - np.nanmedian(each.samples))
            for old, each in zip(time_axes, recordings, strict=True)
        ]
        draw_wiggles(axes, 1.0 + np.arange(len(traces)), times.values, np.array(traces))
        axes.set_title(f"{file.name} {recordings[0].source} {component}", parse_math=False)
        axes.set_xlabel("trace")
        axes.label_outer()
    return figure


def _write_animation(picture: Path, builder: Builder, name: str) -> None:
    """Animate one source's wavefield. A Ricker wavelet replaces one that is to be estimated."""
    model, numerics = builder.model(), builder.numerics
    names = [source.name for source in builder.spreads()]
    if name not in names:
        raise InputError(f"{builder.path} has no source {name}. {suggestion(name, names)}")
    band, wavelets = None, None
    if builder.survey_config.wavelets.are_estimated and builder.recordings:
        band = builder.stage_settings()[-1].band
        assert band
        wavelets = {name: Wavelet.ricker(0.6 * band[1], 2 / band[1])}
    survey = builder.solver(wavelets).survey.select([name])
    [shot], band = shots_in(survey, model), band or survey.band
    spacing = numerics.choose_spacing(model, [shot], band, INVERSION_TOLERANCE)
    medium = numerics.whole_medium(model, numerics.grid(model, spacing), [shot], band)
    times = np.linspace(0, shot.times.end, _FRAMES + 1)[1:].tolist()
    component = physics_of(model).components(len(model.shape))[-1]
    fields = (each[component] for each in wavefields(medium, model, shot, times))
    frames = zip(times, fields, strict=True)
    write_movie(picture, model, node_coordinates(model, spacing), frames, shot.source.position[1])
