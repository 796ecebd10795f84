"""The config for shots recorded by geophones or hydrophones, along a line or over an area."""

import logging
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from seistomo._app.build.builder import Builder
from seistomo._app.init.body_waves import BodyWaveSurvey
from seistomo._app.init.borehole import configure_borehole_survey, is_in_borehole
from seistomo._app.init.common_settings import choose_validation_sources
from seistomo._app.init.config_writer import ConfigWriter
from seistomo._app.init.geometry import configure_geometry
from seistomo._app.init.input_files import InputFiles
from seistomo._app.init.land import LandSurvey, configure_land_survey
from seistomo._app.init.marine import configure_marine_survey, has_fewer_nodes
from seistomo._app.init.receivers import Receivers, configure_receivers
from seistomo._app.init.statics import apply_static_corrections
from seistomo._base.errors import InputError, listed
from seistomo._base.signals import Band
from seistomo.processing.gathering import Selection, sort_into_gathers, stack_sources
from seistomo.processing.known_geometry import AssignedRecording
from seistomo.processing.screening import strong_traces
from seistomo.solver.curvilinear import is_curvilinear
from seistomo.survey.gather import Gather, Rejection

_log = logging.getLogger(__name__)

_MIN_TRACES = 4
"""A gather is used only if it has traces at this many different distances."""
_MAX_SHOTS = {2: 48, 3: 20}
"""The most shots that a first inversion uses, by the number of dimensions.

A land line uses them all, because each of its stages fits a different subset.
"""


def configure_active_source(files: InputFiles, writer: ConfigWriter) -> Band:
    """Choose all the settings for an active-source survey, and return the band to be inverted."""
    survey = configure_geometry(files, writer)
    dimensions = survey.frame.dimensions
    receivers, traces = configure_receivers(survey.traces, dimensions, writer)
    component = receivers.main_component
    writer.set(
        "survey.wavelet", {"kind": "estimate"}, "Each shot's wavelet is estimated from its traces."
    )
    if not receivers.are_under_water:
        traces = apply_static_corrections(traces, [component], writer)

    gathers = _usable_gathers(traces, component, survey.rejected, files, writer)
    in_borehole = is_in_borehole(gathers)
    is_on_land = not (in_borehole or receivers.are_under_water)
    if is_on_land:
        _check_shot_positions(gathers)
    stations = {channel.station for gather in gathers for channel in gather.channels}
    layout = "along a line" if dimensions == 2 else "over an area"
    writer.title = f"{len(gathers)} shots recorded at {len(stations)} stations, {layout}."

    is_reciprocal = not in_borehole and _is_reciprocal(gathers, receivers, writer)
    if len(gathers) > _MAX_SHOTS[dimensions] and not (
        is_reciprocal or (is_on_land and dimensions == 2)
    ):
        gathers = _farthest_point_sample(gathers, _MAX_SHOTS[dimensions])
        shot_points = {gather.source.position for gather in gathers}
        sources = dict.fromkeys(trace.source for trace in traces)
        writer.set(
            "data.sources",
            [source.name for source in sources if source.position in shot_points],
            "An evenly spread subset keeps the first inversion short. Delete it to use every shot.",
        )

    if not is_reciprocal:
        choose_validation_sources([gather.source for gather in gathers], writer)
    positions = np.unique(
        [point.position for trace in traces for point in (trace.source, trace.channel.station)],
        axis=0,
    )
    with _draft_builder(positions, writer) as builder:
        # The withheld shots must not influence the starting model either.
        withheld = set() if is_reciprocal else builder.held_out_gathers()
        fitted = [
            gather
            for gather in builder.raw_data([component]).gathers
            if gather.source.name not in withheld and len(set(gather.distances)) >= _MIN_TRACES
        ]
        if not fitted:
            raise InputError(
                "No shot is left to derive a starting model from. Withhold or exclude fewer."
            )
        if not is_on_land:
            configure = configure_borehole_survey if in_borehole else configure_marine_survey
            return configure(
                BodyWaveSurvey(receivers, traces, fitted, positions, is_reciprocal), writer
            )
        picks = builder.first_breaks()
        has_relief = is_curvilinear(builder.model())
    picks = picks.select(~np.isin(picks.sources, list(withheld)))
    land = LandSurvey(receivers, fitted, picks, positions, has_relief)
    return configure_land_survey(land, writer)


