"""The recordings to be fitted, matched to a solver's survey."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from seistomo._base.errors import InputError, listed, suggestion
from seistomo.misfit.bands import usable_band
from seistomo.misfit.selection import selected_traces, unused_traces
from seistomo.misfit.settings import MisfitSettings
from seistomo.misfit.shot_misfit import ShotMisfit
from seistomo.misfit.weights import density_weights
from seistomo.model.model import Model
from seistomo.solver.numerics import INVERSION_TOLERANCE
from seistomo.solver.plausibility import Acquisition
from seistomo.solver.spacing import Spectrum
from seistomo.survey.data import UNNAMED, Data, with_component
from seistomo.survey.fibre import with_gauges
from seistomo.survey.gather import Gather
from seistomo.survey.source_wavelets import SourceWavelets
from seistomo.survey.survey import (
    Survey,
    check_gauge_length,
    gauges_in,
    resolve_components,
    resolve_quantity,
    stations_of,
)


@dataclass(frozen=True, eq=False)
class Observations:
    """The recordings to be fitted, with what is needed to simulate them."""

    gathers: Sequence[Gather]
    wavelets: SourceWavelets
    quantity: str
    holdout: Collection[str] = ()
    subset: Collection[str] | None = None
    """The only sources whose waveforms are fitted, if they are not all that are not held out."""

    @property
    def tolerance(self) -> float:
        """The numerical dispersion that an inversion of these data can bear.

        An estimated wavelet absorbs the part of a grid's error that all traces have in common. In
        3-D, few paths are anywhere near as long and as slow as the worst one.
        """
        is_3d = len(self.gathers[0].source.position) == 3
        return INVERSION_TOLERANCE * (2 if self.wavelets.are_estimated or is_3d else 1)

    def acquisition(self, settings: MisfitSettings) -> Acquisition:
        """Return what the plausibility checks need to know of these recordings."""
        return Acquisition.of_recordings(self.gathers, self.wavelets, settings.band)

    def shot_misfits(self, settings: MisfitSettings, held_out: bool = False) -> list[ShotMisfit]:
        """Prepare each fitted source's recordings, or each held-out one's, for comparison."""
        gathers = self._selected(settings, held_out)
        weights = np.ones(len(gathers))
        if "density" in settings.weights and gathers:
            weights = density_weights([gather.source.position for gather in gathers])
        return [
            ShotMisfit.of(gather, settings, self.wavelets.of(gather.source), self.quantity, weight)
            for gather, weight in zip(gathers, weights, strict=True)
        ]

    def fitted_names(self, settings: MisfitSettings) -> list[str]:
        """Return the names of the sources that have traces to fit, in the order of their x."""
        sources = (gather.source for gather in self._selected(settings, held_out=False))
        return [each.name for each in sorted(sources, key=lambda source: source.position)]

    def _selected(self, settings: MisfitSettings, held_out: bool) -> list[Gather]:
        gathers = [
            gather
            for gather in self.gathers
            if (gather.source.name in self.holdout) == held_out
            and (held_out or self.subset is None or gather.source.name in self.subset)
            and selected_traces(gather, settings).any()
        ]
        if not gathers and not held_out:
            raise InputError(self._why_nothing_is_left(settings))
        return gathers

    def _why_nothing_is_left(self, settings: MisfitSettings) -> str:
        fitted = [gather for gather in self.gathers if gather.source.name not in self.holdout]
        if not fitted:
            return (
                "No recording is left to fit, as every source is held out. Shorten `holdout` or "
                "`validation`."
            )
        furthest = max(gather.distances.max() for gather in fitted)
        if furthest < settings.near_field:
            return (
                f"No recording is left to fit: every station is within {furthest:.3g} m of its "
                f"source, and the grid resolves nothing nearer than {settings.near_field:.3g} m. "
                "Give the positions in metres and not in km, or reduce `spacing`."
            )
        reasons = Counter(each.reason for g in fitted for each in unused_traces(g, [settings]))
        [(commonest, count)] = reasons.most_common(1)
        return (
            f"No recording is left to fit. {count} traces are left out, each because {commonest}. "
            "Widen the offsets or the window."
        )


def match_to_survey(
    data: Data,
    survey: Survey,
    model: Model,
    holdout: Collection[str],
    subset: Collection[str] | None = None,
) -> Observations:
    """Give each gather the survey's source of its name, and check its stations and components."""
    sources = {source.name: source for source in survey.sources}
    gathers = [
        _with_components(gather.updated(source=sources[gather.source.name]), survey, model)
        for gather in data.gathers
        if gather.source.name in sources
    ]
    if not gathers:
        raise InputError(
            f"`observed` holds the sources {listed(each.source.name for each in data)}, and the "
            f"solver's survey has {listed(sources)}. Make the data with that survey."
        )
    for gather in gathers:
        known = set(stations_of(survey, gather.source))
        if strangers := [c.station.name for c in gather.channels if c.station not in known]:
            raise InputError(
                f"In `observed`, source {gather.source.name} has the station "
                f"{listed(dict.fromkeys(strangers))}, which the solver's survey lacks or places "
                "elsewhere. Make the data with that survey."
            )
    for argument, names in ("holdout", holdout), ("subset", subset or ()):
        for name in (each for each in names if each not in sources):
            raise InputError(
                f"`{argument}` names {name}, which is no recorded source. "
                f"{suggestion(str(name), sources)}"
            )
    if subset is not None and not set(subset) - set(holdout):
        raise InputError("`subset` names no source that is not held out. Name one, or give None.")
    components = resolve_components(model, [c.component for g in gathers for c in g.channels])
    if data.quantity and survey.quantity and data.quantity != survey.quantity:
        raise InputError(
            f"`observed` holds {data.quantity}, and the survey's `quantity` is {survey.quantity}. "
            "Make them the same."
        )
    quantity = resolve_quantity(model, data.quantity or survey.quantity, components)
    check_gauge_length(survey.gauge_length, quantity)
    if gauges := gauges_in(survey, model):
        gathers = [each.updated(channels=with_gauges(each.channels, gauges)) for each in gathers]
    return Observations(gathers, survey.wavelets, quantity, holdout, subset)


