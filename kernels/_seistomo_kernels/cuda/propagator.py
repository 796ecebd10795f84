"""The propagator of the GPU back end."""

import threading
from functools import cached_property
from math import prod
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from _seistomo_kernels.active_rows import active_spans
from _seistomo_kernels.coefficients import MaterialCoefficients
from _seistomo_kernels.cuda.device import Array, device
from _seistomo_kernels.cuda.groups import take_steps
from _seistomo_kernels.cuda.launcher import launcher
from _seistomo_kernels.cuda.layout import CudaLayout, receiver_arguments, source_arguments
from _seistomo_kernels.expression import Store, swap_time_levels
from _seistomo_kernels.parts import Box
from _seistomo_kernels.propagator import (
    ROW_MULTIPLE,
    ActiveRegion,
    PartialPropagator,
    Points,
    Steps,
)
from _seistomo_kernels.tasks import image_stores
from _seistomo_kernels.variants import variants

_resident: WeakKeyDictionary[MaterialCoefficients, dict[str, Array]] = WeakKeyDictionary()
"""The latest medium, which stays on the GPU for all its shots."""

_resident_lock = threading.Lock()
"""It guards `_resident`. No finaliser takes it, so garbage collection cannot deadlock on it."""


class CudaPropagator(PartialPropagator):
    """A wavefield that stays on the GPU. Only traces, images and checkpoints come to the host."""

    def __init__(
        self,
        coefficients: MaterialCoefficients,
        sources: Points,
        receivers: Points,
        active_region: ActiveRegion | None,
        threads: int,
    ):
        self._layout = layout = CudaLayout(coefficients.domain)
        self._precision = coefficients.domain.scheme.precision
        self._launcher = launcher(coefficients.domain)
        slabs, rows, nodes = layout.shape
        spans = active_spans((slabs, rows, nodes // ROW_MULTIPLE), active_region)
        self._epochs = spans.epochs
        self._arguments: dict[str, Any] = dict(_resident_medium(coefficients, layout))
        """The shot's entries that last from one call to the next."""
        self._arguments |= device().upload(
            {
                "updated_spans": spans.updated.astype(np.int32),
                "halo_spans": spans.with_halo.astype(np.int32),
                **source_arguments(sources, layout),
                **receiver_arguments(receivers, layout),
            }
        )

    @property
    def state(self) -> list[Array]:
        return list(map(self._store, self._layout.domain.scheme.state))

    def snapshots(self, count: int) -> Array:
        return device().zeros((count, *self._layout.array_shape("now")), self._precision)

    def advance(self, steps: Steps) -> None:
        scheme = self._layout.domain.scheme
        for store in filter(scheme.slots, (*scheme.state, *image_stores(steps.tasks))):
            self._store(store)
        shot = self._arguments | device().upload(
            {
                "steps": len(steps.times),
                "tasks": int(steps.tasks),
                "forcing": steps.forcing,
                "source_channels": steps.forcing.shape[1],
                "snapshot_indices": steps.snapshot_indices.astype(np.int32),
                "snapshot_size": prod(self._layout.array_shape("now")),
                "epochs": self._epochs.take(steps.times, mode="clip").astype(np.int32),
            }
        )
        shot |= {
            "snapshot": steps.snapshots,
            "stress": device().zeros(self._layout.array_shape("stress"), self._precision),
            "traces": device().zeros(steps.traces.shape, self._precision),
        }
        take_steps(self._launcher, shot)
        steps.traces[...] += shot["traces"].get()
        if len(steps.times) % 2:
            swap_time_levels(self._arguments)

    def image(self, store: Store, slot: int) -> np.ndarray:
        stored = self._layout.nodes(self._store(store)[:, :, slot].get())
        return self._layout.domain.without_ghosts(stored)

    def read_state(self, box: Box, into: np.ndarray) -> None:
        for array, values in zip(self.state, np.split(into, len(self.state)), strict=True):
            values[...] = self._layout.within(array, box).get().ravel()

    def write_state(self, box: Box, values: np.ndarray) -> None:
        for array, own in zip(self.state, np.split(values, len(self.state)), strict=True):
            target = self._layout.within(array, box)
            target[...] = device().upload({"values": own.reshape(target.shape)})["values"]

    def host_state(self) -> list[np.ndarray]:
        return self._staging

    def download(self) -> None:
        for array, copy in zip(self.state, self._staging, strict=True):
            array.get(out=copy)

    def upload(self) -> None:
        for array, copy in zip(self.state, self._staging, strict=True):
            array.set(copy)
        device().synchronise()

    def _store(self, store: Store) -> Array:
        """Return the array of a store, which is allocated when it is first needed."""
        if store not in self._arguments:
            shape = self._layout.array_shape(store)
            self._arguments[store] = device().zeros(shape, self._precision)
        return self._arguments[store]

    @cached_property
    def _staging(self) -> list[np.ndarray]:
        """The pinned buffers through which checkpoints pass to and from the host."""
        return list(map(device().pinned, self.state))


def available_bytes(wanted: int) -> int:
    """Return the GPU memory that a simulation can have for its arrays, its medium included.

    CuPy's idle blocks are kept for the next shot, unless the simulation wants more than is free.
    """
    with _resident_lock:
        if device().free_bytes() < wanted:
            device().release()
        return device().free_bytes() + sum(each["medium"].nbytes for each in _resident.values())


def _resident_medium(coefficients: MaterialCoefficients, layout: CudaLayout) -> dict[str, Array]:
    """Return a medium's arrays on the GPU, uploading them in place of the last medium's.

    A propagator that is still using the last medium keeps its arrays alive.
    """
    with _resident_lock:
        if coefficients not in _resident:
            _resident.clear()
            _resident[coefficients] = device().upload(_packed_medium(coefficients, layout))
        return _resident[coefficients]


def _packed_medium(coefficients: MaterialCoefficients, layout: CudaLayout) -> dict[str, np.ndarray]:
    """Return the coefficients, the diagonals and any surface slopes, in the GPU's layout."""
    domain, scheme, (_, rows, nodes) = layout.domain, layout.domain.scheme, layout.shape
    medium = np.zeros(layout.array_shape("medium"), scheme.precision)
    for slot in range(len(coefficients)):
        layout.nodes(medium[:, :, slot])[...] = domain.stored(coefficients[slot])

    levels, needed = len(domain.levels), variants(scheme).diagonals
    diagonals = np.zeros((levels, len(needed), max(layout.shape)), scheme.precision)
    for number, values in enumerate(map(coefficients.diagonal, needed)):
        diagonals[:, number, : values.shape[1]] = values

    slopes = np.zeros((levels, *layout.array_shape("surface_slopes")[1:]), scheme.precision)
    for slot, values in enumerate(coefficients.held_slopes):
        slopes[:, :rows, slot, :nodes] = values.reshape(levels, rows, nodes)
    return {"medium": medium, "diagonals": diagonals, "surface_slopes": slopes}
