"""Sources and stations. Positions are (x, depth) in metres."""

from dataclasses import dataclass, field
from datetime import datetime

Position = tuple[float, ...]

QUANTITIES = {"displacement": 0, "velocity": 1, "acceleration": 2, "pressure": 0}
"""How many times the simulated field is differentiated in time to give each quantity."""

COMPONENTS = {"acoustic": "H", "elastic": "EZ", "sh": "N"}
"""What each physics can record."""


@dataclass(frozen=True)
class Source:
    """With neither force nor moment: a pressure source in a fluid, an explosion in a solid."""

    name: str
    position: Position
    force: tuple[float, ...] | None = None
    """East, north, up, in N (per metre of line in 2-D)."""
    moment: tuple[float, ...] | None = None
    """mrr, mtt, mpp, mrt, mrp, mtp (up, south, east) in N m (per metre of line in 2-D)."""
    time: datetime | None = None
    origin: str = field(default="", compare=False)
    """The file and row that define it, for messages."""


@dataclass(frozen=True)
class Station:
    name: str
    position: Position
    origin: str = field(default="", compare=False)


@dataclass(frozen=True)
class Channel:
    station: Station
    component: str
    """E, N, Z (up) or H (pressure)."""

    @property
    def name(self) -> str:
        return f"{self.station.name}.{self.component}"
