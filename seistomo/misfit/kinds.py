"""The choice of misfit: the built-in ones by name, and a user's own function, behind one interface.

`misfit_of` turns either into autodiff variables, and `misfit_function` does the reverse: it turns a
built-in misfit into a plain function like a user's.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from seistomo._base.arguments import check_choice, check_positive
from seistomo._base.autodiff import Link, Variable, vector_jacobian_product
from seistomo._base.errors import InputError
from seistomo._base.linear import Linear
from seistomo.misfit import residuals
from seistomo.misfit.multitaper import Windows, multitaper

KINDS: dict[str, Callable[..., Variable]] = {
    "waveform": residuals.waveform,
    "correlation": residuals.correlation,
    "agc": residuals.agc_correlation,
    "traveltime": residuals.delays,
    "multitaper": multitaper,
    "envelope": residuals.envelope,
    "phase": residuals.instantaneous_phase,
    "time-frequency": residuals.time_frequency_phase,
    "transport": residuals.optimal_transport,
    "matching-filter": residuals.matching_filter,
}
"""The residual function of each built-in misfit."""

TRAVELTIMES = "traveltime", "multitaper"
"""The misfits that measure a delay alone."""

ROBUST_TO_CYCLE_SKIPPING = *TRAVELTIMES, "envelope", "transport", "matching-filter"
"""The misfits that tolerate delays of more than half a period."""

BLIND_TO_AMPLITUDE = (
    "correlation",
    "agc",
    *TRAVELTIMES,
    "phase",
    "time-frequency",
    "matching-filter",
)
"""The misfits that a factor on the recordings does not change."""

MisfitFunction = Callable[[np.ndarray, np.ndarray, float], tuple[float, np.ndarray]]
"""It maps (synthetic, observed, interval) to the misfit and its derivative by each synthetic."""


def misfit_function(name: str) -> MisfitFunction:
    """Return a built-in misfit as a plain function, in the same form as a user's own.

    Use it to measure arrays directly, to look at an adjoint source, or to build your own misfit
    from the built-in ones. Giving the function itself as a `misfit` is the same as giving its name.

    Parameters
    ----------
    name : str
        One of the following. With s a synthetic trace and d its recording, each is summed over the
        traces.

        - "waveform": the least-squares misfit, ``sum((s - d)**2) * interval / 2``.
        - "correlation": one minus the normalised zero-lag correlation of s and d.
        - "agc": the same after automatic gain control, which balances weak body waves against
          strong surface waves, and low frequencies against the dominant ones.
        - "traveltime": half the squared cross-correlation delay, in seconds squared.
        - "multitaper": the same, averaged over the delays of each frequency. See
          `multitaper_delays`.
        - "envelope": the least-squares misfit of the envelopes.
        - "phase": one minus the cosine of the difference in instantaneous phase, averaged with
          the recording's energy as the weight.
        - "time-frequency": the same for the phases of the Gabor transforms.
        - "transport": graph-space optimal transport, for traces of up to 4000 samples.
        - "matching-filter": half the mean lag, in seconds, of the filter that turns the first waves
          of d into those of s (adaptive waveform inversion).

    Returns
    -------
    callable
        ``function(synthetic, observed, interval)`` takes two arrays [trace, time] and their sample
        interval in seconds. It returns the misfit, and its derivative with respect to each
        synthetic sample (the adjoint source) in the shape of `synthetic`.

    Examples
    --------
    A recording that arrives 10 ms after its synthetic has a traveltime misfit of 0.01**2 / 2:

    >>> t = 0.002 * np.arange(200)
    >>> synthetic, observed = (np.exp(-(((t - t0) / 0.02) ** 2))[None] for t0 in (0.2, 0.21))
    >>> value, derivative = misfit_function("traveltime")(synthetic, observed, 0.002)
    >>> round(value, 8), derivative.shape
    (5e-05, (1, 200))

    The sum of two built-in misfits is a misfit of your own:

    >>> def hybrid(synthetic, observed, interval):
    ...     a, da = misfit_function("waveform")(synthetic, observed, interval)
    ...     b, db = misfit_function("envelope")(synthetic, observed, interval)
    ...     return a + b, da + db
    """
    check_choice("name", name, KINDS)
    return BuiltInMisfit(name)


@dataclass(frozen=True)
class BuiltInMisfit:
    """A built-in misfit as a `MisfitFunction`. Unlike a closure, it can be pickled and compared."""

    name: str

    def __call__(
        self, synthetic: ArrayLike, observed: ArrayLike, interval: float
    ) -> tuple[float, np.ndarray]:
        """Return the misfit, and its derivative with respect to each synthetic sample."""
        check_positive("interval", interval, "seconds")
        s, d = np.asarray(synthetic, float), np.asarray(observed, float)
        if s.shape != d.shape or s.ndim not in (1, 2) or not s.size:
            raise InputError(
                f"`synthetic` has shape {s.shape}, and `observed` has shape {d.shape}. Give two "
                "arrays [trace, time] of the same shape, or two single traces."
            )
        variable = Variable(np.atleast_2d(s))
        total = misfit_of(self.name, variable, np.atleast_2d(d), interval, np.ones((1, 1))).total
        [derivative] = vector_jacobian_product([(total, 1.0)], [variable])
        return total.value.item(), derivative.reshape(s.shape)


@dataclass(frozen=True, eq=False)
class MisfitTerms:
    """A misfit, with the parts from which its Gauss-Newton Hessian is built."""

    total: Variable
    residual: Variable
    hessian_product: Callable[[np.ndarray], np.ndarray] = lambda perturbation: perturbation
    """The total's Hessian with respect to the residual. It is the identity for |r|^2 / 2."""


