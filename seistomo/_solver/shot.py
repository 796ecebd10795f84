"""What to simulate, and with what."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

from seistomo._base.signals import Times, Wavelet
from seistomo._base.survey import Channel, Source
from seistomo._solver.budget import Storage


@dataclass(frozen=True, eq=False)
class Shot:
    """What to simulate. Its seismograms are an array [channel, time]."""

    source: Source
    wavelet: Wavelet
    channels: Sequence[Channel]
    times: Times
    quantity: str
    integrated: bool = False
    """Its seismograms are integrated before use, which plays down their high frequencies."""


@dataclass(frozen=True)
class Engine:
    """How to simulate it."""

    driver: Literal["cpu", "reference"] = "cpu"
    threads: int = 1
    storage: Storage = field(default_factory=Storage)
    skip_quiet: bool = True
