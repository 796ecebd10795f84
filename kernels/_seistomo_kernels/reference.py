"""The plain NumPy driver: the most general stencil at every cell, one step at a time."""

import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from _seistomo_kernels.axis import Zone
from _seistomo_kernels.expression import (
    Constant,
    Diagonal,
    Expression,
    Field,
    Operation,
    Stage,
    Store,
)
from _seistomo_kernels.layout import Layout
from _seistomo_kernels.run import SEGMENT, Points, Run, Task, Wavefield
from _seistomo_kernels.stencils import Stencils

_OPERATORS = {"+": operator.add, "-": operator.sub, "*": operator.mul}


def general_stencils(layout: Layout) -> Stencils:
    """Stencils that hold everywhere on a grid, with no fast path."""
    zones = dict.fromkeys(layout.scheme.axes, Zone.LAYER | Zone.SURFACE)
    return Stencils(replace(layout.scheme, uniform=False), zones)


@dataclass(frozen=True)
class Interpreter:
    """Evaluates expressions on whole arrays."""

    layout: Layout
    stores: Mapping[Store, np.ndarray]
    weigh: Callable[[np.ndarray], np.ndarray] = np.positive
    """Applied to the operators' weights."""

    def execute(self, stage: Stage) -> None:
        values = [self.evaluate(expression) for expression in stage.values()]
        for target, value in zip(stage, values, strict=True):
            self.evaluate(target)[...] = value

    def evaluate(self, expression: Expression) -> np.ndarray:
        layout = self.layout
        match expression:
            case Field(store, slot, axis, shift):
                return layout.nodes(self.stores[store][slot], axis, shift)
            case Diagonal(axis, name, shift):
                weights = self.weigh(layout.axes[axis].diagonal(name, shift))
                shape = [-1 if other == axis else 1 for other in layout.axes]
                return weights.astype(layout.scheme.precision).reshape(shape)
            case Operation(symbol, left, right):
                return np.asarray(_OPERATORS[symbol](self.evaluate(left), self.evaluate(right)))
            case Constant(value):
                return np.asarray(value, layout.scheme.precision)
        raise TypeError(expression)


def advance(
    layout: Layout, medium: np.ndarray, wavefield: Wavefield, run: Run, threads: int = 1
) -> None:
    """Take the steps of `run`, on one thread however many are offered."""
    stencils = general_stencils(layout)
    stress, update = stencils.stress(), stencils.update()
    extras = {
        Task.KEEP: stencils.keep(),
        Task.IMAGE_MASS: stencils.image_mass(),
        Task.IMAGE_MODULI: stencils.image_moduli(),
        Task.ILLUMINATE: stencils.illuminate(),
    }
    stores: dict[Store, np.ndarray] = {
        "medium": medium,
        "scratch": layout.zeros(layout.scheme.scratch_slots),
        "image": run.image,
    }
    interpreter = Interpreter(layout, stores)
    at_sources, at_receivers = _cells(run.sources), _cells(run.receivers)
    for forcing, trace, slot in zip(run.forcing, run.traces, run.slots, strict=True):
        stores["now"], stores["old"] = wavefield.now, wavefield.old
        recorded = (wavefield.now[at_receivers] * run.receivers.weights).sum(axis=1)
        np.add.at(trace, run.receivers.channel, recorded)
        injected = forcing[run.sources.channel, None] * run.sources.weights
        interpreter.execute(stress)
        if slot >= 0:
            stores["snapshot"] = snapshot = run.snapshots[slot]
            for task in Task(run.tasks):
                interpreter.execute(extras[task])
            if run.tasks & Task.IMAGE_MASS:
                np.add.at(run.image, at_sources, injected * snapshot[at_sources])
        interpreter.execute(update)
        np.add.at(wavefield.old, at_sources, injected)
        wavefield.now, wavefield.old = wavefield.old, wavefield.now


def _cells(points: Points) -> tuple[np.ndarray, np.ndarray]:
    return points.field[:, None], points.cell[:, None] + np.arange(SEGMENT)
