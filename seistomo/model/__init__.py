"""Earth models: velocities, density and attenuation on a grid, under any topography.

A `Model` has its own coordinates, which need not be evenly spaced. The solver averages it onto the
finite-difference grid, so the model does not change when the grid spacing does.
"""

from seistomo.model.bathymetry import with_water
from seistomo.model.empirical import gardner_density
from seistomo.model.georeference import Georeference
from seistomo.model.investigation import InvestigationDepth
from seistomo.model.model import Model
from seistomo.model.topography import Topography

__all__ = [
    "Georeference",
    "InvestigationDepth",
    "Model",
    "Topography",
    "gardner_density",
    "with_water",
]
