"""A simulation as a function of plain arrays, with its vector-Jacobian product.

This is what `seistomo.torch` and `seistomo.jax` wrap.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from seistomo._base.errors import InputError
from seistomo.model.model import Model, lowest_velocity
from seistomo.solver.divided import AnyDiscretisation
from seistomo.solver.grid import Spacing
from seistomo.solver.numerics import INVERSION_TOLERANCE
from seistomo.solver.simulation import GradientParameters
from seistomo.solver.solver import (
    Solver,
    adjoint_sources,
    as_data,
    check_model,
    checked_parameters,
    checked_shots,
)
from seistomo.solver.spacing import lowest_by_depth
from seistomo.survey.data import Axes
from seistomo.survey.shot import Shot

WAVELET = "wavelet"
"""The name of the one input that is not a parameter of the model."""

_OUT_OF_BAND = 1e-3
"""The amplitude, relative to its peak, up to which a wavelet may exceed the survey's band."""

_MUCH_SLOWER = 0.8
"""The fraction of the base model's lowest velocity below which its grid may be too coarse."""


class DifferentiableSimulation:
    """The seismograms as a function of some of a model's parameters, and of the wavelet.

    The grid is chosen from the base model and the survey's own wavelets, and not from the inputs,
    so that the function is smooth in its inputs and its gradient is exact. The exception is a
    wavelet that leaves the band of the survey's own. The time step, the anti-alias filter and any
    automatic grid then follow it, and the gradient is that of the simulation with those held fixed.
    """

    def __init__(self, solver: Solver, model: Model, shapes: Mapping[str, tuple[int, ...]]):
        self._solver, self._model = solver, model
        self._shots = checked_shots(solver, model)
        self._check_shapes(shapes)
        self._spacing = self._choose_spacing(self._shots)
        axes = Axes.covering({shot.source: shot.channels for shot in self._shots})
        self.shape = (*map(len, axes), solver.survey.times.count)
        """The shape of the seismograms, [source, station, component, time]."""

    def forward(self, inputs: Mapping[str, np.ndarray]) -> np.ndarray:
        """Return the seismograms, with zeros where a source lacks a station."""
        discretisation, shots = self._prepare(inputs)
        seismograms = self._solver.simulator.seismograms(discretisation, shots)
        return np.nan_to_num(np.asarray(as_data(shots, seismograms)))

    def backward(
        self, inputs: Mapping[str, np.ndarray], derivative: np.ndarray, wanted: Collection[str]
    ) -> dict[str, np.ndarray]:
        """Return the gradient by each wanted input, given the derivative by the seismograms."""
        discretisation, shots = self._prepare(inputs)
        simulator, sources = self._solver.simulator, adjoint_sources(shots, derivative)
        gradients = {}
        if names := [name for name in inputs if name in wanted and name != WAVELET]:
            found = simulator.gradient(discretisation, sources, GradientParameters(names))
            gradients = {n: _unbroadcast(found.gradient[n], inputs[n].shape) for n in names}
        if WAVELET in wanted:
            by_source = np.array(simulator.wavelet_gradients(discretisation, sources))
            gradients[WAVELET] = _unbroadcast(by_source, inputs[WAVELET].shape)
        return gradients

    def _prepare(self, inputs: Mapping[str, np.ndarray]) -> tuple[AnyDiscretisation, list[Shot]]:
        """Return the discretised model and the shots that the inputs describe."""
        model = self._model.replace(**{n: v for n, v in inputs.items() if n != WAVELET})
        check_model(model, self._solver.survey)
        shots, reference, spacing = self._shots, self._shots, self._spacing
        if WAVELET in inputs:
            rows = np.broadcast_to(inputs[WAVELET], (len(shots), inputs[WAVELET].shape[-1]))
            shots = list(map(_with_samples, shots, rows))
            if not all(shot.frequency_limit for shot in shots):
                pairs = zip(shots, reference, strict=True)
                reference = [old if new.frequency_limit else new for new, old in pairs]
                spacing = self._choose_spacing(reference)
        self._warn_if_too_slow(model, reference, spacing)
        numerics, band = self._solver.numerics, self._solver.survey.band
        return numerics.discretise(model, numerics.grid(model, spacing), reference, band), shots

    def _choose_spacing(self, shots: Sequence[Shot]) -> Spacing:
        return self._solver.numerics.forward_cells(self._model, shots, self._solver.survey.band)

    def _warn_if_too_slow(self, model: Model, shots: Sequence[Shot], spacing: Spacing) -> None:
        """Warn if the inputs need a much finer grid than the one chosen for the base model."""
        solver = self._solver
        if solver.numerics.spacing:
            return
        slowest, assumed = map(lowest_velocity, (model, self._model))
        if spacing.grading:  # Such a grid relies on the lowest velocity at each depth.
            now, before = map(lowest_by_depth, (model, self._model))
            worst = np.argmin(now / before)
            slowest, assumed = now[worst], before[worst]
        if slowest > _MUCH_SLOWER * assumed:
            return
        needed = solver.numerics.choose_spacing(
            model, shots, solver.survey.band, INVERSION_TOLERANCE
        )
        if spacing.grading or needed < spacing.lateral:
            solver.simulator.plausibility.warn_once(
                "slow inputs",
                f"The velocities go down to {slowest:.4g} m/s, but the grid was chosen for the "
                f"{assumed:.4g} m/s of `model`, so the slowest waves are inaccurate. Give the "
                f"solver a `spacing` of {needed:.4g} m or less.",
            )

    def _check_shapes(self, shapes: Mapping[str, tuple[int, ...]]) -> None:
        names = [name for name in shapes if name != WAVELET]
        checked_parameters(self._model, names)
        self._model.replace(**{name: np.broadcast_to(0.0, shapes[name]) for name in names})
        if WAVELET not in shapes:
            return
        survey = self._solver.survey
        if survey.band:
            raise InputError(
                "The survey's `band` filters its wavelets, so their samples cannot be replaced. "
                "Leave it out, and give a band-limited `wavelet`."
            )
        counts = {len(shot.wavelet.samples) for shot in self._shots}
        if len(counts) > 1:
            raise InputError("The survey's wavelets differ in length. Pad them to one length.")
        [count] = counts
        if shapes[WAVELET] not in ((count,), (1, count), (len(survey.sources), count)):
            raise InputError(
                f"`wavelet` has shape {shapes[WAVELET]}. It replaces the samples of the survey's "
                f"wavelet, so give it the shape ({count},) or ({len(survey.sources)}, {count})."
            )


def _with_samples(shot: Shot, samples: np.ndarray) -> Shot:
    """Return a shot with another wavelet. If that fits the old one's band, the band is kept."""
    wavelet, limit = replace(shot.wavelet, samples=samples), shot.highest_frequency
    frequencies, amplitude = wavelet.amplitude_spectrum()
    fits = amplitude[frequencies > limit].max(initial=0) <= _OUT_OF_BAND * amplitude.max()
    return replace(shot, wavelet=wavelet, frequency_limit=limit if fits else None)


def _unbroadcast(gradient: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Sum a gradient over the axes along which an input of that shape was broadcast."""
    padded = (1,) * (gradient.ndim - len(shape)) + shape
    axes = tuple(axis for axis, size in enumerate(padded) if size == 1)
    return gradient.sum(axes).reshape(shape)
