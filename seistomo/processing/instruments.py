"""From counts to ground motion: the removal of instrument responses."""

import re
from collections import defaultdict
from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np
import scipy
from scipy import fft

from seistomo._base.linear import padded_length
from seistomo._base.signals import ramp
from seistomo.io.inventory import Inventory
from seistomo.processing import screening
from seistomo.processing.known_geometry import AssignedRecording
from seistomo.survey.gather import Rejection
from seistomo.survey.geometry import Channel
from seistomo.survey.source import EPOCH, Source

_DERIVATIVES = {"velocity": 1, "acceleration": 2}
_LENGTHS = {"M": 1.0, "METER": 1.0, "METERS": 1.0, "CM": 1e-2, "MM": 1e-3, "UM": 1e-6, "NM": 1e-9}
_PRESSURES = {"PA": 1.0, "PASCAL": 1.0, "PASCALS": 1.0, "HPA": 1e2, "KPA": 1e3, "UPA": 1e-6}
_PRESSURES |= {"MBAR": 1e2, "BAR": 1e5}
_ACCELERATIONS = {"GAL": 1e-2, "G": 9.80665}
_MIN_RELATIVE_GAIN = 0.1
"""The fraction of its gain at lower frequencies below which a response is no longer inverted.

The inverse is tapered to zero there, because published responses have notches, and the roll-off of
an anti-alias filter can begin at any frequency.
"""


def remove_responses(
    matched: Sequence[AssignedRecording],
    inventory: Inventory,
    quantity: str,
    lowest: float,
    duration: float,
) -> tuple[list[AssignedRecording], list[Rejection]]:
    """Deconvolve the instrument responses, and reject the recordings for which that fails.

    `quantity` is "velocity" or "acceleration". It is recovered unchanged from half the `lowest`
    frequency in use, in Hz, up to 0.3 times the sampling rate. `duration` is the time in use, in
    seconds after the origin time.
    """
    segments: dict[tuple[Source, str], list[AssignedRecording]] = defaultdict(list)
    for each in matched:
        segments[each.source, each.recording.code].append(each)

    corrected, rejected = [], []
    for (source, code), every in segments.items():
        in_use = [each for each in every if each.delay < duration and each.end > 0]
        first, *others = in_use or every[:1]
        trimmed = _trimmed(first, -3 / lowest, duration + 3 / lowest)
        sensor = inventory.sensor(code, source.time or first.recording.start or EPOCH)
        cut_short = len(every) > 1 and (first.delay > 0 or first.end < duration < np.inf)
        reason = (
            "it has a gap or an overlap"
            if others or cut_short
            else _rejection_reason(trimmed, sensor, code in inventory.sensors)
        )
        if reason:
            rejected.append(first.rejection(reason))
        else:
            motion = _deconvolved(trimmed, sensor.response, quantity, lowest, duration)
            if _measures_pressure(sensor.response):
                channel = Channel(trimmed.channel.station, "H")
            else:
                axis = float(sensor.azimuth), float(sensor.dip)
                component = trimmed.channel.component.replace("H", "1")
                channel = Channel(trimmed.channel.station, component, axis)
            corrected.append(
                replace(
                    trimmed, channel=channel, recording=replace(trimmed.recording, samples=motion)
                )
            )
    return corrected, rejected


def _trimmed(each: AssignedRecording, start: float, end: float) -> AssignedRecording:
    """Cut a recording, which may be a day long, to the times that affect the result."""
    samples = each.recording.samples
    interval = each.recording.interval
    first, last = (int(np.clip((t - each.delay) / interval, 0, len(samples))) for t in (start, end))
    return replace(
        each,
        recording=replace(each.recording, samples=samples[first:last]),
        delay=each.delay + first * interval,
    )


