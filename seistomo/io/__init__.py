"""Reading seismic files, survey tables and metadata.

Each reader takes a path and returns objects in SI units. Formats are detected from a file's
content. Text tables may be saved by any editor or spreadsheet: the delimiter, the encoding, the
decimal mark and the units in the headings are all recognised. What is ambiguous is refused with an
`InputError` that names the file, the row and the remedy.

- Seismograms: `read_recordings` reads SEG-Y, SU, SEG-2, miniSEED, SAC, ASDF, text columns and fibre
  data. `SegyConventions` overrides what a SEG-Y file's headers say.
- Active-source surveys: `read_sources`, `read_stations`, `read_wavelet` and `read_wavelets`.
- Earthquakes: `read_catalogue`, `write_catalogue` and `read_inventory`.
- The ground's surface and the sea floor: `read_topography` and `read_bathymetry`.
- Measurement windows: `read_windows` and `write_windows`.
"""

from seistomo.io.catalogue import read_catalogue
from seistomo.io.elevations import read_bathymetry, read_topography
from seistomo.io.formats import SegyConventions, read_recordings
from seistomo.io.inventory import Inventory, read_inventory
from seistomo.io.recording import Recording
from seistomo.io.source_files import write_catalogue
from seistomo.io.survey_tables import read_sources, read_stations
from seistomo.io.wavelets import read_wavelet, read_wavelets
from seistomo.io.windows import read_windows, write_windows

__all__ = [
    "Inventory",
    "Recording",
    "SegyConventions",
    "read_bathymetry",
    "read_catalogue",
    "read_inventory",
    "read_recordings",
    "read_sources",
    "read_stations",
    "read_topography",
    "read_wavelet",
    "read_wavelets",
    "read_windows",
    "write_catalogue",
    "write_windows",
]
