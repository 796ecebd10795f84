"""SEG-Y files of revisions 0 to 2, and the Seismic Unix (SU) format that shares their headers.

segyio is not used to read them. It refuses traces of several lengths, extra trace headers and an
unstated number of textual headers, and misreads unnormalised IBM floats.
"""

from seistomo.io.formats.segy.conventions import SegyConventions
from seistomo.io.formats.segy.file import Scan, SegyFile, scan
from seistomo.io.formats.segy.layout import SNIFFED_BYTES, segy_byte_order, su_byte_order

__all__ = [
    "SNIFFED_BYTES",
    "Scan",
    "SegyConventions",
    "SegyFile",
    "scan",
    "segy_byte_order",
    "su_byte_order",
]
