"""Writing synthetic seismograms as miniSEED, SAC, SEG-Y or SU, in forms that are read back."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import obspy
import segyio
from segyio import BinField, TraceField

from seistomo._base.errors import InputError
from seistomo._base.files import file_stem, replacing
from seistomo._base.signals import Times
from seistomo.io.formats import sac
from seistomo.io.formats.segy.fields import COMPONENTS, QUANTITIES
from seistomo.io.frame import Frame
from seistomo.model.exports.seismic import write_extended_interval
from seistomo.model.sphere import great_circle_distances, true_azimuths
from seistomo.survey.geometry import Channel
from seistomo.survey.source import Position, Source

_log = logging.getLogger(__name__)

_MAX_INT16 = 2**15 - 1
_IEEE_FLOAT, _BY_SOURCE, _UTC = 5, 5, 4
_LONGEST_EVENT_NAME = 16
_SEISMIC_DATA = 1
"""The trace identification code that names no component. SEG-Y has none for fibre."""


def check_fits(kind: str, times: Times) -> None:
    """Refuse a time axis that a format's headers cannot hold, before anything is simulated."""
    is_plain = _fits_revision_1(times.interval)
    if kind in ("segy", "su") and (times.count > _MAX_INT16 or (kind == "su" and not is_plain)):
        raise InputError(
            f"{times.count} samples of {times.interval:g} s do not fit --format {kind}, which "
            f"holds up to {_MAX_INT16} of them"
            f"{' and as many whole microseconds' * (kind == 'su')}. "
            "Change survey.sample_interval, or write miniSEED or SAC."
        )
    if kind == "segy" and not is_plain:
        _log.warning(
            f"The sample interval of {times.interval:g} s needs revision 2 of SEG-Y. Programs that "
            "know only revision 1 will misread it."
        )


def _fits_revision_1(interval: float) -> bool:
    microseconds = 1e6 * interval
    return (
        microseconds <= _MAX_INT16 and abs(microseconds - round(microseconds)) < 1e-6 * microseconds
    )


