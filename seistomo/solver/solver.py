"""The solver: a survey, the numerics to simulate it with, and the workers that do so."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from seistomo._base.errors import InputError, listed
from seistomo._base.signals import Band
from seistomo.model.model import Model, active_parameters
from seistomo.model.validation import check_physical, check_units
from seistomo.parallel.slurm_settings import Slurm
from seistomo.physics.anisotropy import ALIASES
from seistomo.solver.adjoint_sources import FixedAdjointSource
from seistomo.solver.divided import AnyDiscretisation, DividedDiscretisation
from seistomo.solver.numerics import Numerics
from seistomo.solver.operators import Linearisation
from seistomo.solver.placement import check_survey
from seistomo.solver.plausibility import Acquisition
from seistomo.solver.resources import Resources
from seistomo.solver.simulation import GradientParameters
from seistomo.solver.simulator import Simulator
from seistomo.solver.snapshots import Snapshots, take_snapshots
from seistomo.survey.data import Axes, Data
from seistomo.survey.gather import Gather
from seistomo.survey.shot import Shot
from seistomo.survey.survey import Survey, shots_in

_log = logging.getLogger(__name__)


class Solver:
    """Simulates a survey in any model, forward and adjoint, by finite differences.

    The solver starts its workers when it first needs them, and keeps them until it is closed, so a
    loop of simulations pays for them once. Use it in a ``with`` block, or call `close`. A small
    problem runs in this process, and writes no file.

    Parameters
    ----------
    survey : Survey
        The sources and stations to simulate.
    spacing : float, optional
        The spacing of a uniform simulation grid, in metres. The model keeps its own grid. By
        default the grid is the cheapest that is accurate for the model and the wavelet, and it
        may coarsen with depth.
    accuracy : float, optional
        The relative error that the seismograms may have on that grid, from 0.002 to 0.3. The
        default is 0.03 for a forward run. An inversion's default is looser.
    coarsening : bool, optional
        Whether the grid may coarsen with depth. By default it may unless `spacing` is given. With
        both, `spacing` is that of the slowest ground.
    aperture : float, optional
        The metres by which each shot's simulation extends beyond its source and its stations. By
        default it reaches as far as a wave can go and still return before the record ends.
    precision : {"float32", "float64"}
        In float64 the gradient is exact to round-off, and takes more time and memory.
    order : {4, 8}, optional
        The spatial order. The default is 8. A 3-D solid with a free surface gets 4 if `spacing` is
        given, and otherwise the cheaper of the two.
    time_step : float, optional
        In seconds. The default is the largest stable step, which is accurate because the solver
        removes time dispersion.
    backend : {"auto", "cpu", "gpu"}
        "auto" uses a GPU if there is one that works.
    workers : int, optional
        The number of sources in flight at once, each in a process of its own. The default is one
        for each core or GPU, or this process alone for a small job.
    threads : int, optional
        The threads of each worker. The default is the cores that are left over.
    memory : int or str, optional
        What one worker's gradient may take, in bytes or as text such as "4GB". With less than its
        snapshots need, parts of a run are simulated again from checkpoints. The default is half
        the machine's memory, divided among the workers.
    checkpoints : {"auto", "memory", "hdf5"}
        Where checkpoints are kept.
    scratch : str or pathlib.Path, optional
        The folder for checkpoint files. The default is the system's temporary folder.
    scheduler : str or pathlib.Path, optional
        The address or the scheduler file of a dask scheduler whose workers are to be used.
    slurm : Slurm, optional
        The SLURM jobs in which to run the workers. They are submitted once.
    ranks : int, optional
        The MPI processes among which each worker divides a source's grid. They share its `memory`,
        and each has `threads` threads or one GPU. More than one need the extra ``mpi``.

    Attributes
    ----------
    survey : Survey
        The survey.

    Examples
    --------
    >>> from seistomo import Model, Survey, Wavelet
    >>> model = Model("acoustic", {"x": [0, 300], "depth": [0, 150]}, {"vp": 1500})
    >>> survey = Survey([(50, 20)], [(150, 20), (250, 20)], Wavelet.ricker(15), 0.4, 0.004)
    >>> with Solver(survey, spacing=10.0) as solver:
    ...     np.asarray(solver.forward(model)).shape
    (1, 2, 1, 101)
    """

    def __init__(
        self,
        survey: Survey,
        spacing: float | None = None,
        *,
        accuracy: float | None = None,
        coarsening: bool | None = None,
        aperture: float | None = None,
        precision: Literal["float32", "float64"] = "float32",
        order: Literal[4, 8] | None = None,
        time_step: float | None = None,
        backend: Literal["auto", "cpu", "gpu"] = "auto",
        workers: int | None = None,
        threads: int | None = None,
        memory: int | str | None = None,
        checkpoints: Literal["auto", "memory", "hdf5"] = "auto",
        scratch: str | Path | None = None,
        scheduler: str | Path | None = None,
        slurm: Slurm | None = None,
        ranks: int | None = None,
    ):
        if not isinstance(survey, Survey):
            raise InputError(f"`survey` is a {type(survey).__name__}. Give a seistomo.Survey.")
        self.survey = survey
        grid: dict[str, Any] = {
            "accuracy": accuracy,
            "coarsening": coarsening,
            "aperture": aperture,
        }
        resources = Resources.from_arguments(
            workers, threads, memory, checkpoints, scratch, scheduler, backend, slurm, ranks
        )
        numerics = Numerics(precision, order, spacing, time_step, ranks=resources.ranks)
        self.numerics = replace(numerics, **grid)
        self.simulator = Simulator(resources, len(survey.sources))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def solves(self) -> int:
        """The number of forward, adjoint and Born runs so far, counting each source."""
        return self.simulator.solves

    def close(self) -> None:
        """Stop the workers and end any SLURM jobs. Using the solver again starts new ones."""
        self.simulator.close()

    def with_survey(self, survey: Survey) -> Solver:
        """Return a solver for another survey that shares this one's settings and workers.

        Parameters
        ----------
        survey : Survey
            The other survey, such as a mini-batch from `Survey.select`.

        Returns
        -------
        Solver
            Closing either solver stops the workers of both.
        """
        return assemble_solver(survey, self.numerics, self.simulator)

    def forward(self, model: Model) -> Data:
        """Simulate every source.

        Parameters
        ----------
        model : Model
            The model, which has to hold every source and station.

        Returns
        -------
        Data
            The seismograms. ``numpy.asarray`` makes them [source, station, component, time].
        """
        shots = checked_shots(self, model)
        seismograms = self.simulator.seismograms(self._discretise(model, shots), shots)
        return as_data(shots, seismograms)

    def adjoint(
        self, model: Model, adjoint_source: ArrayLike, parameters: Sequence[str] | None = None
    ) -> dict[str, np.ndarray]:
        """Apply the transpose of the Jacobian: return the gradient of any function of the data.

        Parameters
        ----------
        model : Model
            The model at which the derivative is taken.
        adjoint_source : array_like, shape (source, station, component, time)
            The function's derivative by each sample of the seismograms, in forward time. For
            half the sum of the squared residuals, that is the residuals.
        parameters : sequence of str, optional
            The parameters to differentiate by. The default is all that affect the seismograms.

        Returns
        -------
        dict of str to numpy.ndarray
            The partial derivative by each sample of each parameter, in the model's shape.
        """
        shots, names = checked_shots(self, model), checked_parameters(model, parameters)
        sources = adjoint_sources(shots, adjoint_source)
        discretisation = self._discretise(model, shots)
        return self.simulator.gradient(discretisation, sources, GradientParameters(names)).gradient

    def jacobian(self, model: Model, parameters: Sequence[str] | None = None) -> LinearOperator:
        """Return the Jacobian, which is Born modelling, as a SciPy linear operator.

        ``J @ v`` takes one Born run of each source, and ``J.T @ w`` a forward and an adjoint run.

        Parameters
        ----------
        model : Model
            The model at which the derivative is taken.
        parameters : sequence of str, optional
            The parameters to differentiate by. The default is all that affect the seismograms.

        Returns
        -------
        scipy.sparse.linalg.LinearOperator
            From a perturbation [parameter, x, (y), depth] to that of every trace of `forward` in
            turn, both flattened.
        """
        shots, names = checked_shots(self, model), checked_parameters(model, parameters)
        discretisation = self._discretise(model, shots)
        return Linearisation(self.simulator, discretisation, model, names).jacobian(shots)

    def snapshots(self, model: Model, times: ArrayLike, source: int | str = 0) -> Snapshots:
        """Simulate one source in this process, and return its wavefield at some times.

        A snapshot cannot be corrected for time dispersion as a trace is, so this run takes up to
        ten times as many steps as `forward` does, unless the solver has a `time_step`.

        Parameters
        ----------
        model : Model
            The model.
        times : array_like, shape (n,)
            The times in seconds, from 0 to the survey's duration.
        source : int or str
            The source, by index or by name.

        Returns
        -------
        Snapshots
            The pressure in a fluid and the displacement in a solid, on a uniform grid.
        """
        [shot] = checked_shots(self.with_survey(self.survey.select([source])), model)
        numerics = replace(self.numerics, coarsening=False)
        spacing = numerics.forward_cells(model, [shot], self.survey.band)
        found = take_snapshots(numerics, model, spacing, shot, times)
        self.simulator.solves += 1
        return found

    def _discretise(self, model: Model, shots: Sequence[Shot]) -> AnyDiscretisation:
        return discretise_accurately(self.numerics, model, shots, self.survey.band)


def assemble_solver(survey: Survey, numerics: Numerics, simulator: Simulator) -> Solver:
    """Return a solver that runs on an existing simulator's workers."""
    solver = Solver(survey, backend="cpu")
    solver.numerics, solver.simulator = numerics, simulator
    return solver


