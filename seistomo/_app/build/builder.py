"""The library objects that a config describes, each built when it is first asked for."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from functools import wraps
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from seistomo._app.build import inversion
from seistomo._app.build.data import build_recorded_data, build_synthetic_data, replace_recordings
from seistomo._app.build.dispersion import PickedImage, build_dispersion, require_shots_or_noise
from seistomo._app.build.first_breaks import (
    Picking,
    build_first_breaks,
    build_tomogram,
    require_active_sources,
)
from seistomo._app.build.model import build_model, build_truth, with_estimated_q
from seistomo._app.build.recordings import Recordings
from seistomo._app.build.survey import build_recorded_survey, build_spreads, build_survey
from seistomo._app.build.survey_config import SurveyConfig, with_mechanisms
from seistomo._app.build.topography import build_bathymetry
from seistomo._app.config.schema import Config, PriorSection
from seistomo._base.errors import InputError
from seistomo._base.signals import Band
from seistomo.inversion.objective import Objective
from seistomo.inversion.observations import Observations, complete_settings
from seistomo.inversion.plan import Plan, Stage, make_plan
from seistomo.misfit.settings import MisfitSettings, WindowCriteria
from seistomo.model.model import Model, lateral_extents, physics_of
from seistomo.model.regridding import averaged, regular
from seistomo.model.topography import Topography
from seistomo.parallel.slurm_settings import Slurm
from seistomo.processing.corrections import Correction
from seistomo.site.logs import Borehole, locate, read_borehole
from seistomo.solver.numerics import FORWARD_TOLERANCE, INVERSION_TOLERANCE, Numerics
from seistomo.solver.resources import Resources
from seistomo.solver.simulator import Simulator
from seistomo.solver.solver import Solver, assemble_solver
from seistomo.survey.data import Data
from seistomo.survey.gather import Rejection
from seistomo.survey.geometry import COMPONENTS, Channel
from seistomo.survey.source import Source
from seistomo.survey.survey import shots_in
from seistomo.survey.wavelet import Wavelet
from seistomo.traveltime import FirstBreaks, Tomogram

_Built = TypeVar("_Built")


def _once(method: Callable[["Builder"], _Built]) -> Callable[["Builder"], _Built]:
    """Remember a method's result. These are not properties, because they may read or simulate."""

    @wraps(method)
    def remembered(builder: "Builder") -> _Built:
        if method not in builder.built:
            builder.built[method] = method(builder)
        return builder.built[method]

    return remembered


