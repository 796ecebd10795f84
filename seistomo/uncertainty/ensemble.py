"""An ensemble of inversions, which shows how a model depends on its start and on its sources."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from math import ceil

import numpy as np

from seistomo._base.arguments import check_count
from seistomo.inversion.mask import MaskedParameterisation
from seistomo.inversion.objective import Objective
from seistomo.inversion.parameterisation import LogParameterisation
from seistomo.inversion.plan import Stage, expected_iterations, make_plan
from seistomo.inversion.workflow import run_stages
from seistomo.model.model import Model
from seistomo.uncertainty.priors import prior_of

_log = logging.getLogger(__name__)

MEMBERS = 4
"""The default size of an ensemble, which then costs about one and a half inversions."""

LINEAR_LIMIT = 0.045
"""The `Posterior.velocity_error` above which a model fits too loosely for linearised error bars.

It goes with a correlation of about 0.94. Many quite different models fit as well as that.
"""

_PERTURBATION = 0.5
"""The size of the changes to the start, in standard deviations of the prior."""

_ITERATIONS = 0.75
"""The fraction of each stage's iterations that a member takes."""


def invert_ensemble(
    objective: Objective, stages: Sequence[Stage], members: int = MEMBERS, seed: int = 0
) -> list[Model]:
    """Repeat an inversion from other starting models, each time with half of the sources.

    A linearised posterior knows only the minimum that the inversion found. The members can end in
    others. Each starts from the starting model plus half of a random sample of the prior, and takes
    three quarters of the iterations. With fewer than four sources, each member fits them all.

    Parameters
    ----------
    objective : Objective
        The inversion's objective, with its starting model.
    stages : sequence of Stage
        The inversion's stages. Q is not fitted again.
    members : int
        The number of inversions.
    seed : int
        The seed of the random numbers.

    Returns
    -------
    list of Model
        Each member's final model, for the `ensemble` of `assess`.
    """
    check_count("members", members)
    plan = make_plan(objective, stages)
    last, random = plan.objective_at_start(len(plan.stages)), np.random.default_rng(seed)
    start, names = last.unknowns.start, last.unknowns.names
    prior = prior_of(last, start, last.unpicked_misfit.wavelength(start))
    # A rough prior's samples would vary from cell to cell by far more than any ground does.
    size = _PERTURBATION * np.minimum(1, 2 * prior.given.std / prior.std)
    own = objective.parameterisation
    logarithms = own if isinstance(own, LogParameterisation) else LogParameterisation(names)
    bounded = MaskedParameterisation(logarithms, start, objective.mask)
    sources = objective.observations.fitted_names(last.settings)
    stride, models = 2 if len(sources) >= 4 else 1, []
    shorter = [_shortened(each, stride) for each in stages]
    for number in range(members):
        _log.info(f"Ensemble member {number + 1} of {members}.")
        perturbed = bounded.model(size * prior.draw(random))
        member = replace(objective, start=perturbed, subset=sources[number % stride :: stride])
        with run_stages(make_plan(member, shorter), None, None) as run:
            models.append(run.objective.unknowns.model(run.state.x))
    return models


def _shortened(stage: Stage, stride: int) -> Stage:
    return replace(
        stage,
        iterations=ceil(_ITERATIONS * expected_iterations(stage.iterations)),
        max_sources=stage.max_sources and ceil(stage.max_sources / stride),
        fit_q=False,
    )
