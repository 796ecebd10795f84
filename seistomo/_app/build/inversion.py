"""From a config's [misfit], [inversion] and [prior] to the library's settings."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import inf
from pathlib import Path
from typing import Any

import numpy as np

from seistomo._app.config.schema import (
    Config,
    InversionSection,
    MisfitSection,
    PickingSection,
    PriorSection,
    StageSection,
)
from seistomo._base.errors import InputError, listed, suggestion
from seistomo._base.signals import Band
from seistomo.inversion.mask import AroundPoints, FixedAbove, FixedWater, Mask
from seistomo.inversion.observations import Observations, complete_settings
from seistomo.inversion.parameterisation import LogParameterisation
from seistomo.inversion.plan import Stage
from seistomo.inversion.regularisation import Prior
from seistomo.io.windows import read_windows
from seistomo.misfit.bands import multiscale_bands, usable_band
from seistomo.misfit.settings import MisfitSettings, TimeWindow, WindowCriteria
from seistomo.model.empirical import GARDNER_EXPONENT
from seistomo.model.topography import Topography
from seistomo.survey.data import Data
from seistomo.survey.windows import MeasurementWindows

_log = logging.getLogger(__name__)


def build_misfit(config: Config, data: Observations, whole_band: Band | None) -> MisfitSettings:
    """Return the misfit of [misfit] alone, which `adjoint` uses.

    Wavelets that are estimated or that have no upper end need a band, which is then `whole_band`.
    """
    section = _with_defaults(config, is_balanced=False)
    if not (data.wavelets.are_given or section.bands):
        section = section.model_copy(update={"band": section.band or whole_band})
    return _settings(section, data)


def build_stages(config: Config, data: Observations) -> list[Stage]:
    """Return the stages that the config lists, or else those that the data's spectrum suggests."""
    inversion, stages = config.inversion, []
    shared = _with_defaults(config, data.wavelets.are_time_functions or bool(config.prior))
    for section in inversion.stages or _automatic_stages(config, data):
        own = _given(section)
        stage = Stage(
            iterations=own.get("iterations", inversion.iterations),
            optimiser=own.get("optimiser", inversion.optimiser),
            smoothing=own.get("smoothing", inversion.smoothing),
            batch=own.get("batch", inversion.batch),
            vp_vs_correlation=inversion.vp_vs_correlation,
            follow_interfaces=inversion.follow_interfaces,
            max_sources=own.get("max_sources"),
            fit_q=own.get("fit_q", False),
            supershots=own.get("supershots", inversion.supershots),
            smoothing_depth=own.get("smoothing_depth", inversion.smoothing_depth),
        )
        # A stage that has a band or bands of its own takes neither from [misfit].
        own = {"band": None, "bands": None} | own if section.band or section.bands else own
        settings = _settings(shared.model_copy(update=own), data)
        stages += _in_offset_steps(stage, settings, own.get("offset_steps", 1), data)
    return stages


def build_parameterisation(section: InversionSection, is_gardner: bool) -> LogParameterisation:
    bounds = {name: pair for name, pair in section.bounds if pair}
    ratio = bounds.pop("vp_over_vs", LogParameterisation.vp_over_vs)
    is_tied = is_gardner and (
        section.parameters is None or {*section.parameters} & {"vp", "rho"} == {"vp"}
    )
    exponent = GARDNER_EXPONENT * is_tied
    return LogParameterisation(section.parameters, bounds, ratio, exponent, section.anisotropy)


def build_mask(
    section: InversionSection, bathymetry: Topography | float | None, data: Data
) -> Mask | None:
    depth = section.fixed_above
    mask: Mask | None = None if depth is None else FixedAbove(depth)
    if bathymetry is not None:
        mask = FixedWater(bathymetry, -inf if depth is None else depth)
    if radius := section.source_mask:
        mask = AroundPoints([p for gather in data for p in gather.source.positions], radius, mask)
    if radius := section.station_mask:
        stations = {channel.station.position for gather in data for channel in gather.channels}
        mask = AroundPoints(sorted(stations), radius, mask)
    return mask


