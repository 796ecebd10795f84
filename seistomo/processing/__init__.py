"""Processing of recordings, done once before any misfit compares them with synthetics.

`make_gathers` sorts the traces that `seistomo.io.read_recordings` reads into shot gathers. The
other functions work on gathers:

- `point_to_line` corrects field data for a 2-D simulation, whose sources are lines.
- `reciprocal_gathers` makes the nodes of a marine survey its sources.
- `coupling_factors` estimates how well each receiver is coupled to the ground.
- `background_q` estimates one quality factor for the survey.
- `group_velocity` estimates the velocity of the strongest arrival.

The package also removes instrument responses, rotates components and turns noise correlations into
Green's functions. Those steps are set in a config's [data] section.
"""

from seistomo.processing.estimates import background_q, coupling_factors, group_velocity
from seistomo.processing.from_recordings import make_gathers
from seistomo.processing.reciprocity import reciprocal_gathers
from seistomo.processing.spreading import point_to_line

__all__ = [
    "background_q",
    "coupling_factors",
    "group_velocity",
    "make_gathers",
    "point_to_line",
    "reciprocal_gathers",
]
