"""The overrides for SEG-Y and SU files that depart from the standard, or leave something open."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, get_args

from seistomo._base.arguments import check_choice, check_count, check_positive
from seistomo._base.errors import InputError, listed, suggestion
from seistomo.io.formats.segy.fields import FIELDS, Field
from seistomo.io.formats.segy.samples import SAMPLE_BYTES

Vertical = Literal["ground", "sea-level", "depths", "sea-floor", "borehole"]
Coordinates = Literal["map", "arc-seconds", "degrees", "dms", "offsets", "none"]
LengthUnit = Literal["m", "ft"]
ByteOrder = Literal["big", "little"]

_TYPES = {"int16": "i2", "uint16": "u2", "int32": "i4", "uint32": "u4", "int64": "i8"}
_TYPES |= {"float32": "f4", "float64": "f8", "ibm": "ibm"}
_COMPONENTS = ("E", "N", "Z", "R", "T", "H", "F")


@dataclass(frozen=True)
class SegyConventions:
    """How to read SEG-Y and SU files. Whatever is left out is taken from their headers.

    Parameters
    ----------
    vertical : {"ground", "sea-level", "depths", "sea-floor", "borehole"}, optional
        What the elevation fields mean. They are the ground's, on which the receivers stand; or
        heights above sea level, so that a negative one is a depth; or depths. With "sea-floor" the
        receivers lie at the water depth, and with "borehole" they lie as far below the surface as
        their elevation is below the source's ground.
    coordinates : {"map", "arc-seconds", "degrees", "dms", "offsets", "none"}, optional
        What the source and group coordinates are: lengths, or longitude and latitude in one of
        three units. With "offsets" only the offset field is used, and with "none" nothing is.
    length_unit : {"m", "ft"}, optional
        The unit of coordinates, elevations, depths and offsets.
    coordinate_scalar, elevation_scalar, time_scalar : int, optional
        The scalars of all traces. A positive one multiplies, and a negative one divides.
    sample_interval : float, optional
        The sample interval, in seconds.
    samples : int, optional
        The number of samples in every trace.
    sample_format : int, optional
        SEG-Y's code for the samples, such as 1 for IBM and 5 for IEEE floats.
    byte_order : {"big", "little"}, optional
        The byte order of the headers and the samples.
    polarity : {1, -1}, optional
        The sign that upward motion, or a rise in pressure, has in the file.
    components : mapping of int to str
        The component of each trace identification code, as in ``{1: "H", 15: "Z"}``.
    bytes : mapping of str to int or str
        The first byte, counted from 1, of each header field that is not in its usual place. A type
        may follow it, as in ``{"source_x": 181, "station_x": "185:float32"}``. A byte of 0 means
        that the field is not to be read.

    Examples
    --------
    >>> SegyConventions(vertical="depths", bytes={"record": 17}).vertical
    'depths'
    """

    vertical: Vertical | None = None
    coordinates: Coordinates | None = None
    length_unit: LengthUnit | None = None
    coordinate_scalar: int | None = None
    elevation_scalar: int | None = None
    time_scalar: int | None = None
    sample_interval: float | None = None
    samples: int | None = None
    sample_format: int | None = None
    byte_order: ByteOrder | None = None
    polarity: int | None = None
    components: Mapping[int, str] = field(default_factory=dict)
    bytes: Mapping[str, int | str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        choices = {
            "vertical": Vertical,
            "coordinates": Coordinates,
            "length_unit": LengthUnit,
            "byte_order": ByteOrder,
        }
        for name, kind in choices.items():
            if (value := getattr(self, name)) is not None:
                check_choice(f"SegyConventions.{name}", value, get_args(kind))
        for name, allowed in {"sample_format": SAMPLE_BYTES, "polarity": (1, -1)}.items():
            if (value := getattr(self, name)) not in (None, *allowed):
                raise InputError(
                    f"`SegyConventions.{name}` is {value!r}. Use one of {listed(allowed, 20)}."
                )
        check_positive("SegyConventions.sample_interval", self.sample_interval, "seconds")
        check_count("SegyConventions.samples", self.samples)
        for component in self.components.values():
            check_choice("SegyConventions.components", component, _COMPONENTS)
        moved_fields(self)


def moved_fields(conventions: SegyConventions) -> dict[str, Field | None]:
    """Return the header fields that are not in their usual places. None is one that is not read."""
    moved: dict[str, Field | None] = {}
    for name, place in conventions.bytes.items():
        if name not in FIELDS:
            raise InputError(f"`SegyConventions.bytes` names {name}. {suggestion(name, FIELDS)}")
        found = re.fullmatch(rf"\s*(\d+)\s*(?::\s*({'|'.join(_TYPES)}))?\s*", str(place).lower())
        new = found and Field(int(found[1]), _TYPES.get(found[2], FIELDS[name].kind))
        if not new or new.byte + new.size > 241:
            raise InputError(
                f"`SegyConventions.bytes` gives {name} the place {place!r}. Give its first byte "
                f'within the 240 of the header, and any type after it, as in "181:float32". The '
                f"types are {listed(_TYPES)}."
            )
        moved[name] = new if new.byte else None
    return moved
