"""What a survey's receivers record, and so which physics explains them."""

import logging
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from seistomo._app.init.config_writer import ConfigWriter
from seistomo._base.errors import InputError, listed
from seistomo.physics import PHYSICS
from seistomo.physics.acoustic import Acoustic
from seistomo.physics.base import Physics
from seistomo.physics.elastic import Elastic
from seistomo.physics.sh import SH
from seistomo.processing.known_geometry import AssignedRecording
from seistomo.survey.geometry import STRAINS, is_strain_code

_log = logging.getLogger(__name__)

UNNAMED = "?"
"""The component of a trace whose headers name none."""

_SH_DOMINANCE = 2.0
"""The shots are taken to be cross-line if that component is this many times the strongest other."""

_STEEPEST_STREAMER = 0.05
"""The most by which the depths along a streamer differ, as a fraction of its length."""

_SENSORS = {
    "Z": "vertical geophones",
    "E": "in-line geophones",
    "N": "cross-line geophones",
    "H": "hydrophones",
    "F": "fibre",
}


@dataclass(frozen=True)
class Receivers:
    """The physics and the components with which a survey is inverted."""

    physics: Physics
    components: Sequence[str]
    are_under_water: bool = False

    @property
    def main_component(self) -> str:
        """The component from which the starting model is derived."""
        order = "HZFEN" if self.are_under_water else "ZFEHN"
        return next(each for each in order if each in self.components)


def configure_receivers(
    traces: Sequence[AssignedRecording], dimensions: int, writer: ConfigWriter
) -> tuple[Receivers, list[AssignedRecording]]:
    """Set the physics, the components and the quantity, and give every trace its component."""
    given = writer.given
    is_fibre = bool(given.survey.gauge_length) or given.survey.quantity in STRAINS
    if not is_fibre and any(is_strain_code(trace.recording.code) for trace in traces):
        is_fibre = not given.survey.components
    if is_fibre and not given.survey.gauge_length:
        raise InputError(
            f"{traces[0].recording.path} is from fibre, whose gauge length no header gives. Add it "
            "in metres, as in --set survey.gauge_length=4."
        )
    default = "F" if is_fibre else _default_component(traces, dimensions, writer)
    named = [_with_component(trace, default) for trace in traces]
    recorded = set(given.survey.components or (trace.channel.component for trace in named))
    physics = PHYSICS[given.model.physics or _physics_name(named, recorded, dimensions)]
    are_under_water = physics.is_fluid or (physics.has_water and _is_at_sea(named, recorded))
    possible = physics.components(dimensions) + "F" * ("strain" in physics.quantities)
    possible += "H" * are_under_water
    usable = sorted(recorded.intersection(possible))
    components: Sequence[str] = given.survey.components or usable
    if not set(components) & set(possible if dimensions == 2 else "ZH"):
        raise InputError(
            f"{traces[0].recording.path} has the components {listed(sorted(recorded))}, from which "
            f"no {dimensions}-D {physics.name} starting model can be derived. A line needs "
            f"{listed(possible)}, and an area Z or H. Add those recordings, or write a config."
        )

    sensors = " and ".join(_SENSORS.get(each, each) for each in components)
    writer.set("model.physics", physics.name, f"It suits the {sensors}.")
    if not physics.is_fluid:
        writer.set("survey.components", list(components))
        quantity = "strain-rate" if is_fibre else "velocity"
        writer.set(
            "survey.quantity",
            quantity,
            "The estimated wavelets make up for a wrong time derivative.",
        )
    if physics.hammer and not are_under_water:
        direction, force = physics.hammer
        writer.set("survey.force", force, f"Each shot is taken to be a {direction} force.")
    elif physics.hammer:
        writer.set("survey.force", "none", "The shots are in water, so they are explosions.")
    return Receivers(physics, components, are_under_water), named


def _is_at_sea(traces: Sequence[AssignedRecording], recorded: set[str]) -> bool:
    """Return whether the shots were fired in water, as a water depth or hydrophones show."""
    if min(each.source.position[-1] for each in traces) <= 0:
        return False
    return "H" in recorded or any(each.recording.water_depths[0] for each in traces)


def _default_component(
    traces: Sequence[AssignedRecording], dimensions: int, writer: ConfigWriter
) -> str:
    """Return the component of the traces that name none.

    Unless the user says otherwise they are vertical, if any station is within 2 m of the surface.
    Deeper ones count as hydrophones only if they and the sources are all at towing depths.
    """
    if components := writer.given.survey.components:
        return components[-1]
    if name := writer.given.model.physics:
        return PHYSICS[name].components(dimensions)[-1]
    unnamed = [trace for trace in traces if trace.channel.component == UNNAMED]
    depths = [trace.channel.station.position[-1] for trace in unnamed]
    if not unnamed or min(depths) <= 2:
        return "Z"
    finding = f"{unnamed[0].recording.path} names no components, and its sensors are buried"
    remedy = "Say what they are, with --set survey.components=H for hydrophones or Z for geophones."
    if all(any(trace.recording.water_depths) for trace in unnamed):
        _log.warning(f"{finding} in water, so they are taken as hydrophones. {remedy}")
        return "H"
    along = np.ptp([trace.channel.station.position[:-1] for trace in unnamed], axis=0).max()
    if (
        np.ptp(depths) > _STEEPEST_STREAMER * along
        or min(t.source.position[-1] for t in traces) <= 0
    ):
        raise InputError(f"{finding}. {remedy}")
    _log.warning(f"{finding} like a streamer's, so they are taken as hydrophones. {remedy}")
    return "H"


def _with_component(trace: AssignedRecording, default: str) -> AssignedRecording:
    """Return the trace with the default component, unless it names its own."""
    is_fibre = default == "F" and is_strain_code(trace.recording.code)
    if trace.channel.component != UNNAMED and not is_fibre:
        return trace
    return replace(trace, channel=replace(trace.channel, component=default))


def _physics_name(traces: Sequence[AssignedRecording], recorded: set[str], dimensions: int) -> str:
    """Return the physics of the waves that dominate the recorded components."""
    if "H" in recorded and ("Z" not in recorded or _is_at_sea(traces, recorded)):
        return Acoustic.name
    amplitudes = defaultdict(list)
    for trace in traces:
        amplitudes[trace.channel.component].append(np.nan_to_num(trace.recording.samples).std())
    typical = {each: np.median(amplitudes[each] or 0) for each in recorded.intersection("ENZ")}
    cross_line = typical.pop("N", None)
    if dimensions == 3 or cross_line is None:
        return Elastic.name
    return (
        SH.name if cross_line >= _SH_DOMINANCE * max(typical.values(), default=0) else Elastic.name
    )
