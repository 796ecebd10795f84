"""The settings that marine and borehole surveys share, both of which fit body waves."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from seistomo._app.init.config_writer import STARTING_MODEL, ConfigWriter, rounded
from seistomo._app.init.receivers import Receivers
from seistomo._app.init.trial_runs import TrialRuns
from seistomo._base.signals import Band
from seistomo.misfit.bands import multiscale_bands
from seistomo.misfit.settings import MisfitSettings
from seistomo.processing.known_geometry import AssignedRecording
from seistomo.survey.gather import Gather

_SAMPLES_PER_WAVELENGTH = {2: 7, 3: 4}

_VP_OVER_VS = 2.0
"""The ratio with which an elastic model starts, since the first breaks say nothing of vs."""

_CYCLE_SKIPPED = 0.1
"""The fraction of cycle-skipped traces from which a start needs the matching filter."""


@dataclass(frozen=True, eq=False)
class BodyWaveSurvey:
    """What a marine or a borehole survey's settings are derived from."""

    receivers: Receivers
    traces: Sequence[AssignedRecording]
    gathers: Sequence[Gather]
    """The records of the receivers' main component, without those of any withheld shots."""
    positions: np.ndarray
    """Those of all the sources and stations, [point, (x, [y,] depth)]."""
    is_reciprocal: bool = False
    """Whether the stations are to be simulated as the sources."""


def set_sampling(wavelength: float, dimensions: int, writer: ConfigWriter) -> None:
    count = _SAMPLES_PER_WAVELENGTH[dimensions]
    reason = f"The model has {count} samples in the shortest wavelength."
    writer.set("model.sampling", rounded(wavelength / count), reason)


def set_starting_table(
    rows: np.ndarray, survey: BodyWaveSurvey, reason: str, writer: ConfigWriter
) -> None:
    """Set the starting model from rows of x, depth and vp. A solid gets a vs and a density too."""
    columns = dict(zip(("x", "depth", "vp"), rows.T, strict=True))
    if not np.ptp(columns["x"]):
        del columns["x"]
    if not survey.receivers.physics.is_fluid:
        columns["vs"] = np.round(columns["vp"] / _VP_OVER_VS)
        reason += f" vs is only a guess, of vp / {_VP_OVER_VS:g}."
        writer.set("model.rho", "gardner", "The density follows vp by Gardner's relation.")
        writer.set("inversion.vp_vs_correlation", 0.7, "vs tends to follow vp.")
    writer.add_table(STARTING_MODEL, list(columns), np.transpose(list(columns.values())))
    writer.set("model.file", STARTING_MODEL, reason)


def set_stages(trials: TrialRuns, band: Band, writer: ConfigWriter) -> None:
    """Set a stage for each band, after one with the matching filter if the start needs that."""
    bands = multiscale_bands(band, band[0])
    stages: list[dict[str, object]] = [{"band": each} for each in bands]
    reason = "Bands are in Hz. Low frequencies come first, and each stage runs until it converges."
    fits = trials.fits(MisfitSettings("correlation", bands[0]))
    skipped = float(np.mean([each.value.cycle_skipped for each in fits]))
    if skipped > _CYCLE_SKIPPED:
        reach = max(each.observed.distances.max() for each in fits)
        first = {"band": bands[len(bands) // 2], "kind": "matching-filter", "iterations": 30}
        first |= {"offset_steps": 3, "smoothing": [rounded(reach / 5), rounded(reach / 30)]}
        stages.insert(0, first)
        reason += (
            f" The start skips a cycle on {skipped:.0%} of the traces, so the first stage smoothly "
            "corrects their traveltimes with a matching filter."
        )
    writer.set("misfit.kind", "correlation", "It ignores each trace's amplitude.")
    writer.set("inversion.stages", stages, reason)
