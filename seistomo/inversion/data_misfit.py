"""The data misfit of a whole survey, as a function of the model, on one fixed grid."""

from __future__ import annotations

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil
from typing import TypeVar

import numpy as np

from seistomo._base.errors import listed
from seistomo.inversion.encoding import supershots
from seistomo.inversion.observations import Observations
from seistomo.misfit.kinds import BLIND_TO_AMPLITUDE, ROBUST_TO_CYCLE_SKIPPING
from seistomo.misfit.settings import MisfitSettings, WindowCriteria
from seistomo.misfit.shot_misfit import Fit, ShotMisfit
from seistomo.misfit.window_measurements import measured_windows
from seistomo.misfit.window_picking import pick_windows
from seistomo.misfit.window_weights import balanced, with_limited_norms, without_outliers
from seistomo.model.model import Model, physics_of
from seistomo.solver.adjoint_sources import MisfitValue
from seistomo.solver.divided import AnyDiscretisation
from seistomo.solver.grid import Grid, Spacing
from seistomo.solver.numerics import Numerics, cell_updates
from seistomo.solver.operators import Linearisation
from seistomo.solver.simulation import GradientParameters
from seistomo.solver.simulator import Evaluation, Simulator
from seistomo.solver.spacing import Spectrum
from seistomo.solver.water_rows import with_water_rows
from seistomo.survey.shot import Shot
from seistomo.survey.windows import MeasurementWindows

_log = logging.getLogger(__name__)

_Item = TypeVar("_Item")

_COARSE_POINTS = 4.0
"""The points per shortest wavelength of a grid for sensitivities. With three, J^T J can double."""

_COARSE_ABSORBING_CELLS = {2: 10, 3: 6}
"""Its absorbing cells, by the number of dimensions. In 3-D they are most of the grid, and what six
of them reflect raises J^T J by about 3%.
"""

_KERNELS_AT_A_TIME = 8
"""The most sources whose own gradients are held in memory together."""

_FEW_CYCLE_SKIPPED = 0.2
"""The fraction of cycle-skipped traces that draws no warning."""

_SURVEY_AMPLITUDE_ERROR, _SOURCE_AMPLITUDE_ERROR = 1.5, 3.0
"""The factors by which a starting model may miss the amplitudes of most sources, and of any one."""

_ABSURD_AMPLITUDE_ERROR = 300.0
"""A factor that only a wrong unit explains."""


