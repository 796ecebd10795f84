"""Recognising that processed recordings have been delayed by a causal filter."""

import logging
import re
from collections.abc import Sequence
from dataclasses import asdict
from math import dist

import numpy as np
import scipy

from seistomo._app.init.config_writer import ConfigWriter
from seistomo._base.signals import Band
from seistomo.processing.causal_filter import CausalFilter
from seistomo.processing.known_geometry import AssignedRecording

_log = logging.getLogger(__name__)

_LASIF_TAG = re.compile(r"preprocessed_([\d.]+)s_to_([\d.]+)s")
"""LASIF's tag gives the periods of its band-pass, which has three corners and is applied twice.
Some of its versions run that forward only, so the recordings have to show which it was."""

_PERIODS, _GROUP_VELOCITIES = (10, 20, 40, 80), (2900, 3000, 3400, 3750)
"""Typical values for the surface waves of continents, in seconds and m/s."""

_LATE_PERIODS, _LATE_FRACTION = 1.5, 0.25
"""Waves are suspiciously late if they lag by this many periods, and this part of a traveltime."""


def set_earlier_filter(
    sample: Sequence[AssignedRecording], band: Band, writer: ConfigWriter
) -> None:
    """Name the causal filter of LASIF's recordings, or warn if others look delayed as by one."""
    if any(key.lower().startswith("data.causal_filter") for key in writer.settings):
        return
    some = [r for r in sample[:: 1 + len(sample) // 200] if np.isfinite(r.recording.samples).all()]
    paths = np.array([dist(r.source.position, r.channel.station.position) for r in some])
    expected = paths / np.interp(2 / sum(band), _PERIODS, _GROUP_VELOCITIES)
    lag = float(np.median(list(map(_peak_time, some)) - expected))
    if tag := _LASIF_TAG.fullmatch(some[0].recording.tag):
        lasif = CausalFilter((1 / float(tag[2]), 1 / float(tag[1])), corners=3, passes=2)
        if lag > lasif.delay / 2:
            reason = (
                f"The tag is LASIF's, and the surface waves are about {lag:.0f} s late, so its "
                f"filter is taken to have been causal. That delays them by {lasif.delay:.0f} s."
            )
            writer.set("data.causal_filter", asdict(lasif), reason)
            _log.warning(f"{reason} If that is wrong, remove data.causal_filter.")
    elif lag > max(_LATE_PERIODS / band[1], _LATE_FRACTION * np.median(expected)):
        _log.warning(
            f"The strongest waves come about {lag:.0f} s later than surface waves would. If the "
            "recordings have been through a causal filter, describe it in data.causal_filter."
        )


def _peak_time(each: AssignedRecording) -> float:
    return float(each.times.values[abs(scipy.signal.hilbert(each.recording.samples)).argmax()])
