"""Site characterisation: Vs30, site classes, small-strain moduli and velocity logs.

`site_table` turns a model into what a site report needs at each position. `velocity_log` gives the
model under one point, to compare with a `Borehole`.
"""

from seistomo.model.moduli import elastic_moduli
from seistomo.site.classes import eurocode8_class, nehrp_class
from seistomo.site.logs import Borehole, read_borehole, velocity_log
from seistomo.site.table import Table, site_table
from seistomo.site.velocities import depth_to_velocity, vs30

__all__ = [
    "Borehole",
    "Table",
    "depth_to_velocity",
    "elastic_moduli",
    "eurocode8_class",
    "nehrp_class",
    "read_borehole",
    "site_table",
    "velocity_log",
    "vs30",
]