@dataclass(frozen=True, eq=False)
class DataMisfit:
    """The sum of the fitted sources' misfits. Its grid is fixed, so it is smooth in the model."""

    numerics: Numerics
    simulator: Simulator
    observations: Observations
    settings: MisfitSettings
    grid: Grid
    fitted: Sequence[ShotMisfit]
    fraction: float = 1.0
    """The fraction of the survey's fitted sources that is in this mini-batch."""

    @classmethod
    def on_grid(
        cls,
        numerics: Numerics,
        simulator: Simulator,
        observations: Observations,
        settings: MisfitSettings,
        grid: Grid,
    ) -> DataMisfit:
        """Return the misfit of all the fitted sources."""
        fitted = observations.shot_misfits(settings)
        return cls(numerics, simulator, observations, settings, grid, fitted)

    @cached_property
    def held_out(self) -> list[ShotMisfit]:
        """The sources that are scored and never fitted."""
        return self.observations.shot_misfits(self.settings, held_out=True)

    @property
    def shots(self) -> list[Shot]:
        """What is simulated for the fitted sources."""
        return [each.shot for each in self.fitted]

    def discretise(self, model: Model) -> AnyDiscretisation:
        return self.numerics.discretise(model, self.grid, self.shots, self.settings.band)

    def values(self, model: Model, held_out: bool = False) -> Evaluation:
        """Return each source's misfit, from forward runs alone."""
        sources = [*self.fitted, *(self.held_out if held_out else ())]
        found = self.simulator.process_seismograms(_value, self.discretise(model), sources)
        return Evaluation(found[: len(self.fitted)], found[len(self.fitted) :])

    def gradient(
        self, model: Model, wanted: GradientParameters, held_out: bool = False
    ) -> Evaluation:
        """Return each source's misfit, and the gradient of the fitted ones' sum."""
        scored = self.held_out if held_out else ()
        return self.simulator.gradient(self.discretise(model), self.fitted, wanted, scored)

    def source_kernels(
        self, model: Model, parameters: Sequence[str]
    ) -> Iterator[tuple[str, dict[str, np.ndarray]]]:
        """Yield each fitted source's name and its own gradient."""
        discretisation = self.discretise(model)
        for some in in_groups(self.fitted, ceil(len(self.fitted) / _KERNELS_AT_A_TIME)):
            found = self.simulator.group_gradients(discretisation, [[s] for s in some], parameters)
            yield from zip((each.observed.source.name for each in some), found, strict=True)

    def fits(self, model: Model, held_out: bool = True) -> list[Fit]:
        """Return each source's processed synthetics beside its recordings."""
        sources = [*self.fitted, *(self.held_out if held_out else ())]
        simulator = self.simulator
        return simulator.process_seismograms(ShotMisfit.fit, self.discretise(model), sources)

    def linearisation(self, model: Model, names: Sequence[str]) -> Linearisation:
        return Linearisation(self.simulator, self.discretise(model), model, names)

    def pick_windows(self, model: Model) -> MeasurementWindows:
        """Pick, measure and weight the windows in which a model's synthetics meet the criteria."""
        criteria, fits = self.settings.windows, self.fits(model)
        assert isinstance(criteria, WindowCriteria)
        windows = pick_windows(fits, self.settings, criteria, model)
        windows = balanced(windows) if criteria.balance else windows
        windows = without_outliers(windows) if criteria.robust else windows
        settings = replace(self.settings, windows=windows)
        groups = (self.observations.shot_misfits(settings, each) for each in (False, True))
        windows = measured_windows([shot for group in groups for shot in group], fits)
        return with_limited_norms(windows) if criteria.robust else windows

    def measure_windows(self, fits: Sequence[Fit]) -> MeasurementWindows:
        """Return the windows of the fitted sources, with what each measures in some fits."""
        return measured_windows(self.fitted, fits)

    def mini_batch(self, size: int, iteration: int) -> DataMisfit:
        """Return the misfit of every n-th source, starting one source later at each iteration."""
        batches = ceil(len(self.fitted) / size)
        some = self.fitted[(iteration - 1) % batches :: batches]
        return self._with_fitted(some, len(some) / len(self.fitted)) if batches > 1 else self

    def encoded(self, count: int, iteration: int) -> DataMisfit:
        """Return the misfit of that many supershots, whose polarities change at each iteration."""
        groups = supershots(self.fitted, self.observations.wavelets, count, iteration)
        return self._with_fitted(groups, 1.0)

    def _with_fitted(self, fitted: Sequence[ShotMisfit], fraction: float) -> DataMisfit:
        batch = replace(self, fitted=fitted, fraction=fraction)
        vars(batch)["held_out"] = self.held_out  # They need not be filtered again.
        return batch

    def coarsened(self, model: Model) -> DataMisfit:
        """Return this misfit on a grid that is only fine enough for J^T J.

        Numerical dispersion shifts the phases of the Jacobian J, and they cancel in that product.
        """
        spacing = max(self.wavelength(model) / _COARSE_POINTS, self.grid.spacing)
        cells = min(self.grid.layer, _COARSE_ABSORBING_CELLS[len(model.shape)])
        sizes = with_water_rows(model, Spacing(spacing))
        return replace(self, grid=Grid.covering(model, sizes, self.grid.order, cells))

    def work(self, model: Model) -> float:
        """Return the approximate number of cell updates in one gradient."""
        return 3 * cell_updates(model, self.grid, self.shots)

    def wavelength(self, model: Model) -> float:
        """Return the shortest wavelength that matters, in metres."""
        velocity = np.quantile(physics_of(model).resolving_velocities(model.parameters), 0.1)
        return float(
            velocity / Spectrum.of(self.fitted[0].wavelet, self.settings.band).upper_frequency
        )


