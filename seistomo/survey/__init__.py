"""The experiment: where waves start, where they are recorded, and what was recorded.

A `Survey` brings together sources, stations, wavelets and a time axis. `Data` holds the recordings
or the synthetics of a survey, as one `Gather` for each source.
"""

from seistomo._base.signals import Times
from seistomo.survey.data import Data
from seistomo.survey.gather import Gather, Rejection
from seistomo.survey.geometry import Channel, Station
from seistomo.survey.moment_tensors import Mechanism, double_couple, kagan_angle
from seistomo.survey.source import Source, SourcePoint
from seistomo.survey.survey import Survey
from seistomo.survey.wavelet import TimeFunction, Wavelet
from seistomo.survey.windows import MeasurementWindow, MeasurementWindows

__all__ = [
    "Channel",
    "Data",
    "Gather",
    "MeasurementWindow",
    "MeasurementWindows",
    "Mechanism",
    "Rejection",
    "Source",
    "SourcePoint",
    "Station",
    "Survey",
    "TimeFunction",
    "Times",
    "Wavelet",
    "double_couple",
    "kagan_angle",
]
