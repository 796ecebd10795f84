"""All of `init`: sort the files, draft a config, and show what was found."""

import logging
from collections.abc import Sequence
from pathlib import Path

from seistomo._config.reading import read_config
from seistomo._data.catalogue import catalogue_format
from seistomo._data.formats.asdf import is_asdf
from seistomo._data.inventory import is_inventory
from seistomo._data.text import files_in
from seistomo._draft.finding import Files
from seistomo._draft.lines import draft_shots
from seistomo._draft.network import draft_earthquakes
from seistomo._draft.sheet import CONFIG, PICTURE, Sheet
from seistomo._problem.setup import Setup
from seistomo._report.figures import write_figure
from seistomo._report.survey import survey_figure

_log = logging.getLogger(__name__)


def draft(paths: Sequence[Path], sources: Path | None, stations: Path | None, out: Path) -> Setup:
    files, sheet = Files.among(paths, sources, stations), Sheet(out)
    patterns = files.patterns(out)
    sheet.set("data.files", patterns if len(patterns) > 1 else patterns[0])
    are_earthquakes = (
        any(map(catalogue_format, files_in(files.sources)))
        or any(map(is_inventory, files_in(files.stations)))
        or any(map(is_asdf, files.recordings))
    )
    band = (draft_earthquakes if are_earthquakes else draft_shots)(files, sheet)
    if aside := sheet.write():
        _log.warning(f"The files that were in the way are now in {aside}.")

    setup = Setup(read_config(out / CONFIG, {}), out / CONFIG, dry=True)
    gathers = setup.recorded[0]
    figure = survey_figure(setup.layout.model, gathers, setup.config.inversion.holdout, band)
    write_figure(out / PICTURE, figure)
    _log.info(f"{sheet.title} Wrote {out / CONFIG}, and a picture of the data, {out / PICTURE}.")
    return setup
