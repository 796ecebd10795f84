"""Reverse-time migration, which is the adjoint of Born modelling applied to the reflections."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from math import inf

import numpy as np

from seistomo._base.arguments import check_count, check_positive
from seistomo._base.errors import InputError
from seistomo._base.formatting import length_text
from seistomo._base.signals import Band
from seistomo.imaging import filters
from seistomo.imaging.image import Image
from seistomo.imaging.least_squares import conjugate_gradients
from seistomo.imaging.reflections import Reflections, direct_traveltimes
from seistomo.inversion.data_misfit import DataMisfit, total_misfit
from seistomo.inversion.mask import Mask, mask_weights
from seistomo.inversion.objective import Objective
from seistomo.misfit.settings import MisfitSettings
from seistomo.model.files import Arrays
from seistomo.model.model import Model, physics_of
from seistomo.model.regridding import averaged, regular
from seistomo.solver.divided import AnyDiscretisation
from seistomo.solver.numerics import INVERSION_TOLERANCE
from seistomo.solver.simulation import GradientParameters
from seistomo.solver.solver import Solver, assemble_solver, check_model
from seistomo.survey.data import Data

_log = logging.getLogger(__name__)

_FEWEST_SAMPLES = 3.0
"""The samples of an image in the shortest wavelength, below which its reflectors are blurred."""


def migrate(
    solver: Solver,
    observed: Data,
    model: Model,
    *,
    band: Band | None = None,
    offsets: tuple[float, float] = (0.0, inf),
    mute: bool = True,
    smoothing: float | None = None,
    mask: Mask | None = None,
    iterations: int = 0,
    gathers: int = 0,
    sampling: float | None = None,
) -> Image:
    """Make an image of the reflections by reverse-time migration (RTM).

    The model's own synthetics are subtracted from the recordings, and the direct waves are muted.
    The image is divided by the sources' illumination, and a Laplacian filter removes backscatter.

    Parameters
    ----------
    solver : Solver
        It simulates the survey. Wavelets that are to be estimated are fitted to the direct waves.
    observed : Data
        The recordings.
    model : Model
        The migration velocities. The image shows how the ground differs from them.
    band : (float, float), optional
        The corners in Hz of a band-pass. By default there is none if the wavelets are given.
    offsets : (float, float)
        The nearest and the furthest offset that is used, in metres.
    mute : bool
        Whether to mute all that arrives before the direct wave has passed, and any surface wave.
    smoothing : float, optional
        The standard deviation in metres of a Gaussian that smooths the model first. Give about half
        a wavelength for a model from `invert`, whose own reflectors the image would otherwise lack.
    mask : array_like or callable, optional
        Where the image is wanted and the model is smoothed, as for an `Objective`.
    iterations : int
        The iterations of least-squares RTM, each of which costs about twice as much as plain RTM.
    gathers : int
        The number of offsets in the common-image gathers. Each costs as much as plain RTM.
    sampling : float, optional
        The distance between the image's samples in metres. The default is the model's own grid, if
        that is evenly spaced.

    Returns
    -------
    Image
        The image of each velocity, with any gathers.

    Examples
    --------
    A fast bed at a depth of 200 m, which the model lacks, is the image's strongest value:

    >>> from seistomo import Survey, Wavelet
    >>> model = Model.from_arrays("acoustic", 10.0, vp=np.full((41, 31), 2e3), free_surface=False)
    >>> ground = model.replace(vp=np.where(model.coordinates["depth"] == 200, 2200, 2000))
    >>> stations = [(x, 10) for x in range(0, 401, 20)]
    >>> with Solver(Survey([(200, 10)], stations, Wavelet.ricker(25), 0.4, 0.004)) as solver:
    ...     image = migrate(solver, solver.forward(ground), model)
    >>> float(model.coordinates["depth"][np.asarray(image)[20].argmax()])
    200.0
    """
    check_count("iterations", iterations, least=0)
    check_count("gathers", gathers, least=0)
    check_positive("smoothing", smoothing, "metres")
    check_positive("sampling", sampling, "metres")
    if gathers == 1:
        raise InputError("`gathers` is 1, and one offset shows no moveout. Give 0, or 2 or more.")
    check_model(model, solver.survey)
    model = _on_regular_grid(model, sampling)
    weights = mask_weights(mask, model)
    if smoothing:
        model = filters.smoothed(model, smoothing, weights > 0)
    misfit = _data_misfit(solver, observed, model, band, offsets)
    reflections = [
        Reflections(each, direct_traveltimes(model, each.observed) if mute else None)
        for each in misfit.fitted
    ]
    migration = _Migration(misfit, model, weights, reflections)
    _log.info(f"Migrating {len(reflections)} shots on a grid of {misfit.grid}.")
    migration.check_sampling()
    work = misfit.work(model) * (1 + 2 * iterations + gathers)
    misfit.simulator.workers.ready_for(len(reflections), work)
    image = migration.least_squares(iterations) if iterations else migration.plain()
    return migration.with_gathers(image, gathers) if gathers else image


@dataclass(eq=False)
class _Migration:
    """The steps that the kinds of migration share. Images are arrays [velocity, x, (y), depth]."""

    misfit: DataMisfit
    model: Model
    mask: np.ndarray
    reflections: Sequence[Reflections]
    compensation: np.ndarray | None = None
    """The inverse of the illumination, once the first migration has found it."""

    def plain(self) -> Image:
        """Return the filtered image of one migration."""
        integrated = [replace(each, is_integrated=True) for each in self.reflections]
        images = self._filtered(self._migrated(integrated)[0])
        return Image(self.model, dict(zip(self._names, images / _peak(images[0]), strict=True)))

    def least_squares(self, iterations: int) -> Image:
        """Return the relative perturbation of the velocities that best explains the reflections."""
        migrated, misfit = self._migrated(self.reflections)
        assert self.compensation is not None
        model, spacing = self.model, self.misfit.grid.spacing
        weights = self.mask * np.sqrt(self.compensation)

        def precondition(images: np.ndarray) -> np.ndarray:
            return weights * [filters.low_pass(weights * each, model, spacing) for each in images]

        images, misfits = conjugate_gradients(
            self._hessian_product, migrated, precondition, misfit, iterations
        )
        return Image(model, dict(zip(self._names, images, strict=True)), misfits=misfits)

    def with_gathers(self, image: Image, count: int) -> Image:
        """Add the images of overlapping ranges of offset, whose weights sum to 1."""
        every = np.concatenate([each.misfit.observed.offsets for each in self.reflections])
        if not np.ptp(every):
            raise InputError("`gathers` needs several offsets, and all are the same. Give 0.")
        centres, step = np.linspace(every.min(), every.max(), count, retstep=True)
        found = np.zeros((*self.model.shape, count))
        for number, centre in enumerate(centres):
            _log.info(f"Migrating the offsets around {length_text(centre)}.")
            ranged = (each.in_offset_range(centre, float(step)) for each in self.reflections)
            if some := [
                replace(each, is_integrated=True) for each in ranged if np.any(each.weights)
            ]:
                found[..., number] = self._filtered(self._migrated(some)[0])[0]
        return replace(image, offsets=centres, gathers=found / _peak(found))

    def check_sampling(self) -> None:
        """Warn if the model's samples are too far apart in depth to show the shortest waves."""
        wavelength = self.misfit.wavelength(self.model)
        if (interval := filters.sample_intervals(self.model)[-1]) > wavelength / _FEWEST_SAMPLES:
            _log.warning(
                f"The model's samples are {length_text(interval)} apart, which blurs the image. "
                f"Set `sampling` to {length_text(wavelength / 6, 2)} or less."
            )

    @property
    def _names(self) -> Sequence[str]:
        return physics_of(self.model).velocities

    @cached_property
    def _discretisation(self) -> AnyDiscretisation:
        return self.misfit.discretise(self.model)

    def _migrated(self, reflections: Sequence[Reflections]) -> tuple[np.ndarray, float]:
        """Return J^T d by the relative perturbations, and half the energy of the reflections."""
        is_first = self.compensation is None
        wanted = GradientParameters(self._names, is_first, of_source_alone=True)
        found = self.misfit.simulator.gradient(self._discretisation, reflections, wanted)
        if is_first:
            if not (energy := total_misfit(found.fitted)):
                raise InputError(
                    "No reflection is left to migrate: the records end before the direct waves "
                    "have passed, or the model explains them exactly. Use longer records, set "
                    "`mute` to false, or give `smoothing`."
                )
            _log.debug(f"The reflections have an energy of {2 * energy:.4g}.")
            wavelength = self.misfit.wavelength(self.model)
            self.compensation = filters.compensation(found.illumination, self.model, wavelength)
        return self._by_relative(found.gradient), total_misfit(found.fitted)

    def _hessian_product(self, images: np.ndarray) -> np.ndarray:
        size = _peak(images)  # This keeps float32 in range.
        direction = {n: self.model[n] * e / size for n, e in zip(self._names, images, strict=True)}
        simulator, sources = self.misfit.simulator, self.reflections
        found = simulator.hessian_product(self._discretisation, sources, direction)
        return size * self._by_relative(found)

    def _by_relative(self, gradient: Arrays) -> np.ndarray:
        return np.array([self.model[name] * gradient[name] for name in self._names])

    def _filtered(self, images: np.ndarray) -> np.ndarray:
        """Compensate the illumination, and remove the backscatter."""
        model, spacing = self.model, self.misfit.grid.spacing
        volumes = reduce(np.multiply.outer, map(np.gradient, model.coordinates.values()))
        kernels = zip(images * self.compensation / volumes, self._names, strict=True)
        return self.mask * [filters.without_backscatter(k, model, n, spacing) for k, n in kernels]


