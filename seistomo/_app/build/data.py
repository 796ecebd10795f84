"""The `Data` of a config: its processed recordings, or synthetics from its [truth]."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from dask.tokenize import tokenize

from seistomo._app.build.recordings import Recordings
from seistomo._app.build.survey_config import with_mechanisms
from seistomo._app.config.schema import TruthSection
from seistomo._base.signals import Band
from seistomo.inversion.data_misfit import DataMisfit
from seistomo.inversion.moment_constraints import constraint_in
from seistomo.inversion.observations import Observations
from seistomo.misfit.polarity import reversed_channels
from seistomo.misfit.settings import MisfitSettings
from seistomo.model.model import Model
from seistomo.processing import cache
from seistomo.processing.ambient_noise import separate_pairs
from seistomo.solver.numerics import INVERSION_TOLERANCE, Numerics
from seistomo.solver.simulator import Simulator
from seistomo.solver.solver import Solver
from seistomo.survey.data import Data
from seistomo.survey.gather import Gather
from seistomo.survey.geometry import Station
from seistomo.survey.source import Source


def build_recorded_data(
    recordings: Recordings,
    numerics: Numerics,
    simulator: Simulator | None,
    cache_folder: Path | None,
) -> Data:
    """Return the usable recordings. Without a simulator, no channel's polarity is checked."""
    section, inversion = recordings.survey, recordings.survey.config.inversion
    if simulator is None:
        gathers, rejected = recordings.gathers()
    else:
        gathers, rejected = _processed(recordings, numerics, simulator, cache_folder)
    usable = [gather.source for gather in gathers]
    held_out = [*inversion.holdout, *inversion.validation]
    if constraint_in(inversion.sources):  # This finds all mechanisms but the held-out events'.
        usable = [s for s in usable if not (s.lacks_mechanism and s.name in held_out)]
    else:
        usable = with_mechanisms(usable)
    for gather in (each for each in gathers if each.source not in usable):
        every = np.ones(len(gather.channels), bool)
        rejected += gather.rejections(every, "its event has no moment tensor or mechanism")
    gathers = [each for each in gathers if each.source in usable]
    if section.is_ambient:
        for names in inversion.holdout, held_out:  # Validation sources are fitted in the end.
            gathers, unpaired = separate_pairs(gathers, names)
            rejected += unpaired
    return Data(gathers, section.quantity, rejected)


def build_synthetic_data(section: TruthSection, truth: Model, solver: Solver) -> Data:
    """Simulate a survey in the true model, and add white noise."""
    random, clean, gathers = np.random.default_rng(section.seed), solver.forward(truth), []
    for gather in clean:
        size = section.noise * gather.traces.std(axis=1, keepdims=True)
        noisy = gather.traces + size * random.standard_normal(gather.traces.shape)
        gathers.append(
            Gather.from_traces(gather.source, gather.channels, gather.times, noisy, size)
        )
    return Data(gathers, clean.quantity)


def replace_recordings(recorded: Data, section: TruthSection, truth: Model, solver: Solver) -> Data:
    """Return the synthetics of the true model, on only those channels that have a recording."""
    known = {each.source.name: set(each.channels) for each in recorded}
    names = [each.name for each in solver.survey.sources if each.name in known]
    every = build_synthetic_data(section, truth, solver.with_survey(solver.survey.select(names)))
    gathers = [g.select(np.array([c in known[g.source.name] for c in g.channels])) for g in every]
    return replace(recorded, gathers=gathers)


def _processed(
    recordings: Recordings, numerics: Numerics, simulator: Simulator, cache_folder: Path | None
) -> cache.Processed:
    """Removing responses and checking polarities take long enough to be worth caching."""
    if not (cache_folder and recordings.are_counts):
        return recordings.gathers(_reversed_channels(recordings, numerics, simulator))
    config, model = recordings.survey.config, recordings.survey.model
    arrays = [*model.coordinates.values(), *model.parameters.values()]
    arrays += [model.topography.elevation] if model.topography else []
    polarity_check = _lowest_octave(recordings), numerics.order_for(model)
    settings = tokenize(repr((config.model, config.survey, config.data, polarity_check)), arrays)
    file = cache.cache_file(cache_folder, settings, recordings.files)
    known: list[Source | Station] = [*recordings.sources, *(recordings.survey.stations or ())]
    if (processed := cache.fetch(file, known)) is None:
        processed = recordings.gathers(_reversed_channels(recordings, numerics, simulator))
        cache.store(file, processed)
    return processed


def _lowest_octave(recordings: Recordings) -> Band | None:
    band = recordings.survey.band
    return band and (band[0], min(band[1], 2 * band[0]))


def _reversed_channels(
    recordings: Recordings, numerics: Numerics, simulator: Simulator
) -> set[str]:
    """Find reversed channels by one coarse simulation of the start, in the lowest octave."""
    section, band = recordings.survey, _lowest_octave(recordings)
    if not recordings.are_counts or recordings.section.screen is False or band is None:
        return set()
    gathers = [each for each in recordings.sensor_gathers() if not each.source.lacks_mechanism]
    if not gathers:
        return set()
    sensors = Observations(
        gathers, section.wavelets_for([g.source for g in gathers]), section.quantity
    )
    settings, model = MisfitSettings("waveform", band), section.model
    coarse, fitted = replace(numerics, spacing=None, time_step=None), sensors.shot_misfits(settings)
    shots = [each.shot for each in fitted]
    grid = coarse.grid(model, coarse.choose_spacing(model, shots, band, 3 * INVERSION_TOLERANCE))
    return reversed_channels(
        DataMisfit(coarse, simulator, sensors, settings, grid, fitted).fits(model)
    )
