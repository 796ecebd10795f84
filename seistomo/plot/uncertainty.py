"""The report's section on uncertainty: error bars, resolution tests and posterior samples."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from seistomo._base.formatting import rounded_text
from seistomo.model.files import UNITS, label
from seistomo.model.logarithms import is_additive, per_logarithm
from seistomo.model.model import reached_samples
from seistomo.model.regridding import checkerboard_pattern
from seistomo.physics.anisotropy import ANGLES, ANISOTROPY
from seistomo.plot.figures import FITTED, WIDTH, png, sized_figure
from seistomo.plot.models import Panel, diverging, panel_figure
from seistomo.plot.pages import render, replace_section, write_files
from seistomo.plot.report import best_resolved_first
from seistomo.survey.gather import Gather
from seistomo.uncertainty.posterior import Posterior
from seistomo.uncertainty.resolution import PointSpreadFunction, point_spread_functions


def write_uncertainty(folder: Path, posterior: Posterior, gathers: Sequence[Gather]) -> None:
    """Add the uncertainty section to a folder's report.html, and write uncertainty.png."""

    def drawn(panels: Sequence[Panel]) -> bytes:
        return png(panel_figure(posterior.model, panels, gathers))

    names = best_resolved_first(posterior.parameters)
    errors = {name: drawn(_error_panels(posterior, name)) for name in names}
    prior, points = posterior._posterior.prior, point_spread_functions(posterior, names[0])
    lengths = prior.given.lengths[0], prior.given.lengths[-1]
    trade_offs: list[Panel] = [
        (f"Correlation of {pair.replace('_', ' and ')}", values, "correlation", diverging(values))
        for pair, values in posterior.trade_offs.items()
    ]
    tests = _resolution_panels(posterior, names[0], lengths, points)
    for name in (each for each in names[1:] if each in ANISOTROPY):
        _, values, unit, scale = _resolution_panels(posterior, name, lengths, ())[1]
        tests.append((f"Recovered checkerboard in {name}", values, unit, scale))
    section = render(
        "uncertainty.html",
        errors=errors,
        name=names[0],
        posterior=posterior,
        kind=prior.kind,
        lateral_std=prior.lateral_std,
        medians={name: _std_text(name, _median_std(posterior, name), 2) for name in names},
        std={
            n: _std_text(n, each.item(), 3)
            for n, each in zip(posterior.parameters, prior.given.std, strict=True)
        },
        trade_offs=drawn(trade_offs) if trade_offs else None,
        lengths=lengths,
        points=points,
        tests=drawn(tests),
        samples=drawn(_sample_panels(posterior, names[0])),
        spectrum=png(_eigenvalue_figure(posterior.spectrum)),
    )
    replace_section(folder, "uncertainty", section)
    write_files(folder, {"uncertainty.png": errors[names[0]]})


def _median_std(posterior: Posterior, name: str) -> float:
    """Return the median relative standard deviation of the free samples that the data reach."""
    model, std = posterior.model, posterior.std[name]
    chosen = reached_samples(model, std > 0)
    return float(np.median(std[chosen] / per_logarithm(name, model[name])[chosen]))


def _std_text(name: str, relative: float, digits: int) -> str:
    """Return the standard deviation of a logarithm in per cent, or in the parameter's own unit."""
    if not is_additive(name):
        return f"{rounded_text(100 * relative, digits)}%"
    in_unit = relative * per_logarithm(name, np.zeros(1)).item()
    return f"{rounded_text(in_unit, digits)} {UNITS[name]}".removesuffix(" 1")


def _resolution_panels(
    posterior: Posterior,
    name: str,
    lengths: tuple[float, float],
    points: Sequence[PointSpreadFunction],
) -> list[Panel]:
    """Return panels of a 5% checkerboard, of its recovery, and of some point-spread functions."""
    checkerboard = 0.05 * checkerboard_pattern(posterior.model.coordinates, lengths)
    scale = diverging(100 * checkerboard)
    unit = "hundredths of a radian" if name in ANGLES else "hundredths"
    unit = f"change in {name} ({unit if is_additive(name) else '%'})"
    panels: list[Panel] = [
        ("Input checkerboard", 100 * checkerboard, unit, scale),
        ("Recovered checkerboard", 100 * posterior.resolved(name, checkerboard), unit, scale),
    ]
    if resolved := [each for each in points if np.isfinite(list(each.widths.values())).all()]:
        images = np.sum([each.image / each.image.max() for each in resolved[::2]], axis=0)
        panels.append(("Point-spread functions", images, "fraction of peak", diverging(np.ones(1))))
    return panels


def _sample_panels(posterior: Posterior, name: str) -> list[Panel]:
    """Return panels of two posterior samples."""
    low, high = np.quantile(posterior.model[name], [0.001, 0.999])
    return [
        (f"Posterior sample {number}", sample[name], label(name), {"vmin": low, "vmax": high})
        for number, sample in enumerate(posterior.samples(2), 1)
    ]


def _error_panels(posterior: Posterior, name: str) -> list[Panel]:
    """Return panels of a parameter and of its standard deviation."""
    values = posterior.model[name]
    std, unit = posterior.std[name], label(name)
    if not is_additive(name):
        std, unit = 100 * std / np.where(values > 0, values, 1), f"% of {name}"
    scale = {"cmap": "magma_r", "vmin": 0, "vmax": np.quantile(std, 0.98)}
    return [
        ("Final model", values, label(name), {}),
        ("Standard deviation", std, unit, scale),
    ]


def _eigenvalue_figure(values: np.ndarray) -> Figure:
    """Draw the eigenvalues of the prior-preconditioned Hessian."""
    figure = sized_figure(0.7 * WIDTH, 3)
    axes = figure.subplots()
    axes.semilogy(1 + np.arange(len(values)), values, ".", color=FITTED, ms=3)
    axes.axhline(1, color="0.5", lw=0.8)
    axes.set(xlabel="eigenvalue number", ylabel="eigenvalue")
    return figure
