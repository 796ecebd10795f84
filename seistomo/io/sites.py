"""The places at which channels recorded, and the names that tell those of one station apart."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from math import dist

from obspy import UTCDateTime

from seistomo.survey.geometry import Station

_SAME_PLACE = 0.5
"""Sensors of one station code that are fewer metres apart than this make one station."""


@dataclass(frozen=True, eq=False)
class Site:
    """Where one channel of a network's station was during one epoch."""

    network: str
    station: Station
    elevation: float
    """The elevation of the ground, in metres."""
    channel: str = ""
    """The location and channel codes, as in "00.BHZ", or "" for all the station's channels."""
    start: UTCDateTime | None = None
    end: UTCDateTime | None = None
    code: str = ""
    """The station's code, which `name_sites` keeps here."""

    def is_active(self, time: UTCDateTime) -> bool:
        return (not self.start or self.start <= time) and (not self.end or time <= self.end)


class SiteIndex:
    """The sites of an inventory, to be looked up by a trace's SEED identifier and time."""

    def __init__(self, sites: Sequence[Site]):
        self.every = sites
        self._by_code: dict[str, list[Site]] = defaultdict(list)
        for site in sites:
            self._by_code[site.code.casefold()].append(site)

    def stations(self, code: str, time: datetime | None) -> list[Station]:
        """Return the stations at which a trace may have been recorded. It is one, if all is well.

        The network, the location, the channel and the time each narrow the choice, unless no site
        agrees with them. So synthetics, whose network is SY, still find their station.
        """
        network, name, location, channel = (code.split(".") + [""] * 3)[:4]
        sites = self._by_code.get(name.casefold(), [])
        tests = (
            lambda site: site.network == network,
            lambda site: network == "SY" and site.station.name == site.code,
            lambda site: time and site.is_active(UTCDateTime(time)),
            lambda site: site.channel.partition(".")[0] == location,
            lambda site: site.channel[:-1] == f"{location}.{channel[:-1]}",
            lambda site: site.channel == f"{location}.{channel}",
        )
        for test in tests:
            sites = list(filter(test, sites)) or sites
        return list(dict.fromkeys(site.station for site in sites))


def name_sites(sites: Sequence[Site]) -> list[Site]:
    """Give each distinct place its own station, whose name is the plain code wherever it can be.

    Where networks use a code for different places, each puts its own code first. Within a network
    the shallowest and latest place keeps the name, and the others add their location code or date.
    """
    by_code = defaultdict(list)
    for site in sites:
        by_code[site.station.name].append(site)
    stations: dict[Site, Station] = {}
    for code, namesakes in by_code.items():
        places: dict[Site, list[Site]] = {}
        for site in sorted(namesakes, key=_precedence)[::-1]:
            near = (
                p for p in places if dist(p.station.position, site.station.position) < _SAME_PLACE
            )
            places.setdefault(next(near, site), []).append(site)
        is_shared = len({first.network for first in places}) > 1
        taken: dict[str, Site] = {}
        for first, together in places.items():
            name = _free_name(f"{first.network}.{code}" if is_shared else code, first, taken)
            taken[name] = first
            stations |= dict.fromkeys(together, replace(first.station, name=name))
    return [replace(site, station=stations[site], code=site.station.name) for site in sites]


def _precedence(site: Site) -> tuple[float, int]:
    """Return a key that is greatest for the shallowest and latest site."""
    return -site.station.position[2], site.start.ns if site.start else 0


def _free_name(plain: str, site: Site, taken: dict[str, Site]) -> str:
    """Return a name that is not taken, by adding whatever tells a site from the station's first."""
    if plain not in taken:
        return plain
    location, _, channel = site.channel.partition(".")
    first_location, _, first_channel = taken[plain].channel.partition(".")
    names = [f"{plain}.{location}"] * bool(location and location != first_location)
    names += [f"{plain}.{location}.{channel[:2]}"] * (channel[:2] != first_channel[:2])
    names += [f"{plain}.{site.start.date}"] if site.start else []
    return next((name for name in names if name not in taken), f"{plain}.{len(taken) + 1}")