def complete_settings(settings: MisfitSettings, observations: Observations) -> MisfitSettings:
    """Fill in the kind of misfit and the band that suit the data, and check that band."""
    gathers, wavelets = observations.gathers, observations.wavelets
    kind = settings.kind or ("correlation" if wavelets.are_estimated else "waveform")
    band = settings.band or (None if wavelets.are_given else usable_band(gathers))
    nyquist = min(0.5 / gather.times.interval for gather in gathers)
    if band and band[0] >= nyquist:
        raise InputError(
            f"The `band`, {list(band)} Hz, lies above the recordings' Nyquist frequency, "
            f"{nyquist:g} Hz. Lower it."
        )
    if band and wavelets.are_given:
        for wavelet in filter(None, {wavelets.of(gather.source) for gather in gathers}):
            low, high = map(Spectrum.of(wavelet).quantile, (1e-9, 1 - 1e-9))
            if band[0] > high or band[1] < low:
                raise InputError(
                    f"The `band`, {list(band)} Hz, misses the wavelet, which holds {low:.2g} to "
                    f"{high:.2g} Hz. Correct the band or `wavelet`."
                )
    return replace(settings, kind=kind, band=band)


def _with_components(gather: Gather, survey: Survey, model: Model) -> Gather:
    """Name the component of an array that had only one."""
    if not any(channel.component == UNNAMED for channel in gather.channels):
        return gather
    components = resolve_components(model, survey.components, survey.quantity)
    if len(components) > 1:
        raise InputError(
            f"`observed` has one unnamed component, and this model gives {listed(components)}. "
            'Say which it is, as in Survey(..., components="Z").'
        )
    return with_component(gather, components[0])
