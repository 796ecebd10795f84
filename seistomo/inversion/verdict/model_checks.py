"""Checks of the model itself: its bounds, its depth, and how far it and the sources have moved."""

from math import dist

import numpy as np

from seistomo._base.errors import listed
from seistomo._base.formatting import length_text
from seistomo.inversion.active_bounds import RATIO, bound_warnings, fractions_on_bounds
from seistomo.inversion.mask import FixedWater
from seistomo.inversion.verdict.evidence import EXPLAINED, Evidence
from seistomo.inversion.verdict.findings import Finding
from seistomo.model.bathymetry import above_floor
from seistomo.model.model import physics_of
from seistomo.site.table import site_table
from seistomo.site.velocities import is_site

_SOME_ON_BOUND = 0.1
"""The fraction of the reached samples on one bound that makes a model doubtful."""

_BASE_FRACTION = 0.2
"""The part of the data's sensitivity that the ground below a model may have."""

_ODD_SEA_BED = 1.15
"""The factor by which the update under a sea floor may differ from the typical one there."""

_LARGE_UPDATE = 1.6
"""The RMS factor by which a velocity may change, before the start is too poor to rely on."""


def bounds(evidence: Evidence) -> Finding | None:
    """Find velocities that their bounds have set, within the ground that the data reach."""
    unknowns, velocities = evidence.objective.unknowns, physics_of(evidence.model).velocities
    fractions = fractions_on_bounds(unknowns, evidence.state.x, evidence.reached)
    fractions = {name: each for name, each in fractions.items() if name in (*velocities, RATIO)}
    if not fractions:
        return None
    largest = {name: max(each.lower, each.upper) for name, each in fractions.items()}
    name = max(largest, key=largest.__getitem__)
    messages = bound_warnings(unknowns, {name: fractions[name]}, "the ground that the data reach")
    if not messages:
        return Finding("bounds", "good", "The bounds have set hardly any of the velocities.")
    level = "doubtful" if largest[name] > _SOME_ON_BOUND else "note"
    return Finding("bounds", level, " ".join(messages))


def base(evidence: Evidence) -> Finding | None:
    """Find a model that is too shallow, so that the waves depend on ground which it lacks."""
    if evidence.base_fraction <= _BASE_FRACTION:
        return None
    return Finding(
        "model depth",
        "note" if evidence.fit >= EXPLAINED else "doubtful",
        f"The model may be too shallow: {evidence.base_fraction:.0%} of the data's sensitivity "
        f"lies at or below its base, at {length_text(evidence.model.coordinates['depth'][-1])}, "
        "where the ground is taken to continue unchanged.",
        "Extend its `depth`.",
    )


def sea_floor(evidence: Evidence) -> Finding | None:
    """Find a sea floor at the wrong depth, by the extreme velocities that make up for it."""
    mask, model = evidence.objective.mask, evidence.model
    if not isinstance(mask, FixedWater) or "vp" not in evidence.objective.unknowns.names:
        return None
    first_rock = (~above_floor(model, mask.bathymetry)).argmax(axis=-1)[..., None]
    rows = np.minimum(first_rock + np.arange(3), model.shape[-1] - 1)
    final, start = (
        np.take_along_axis(each["vp"], rows, axis=-1)
        for each in (model, evidence.objective.unknowns.start)
    )
    changes = np.log(final / start).reshape(-1, 3)
    departures = abs(changes - np.median(changes, axis=0)).max(axis=1)
    if (fraction := np.mean(departures > np.log(_ODD_SEA_BED))) <= _SOME_ON_BOUND:
        return Finding("sea floor", "good", "The velocities just under the sea floor are regular.")
    return Finding(
        "sea floor",
        "doubtful",
        f"Along {fraction:.0%} of the sea floor, vp just under it has changed by over "
        f"{_ODD_SEA_BED - 1:.0%} more than elsewhere, as it does if the floor's depth is wrong.",
        "Check the `bathymetry` there, unless you expect outcrops or gas.",
    )


def model_update(evidence: Evidence) -> Finding | None:
    """Measure how far the velocities have moved from the start."""
    unknowns, where = evidence.objective.unknowns, evidence.reached
    changes = {
        name: np.sqrt(
            np.mean(np.log(evidence.model[name][where] / unknowns.start[name][where]) ** 2)
        )
        for name in physics_of(evidence.model).velocities
        if name in unknowns.names
    }
    if not changes:
        return None
    sizes = " and ".join(f"{name} by {np.expm1(each):.0%}" for name, each in changes.items())
    reason = f"The inversion changed {sizes} RMS."
    if max(changes.values()) <= np.log(_LARGE_UPDATE):
        return Finding("model update", "good", reason)
    return Finding(
        "model update",
        "note" if evidence.fit >= EXPLAINED else "doubtful",
        f"{reason} So large a correction may depend on the starting model.",
        "Invert again from another one, and compare the results.",
    )


def source_updates(evidence: Evidence) -> Finding | None:
    """Find sources that a source inversion has moved by more than the shortest wavelength."""
    if not evidence.state.sources:
        return None
    sources = (each.observed.source for each in evidence.after)
    moves = {s.name: dist(s.position, evidence.given_sources[s.name].position) for s in sources}
    wavelength = evidence.objective.data_misfit.wavelength(evidence.model)
    reason = f"The source inversion moved the sources by up to {length_text(max(moves.values()))}."
    if not (far := [name for name, each in moves.items() if each > wavelength]):
        return Finding("source updates", "good", reason)
    return Finding(
        "source updates",
        "doubtful",
        f"{reason} For source {listed(far)}, that is more than the shortest wavelength.",
        "Check their given positions, which may be trading off against the model.",
    )


def vs30_support(evidence: Evidence) -> Finding | None:
    """Say when Vs30 rests on ground that the data did not reach, between the outermost stations."""
    model = evidence.model
    if not (model.investigation_depth and is_site(model)):
        return None
    table = site_table(model)
    inside = table.within([c.station.position for e in evidence.after for c in e.observed.channels])
    depth = length_text(np.median(inside["investigation_depth"]), 2)
    reason = f"Under the stations, the data typically reach a depth of {depth}."
    if (fraction := inside["vs30_extrapolated"].mean()) < 0.25:
        return Finding("depth of investigation", "good", reason)
    return Finding(
        "depth of investigation",
        "note",
        f"{reason} At {fraction:.0%} of the positions, Vs30 therefore rests in part on ground that "
        f"they did not reach, which takes up to {inside['unreached_fraction'].max():.0%} of its "
        "traveltime.",
        "Lower frequencies and a longer spread reach deeper.",
    )
