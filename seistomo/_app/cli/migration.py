"""The files of `seistomo migrate`."""

import logging
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from seistomo._base.errors import listed
from seistomo._base.files import set_aside_stale
from seistomo.imaging import Image
from seistomo.plot.figures import write_figure
from seistomo.plot.images import plot_image, plot_image_gathers

_log = logging.getLogger(__name__)


def write_image(image: Image, out: Path) -> dict[str, Any]:
    """Write an image as HDF5, SEG-Y and pictures, and return its entry of summary.json."""
    exports = dict(zip(("image.sgy", "image_vs.sgy"), image.values, strict=False))
    names = ["image.h5", *exports, "image.png", *["image-gathers.png"] * bool(image.offsets.size)]
    for optional in "image_vs.sgy", "image-gathers.png":
        set_aside_stale(out, optional, names)
    image.save(out / "image.h5")
    for name, parameter in exports.items():
        image.export(out / name, parameter)
    write_figure(out / "image.png", plot_image(image, figure=Figure()))
    if image.offsets.size:
        write_figure(out / "image-gathers.png", plot_image_gathers(image, figure=Figure()))
        _log.info(
            f"The gathers have a semblance of {image.semblance or 0:.2f}. Flatter ones have more."
        )
    _log.info(f"Wrote {listed(names)} in {out}.")
    return {"misfits": list(image.misfits), "semblance": image.semblance}