def _on_regular_grid(model: Model, sampling: float | None) -> Model:
    """Return a model on the image's grid, which is its own if that is about evenly spaced."""
    steps = [np.diff(each) for each in model.coordinates.values()]
    if sampling is None and all(
        len(each) > 1 and np.ptp(each) < 0.2 * each.mean() for each in steps
    ):
        return replace(model, investigation_depth=None)
    if sampling is None:
        raise InputError(
            "The model's samples are too few or too uneven to hold an image. Give `sampling`."
        )
    return averaged(replace(model, investigation_depth=None), regular(model, sampling))


def _data_misfit(
    solver: Solver, observed: Data, model: Model, band: Band | None, offsets: tuple[float, float]
) -> DataMisfit:
    """Return the shots' processed recordings, on a uniform grid, which the filters assume."""
    uniform = replace(solver.numerics, coarsening=False)
    kinds = {channel.is_pressure for gather in observed for channel in gather.channels}
    settings = MisfitSettings(
        "waveform", band, offsets, normalise="shot" if len(kinds) > 1 else "none"
    )
    solver = assemble_solver(solver.survey, uniform, solver.simulator)
    tolerance = uniform.tolerance(INVERSION_TOLERANCE)
    return Objective(solver, observed, model, misfit=settings, tolerance=tolerance).data_misfit


def _peak(values: np.ndarray) -> float:
    return float(abs(values).max()) or 1.0
