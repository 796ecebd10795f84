"""The material coefficients of a scheme on its grid: inverse masses, moduli and losses."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from _seistomo_kernels.cpu.layout import CpuLayout
from _seistomo_kernels.expression import Diagonal
from _seistomo_kernels.memory_variables import RelaxationMechanisms, rates
from _seistomo_kernels.scheme import Domain


class MaterialCoefficients:
    """A domain's coefficients, as a sequence of arrays [z, (y), x]: one for each slot of "medium".

    The only copy is `packed`, in the CPU back end's layout. A second copy would add a fifth to the
    memory of a simulation.
    """

    def __init__(
        self,
        domain: Domain,
        medium: Iterable[np.ndarray],
        surface_slopes: Iterable[np.ndarray] = (),
        mechanisms: RelaxationMechanisms = (),
    ):
        """`medium` and `surface_slopes` give an array for each slot of their stores.

        Those are [z, (y), x] and [level, (y), x]. The slopes cover the whole grid, even on a part.
        """
        self.domain = domain
        self.mechanisms = mechanisms
        self.rates = rates(mechanisms)
        self.surface_slopes = [
            np.array(each[: len(domain.levels)], domain.scheme.precision) for each in surface_slopes
        ]
        self._layout = CpuLayout(domain)
        self.packed = self._layout.zeros(*self._layout.array_shape("medium"))
        for slot, values in enumerate(medium):
            self._layout.pack(values, self.packed[:, slot])

    def __len__(self) -> int:
        return self.packed.shape[1]

    def __getitem__(self, slot: int) -> np.ndarray:
        return self._layout.unpacked(self.packed[:, slot])

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Realign the packed array, which need not start on a cache line once it is unpickled."""
        vars(self).update(state)
        self.packed = self._layout.zeros(*self.packed.shape)
        self.packed[...] = state["packed"]

    def diagonal(self, which: Diagonal) -> np.ndarray:
        """Return the values of an operator's diagonal, or of a relaxation rate, for each level."""
        return self.domain.diagonal(which) + self.rates.get(which, 0)

    @property
    def held_slopes(self) -> list[np.ndarray]:
        """The surface slopes on the domain's own columns."""
        return list(map(self.domain.held, self.surface_slopes))

    def at(self, slot: np.ndarray, *nodes: np.ndarray) -> np.ndarray:
        """Return the coefficients in these slots at the nodes with indices z, (y), x.

        The indices are those of the whole grid, so all the ranks that share one have to ask.
        """
        if not (part := self.domain.part):
            vector, lane = self._layout.locate(*nodes)
            return self.packed[vector, slot, lane]
        z, *lateral = nodes
        levels = self.domain.level_at(z)
        is_owned = part.owns(levels, *lateral)
        vector, lane = self._layout.locate(z, *(n * is_owned for n in part.local(levels, *lateral)))
        return part.ranks.combined(self.packed[vector, slot, lane] * is_owned, "sum")

    def with_free_slip(self) -> "MaterialCoefficients":
        """Return a copy with free slip wherever the shear modulus is zero."""
        scheme = replace(self.domain.scheme, free_slip=True)
        slots, masks = scheme.slots("medium"), scheme.fluid_masks
        medium = (
            self[slots.index(masks[name])] > 0 if name in masks else self[slot]
            for slot, name in enumerate(slots)
        )
        return MaterialCoefficients(
            replace(self.domain, scheme=scheme), medium, self.surface_slopes, self.mechanisms
        )

    def scale_inverse_masses(self, factor: float) -> None:
        """Multiply dt^2 / rho by a factor in place, as a change of time step does."""
        self.packed[:, : len(self.domain.scheme.equation.fields)] *= factor
