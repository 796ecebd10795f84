"""Writing sources as a table, as QuakeML or as a CMTSOLUTION, in forms that are read back."""

import csv
import logging
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np
import obspy
from obspy.core import event as quakeml

from seistomo._base.errors import InputError, listed
from seistomo._base.files import replacing
from seistomo.io.frame import projection_about
from seistomo.io.survey_tables import FORCES, MOMENTS
from seistomo.io.table_cells import as_text
from seistomo.io.text import FilePath
from seistomo.io.wavelets import write_wavelet
from seistomo.model.geography import Projection, rotate_moment_tensor
from seistomo.survey.moment_tensors import Mechanism, scalar_moment
from seistomo.survey.source import EPOCH, Source
from seistomo.survey.wavelet import TimeFunction, Wavelet

_log = logging.getLogger(__name__)


def write_sources(path: Path, sources: Sequence[Source]) -> None:
    """Write sources as a CSV table, with one row for each point of an array.

    The sources' own wavelets go into files beside the table, which its wavelet column names.
    """
    wavelet_files = _write_wavelets(path, sources)
    axes = [*"xy"[: len(sources[0].position) - 1], "depth"]
    columns = ["name", *axes, "time", *FORCES, *MOMENTS]
    if any(source.points for source in sources):
        columns += ["array", "delay", "weight"]
    if wavelet_files:
        columns.append("wavelet")
    with replacing(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, columns, extrasaction="ignore")
        writer.writeheader()
        for source in sources:
            writer.writerows(_rows(source, axes, wavelet_files))


def _rows(
    source: Source, axes: Sequence[str], wavelet_files: Mapping[Wavelet | None, str]
) -> Iterator[dict[str, object]]:
    """Yield the cells of a source's row, or of the row of each of its points."""
    shared: dict[str, object] = {
        "name": as_text(source.name),
        "time": source.time.isoformat() if source.time else "",
        **dict(zip(FORCES, source.force or (), strict=False)),
        **dict(zip(MOMENTS, source.moment or (), strict=False)),
        "wavelet": wavelet_files.get(source.wavelet),
    }
    if not source.points:
        yield shared | dict(zip(axes, source.position, strict=True))
    for point, position in zip(source.points, source.positions, strict=False):
        yield {
            **shared,
            **dict(zip(axes, position, strict=True)),
            "array": as_text(source.name),
            "delay": point.delay,
            "weight": point.weight,
            "wavelet": wavelet_files.get(point.wavelet or source.wavelet),
        }


def _write_wavelets(table: Path, sources: Sequence[Source]) -> dict[Wavelet | None, str]:
    """Write each distinct wavelet of the sources beside a table, and return the files' names."""
    wavelets = [source.wavelet for source in sources]
    wavelets += [point.wavelet for source in sources for point in source.points]
    names: dict[Wavelet | None, str] = {}
    for number, wavelet in enumerate(dict.fromkeys(filter(None, wavelets)), 1):
        if wavelet.is_rate:
            _log.warning(f"{table} omits a wavelet that is a rate, which a file cannot describe.")
        else:
            names[wavelet] = f"{table.stem}-wavelet-{number}.csv"
            write_wavelet(table.with_name(names[wavelet]), wavelet)
    return names


def write_catalogue(
    path: FilePath,
    sources: Sequence[Source],
    centre: tuple[float, float] | Projection,
    earth: str = "flat",
) -> None:
    """Write earthquakes as QuakeML or as a CMTSOLUTION, which `read_catalogue` reads back.

    Parameters
    ----------
    path : str or path-like
        The file. It is QuakeML if its name ends in ".xml", and otherwise a CMTSOLUTION.
    sources : sequence of Source
        The events, with depths from sea level. A CMTSOLUTION needs a moment tensor for each.
    centre : (float, float)
        The latitude and longitude of the model's x = y = 0, in degrees.
    earth : {"flat", "sphere"}
        That of the model.
    """
    projection, is_quakeml = projection_about(centre, earth), Path(path).suffix.lower() == ".xml"
    if unfit := [s.name for s in sources if len(s.position) < 3 or not (is_quakeml or s.moment)]:
        raise InputError(
            f"{path} cannot hold source {listed(unfit)}. Give each a 3-D position and a tensor."
        )
    events = [_event(each, projection) for each in sources]
    with replacing(Path(path)) as temporary:
        if is_quakeml:
            obspy.Catalog(events).write(temporary, "QUAKEML")
        else:
            temporary.write_text("".join(map(_cmtsolution, events)), "utf-8")


def _event(source: Source, projection: Projection) -> quakeml.Event:
    """Return an earthquake as a QuakeML event, with any tensor rotated to true north."""
    latitude, longitude = map(float, projection.geographic(*np.array(source.position[:2])))
    origin = quakeml.Origin(
        time=obspy.UTCDateTime(source.time or EPOCH),
        latitude=latitude,
        longitude=(longitude + 180) % 360 - 180,
        depth=source.position[2],
    )
    name = quakeml.EventDescription(source.name, "earthquake name")
    event = quakeml.Event(event_descriptions=[name], origins=[origin])
    if not source.moment:
        event.magnitudes = [quakeml.Magnitude(mag=m) for m in [source.magnitude] if m is not None]
        return event
    moment = rotate_moment_tensor(source.moment, -projection.north(latitude, longitude))
    mechanism, pulse = Mechanism.of(moment), source.time_function or TimeFunction("triangle", 0.0)
    solution = quakeml.MomentTensor(
        derived_origin_id=origin.resource_id,
        scalar_moment=scalar_moment(moment),
        tensor=quakeml.Tensor(**{f"m_{n[1:]}": m for n, m in zip(MOMENTS, moment, strict=True)}),
        source_time_function=quakeml.SourceTimeFunction(
            type=pulse.shape, duration=2 * pulse.half_duration
        ),
    )
    planes = quakeml.NodalPlanes(*(quakeml.NodalPlane(*each) for each in mechanism.planes))
    event.magnitudes = [quakeml.Magnitude(mag=mechanism.magnitude, magnitude_type="Mw")]
    event.focal_mechanisms = [quakeml.FocalMechanism(moment_tensor=solution, nodal_planes=planes)]
    return event


def _cmtsolution(event: quakeml.Event) -> str:
    """Return an event's thirteen lines, with the tensor in dyne cm.

    ObsPy's writer would round the origin time to 10 ms, and replace the event's name.
    """
    origin, solution = event.origins[0], event.focal_mechanisms[0].moment_tensor
    time, magnitude = origin.time, event.magnitudes[0].mag
    name = "_".join(event.event_descriptions[0].text.split())
    place = f"{origin.latitude:8.4f} {origin.longitude:9.4f} {origin.depth / 1e3:5.1f}"
    values = {
        "event name": name,
        "time shift": f"{time.microsecond % 10_000 / 1e6:.4f}",
        "half duration": f"{solution.source_time_function.duration / 2:.4f}",
        "latitude": f"{origin.latitude:.5f}",
        "longitude": f"{origin.longitude:.5f}",
        "depth": f"{origin.depth / 1e3:.4f}",
        **{f"M{n[1:]}": f"{1e7 * solution.tensor[f'm_{n[1:]}']:.6e}" for n in MOMENTS},
    }
    stamp = time.strftime("%Y %m %d %H %M %S.%f")[:-4]
    lines = [f" PDE {stamp} {place} {magnitude:.1f} {magnitude:.1f} {name}"]
    return "\n".join([*lines, *(f"{key + ':':15}{text}" for key, text in values.items()), ""])