def build_prior(section: PriorSection | None) -> Prior | None:
    if section is None:
        return None
    pairs = {(a, b): each for a, row in section.correlations.items() for b, each in row.items()}
    return Prior(section.kind, section.std, section.lengths, pairs)


def gathers_named(key: str, names: Sequence[str], known: Mapping[str, str], path: Path) -> set[str]:
    """Return the gathers that a key names. `known` takes each source's name to its gather's."""
    for name in names:
        if name not in known:
            raise InputError(
                f"{path}: inversion.{key} names {name}, which is no recorded source. "
                f"{suggestion(name, known)}"
            )
    return {known[name] for name in names}


def _settings(section: MisfitSection, data: Observations) -> MisfitSettings:
    windows: MeasurementWindows | WindowCriteria | None = None
    if isinstance(section.windows, Path):
        windows = read_windows(section.windows, data.gathers)
    elif isinstance(section.windows, PickingSection):
        windows = WindowCriteria(**section.windows.model_dump(exclude_none=True))
    settings = MisfitSettings(
        kind=section.kind,
        band=section.band,
        bands=tuple(section.bands or ()),
        offsets=section.offsets or (0.0, inf),
        window=TimeWindow(**section.window.model_dump(exclude_none=True) if section.window else {}),
        normalise=section.normalise or "none",
        windows=windows,
        weights=tuple(section.weights or ()),
        modelling_error=section.modelling_error or MisfitSettings.modelling_error,
    )
    return complete_settings(settings, data)


def _with_defaults(config: Config, is_balanced: bool) -> MisfitSection:
    """Return [misfit] with the defaults that depend on the kind of data."""
    defaults: dict[str, object] = {}
    if config.data and config.data.ambient:  # A noise correlation's amplitude means little.
        defaults |= {"kind": "traveltime"}
    if is_balanced and config.prior:  # A likelihood weights each trace by its own variance.
        defaults |= {"normalise": "station", "weights": ["noise"]}
    elif is_balanced:  # Otherwise the largest event and the nearest station would dominate.
        defaults |= {"normalise": "station", "weights": ["noise", "density"]}
    return config.misfit.model_copy(update=defaults | _given(config.misfit))


def _given(section: MisfitSection) -> dict[str, Any]:
    return {key: value for key, value in section if value is not None}


def _automatic_stages(config: Config, data: Observations) -> list[StageSection]:
    if config.misfit.bands:
        return [StageSection()]
    fitted = [gather for gather in data.gathers if gather.source.name not in data.holdout]
    low, high = usable_band(fitted or data.gathers)
    bands = multiscale_bands(
        config.misfit.band or (0.0 if data.wavelets.are_given else low, high), low
    )
    corners = listed((f"{band[1]:g}" for band in bands), most=20)
    _log.info(f"Stages chosen from the data's spectrum: up to {corners} Hz.")
    return [StageSection(band=band) for band in bands]


def _in_offset_steps(
    stage: Stage, settings: MisfitSettings, steps: int, data: Observations
) -> list[Stage]:
    """Split a stage's iterations among stages that reach its furthest offset in equal steps."""
    nearest, furthest = settings.offsets
    offsets = np.concatenate([gather.offsets for gather in data.gathers])
    ends = np.linspace(max(nearest, offsets.min()), min(furthest, offsets.max()), steps + 1)
    counts: list[int | None] = [None] * steps
    if stage.iterations is not None:
        counts = np.diff(np.arange(steps + 1) * stage.iterations // steps).tolist()
    limits = [*ends[1:-1].tolist(), furthest]
    return [
        replace(
            stage,
            misfit=replace(settings, offsets=(nearest, max(end, nearest))),
            iterations=count,
            fit_q=stage.fit_q and step == 0,
        )
        for step, (end, count) in enumerate(zip(limits, counts, strict=True))
    ]