def _is_reciprocal(gathers: Sequence[Gather], receivers: Receivers, writer: ConfigWriter) -> bool:
    """Return whether to exchange the sources with the stations: as the user says, or if cheaper."""
    if (given := writer.given.data) and "reciprocity" in given.model_fields_set:
        return given.reciprocity
    return receivers.physics.is_fluid and has_fewer_nodes(gathers)


@contextmanager
def _draft_builder(positions: np.ndarray, writer: ConfigWriter) -> Iterator[Builder]:
    """Yield the builder of the config so far, which reads and picks the data as `invert` will.

    Its model is only a placeholder that encloses the positions.
    """
    margin = 0.2 * float(np.ptp(positions, axis=0).max())
    ends = np.c_[positions.min(axis=0) - margin, positions.max(axis=0) + margin].tolist()
    placeholder = {f"model.{axis}": each for axis, each in zip("xy", ends[:-1], strict=False)}
    placeholder |= {"model.depth": [0, ends[-1][1]]}
    placeholder |= {"model.vp": 1500, "model.vs": 500, "model.rho": 2000}
    with writer.draft(placeholder) as (config, path):
        yield Builder(config, path, dry=True)


def _usable_gathers(
    traces: Sequence[AssignedRecording],
    component: str,
    unmatched: Sequence[Rejection],
    files: InputFiles,
    writer: ConfigWriter,
) -> list[Gather]:
    """Stack repeated shots, drop bad traces, and return the gathers that keep enough of them."""
    sources = list(dict.fromkeys(trace.source for trace in traces))
    shot_points = set(stack_sources(sources).values())
    repeats = Counter((trace.source, trace.channel) for trace in traces)
    stack = len(shot_points) < len(sources) or max(repeats.values()) > 1
    if stack:
        reason = f"Repeated shots are stacked, which leaves {len(shot_points)} shot points."
        writer.set("data.stack", True, reason)

    selection = Selection([component], stack=stack, remove_dc=True, screen=True)
    gathers, rejected = sort_into_gathers(traces, selection)
    gathers = [gather for gather in gathers if len(set(gather.distances)) >= _MIN_TRACES]
    if not gathers:
        reasons = listed(dict.fromkeys(each.reason for each in (*unmatched, *rejected)), most=3)
        raise InputError(
            f"No shot in {listed(files.recordings, most=3)} has {_MIN_TRACES} usable traces at "
            f"different distances ({reasons or 'there are too few'}). Name more files, or correct "
            "the geometry with --sources and --stations."
        )
    return gathers


def _check_shot_positions(gathers: Sequence[Gather]) -> None:
    """Warn of shots whose amplitudes contradict their positions, and refuse a survey with many.

    Headers often hold a shot's number, or a default, in place of its position.
    """
    misplaced = [gather.source for gather in gathers if _is_strongest_far_away(gather)]
    names = listed(source.name for source in misplaced)
    if len(misplaced) > 0.3 * len(gathers):
        raise InputError(
            f"{misplaced[0].origin}: the strongest traces lie far from the stated shot position, "
            f"for {names}. Give the true positions with --sources and --stations."
        )
    if misplaced:
        _log.warning(f"The strongest traces lie far from shot {names}. Check its position.")


def _is_strongest_far_away(gather: Gather) -> bool:
    """Return whether a distant trace is much stronger than the traces next to the shot."""
    gather = gather.select(~strong_traces(gather))  # A wrong gain is reported as that.
    amplitudes, distances = gather.traces.std(axis=1), gather.distances
    is_far = distances[amplitudes.argmax()] > np.quantile(distances, 0.4)
    near_amplitude = np.median(amplitudes[distances <= np.quantile(distances, 0.2)])
    return bool(is_far and amplitudes.max() > 3 * near_amplitude)


def _farthest_point_sample(gathers: Sequence[Gather], count: int) -> list[Gather]:
    """Return evenly spread gathers, by adding in turn the shot furthest from those chosen."""
    positions = np.array([gather.source.position for gather in gathers])
    chosen = [0]
    while len(chosen) < count:
        distances = np.linalg.norm(positions[:, None] - positions[chosen], axis=2)
        chosen.append(int(distances.min(axis=1).argmax()))
    return [gathers[index] for index in sorted(chosen)]
