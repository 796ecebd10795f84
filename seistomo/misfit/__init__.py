"""Misfit functions, which measure how far synthetic seismograms are from the recordings.

`MisfitSettings` says which misfit is used, in which band, on which traces and with which weights.
A `TimeWindow` mutes each trace by its offset, and `WindowCriteria` has measurement windows picked
automatically. The adjoint source is the exact derivative of the whole chain.

Your own misfit is a function ``f(synthetic, observed, interval)`` that returns its value and its
derivative. `misfit_function` returns any built-in misfit in that same form.
"""

from seistomo.misfit.kinds import misfit_function
from seistomo.misfit.multitaper import multitaper_delays
from seistomo.misfit.settings import MisfitSettings, TimeWindow, WindowCriteria

__all__ = ["MisfitSettings", "TimeWindow", "WindowCriteria", "misfit_function", "multitaper_delays"]
