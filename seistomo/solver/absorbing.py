"""The thickness of the absorbing layers."""

from _seistomo_kernels.axis import LAYER_CELLS

_THICKNESSES = {2: (20, 28, 42, 56), 3: (14, 20, 28)}
"""The thicknesses in cells among which one is chosen, by the number of dimensions."""

_MOST_POINTS = 450
"""The points per wavelength of the fastest wave up to which the default thickness is kept."""


def reflection(cells: int, points_per_wavelength: float) -> float:
    """Estimate the amplitude that a layer reflects of the fastest wave, at normal incidence.

    The formula is fitted to exact solutions of the discrete equations in one dimension.
    """
    return 0.025 * (14 / cells) ** 5 * max(1.0, points_per_wavelength / 50) ** 1.3


def layer_cells(dimensions: int, points_per_wavelength: float, allowed: float | None = None) -> int:
    """Return the thinnest layer that reflects no more than is `allowed`.

    Without that limit it is the default, unless the waves are too long for the default. That
    happens in rock, on a grid that is fine enough for soft soil.
    """
    choices = _THICKNESSES[dimensions]
    if allowed is None:
        default = LAYER_CELLS[dimensions]
        choices = choices[choices.index(default) :]
        allowed = reflection(default, _MOST_POINTS)
    fitting = (each for each in choices if reflection(each, points_per_wavelength) <= allowed)
    return next(fitting, choices[-1])