def _rejection_reason(each: AssignedRecording, sensor: Any, is_known: bool) -> str:
    """Return the reason why a recording's response cannot be removed, or "" if it can."""
    if len(each.recording.samples) < 2:
        return "it misses the time in use"
    if reason := screening.defect(each.recording.samples, each.recording.gain):
        return reason
    if sensor is None:
        absent = "epoch for that time" if is_known else "such channel"
        return f"it has no response: the metadata have no {absent}"
    if sensor.response is None or not sensor.response.response_stages:
        return "it has no response: the metadata give none for it"
    if _input_unit(sensor.response) is None:
        unit = sensor.response.response_stages[0].input_units
        return f"its response is not to ground motion or pressure: its unit is {unit}"
    if _measures_pressure(sensor.response):
        is_in_air = each.recording.code[-1:] in tuple("FIO")  # SEED's letters for barometers.
        return "it is a barometer" * is_in_air
    return "its metadata give no azimuth and dip" if None in (sensor.azimuth, sensor.dip) else ""


def _input_unit(response: Any) -> tuple[float, int | None] | None:
    """Return the size in SI of a response's input unit, and its time derivatives of displacement.

    They are None for pressure. The whole is None for any other quantity, such as strain in M/M.
    """
    stated = response.response_stages[0].input_units or getattr(
        response.instrument_sensitivity, "input_units", ""
    )
    unit = re.sub(r"[\s()]", "", str(stated).replace("\u00b5", "u").upper())
    if unit in _PRESSURES:
        return _PRESSURES[unit], None
    if unit in _ACCELERATIONS:
        return _ACCELERATIONS[unit], 2
    length, *per = re.sub("SEC(OND)?S?", "S", unit).split("/")
    orders = {"": 0, "S": 1} | dict.fromkeys(("S**2", "S^2", "S2", "S/S", "S*S", "S\u00b2"), 2)
    order = orders.get("/".join(per))
    return (_LENGTHS[length], order) if length in _LENGTHS and order is not None else None


def _measures_pressure(response: Any) -> bool:
    return (_input_unit(response) or (1, 0))[1] is None


def _response(response: Any, frequencies: np.ndarray, quantity: str) -> tuple[np.ndarray, ...]:
    """Return the counts per SI unit of what a sensor measures, and per unit of the quantity.

    ObsPy converts only some spellings of the units, so it is shown none that needs converting.
    """
    size, order = _input_unit(response) or (1.0, None)
    plain, first = copy(response), copy(response.response_stages[0])
    first.input_units, plain.response_stages = "M/S", [first, *response.response_stages[1:]]
    native = plain.get_evalresp_response_for_frequencies(
        frequencies, "DEF", hide_sensitivity_mismatch_warning=True
    )
    power = 0 if order is None else order - _DERIVATIVES[quantity]
    return native / size, native / size * (2j * np.pi * frequencies) ** power


def _deconvolved(
    each: AssignedRecording, response: Any, quantity: str, lowest: float, duration: float
) -> np.ndarray:
    """Detrend and taper a recording, and divide its spectrum by the response.

    A cosine pre-filter stabilises the division. A water level in the output's unit would distort
    the pass band of some sensors.
    """
    samples = scipy.signal.detrend(each.recording.samples)
    interval = each.recording.interval
    times = interval * np.arange(len(samples))
    lead, tail = np.clip([-each.delay / 6, each.end - duration], 0.02 * times[-1], 0.2 * times[-1])
    samples *= ramp(times / lead) * ramp(times[::-1] / tail)

    padded = padded_length(len(samples))
    frequencies = fft.rfftfreq(padded, interval)
    gain = ramp(4 * frequencies / lowest - 1) * ramp(3 - frequencies * interval / 0.15) + 0j
    passed = np.flatnonzero(gain)
    native, wanted = _response(response, frequencies[passed], quantity)
    reliability = np.minimum(
        abs(native) / (_MIN_RELATIVE_GAIN * np.maximum.accumulate(abs(native))), 1
    )
    gain[passed] *= np.divide(
        reliability**2, wanted, out=np.zeros_like(wanted), where=reliability > 0
    )
    return fft.irfft(fft.rfft(samples, padded) * gain, padded)[: len(samples)]
