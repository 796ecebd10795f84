"""The hashes by which a stored inversion is recognised, so that it can be resumed.

Stored states hold them, so the text that is hashed is a file format. It is spelled out here from
named values, and never taken from the repr of a class, which a rename would change. A new setting
may add text only where it differs from its default.
"""

import hashlib
from collections.abc import Iterator
from math import inf

import numpy as np

from seistomo._base.hashing import code_hash
from seistomo.inversion.mask import FixedAbove
from seistomo.inversion.objective import Objective
from seistomo.inversion.parameterisation import LogParameterisation
from seistomo.inversion.plan import Plan
from seistomo.inversion.regularisation import Prior
from seistomo.misfit.settings import MisfitSettings, WindowCriteria
from seistomo.model.model import attenuates
from seistomo.survey.source import Source
from seistomo.survey.wavelet import Wavelet
from seistomo.traveltime.picks import FirstBreaks

_PRIOR_FORMAT = "Belief(kind={!r}, std={!r}, lengths={!r}, rule={!r}, rungs={!r})"
_CRITERIA_FORMAT = "Picking(snr={!r}, correlation={!r}, delay={!r}, amplitude_ratio={!r})"
"""The labels in these two are those that version 1 of state.h5 was first written with."""


def fingerprint(plan: Plan) -> str:
    """Return a hash of all that bears on an inversion's result, apart from its stages."""
    return _digest(_inputs(plan))


def stage_identity(plan: Plan, number: int) -> str:
    """Return text that is equal for two stages if they differ only in their iterations."""
    stage, settings = plan.stages[number - 1], plan.settings(number)
    window = settings.window
    edges = window.start, window.end, window.fastest, window.slowest, window.taper
    required = _name(settings.kind), settings.band, settings.offsets, edges, settings.normalise
    changed: dict[str, object] = {}
    if stage.optimiser != "l-bfgs":
        changed["optimiser"] = _name(stage.optimiser)
    if settings.modelling_error != 0.1:
        changed["modelling_error"] = settings.modelling_error
    optional = (
        settings.weights,
        stage.batch,
        changed,
        stage.weight and {"weight": stage.weight},
        stage.vp_vs_correlation and {"vp_vs_correlation": stage.vp_vs_correlation},
        stage.follow_interfaces and {"follow_interfaces": True},
        stage.max_sources and {"max_sources": stage.max_sources},
        stage.fit_q and {"fit_q": True},
        stage.supershots and {"supershots": stage.supershots},
        settings.bands and {"bands": settings.bands},
        stage.smoothing_depth and {"smoothing_depth": stage.smoothing_depth},
        number > plan.last_listed and {"validation": _digest(_validation(plan))},
    )
    texts = [*map(repr, (*required, stage.smoothing)), *_windows(settings)]
    return f"({', '.join([*texts, *map(repr, filter(None, optional))])})"


def _digest(parts: Iterator[str | np.ndarray]) -> str:
    digest = hashlib.sha256()
    for part in parts:
        digest.update(_rounded_bytes(part) if isinstance(part, np.ndarray) else part.encode())
    return digest.hexdigest()


def _inputs(plan: Plan) -> Iterator[str | np.ndarray]:
    objective = plan.objective
    data, start, numerics = (
        objective.observations,
        objective.unknowns.start,
        objective.solver.numerics,
    )
    yield from map(repr, (data.quantity, sorted(data.holdout), start.physics, start.free_surface))
    yield from _unknowns(objective)
    order = numerics.order_for(start)
    yield from map(repr, (numerics.precision, order, numerics.spacing, numerics.time_step))
    yield from start.coordinates.values()
    yield from (start[name] for name in sorted(start.parameters))
    if attenuates(start):
        yield repr(start.q_frequency)
    if start.earth != "flat":
        yield repr((start.earth, start.centre))
    if start.topography:
        yield from (*start.topography.coordinates.values(), start.topography.elevation)
    yield from _regularisation(plan)
    if plan.fit_sources:
        yield repr(plan.fit_sources)
    for gather in data.gathers:
        yield from _source(gather.source, data.wavelets.of(gather.source))
        yield from (gather.times.values, gather.spans, gather.traces)
        for channel in gather.channels:
            yield repr((channel.station.position, channel.station.north, channel.component))
            yield from map(repr, channel.geophone or ())
            if channel.gauge:
                yield from map(np.array, (channel.gauge.points, channel.gauge.weights))
    if objective.first_break_term:
        yield repr(float(objective.first_break_weight))
        yield from _picks(objective.first_break_term.picks)
    grid_choices = objective.spacing, objective.tolerance, objective.noise_variance
    if any(grid_choices) or not objective.exclude_near_field:
        yield repr((*grid_choices, objective.exclude_near_field))
    economies = objective.absorbing_cells, objective.resolved_velocity
    if any(economies) or objective.numerics.filters_q(start):
        yield repr((*economies, objective.attenuation))
    if objective.subset is not None:
        yield repr(sorted(objective.subset))
    if numerics.accuracy or numerics.coarsening is not None:
        yield repr(("grid", numerics.accuracy, numerics.coarsening))
    if numerics.aperture:
        yield repr(("aperture", numerics.aperture))


