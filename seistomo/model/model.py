"""The `Model` class, and the properties of a model that depend on its physics."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from seistomo._base.arguments import check_choice
from seistomo._base.errors import InputError, listed, suggestion
from seistomo.model import datasets
from seistomo.model.files import (
    AXES,
    INVESTIGATION_DEPTH,
    UNITS,
    label,
    read_gridded,
    without_aliases,
    write_gridded,
)
from seistomo.model.geography import Projection, check_earth
from seistomo.model.georeference import Georeference, from_attributes, to_attributes
from seistomo.model.investigation import InvestigationDepth
from seistomo.model.topography import Topography, describe_axes
from seistomo.physics import Physics, get_physics
from seistomo.physics.anisotropy import ALIASES, RADIAL
from seistomo.physics.base import QUALITIES, VelocityRange

if TYPE_CHECKING:
    import xarray
    from matplotlib.axes import Axes


LEAST_Q = 4.0
"""The lowest Q that a model may have. Three standard linear solids cannot give much less."""


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """An Earth model on a rectilinear grid, which is interpolated linearly between its samples.

    ``model["vs"]`` is one parameter, as a read-only array [x, depth] or [x, y, depth]. A model
    never changes: `replace` returns a copy with other values. `from_arrays`, `from_xarray` and
    `read` are shorter ways to make one.

    Parameters
    ----------
    physics : {"acoustic", "elastic", "sh"}
        The wave equation. "sh" is for 2-D models only.
    coordinates : mapping of str to array_like
        The ascending coordinates `x`, `depth` and in 3-D `y`, in metres. They need not be evenly
        spaced, and a repeated coordinate is a sharp interface.
    parameters : mapping of str to array_like
        The velocities `vp` and `vs` in m/s and the density `rho` in kg/m3, as the physics needs
        them, and for attenuation the quality factors `qp` and `qs`. Each is broadcast to the
        model's shape, so it may be one number or a depth profile. An acoustic model's default
        density is 1000 kg/m3. In an elastic model, samples with vs = 0 are water.

        A transversely isotropic model also has some of Thomsen's `epsilon`, `delta` and `gamma`,
        or else of PREM's `vph`, `eta` and `vsh`. `vp` and `vs` then hold along the symmetry axis,
        and may be called `vpv` and `vsv`. The axis is vertical, unless `tilt` gives its angle from
        the vertical and `azimuth` its direction clockwise from north, both in degrees.
    free_surface : bool
        Whether the top reflects as a free surface. If not, it absorbs.
    centre : (float, float), optional
        The latitude and longitude of x = y = 0, in degrees.
    q_frequency : float
        The reference frequency in Hz at which `vp` and `vs` hold, if `qp` or `qs` are given.
    topography : Topography, optional
        The elevation of the surface. Depth is then measured down from that surface.
    georeference : Georeference, optional
        The model's place on the survey's map, which exports use.
    investigation_depth : InvestigationDepth, optional
        The depth to which the data constrain an inverted model. Figures and files mark what lies
        below it.
    earth : {"flat", "sphere"}
        A sphere has a radius of 6371 km, and needs a 3-D model with a `centre`. x and y are then
        azimuthal equidistant coordinates about that centre, and depth is radial. Components,
        forces and moment tensors refer to the true directions at their own place.

    Examples
    --------
    A layer that is 5 m thick lies over a half-space:

    >>> coordinates = {"x": [0, 100], "depth": [0, 5, 5, 30]}
    >>> model = Model("sh", coordinates, {"vs": [150, 150, 400, 400], "rho": 1800})
    >>> model
    <Model: sh, 2 x 4 samples of vs, rho; x 0 to 100 m, depth 0 to 30 m>
    >>> model["vs"][0].tolist()
    [150.0, 150.0, 400.0, 400.0]
    """

    physics: str
    coordinates: Mapping[str, np.ndarray]
    parameters: Mapping[str, np.ndarray]
    free_surface: bool = True
    centre: tuple[float, float] | None = None
    q_frequency: float = 1.0
    topography: Topography | None = None
    georeference: Georeference = field(default_factory=Georeference)
    investigation_depth: InvestigationDepth | None = None
    earth: str = "flat"

    def __post_init__(self) -> None:
        physics = get_physics(self.physics)
        object.__setattr__(self, "coordinates", _checked_coordinates(self.coordinates))
        object.__setattr__(self, "parameters", without_aliases(self.parameters, "The model"))
        for pair in (each for each in RADIAL.items() if set(each) <= set(self.parameters)):
            raise InputError(
                f"The model has both {pair[0]} and {pair[1]}, which describe the same modulus. "
                "Give one."
            )
        if len(self.coordinates) not in physics.dimensions:
            raise InputError(
                f"{physics.name.upper()} waves decouple from the others only in 2-D. In 3-D, use "
                'the physics "elastic".'
            )
        if physics.default_density and "rho" not in self.parameters:
            with_density = {**self.parameters, "rho": physics.default_density}
            object.__setattr__(self, "parameters", with_density)
        if missing := set(active_parameters(self)) - set(self.parameters):
            raise InputError(
                f"The {self.physics} physics needs {listed(sorted(missing))}, which the model "
                "lacks. Give a number or an array for each."
            )
        if self.topography and [*self.topography.coordinates, "depth"] != list(self.coordinates):
            raise InputError(
                f"The `topography` is given along {listed(self.topography.coordinates)}, but the "
                f"model is {len(self.shape)}-D. Give it along x in 2-D, and along x and y in 3-D."
            )
        if not 0 < self.q_frequency < np.inf:
            raise InputError(
                f"`q_frequency` is {self.q_frequency:g}. Give a positive number of Hz."
            )
        check_earth(self.earth, self.centre, self.coordinates, self.parameters)
        parameters = {name: self._broadcast(name, v) for name, v in self.parameters.items()}
        object.__setattr__(self, "parameters", parameters)

    def __getitem__(self, parameter: str) -> np.ndarray:
        return self.parameters[ALIASES.get(parameter, parameter)]

    def __repr__(self) -> str:
        samples = f"{' x '.join(map(str, self.shape))} samples of {', '.join(self.parameters)}"
        topography = ", with topography" if self.topography else ""
        topography += ", on a sphere" * (self.earth == "sphere")
        return f"<Model: {self.physics}, {samples}; {describe_axes(self.coordinates)}{topography}>"

    @property
    def shape(self) -> tuple[int, ...]:
        """The numbers of samples along x, in 3-D y, and depth."""
        return tuple(len(values) for values in self.coordinates.values())

    def replace(self, **parameters: np.ndarray | float) -> Model:
        """Return a copy in which some parameters are changed or added.

        Parameters
        ----------
        **parameters : array_like
            The values in SI units, each of which is broadcast to the model's shape.

        Returns
        -------
        Model
            The copy.

        Examples
        --------
        >>> model = Model.from_arrays("acoustic", 10.0, vp=np.full((31, 11), 1500.0))
        >>> float(model.replace(vp=1.1 * model["vp"])["vp"].max().round())
        1650.0
        """
        changed = {name: np.asarray(values) for name, values in parameters.items()}
        changed = without_aliases(changed, "The call")
        return replace(self, parameters={**self.parameters, **changed})

    def save(self, path: str | Path) -> None:
        """Write an HDF5 file, which `Model.read`, a config's `model.file` and xarray can open.

        Parameters
        ----------
        path : str or pathlib.Path
            The file to write, such as "model.h5". Any file of that name is replaced.
        """
        write_gridded(
            Path(path),
            self.coordinates,
            self.parameters,
            UNITS,
            self._attributes,
            self.topography,
            self.investigation_depth,
        )

    def export(
        self,
        path: str | Path,
        parameter: str | None = None,
        *,
        std: Mapping[str, np.ndarray] | None = None,
        levels: Sequence[float] | None = None,
    ) -> None:
        """Write the model in the format of another program.

        The formats for GIS and CAD are in the map coordinates and elevations of `georeference`,
        `centre` and `topography`. They keep every value, and mark any that lies below
        `investigation_depth`.

        Parameters
        ----------
        path : str or pathlib.Path
            The file to write. Its suffix selects the format:

            - ".csv" is a table with a row for each sample.
            - ".nc" is netCDF. That of a 3-D model with a `centre` has the layout of EarthScope's
              Earth Model Collaboration, and any other follows the CF conventions.
            - ".tif" or ".tiff" is GeoTIFF. A 2-D model is a section in x and elevation, with a
              band for each quantity. A 3-D model is a map of one `parameter`, with a band for
              each depth.
            - ".dxf" holds the contours of the velocities, or of `parameter`.
            - ".vtk" is a legacy VTK grid, for ParaView.
            - ".sgy" or ".segy" is SEG-Y, and ".bin" or ".raw" is little-endian float32. These hold
              one parameter, on an evenly spaced grid on which depth varies fastest.
        parameter : str, optional
            The parameter to write, for the formats that hold only one. GeoTIFF and DXF also take
            a name from `seistomo.site.elastic_moduli`, or one like "vs_std".
        std : mapping of str to numpy.ndarray, optional
            The standard deviations of some parameters, as `Posterior.std` gives them.
        levels : sequence of float, optional
            The values at which DXF contours are drawn. The default is about ten round ones.
        """
        from seistomo.model.exports import export

        export(self, Path(path), parameter, std or {}, levels)

    @classmethod
    def read(cls, path: str | Path) -> Model:
        """Read a model that `save` or an inversion wrote.

        Parameters
        ----------
        path : str or pathlib.Path
            The HDF5 file.

        Returns
        -------
        Model
            The model.
        """
        coordinates, parameters, attributes = read_gridded(Path(path))
        if "physics" not in attributes:
            raise InputError(
                f"{path} does not say what physics it is for. Open it with xarray and call "
                "Model.from_xarray, or load it through a config's model.file."
            )
        return cls(
            attributes["physics"],
            coordinates,
            parameters,
            bool(attributes.get("free_surface", True)),
            attributes.get("centre"),
            float(attributes.get("q_frequency", cls.q_frequency)),
            attributes.get("topography"),
            from_attributes(attributes),
            attributes.get(INVESTIGATION_DEPTH),
            attributes.get("earth", cls.earth),
        )

    @classmethod
    def from_arrays(
        cls,
        physics: str,
        sampling: float | Sequence[float],
        *,
        origin: float | Sequence[float] = 0.0,
        free_surface: bool = True,
        q_frequency: float = 1.0,
        **parameters: ArrayLike,
    ) -> Model:
        """Make a model from arrays on an evenly spaced grid.

        Parameters
        ----------
        physics : {"acoustic", "elastic", "sh"}
            The wave equation.
        sampling : float or sequence of float
            The distance between samples in metres: one number, or one for each axis.
        origin : float or sequence of float
            The coordinates of the first sample, in metres.
        free_surface : bool
            Whether the top reflects as a free surface. If not, it absorbs.
        q_frequency : float
            The frequency in Hz at which the velocities hold, if `qp` or `qs` are given.
        **parameters : array_like, shape (x, depth) or (x, y, depth)
            Those that `Model` takes, in SI units. All but one may be plain numbers.

        Returns
        -------
        Model
            The model.

        Examples
        --------
        >>> Model.from_arrays("acoustic", 10.0, vp=np.full((31, 11), 1500.0)).coordinates["x"][-1]
        np.float64(300.0)
        """
        arrays = {name: np.asarray(values, float) for name, values in parameters.items()}
        shape: tuple[int, ...] = max((each.shape for each in arrays.values()), key=len, default=())
        if len(shape) not in (2, 3):
            raise InputError(
                "The parameters do not define a 2-D or 3-D grid. Give at least one of them as an "
                "array [x, depth] or [x, y, depth]."
            )
        if {np.shape(sampling), np.shape(origin)} - {(), (len(shape),)}:
            raise InputError(
                f"`sampling` is {sampling} and `origin` is {origin}. For each, give one number or "
                f"{len(shape)}."
            )
        if not np.all(np.greater(sampling, 0)):
            raise InputError(f"`sampling` is {sampling}. Give a positive number of metres.")
        axes = AXES if len(shape) == 3 else AXES[::2]
        steps, firsts = (np.broadcast_to(each, len(shape)) for each in (sampling, origin))
        coordinates = {a: firsts[n] + steps[n] * np.arange(shape[n]) for n, a in enumerate(axes)}
        return cls(physics, coordinates, arrays, free_surface, q_frequency=q_frequency)

    @classmethod
    def from_xarray(
        cls,
        dataset: xarray.Dataset,
        physics: str | None = None,
        *,
        free_surface: bool | None = None,
    ) -> Model:
        """Make a model from an xarray dataset, such as `to_xarray` gives or a `model.h5` holds.

        Parameters
        ----------
        dataset : xarray.Dataset
            It has the coordinates `x`, `depth` and in 3-D `y`, and a variable for each parameter.
            Dimensions may be in any order, and a variable may lack some. Where there is a `units`
            attribute, it has to name the SI unit. Variables may be named in any letter case, and
            one that is no parameter draws a warning.
        physics : {"acoustic", "elastic", "sh"}, optional
            The default is the dataset's attribute `physics`.
        free_surface : bool, optional
            The default is the dataset's attribute `free_surface`, or else True.

        Returns
        -------
        Model
            The model, with any topography, `centre` and `q_frequency` that the dataset holds.
        """
        coordinates, parameters, topography = datasets.unpack(dataset)
        attributes = dataset.attrs
        if not (physics := physics or attributes.get("physics")):
            raise InputError(
                "The `dataset` has no attribute that names its physics. Give `physics`."
            )
        return cls(
            physics,
            coordinates,
            parameters,
            bool(attributes.get("free_surface", True) if free_surface is None else free_surface),
            tuple(np.ravel(attributes["centre"]).tolist()) if "centre" in attributes else None,
            float(attributes.get("q_frequency", cls.q_frequency)),
            topography,
            from_attributes(attributes),
            datasets.investigation_in(dataset),
            attributes.get("earth", cls.earth),
        )

    def to_xarray(self) -> xarray.Dataset:
        """Return the model as an xarray dataset, laid out as a `model.h5` is.

        Returns
        -------
        xarray.Dataset
            A copy of each parameter, with coordinates, units and any topography.
        """
        return datasets.pack(
            self.coordinates,
            self.parameters,
            self.topography,
            self.investigation_depth,
            self._attributes,
        )

    def plot(self, parameter: str, axes: Axes | None = None, **at: float) -> Axes:
        """Draw one parameter at true aspect, with a colour bar.

        Parameters
        ----------
        parameter : str
            The parameter to draw, such as "vs".
        axes : matplotlib.axes.Axes, optional
            The axes to draw in. The default is those of a new pyplot figure.
        **at : float
            The plane in which to draw a 3-D model, as one of `x`, `y` and `depth`, in metres. The
            default is the vertical section at the middle y.

        Returns
        -------
        matplotlib.axes.Axes
            The axes.
        """
        from seistomo.model.sections import draw_section, new_axes  # Matplotlib is slow to import.

        check_choice("parameter", parameter, self.parameters)
        axes = axes or new_axes()
        draw_section(
            axes,
            self.coordinates,
            self.topography,
            self[parameter],
            label(parameter),
            at,
            investigation=self.investigation_depth,
        )
        return axes

    @property
    def _attributes(self) -> dict[str, object]:
        """The attributes of the model's HDF5 file, and of its xarray dataset."""
        attributes: dict[str, object] = {
            "content": "model",
            "physics": self.physics,
            "free_surface": int(self.free_surface),
        }
        if self.centre:
            attributes["centre"] = self.centre
        if self.earth != "flat":
            attributes["earth"] = self.earth
        if set(self.parameters) & set(QUALITIES.values()):
            attributes["q_frequency"] = self.q_frequency
        return attributes | to_attributes(self.georeference)

    def _broadcast(self, name: str, values: np.ndarray) -> np.ndarray:
        """Return a read-only copy of a parameter, in the model's shape."""
        if name not in UNITS:
            raise InputError(f"A model has no parameter {name!r}. {suggestion(name, UNITS)}")
        try:
            array = np.array(values, float)
        except (TypeError, ValueError):
            raise InputError(
                f"`{name}` is not numeric. Give a number, or an array of numbers."
            ) from None
        try:
            return np.broadcast_to(array, self.shape)
        except ValueError:
            remedy = "Transpose it to" if array.shape == self.shape[::-1] else "Give it as"
            raise InputError(
                f"`{name}` has shape {array.shape}, but the model has {self.shape}. {remedy} "
                f"[{', '.join(self.coordinates)}]."
            ) from None


