"""All that follows from a config. Each part is worked out when it is first needed."""

from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np

from seistomo._base.errors import InputError
from seistomo._base.model import Model, check_physical
from seistomo._base.regridding import averaged, regular
from seistomo._config.schema import Config
from seistomo._data.gather import Gather
from seistomo._data.recording import Rejection
from seistomo._misfit.measure import Measure
from seistomo._misfit.polarity import reversed_channels
from seistomo._problem import choices
from seistomo._problem.acquisition import Acquisition
from seistomo._problem.ground import build_model, build_truth
from seistomo._problem.layout import Layout
from seistomo._problem.placement import check_placement
from seistomo._problem.recordings import Recordings
from seistomo._workflow.numerics import SUFFICIENT
from seistomo._workflow.plan import Observations, Plan, Stage
from seistomo._workflow.runner import Runner


class Setup:
    def __init__(self, config: Config, path: Path):
        if config.data and config.truth:
            raise InputError(f"{path} has both [data] and [truth], which makes data. Remove one.")
        self.config, self.path = config, path
        self.described, self._has_grid = build_model(config.model, path)
        numerics = choices.numerics(config, self.described)
        self.runner = Runner(numerics, choices.resources(config, path))
        self.layout = Layout(config, path, self.described)
        self.recordings = Recordings(config.data, self.layout) if config.data else None
        self.survey = Acquisition(self.layout, self.recordings)

    @cached_property
    def gridded(self) -> Model:
        """The model on its own grid, or else on one as fine as the finest simulation's."""
        if self._has_grid:
            return self.described
        interval = self.config.model.sampling or self.config.model.spacing or self._finest_spacing()
        self.runner.numerics.grid(self.described, interval)  # refuses an absurd size
        return averaged(self.described, regular(self.described, interval))

    @cached_property
    def truth(self) -> Model | None:
        section = self.config.truth
        return build_truth(section, self.described, self.path) if section else None

    @cached_property
    def source_names(self) -> dict[str, str]:
        """Every name that a source goes by, with the name of its gather."""
        if self.recordings:
            return self.recordings.source_names()
        return {source.name: source.name for source in self.survey.spreads}

    @cached_property
    def recorded(self) -> tuple[list[Gather], list[Rejection]]:
        if self.recordings:
            return self.recordings.gathers(self._reversed_channels(self.recordings))
        return self._made_up_gathers(), []

    @cached_property
    def observations(self) -> Observations:
        holdout = choices.holdout(self.config.inversion.holdout, self.source_names, self.path)
        return Observations(self.recorded[0], self.layout.wavelets, self.layout.quantity, holdout)

    @cached_property
    def measure(self) -> Measure:
        section = self.config.misfit
        if self.layout.wavelets.given is None:  # such wavelets need a band: take the stages'
            section = section.model_copy(update={"band": section.band or self.layout.band})
        return choices.measure(section, self.observations, self.path)

    @cached_property
    def stages(self) -> list[Stage]:
        return choices.stages(self.config, self.observations, self.path)

    def plan(self) -> Plan:
        unknowns = choices.unknowns(self.config.inversion, self.gridded, self.path)
        return Plan(self.observations, unknowns, self.stages, self.runner.numerics)

    def checked(self, model: Model | None) -> Model:
        """A caller's model if it suits the survey; with none, the config's as it is described."""
        if model is None:
            return self.described
        if (model.physics, len(model.shape)) != (self.described.physics, self.layout.dimensions):
            raise InputError(
                f"{self.path} is not for {len(model.shape)}-D {model.physics} models. "
                "Change its [model]."
            )
        check_physical(model)
        stations = [
            channel.station for spread in self.survey.spreads.values() for channel in spread
        ]
        check_placement(model, self.survey.spreads, stations)
        return model

    def _reversed_channels(self, recordings: Recordings) -> set[str]:
        """By one simulation of the config's model, over the lowest octave, on a coarse grid."""
        band = self.layout.band
        if not recordings.are_counts or recordings.section.screen is False or band is None:
            return set()
        if not (gathers := recordings.sensor_gathers()):
            return set()
        sensors = Observations(gathers, self.layout.wavelets, self.layout.quantity)
        comparisons = sensors.comparisons(Measure(band=(band[0], min(band[1], 2 * band[0]))))
        automatic = replace(self.runner.numerics, spacing=None, time_step=None)
        coarse = Runner(automatic, self.runner.resources, tolerance=3 * SUFFICIENT)
        fits = coarse.fits(self.described, comparisons)
        self.runner.solves += coarse.solves
        return reversed_channels(fits)

    def _made_up_gathers(self) -> list[Gather]:
        if self.config.truth is None or self.truth is None:
            raise InputError(
                f"{self.path} names no recordings. Give data.files, or a [truth] section to make "
                "some."
            )
        shots, gathers = self.survey.shots(), []
        seismograms = self.runner.seismograms(self.truth, shots, self.survey.band)
        random = np.random.default_rng(self.config.truth.seed)
        for shot, clean in zip(shots, seismograms, strict=True):
            size = self.config.truth.noise * clean.std(axis=1, keepdims=True)
            noisy = clean + size * random.standard_normal(clean.shape)
            gathers.append(Gather.whole(shot.source, shot.channels, shot.times, noisy))
        return gathers

    def _finest_spacing(self) -> float:
        choose = self.runner.numerics.choose_spacing
        if not self.config.data and not self.config.truth:
            return choose(self.described, self.survey.shots(), self.survey.band, SUFFICIENT)
        spacings = []
        for stage in self.stages:
            shots = [each.shot for each in self.observations.comparisons(stage.measure)]
            spacings.append(choose(self.described, shots, stage.measure.band, SUFFICIENT))
        return min(spacings)
