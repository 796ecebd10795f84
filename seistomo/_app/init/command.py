"""The command `init`, from the data files to a config and a picture of the survey."""

import logging
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from seistomo._app.build.builder import Builder
from seistomo._app.config.reading import read_config
from seistomo._app.init.active_source import configure_active_source
from seistomo._app.init.config_writer import CONFIG_FILE, SURVEY_FIGURE, ConfigWriter
from seistomo._app.init.earthquake_files import (
    are_earthquakes,
    without_doubtful_inventories,
    without_processed_copies,
)
from seistomo._app.init.earthquakes import configure_earthquakes
from seistomo._app.init.input_files import InputFiles, config_path
from seistomo.plot.figures import write_figure
from seistomo.plot.survey import survey_figure

_log = logging.getLogger(__name__)


def write_first_config(
    paths: Sequence[Path],
    sources: Path | None,
    stations: Path | None,
    out: Path,
    settings: Mapping[str, Any],
) -> Builder:
    """Write a config for some data files into `out`, draw the survey, and return its builder.

    The user's `settings`, whose keys are "section.name", take the place of the choices made here.
    """
    writer, files = ConfigWriter(out, settings), InputFiles.find(paths, sources, stations)
    files = files if stations else without_doubtful_inventories(files)
    if is_network := are_earthquakes(files):
        files = without_processed_copies(files)
    patterns = files.patterns(out)
    writer.set("data.files", patterns if len(patterns) > 1 else patterns[0])
    if files.relation:
        writer.set("data.geometry", config_path(files.relation, out))
    band = (configure_earthquakes if is_network else configure_active_source)(files, writer)
    if aside := writer.write():
        _log.warning(f"The files that were in the way are now in {aside}.")

    builder = Builder(read_config(out / CONFIG_FILE, {}), out / CONFIG_FILE, dry=True)
    gathers = builder.data().gathers
    holdout, validation = builder.never_fitted_gathers(), builder.validation_gathers()
    figure = survey_figure(builder.survey_config.model, gathers, holdout, band, validation)
    write_figure(out / SURVEY_FIGURE, figure)
    _log.info(f"{writer.title} Wrote {out / CONFIG_FILE} and the picture {out / SURVEY_FIGURE}.")
    return builder
