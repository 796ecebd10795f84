"""A migrated image, and its files."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from seistomo._base.arguments import check_choice
from seistomo._base.errors import InputError
from seistomo.model.exports.seismic import SEGY, write_one_parameter
from seistomo.model.files import write_gridded
from seistomo.model.model import Model


@dataclass(frozen=True, eq=False)
class Image:
    """The result of `migrate`.

    ``numpy.asarray(image)`` is the image of the physics' first velocity, as [x, (y), depth].

    Attributes
    ----------
    model : Model
        The model in which the data were migrated. The images lie on its grid.
    values : mapping of str to numpy.ndarray
        The image of each velocity, which is positive where the ground is faster than the model.
        That of least-squares RTM is the relative difference. That of plain RTM has a peak of 1.
    offsets : numpy.ndarray, shape (n,)
        The central offset in metres of each trace of the common-image gathers, if there are any.
    gathers : numpy.ndarray, shape (x, depth, n) or (x, y, depth, n)
        The plain RTM image of the first velocity that each range of offsets gives. In the right
        model a reflector has the same depth in all of them.
    misfits : sequence of float
        The fraction of the reflections' energy that is left after each iteration of least-squares
        RTM, starting with 1.
    """

    model: Model
    values: Mapping[str, np.ndarray]
    offsets: np.ndarray = field(default_factory=lambda: np.zeros(0))
    gathers: np.ndarray = field(default_factory=lambda: np.zeros(0))
    misfits: Sequence[float] = ()

    def __array__(self, dtype: type | None = None, copy: bool | None = None) -> np.ndarray:
        return np.array(next(iter(self.values.values())), dtype, copy=copy)

    @property
    def semblance(self) -> float | None:
        """The fraction of the gathers' energy that stacks, which is highest where they are flat."""
        if not self.gathers.any():
            return None
        stacked = (self.gathers.sum(axis=-1) ** 2).sum()
        return float(stacked / (len(self.offsets) * (self.gathers**2).sum()))

    def save(self, path: str | Path) -> None:
        """Write an HDF5 file in the layout of a model's, which xarray can open.

        Parameters
        ----------
        path : str or pathlib.Path
            The file to write, such as "image.h5". It holds `image`, in a solid `image_vs` too, and
            any `gathers` with their coordinate `offset`.
        """
        first, *others = self.values
        arrays = {"image": self.values[first]} | {f"image_{n}": self.values[n] for n in others}
        coordinates = dict(self.model.coordinates)
        if self.offsets.size:
            arrays["gathers"], coordinates["offset"] = self.gathers, self.offsets
        attributes = {"content": "image", "method": "least-squares RTM" if self.misfits else "RTM"}
        units = dict.fromkeys(arrays, "1")
        write_gridded(Path(path), coordinates, arrays, units, attributes, self.model.topography)

    def export(self, path: str | Path, parameter: str | None = None) -> None:
        """Write one image as SEG-Y, with a trace in depth for each column.

        Parameters
        ----------
        path : str or pathlib.Path
            The file to write, which ends in ".sgy" or ".segy".
        parameter : str, optional
            The velocity whose image is written. The default is the first.
        """
        if (path := Path(path)).suffix.lower() not in SEGY:
            raise InputError(f"{path}: an image is exported as SEG-Y. Name a .sgy file.")
        check_choice("parameter", parameter := parameter or next(iter(self.values)), self.values)
        title = f"image of {parameter}, positive where faster than the model"
        write_one_parameter(path, self.model.coordinates, self.values[parameter], title)
