"""Processing keeps apart the sources that differ only in their wavelets or their array points."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from seistomo.io.recording import Recording
from seistomo.processing import cache
from seistomo.processing.gathering import Selection, sort_into_gathers
from seistomo.processing.known_geometry import KnownGeometry
from seistomo.processing.matching import match
from seistomo.survey.geometry import Station
from seistomo.survey.source import Source
from seistomo.survey.wavelet import Wavelet

PAIR = [(-1, 5), (1, 5)]
SPIKE = Wavelet([0, 1, 0], 0.01)


def matched(sources):
    """Return one trace for each source, which starts 0.1 s before the origin time."""
    files = [
        [Recording(Path(f"{source.name}.su"), 1, np.sin(np.arange(50.0)), 0.01, delay=-0.1)]
        for source in sources
    ]
    return match(files, KnownGeometry(sources, [Station("R", (100.0, 0.0))], "Z"))[0]


def test_only_identical_sources_are_stacked():
    distinct = [
        Source("point", (0, 5)),
        Source("own", (0, 5), wavelet=SPIKE),
        Source.array("pair", PAIR),
        Source.array("steered", PAIR, delays=[0, 0.01]),
    ]
    repeats = [replace(source, name=f"{source.name}2") for source in distinct]
    gathers, rejected = sort_into_gathers(matched(distinct + repeats), Selection("Z", stack=True))
    assert [gather.source for gather in gathers] == distinct
    assert not rejected


@pytest.mark.parametrize(
    ("source", "start"),
    [
        (Source("late", (0, 5), wavelet=SPIKE), 0),
        (Source("early", (0, 5), wavelet=SPIKE.delayed(-0.05)), -0.04),
        (Source.array("pair", PAIR, delays=[0, -0.03]), -0.03),
    ],
)
def test_a_gather_begins_with_a_source_that_fires_early(source, start):
    [gather], _ = sort_into_gathers(matched([source]), Selection("Z"))
    assert gather.times.start == pytest.approx(start)


def test_the_cache_returns_arrays_and_notices_a_changed_wavelet(tmp_path):
    def recorded(peak):
        return matched([Source.array("pair", PAIR, wavelets=[Wavelet([0, peak, 0], 0.01), None])])

    cache.store(tmp_path / "kept.h5", sort_into_gathers(recorded(1), Selection("Z")))
    same = recorded(1)
    [gather], _ = cache.fetch(tmp_path / "kept.h5", [same[0].source, same[0].channel.station])
    assert gather.source is same[0].source
    assert (
        cache.fetch(tmp_path / "kept.h5", [recorded(2)[0].source, same[0].channel.station]) is None
    )