def discretise_accurately(
    numerics: Numerics, model: Model, shots: Sequence[Shot], band: Band | None
) -> AnyDiscretisation:
    """Discretise a model on the user's grid, or else on one that suits forward modelling."""
    grid = numerics.grid(model, numerics.forward_cells(model, shots, band))
    discretisation = numerics.discretise(model, grid, shots, band)
    if isinstance(discretisation, DividedDiscretisation):
        _log.info(f"Simulating on a grid of {grid}.")
    else:
        _log.info(f"Simulating on a grid of {grid}, every {discretisation.medium.time_step:.3g} s.")
    return discretisation


def check_model(model: Model, survey: Survey) -> None:
    """Refuse a model that is not physical, or that does not hold a survey."""
    if not isinstance(model, Model):
        raise InputError(
            f"`model` is a {type(model).__name__}. Make a seistomo.Model of it, as with "
            'Model.from_arrays("acoustic", 10.0, vp=array).'
        )
    check_units(model)
    check_physical(model)
    check_survey(model, survey)


def checked_shots(solver: Solver, model: Model) -> list[Shot]:
    """Return a solver's shots in a model, once the two are known to suit each other."""
    survey, times = solver.survey, solver.survey.times
    check_model(model, survey)
    shots = shots_in(survey, model)
    spreads = {shot.source: shot.channels for shot in shots}
    acquisition = Acquisition(spreads, survey.wavelets, times.end, times.interval, survey.band)
    solver.simulator.plausibility.run(model, acquisition)
    return shots


