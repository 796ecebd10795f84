"""The order of the stencils in a time step, and the optional tasks that some of them serve."""

from enum import IntFlag, auto

from _seistomo_kernels.expression import Store


class Task(IntFlag):
    """Optional work, which is done on the time steps that have a snapshot."""

    NONE = 0
    SNAPSHOT = auto()
    """Save the wavefield as the snapshot."""
    IMAGE_MASSES = auto()
    """Correlate the wavefield with the snapshot, for the gradient by the masses."""
    IMAGE_MODULI = auto()
    """Correlate their strains, for the gradient by the moduli."""
    ILLUMINATE = auto()
    """Add the squared wavefield to the illumination."""


STENCILS = {
    "metric_terms": Task.NONE,
    "snapshot_metric_terms": Task.IMAGE_MODULI,
    "image_moduli": Task.IMAGE_MODULI,
    "stress": Task.NONE,
    "metric_flux": Task.NONE,
    "save_snapshot": Task.SNAPSHOT,
    "image_masses": Task.IMAGE_MASSES,
    "illumination": Task.ILLUMINATE,
    "update": Task.NONE,
}
"""The methods of `Stencils` in the order in which they run, each with the task that enables it."""

GHOSTS_BEFORE: dict[str, tuple[Store, ...]] = {
    "metric_terms": ("now", "memory_sum"),
    "snapshot_metric_terms": ("snapshot",),
    "image_masses": ("stress",),
    "update": ("stress",),
}
"""The stores whose ghost slabs a graded grid has to fill before each stencil."""

IMAGES: dict[Task, Store] = {
    Task.IMAGE_MASSES: "mass_image",
    Task.IMAGE_MODULI: "modulus_image",
    Task.ILLUMINATE: "illumination",
}
"""The store that each task adds to. Losses are imaged with the coefficients that attenuate."""


def image_stores(tasks: int) -> list[Store]:
    """Return all the stores that these tasks may add to."""
    stores = [store for task, store in IMAGES.items() if task & tasks]
    return [*stores, "loss_image"] if tasks & (Task.IMAGE_MASSES | Task.IMAGE_MODULI) else stores
