"""The schema of a config, with one class for each table. docs/config.md explains every key.

A key that is None was left out, and is then chosen from the data or takes the library's default.
"""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, WrapValidator, model_validator

from seistomo._app.config.values import (
    Bytes,
    Corners,
    Count,
    Coupling,
    Density,
    Extent,
    Force,
    Lengths,
    LowerCase,
    MisfitKind,
    Name,
    NotNegative,
    NotZero,
    Number,
    NumberOrFile,
    OneOrMore,
    OptimiserName,
    ParameterName,
    ParameterSet,
    Phase,
    Positive,
    PositiveLengths,
    PositiveRange,
    PriorKind,
    QualityFactor,
    Range,
    Sampling,
    SlurmDirective,
    SlurmName,
    Smoothing,
    SourceParameter,
    StandardDeviations,
    Text,
    UpperCase,
    Walltime,
    Weight,
    Whole,
)
from seistomo._base.errors import suggestion
from seistomo.io.formats.segy.conventions import ByteOrder, Coordinates, LengthUnit, Vertical
from seistomo.site.table import BEDROCK_VELOCITY


class UnknownKeyError(ValueError):
    """A table holds a key that its section does not have."""

    def __init__(self, key: str, remedy: str):
        super().__init__(remedy)
        self.key = key