def checked_parameters(model: Model, parameters: Sequence[str] | None) -> list[str]:
    """Return the parameters that were asked for, each once, or else all the active ones."""
    active = active_parameters(model)
    names = [parameters] if isinstance(parameters, str) else parameters or active
    names = [ALIASES.get(name, name) for name in names]
    if unknown := [name for name in names if name not in active]:
        raise InputError(
            f"This {model.physics} model has no {listed(unknown)}. Choose `parameters` from "
            f"{listed(active)}."
        )
    return list(dict.fromkeys(names))


def as_data(shots: Sequence[Shot], seismograms: Sequence[np.ndarray]) -> Data:
    """Return each shot's seismograms as a gather."""
    pairs = zip(shots, seismograms, strict=True)
    gathers = [Gather.from_traces(s.source, s.channels, s.times, traces) for s, traces in pairs]
    return Data(gathers, shots[0].quantity)


def adjoint_sources(shots: Sequence[Shot], array: ArrayLike) -> list[FixedAdjointSource]:
    """Split an array [source, station, component, time] into each shot's adjoint source."""
    axes, values = Axes.covering({s.source: s.channels for s in shots}), np.asarray(array, float)
    expected = (*map(len, axes), shots[0].times.count)
    if values.shape != expected:
        raise InputError(
            f"`adjoint_source` has shape {values.shape}. Give it that of the data, {expected}."
        )
    sources = [FixedAdjointSource(s, values[axes.locate(s.source, s.channels)]) for s in shots]
    if not all(np.isfinite(each.weights).all() for each in sources):
        raise InputError("The adjoint source is not finite. Put 0 where a trace is missing.")
    return sources
