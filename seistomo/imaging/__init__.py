"""Imaging: reverse-time migration (RTM), least-squares RTM and common-image gathers.

`migrate` turns the reflections that a velocity model does not explain into an `Image`, which is
positive where the ground is faster than that model.
"""

from seistomo.imaging.image import Image
from seistomo.imaging.migration import migrate

__all__ = ["Image", "migrate"]