@dataclass(frozen=True, eq=False)
class ShotFiles:
    """The seismograms of one source, with all that their files' headers can say of them."""

    kind: str
    """The format: "mseed", "sac", "segy" or "su"."""
    number: int
    """SEG-Y's field record number."""
    source: Source
    channels: Sequence[Channel]
    stream: obspy.Stream
    codes: Mapping[str, str]
    """The code that miniSEED and SAC can hold, by each station's name."""
    quantity: str
    frame: Frame

    @property
    def names(self) -> list[str]:
        """The paths of the files within their folder. They are named after the source."""
        stem = file_stem(self.source.name)
        if self.kind == "sac":
            return [f"{stem}/{file_stem(trace.id)}.sac" for trace in self._coded()]
        return [f"{stem}.{'sgy' if self.kind == 'segy' else self.kind}"]

    def write(self, folder: Path) -> None:
        """Write the files into a folder."""
        if self.kind == "sac":
            for name, trace, channel in zip(self.names, self._coded(), self.channels, strict=True):
                trace.stats.sac = self._sac_header(channel)
                with replacing(folder / name) as temporary:
                    trace.write(str(temporary), format="SAC")
            return
        with replacing(folder / self.names[0]) as temporary:
            if self.kind == "mseed":
                self._coded().write(str(temporary), format="MSEED")
            else:
                self._write_segy(temporary)
            if self.kind == "su":  # SU is SEG-Y without its 3600 bytes of file headers
                temporary.write_bytes(temporary.read_bytes()[3600:])

    def _coded(self) -> obspy.Stream:
        coded = self.stream.copy()
        for trace in coded:
            trace.stats.station = self.codes[trace.stats.station]
        return coded

    def _sac_header(self, channel: Channel) -> dict[str, object]:
        """Return a channel's header. USER1 to USER4 hold the station's and the source's x and y."""
        source, station, line = self.source, channel.station, self.frame.line
        (x, y, depth), (source_x, source_y, source_depth) = map(
            _in_3d, (station.position, source.position)
        )
        header: dict[str, object] = {"b": 0.0, "o": 0.0, "iztype": sac.FROM_ORIGIN, "lcalda": False}
        header |= {"stdp": depth, "evdp": source_depth / 1e3}
        header |= {"dist": np.hypot(x - source_x, y - source_y) / 1e3}
        header |= {"user1": x, "user2": y, "user3": source_x, "user4": source_y}
        if source.name.isascii() and len(source.name) <= _LONGEST_EVENT_NAME:
            header["kevnm"] = source.name
        turn = (line.azimuth - 90 if line else 0.0) - station.north
        header["baz"] = (np.degrees(np.arctan2(source_x - x, source_y - y)) + turn) % 360
        if (projection := self.frame.projection) and self.frame.dimensions == 3:
            for prefix, point in ("st", (x, y)), ("ev", (source_x, source_y)):
                latitude, longitude = projection.geographic(*np.array(point))
                header |= {f"{prefix}la": latitude, f"{prefix}lo": (longitude + 180) % 360 - 180}
            header["az"] = (
                np.degrees(np.arctan2(x - source_x, y - source_y))
                - projection.north(float(latitude), float(longitude))
            ) % 360
        if station.centre:
            ends = source.position, station.position
            azimuth, back = np.degrees(true_azimuths(station.centre[0], ends, ends[::-1])) % 360
            header |= {"dist": great_circle_distances(*ends) / 1e3, "az": azimuth, "baz": back}
        if not (channel.is_pressure or channel.is_fibre):
            east, north, down = channel.direction(source)
            azimuth = np.degrees(np.arctan2(east, north)) + turn if abs(down) < 1 else 0.0
            header |= {"cmpaz": round(azimuth, 4) % 360, "cmpinc": np.degrees(np.arccos(-down))}
            codes = {quantity: code for code, quantity in sac.QUANTITIES.items()}
            header |= {"idep": codes[self.quantity], "kuser0": sac.SI_UNITS[self.quantity]}
        return header

    def _write_segy(self, path: Path) -> None:
        """Write the gather as SEG-Y, with the finest coordinate scalar that fits in 32 bits."""
        points = self.source.position, *(channel.station.position for channel in self.channels)
        positions = np.array(list(map(_in_3d, points)))
        scalar = next(n for n in (10000, 1000, 100, 10, 1) if n * abs(positions).max() < 2**31)
        source, *stations = np.round(scalar * positions).astype(int).tolist()
        interval, count = self.stream[0].stats.delta, len(self.stream)
        microseconds = min(round(1e6 * interval), _MAX_INT16)
        spec = segyio.spec()
        spec.format, spec.endian = _IEEE_FLOAT, "big" if self.kind == "segy" else "little"
        spec.tracecount, spec.samples = count, range(len(self.stream[0]))
        lines = ["Synthetics by seistomo, in SI units", f"Source {self.source.name:.60}"]
        lines += [f"Quantity: {self.quantity}", "A receiver's elevation is minus its depth"]
        text = {n: line.encode("ascii", "replace").decode() for n, line in enumerate(lines, 1)}
        with segyio.create(path, spec) as file:
            file.text[0] = segyio.tools.create_text_header(text)
            file.bin.update(
                {
                    BinField.Traces: count if count <= _MAX_INT16 else 0,
                    BinField.AuxTraces: 0,
                    BinField.Interval: microseconds,
                    BinField.IntervalOriginal: microseconds,
                    BinField.SortingCode: _BY_SOURCE,
                    BinField.MeasurementSystem: 1,
                    BinField.ImpulseSignalPolarity: 2,
                    BinField.SEGYRevision: 1,
                    BinField.TraceFlag: 1,
                }
            )
            for n, (trace, station) in enumerate(zip(self.stream, stations, strict=True)):
                file.trace[n] = trace.data.astype(np.float32)
                header = self._trace_header(n, source, station, scalar)
                file.header[n] = header | {TraceField.TRACE_SAMPLE_INTERVAL: microseconds}
        if not _fits_revision_1(interval):
            write_extended_interval(path, 1e6 * interval)

    def _trace_header(
        self, number: int, source: list[int], station: list[int], scalar: int
    ) -> dict[int, int]:
        """Return a trace's header, given positions that have been multiplied by the scalar."""
        channel, trace = self.channels[number], self.stream[number]
        codes = {component: code for code, component in COMPONENTS.items()} | {"F": _SEISMIC_DATA}
        units = {quantity: code for code, quantity in QUANTITIES.items()}
        east, north = station[0] - source[0], station[1] - source[1]
        sign = -1 if self.frame.dimensions == 2 and east < 0 else 1
        header = {
            TraceField.TRACE_SEQUENCE_LINE: number + 1,
            TraceField.TRACE_SEQUENCE_FILE: number + 1,
            TraceField.FieldRecord: self.number,
            TraceField.TraceNumber: number + 1,
            TraceField.EnergySourcePoint: self.number,
            TraceField.TraceIdentificationCode: codes[channel.component],
            TraceField.offset: sign * round(np.hypot(east, north) / scalar),
            TraceField.ReceiverGroupElevation: -station[2],
            TraceField.SourceDepth: source[2],
            TraceField.ElevationScalar: -scalar,
            TraceField.SourceGroupScalar: -scalar,
            TraceField.SourceX: source[0],
            TraceField.SourceY: source[1],
            TraceField.GroupX: station[0],
            TraceField.GroupY: station[1],
            TraceField.CoordinateUnits: 1,
            TraceField.TRACE_SAMPLE_COUNT: len(trace),
        }
        if self.kind == "segy":  # SU keeps other things in these bytes.
            quantity = "pressure" if channel.is_pressure else self.quantity
            header[TraceField.TraceValueMeasurementUnit] = units.get(quantity, 0)
        if time := self.source.time:
            header |= {
                TraceField.YearDataRecorded: time.year,
                TraceField.DayOfYear: time.timetuple().tm_yday,
                TraceField.HourOfDay: time.hour,
                TraceField.MinuteOfHour: time.minute,
                TraceField.SecondOfMinute: time.second,
                TraceField.TimeBaseCode: _UTC,
            }
        return header


def _in_3d(position: Position) -> Position:
    return position if len(position) == 3 else (position[0], 0.0, position[1])
