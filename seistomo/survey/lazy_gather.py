"""Gathers whose traces stay in their files, and are read by whichever process needs them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any

from seistomo.survey.gather import ArrayUpdate, Gather

_ARRAYS = "traces", "noise"

_latest: list[tuple[_Recipe, Gather]] = []
"""The one gather that this process holds in memory, after its recipe."""


@dataclass(frozen=True, eq=False)
class _Recipe:
    """How to make a gather: what reads it, and the changes that have been made to it since."""

    read: Callable[[], Gather]
    checksum: str
    """A hash of the arrays that `read` gives."""
    updates: tuple[tuple[ArrayUpdate | None, dict[str, Any]], ...] = ()

    def gather(self) -> Gather:
        """Return the gather with its arrays, which is read unless it was the last to be."""
        for recipe, gather in _latest:
            if recipe is self:
                return gather
        _latest.clear()
        gather = self.read()
        for arrays, changes in self.updates:
            gather = gather.updated(arrays, **changes)
        _latest[:] = [(self, gather)]
        return gather


class LazyGather(Gather):
    """A gather that holds its geometry and times, and reads `traces` and `noise` when asked.

    `select` and `updated` keep it so. `dataclasses.replace` gives one that holds its arrays.
    """

    _recipe: _Recipe | None = None

    @classmethod
    def of(cls, description: dict[str, Any], read: Callable[[], Gather], checksum: str) -> Gather:
        """Return the gather of which `describe` gave the description, and that `read` returns."""
        return cls._made(description, _Recipe(read, checksum))

    def __getattr__(self, name: str) -> Any:
        if name in _ARRAYS and self._recipe:
            return getattr(self._recipe.gather(), name)
        raise AttributeError(name)

    def updated(self, arrays: ArrayUpdate | None = None, **changes: Any) -> Gather:
        if (old := self._recipe) is None:
            return super().updated(arrays, **changes)
        recipe = _Recipe(old.read, old.checksum, (*old.updates, (arrays, changes)))
        return self._made(describe(self) | changes, recipe)

    def hashed_parts(self) -> list[object]:
        """Return what identifies this gather to `hashing.digest`, which then need not read it."""
        if self._recipe is None:
            return [getattr(self, each.name) for each in fields(self)]
        steps = [arrays for arrays, _ in self._recipe.updates]
        return [self._recipe.checksum, steps, *describe(self).values()]

    @classmethod
    def _made(cls, description: dict[str, Any], recipe: _Recipe) -> Gather:
        gather = object.__new__(cls)
        vars(gather).update(description, _recipe=recipe)
        return gather


def describe(gather: Gather) -> dict[str, Any]:
    """Return a gather's attributes other than its large arrays, by their names."""
    return {f.name: getattr(gather, f.name) for f in fields(gather) if f.name not in _ARRAYS}
