"""The trial simulations by which `init` finds missing mechanisms, and an unstated quantity."""

import logging
from collections.abc import Collection, Mapping
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import Any

from seistomo._app.build.builder import Builder
from seistomo._app.init.config_writer import ConfigWriter
from seistomo._app.init.earthquake_files import Network, set_events
from seistomo.inversion.mechanism_search import MechanismFit, MechanismSearch
from seistomo.inversion.moment_constraints import FIXED_MAGNITUDE
from seistomo.inversion.stage_setup import objective_in
from seistomo.survey.moment_tensors import Mechanism

_log = logging.getLogger(__name__)

_POOR_REDUCTION = 0.4
"""A mechanism that explains less of the recordings' energy than this draws a warning."""


def find_mechanisms(network: Network, has_units: bool, writer: ConfigWriter) -> None:
    """Fit a deviatoric tensor to each event that lacks one, and write the events with them."""
    lacking = [
        each.name for each in network.events if each.lacks_mechanism or not each.time_function
    ]
    if not lacking or any(each.points for each in network.events):
        return
    _log.info(f"Finding the missing mechanisms, which takes {5 * len(lacking)} simulations.")
    fits, events = _fits(lacking, has_units, {}, writer), []
    for event in network.events:
        if (fit := fits.get(event.name)) and fit.update.moment:
            event = replace(event, moment=tuple(fit.update.moment))
            text = (
                f"Event {event.name} has {Mechanism.of(fit.update.moment)}, with a variance "
                f"reduction of {fit.variance_reduction:.0%}."
            )
            if fit.variance_reduction < _POOR_REDUCTION:
                _log.warning(f"{text} That is too low to rely on.")
            else:
                _log.info(text)
        events.append(event)
    reason = "The catalogue lacks mechanisms. These were fitted in the starting model."
    set_events(events, network.projection, reason, writer)


def likelier_quantity(event: str, writer: ConfigWriter) -> tuple[str, str]:
    """Return whether displacement or velocity fits one event better, and a sentence on that."""
    _log.info(f"Testing on event {event} whether the recordings are displacement or velocity.")
    scores = {
        quantity: fit.variance_reduction
        for quantity in ("displacement", "velocity")
        for fit in _fits([event], False, {"survey.quantity": quantity}, writer).values()
    }
    best, other = sorted(scores, key=scores.__getitem__, reverse=True)
    return best, (
        f"As {best}, they fit event {event} with a variance reduction of {scores[best]:.0%}, "
        f"against {scores[other]:.0%} as {other}."
    )


def _fits(
    names: Collection[str], has_units: bool, overrides: Mapping[str, Any], writer: ConfigWriter
) -> dict[str, MechanismFit]:
    """Fit some events in the first stage of the config as it stands."""
    free = ["deviatoric", *[FIXED_MAGNITUDE] * (not has_units)]
    settings = {"inversion.sources": free, "inversion.validation": [], "inversion.holdout": []}
    with writer.draft({**settings, **overrides}) as (config, path):
        builder = Builder(config, path, dry=True)
        with closing(builder.simulator):
            plan = builder.plan()
            model = plan.objective.unknowns.start
            misfit = objective_in(plan, 1, model).unpicked_misfit
            simulate = partial(builder.simulator.seismograms, misfit.discretise(model))
            shots = {each.observed.source.name: each for each in misfit.fitted}
            chosen = (name for name in shots if name in names)
            return {n: MechanismSearch(simulate, model, shots[n]).solve(free) for n in chosen}