class Section(BaseModel):
    """A table of a config. It is immutable, and refuses unknown keys."""

    model_config = ConfigDict(frozen=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys_only(cls, given: Any) -> Any:
        """Refuse an unknown key, and suggest the nearest known one."""
        for key in given if isinstance(given, dict) else ():
            if key not in cls.model_fields:
                raise UnknownKeyError(
                    key, f"is not a known key. {suggestion(key, cls.model_fields)}"
                )
        return given


class ParameterKeys(Section):
    """The keys that give a model's parameters, which [model] and [truth] share."""

    file: Path | None = None
    vp: NumberOrFile | None = None
    vs: NumberOrFile | None = None
    rho: Density | None = None
    qp: QualityFactor | None = None
    qs: QualityFactor | None = None
    epsilon: NumberOrFile | None = None
    delta: NumberOrFile | None = None
    gamma: NumberOrFile | None = None
    tilt: NumberOrFile | None = None
    azimuth: NumberOrFile | None = None
    vpv: NumberOrFile | None = None
    vph: NumberOrFile | None = None
    vsv: NumberOrFile | None = None
    vsh: NumberOrFile | None = None
    eta: NumberOrFile | None = None
    shape: (
        Annotated[list[Annotated[Count, Field(gt=1)]], Field(min_length=2, max_length=3)] | None
    ) = None


class LineSection(Section):
    """survey.line and model.on_map give the line on the map along which a 2-D model's x runs."""

    origin: tuple[Number, Number]
    azimuth: Number


class ModelSection(ParameterKeys):
    """[model] gives the physics, the extents and the parameters of the (starting) model."""

    physics: Annotated[Literal["acoustic", "elastic", "sh"], LowerCase] | None = None
    x: Extent | None = None
    y: Extent | None = None
    depth: Extent | None = None
    centre: tuple[Annotated[Number, Field(ge=-90, le=90)], Number] | None = None
    earth: Annotated[Literal["flat", "sphere"], LowerCase] | None = None
    spacing: Positive | None = None
    accuracy: Positive | None = None
    coarsening: bool | None = None
    aperture: Positive | None = None
    sampling: Sampling | None = None
    free_surface: bool | None = None
    q_frequency: Positive | None = None
    voigt_average: bool | None = None
    topography: Literal["stations", "none"] | Path | None = None
    bathymetry: NumberOrFile | None = None
    water_velocity: Annotated[Number, Field(ge=1300, le=1800)] | None = None
    elevation: Number | None = None
    crs: Name | None = None
    on_map: LineSection | None = None


class Perturbation(Section):
    """A relative perturbation of each parameter: 0.1 raises it by 10%.

    Those of Thomsen's parameters and of the angles are added instead.
    """

    vp: Annotated[Number, Field(gt=-1)] = 0
    vs: Annotated[Number, Field(gt=-1)] = 0
    rho: Annotated[Number, Field(gt=-1)] = 0
    qp: Annotated[Number, Field(gt=-1)] = 0
    qs: Annotated[Number, Field(gt=-1)] = 0
    epsilon: Number = 0
    delta: Number = 0
    gamma: Number = 0
    tilt: Number = 0
    azimuth: Number = 0
    vpv: Annotated[Number, Field(gt=-1)] = 0
    vph: Annotated[Number, Field(gt=-1)] = 0
    vsv: Annotated[Number, Field(gt=-1)] = 0
    vsh: Annotated[Number, Field(gt=-1)] = 0
    eta: Annotated[Number, Field(gt=-1)] = 0


class Anomaly(Perturbation):
    """Each of truth.anomalies is a rounded body in the true model."""

    x: Number
    y: Number | None = None
    depth: Number
    radius: Lengths


class Checkerboard(Perturbation):
    """truth.checkerboard adds perturbations of alternating sign to the true model."""

    size: Lengths


class TruthSection(ParameterKeys):
    """[truth] gives the true model and the noise of a synthetic test."""

    anomalies: list[Anomaly] = []
    checkerboard: Checkerboard | None = None
    noise: NotNegative = 0
    seed: Count = 0
    recorded_paths: bool = False


class WaveletSection(Section):
    """survey.wavelet gives the source wavelet, or asks for it to be estimated."""

    kind: Annotated[Literal["ricker", "gaussian", "file", "estimate"], LowerCase] = "ricker"
    file: Path | None = None
    frequency: Positive | None = None
    delay: Number | None = None

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        """Refuse keys that the kind of wavelet lacks or cannot use."""
        if (self.kind == "file") != (self.file is not None):
            raise ValueError('give kind = "file" together with the file\'s name, in file')
        if self.file and (self.frequency, self.delay) != (None, None):
            raise ValueError("a file gives the whole wavelet, so leave out frequency and delay")
        if self.kind in ("ricker", "gaussian") and self.frequency is None:
            raise ValueError("give the wavelet's frequency, in Hz")
        return self


class GeophoneSection(Section):
    """survey.geophone gives the natural frequency and the damping of the sensors."""

    frequency: Positive
    damping: Annotated[Number, Field(ge=0.05, le=5)] = 0.7


class SurveySection(Section):
    """[survey] gives the sources, the stations and what they record."""

    sources: Path | None = None
    stations: Path | None = None
    wavelet: WaveletSection | None = None
    duration: Positive | None = None
    sample_interval: Positive | None = None
    quantity: (
        Annotated[
            Literal[
                "displacement", "velocity", "acceleration", "pressure", "strain", "strain-rate"
            ],
            LowerCase,
        ]
        | None
    ) = None
    gauge_length: Positive | None = None
    components: (
        Annotated[
            list[Annotated[Literal["E", "N", "Z", "R", "T", "H", "F"], UpperCase]],
            Field(min_length=1),
            OneOrMore,
        ]
        | None
    ) = None
    force: Force | None = None
    geophone: GeophoneSection | None = None
    line: LineSection | None = None


class SegySection(Section):
    """data.segy overrides what the headers of SEG-Y and SU files say."""

    vertical: Annotated[Vertical, LowerCase] | None = None
    coordinates: Annotated[Coordinates, LowerCase] | None = None
    length_unit: Annotated[LengthUnit, LowerCase] | None = None
    coordinate_scalar: Whole | None = None
    elevation_scalar: Whole | None = None
    time_scalar: Whole | None = None
    sample_interval: Positive | None = None
    samples: Annotated[Count, Field(gt=0, lt=2**32)] | None = None
    sample_format: Count | None = None
    byte_order: Annotated[ByteOrder, LowerCase] | None = None
    polarity: Whole | None = None
    components: dict[int, Annotated[str, UpperCase]] = {}
    bytes: dict[str, Count | str] = {}


class CausalFilterSection(Section):
    """A Butterworth band-pass that the recordings have been through, forward only."""

    band: PositiveRange
    corners: Annotated[Count, Field(gt=0, le=16)] = 4
    passes: Annotated[Count, Field(gt=0, le=8)] = 1


class DataSection(Section):
    """[data] names the recordings, and says how they are selected and corrected."""

    files: Annotated[list[str], Field(min_length=1), OneOrMore]
    geometry: Path | None = None
    segy: SegySection = SegySection()
    delay: Number | None = None
    scale: Annotated[NotZero, Field(ge=-1e30, le=1e30)] = 1
    causal_filter: CausalFilterSection | None = None
    sensor_azimuth: Number | None = None
    stack: bool = False
    sources: Annotated[list[Name], OneOrMore] = []
    exclude: Annotated[list[Name], OneOrMore] = []
    tag: str | None = None
    ambient: Annotated[Literal["greens-functions", "correlations"], LowerCase] | None = None
    response: bool | None = None
    screen: bool | None = None
    point_to_line: (
        Annotated[Literal["none", "single-velocity", "direct-wave", "reflected-wave"], LowerCase]
        | None
    ) = None
    velocity: Positive | None = None
    time_corrections: dict[str, Number] = {}
    coupling: Coupling = {}
    reciprocity: bool = False


class WindowSection(Section):
    """misfit.window gives a time window whose ends move out with offset."""

    start: Number | None = None
    end: Number | None = None
    fastest: Positive | None = None
    slowest: Positive | None = None
    taper: Positive | None = None


class PickingSection(Section):
    """misfit.windows, as a table, gives the criteria that select measurement windows."""

    snr: NotNegative | None = None
    correlation: Annotated[Number, Field(ge=0, le=1)] | None = None
    delay: Positive | None = None
    amplitude_ratio: Annotated[float, Field(gt=1)] | None = None
    phases: Annotated[list[Phase], OneOrMore] | None = None
    balance: bool | None = None
    robust: bool | None = None


def _validate_windows(value: Any, _: Any) -> Any:
    """Validate misfit.windows with one error message, where a union type would give three."""
    if isinstance(value, Path) or value == "none":
        return value
    if value == "auto" or isinstance(value, dict):
        return PickingSection.model_validate({} if value == "auto" else value)
    raise ValueError('give "auto", a table of criteria, "none" or the name of a file')


class MisfitSection(Section):
    """[misfit] says how synthetics are compared with the recordings."""

    kind: MisfitKind | None = None
    band: Corners | None = None
    bands: list[Corners] | None = None
    offsets: Range | None = None
    window: WindowSection | None = None
    windows: (
        Annotated[Literal["none"] | Path | PickingSection, WrapValidator(_validate_windows)] | None
    ) = None
    normalise: Annotated[Literal["none", "trace", "station", "shot"], LowerCase] | None = None
    weights: (
        Annotated[list[Annotated[Literal["noise", "density"], LowerCase]], OneOrMore] | None
    ) = None
    modelling_error: Positive | None = None


class StageSection(MisfitSection):
    """Each of inversion.stages overrides keys of [misfit] and [inversion] for one stage."""

    optimiser: OptimiserName | None = None
    iterations: Count | None = None
    batch: Annotated[Count, Field(gt=0)] | None = None
    supershots: Annotated[Count, Field(gt=0)] | None = None
    smoothing: Smoothing | None = None
    smoothing_depth: Positive | None = None
    max_sources: Annotated[Count, Field(gt=0)] | None = None
    fit_q: bool | None = None
    offset_steps: Annotated[Count, Field(gt=0, le=100)] | None = None


class BoundsSection(Section):
    """inversion.bounds gives the lowest and the highest value of each parameter."""

    vp: Range | None = None
    vs: Range | None = None
    rho: Range | None = None
    qp: Range | None = None
    qs: Range | None = None
    epsilon: Extent | None = None
    delta: Extent | None = None
    gamma: Extent | None = None
    tilt: Extent | None = None
    azimuth: Extent | None = None
    vpv: Range | None = None
    vph: Range | None = None
    vsv: Range | None = None
    vsh: Range | None = None
    eta: Range | None = None
    vp_over_vs: Range | None = None


class InversionSection(Section):
    """[inversion] says what is inverted for, and in which stages."""

    parameters: Annotated[list[ParameterName], OneOrMore] | None = None
    sources: Annotated[list[SourceParameter], OneOrMore] = []
    optimiser: OptimiserName = "l-bfgs"
    bounds: BoundsSection = BoundsSection()
    fixed_above: Number | None = None
    source_mask: Positive | None = None
    station_mask: Positive | None = None
    holdout: Annotated[list[Name], OneOrMore] = []
    validation: Annotated[list[Name], OneOrMore] = []
    validation_iterations: Count | None = None
    stages: list[StageSection] = []
    iterations: Count | None = None
    batch: Annotated[Count, Field(gt=0)] | None = None
    supershots: Annotated[Count, Field(gt=0)] | None = None
    smoothing: Smoothing | None = None
    smoothing_depth: Positive | None = None
    vp_vs_correlation: Annotated[NotNegative, Field(lt=1)] = 0.0
    anisotropy: ParameterSet = "thomsen"
    follow_interfaces: bool = False
    first_break_weight: NotNegative = 0.0
    tolerance: Positive | None = None
    resolved_velocity: Positive | None = None
    absorbing_cells: Count | None = None
    attenuation: Annotated[Literal["memory-variables", "filter"], LowerCase] = "memory-variables"


class PriorSection(Section):
    """[prior] gives the regularisation and its weight."""

    kind: PriorKind = "matern"
    std: StandardDeviations = {}
    correlations: dict[
        ParameterName, dict[ParameterName, Annotated[Number, Field(gt=-1, lt=1)]]
    ] = {}
    lengths: PositiveLengths | None = None
    weight: Weight = 1.0
    weights: Annotated[list[Positive], Field(min_length=3, max_length=30)] = [
        *(1000.0, 200.0, 40.0, 8.0, 1.6, 0.32, 0.064)
    ]


class AssessSection(Section):
    """[assess] sets the effort that `seistomo assess` spends on the posterior."""

    probes: Annotated[Count, Field(gt=0, le=5000)] | None = None
    ensemble: Annotated[Count, Field(le=100)] | None = None
    samples: Annotated[Count, Field(le=1000)] = 4


class BoreholeSection(Section):
    """Each of site.boreholes gives a measured velocity log, and its position."""

    file: Path
    x: Number
    y: Number | None = None
    name: Name | None = None


class SiteSection(Section):
    """[site] gives what site.csv and the report say of the ground."""

    velocity: Positive = BEDROCK_VELOCITY
    boreholes: Annotated[list[BoreholeSection], OneOrMore] = []


class ReportSection(Section):
    """[report] gives the title and the project details with which the report opens."""

    title: Text | None = None
    project: Text | None = None
    client: Text | None = None
    location: Text | None = None
    reference: Text | None = None
    author: Text | None = None
    date: Text | None = None
    notes: Text | None = None


class PicksSection(Section):
    """[picks] says where the first breaks come from, and sets their traveltime tomography."""

    file: Path | None = None
    automatic: bool = True
    uncertainty: Positive | None = None
    rise_time: Positive | None = None
    delay: Number | None = None
    offsets: Range | None = None
    start: Annotated[Literal["picks", "model"], LowerCase] = "picks"
    spacing: Positive | None = None
    depth: Positive | None = None
    anisotropy: Positive | None = None
    norm: Annotated[Number, Field(ge=1, le=2)] | None = None
    target_chi_squared: Positive | None = None
    max_iterations: Annotated[Count, Field(gt=0)] | None = None

    @model_validator(mode="after")
    def _has_picks(self) -> Self:
        """Refuse a section that gives neither automatic picks nor a file."""
        if not self.automatic and self.file is None:
            raise ValueError("with automatic = false, name a file of picks in picks.file")
        return self


class DispersionSection(Section):
    """[dispersion] sets the phase-velocity images of `seistomo dispersion`."""

    length: Positive | None = None
    step: Positive | None = None
    band: PositiveRange | None = None
    velocities: PositiveRange | None = None
    components: (
        Annotated[
            list[Annotated[Literal["Z", "R", "T", "H", "F"], UpperCase]],
            Field(min_length=1),
            OneOrMore,
        ]
        | None
    ) = None
    side: Annotated[Literal["both", "forward", "reverse"], LowerCase] = "both"
    offsets: Range | None = None
    modes: Annotated[Count, Field(le=20)] = 4


class MigrationSection(Section):
    """[migration] sets the image that `seistomo migrate` makes."""

    band: Corners | None = None
    offsets: Range | None = None
    mute: bool = True
    smoothing: Positive | None = None
    iterations: Count = 0
    gathers: Annotated[Count, Field(le=100)] = 0
    sampling: Positive | None = None


class RunSection(Section):
    """[run] gives the numerical settings and the computing resources."""

    precision: Annotated[Literal["float32", "float64"], LowerCase] = "float32"
    order: Literal[4, 8] | None = None
    time_step: Positive | None = None
    backend: Annotated[Literal["auto", "cpu", "gpu"], LowerCase] = "auto"
    workers: Annotated[Count, Field(gt=0)] | None = None
    threads: Annotated[Count, Field(gt=0)] | None = None
    ranks: Annotated[Count, Field(gt=0, le=100_000)] | None = None
    memory: Bytes | None = None
    checkpoints: Annotated[Literal["auto", "memory", "hdf5"], LowerCase] = "auto"
    scratch: Path | None = None
    cache: Path | None = None
    scheduler: Path | str | None = None


class SlurmSection(Section):
    """[slurm] describes the SLURM jobs in which the sources are simulated."""

    jobs: Annotated[Count, Field(gt=0, le=10_000)] | None = None
    cores: Annotated[Count, Field(gt=0)] | None = None
    memory: Bytes | None = None
    gpus: Count | None = None
    walltime: Walltime | None = None
    partition: SlurmName | None = None
    account: SlurmName | None = None
    interface: SlurmName | None = None
    directives: Annotated[list[SlurmDirective], OneOrMore] = []
    allocation: bool = False


class Config(Section):
    """A whole config, with one attribute for each section."""

    model: ModelSection
    survey: SurveySection = SurveySection()
    data: DataSection | None = None
    truth: TruthSection | None = None
    misfit: MisfitSection = MisfitSection()
    inversion: InversionSection = InversionSection()
    prior: PriorSection | None = None
    assess: AssessSection = AssessSection()
    site: SiteSection = SiteSection()
    report: ReportSection = ReportSection()
    picks: PicksSection = PicksSection()
    dispersion: DispersionSection = DispersionSection()
    migration: MigrationSection = MigrationSection()
    run: RunSection = RunSection()
    slurm: SlurmSection | None = None
