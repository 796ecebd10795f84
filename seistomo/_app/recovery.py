"""The score of a synthetic test in 3-D, such as a checkerboard: how much of it was recovered."""

import numpy as np

from seistomo._app.build.builder import Builder
from seistomo.inversion.coverage import anomaly, paths_of, recovery
from seistomo.model.model import Model, active_parameters
from seistomo.model.regridding import interpolating


def true_anomalies(builder: Builder) -> dict[str, np.ndarray]:
    """Return each parameter's anomaly in [truth], if it has one, on the inversion's grid."""
    truth, start = builder.truth(), builder.model()
    if truth is None or len(start.shape) != 3:
        return {}
    to_grid = interpolating(truth.coordinates, builder.gridded_model().coordinates).apply
    anomalies = {name: to_grid(anomaly(name, truth, start)) for name in active_parameters(start)}
    return {name: values for name, values in anomalies.items() if np.ptp(values) > 1e-9}


def recovery_scores(builder: Builder, final: Model) -> dict[str, dict[str, float]]:
    """Return `coverage.recovery` for each parameter that has an anomaly in [truth]."""
    anomalies, held_out = true_anomalies(builder), builder.never_fitted_gathers()
    paths = paths_of(
        each for each in builder.data() if anomalies and each.source.name not in held_out
    )
    return {
        name: recovery(anomaly(name, final, builder.gridded_model()), true, final, paths)
        for name, true in anomalies.items()
    }
