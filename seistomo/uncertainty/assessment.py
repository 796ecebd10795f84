"""Estimating a model's posterior, from the Gauss-Newton Hessian of its inversion's last stage."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import ceil

import numpy as np

from seistomo._base.arguments import check_count
from seistomo._base.errors import InputError
from seistomo._base.progress import progress_bar
from seistomo.inversion.objective import Objective
from seistomo.model.model import Model, reached_samples
from seistomo.uncertainty.hessian import TYPICAL_PROBES, DataHessian
from seistomo.uncertainty.laplace import HessianSketch
from seistomo.uncertainty.posterior import Posterior
from seistomo.uncertainty.priors import prior_of

_log = logging.getLogger(__name__)

_GROWTH = 1.4
"""The factor by which the probes grow from one test of convergence to the next."""

_TOLERANCES = {2: (0.03, 0.15), 3: (0.07, 0.25)}
"""The error bars have converged once that growth narrows the median one by less than the first
fraction, and adds less than the second to the number of directions that the data resolve. What
is then left to gain is about three times that narrowing. Probes in 3-D are too expensive for more.
"""

_TRACE_TOLERANCE = 0.3
"""They have also converged once the eigenvalues that are still missing sum to less than this."""


def assess(
    objective: Objective,
    model: Model | None = None,
    probes: int | None = None,
    ensemble: Sequence[Model] = (),
) -> Posterior:
    """Estimate the error bars and the resolution of an inverted model.

    The posterior is the Laplace approximation: a Gaussian around the model, from the objective's
    prior and the Gauss-Newton Hessian of its waveforms and any first breaks. The data's variance is
    raised for the errors that each source's traces share, and a modelling error is added. It is
    linearised, so only an `ensemble` can show other minima.

    Parameters
    ----------
    objective : Objective
        The objective that was minimised, in the last stage. Without a `Prior` the default one is
        used and, if there is no regularisation at all, the size of its lateral changes is estimated
        from the model. With a `noise_variance`, the data's errors are not estimated.
    model : Model, optional
        The inverted model. The default is the objective's starting model.
    probes : int, optional
        The most Hessian-vector products. By default they are added until the error bars converge.
    ensemble : sequence of Model
        Other inversions of the same data on the same grid, such as those of `invert_ensemble`.

    Returns
    -------
    Posterior
        The standard deviations, samples and resolution.
    """
    check_count("probes", probes)
    start, names = objective.unknowns.start, objective.unknowns.names
    model = start if model is None else model
    if not isinstance(objective.settings.kind, str) or not names:
        raise InputError("Error bars need some `parameters`, and a `misfit` that is built in.")
    if any(each.shape != model.shape for each in ensemble):
        raise InputError(
            f"`ensemble` has a model on another grid. Give each the shape {model.shape}."
        )
    hessian = DataHessian(objective, model, probes)
    sketch = HessianSketch(prior_of(objective, model, hessian.misfit.wavelength(start)))
    reached = reached_samples(model, hessian.free[0])
    std_tolerance, rank_tolerance = _TOLERANCES[len(model.shape)]
    simulator, random = objective.solver.simulator, np.random.default_rng(0)
    work = 2 * (probes or TYPICAL_PROBES) * hessian.coarse.work(model)
    with simulator.long_job(len(hessian.misfit.fitted), work + hessian.misfit.work(model)):
        previous, resolved = np.array(np.inf), 0.0
        for count in _probe_counts(hessian.most_probes):
            with progress_bar(f"Probing up to {count}", count, len(sketch.probes)) as advance:
                while len(sketch.probes) < count:
                    probe = sketch.prior.draw(random)
                    sketch.add(probe, hessian.products(probe))
                    advance()
            posterior = hessian.posterior(sketch)
            std = np.array([posterior.std[name][reached] for name in names])
            change = np.median(previous / (std + 1e-300), axis=1).max() - 1
            before, resolved = resolved, float(np.sum(1 - 1 / (1 + posterior.spectrum)))
            is_steady = change < std_tolerance and resolved <= (1 + rank_tolerance) * before
            is_exact = posterior._posterior.missing_trace < _TRACE_TOLERANCE
            _log.debug(
                f"{count} probes resolve {resolved:.0f} directions in a rank of "
                f"{len(posterior.spectrum)}, and narrow the error bars by {change:.1%}."
            )
            has_converged, previous = bool(is_exact or is_steady), std
            if is_exact or (has_converged and not probes):
                break
    if not has_converged:
        _log.warning(
            f"The error bars have not converged with {count} probes, and are too wide. "
            f"Set `probes` = {2 * count} or more."
        )
    return replace(posterior, has_converged=has_converged, ensemble=tuple(ensemble))


def _probe_counts(most: int) -> Iterator[int]:
    """Yield the growing numbers of probes at which convergence is tested, ending with the most."""
    steps = ceil(np.log(max(most / 4, 1)) / np.log(_GROWTH))
    return (ceil(most / _GROWTH**step) for step in range(steps, -1, -1))
