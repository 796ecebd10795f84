"""Deciding whether a config's error bars need an ensemble of inversions, and running it."""

import logging

from seistomo._app.build.builder import Builder
from seistomo.inversion import Verdict
from seistomo.inversion.objective import Objective
from seistomo.model.model import Model
from seistomo.uncertainty import Posterior, invert_ensemble
from seistomo.uncertainty.ensemble import LINEAR_LIMIT, MEMBERS

_log = logging.getLogger(__name__)


def ensemble_for(
    builder: Builder, objective: Objective, verdict: Verdict | None, posterior: Posterior
) -> list[Model]:
    """Return the members that assess.ensemble asks for, or else those that the model needs."""
    section = builder.config.assess
    members, level = section.ensemble, verdict and verdict.level
    if level == "failed":
        _log.warning("The inversion failed, so no error bars can make its model usable.")
    is_nonlinear = level == "good" and posterior.velocity_error > LINEAR_LIMIT
    if members is None and not section.probes and (level == "doubtful" or is_nonlinear):
        _log.info("Linearised error bars are not enough here, so an ensemble follows.")
        members = MEMBERS
    return invert_ensemble(objective, builder.stages(), members) if members else []
