"""What a driver is asked to do: the one interface between the solver and the kernels."""

from dataclasses import dataclass
from enum import IntFlag, auto
from typing import NamedTuple

import numpy as np

from _seistomo_kernels.layout import Layout

SEGMENT = 8


class Points(NamedTuple):
    """Weights that link channels to fields, in segments of SEGMENT cells along x."""

    channel: np.ndarray
    field: np.ndarray
    cell: np.ndarray
    """The flat index at which each segment starts, in ascending order."""
    weights: np.ndarray
    """[segment, SEGMENT]."""


class Task(IntFlag):
    """Work done on the steps that have a snapshot."""

    NONE = 0
    KEEP = auto()
    IMAGE_MASS = auto()
    IMAGE_MODULI = auto()
    ILLUMINATE = auto()


@dataclass
class Wavefield:
    """Two time levels, each [field, cell]."""

    now: np.ndarray
    old: np.ndarray

    @classmethod
    def at_rest(cls, layout: Layout) -> "Wavefield":
        return cls(*layout.zeros(2, len(layout.scheme.equation.fields)))


class Run(NamedTuple):
    """Some consecutive steps. Step n records level n, then makes level n + 1 with forcing[n]."""

    sources: Points
    forcing: np.ndarray
    """[step, channel]."""
    receivers: Points
    traces: np.ndarray
    """[step, channel], added to."""
    tasks: int
    slots: np.ndarray
    """The snapshot that each step writes or reads, or -1."""
    snapshots: np.ndarray
    """[slot, field, cell]."""
    image: np.ndarray
    """[coefficient, cell] and one more slot for illumination, added to."""
