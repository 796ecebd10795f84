"""A config's model, survey and data, with the three things that can be done with them."""

import logging
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from obspy import Stream

from seistomo._base.errors import InputError
from seistomo._base.model import PARAMETERS, Model, check_physical
from seistomo._base.progress import progress_bar
from seistomo._base.regridding import averaged, interpolated, interpolating, merged, regular
from seistomo._base.signals import Band, Wavelet
from seistomo._config.reading import read_config
from seistomo._data.formats.mseed import to_stream
from seistomo._data.gather import Gather
from seistomo._data.recording import Rejection
from seistomo._misfit.comparison import Comparison
from seistomo._misfit.measure import Measure
from seistomo._misfit.selection import never_selected
from seistomo._problem import choices
from seistomo._problem.acquisition import Acquisition
from seistomo._problem.ground import build_model, build_truth
from seistomo._problem.placement import check_placement
from seistomo._problem.result import Result
from seistomo._solver.medium import Discretisation
from seistomo._solver.simulation import Shot
from seistomo._workflow import inversion
from seistomo._workflow.folder import Folder
from seistomo._workflow.numerics import EXACTING, SUFFICIENT, cell_updates
from seistomo._workflow.objective import total_misfit
from seistomo._workflow.plan import Observations, Plan, Stage
from seistomo._workflow.simulator import Simulator, open_simulator

_log = logging.getLogger(__name__)


def load(config: str | Path, overrides: Mapping[str, Any] | None = None) -> "Problem":
    """Read a config. `overrides` are as `--set` gives them: {"run.workers": 4}."""
    return Problem(Path(config), overrides or {})