def misfit_of(
    kind: str | MisfitFunction,
    synthetic: Variable,
    observed: np.ndarray,
    interval: float,
    weights: np.ndarray,
    windows: Windows | None = None,
) -> MisfitTerms:
    """Return the misfit of processed traces [trace, time], with weights [trace, 1].

    A built-in misfit's residual is multiplied by the square roots of the weights. A user's function
    has no residual, so the traces that it receives are multiplied instead. Only "multitaper" takes
    `windows`, because it has to shift each recording before it cuts it.
    """
    if not isinstance(kind, str):
        factors = np.sqrt(weights)
        return _user_misfit(kind, synthetic * factors, observed * factors, interval)
    further = [] if windows is None else [windows]
    residual = KINDS[kind](synthetic, observed, interval, *further) * np.sqrt(weights)
    return MisfitTerms(residual.abs_squared().sum() / 2, residual)


def _user_misfit(
    function: MisfitFunction, synthetic: Variable, observed: np.ndarray, interval: float
) -> MisfitTerms:
    """Wrap a user's function. Its Hessian-vector product is a central difference of derivatives."""
    returned = function(synthetic.value.copy(), observed.copy(), interval)
    if not isinstance(returned, tuple | list) or len(returned) != 2:
        raise InputError(
            "The `misfit` function must return two things: the misfit, and its derivative with "
            "respect to each synthetic sample."
        )
    value, derivative = returned
    if np.shape(derivative) != observed.shape:
        raise InputError(
            f"The `misfit` function returned a derivative of shape {np.shape(derivative)}. "
            f"Return one in the shape of the synthetics, {observed.shape}."
        )

    def hessian_product(perturbation: np.ndarray) -> np.ndarray:
        step = 1e-5 * np.linalg.norm(synthetic.value) / (np.linalg.norm(perturbation) or 1)
        trials = (synthetic.value + sign * step * perturbation for sign in (1, -1))
        ahead, behind = (function(each, observed.copy(), interval)[1] for each in trials)
        return (ahead - behind) / (2 * step)

    jacobian = Linear(lambda d: np.sum(derivative * d), lambda g: g * derivative)
    link = Link(synthetic, jacobian, lambda g: g * hessian_product(synthetic.perturbation))
    return MisfitTerms(Variable(float(value), link), synthetic - observed, hessian_product)
