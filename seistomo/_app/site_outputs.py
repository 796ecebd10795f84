"""Writing site.csv, and the report's part on the site and its boreholes."""

import numpy as np

from seistomo._app.build.builder import Builder
from seistomo.inversion.folder import POSTERIOR_FILES, Folder
from seistomo.model.files import read_standard_deviations
from seistomo.model.model import Model
from seistomo.site import Table, site_table
from seistomo.site.velocities import is_site

SITE_TABLE = "site.csv"


def write_site(folder: Folder, builder: Builder, model: Model) -> None:
    """Write a model's site table and boreholes, with any error bars that the folder holds."""
    from seistomo.plot.site import write_site_section  # Matplotlib is slow to import.

    std = read_standard_deviations(folder.path / POSTERIOR_FILES[0], model.coordinates)
    vs30_std, surveyed = std.pop("vs30", None), None
    if is_site(model):
        table, verdict = site_table(model, builder.config.site.velocity, vs30_std), folder.verdict()
        levels = np.full(len(table["x"]), verdict.level if verdict else "")
        Table({**table.columns, "verdict": levels}).save(folder.path / SITE_TABLE)
        surveyed = table.within([c.station.position for g in builder.data() for c in g.channels])
    write_site_section(folder.path, model, surveyed, builder.boreholes(), std)
