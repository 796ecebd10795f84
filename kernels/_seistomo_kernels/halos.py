"""The exchange of halos between ranks, and the propagator of one rank's part of a grid."""

from collections.abc import Callable, Iterator, Sequence
from math import prod
from typing import NamedTuple

import numpy as np

from _seistomo_kernels.expression import Store
from _seistomo_kernels.parts import Box, Window
from _seistomo_kernels.propagator import (
    BLOCK,
    SEGMENT,
    ActiveRegion,
    PartialPropagator,
    Points,
    Propagator,
    Steps,
)
from _seistomo_kernels.scheme import Domain


class _Link(NamedTuple):
    """The nodes of one level that pass between this rank and another, in one direction."""

    rank: int
    box: Box
    is_beside: bool
    """Whether the other rank owns the same rows, and so lies beside this one along x."""


class Halos:
    """Renews or clears the halo of a propagator's state. A whole grid has none."""

    def __init__(self, domain: Domain, propagator: PartialPropagator):
        self._scheme, self._ranks, self._propagator = domain.scheme, domain.ranks, propagator
        self._incoming, self._outgoing = list(_links(domain, True)), list(_links(domain, False))
        self._buffers: dict[tuple[bool, Box, int], np.ndarray] = {}

    def renew(self) -> None:
        """Replace the halo by its owners' values."""
        for is_beside in True, False:
            self.start(is_beside)()

    def start(self, is_beside: bool) -> Callable[[], None]:
        """Start to renew the halo along x, or the rest. Return the function that finishes that."""
        incoming, outgoing = (
            [link for link in links if link.is_beside == is_beside]
            for links in (self._incoming, self._outgoing)
        )
        for link in outgoing:
            self._propagator.read_state(link.box, self._buffer(link, False))
        wait = self._ranks.start_exchange(
            [(link.rank, self._buffer(link, False)) for link in outgoing],
            [(link.rank, self._buffer(link, True)) for link in incoming],
        )

        def finish() -> None:
            wait()
            for link in incoming:
                self._propagator.write_state(link.box, self._buffer(link, True))

        return finish

    def clear(self) -> None:
        """Set the halo to zero, which leaves each node's value on its owner alone."""
        for link in self._incoming:
            self._buffer(link, True).fill(0)
            self._propagator.write_state(link.box, self._buffer(link, True))

    def _buffer(self, link: _Link, is_incoming: bool) -> np.ndarray:
        if (key := (is_incoming, link.box, link.rank)) not in self._buffers:
            values = len(self._scheme.state) * len(self._scheme.slots("now"))
            self._buffers[key] = np.zeros(values * prod(map(len, link.box)), self._scheme.precision)
        return self._buffers[key]


class PartPropagator(Propagator):
    """A back end's propagator on one rank's part, with the other ranks' halos and traces.

    `state` and `image` are those of the part. The traces are those of the whole grid.
    """

    def __init__(self, domain: Domain, propagator: PartialPropagator):
        assert domain.part
        self._part, self._propagator = domain.part, propagator
        self._halos = Halos(domain, propagator)

    @property
    def state(self) -> Sequence[np.ndarray]:
        return self._propagator.state

    def snapshots(self, count: int) -> np.ndarray:
        return self._propagator.snapshots(count)

    def advance(self, steps: Steps) -> None:
        for first in range(0, len(steps.times), self._part.steps):
            self._halos.start(is_beside=True)()
            finish = self._halos.start(is_beside=False)
            self._propagator.advance_part(steps.taken(first, self._part.steps), finish)
        steps.traces[...] = self._part.ranks.combined(steps.traces, "sum")

    def image(self, store: Store, slot: int) -> np.ndarray:
        return self._propagator.image(store, slot)

    def host_state(self) -> Sequence[np.ndarray] | None:
        return self._propagator.host_state()

    def download(self) -> None:
        self._propagator.download()

    def upload(self) -> None:
        self._propagator.upload()


def points_in_part(points: Points, domain: Domain, owned: bool) -> Points:
    """Return the weights on the nodes that a part holds, or owns, by their places in its arrays.

    A last segment of zeros keeps the number of channels.
    """
    assert domain.part
    part, (_, z, *lateral) = domain.part, points.cells
    levels = domain.level_at(z)
    *rows, x = local = part.local(levels, *lateral)
    sizes = np.array([level.shape[1:] for level in domain.levels]).T
    is_kept = part.owns(levels, *lateral) if owned else np.ones(x.shape, bool)
    for indices, size in zip(local, sizes, strict=True):
        is_kept &= (indices >= 0) & (indices < size[levels])
    # A segment that reaches beyond the arrays is moved inside them, with its weights shifted back.
    starts = x[:, :1].clip(0, part.shape[-1] - SEGMENT)
    weights = np.take_along_axis(points.weights * is_kept, (x + starts - 2 * x[:, :1]) % SEGMENT, 1)
    used, start = weights.any(axis=1), np.concatenate([z, *rows, starts], axis=1).T
    extra = min(len(weights), 1)
    return Points(
        np.r_[points.channel[used], np.full(extra, points.channel.max(initial=0))],
        np.pad(points.field[used], (0, extra)),
        np.pad(start[:, used], ((0, 0), (0, extra))),
        np.pad(weights[used], ((0, extra), (0, 0))),
    )


def region_in_part(region: ActiveRegion, domain: Domain) -> ActiveRegion:
    """Return an active region on a part's own blocks, each of which overlaps up to two others."""
    assert domain.part
    first, last = region
    for axis, (_, held) in enumerate(domain.part.windows[0], 1):
        starts = np.arange(held.start, held.stop, BLOCK)
        blocks = np.array([starts, np.minimum(starts + BLOCK, held.stop) - 1]) // BLOCK
        first, last = first.take(blocks, axis).min(axis), last.take(blocks, axis).max(axis)
    return ActiveRegion(first, last)


def _links(domain: Domain, is_incoming: bool) -> Iterator[_Link]:
    """Yield the boxes that one rank owns and the other holds, in an order that both agree on."""
    if not (part := domain.part):
        return

    def shared(own: Window, other: Window) -> range:
        owned, held = (other.owned, own.held) if is_incoming else (own.owned, other.held)
        return own.local(range(max(owned.start, held.start), min(owned.stop, held.stop)))

    for rank, windows in enumerate(part.all_windows):
        is_beside = all(a[:-1] == b[:-1] for a, b in zip(part.windows, windows, strict=True))
        for level, own, other in zip(domain.levels, part.windows, windows, strict=True):
            *rows, x = map(shared, own, other)
            if rank != part.ranks.rank and x and all(rows):
                yield _Link(rank, Box(level.slabs, rows[0] if rows else range(1), x), is_beside)
