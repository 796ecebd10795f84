"""The objective function: the data misfit and the regularisation, as a function of the unknowns."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from seistomo._base.arguments import check_positive
from seistomo._base.errors import InputError
from seistomo._base.linear import scaling
from seistomo._base.signals import Band
from seistomo.inversion.change_of_variables import (
    TransformedParameterisation,
    TransformedRegularisation,
)
from seistomo.inversion.data_misfit import (
    DataMisfit,
    has_absurd_amplitudes,
    total_misfit,
    warn_of_cycle_skipping,
    warn_of_wrong_amplitudes,
)
from seistomo.inversion.first_break_misfit import FirstBreakMisfit
from seistomo.inversion.mask import Mask, MaskedParameterisation
from seistomo.inversion.objective_terms import ObjectiveTerms
from seistomo.inversion.observations import Observations, complete_settings, match_to_survey
from seistomo.inversion.parameterisation import LogParameterisation, Parameterisation, mixing_of
from seistomo.inversion.preconditioner import choose_preconditioner, smoothing_lengths
from seistomo.inversion.regularisation import (
    PenaltyFunction,
    Prior,
    Regularisation,
    as_regularisation,
)
from seistomo.misfit.kinds import MisfitFunction
from seistomo.misfit.noise import Noise
from seistomo.misfit.selection import unused_traces
from seistomo.misfit.settings import MisfitSettings, WindowCriteria
from seistomo.model.model import Model, extents, physics_of
from seistomo.optimize.optimiser import FIRST_STEP, Iterate
from seistomo.solver.grid import Grid, Spacing
from seistomo.solver.numerics import FORWARD_TOLERANCE, Numerics
from seistomo.solver.simulation import GradientParameters
from seistomo.solver.simulator import Evaluation
from seistomo.solver.solver import Solver, check_model, checked_parameters
from seistomo.solver.source_gradients import SourceGradient
from seistomo.solver.spacing import with_resolved_velocity
from seistomo.solver.uniform_q import check_q_filter
from seistomo.survey.data import Data
from seistomo.survey.gather import Rejection
from seistomo.survey.shot import Shot
from seistomo.traveltime.picks import FirstBreaks


@dataclass(frozen=True, eq=False, repr=False)
class Objective:
    """The function that an inversion minimises, with its exact gradient.

    Of the unknowns x, it is::

        f(x) = misfit(model(x)) + weight * noise_variance * penalty(x)

    plus, in a joint inversion, the misfit of `first_breaks`.

    ``objective(x)`` returns f and its gradient as `scipy.optimize.minimize` takes them with
    ``jac=True``, and a stage of `invert` minimises the same function. The simulation's grid and
    any measurement windows are chosen once, for the starting model, so f is smooth. An objective
    is immutable: `dataclasses.replace` makes a variant.

    Parameters
    ----------
    solver : Solver
        It simulates the survey. Its survey supplies the sources and their wavelets.
    observed : Data
        The recordings. Those of sources that the solver's survey lacks are not used.
    start : Model, optional
        The starting model. It may be left out if it is given to `invert`.
    misfit : str, callable or MisfitSettings, optional
        The kind of misfit by name, your own function, or `MisfitSettings`, which add a band,
        offsets, windows and weights. The default is "waveform", or "correlation" if the wavelets
        are estimated.
    parameterisation : Parameterisation, optional
        The map from the unknowns to the model. The default is a `LogParameterisation` of the
        velocities.
    mask : array_like or callable, optional
        Where the model may change: booleans, or weights from 0 to 1, in the model's shape. It may
        also be a function of the model that returns them, such as `FixedAbove`.
    regularisation : Prior, Regularisation or callable, optional
        The penalty on the unknowns. A plain function takes x, and returns the penalty and its
        gradient.
    weight : float
        The factor on the penalty.
    noise_variance : float, optional
        It puts the penalty, which is a negative log-probability, into the misfit's unit. By
        default it is estimated from the noise in the recordings and the settings' modelling error.
        Give 1 to add the penalty as it stands.
    first_breaks : FirstBreaks, optional
        Picks that are fitted together with the waveforms, by the eikonal equation. Only those of
        fitted sources are used. They constrain vp, or vs in an SH model.
    first_break_weight : float
        With a weight of 1, picks that are fitted to their uncertainties add as much to f as
        waveforms that are fitted to their noise and modelling error.
    holdout : collection of str
        The names of sources that `invert` scores at each iteration and never fits.
    subset : collection of str, optional
        The names of the only sources whose waveforms are fitted. The first breaks of the others
        are still fitted, and the held-out sources are still scored.
    spacing : float, optional
        The grid spacing in metres. The default is the solver's, or else the grid is the cheapest
        that meets `tolerance` in the starting model, and may coarsen with depth.
    tolerance : float, optional
        The relative error that numerical dispersion may cause on the worst path. The default is
        0.1, or 0.2 in 3-D or with estimated wavelets. A typical trace's error is far smaller.
        It overrides the solver's `accuracy`.
    resolved_velocity : float, optional
        The lowest velocity in m/s that the grid has to resolve. Slower ground is simulated less
        accurately, so that a small slow patch cannot make the whole grid finer.
    absorbing_cells : int, optional
        The thickness of the absorbing layers. The default is chosen with the grid, and is about 28,
        or 14 in 3-D. Thinner layers reflect more, and save much of the time on a small grid.
    attenuation : {"memory-variables", "filter"}
        How Q is simulated. "filter" applies it to the seismograms of a lossless run, which is exact
        and takes half the time. It needs estimated wavelets and a solid with one Q throughout,
        and gives no derivatives by Q.
    exclude_near_field : bool
        Whether to leave out traces within 1.5 cells of their source, or 4 on an elastic free
        surface. The field is singular there, and its error would outweigh all other traces.
    scale : float, optional
        The value by which ``objective(x)`` and `hessp` are divided. The default is f at the start,
        so that they begin at 1: in SI units a misfit can be 1e-20, which SciPy would take for
        convergence. Give 1 for f itself.

    Examples
    --------
    >>> from seistomo import Survey, Wavelet
    >>> start = Model.from_arrays("acoustic", 10.0, vp=np.full((31, 16), 1500.0))
    >>> survey = Survey([(50, 20)], [(250, 20)], Wavelet.ricker(15), 0.4, 0.004)
    >>> with Solver(survey, spacing=10.0) as solver:
    ...     objective = Objective(solver, solver.forward(start.replace(vp=1530)), start)
    ...     value, gradient = objective(objective.x0)
    >>> value, gradient.shape
    (1.0, (496,))
    """

    solver: Solver
    observed: Data
    start: Model | None = None
    _: KW_ONLY
    misfit: MisfitSettings | MisfitFunction | str | None = None
    parameterisation: Parameterisation = field(default_factory=LogParameterisation)
    mask: Mask | None = None
    regularisation: Prior | Regularisation | PenaltyFunction | None = None
    weight: float = 1.0
    noise_variance: float | None = None
    first_breaks: FirstBreaks | None = None
    first_break_weight: float = 1.0
    holdout: Collection[str] = ()
    subset: Collection[str] | None = None
    spacing: float | None = None
    tolerance: float | None = None
    resolved_velocity: float | None = None
    absorbing_cells: int | None = None
    attenuation: str = "memory-variables"
    exclude_near_field: bool = True
    scale: float | None = None
    _cells: Spacing | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        kinds = {"solver": Solver, "observed": Data, "parameterisation": Parameterisation}
        for name, kind in kinds.items():
            if not isinstance(given := getattr(self, name), kind):
                hint = ", as Data.from_array makes one" if kind is Data else ""
                raise InputError(
                    f"`{name}` is a {type(given).__name__}. Give a {kind.__name__}{hint}."
                )
        if not isinstance(self.first_breaks, FirstBreaks | None):
            raise InputError("`first_breaks` must be FirstBreaks, as pick_first_breaks makes them.")
        for name in (
            "weight",
            "noise_variance",
            "first_break_weight",
            "spacing",
            "tolerance",
            "resolved_velocity",
            "scale",
        ):
            check_positive(name, getattr(self, name))
        if not isinstance(self.misfit, MisfitSettings):
            object.__setattr__(self, "misfit", MisfitSettings(self.misfit))
        for name in "holdout", "subset":
            if isinstance(getattr(self, name), str):
                object.__setattr__(self, name, [getattr(self, name)])
        if self.start is not None:
            check_model(self.start, self.solver.survey)

    def __call__(self, x: ArrayLike) -> tuple[float, np.ndarray]:
        """Return the objective and its gradient, both divided by `scale`.

        Parameters
        ----------
        x : array_like
            The unknowns, flat or in the parameterisation's shape.

        Returns
        -------
        value : float
            The objective.
        gradient : numpy.ndarray
            Its derivative by each unknown, in the shape of `x`.
        """
        point = self._remembered(x)
        return point.value / self._scale, point.gradient.reshape(np.shape(x)) / self._scale

    @property
    def x0(self) -> np.ndarray:
        """The unknowns of the starting model, as a flat vector."""
        return self.unknowns.initial.flatten()

    @property
    def rejected(self) -> list[Rejection]:
        """The traces that are not fitted or scored, each with its reason."""
        settings = [self.data_misfit.settings]
        unused = (unused_traces(gather, settings) for gather in self.observations.gathers)
        return [*self.observed.rejected, *(each for some in unused for each in some)]

    def model(self, x: ArrayLike) -> Model:
        """Return the model that some unknowns describe.

        Parameters
        ----------
        x : array_like
            The unknowns, flat or in the parameterisation's shape.

        Returns
        -------
        Model
            The model, on the starting model's grid.
        """
        return self.unknowns.model(self._shaped(x))

    def hessp(self, x: ArrayLike, direction: ArrayLike, exact: bool = False) -> np.ndarray:
        """Return a Hessian-vector product of the objective, divided by `scale`.

        Parameters
        ----------
        x, direction : array_like
            The unknowns, and the vector to multiply.
        exact : bool
            Whether to use the full Hessian in place of Gauss-Newton's. That of any first breaks is
            always Gauss-Newton's.

        Returns
        -------
        numpy.ndarray
            The product, in the shape of `direction`.
        """
        product = self._remembered(x).hessian_product
        assert product
        return product(self._shaped(direction), exact).reshape(np.shape(direction)) / self._scale

    def preconditioned(
        self, smoothing: float | tuple[float, float] | None = None, vp_vs_correlation: float = 0.0
    ) -> Objective:
        """Return the same function in variables that have `invert`'s preconditioner built in.

        `invert` divides each gradient by the illumination and smooths it, which an outside
        optimiser does not know to do. With P = L L^T that preconditioner, the new unknowns z give
        x = x0 + L z, so a plain gradient step in z is a preconditioned one in x. Making this
        costs one gradient.

        Parameters
        ----------
        smoothing : float or (float, float), optional
            The lateral and vertical smoothing lengths in metres, as for a `Stage`.
        vp_vs_correlation : float
            The correlation between the updates of vp and vs, as for a `Stage`.

        Returns
        -------
        Objective
            It has its own `x0`, and its `model` turns its own unknowns into a model.
        """
        unknowns, misfit = self.unknowns, self.data_misfit
        first = self.evaluate(unknowns.initial, illumination=True)
        factor = choose_preconditioner(
            unknowns,
            first.detail.illumination,
            misfit.wavelength(unknowns.start),
            smoothing_lengths(smoothing),
            self.penalty_term,
            vp_vs_correlation,
        )(first).factor
        # A first step of unit length, which is what SciPy tries, is to be as long as `invert`'s.
        descent = factor.transpose(first.gradient)
        step = abs(factor.apply(descent)).max() / (np.linalg.norm(descent) or 1)
        factor = factor >> scaling(np.array(FIRST_STEP * self.step_scale / (step or 1)))
        penalty = self.penalty_term
        return replace(
            self,
            start=unknowns.start,
            misfit=misfit.settings,
            spacing=misfit.grid.spacing,
            _cells=misfit.grid.sizes,
            parameterisation=TransformedParameterisation(unknowns, factor),
            mask=None,
            regularisation=penalty and TransformedRegularisation(penalty, unknowns.initial, factor),
            scale=self.scale or first.value or 1.0,
        )

    def model_misfit(self, model: Model | None = None) -> float:
        """Return the data misfit of a model, without any penalty or `scale`.

        Parameters
        ----------
        model : Model, optional
            A model with the starting model's extents. The default is the starting model.

        Returns
        -------
        float
            The sum over the sources that are not held out.
        """
        return total_misfit(self.data_misfit.values(self._checked(model)).fitted)

    def model_gradient(
        self, model: Model | None = None, parameters: Sequence[str] | None = None
    ) -> tuple[float, dict[str, np.ndarray]]:
        """Return the data misfit of a model, and its gradient by the model's own parameters.

        Parameters
        ----------
        model : Model, optional
            A model with the starting model's extents. The default is the starting model.
        parameters : sequence of str, optional
            The parameters to differentiate by. The default is all that affect the seismograms.

        Returns
        -------
        misfit : float
            As from `model_misfit`.
        gradient : dict of str to numpy.ndarray
            The partial derivative by each sample of each parameter, unsmoothed and unmasked.
        """
        model = self._checked(model)
        wanted = GradientParameters(self._differentiable(model, parameters))
        found = self.data_misfit.gradient(model, wanted)
        warn_of_cycle_skipping(found.fitted, self.data_misfit.settings)
        if has_absurd_amplitudes(found.fitted, self.data_misfit):
            warn_of_wrong_amplitudes(found.fitted, self.data_misfit)
        return total_misfit(found.fitted), found.gradient

    def event_kernels(
        self, model: Model | None = None, parameters: Sequence[str] | None = None
    ) -> Iterator[tuple[str, dict[str, np.ndarray]]]:
        """Compute each source's part of `model_gradient`, a few sources at a time.

        Parameters
        ----------
        model : Model, optional
            A model with the starting model's extents. The default is the starting model.
        parameters : sequence of str, optional
            The parameters to differentiate by. The default is all that affect the seismograms.

        Yields
        ------
        name : str
            The name of a source that is not held out.
        gradient : dict of str to numpy.ndarray
            The partial derivatives of its misfit.
        """
        model = self._checked(model)
        return self.data_misfit.source_kernels(model, self._differentiable(model, parameters))

    def model_hessian(
        self,
        model: Model | None = None,
        parameters: Sequence[str] | None = None,
        exact: bool = False,
    ) -> LinearOperator:
        """Return the Hessian of the data misfit by the model's own parameters.

        Parameters
        ----------
        model : Model, optional
            A model with the starting model's extents. The default is the starting model.
        parameters : sequence of str, optional
            The parameters to differentiate by. The default is all that affect the seismograms.
        exact : bool
            Whether to give the full Hessian in place of Gauss-Newton's.

        Returns
        -------
        scipy.sparse.linalg.LinearOperator
            It acts on flattened arrays [parameter, x, (y), depth].
        """
        model, misfit = self._checked(model), self.data_misfit
        linearisation = misfit.linearisation(model, self._differentiable(model, parameters))
        return linearisation.hessian(misfit.fitted, exact)

    def source_gradients(
        self, model: Model | None = None, initial: bool = False
    ) -> dict[str, SourceGradient]:
        """Return the data misfit's derivatives by each source's mechanism, place, time and wavelet.

        Parameters
        ----------
        model : Model, optional
            A model with the starting model's extents. The default is the starting model.
        initial : bool
            Whether to add the derivatives by the wavefield's initial value and rate.

        Returns
        -------
        dict of str to SourceGradient
            By the name of each fitted source.
        """
        plain = replace(self, misfit=self.data_misfit.settings, attenuation=Numerics.attenuation)
        misfit = (plain if self.numerics.filters_q(self._start) else self).data_misfit
        if initial and misfit.grid.grading:  # The derivatives by a wavefield lie on a uniform grid.
            uniform = self.numerics.grid(self._start, self.choose_spacing(self._start))
            misfit = replace(misfit, grid=uniform)
        discretisation = misfit.discretise(self._checked(model))
        found = self.solver.simulator.source_gradients(discretisation, misfit.fitted, initial)
        return {shot.source.name: each for shot, each in zip(misfit.shots, found, strict=True)}

    # What follows is the interface to `invert`, `verify` and `assess`, and may change.

    @cached_property
    def numerics(self) -> Numerics:
        """The solver's numerical settings, with this objective's own."""
        return replace(
            self.solver.numerics, absorbing_cells=self.absorbing_cells, attenuation=self.attenuation
        )

    @cached_property
    def observations(self) -> Observations:
        """The recordings, matched to the solver's survey."""
        survey = self.solver.survey
        return match_to_survey(self.observed, survey, self._start, self.holdout, self.subset)

    @cached_property
    def settings(self) -> MisfitSettings:
        """The misfit's settings, with the defaults that depend on the data."""
        assert isinstance(self.misfit, MisfitSettings)
        return complete_settings(self.misfit, self.observations)

    @cached_property
    def unknowns(self) -> MaskedParameterisation:
        """The parameterisation, applied to the starting model under the mask."""
        return MaskedParameterisation(self.parameterisation, self._start, self.mask)

    @cached_property
    def unpicked_misfit(self) -> DataMisfit:
        """The data misfit before any windows are picked. Making it takes no simulation."""
        model, settings = self._start, self.settings
        self.solver.simulator.plausibility.run(model, self.observations.acquisition(settings))
        spacing = self.choose_cells(model)
        if self.exclude_near_field:
            cells = physics_of(model).near_field_cells(model.free_surface)
            settings = replace(settings, near_field=cells * spacing.lateral)
        if self.numerics.filters_q(model):
            check_q_filter(model, self.unknowns.names, self.observations.wavelets.are_estimated)
        return self._misfit_on(self.numerics.grid(model, spacing), settings)

    @cached_property
    def data_misfit(self) -> DataMisfit:
        """The data misfit, with any automatic windows picked in the starting model."""
        unpicked = self.unpicked_misfit
        if not isinstance(unpicked.settings.windows, WindowCriteria):
            return unpicked
        settings = replace(unpicked.settings, windows=unpicked.pick_windows(self._start))
        return self._misfit_on(unpicked.grid, settings)

    @cached_property
    def penalty_term(self) -> Regularisation | None:
        """The regularisation, on the model's grid if it is a `Prior`."""
        if not isinstance(self.regularisation, Prior):
            return as_regularisation(self.regularisation)
        unknowns = self.unknowns
        if not unknowns.is_gridded:
            raise InputError(
                "A Prior needs an unknown for each sample of each parameter. With this "
                "`parameterisation`, give `regularisation` as a function of its unknowns."
            )
        wavelength = self.unpicked_misfit.wavelength(unknowns.start)
        mixing = mixing_of(self.parameterisation, unknowns.names)
        return self.regularisation.on_grid(unknowns.start, unknowns.names, wavelength, mixing)

    @cached_property
    def first_break_term(self) -> FirstBreakMisfit | None:
        """The misfit of the fitted sources' first breaks, if the inversion is a joint one."""
        if self.first_breaks is None:
            return None
        picks, start = self.first_breaks, self.unknowns.start
        picks = picks.select(~np.isin(picks.sources, list(self.holdout)))
        if not len(picks):
            raise InputError("No fitted source has a pick. Leave out `first_breaks`.")
        term = FirstBreakMisfit(picks, start)
        if term.parameter not in self.unknowns.names:
            raise InputError(
                f"First breaks constrain {term.parameter}, which is fixed. Name it in "
                "`parameters`, or leave out `first_breaks`."
            )
        return term

    @cached_property
    def held_out_first_breaks(self) -> FirstBreakMisfit | None:
        """The misfit of the held-out sources' first breaks, which is only ever reported."""
        if self.first_breaks is None:
            return None
        picks = self.first_breaks.select(np.isin(self.first_breaks.sources, list(self.holdout)))
        return FirstBreakMisfit(picks, self.unknowns.start) if len(picks) else None

    @cached_property
    def noise(self) -> Noise:
        """The variance of the residual's noise, and the misfit that it alone would leave."""
        return Noise.of_recordings(self.data_misfit.fitted)

    @property
    def step_scale(self) -> float:
        """The size of the unknowns, against which an optimiser measures its steps."""
        return max(1.0, float(abs(self.unknowns.initial).max(initial=0)))

    def choose_spacing(self, model: Model) -> float:
        """Return the solver's spacing, or else the coarsest that meets the tolerance in a model.

        Parameters
        ----------
        model : Model
            The model whose lowest velocity the grid has to resolve.

        Returns
        -------
        float
            The grid spacing in metres.
        """
        model = with_resolved_velocity(model, self.resolved_velocity)
        return self.solver.numerics.choose_spacing(model, *self._demands)

    def with_cells(self, cells: Spacing) -> Objective:
        """Return this objective on another grid.

        Parameters
        ----------
        cells : Spacing
            The grid's cells, as `choose_cells` gives them.
        """
        return replace(self, spacing=cells.lateral, _cells=cells)

    def choose_cells(self, model: Model) -> Spacing:
        """Return the cells of a grid that suits a model, and the models near it.

        Parameters
        ----------
        model : Model
            The model from which the inversion will set out.
        """
        if self._cells and self._cells.lateral == self.spacing:
            return self._cells
        numerics = replace(self.numerics, spacing=self.spacing or self.numerics.spacing)
        # With the tolerance of `forward`, the grid is that of `forward` too.
        will_change = self.tolerance != numerics.tolerance(FORWARD_TOLERANCE)
        return numerics.choose_cells(model, *self._demands, self.resolved_velocity, will_change)

    @property
    def _demands(self) -> tuple[list[Shot], Band | None, float]:
        """The shots, the band and the tolerance for which a grid is chosen."""
        observations, settings = self.observations, self.settings
        shots = [each.shot for each in observations.shot_misfits(settings)]
        tolerance = self.tolerance or self.numerics.tolerance(observations.tolerance)
        return shots, settings.band, tolerance

    def evaluate(
        self,
        x: np.ndarray,
        misfit: DataMisfit | None = None,
        illumination: bool = False,
        held_out: bool = False,
    ) -> Iterate[Evaluation]:
        """Return f and its gradient, not divided by `scale`.

        Parameters
        ----------
        x : numpy.ndarray
            The unknowns, in the parameterisation's shape.
        misfit : DataMisfit, optional
            A mini-batch to use in place of the whole data misfit.
        illumination, held_out : bool
            Whether to sum the illumination too, and whether to score the held-out sources.

        Returns
        -------
        Iterate
            The value, the gradient and the Hessian-vector product, with each source's misfit.
        """
        first_breaks, penalty = self.first_break_term, self.penalty_term
        return ObjectiveTerms(
            self.unknowns,
            self.step_scale,
            misfit or self.data_misfit,
            first_breaks,
            self.first_break_weight * self.noise.misfit if first_breaks else 0.0,
            penalty,
            self.weight * (self.noise_variance or self.noise.variance) if penalty else 0.0,
        ).evaluate(x, illumination, held_out)

    def _misfit_on(self, grid: Grid, settings: MisfitSettings) -> DataMisfit:
        simulator = self.solver.simulator
        return DataMisfit.on_grid(self.numerics, simulator, self.observations, settings, grid)

    def _differentiable(self, model: Model, parameters: Sequence[str] | None) -> list[str]:
        if self.numerics.filters_q(model) and parameters:
            check_q_filter(model, checked_parameters(model, parameters), are_estimated=True)
        return checked_parameters(self.numerics.simulated(model), parameters)

    @cached_property
    def _scale(self) -> float:
        return self.scale or self._remembered(self.x0).value or 1.0

    @cached_property
    def _latest(self) -> list[Iterate[Evaluation]]:
        return []

    def _remembered(self, x: ArrayLike) -> Iterate[Evaluation]:
        """Evaluate at x, unless that was the last point evaluated."""
        shaped, latest = self._shaped(x), self._latest
        if not (latest and np.array_equal(latest[0].x, shaped)):
            latest[:] = [self.evaluate(shaped)]
        return latest[0]

    def _shaped(self, x: ArrayLike) -> np.ndarray:
        values, initial = np.array(x, float), self.unknowns.initial
        if values.size != initial.size or not np.isfinite(values).all():
            raise InputError(
                f"`x` has shape {values.shape}, or is not finite. Give {initial.size} finite "
                "unknowns, such as the objective's x0."
            )
        return values.reshape(initial.shape)

    def _checked(self, model: Model | None) -> Model:
        if model is None or model is self.start:
            return self._start
        check_model(model, self.solver.survey)
        start = self._start
        if (model.physics, model.free_surface, extents(model)) != (
            start.physics,
            start.free_surface,
            extents(start),
        ):
            raise InputError(
                "`model` differs from the starting model in its physics, its extents or its free "
                "surface. Make another Objective that starts from it."
            )
        return model

    @property
    def _start(self) -> Model:
        if self.start is None:
            raise InputError("This Objective has no starting model. Give it one as `start`.")
        return self.start