class Problem:
    """Make one with `load`. A method's `model` is the config's unless another is given."""

    def __init__(self, config: Path, overrides: Mapping[str, Any]):
        self._path, self._config = config, read_config(config, overrides)
        if self._config.data and self._config.truth:
            raise InputError(f"{config} has both [data] and [truth], which makes data. Remove one.")
        self._numerics = choices.numerics(self._config)
        self._resources = choices.resources(self._config, config)
        self._described, self._gridded = build_model(self._config.model, config)
        self._survey = Acquisition(self._config, config, self._described)
        self._solves = 0
        self._rejected: list[Rejection] = []

    @cached_property
    def model(self) -> Model:
        """The config's model. Numbers and depth tables are averaged onto a regular grid."""
        if self._gridded:
            return self._described
        interval = self._config.model.sampling or self._numerics.spacing
        if not interval and not self._config.data:
            interval = self._numerics.choose_spacing(
                self._described, self._shots(), None, SUFFICIENT
            )
        elif not interval:
            measures = [stage.measure for stage in self._stages]
            interval = min(
                self._spacing(self._observations.comparisons(m), SUFFICIENT) for m in measures
            )
        self._numerics.grid(self._described, interval)
        return averaged(self._described, regular(self._described, interval))

    @property
    def solves(self) -> int:
        """The forward and adjoint runs made so far."""
        return self._solves

    @property
    def rejected(self) -> list[Rejection]:
        """The recordings that the last call left out: each has a source, a trace and a reason."""
        return list(self._rejected)

    def forward(self, model: Model | None = None) -> dict[str, Stream]:
        """Each source's synthetics, by its name."""
        model = self._checked(model)
        shots = (
            self._shots() if self._survey.wavelet else self._shots(self._estimate_wavelets(model))
        )
        return {
            shot.source.name: to_stream(
                shot.source, shot.channels, shot.times, traces.astype(self._numerics.precision)
            )
            for shot, traces in zip(shots, self._simulate(model, shots), strict=True)
        }

    def misfit(self, model: Model | None = None) -> float:
        """Summed over the sources that are not held out."""
        comparisons = self._comparisons()
        with self._comparing(self._checked(model), comparisons) as (simulator, on):
            return total_misfit(simulator.scores(on, comparisons))

    def gradient(self, model: Model | None = None) -> tuple[float, dict[str, np.ndarray]]:
        """The misfit, and its partial derivative by each sample of each parameter."""
        grid, model = (model or self.model).coordinates, self._checked(model)
        # A depth table is simulated as it stands, and differentiated by smooth changes to it.
        model = interpolated(model, merged(model.coordinates, grid))
        comparisons = self._comparisons()
        with self._comparing(model, comparisons) as (simulator, on):
            found = simulator.gradient(on, comparisons, PARAMETERS[model.physics])
        to_grid = interpolating(grid, model.coordinates).transpose
        return total_misfit(found.scores), {
            name: to_grid(values) for name, values in found.gradient.items()
        }

    def invert(self, out: str | Path | None = None) -> Result:
        """Run the stages. With a folder, resume from it and write the model and the report there."""
        from seistomo._report.page import write_report

        unknowns = choices.unknowns(self._config.inversion, self.model, self._path)
        plan = Plan(self._observations, unknowns, self._stages, self._numerics)
        outcome = inversion.invert(
            plan, self._resources, None if out is None else Folder(Path(out))
        )
        self._solves += outcome.solves
        self._note_rejections(outcome.measures)
        if out is not None:
            outcome.model.save(Path(out) / "model.h5")
            write_report(Path(out), self._path.name, outcome, self._rejected, self._truth)
        return Result(outcome.model, outcome.history)

    @cached_property
    def _truth(self) -> Model | None:
        return self._config.truth and build_truth(self._config.truth, self._described, self._path)

    @cached_property
    def _observations(self) -> Observations:
        survey, truth = self._survey, self._config.truth
        holdout = self._config.inversion.holdout
        if truth is None or self._truth is None:
            return Observations(
                survey.recorded[0],
                survey.wavelet,
                survey.quantity,
                choices.holdout(holdout, survey.source_names(), self._path),
            )
        held_out = choices.holdout(holdout, survey.source_names(), self._path)
        shots, random, gathers = self._shots(), np.random.default_rng(truth.seed), []
        for shot, traces in zip(shots, self._simulate(self._truth, shots), strict=True):
            noise = (
                truth.noise
                * traces.std(axis=1, keepdims=True)
                * random.standard_normal(traces.shape)
            )
            gathers.append(Gather.whole(shot.source, shot.channels, shot.times, traces + noise))
        return Observations(gathers, survey.wavelet, survey.quantity, held_out)

    @cached_property
    def _stages(self) -> list[Stage]:
        return choices.stages(self._config, self._observations, self._path)

    def _checked(self, model: Model | None) -> Model:
        if model is None:
            return self._described
        if model.physics != self._described.physics:
            raise InputError(
                f"The model is {model.physics} and {self._path} is {self._described.physics}. Set "
                "model.physics."
            )
        check_physical(model)
        spreads = self._survey.spreads
        check_placement(
            model,
            spreads,
            (channel.station for channels in spreads.values() for channel in channels),
        )
        return model

    def _shots(self, wavelets: Mapping[str, Wavelet] | None = None) -> list[Shot]:
        survey = self._survey
        if wavelets is None:
            if survey.wavelet is None:
                raise InputError(
                    f"{self._path}: there are no data to estimate a wavelet from. Set "
                    f'survey.wavelet = {{ kind = "ricker", frequency = ... }}.'
                )
            wavelets = {source.name: survey.wavelet for source in survey.spreads}
        return [
            Shot(source, wavelets[source.name], channels, survey.times, survey.quantity)
            for source, channels in survey.spreads.items()
            if source.name in wavelets
        ]

    def _estimate_wavelets(self, model: Model) -> dict[str, Wavelet] | None:
        """For every source with data, by the misfit's measure or else the last stage's."""
        if self._config.data is None:
            return None
        everything = replace(self._observations, holdout=())
        measure = (
            self._stages[-1].measure
            if self._config.inversion.stages and not self._config.misfit.band
            else self._measure
        )
        self._note_rejections([measure])
        comparisons = everything.comparisons(measure)
        with self._comparing(model, comparisons) as (simulator, on):
            found = {
                fit.observed.source.name: fit.wavelet for fit in simulator.fits(on, comparisons)
            }
        return {
            name: found[gather]
            for name, gather in self._survey.source_names().items()
            if gather in found
        }

    @property
    def _measure(self) -> Measure:
        return choices.measure(self._config.misfit, self._observations, self._path)

    def _comparisons(self) -> list[Comparison]:
        self._note_rejections([self._measure])
        return self._observations.comparisons(self._measure)

    def _note_rejections(self, measures: list[Measure]) -> None:
        self._rejected = list(self._survey.recorded[1]) if self._config.data else []
        self._rejected += [
            each
            for gather in self._observations.gathers
            for each in never_selected(gather, measures)
        ]
        for reason, count in Counter(
            each.reason.split(":")[0] for each in self._rejected
        ).most_common(6):
            _log.info(f"Left out, {count} times: a trace because {reason}.")

    def _spacing(self, comparisons: Sequence[Comparison], tolerance: float) -> float:
        return self._numerics.choose_spacing(
            self._described,
            [each.shot for each in comparisons],
            comparisons[0].measure.band,
            tolerance,
        )

    def _simulate(self, model: Model, shots: Sequence[Shot]) -> list[np.ndarray]:
        with self._simulating(model, shots, None) as (simulator, on):
            return list(simulator.seismograms(on, shots))

    def _comparing(self, model: Model, comparisons: Sequence[Comparison]) -> Any:
        return self._simulating(
            model, [each.shot for each in comparisons], comparisons[0].measure.band
        )

    @contextmanager
    def _simulating(
        self, model: Model, shots: Sequence[Shot], band: Band | None
    ) -> Iterator[tuple[Simulator, Discretisation]]:
        grid = self._numerics.grid(
            model, self._numerics.choose_spacing(model, shots, band, EXACTING)
        )
        on = self._numerics.discretise(model, grid, shots)
        _log.info(
            f"Simulating {len(shots)} sources on a grid of {grid.spacing:.3g} m, in steps of "
            f"{on.medium.time_step:.3g} s."
        )
        with (
            open_simulator(
                self._resources, len(shots), cell_updates(model, grid, shots)
            ) as simulator,
            progress_bar("Simulating", len(shots)) as advance,
        ):
            simulator.on_source = advance
            yield simulator, on
        self._solves += simulator.solves