class Builder:
    """Builds a config's model, survey, data, solver, objective and stages.

    All its solvers share one simulator, and so one set of workers. A `dry` builder does not check
    the channels' polarities, which would take a simulation. A `sampled` one makes gathers of only a
    few shots of a large survey.
    """

    def __init__(
        self,
        config: Config,
        path: Path,
        out: Path | None = None,
        dry: bool = False,
        sampled: bool = False,
    ):
        if config.truth and config.truth.recorded_paths != bool(config.data):
            raise InputError(
                f"{path} has both [data] and [truth], which makes data. Remove one or, for a "
                "synthetic test on the paths of [data], set truth.recorded_paths = true."
                if config.data
                else f"{path}: truth.recorded_paths needs [data]. Add that, or remove the key."
            )
        self.config, self.path, self._dry = config, path, dry
        self.built: dict[object, Any] = {}
        self._cache_folder = config.run.cache or (out / "cache" if out else None)
        model, self._has_grid = build_model(config, path, out)
        run = config.run
        self.numerics = Numerics(
            run.precision,
            run.order,
            config.model.spacing,
            run.time_step,
            accuracy=config.model.accuracy,
            coarsening=config.model.coarsening,
            aperture=config.model.aperture,
            ranks=run.ranks or 1,
        )
        self.simulator = Simulator(replace(_resources(config), folder=out))
        self.survey_config = SurveyConfig(config, path, model)
        workers = None if dry else self.simulator
        self.recordings = (
            Recordings(config.data, self.survey_config, workers, sampled) if config.data else None
        )

    @_once
    def model(self) -> Model:
        """Return the model exactly as the config gives it, with any estimated Q."""
        model = self.survey_config.model
        if "estimate" not in (self.config.model.qp, self.config.model.qs):
            return model
        if not self.recordings:
            raise InputError(f"{self.path}: Q cannot be estimated without [data]. Give a number.")
        return with_estimated_q(self.survey_config, self.observations())

    @_once
    def gridded_model(self) -> Model:
        """Return the model on its own grid, or else on one as fine as the finest simulation's."""
        model, section = self.model(), self.config.model
        if self._has_grid:
            return model
        interval = section.sampling or section.spacing or self._finest_spacing()
        self.numerics.grid(model, float(np.max(interval)))  # This refuses an absurd size.
        return averaged(model, regular(model, interval))

    @_once
    def bathymetry(self) -> Topography | float | None:
        """Return the sea floor of model.bathymetry."""
        return build_bathymetry(self.config.model, lateral_extents(self.survey_config.model))

    @_once
    def truth(self) -> Model | None:
        """Return the true model of a synthetic test."""
        section = self.config.truth
        return build_truth(section, self.model(), self.path) if section else None

    @_once
    def spreads(self) -> dict[Source, list[Channel]]:
        """Return the channels that `forward` simulates for each source."""
        return build_spreads(self.survey_config, self.recordings)

    def solver(self, wavelets: Mapping[str, Wavelet] | None = None) -> Solver:
        """Return the solver of `forward`, with the config's wavelets or else with those given."""
        survey = build_survey(self.survey_config, self.recordings, wavelets)
        return assemble_solver(survey, self.numerics, self.simulator)

    @_once
    def data(self) -> Data:
        """Return the usable recordings, or the synthetics of the true model."""
        section, truth = self.config.truth, self.truth()
        if self.recordings:
            simulator = None if self._dry else self.simulator
            data = build_recorded_data(
                self.recordings, self.numerics, simulator, self._cache_folder
            )
            if self._dry or not (section and truth):
                return data
            return replace_recordings(data, section, truth, self.solver())
        if section and truth:
            return build_synthetic_data(section, truth, self.solver())
        raise InputError(
            f"{self.path} names no recordings. Give data.files, or a [truth] section to make some."
        )

    @_once
    def corrections(self) -> list[Correction]:
        """Return every correction that `data` has applied to the recordings."""
        return self.recordings.corrections(self.data().rejected) if self.recordings else []

    @_once
    def boreholes(self) -> list[Borehole]:
        """Return the logs of site.boreholes, and refuse one that cannot be set beside the model."""
        model, found = self.survey_config.model, []
        for section in self.config.site.boreholes:
            found.append(
                log := read_borehole(section.file, section.x, section.y, name=section.name)
            )
            try:
                locate(model, log.position)
            except InputError as error:
                raise InputError(f"{self.path}, borehole {log.name}: {error}") from None
            if set(log.velocities).isdisjoint(velocities := physics_of(model).velocities):
                raise InputError(f"{section.file} has no {velocities[0]}. Give it that column.")
        return found

    @_once
    def gather_names(self) -> dict[str, str]:
        """Return the name of the gather that each source, stacked or not, ends up in."""
        if self.recordings and self.recordings.section.reciprocity:
            return {gather.source.name: gather.source.name for gather in self.data()}
        if self.recordings:
            return self.recordings.source_names()
        return {source.name: source.name for source in self.spreads()}

    @_once
    def observations(self) -> Observations:
        """Return the data, with their wavelets and the names of the held-out gathers."""
        section, holdout = self.survey_config, self.held_out_gathers()
        gathers = self.data().gathers
        wavelets = section.wavelets_for([gather.source for gather in gathers])
        return Observations(gathers, wavelets, section.quantity, holdout)

    def raw_data(self, components: Collection[str], keep_saturated: bool = False) -> Data:
        """Return the recordings without their amplitude corrections, or else the synthetics."""
        if not self.recordings:
            return self.data()
        gathers, rejected = self.recordings.raw_gathers(components, keep_saturated)
        return Data(gathers, self.survey_config.quantity, rejected)

    @_once
    def picking(self) -> Picking:
        """Return the first breaks, with their origin, their records and the unpicked traces."""
        survey, config = self.survey_config, self.config
        require_active_sources(survey)
        if config.picks.file and not (config.data or config.truth):
            return build_first_breaks(survey, None, None, ())
        data = self.raw_data(survey.components, keep_saturated=True)
        withheld = self.validation_gathers(), self.never_fitted_gathers()
        return build_first_breaks(survey, self.recordings, data, withheld)

    def first_breaks(self) -> FirstBreaks:
        """Return the picks of picks.file and the automatic ones, those of held-out shots too."""
        return self.picking().picks

    @_once
    def tomogram(self) -> Tomogram:
        """Return the traveltime tomogram of the first breaks, without those of held-out shots."""
        return build_tomogram(self.survey_config, self.picking(), self.held_out_gathers())

    @_once
    def dispersion(self) -> tuple[list[PickedImage], list[Rejection]]:
        """Return the phase-velocity images with their curves, and the recordings left out."""
        require_shots_or_noise(self.survey_config)
        data = self.raw_data(
            list(COMPONENTS)
        )  # Love waves are imaged whatever the model's physics.
        return build_dispersion(self.survey_config, data.gathers), list(data.rejected)

    def held_out_gathers(self) -> set[str]:
        """Return the gathers that must not shape the start, the tomogram or any listed stage."""
        return self.never_fitted_gathers() | self.validation_gathers()

    def never_fitted_gathers(self) -> set[str]:
        """Return the names of the gathers of inversion.holdout."""
        return self._gathers_named("holdout")

    def validation_gathers(self) -> set[str]:
        """Return the names of the gathers that only the added last stage fits."""
        return self._gathers_named("validation") - self.never_fitted_gathers()

    @_once
    def stages(self) -> list[Stage]:
        """Return the stages of the inversion."""
        return inversion.build_stages(self.config, self.observations())

    def stage_settings(self) -> list[MisfitSettings]:
        """Return the misfit settings of each stage."""
        return [each.misfit for each in self.stages() if isinstance(each.misfit, MisfitSettings)]

    @_once
    def misfit(self) -> MisfitSettings:
        """Return the settings of [misfit]. Windows are picked in the config's own model."""
        settings = inversion.build_misfit(self.config, self.observations(), self.survey_config.band)
        if not isinstance(settings.windows, WindowCriteria):
            return settings
        every = replace(self.plain_objective(self.model(), settings), holdout=())
        return every.data_misfit.settings

    def plain_objective(self, model: Model, settings: MisfitSettings | None = None) -> Objective:
        """Return the objective of `adjoint`: [misfit] alone, on a grid as fine as `forward`'s."""
        return Objective(
            self.fitting_solver(),
            self.simulable_data(),
            model,
            misfit=settings or self.misfit(),
            holdout=self.never_fitted_gathers(),
            tolerance=self.numerics.tolerance(FORWARD_TOLERANCE),
            exclude_near_field=False,
        )

    def plan(self, start: Model | None = None, simulable: bool = False) -> Plan:
        """Return the inversion. If `simulable`, events that lack a mechanism are left out."""
        section, prior = self.config.inversion, self.config.prior or PriorSection()
        rule, weight = (
            (prior.weight, 1.0) if isinstance(prior.weight, str) else (None, prior.weight)
        )
        objective = Objective(
            self.fitting_solver(),
            self.simulable_data() if simulable else self.data(),
            start or self.gridded_model(),
            parameterisation=inversion.build_parameterisation(
                section, self.config.model.rho == "gardner"
            ),
            mask=inversion.build_mask(section, self.bathymetry(), self.data()),
            regularisation=inversion.build_prior(self.config.prior),
            weight=weight,
            first_breaks=self.first_breaks() if section.first_break_weight else None,
            first_break_weight=section.first_break_weight or 1.0,
            holdout=self.never_fitted_gathers(),
            tolerance=section.tolerance,
            resolved_velocity=section.resolved_velocity,
            absorbing_cells=section.absorbing_cells,
            attenuation=section.attenuation,
        )
        validation = self.validation_gathers(), section.validation_iterations
        return make_plan(
            objective, self.stages(), section.sources, rule, prior.weights, *validation
        )

    def migration_band(self) -> Band | None:
        """Return migration.band or, by default, the band that [misfit] and the stages span."""
        return self.config.migration.band or self.survey_config.band

    def migration_model(self) -> Model:
        """Return the model, on a grid that is fine enough for an image if it has none."""
        model, sampling = self.model(), self.config.migration.sampling
        if self._has_grid or sampling:
            return model
        settings = complete_settings(
            MisfitSettings(band=self.migration_band()), self.observations()
        )
        shots = [each.shot for each in self.observations().shot_misfits(settings)]
        spacing = self.numerics.choose_spacing(model, shots, settings.band, INVERSION_TOLERANCE)
        return averaged(model, regular(model, self.config.model.sampling or spacing / 2))

    def _gathers_named(self, key: str) -> set[str]:
        names = getattr(self.config.inversion, key)
        if not (self.config.data or self.config.truth):
            return set(names)
        return inversion.gathers_named(key, names, self.gather_names(), self.path)

    @_once
    def fitting_solver(self) -> Solver:
        """Return the solver of the sources and the channels that have usable recordings."""
        gathers, sources = self.data().gathers, self.recordings.sources if self.recordings else []
        lost = set(self.observations().holdout) - {gather.source.name for gather in gathers}
        unrecorded = [source for source in sources if source.name in lost]
        survey = build_recorded_survey(self.survey_config, gathers, unrecorded)
        return assemble_solver(survey, self.numerics, self.simulator)

    @_once
    def simulable_data(self) -> Data:
        """Return the data without the events whose mechanisms are still to be found."""
        data = self.data()
        known = set(with_mechanisms([gather.source for gather in data]))
        return replace(data, gathers=[each for each in data if each.source in known])

    def _finest_spacing(self) -> float:
        model, choose = self.model(), self.numerics.choose_spacing
        if not self.config.data and not self.config.truth:
            survey = self.solver().survey
            return choose(model, shots_in(survey, model), survey.band, INVERSION_TOLERANCE)
        spacings = []
        for settings in self.stage_settings():
            shots = [each.shot for each in self.observations().shot_misfits(settings)]
            spacings.append(choose(model, shots, settings.band, INVERSION_TOLERANCE))
        return min(spacings)


def _resources(config: Config) -> Resources:
    run = config.run
    slurm = Slurm(**config.slurm.model_dump(exclude_none=True)) if config.slurm else None
    return Resources.from_arguments(
        run.workers,
        run.threads,
        run.memory,
        run.checkpoints,
        run.scratch,
        run.scheduler,
        run.backend,
        slurm,
        run.ranks,
    )
