"""From sensors' axes to components: orientation, the choice of instrument, and rotation."""

import logging
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from seistomo._base.signals import Times, resampling
from seistomo.io.inventory import Inventory
from seistomo.processing import screening
from seistomo.processing.known_geometry import AssignedRecording
from seistomo.survey.gather import Rejection
from seistomo.survey.geometry import Channel
from seistomo.survey.source import EPOCH

_log = logging.getLogger(__name__)

_ANOTHER_IS_USED = "another instrument at its station is used"

_FLAT_FRACTION = 0.3
"""The fraction of its sampling rate up to which a recording is unaffected by anti-alias filters."""


def orient_sensors(
    matched: Sequence[AssignedRecording], inventory: Inventory | None, turn: float = 0.0
) -> tuple[list[AssignedRecording], list[Rejection]]:
    """Give each recording of ground motion its sensor's azimuth and dip.

    They come from the metadata, or else from the header, whose azimuth is reduced by `turn`
    degrees, or else from a component's name. Recordings with none of these are rejected, as are
    those with gaps or defects.
    """
    segments = Counter((each.source, each.recording.code) for each in matched)
    kept, rejected = [], []
    for each in matched:
        code = each.recording.code
        time = each.source.time or each.recording.start or EPOCH
        sensor = inventory and inventory.sensor(code, time)
        if code and segments[each.source, code] > 1:
            rejected.append(each.rejection("it has a gap or an overlap"))
        elif reason := screening.defect(each.recording.samples, each.recording.gain):
            rejected.append(each.rejection(reason))
        elif each.channel.is_pressure:
            kept.append(each)
        elif sensor and None not in (sensor.azimuth, sensor.dip):
            axis = float(sensor.azimuth), float(sensor.dip)
            kept.append(replace(each, channel=replace(each.channel, orientation=axis)))
        elif stated := each.recording.orientation:
            axis = stated[0] - turn, stated[1]
            kept.append(replace(each, channel=replace(each.channel, orientation=axis)))
        elif each.channel.component in set("ENZRT"):
            kept.append(each)
        else:
            rejected.append(each.rejection("its metadata give no azimuth and dip"))
    return kept, rejected


def rotate_components(
    matched: Sequence[AssignedRecording], components: Sequence[str], highest: float | None = None
) -> tuple[list[AssignedRecording], list[Rejection]]:
    """Rotate each station's recordings to the `components`, and reject those that are not used.

    Of several instruments at a station, `_best_instrument` is used for the motion, and likewise
    for the pressure. `highest` is the highest frequency in use, in Hz.
    """
    stations: dict[object, dict[str, list[AssignedRecording]]] = defaultdict(
        lambda: defaultdict(list)
    )
    for each in matched:
        key = each.source, each.channel.station, each.channel.is_pressure
        stations[key][each.recording.code[:-1]].append(each)

    kept, rejected = [], []
    for instruments in stations.values():
        rotations = {
            code: _rotation_weights(axes, components) for code, axes in instruments.items()
        }
        counts = {code: len(each) for code, each in rotations.items()}
        best = _best_instrument(instruments, counts, highest)
        kept += [
            _combined(instruments[best], weights, component)
            for component, weights in rotations[best].items()
        ]
        for code, axes in instruments.items():
            for number, each in enumerate(axes):
                if code != best:
                    rejected.append(each.rejection(_ANOTHER_IS_USED))
                elif not any(weights[number] for weights in rotations[best].values()):
                    reason = "it gives no component in use, or needs a partner that is left out"
                    rejected.append(each.rejection(reason))
    return kept, rejected


def one_instrument(
    matched: Sequence[AssignedRecording], highest: float | None
) -> tuple[list[AssignedRecording], list[Rejection]]:
    """Keep one instrument for each channel, of recordings that need no rotation."""
    channels: dict[object, dict[str, list[AssignedRecording]]] = defaultdict(
        lambda: defaultdict(list)
    )
    for each in (each for each in matched if each.recording.code):
        channels[each.source, each.channel][each.recording.code].append(each)
    unused: dict[AssignedRecording, Rejection] = {}
    for instruments in channels.values():
        best = _best_instrument(instruments, dict.fromkeys(instruments, 1), highest)
        others = (each for code in instruments if code != best for each in instruments[code])
        unused |= {each: each.rejection(_ANOTHER_IS_USED) for each in others}
    return [each for each in matched if each not in unused], list(unused.values())


