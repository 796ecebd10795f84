"""The fields of SEG-Y's trace header that seistomo uses, and the meanings of their codes."""

from typing import NamedTuple

import numpy as np

from seistomo.io.formats.segy.samples import from_ibm

HEADER_BYTES = 240


class Field(NamedTuple):
    """The place and the type of a number in a header."""

    byte: int
    """The first byte, counted from 1 as in the standard."""
    kind: str
    """NumPy's code for the type, or "ibm"."""

    @property
    def size(self) -> int:
        return 4 if self.kind == "ibm" else int(self.kind[1])

    def read(self, headers: np.ndarray, order: str) -> np.ndarray:
        """Return the field's values as floats, from headers [trace, byte]."""
        raw = np.ascontiguousarray(headers[:, self.byte - 1 : self.byte - 1 + self.size])
        if self.kind == "ibm":
            return from_ibm(raw.view(f"{order}u4").ravel())
        with np.errstate(invalid="ignore"):
            values = raw.view(order + self.kind).ravel().astype(float)
        # No coordinate or time is anywhere near this limit, which keeps later sums finite.
        return np.where(abs(values) < 1e18, values, 0.0) if self.kind[0] == "f" else values


FIELDS = {
    "record": Field(9, "i4"),
    "channel": Field(13, "i4"),
    "trace_code": Field(29, "i2"),
    "offset": Field(37, "i4"),
    "station_elevation": Field(41, "i4"),
    "source_elevation": Field(45, "i4"),
    "source_depth": Field(49, "i4"),
    "station_depth": Field(0, "i4"),
    "source_water_depth": Field(61, "i4"),
    "water_depth": Field(65, "i4"),
    "elevation_scalar": Field(69, "i2"),
    "coordinate_scalar": Field(71, "i2"),
    "source_x": Field(73, "i4"),
    "source_y": Field(77, "i4"),
    "station_x": Field(81, "i4"),
    "station_y": Field(85, "i4"),
    "coordinate_units": Field(89, "i2"),
    "delay": Field(109, "i2"),
    "sample_interval": Field(117, "u2"),
    "weighting_factor": Field(169, "i2"),
    "station_number": Field(0, "i4"),
    "value_unit": Field(203, "i2"),
    "transduction_mantissa": Field(205, "i4"),
    "transduction_exponent": Field(209, "i2"),
    "transduction_unit": Field(211, "i2"),
    "time_scalar": Field(215, "i2"),
}
"""Each field's usual place. Those at byte 0 have none, and are read only if they are given one."""

SAMPLE_COUNT, INLINE, CROSSLINE = Field(115, "u2"), Field(189, "i4"), Field(193, "i4")

SINCE_REVISION_1 = ("value_unit", "transduction_mantissa", "transduction_unit")
"""The fields whose bytes were free for any use in revision 0, and are in SU."""

EXTENSION_FIELDS = {
    "record": Field(257, "i8"),
    "station_elevation": Field(273, "f8"),
    "station_depth": Field(281, "f8"),
    "source_elevation": Field(289, "f8"),
    "source_depth": Field(297, "f8"),
    "source_water_depth": Field(321, "f8"),
    "water_depth": Field(329, "f8"),
    "source_x": Field(337, "f8"),
    "source_y": Field(345, "f8"),
    "station_x": Field(353, "f8"),
    "station_y": Field(361, "f8"),
    "offset": Field(369, "f8"),
    "sample_interval": Field(385, "f8"),
}
"""The fields of revision 2's first header extension. Each holds wherever it is not zero."""

EXTENSION_SAMPLE_COUNT, EXTENSION_COUNT = Field(377, "u4"), Field(397, "u2")

SCALED_BY = {
    **dict.fromkeys(("source_x", "source_y", "station_x", "station_y"), "coordinate_scalar"),
    **dict.fromkeys(
        ("station_elevation", "source_elevation", "source_depth", "station_depth", "water_depth"),
        "elevation_scalar",
    ),
    "source_water_depth": "elevation_scalar",
    "delay": "time_scalar",
}

SCALARS = (0, 1, 10, 100, 1000, 10000)
"""The sizes that the standard allows a scalar."""

COMPONENTS = {11: "H", 15: "Z", 12: "Z", 13: "N", 14: "E", 16: "T", 17: "R"}
"""The components by trace identification code. In-line is along x, so E, and cross-line is N."""

NOT_SEISMIC = {
    2: "dead",
    3: "a dummy",
    4: "a time break",
    5: "an uphole",
    6: "a sweep",
    7: "timing",
    8: "a water break",
    9: "a near-field signature",
    10: "a far-field signature",
    18: "a vibrator's reaction mass",
    19: "a vibrator's baseplate",
    20: "a vibrator's ground force",
    21: "a vibrator's reference",
    22: "time-velocity pairs",
}

NOT_SEISMIC_SINCE_REVISION_2 = {
    23: "time-depth pairs",
    24: "depth-velocity pairs",
    25: "depth-domain data",
    26: "gravity",
    **dict.fromkeys(range(27, 33), "an electric field"),
    **dict.fromkeys(range(33, 39), "a magnetic field"),
    **dict.fromkeys(range(39, 42), "a rotation"),
}

QUANTITIES = {1: "pressure", 5: "displacement", 6: "velocity", 7: "acceleration"}
"""The quantity that each code of an SI unit stands for."""
