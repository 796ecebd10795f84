"""What a report shows that an inversion's own outcome does not hold."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from seistomo.model.model import Model
from seistomo.processing.corrections import Correction
from seistomo.survey.gather import Rejection
from seistomo.survey.source import Source


@dataclass(frozen=True, eq=False)
class ReportContext:
    """The project, the settings and the history of the recordings behind an inversion."""

    title: str
    details: Mapping[str, str]
    """The project's details, such as its client, by their labels."""
    settings: Mapping[str, str]
    versions: Mapping[str, str]
    rejected: Sequence[Rejection]
    corrections: Sequence[Correction]
    given_sources: Sequence[Source]
    """The sources as they were before any source inversion."""
    warnings: Sequence[str]
    truth: Model | None
    picks: Mapping[str, Mapping[str, float]]
    """The time of each first break after the origin time, by its source and then its station."""
    exclusion_keys: Mapping[str, Mapping[str, Sequence[str]]]
    """The entries of data.exclude that leave out a station's traces, by source and station. Those
    for the whole source are under "".
    """
    excluded: Sequence[str]
    """The entries that data.exclude has already."""
    true_anomalies: Mapping[str, np.ndarray] = field(default_factory=dict)
    """The difference of a 3-D true model from the start, for each parameter that has one."""
    recovery: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    """For each of those, how well the inversion has recovered it where there are paths."""
