"""The largest time step at which a given medium cannot grow."""

import numpy as np

from _seistomo_kernels.expression import Store
from _seistomo_kernels.layout import Layout
from _seistomo_kernels.reference import Interpreter, general_stencils

_REFINEMENTS = 8


def stable_gain(layout: Layout, medium: np.ndarray) -> float:
    """The factor by which the medium's gains, dt^2 / mass, can grow and leave the scheme stable.

    With A the operator that gives dt^2 times the acceleration and G the drag, the discrete energy
    is positive, and so the scheme stable, if the spectral radius of A / 4 + G / 2 is below one.
    For any positive x that radius is at most the largest ratio of (|A| / 4 + |G| / 2) x to x
    (Collatz and Wielandt). The bound is the usual Courant limit in a uniform medium, and also
    holds across contrasts in density, where that limit does not. Power iteration tightens it.
    """
    stencils, equation = general_stencils(layout), layout.scheme.equation
    x, scratch = layout.zeros(len(equation.fields)), layout.zeros(layout.scheme.scratch_slots)
    stores: dict[Store, np.ndarray] = {
        "now": x,
        "old": 0 * x,
        "medium": abs(medium),
        "scratch": scratch,
    }
    interpreter = Interpreter(layout, stores, weigh=np.abs)
    stress = stencils.stress()
    accelerations = [stencils.acceleration(field) for field in equation.fields]

    best, trial = 0.0, np.ones((len(x), *layout.shape))
    for _ in range(_REFINEMENTS):
        for stored, values in zip(x, trial, strict=True):
            layout.nodes(stored)[...] = values
        interpreter.execute(stress)
        stiff = np.array([interpreter.evaluate(each) for each in accelerations]) / 4
        drag = np.array([layout.nodes(each) for each in scratch[len(equation.strains) :]]) / 2
        factor = float(np.min((trial - drag) / (stiff + 1e-30)))
        best = max(best, factor)
        trial = (best * stiff + drag + 0.25 * trial) / 1.25
    return best
