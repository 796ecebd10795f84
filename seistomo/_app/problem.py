"""A config as a Python object: what the commands do, with arrays in place of files."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any, Self
from weakref import WeakSet

import numpy as np
from obspy import Stream
from scipy.sparse.linalg import LinearOperator

from seistomo._app.build.builder import Builder
from seistomo._app.config.argument_names import in_config_terms, in_section
from seistomo._app.config.reading import read_config
from seistomo._app.ensemble import ensemble_for
from seistomo._app.evidence import complete_verdict, first_breaks_for_checking
from seistomo._app.outputs import list_rejections, write_inversion, write_posterior
from seistomo._app.site_outputs import write_site
from seistomo._base.errors import InputError
from seistomo.dispersion import DispersionCurve, PhaseVelocityImage
from seistomo.imaging import Image, migrate
from seistomo.inversion.folder import Folder
from seistomo.inversion.mask import FixedWater
from seistomo.inversion.objective import Objective
from seistomo.inversion.result import Result
from seistomo.inversion.stage_setup import final_objective, objective_in
from seistomo.inversion.state import latest_state
from seistomo.inversion.workflow import Callback, run_plan
from seistomo.misfit.settings import MisfitSettings
from seistomo.misfit.window_measurements import with_unused
from seistomo.model.model import Model
from seistomo.model.regridding import interpolated, interpolating, merged
from seistomo.model.validation import check_units
from seistomo.solver.solver import Solver, checked_parameters
from seistomo.solver.source_gradients import SourceGradient
from seistomo.survey.data import Data
from seistomo.survey.gather import Rejection
from seistomo.survey.windows import MeasurementWindows
from seistomo.traveltime import FirstBreaks, Tomogram
from seistomo.uncertainty import Posterior, assess
from seistomo.uncertainty.verification import Verification, verify


def load(config: str | Path, overrides: Mapping[str, Any] | None = None) -> Problem:
    """Read a TOML config.

    Parameters
    ----------
    config : str or pathlib.Path
        The config file. Its recordings are read when they are first needed.
    overrides : mapping of str to object, optional
        Keys to override, as ``--set`` does: ``{"run.workers": 4}``.

    Returns
    -------
    Problem
        The config's model, survey and data, with a method for each command.

    Raises
    ------
    InputError
        If the config or the model that it names cannot be used.
    """
    path = Path(config)
    with in_config_terms(path):
        return Problem(Builder(read_config(path, overrides or {}), path))


class Problem:
    """The model, survey and data of a config, with a method for each command.

    Only `load` makes one. Each call starts the workers that it needs and stops them again, unless
    it is made in a ``with problem:`` block, or while an operator, a solver or an objective of the
    problem exists. `solver`, `data` and `objective` hand over the library objects underneath.
    """

    def __init__(self, _builder: Builder):
        self._builder = _builder
        self._rejected: list[Rejection] = []
        self._open_blocks = 0
        self._users: WeakSet[object] = WeakSet()

    def __enter__(self) -> Self:
        self._open_blocks += 1
        return self

    def __exit__(self, *_: object) -> None:
        self._open_blocks -= 1
        if not self._open_blocks:
            self.close()

    @property
    def model(self) -> Model:
        """The config's model. Numbers and depth tables are averaged onto a regular grid."""
        with self._working():
            return self._builder.gridded_model()

    @property
    def solves(self) -> int:
        """The number of forward, adjoint and Born runs so far."""
        return self._builder.simulator.solves

    @property
    def rejected(self) -> list[Rejection]:
        """The recordings that the last call left out: each has a source, a trace and a reason."""
        return list(self._rejected)

    def close(self) -> None:
        """Stop any workers, and end any SLURM jobs. A later call starts new ones."""
        self._builder.simulator.close()

    def solver(self) -> Solver:
        """Return the solver that `forward` uses.

        Returns
        -------
        Solver
            It has the config's survey and [run] settings. Wavelets that the config leaves to be
            estimated are estimated in the config's model.
        """
        with self._working():
            self._users.add(solver := self._solver_for(self._builder.model()))
        return solver

    def data(self) -> Data:
        """Return the recordings.

        Returns
        -------
        Data
            The gathers after all that [data] asks for, and before any band-pass.
        """
        with self._working():
            data = self._builder.data()
        self._rejected = self._rejected or list(data.rejected)  # A misfit's list holds these too.
        return data

    def objective(self, stage: int | None = None, model: Model | None = None) -> Objective:
        """Return the function that `gradient` evaluates, or that a stage of `invert` minimises.

        Parameters
        ----------
        stage : int, optional
            The stage's number, from 1. Its objective has that stage's misfit and grid, with the
            bounds, the mask and the prior. Without a stage, the objective is that of [misfit]
            alone.
        model : Model, optional
            The starting model. The default is the config's.

        Returns
        -------
        Objective
            It can be given to an outside optimiser.
        """
        with self._working():
            start = self._checked(model or self.model)
            if stage is None:
                objective = self._plain_objective(start)
            else:
                plan = self._builder.plan(start)
                if not 1 <= stage <= len(plan.stages):
                    raise InputError(f"There is no stage {stage}. Give 1 to {len(plan.stages)}.")
                objective = objective_in(plan, stage, plan.objective.unknowns.start)
            self._users.add(objective)
        return objective

    def forward(self, model: Model | None = None) -> dict[str, Stream]:
        """Simulate every source.

        Parameters
        ----------
        model : Model, optional
            The default is the config's. A depth table is then simulated exactly as it stands.

        Returns
        -------
        dict of str to obspy.Stream
            Each source's synthetics, by its name.
        """
        with self._working():
            model = self._checked(model)
            streams = self._solver_for(model).forward(model).to_streams()
        for trace in (trace for stream in streams.values() for trace in stream):
            trace.data = trace.data.astype(self._builder.numerics.precision)
        return streams

    def misfit(self, model: Model | None = None) -> float:
        """Return the misfit of [misfit].

        Parameters
        ----------
        model : Model, optional
            The default is the config's. Unless model.spacing is given, the grid is chosen for it.

        Returns
        -------
        float
            The sum over the sources that are not held out.
        """
        with self._working():
            return self._plain_objective(self._checked(model)).model_misfit()

    def gradient(
        self, model: Model | None = None, picture: str | Path | None = None
    ) -> tuple[float, dict[str, np.ndarray]]:
        """Return the misfit of [misfit] and its gradient, as `seistomo adjoint` does.

        Parameters
        ----------
        model : Model, optional
            The default is the config's. Unless model.spacing is given, the grid is chosen for it.
        picture : str or pathlib.Path, optional
            A PNG file in which to draw the sensitivity kernels.

        Returns
        -------
        misfit : float
            The sum over the sources that are not held out.
        gradient : dict of str to numpy.ndarray
            The partial derivative by each sample of each parameter.
        """
        with self._working():
            gridded, objective, to_grid = self._differentiated(model)
            misfit, found = objective.model_gradient()
        gradient = {name: to_grid(values) for name, values in found.items()}
        if picture:
            from seistomo.plot.figures import write_figure  # matplotlib is slow to import
            from seistomo.plot.models import kernel_figure

            write_figure(Path(picture), kernel_figure(gridded, gradient, self.data().gathers))
        return misfit, gradient

    def event_kernels(
        self, model: Model | None = None
    ) -> Iterator[tuple[str, dict[str, np.ndarray]]]:
        """Compute each source's part of `gradient`, as `seistomo adjoint --events` does.

        Parameters
        ----------
        model : Model, optional
            The default is the config's.

        Yields
        ------
        name : str
            The name of a source that is not held out.
        gradient : dict of str to numpy.ndarray
            The partial derivatives of its misfit.
        """
        with self._working():
            _, objective, to_grid = self._differentiated(model)
            for name, found in objective.event_kernels():
                yield name, {parameter: to_grid(values) for parameter, values in found.items()}

    def windows(self) -> MeasurementWindows | None:
        """Return the windows of [misfit], with what each measures in the config's model.

        Returns
        -------
        seistomo.survey.MeasurementWindows or None
            The windows, or None if [misfit] has none. Picking or measuring them takes a simulation.
        """
        builder = self._builder
        with self._working():
            windows = builder.misfit().windows
            if isinstance(builder.config.misfit.windows, Path):
                misfit = self._plain_objective(builder.model()).data_misfit
                found = misfit.measure_windows(misfit.fits(builder.model(), held_out=False))
                assert isinstance(windows, MeasurementWindows)
                return with_unused(found, windows)
        return windows if isinstance(windows, MeasurementWindows) else None

    def source_gradients(
        self, model: Model | None = None, initial: bool = False
    ) -> dict[str, SourceGradient]:
        """Return the misfit's derivatives by each source's mechanism, position, time and wavelet.

        Parameters
        ----------
        model : Model, optional
            The default is the config's.
        initial : bool
            Whether to add the derivatives by the wavefield's initial value and rate.

        Returns
        -------
        dict of str to SourceGradient
            By the name of each source that is not held out.
        """
        with self._working():
            return self._plain_objective(self._checked(model)).source_gradients(initial=initial)

    def jacobian(
        self, model: Model | None = None, parameters: Sequence[str] | None = None
    ) -> LinearOperator:
        """Return the Jacobian of `forward`. The workers stay up for as long as it exists.

        Parameters
        ----------
        model : Model, optional
            The default is the config's, on its grid.
        parameters : sequence of str, optional
            The default is the velocities, the density and any Q.

        Returns
        -------
        scipy.sparse.linalg.LinearOperator
            From each parameter's flattened array in turn to every trace of `forward` in turn.
        """
        model = self._checked(model or self.model)
        names = checked_parameters(model, parameters)
        with self._working():
            self._users.add(operator := self._solver_for(model).jacobian(model, names))
        return operator

    def hessian(
        self,
        model: Model | None = None,
        parameters: Sequence[str] | None = None,
        exact: bool = False,
    ) -> LinearOperator:
        """Return the Hessian of `misfit`. The workers stay up for as long as it exists.

        Parameters
        ----------
        model : Model, optional
            The default is the config's, on its grid.
        parameters : sequence of str, optional
            The default is the velocities, the density and any Q.
        exact : bool
            Whether to give the full Hessian in place of Gauss-Newton's.

        Returns
        -------
        scipy.sparse.linalg.LinearOperator
            It acts on each parameter's flattened array in turn.
        """
        model = self._checked(model or self.model)
        names = checked_parameters(model, parameters)
        with self._working():
            self._users.add(
                operator := self._plain_objective(model).model_hessian(None, names, exact)
            )
        return operator

    def first_breaks(self) -> FirstBreaks:
        """Return the first breaks: those of picks.file, and automatic ones where it has none.

        Returns
        -------
        seistomo.traveltime.FirstBreaks
            The picks of every shot, held-out ones included. `rejected` then lists the recordings
            that were left out.

        Raises
        ------
        InputError
            If the sources are not shots, or picks.file cannot be read.
        """
        with self._working():
            picking = self._builder.picking()
        self._rejected = list(picking.rejected)
        return picking.picks

    def tomogram(self) -> Tomogram:
        """Return the traveltime tomogram of the first breaks, as `seistomo picks` does.

        Returns
        -------
        seistomo.traveltime.Tomogram
            The velocity model, its ray coverage and its fit. Held-out shots are not fitted.
        """
        self.first_breaks()
        with self._working():
            return self._builder.tomogram()

    def dispersion(self) -> list[tuple[PhaseVelocityImage, DispersionCurve]]:
        """Return phase-velocity images and their picked curves, as `seistomo dispersion` does.

        Returns
        -------
        list of (seistomo.dispersion.PhaseVelocityImage, seistomo.dispersion.DispersionCurve)
            An image and its fundamental-mode curve for each window, in order along the line.
            Those of Rayleigh waves come first, and then any of Love waves. A curve may be empty.

        Raises
        ------
        InputError
            If the sources are earthquakes, or no shot has six live traces on one side.
        """
        with self._working():
            picked, rejected = self._builder.dispersion()
        self._rejected = list(rejected)
        return list(picked)

    def verify(self, sources: int = 2) -> Verification:
        """Test the derivatives in the first stage, which is the cheapest, and the grid in the last.

        Parameters
        ----------
        sources : int
            The number of sources to use.

        Returns
        -------
        Verification
            The checks, and whether all of them passed.
        """
        if sources < 1:
            raise InputError(f"{sources} sources cannot be verified. Ask for 1 or more.")
        builder = self._builder
        with self._working():
            self._rejected = list_rejections(builder.data(), builder.stage_settings())
            plan = builder.plan(simulable=True)
            first, last = (plan.objective_at_start(n) for n in (1, len(plan.stages)))
            return verify(first, sources, last)

    def invert(self, out: str | Path | None = None, callback: Callback | None = None) -> Result:
        """Run the stages.

        Parameters
        ----------
        out : str or pathlib.Path, optional
            A folder to resume from, and to write the model and the report into. Without it,
            nothing is written.
        callback : callable, optional
            As for `seistomo.invert`.

        Returns
        -------
        Result
            The final model, the verdict on it, and the history. A failed model is returned too.
        """
        builder, folder = self._builder, None if out is None else Folder(Path(out))
        with folder.in_use() if folder else nullcontext(), self._working(folder):
            builder.boreholes()  # A faulty log is refused now, and not after the inversion.
            outcome = run_plan(builder.plan(), folder, callback)
            # A fitted source may have moved away from a station that was too near it.
            fitted = replace(builder.data(), gathers=outcome.plan.objective.observed.gathers)
            data = fitted if outcome.plan.fit_sources else builder.data()
            self._rejected = list_rejections(data, outcome.applied_settings)
            picks = first_breaks_for_checking(builder)
            verdict = complete_verdict(builder, outcome, picks)
            outcome = replace(outcome, result=replace(outcome.result, verdict=verdict))
            if folder:
                write_inversion(folder, builder, outcome, self._rejected, picks)
        return outcome.result

    def assess(self, out: str | Path | None = None, model: Model | None = None) -> Posterior:
        """Estimate the error bars and the resolution of a model.

        Parameters
        ----------
        out : str or pathlib.Path, optional
            The folder of an inversion. It supplies the model, and the sources, windows and weight
            with which the inversion ended. The results are written into it.
        model : Model, optional
            The model to assess. The default is the folder's, or else the config's.

        Returns
        -------
        Posterior
            The standard deviations, samples and resolution.
        """
        builder, folder = self._builder, None if out is None else Folder(Path(out))
        is_own = model is None
        if folder and is_own and (folder.path / "model.h5").exists():
            model = Model.read(folder.path / "model.h5")
        with folder.in_use() if folder else nullcontext(), self._working(folder):
            model = self._checked(model or self.model)
            self._rejected = list_rejections(builder.data(), builder.stage_settings()[-1:])
            state = latest_state(folder.path, arrays=False) if folder else None
            objective = final_objective(builder.plan(), folder, state)
            posterior = assess(objective, model, builder.config.assess.probes)
            verdict = folder.verdict() if folder and is_own else None
            members = ensemble_for(builder, objective, verdict, posterior)
            posterior = replace(posterior, ensemble=members)
            if folder:
                write_posterior(folder.path, builder, posterior)
            if folder and is_own:
                write_site(folder, builder, model)
        return posterior

    def migrate(self, model: Model | None = None) -> Image:
        """Make the image of [migration], as `seistomo migrate` does.

        Parameters
        ----------
        model : Model, optional
            The migration velocities. The default is the config's model.

        Returns
        -------
        seistomo.imaging.Image
            The image, with any common-image gathers.
        """
        builder, section = self._builder, self._builder.config.migration
        with self._working():
            options = section.model_dump(exclude_none=True)
            options["band"] = band = builder.migration_band()
            selection = MisfitSettings(band=band, offsets=section.offsets or (0.0, np.inf))
            self._rejected = list_rejections(builder.data(), [selection])
            bathymetry = builder.bathymetry()
            mask = None if bathymetry is None else FixedWater(bathymetry)
            solver, data = builder.fitting_solver(), builder.simulable_data()
            model = self._checked(model or builder.migration_model())
            with in_section("migration", options.keys() | type(section).model_fields):
                return migrate(solver, data, model, mask=mask, **options)

    @contextmanager
    def _working(self, folder: Folder | None = None) -> Iterator[None]:
        """Name config keys in errors, and then stop the workers if nothing else needs them."""
        workers = self._builder.simulator.workers
        resources, is_last_user = workers.resources, not (self._open_blocks or self._users)
        if folder and is_last_user:
            workers.resources = replace(resources, folder=folder.path)
        self._open_blocks += 1
        try:
            with in_config_terms(self._builder.path):
                yield
        finally:
            self._open_blocks -= 1
            workers.resources = resources
            if not (self._open_blocks or self._users):
                self.close()

    def _checked(self, model: Model | None) -> Model:
        """Return a caller's model if it is of the config's kind, or else the config's own."""
        own = self._builder.survey_config.model
        if model is None:
            return self._builder.model()
        check_units(model)
        if (model.physics, len(model.shape)) != (own.physics, len(own.shape)):
            raise InputError(
                f"{self._builder.path} is not for {len(model.shape)}-D {model.physics} models. "
                "Change its [model]."
            )
        return model

    def _differentiated(
        self, model: Model | None
    ) -> tuple[Model, Objective, Callable[[np.ndarray], np.ndarray]]:
        """Return the model on whose grid a gradient lies, its objective, and the map to that grid.

        A depth table is simulated as it stands, and differentiated by smooth changes to it.
        """
        gridded, model = model or self.model, self._checked(model)
        if model is not gridded:
            model = interpolated(model, merged(model.coordinates, gridded.coordinates))
        to_grid = interpolating(gridded.coordinates, model.coordinates).transpose
        return gridded, self._plain_objective(model), to_grid

    def _plain_objective(self, model: Model) -> Objective:
        builder = self._builder
        self._rejected = list_rejections(builder.data(), [builder.misfit()])
        return builder.plain_objective(model)

    def _solver_for(self, model: Model) -> Solver:
        """Return the solver of `forward`, with any estimated wavelets as they are in a model."""
        builder = self._builder
        if not (builder.survey_config.wavelets.are_estimated and builder.recordings):
            return builder.solver()
        every = replace(self._plain_objective(model), holdout=())
        found = {fit.observed.source.name: fit.wavelet for fit in every.data_misfit.fits(model)}
        names = builder.gather_names()
        return builder.solver({name: found[names[name]] for name in names if names[name] in found})
