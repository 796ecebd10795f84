"""The errors of the data: their noise, the part that traces share, and the modelling error."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from seistomo.inversion.data_misfit import DataMisfit, mean_correlation
from seistomo.misfit.noise import Noise, attainable_correlation
from seistomo.misfit.settings import MisfitSettings
from seistomo.misfit.shot_misfit import Fit

_MIN_MODELLING_ERROR = 0.01
"""The modelling error that is assumed where the inversion assumed none."""

_FEWEST_GROUPS = 3
"""The fewest groups of sources whose disagreement shows the errors that traces share."""

_MOST_DIRECTIONS = 30
"""The most probes along which it is measured."""


@dataclass(frozen=True, eq=False)
class DataErrors:
    """What the residuals of a model reveal of the errors in the data and in their simulation."""

    independent_variance: float
    """The variance of the residuals or of the recordings' noise, whichever is larger."""
    residual_variance: float
    unexplained: float
    """The RMS of the residuals beyond the recorded noise, as a fraction of the recordings'."""
    gradients: np.ndarray
    """The gradient of each group of sources by the unknowns, as [group, unknown]."""

    @classmethod
    def of(
        cls, misfit: DataMisfit, fits: Sequence[Fit], gradients: np.ndarray, has_prior: bool
    ) -> "DataErrors":
        """Measure the errors. A modelling error is assumed only if the inversion assumed one."""
        residual = Noise.of_residuals(fit.residual for fit in fits).variance
        is_assumed = has_prior or misfit.settings.modelling_error != MisfitSettings.modelling_error
        recorded = Noise.of_recordings(misfit.fitted, None if is_assumed else _MIN_MODELLING_ERROR)
        shortfall = attainable_correlation(fits, misfit.settings.band) - mean_correlation(
            [fit.value for fit in fits]
        )
        unexplained = float(np.sqrt(2 * max(shortfall, 0)))
        return cls(max(residual, recorded.variance), residual, unexplained, gradients)

    def clustered_variance(self, probes: Sequence[np.ndarray], projection: np.ndarray) -> float:
        """Return the variance that the disagreement between sources implies, or 0 if too few do.

        If all errors were independent with variance s, the groups' gradients g would scatter as
        sum(g g^T) = s H. An error that a shot's traces share, such as a wrong trigger or ground
        off the line, makes them scatter more. This is the cluster-robust (sandwich) estimate of s,
        as in Rao and Scott (1981), within the span of the probes P. `projection` is P^T H P.
        """
        groups, count = len(self.gradients), min(len(probes), _MOST_DIRECTIONS)
        if groups < _FEWEST_GROUPS:
            return 0.0
        values, vectors = np.linalg.eigh(projection[:count, :count])
        is_informed = values > max(self.independent_variance, 1e-6 * values[-1])
        along = (self.gradients - self.gradients.mean(axis=0)) @ np.transpose(probes[:count])
        ratios = ((along @ vectors[:, is_informed]) ** 2).sum(axis=0) / values[is_informed]
        return float(ratios.mean() * groups / (groups - 1)) if ratios.size else 0.0

    def velocity_error(self, clustered_variance: float) -> float:
        """Return the relative error in velocity that the modelling error can cause unseen.

        What the simulation lacks, such as the right density, Q or third dimension, is in part
        absorbed by the model, and no amount of data averages that out. That part is taken to be as
        large as the coherent part e of the residuals. A phase error of e radians in each wavelength
        is a velocity error of e / (2 pi).
        """
        coherent = 1.0
        if clustered_variance:
            coherent = max(1 - self.residual_variance / clustered_variance, 0)
        return float(self.unexplained * np.sqrt(coherent) / (2 * np.pi))
