"""Measurements of the properties that the scheme has to keep on any grid."""

from itertools import pairwise

import numpy as np

from seistomo.model.logarithms import per_logarithm
from seistomo.solver.backend import Backend
from seistomo.solver.points import injection_weights, sampling_weights
from seistomo.solver.propagation import Forward, Propagation
from seistomo.solver.simulation import differentiate, simulate
from seistomo.solver.terms import source_terms
from surveys import discretised


def channel_weights(one):
    """Return weights that make pressure count about as much as motion."""
    return np.array([[1e-12 if each.is_pressure else 1.0] for each in one.channels])


def forward_and_adjoint(medium, one, backend):
    traces, found = differentiate(medium, one, backend, lambda s: (s, s * channel_weights(one)))
    return traces * np.sqrt(channel_weights(one)), *found.image(), found.illumination


def gradient_errors(model, one, spacing, masks, random):
    def energy(model):
        medium = discretised(model, spacing, 4, "float64", time_step=step).medium
        return (simulate(medium, one, Backend()) ** 2 * channel_weights(one)).sum() / 2

    on = discretised(model, spacing, 4, "float64")
    step = 0.99 * on.medium.time_step
    on = discretised(model, spacing, 4, "float64", time_step=step)
    found = on.gradient(
        differentiate(on.medium, one, Backend(), lambda s: (0, s * channel_weights(one)))[1]
    )
    for names, mask in masks(list(found)):
        sizes = {n: 2e-5 * per_logarithm(n, model[n]) * mask for n in names}
        changes = {n: size * random.standard_normal(model.shape) for n, size in sizes.items()}
        changes = {n: change * (10 if n[0] == "q" else 1) for n, change in changes.items()}
        ahead, behind = (
            energy(model.replace(**{n: model[n] + sign * changes[n] for n in names}))
            for sign in (1, -1)
        )
        expected = sum(np.vdot(found[n], changes[n]) for n in names)
        yield abs((ahead - behind) / 2 / expected - 1)


def kinetic_energies(medium, one):
    """Return the peak of 200,000 steps, and the means over two late spans of them."""
    short = Forward(medium, one, Backend())
    forcing = np.pad(short.forcing, ((0, 200_000 - len(short.forcing)), (0, 0)))
    sources = injection_weights(
        medium, sampling_weights(medium, source_terms(medium.physics, one.source))
    )
    run, energies = (
        Propagation(medium, Backend(), sources, forcing, sampling_weights(medium, []), None),
        [],
    )
    for steps in pairwise([*range(0, 100, 10), *range(100, 200_000, 1999), 200_000]):
        run.advance(range(*steps))
        now, old, *_ = run.propagator.state
        energies.append(((now - old) ** 2).sum() / 2)
    return max(energies), np.mean(energies[-60:-30]), np.mean(energies[-30:])
