"""The `Survey` of a config: the one to simulate, and the one that its recordings imply."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from math import ceil, floor, log10

from seistomo._app.build.recordings import Recordings
from seistomo._app.build.survey_config import SurveyConfig, with_mechanisms
from seistomo._base.errors import InputError
from seistomo._base.signals import Band
from seistomo.model.model import lowest_velocity
from seistomo.survey.fibre import with_gauges
from seistomo.survey.gather import Gather
from seistomo.survey.geometry import Channel
from seistomo.survey.source import Source
from seistomo.survey.source_wavelets import WaveletChoice
from seistomo.survey.survey import Survey
from seistomo.survey.wavelet import Wavelet


def build_survey(
    section: SurveyConfig, recordings: Recordings | None, wavelets: Mapping[str, Wavelet] | None
) -> Survey:
    """Return the survey that `forward` simulates. The recordings supply what the config omits.

    With `wavelets`, it has only the sources that they name. Without, it has the config's wavelets.
    """
    section.refuse_ambient_fibre()
    spreads, band = build_spreads(section, recordings), simulated_band(section)
    if wavelets is None:
        if section.wavelets.are_estimated:
            raise InputError(
                f"{section.path}: there are no data to estimate a wavelet from. Give one, as in "
                'survey.wavelet = { kind = "ricker", frequency = 10 }.'
            )
        rule = section.wavelets_for(list(spreads))
        wavelets = {each.name: wavelet for each in spreads if (wavelet := rule.of(each))}
    sources = [source for source in spreads if source.name in wavelets]
    fired = {wavelets[source.name] for source in sources}
    fired |= {point.wavelet for source in sources for point in source.points if point.wavelet}
    highest = max((each.limited_to(band) if band else each).highest_frequency for each in fired)
    duration, interval = _record_length(section, recordings, highest)
    return Survey(
        sources,
        [list(map(section.with_geophone, spreads[source])) for source in sources],
        {source.name: wavelets[source.name] for source in sources},
        duration,
        interval,
        components=section.components,
        quantity=section.quantity,
        gauge_length=section.config.survey.gauge_length,
        band=band,
    )


def build_recorded_survey(
    section: SurveyConfig, gathers: Sequence[Gather], unrecorded: Sequence[Source] = ()
) -> Survey:
    """Return the survey of the channels that recorded, against which gathers are fitted.

    The `unrecorded` sources have no usable gather, and are only there to be named.
    """
    sources = [*(gather.source for gather in gathers), *unrecorded]
    longest = max(gathers, key=lambda gather: (bool(gather.channels), gather.times.end))
    spreads = [gather.channels or longest.channels for gather in gathers]
    spreads += [longest.channels] * len(unrecorded)
    interval = longest.times.interval
    duration = interval * max(1, ceil(longest.times.end / interval))
    wavelets: WaveletChoice = None
    if section.wavelets.are_estimated:
        wavelets = "estimate"
    elif section.wavelets.are_given:
        wavelets = section.wavelets.shared or section.wavelets_for(sources).by_name
    return Survey(
        sources,
        spreads,
        wavelets,
        duration,
        interval,
        quantity=section.quantity,
        gauge_length=section.config.survey.gauge_length,
    )


def build_spreads(
    section: SurveyConfig, recordings: Recordings | None
) -> dict[Source, list[Channel]]:
    """Return each source's channels: those of all the listed stations, or else of its files."""
    sources, components = section.sources and with_mechanisms(section.sources), section.components
    if section.stations is not None:
        every = [Channel(station, each) for station in section.stations for each in components]
        sources = sources or _required(section, recordings, "sources").sources
        return dict.fromkeys(sources, with_gauges(every, section.gauges([])))
    spreads: dict[Source, dict[Channel, None]] = defaultdict(dict)
    for each in _required(section, recordings, "stations").matched:
        if each.channel.component in components and not each.source.lacks_mechanism:
            for component in section.config.survey.components or each.channel.component:
                spreads[each.source][Channel(each.channel.station, component)] = None
    gauges = recordings.gauges if recordings else {}
    return {source: with_gauges(list(channels), gauges) for source, channels in spreads.items()}


def simulated_band(section: SurveyConfig) -> Band | None:
    """Return the band in which synthetics are accurate, if the sources' spectra have no end."""
    if not section.wavelets.are_time_functions:
        return None
    spacing = section.config.model.spacing
    highest = [section.band[1]] if section.band else []
    highest += [lowest_velocity(section.model) / (8 * spacing)] if spacing else []
    if not highest:
        raise InputError(
            f"{section.path}: an earthquake or an impulse holds all frequencies. Say which to "
            "simulate, with misfit.band or model.spacing."
        )
    return 0.0, max(highest)


def _record_length(
    section: SurveyConfig, recordings: Recordings | None, highest_frequency: float
) -> tuple[float, float]:
    """Return the duration and the sample interval of the synthetics."""
    survey = section.config.survey
    duration = survey.duration or max(
        each.end for each in _required(section, recordings, "duration").matched
    )
    if survey.sample_interval:
        return duration, survey.sample_interval
    if section.wavelets.are_estimated or None in (
        section.sources,
        section.stations,
        survey.duration,
    ):
        matched = _required(section, recordings, "sample_interval").sample
        interval = min(each.recording.interval for each in matched)
    else:
        interval = 10.0 ** floor(log10(0.4 / highest_frequency))
    return duration, duration / max(1, ceil(duration / interval - 1e-6))


def _required(section: SurveyConfig, recordings: Recordings | None, key: str) -> Recordings:
    """Return the recordings, whose headers have to stand in for a missing key."""
    if recordings is None:
        raise InputError(
            f"{section.path}: survey.{key} is missing. Give it, or data.files whose headers hold "
            "it."
        )
    return recordings
