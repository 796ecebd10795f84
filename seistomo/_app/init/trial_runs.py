"""Simulating a few shots in a starting model, to settle what no header says."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from seistomo._app.build.builder import Builder
from seistomo._app.build.steps import point_to_line_arguments
from seistomo._app.build.survey_config import default_force
from seistomo._app.init.config_writer import ConfigWriter
from seistomo._base.logs import held_back
from seistomo._base.signals import Band, ramp
from seistomo.inversion.objective import Objective
from seistomo.misfit.settings import MisfitSettings
from seistomo.misfit.shot_misfit import Fit
from seistomo.processing.spreading import point_to_line
from seistomo.solver.solver import Solver
from seistomo.survey.data import Data
from seistomo.survey.gather import Gather
from seistomo.survey.survey import Survey
from seistomo.survey.wavelet import Wavelet

_LOGGERS = "seistomo._app", "seistomo.solver", "seistomo.inversion"
"""Whatever these have to say of the config, they say again when it is checked."""

_CLEARLY_BETTER = 0.85
"""The factor by which a misfit has to be lower, to overrule what is usual."""

_SHOTS = {2: 8, 3: 2}
"""The shots that are simulated, by the number of dimensions."""


@dataclass(frozen=True, eq=False)
class TrialRuns:
    """Some shots of a survey, which are fitted with estimated wavelets in the config's model."""

    gathers: Sequence[Gather]
    writer: ConfigWriter

    def fits(self, settings: MisfitSettings, keys: Mapping[str, Any] | None = None) -> list[Fit]:
        """Return each shot's fit, in the config as it stands but for some keys."""
        dimensions = len(self.gathers[0].source.position)
        with self.writer.draft(keys or {}) as (config, path), held_back(*_LOGGERS):
            builder = Builder(config, path, dry=True)
            model, quantity = builder.model(), builder.survey_config.quantity
            count = min(_SHOTS[dimensions], len(self.gathers))
            gathers = [
                self.gathers[(2 * n + 1) * len(self.gathers) // (2 * count)] for n in range(count)
            ]
            if config.data and config.data.point_to_line not in (None, "none"):
                arguments = point_to_line_arguments(config.data, model)
                gathers = [point_to_line(each, **arguments) for each in gathers]
            times = gathers[0].times
            sources = [
                replace(each.source, force=default_force(config.survey, model)) for each in gathers
            ]
            spreads = [each.channels for each in gathers]
            duration = times.interval * int(times.end / times.interval)
            survey = Survey(
                sources, spreads, "estimate", duration, times.interval, quantity=quantity
            )
            with Solver(survey, aperture=config.model.aperture, workers=1) as solver:
                objective = Objective(solver, Data(gathers, quantity), model, misfit=settings)
                return objective.data_misfit.fits(model)

    def choose(
        self, key: str, options: Sequence[Any], settings: MisfitSettings, least_gain: float = 0.0
    ) -> Any:
        """Return the user's value of a key, or else the first option unless another fits better.

        That other one also has to raise the mean correlation by `least_gain`.
        """
        section, name = key.split(".")
        if (given := getattr(getattr(self.writer.given, section), name)) is not None:
            return given
        misfits = [1 - mean_correlation(self.fits(settings, {key: each})) for each in options]
        misfits[0] = min(_CLEARLY_BETTER * misfits[0], misfits[0] - least_gain)
        return options[int(np.argmin(misfits))]


def mean_correlation(fits: Sequence[Fit]) -> float:
    return float(np.mean([each.value.correlation for each in fits]))


def shared_wavelet(fits: Sequence[Fit], band: Band) -> Wavelet:
    """Return the median of the shots' estimated wavelets, cut to a few of the longest periods."""
    first = fits[0].wavelet
    times = first.times.values
    samples = np.median(
        [np.interp(times, f.wavelet.times.values, f.wavelet.samples) for f in fits], axis=0
    )
    periods = (times - times[abs(samples).argmax()]) * band[0]
    taper = ramp((periods + 1.5) / 0.7) * ramp((4 - periods) / 1.5)
    return Wavelet((samples * taper)[taper > 0], first.interval, float(times[taper > 0][0]))