def _best_instrument(
    instruments: Mapping[str, Sequence[AssignedRecording]],
    counts: Mapping[str, int],
    highest: float | None,
) -> str:
    """Return the first instrument with the most components, of those sampled fast enough.

    If none is, or the band is not known, it is the fastest. `counts` has the components of each.
    """
    rates = {
        code: 1 / max(r.recording.interval for r in each) for code, each in instruments.items()
    }
    # The band-pass still lets something through at one and a half times its upper corner.
    enough = 1.5 * highest / _FLAT_FRACTION if highest else np.inf
    best = max(rates, key=lambda code: (counts[code] > 0, min(rates[code], enough), counts[code]))
    is_recorded = best and counts[best] and not best.startswith("SY.")
    if is_recorded and highest and _FLAT_FRACTION * rates[best] < highest:
        _log.warning(
            f"Channels that are sampled at {rates[best]:g} Hz lose amplitude above "
            f"{_FLAT_FRACTION * rates[best]:g} Hz, and the band reaches {highest:g} Hz. Fetch "
            "faster channels, or lower the band."
        )
    return best


def rotate_horizontals(
    matched: Sequence[AssignedRecording], angle: float
) -> tuple[list[AssignedRecording], list[Rejection]]:
    """Rotate to x and y the E and N of sensors that are turned `angle` degrees clockwise of them.

    A defect would spread to both components, so such a recording is rejected first.
    """
    azimuths = {"E": 90 + angle, "N": angle}
    horizontals = [each for each in matched if each.channel.component in azimuths]
    repeats = Counter((each.source, each.channel, each.recording.code) for each in horizontals)
    oriented, rejected = [], []
    for each in horizontals:
        if repeats[each.source, each.channel, each.recording.code] > 1:
            rejected.append(each.rejection("it has a gap, or its channel was recorded twice"))
        elif reason := screening.defect(each.recording.samples, each.recording.gain):
            rejected.append(each.rejection(reason))
        else:
            axis = azimuths[each.channel.component], 0.0
            oriented.append(replace(each, channel=replace(each.channel, orientation=axis)))
    rotated, unpaired = rotate_components(oriented, "EN")
    others = [each for each in matched if each.channel.component not in azimuths]
    return others + rotated, rejected + unpaired


def _rotation_weights(
    axes: Sequence[AssignedRecording], components: Sequence[str]
) -> dict[str, np.ndarray]:
    """Return the weight of each sensor axis in each component that the axes span."""
    if axes[0].channel.is_pressure:
        return {"H": np.eye(len(axes))[0]} if "H" in components else {}
    source = axes[0].source
    station = axes[0].channel.station
    directions = np.transpose([each.channel.direction(source) for each in axes])
    rotations = {}
    for component in (each for each in components if each != "H"):
        wanted = Channel(station, component).direction(source)
        weights = np.linalg.lstsq(directions, wanted, rcond=0.05)[0].round(12)
        if np.allclose(directions @ weights, wanted, atol=0.01):
            rotations[component] = weights
    return rotations


def _combined(
    axes: Sequence[AssignedRecording], weights: np.ndarray, component: str
) -> AssignedRecording:
    """Return the weighted sum of the axes' recordings, over the times that they all cover."""
    terms = {each: weight for each, weight in zip(axes, weights, strict=True) if weight}
    first = max(terms, key=lambda each: each.delay)
    interval = first.recording.interval
    end = min(each.end for each in terms)
    times = Times(first.delay, interval, max(0, int((end - first.delay) / interval + 1e-3) + 1))
    samples = np.zeros(times.count)
    for each, weight in terms.items() if times.count else ():
        samples += weight * (resampling(each.times, times) @ each.recording.samples)
    # A trace without a SEED identifier is known by its number, which is that of the nearest axis.
    nearest = max(terms, key=lambda each: abs(terms[each])).recording
    code = first.recording.code and first.recording.code[:-1] + component
    recording = first.recording if code else nearest
    return replace(
        first,
        channel=Channel(first.channel.station, component),
        recording=replace(
            recording, samples=samples, interval=interval, code=code, component=component
        ),
    )