def in_groups(items: Sequence[_Item], most: int) -> list[Sequence[_Item]]:
    """Split a sequence into consecutive groups of nearly equal size, as many as `most` allows."""
    count = min(len(items), most)
    return [items[n * len(items) // count : (n + 1) * len(items) // count] for n in range(count)]


def total_misfit(values: Sequence[MisfitValue]) -> float:
    return float(sum(each.misfit for each in values))


def mean_correlation(values: Sequence[MisfitValue]) -> float:
    return float(np.mean([each.correlation for each in values]))


def misleading_fraction(values: Sequence[MisfitValue], settings: MisfitSettings) -> float:
    """Return the fraction of cycle-skipped traces, or 0 if the kind of misfit tolerates them."""
    is_robust = settings.kind in ROBUST_TO_CYCLE_SKIPPING
    return 0.0 if is_robust else float(np.mean([each.cycle_skipped for each in values]))


def warn_of_cycle_skipping(values: Sequence[MisfitValue], settings: MisfitSettings) -> None:
    """Warn if many traces are cycle-skipped, and the misfit is of a kind that suffers from it."""
    if (fraction := misleading_fraction(values, settings)) > _FEW_CYCLE_SKIPPED:
        _log.warning(
            f"Cycle skipping at {settings.band_name}: {fraction:.0%} of the traces are more than "
            "half a period from their synthetics, and will pull the model the wrong way. Begin "
            'with a lower band, nearer offsets or a better model, or with kind = "matching-filter".'
        )


def has_absurd_amplitudes(values: Sequence[MisfitValue], misfit: DataMisfit) -> bool:
    """Return whether the misfit depends on amplitudes, and those are off by more than any model."""
    if misfit.settings.kind in BLIND_TO_AMPLITUDE or misfit.observations.wavelets.are_estimated:
        return False
    typical = np.median(np.log([each.amplitude_ratio for each in values]))
    return isinstance(misfit.settings.kind, str) and abs(typical) > np.log(_ABSURD_AMPLITUDE_ERROR)


def warn_of_wrong_amplitudes(values: Sequence[MisfitValue], misfit: DataMisfit) -> None:
    """Warn if recordings and synthetics differ in size, and the misfit may depend on that."""
    settings = misfit.settings
    if settings.kind in BLIND_TO_AMPLITUDE or misfit.observations.wavelets.are_estimated:
        return
    logarithms = np.log([each.amplitude_ratio for each in values])
    outliers = np.flatnonzero(abs(logarithms) > np.log(_SOURCE_AMPLITUDE_ERROR))
    if abs(typical := np.median(logarithms)) > np.log(_SURVEY_AMPLITUDE_ERROR):
        finding = f"the recordings are {np.exp(typical):.4g} times their synthetics"
    elif outliers.size:
        names = listed(misfit.fitted[n].observed.source.name for n in outliers.tolist())
        ratios = listed(f"{ratio:.4g}" for ratio in np.exp(logarithms[outliers]))
        finding = f"the recordings of source {names} are {ratios} times their synthetics"
    else:
        return
    _log.warning(
        f"Amplitudes differ ({settings.band_name}): {finding}. The {settings.kind_name} misfit "
        "may distort the model to make up for that. Correct the unit or gain of the recordings or "
        'the strength of the sources, or set `misfit` to "correlation", which ignores amplitudes.'
    )


def _value(source: ShotMisfit, seismograms: np.ndarray) -> MisfitValue:
    return source.fit(seismograms).value
