"""What the library needs to know of a wave equation."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from typing import ClassVar, Literal, NamedTuple

import numpy as np

from seistomo._base.autodiff import Variable
from seistomo.physics.anisotropy import Values, as_thomsen
from seistomo.physics.averaging import CellAverages, FluidSolidAverages

QUALITIES = {"vp": "qp", "vs": "qs"}
"""The quality factor that belongs to each velocity."""

Parameters = Mapping[str, np.ndarray]


class Violation(NamedTuple):
    """A rule that a parameter has to meet, with the samples that break it and the remedy."""

    parameter: str
    is_broken: np.ndarray
    remedy: str


class VelocityRange(NamedTuple):
    """The body waves' extreme phase velocities at each sample, over all directions, in m/s."""

    slowest: np.ndarray
    fastest: np.ndarray
    oblique_excess: float
    """A bound on the ratio of the fastest to the velocity that a cell's largest modulus gives."""


class Physics(ABC):
    """A wave equation of the form m u'' = div(c strain(u)) + f.

    Only `name`, `velocities` and `parameters` are meant for users. The other members are the
    interface to the solver, and may change when a physics is added.

    Attributes
    ----------
    name : str
        The name by which a `Model` or a config selects the physics.
    velocities : tuple of str
        The names of its velocities. An inversion updates these by default.
    """

    name: ClassVar[str]
    velocities: ClassVar[tuple[str, ...]]

    dimensions: ClassVar[tuple[int, ...]] = (2, 3)
    kernel_family: ClassVar[str] = "scalar"
    """The equation in the kernels that steps this physics."""
    anisotropic_family: ClassVar[str] = "scalar"
    """The same for an anisotropic model."""
    free_surface: ClassVar[Literal["traction-free", "pressure-free"]] = "traction-free"
    """The boundary condition at a free surface."""
    velocity_coefficients: ClassVar[Literal["moduli", "masses"]] = "moduli"
    """The cell coefficients that the velocities and Q enter. The others depend on density alone."""
    surface_wave_velocity: ClassVar[float | None] = None
    """The Rayleigh wave's velocity as a fraction of the lowest body wave's, if there is one."""
    has_water: ClassVar[bool] = False
    """Whether a model may hold water beside rock, and hydrophones in it."""
    is_fluid: ClassVar[bool] = False
    """Whether the whole medium is a fluid, whose sources have no force or moment tensor."""
    quantities: ClassVar[tuple[str, ...]] = ("displacement", "velocity", "acceleration")
    """What its receivers can record. The first is the default."""
    default_density: ClassVar[float | None] = None
    """The density in kg/m3 of a model that gives none."""
    hammer: ClassVar[tuple[str, tuple[float, float, float]] | None] = None
    """The direction in words, and the force, of a shot that only a file's headers describe."""
    virtual_force: ClassVar[tuple[float, float, float]] = (0.0, 0.0, 1.0)
    """The force of an ambient-noise virtual source, which acts along the default sensor."""
    source_remedy: ClassVar[str]
    """What to tell a user whose source excites none of these waves."""
    highest_plausible_velocity: ClassVar[float] = 9000.0
    """The velocity in m/s that no rock above a depth of 300 km exceeds."""

    @property
    def parameters(self) -> tuple[str, ...]:
        """The parameters that a model has to give, apart from any quality factors."""
        return *self.velocities, "rho"

    @property
    def qualities(self) -> tuple[str, ...]:
        """The quality factors of a model that attenuates."""
        return tuple(QUALITIES[name] for name in self.velocities)

    @abstractmethod
    def fields(self, dimensions: int) -> Mapping[str, str]:
        """Return the kernel's field for motion along "x", "y" and "z", or for the pressure "p".

        Parameters
        ----------
        dimensions : {2, 3}
            The number of the model's axes.
        """

    @abstractmethod
    def components(self, dimensions: int) -> str:
        """Return the components that a station records by default, one letter each.

        Parameters
        ----------
        dimensions : {2, 3}
            The number of the model's axes.
        """

    @abstractmethod
    def cell_coefficients(
        self,
        parameters: Mapping[str, Variable],
        cells: CellAverages,
        interface: FluidSolidAverages | None,
        curvilinear: bool,
    ) -> dict[str, Variable]:
        """Return each field's inverse mass and each modulus, averaged over the grid's cells.

        A cell takes the average that a long wave would feel, so an interface keeps its place
        however it cuts the grid.

        Parameters
        ----------
        parameters : mapping of str to Variable
            The model's parameters at the quadrature points, as autodiff variables. Any anisotropy
            is in Thomsen's parameters, and in 2-D the tilt is toward +x.
        cells : CellAverages
            It takes arithmetic and harmonic means over the cells of any staggering.
        interface : FluidSolidAverages or None
            It averages the cells that a fluid-solid interface cuts, if the model has water.
        curvilinear : bool
            Whether the free surface has the weak closure, as it has under topography.

        Returns
        -------
        dict of str to Variable
            The coefficients, by the names that the kernel's equation uses.
        """

    def anisotropy(self, dimensions: int) -> tuple[str, ...]:
        """Return the parameters of anisotropy that these waves feel.

        Parameters
        ----------
        dimensions : {2, 3}
            The number of the model's axes.
        """
        return ()

    def anisotropy_in(self, parameters: Parameters) -> tuple[str, ...]:
        """Return the parameters of anisotropy that a model has and that these waves feel.

        Parameters
        ----------
        parameters : mapping of str to numpy.ndarray
            The model's arrays by name, in SI units.
        """
        felt = self.anisotropy(np.ndim(parameters[self.velocities[0]]))
        return tuple(name for name in felt if name in parameters)

    def thomsen(self, parameters: Parameters) -> dict[str, Values]:
        """Return a model's velocities, and the anisotropy that they feel as Thomsen's parameters.

        Parameters
        ----------
        parameters : mapping of str to numpy.ndarray
            The model's arrays by name, in SI units.
        """
        felt = {n: parameters[n] for n in (*self.velocities, *self.anisotropy_in(parameters))}
        return as_thomsen(felt, self.water(parameters))

    def velocity_range(self, parameters: Parameters) -> VelocityRange:
        """Return the velocities of the slowest and the fastest body wave at each sample.

        Parameters
        ----------
        parameters : mapping of str to numpy.ndarray
            The model's arrays by name, in SI units.
        """
        return VelocityRange(parameters[self.velocities[-1]], parameters[self.velocities[0]], 1.0)

    def possible_components(self, dimensions: int, has_water: bool) -> str:
        """Return all the components that a station can record.

        Parameters
        ----------
        dimensions : {2, 3}
            The number of the model's axes.
        has_water : bool
            Whether the model holds water, in which a station can be a hydrophone.
        """
        return self.components(dimensions)

    def highest_velocity(self, parameters: Parameters) -> float:
        """Return the velocity of the fastest wave anywhere in a model, in m/s.

        Parameters
        ----------
        parameters : mapping of str to numpy.ndarray
            The model's arrays by name, in SI units.
        """
        return float(self.velocity_range(parameters).fastest.max())

    def lowest_velocity(self, parameters: Parameters) -> float:
        """Return the velocity of the slowest body wave anywhere in a model, in m/s.

        Parameters
        ----------
        parameters : mapping of str to numpy.ndarray
            The model's arrays by name, in SI units.
        """
        return float(self.velocity_range(parameters).slowest.min())

    def resolving_velocities(self, parameters: Parameters) -> np.ndarray:
        """Return the velocities of the waves whose length sets an inversion's resolution.

        Parameters
        ----------
        parameters : mapping of str to numpy.ndarray
            The model's arrays by name, in SI units.
        """
        return parameters[self.velocities[-1]].ravel()

    def water(self, parameters: Parameters) -> np.ndarray:
        """Return which samples of a model are water beside rock.

        Parameters
        ----------
        parameters : mapping of str to numpy.ndarray
            The model's arrays by name, in SI units.
        """
        return np.zeros(parameters[self.velocities[0]].shape, bool)

    def carries_surface_waves(self, parameters: Parameters) -> bool:
        """Return whether a free surface on top of this model would guide surface waves.

        Parameters
        ----------
        parameters : mapping of str to numpy.ndarray
            The model's arrays by name, in SI units.
        """
        return bool(parameters["vs"][..., 0].all())

    def violations(self, parameters: Parameters, attenuates: bool) -> Iterator[Violation]:
        """Yield the rules that tie the parameters together, beyond each being positive.

        Parameters
        ----------
        parameters : mapping of str to numpy.ndarray
            The model's arrays by name, in SI units.
        attenuates : bool
            Whether the model has quality factors, whose rules then apply too.
        """
        return iter(())

    def default_order(self, dimensions: int, free_surface: bool) -> int:
        """Return the spatial order of the finite differences that is cheapest for its accuracy.

        Parameters
        ----------
        dimensions : {2, 3}
            The number of the model's axes.
        free_surface : bool
            Whether the model's top is a free surface.
        """
        return 8

    def near_field_cells(self, free_surface: bool) -> float:
        """Return the distance from a source, in cells, within which the field is inaccurate.

        Parameters
        ----------
        free_surface : bool
            Whether the model's top is a free surface.
        """
        return 1.5