def _checked_coordinates(given: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Return a model's coordinates as arrays, in the order x, y, depth."""
    if set(given) | {"y"} != set(AXES):
        raise InputError(
            f"`coordinates` has {listed(given) or 'no axes'}. Give x and depth, and in 3-D y."
        )
    coordinates = {axis: np.asarray(given[axis], float) for axis in AXES if axis in given}
    for axis, values in coordinates.items():
        if (
            values.ndim != 1
            or values.size < 2
            or not (np.all(np.diff(values) >= 0) and 0 < np.ptp(values) < np.inf)
        ):
            raise InputError(
                f"The coordinates along {axis} cannot be used. Give two or more finite, ascending "
                "values."
            )
    return coordinates


def physics_of(model: Model) -> Physics:
    """Return the object that describes a model's wave equation."""
    return get_physics(model.physics)


def projection_of(model: Model) -> Projection:
    """Return the map projection of a model that has a `centre`."""
    assert model.centre
    return Projection(model.centre, model.earth)


def attenuates(model: Model) -> bool:
    """Return whether a model has a quality factor for any of its waves."""
    return any(name in model.parameters for name in physics_of(model).qualities)


def active_parameters(model: Model) -> tuple[str, ...]:
    """Return the names of the parameters that affect a model's seismograms."""
    physics = physics_of(model)
    return physics.parameters + physics.qualities * attenuates(model) + anisotropy(model)


def anisotropy(model: Model) -> tuple[str, ...]:
    """Return the parameters of anisotropy that affect a model's seismograms."""
    physics = physics_of(model)
    return tuple(name for name in physics.anisotropy(len(model.shape)) if name in model.parameters)


def with_scaled_velocities(model: Model, factor: float) -> Model:
    """Return a model in which all waves are faster by a factor."""
    names = (name for name in active_parameters(model) if UNITS[name] == "m/s")
    return model.replace(**{name: factor * model[name] for name in names})


def water(model: Model) -> np.ndarray:
    """Return which samples of an elastic model are fluid."""
    return physics_of(model).water(model.parameters)


def reached_samples(model: Model, free: np.ndarray) -> np.ndarray:
    """Return which free samples lie above the depth of investigation, or all if none does."""
    depth = model.investigation_depth
    within = free & ~depth.below(model.coordinates) if depth else free
    return within if within.any() else free


def velocity_range(model: Model) -> VelocityRange:
    """Return the velocities of the slowest and the fastest body wave at each sample."""
    if anisotropy(model):
        return _anisotropic_range(model)
    return physics_of(model).velocity_range(model.parameters)


@lru_cache(maxsize=2)
def _anisotropic_range(model: Model) -> VelocityRange:
    return physics_of(model).velocity_range(model.parameters)


def lowest_velocity(model: Model) -> float:
    """Return the velocity of the slowest body wave, in m/s."""
    return float(velocity_range(model).slowest.min())


def highest_velocity(model: Model) -> float:
    """Return the velocity of the fastest wave, in m/s."""
    return float(velocity_range(model).fastest.max())


def has_surface_waves(model: Model) -> bool:
    """Return whether a model has a solid free surface, which guides Rayleigh or Love waves."""
    return model.free_surface and physics_of(model).carries_surface_waves(model.parameters)


def flat_sea_floor_depth(model: Model) -> float:
    """Return the water depth in metres if it is the same everywhere, and otherwise 0."""
    wet, depths = water(model).reshape(-1, model.shape[-1]), model.coordinates["depth"]
    if not (first_solid := wet[0].argmin()) or (wet != wet[0]).any():
        return 0.0
    return float(depths[first_solid - 1 : first_solid + 1].mean() - depths[0])


def extents(model: Model) -> tuple[tuple[float, float], ...]:
    """Return the first and last coordinate along each of a model's axes, in metres."""
    return tuple((float(values[0]), float(values[-1])) for values in model.coordinates.values())


def lateral_extents(model: Model) -> dict[str, tuple[float, float]]:
    """Return those of x and, in 3-D, of y, by their names."""
    return dict(zip(model.coordinates, extents(model)[:-1], strict=False))
