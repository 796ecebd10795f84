"""The command `picks`, which writes the first breaks, their tomogram and the pictures of both."""

import logging
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from seistomo._app.build.builder import Builder
from seistomo._app.build.first_breaks import Picking, picked_velocity, tomogram_topography
from seistomo._base.files import file_stem, set_aside_stale
from seistomo._base.formatting import length_text, traveltime_text
from seistomo.model.files import UNITS, write_gridded
from seistomo.model.model import Model
from seistomo.model.regridding import interpolated
from seistomo.plot.figures import write_figure
from seistomo.plot.first_breaks import plot_picks, plot_tomogram, plot_traveltimes
from seistomo.plot.gathers import every_nth
from seistomo.traveltime import FirstBreaks, Tomogram, traveltimes, write_picks

_log = logging.getLogger(__name__)

_MOST_OVERVIEW_SHOTS = 10
"""The most shots in picks.png. Every shot has its own picture as well."""


def write_first_breaks(builder: Builder, out: Path) -> dict[str, Any]:
    """Write the picks, the tomogram and their pictures, and return their part of summary.json."""
    picking, parameter = builder.picking(), picked_velocity(builder.survey_config)
    picks, summary = picking.picks, _count_picks(picking)
    if len(picks):  # They are written first, as they are of use even if the tomography fails.
        _write_pick_files(builder, picks, out)
    tomogram = builder.tomogram()

    holdout = builder.held_out_gathers()
    is_held_out = np.isin(picks.sources, list(holdout))
    predicted = np.empty(len(picks))
    predicted[~is_held_out] = tomogram.predicted
    summary |= _describe_fit(tomogram)
    if len(held_out := picks.select(is_held_out)):
        ends = held_out.source_positions, held_out.station_positions
        predicted[is_held_out] = traveltimes(_covering(tomogram, picks), *ends, parameter=parameter)
        rms = float(np.sqrt(np.mean((predicted - picks.times)[is_held_out] ** 2)))
        summary |= {"held_out": len(held_out), "held_out_rms": rms}
        _log.info(
            f"The {len(held_out)} picks of held-out shots were not fitted. The tomogram predicts "
            f"them to {traveltime_text(rms)} RMS."
        )

    _write_tomogram(out / "tomogram.h5", tomogram, parameter)
    write_figure(out / "tomogram.png", plot_tomogram(tomogram, parameter, figure=Figure()))
    curves = plot_traveltimes(picks, predicted, holdout=holdout, figure=Figure())
    write_figure(out / "traveltimes.png", curves)
    _write_record_sections(out, picking, predicted, holdout)
    pictures = "picks.png, " * bool(picking.gathers) + "tomogram.png and traveltimes.png"
    _log.info(f"Wrote the picks and tomogram.h5 into {out}. Look at {pictures} there.")
    return summary


def _count_picks(picking: Picking) -> dict[str, Any]:
    """Count the picks by their origin, and log the commonest reasons why a trace has none."""
    picks, automatic = picking.picks, int(picking.is_automatic.sum())
    counts = {
        "count": len(picks),
        "automatic": automatic,
        "from_file": len(picks) - automatic,
        "shots": len(set(picks.sources)),
        "rejected": len(picking.rejected),
    }
    _log.info(
        f"There are {len(picks)} picks from {counts['shots']} shots: {automatic} are automatic, "
        f"and {counts['from_file']} come from picks.file."
    )
    for reason, count in Counter(each.reason for each in picking.rejected).most_common(6):
        subject = "One trace is" if count == 1 else f"{count} traces are"
        _log.info(f"{subject} left out: {reason}.")
    return counts


def _describe_fit(tomogram: Tomogram) -> dict[str, Any]:
    """Log how well a tomogram fits its picks, and return those figures."""
    _log.info(
        f"The tomogram fits {len(tomogram.picks)} picks to {traveltime_text(tomogram.rms)} RMS, "
        f"with a chi-squared of {tomogram.chi_squared:.2f}. Its rays reach a depth of "
        f"{length_text(tomogram.investigation_depth)}."
    )
    return {
        "rms": tomogram.rms,
        "start_rms": tomogram.start_rms,
        "chi_squared": tomogram.chi_squared,
        "outliers": int(tomogram.outliers.sum()),
        "iterations": tomogram.iterations,
        "investigation_depth": tomogram.investigation_depth,
    }


def _covering(tomogram: Tomogram, picks: FirstBreaks) -> Model:
    """Return the tomogram's model, extended by its edge values to every source and station."""
    ends = np.vstack([picks.source_positions, picks.station_positions]).T
    coordinates = {}
    for (axis, samples), along in zip(tomogram.model.coordinates.items(), ends, strict=True):
        extremes = np.array([along.min(), along.max()])
        beyond = extremes[(extremes < samples[0]) | (extremes > samples[-1])]
        coordinates[axis] = np.union1d(samples, beyond)
    return interpolated(tomogram.model, coordinates)


def _write_pick_files(builder: Builder, picks: FirstBreaks, out: Path) -> None:
    """Write picks.csv and picks.sgt, but never over the file that the user's picks came from."""
    own = builder.config.picks.file
    for file in out / "picks.csv", out / "picks.sgt":
        if own and file.exists() and file.samefile(own):
            _log.info(f"{file} is the config's picks.file, so it is left as it is.")
        else:
            write_picks(file, picks, tomogram_topography(builder.survey_config))


def _write_tomogram(file: Path, tomogram: Tomogram, parameter: str) -> None:
    """Write the velocity and the ray density as a model file, which model.file can name."""
    model = tomogram.model
    values = {parameter: model[parameter], "coverage": tomogram.coverage}
    units = {parameter: UNITS[parameter], "coverage": f"m/m{len(model.shape)}"}
    attributes = {"content": "model", "rms": tomogram.rms}
    write_gridded(file, model.coordinates, values, units, attributes, model.topography)


def _write_record_sections(
    out: Path, picking: Picking, predicted: np.ndarray, holdout: set[str]
) -> None:
    """Draw the picks on some shots in picks.png, and on each shot in the folder picks."""
    gathers = [gather for gather in picking.gathers if gather.channels]
    pictures = {f"picks/shot-{file_stem(each.source.name)}.png": [each] for each in gathers}
    if gathers:
        shown = every_nth(np.arange(len(gathers)), _MOST_OVERVIEW_SHOTS)
        pictures["picks.png"] = [gathers[i] for i in shown]
    for pattern in "picks/shot-*.png", "picks.png":
        set_aside_stale(out, pattern, pictures)
    for name, some in pictures.items():
        figure = plot_picks(
            some,
            picking.picks,
            predicted,
            is_automatic=picking.is_automatic,
            holdout=holdout,
            figure=Figure(),
        )
        write_figure(out / name, figure)
