"""The number formats of SEG-Y's samples, by their codes in the binary header."""

import numpy as np

IBM_FLOAT, IEEE_FLOAT = 1, 5
_FIXED_POINT_WITH_GAIN, _INT24, _UINT24 = 4, 7, 15

_NUMPY_TYPES = {2: "i4", 3: "i2", 5: "f4", 6: "f8", 8: "i1", 9: "i8"}
_NUMPY_TYPES |= {10: "u4", 11: "u2", 12: "u8", 16: "u1"}

SAMPLE_BYTES = {code: int(kind[1]) for code, kind in _NUMPY_TYPES.items()}
SAMPLE_BYTES |= {IBM_FLOAT: 4, _FIXED_POINT_WITH_GAIN: 4, _INT24: 3, _UINT24: 3}
SAMPLE_BYTES = dict(sorted(SAMPLE_BYTES.items()))

FLOATS = (IBM_FLOAT, IEEE_FLOAT, 6)


def decode(raw: bytes, code: int, order: str) -> np.ndarray:
    """Return the numbers in some bytes as float64. `order` is ">" or "<"."""
    if code in _NUMPY_TYPES:
        with np.errstate(invalid="ignore"):  # A signalling NaN is reported later, as not finite.
            return np.frombuffer(raw, order + _NUMPY_TYPES[code]).astype(float)
    if code in (_INT24, _UINT24):
        weights = [2.0**16, 2.0**8, 1.0][:: 1 if order == ">" else -1]
        values = np.frombuffer(raw, np.uint8).reshape(-1, 3) @ weights
        return values - 2.0**24 * (values >= 2**23) if code == _INT24 else values
    words = np.frombuffer(raw, f"{order}u4").astype(np.uint32)
    if code == IBM_FLOAT:
        return from_ibm(words)
    # The second byte holds the gain as a power of two, and the last two a sign and a magnitude.
    signs = np.where(words & 0x8000, -1.0, 1.0)
    return np.ldexp(signs * (words & 0x7FFF), -(words >> 16 & 0xFF).astype(int))


_IBM_SCALES = np.outer([1, -1], 16.0 ** np.arange(-64, 64) / 2**24).ravel()
"""The sign and the power of 16 that each value of an IBM float's first byte stands for."""


def from_ibm(words: np.ndarray) -> np.ndarray:
    """Decode IBM floats, including the unnormalised ones that some recorders write."""
    return _IBM_SCALES[words >> 24] * (words & 0xFFFFFF)
