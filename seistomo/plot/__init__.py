"""Figures of models, maps, gathers, inversions, images, sites, first breaks and dispersion.

Each function takes the library's own objects and returns a Matplotlib figure, which you can edit,
show with `matplotlib.pyplot.show` or save with its `savefig`. The figure is a new pyplot figure,
unless you pass an empty one as `figure`. To draw one parameter in axes of your own, use
`Model.plot`.

The other modules of this package draw the command line's pictures and the HTML report.
"""

from seistomo.plot.dispersion import plot_dispersion_curves, plot_dispersion_images
from seistomo.plot.first_breaks import plot_picks, plot_tomogram, plot_traveltimes
from seistomo.plot.fits import plot_history
from seistomo.plot.gathers import plot_comparison, plot_gather
from seistomo.plot.images import plot_image, plot_image_gathers
from seistomo.plot.maps import plot_beachballs, plot_coverage
from seistomo.plot.models import plot_gradient, plot_model
from seistomo.plot.regional import plot_map, plot_section
from seistomo.plot.site import plot_borehole, plot_site

__all__ = [
    "plot_beachballs",
    "plot_borehole",
    "plot_comparison",
    "plot_coverage",
    "plot_dispersion_curves",
    "plot_dispersion_images",
    "plot_gather",
    "plot_gradient",
    "plot_history",
    "plot_image",
    "plot_image_gathers",
    "plot_map",
    "plot_model",
    "plot_picks",
    "plot_section",
    "plot_site",
    "plot_tomogram",
    "plot_traveltimes",
]