def _validation(plan: Plan) -> Iterator[str | np.ndarray]:
    """Yield what the added last stage fits anew. Until then those sources are just held out."""
    yield repr(plan.validation)
    if (picks := plan.objective.first_breaks) is not None:
        yield from _picks(picks.select(np.isin(picks.sources, plan.validation)))


def _picks(picks: FirstBreaks) -> Iterator[np.ndarray]:
    if len(picks):
        yield from (picks.source_positions, picks.station_positions)
        yield from (picks.times, picks.uncertainties)


def _unknowns(objective: Objective) -> Iterator[str | np.ndarray]:
    parameterisation, mask, names = (
        objective.parameterisation,
        objective.mask,
        objective.unknowns.names,
    )
    yield repr(names)
    if type(parameterisation) is LogParameterisation:
        yield repr(sorted(item for item in parameterisation.bounds.items() if item[0] in names))
        yield repr(parameterisation.vp_over_vs)
        if parameterisation.density_exponent:
            yield repr(("density_exponent", parameterisation.density_exponent))
        if parameterisation.anisotropy != "thomsen":
            yield repr(("anisotropy", parameterisation.anisotropy))
    else:
        yield code_hash(parameterisation)
    if mask is None or isinstance(mask, FixedAbove):
        yield repr(mask.depth if mask else -inf)
    else:
        yield objective.unknowns.weights


def _regularisation(plan: Plan) -> Iterator[str]:
    prior, rule = plan.objective.regularisation, (plan.weight_rule, plan.sweep_length)
    if isinstance(prior, Prior):
        std = tuple(sorted(prior.given_std.items()))
        yield _PRIOR_FORMAT.format(prior.kind, std, prior.lengths, *rule)
        yield from map(repr, sorted(prior.correlations.items()))
    elif prior is not None:
        yield code_hash(prior, rule)


def _source(source: Source, wavelet: Wavelet | None) -> Iterator[str | np.ndarray]:
    if wavelet:
        yield from (wavelet.times.values, wavelet.samples)
    yield from map(repr, (source.name, source.position, source.force, source.moment))
    for point in source.points:
        yield repr((point.offset, point.delay, point.weight))
        yield from map(repr, point.moment or ())
        if point.wavelet:
            yield from (point.wavelet.times.values, point.wavelet.samples)


def _windows(settings: MisfitSettings) -> Iterator[str]:
    windows = settings.windows
    if isinstance(windows, WindowCriteria):
        criteria = windows.snr, windows.correlation, windows.delay, windows.amplitude_ratio
        yield _CRITERIA_FORMAT.format(*criteria)
        if any(further := (windows.phases, windows.balance, windows.robust)):
            yield repr(further)
    elif windows:
        yield repr(windows.digest)


def _name(choice: object) -> str:
    """Return the name of a built-in choice, or a hash of a user's own function or class."""
    return choice if isinstance(choice, str) else code_hash(choice)


def _rounded_bytes(values: np.ndarray) -> bytes:
    """Keep about seven digits of the largest value, so that round-off seldom counts as a change."""
    scale = float(abs(values).max()) or 1.0
    return f"{scale:.6g}".encode() + (values / scale + 2).astype("<f4").tobytes()
