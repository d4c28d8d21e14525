"""A job file's keys, but for its `unit_sections`. The objects that they build check them again."""

import datetime
import re
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    ValidationError,
)

from geoinv.errors import MOST_REALIZATIONS, InputError, listing, suggestion
from geoinv.job.forms import ANGLES_OR_WORD, BOUNDS, Form
from geoinv.job.option import Option
from geoinv.job.section import File, Interval, Lengths, Repeated, Section, sections_in
from geoinv.job.unit_sections import UNIT_SECTIONS, BodiesSection, Unit

FORMAT_VERSION = 1
DATA_KEYS = ("survey", "samples", "cell_values", "differences")


def _as_field(value: Any) -> Any:
    if isinstance(value, list | tuple) and len(value) == 3:
        return dict(zip(("intensity", "inclination", "declination"), value, strict=True))
    return value


Topography = Annotated[float | Literal["stations"] | File | None, Field(union_mode="left_to_right")]
Bound = Annotated[
    Annotated[float, Field(allow_inf_nan=True)] | Literal["none"] | File,
    Field(union_mode="left_to_right"),
]


class InducingField(Section):
    """The inducing field: nT and degrees."""

    intensity: float
    inclination: float
    declination: float


class DataSection(Section):
    """What every file of observations may state."""

    file: File
    name: str | None = None
    columns: Annotated[
        dict[str, str] | None,
        Option(
            "Data",
            "Name the x, y, z, value, error or line column. Repeatable.",
            name="column",
            placeholder="ROLE=NAME",
        ),
    ] = None
    error: Annotated[
        float | None, Option("Data", "Standard deviation of the noise (mGal, E, nT).")
    ] = None
    error_factor: PositiveFloat | None = None
    error_floor: NonNegativeFloat | None = None
    units: Annotated[str | None, Option("Data", "Unit of the readings, such as um/s2.")] = None
    length_units: Annotated[str | None, Option("Data", "Unit of the coordinates, such as ft.")] = (
        None
    )
    decimal: Annotated[str | None, Option("Data", "The decimal mark, if it is in doubt.")] = None
    missing: Annotated[
        float | list[float] | None,
        Option("Data", "A further value that means no data. Repeatable.", form=Form(list[float])),
    ] = None


class SurveySection(DataSection):
    """``[[survey]]``: the arguments of `geoinv.io.read_survey`."""

    kind: Annotated[
        str | None, Option("Data", "gravity or magnetic, if the file does not say.")
    ] = None
    component: Annotated[
        str | Annotated[list[str], Field(min_length=1)] | None,
        Option("Data", "Such as g_zz or tmi. To invert several: g_en,g_uv."),
    ] = None
    screen: Annotated[
        bool | None, Option("Data", "Set misplaced stations, repeats and spikes aside.")
    ] = None
    above_ground: Annotated[
        bool | None,
        Option("Data", "The file's z is the height over the topography.", form=Form(bool)),
    ] = None
    free_air: Annotated[
        bool | None,
        Option(
            "Data", "The readings are absolute gravity: take normal gravity off.", form=Form(bool)
        ),
    ] = None
    terrain_density: Annotated[
        float | Literal["estimate"] | None,
        Option("Data", "Correct free-air gravity for the topography: kg/m³, or 'estimate'."),
    ] = None
    sea: Annotated[
        bool | None, Option("Data", "For that correction, ground under zero lies under water.")
    ] = None
    trend: Annotated[
        Literal["none", "constant", "plane", "lines", "slope"],
        Option("Data", "none, constant (the default), plane, slope, or lines' levels."),
    ] = "constant"
    field: Annotated[
        InducingField | None,
        BeforeValidator(_as_field),
        Option(
            "Data",
            "The inducing field.",
            form=Form(tuple[float, float, float]),
            placeholder="NT INCLINATION DECLINATION",
        ),
    ] = None
    magnetization: Annotated[
        list[float] | Literal["induced", "unknown"] | None,
        Option(
            "Data",
            "Two angles, 'induced' or 'unknown'. By default invert tests for remanence.",
            form=ANGLES_OR_WORD,
            placeholder="INCLINATION DECLINATION",
        ),
    ] = None
    elevation: Annotated[
        float | None, Option("Data", "Of the stations in metres, if the file has none.")
    ] = None
    extent: Annotated[
        list[float] | None, Option("Data", "Edges of a grid without georeferencing.")
    ] = None
    date: Annotated[
        datetime.date | str | None,
        Option("Data", "Take the field from the IGRF on this YYYY-MM-DD."),
    ] = None
    file_format: Annotated[
        Literal["ubc", "tomofast"] | None,
        Option("Data", "ubc or tomofast, for a file of a count and four columns."),
    ] = None
    regional: Annotated[
        PositiveFloat | None,
        Option("Data", "Subtract the field continued upward by this many metres."),
    ] = None
    thin: Annotated[
        bool | PositiveFloat | None, Option("Data", "Average readings over each cell.")
    ] = None


class ConstraintSection(DataSection):
    """``[[cell_values]]`` and ``[[differences]]``: as for `geoinv.io.read_constraints`."""

    property: str


class SamplesSection(ConstraintSection):
    """``[[samples]]``: the arguments of `geoinv.io.read_samples`."""

    collars: list[float] | File | None = None
    surveys: File | None = None
    dip: str | None = None
    background: float = 0.0
    composite: float | None = None
    drop_invalid: bool = False
    drop_outside: bool = False


class TopographySection(Section):
    """``[mesh.topography_options]``: the arguments of `geoinv.io.read_topography`."""

    columns: dict[str, str] | None = None
    length_units: str | None = None
    decimal: str | None = None
    missing: float | list[float] | None = None
    extent: list[float] | None = None


class MeshSection(Section):
    """``[mesh]``: a UBC file, a regular mesh, or the arguments of `Mesh.around`."""

    file: Annotated[
        File | None, Option("Mesh", "A UBC mesh. By default one is designed.", name="mesh")
    ] = None
    active: File | None = None
    origin: list[float] | None = None
    counts: list[int] | None = None
    cell: Annotated[Lengths | None, Option("Mesh", "Cell size in metres: one, or X,Y,Z.")] = None
    depth: Annotated[float | None, Option("Mesh", "Depth under the lowest ground, in metres.")] = (
        None
    )
    topography: Annotated[Topography, Option("Mesh", "A file, an elevation, or 'stations'.")] = None
    topography_options: TopographySection = TopographySection()
    strike: Annotated[
        float | Literal["none"] | None,
        Option("Mesh", "Of a profile's ground. 'none' inverts a line in 3D."),
    ] = None
    clearance: Annotated[
        float | None, Option("Mesh", "Height of the stations over the ground.")
    ] = None
    window: Annotated[
        Annotated[list[float], Field(min_length=4, max_length=4)] | None,
        Option("Mesh", "Invert only this part, on finer cells."),
    ] = None
    window_cell: Lengths | None = None

    @property
    def drapes(self) -> bool:
        """Whether the stations are moved to the clearance over the topography."""
        return self.topography is not None and self.clearance is not None

    @property
    def states_cells(self) -> bool:
        """Whether the mesh is stated, and not designed."""
        return bool(self.file or self.origin or self.counts or self.active)


class CovarianceSection(Section):
    """``[[prior.covariance]]``: the arguments of `Covariance`."""

    model: Annotated[str, Option("Covariance", "spherical (the default), exponential, ...")] = (
        "spherical"
    )
    sill: Annotated[
        dict[str, float],
        Option(
            "Covariance",
            "A property's variance, in (kg/m³)² or SI². Repeatable.",
            placeholder="PROPERTY=VARIANCE",
        ),
    ]
    ranges: Annotated[
        Lengths | None, Option("Covariance", "In metres: one, or NORTH,EAST,VERTICAL.")
    ] = None
    azimuth: float = 0.0
    dip: float = 0.0
    rake: float = 0.0
    correlation: float | list[Annotated[tuple[str, str, float], Field(strict=False)]] = 0.0
    smoothness: float | None = None


class PriorSection(Section):
    """``[prior]``: the arguments of `Prior`; arrays are UBC model files."""

    covariance: Annotated[tuple[CovarianceSection, ...], Repeated] = ()
    mean: dict[str, float | File] = {}
    scale: dict[str, float | File] = {}
    depth_weighting: float = 0.0
    support: Literal["point", "cell"] = "point"


class FitSection(Section):
    """``[fit]``: the arguments of `geoinv.fit`. A stated covariance is its start."""

    method: Annotated[
        Literal["likelihood", "vv"],
        Option("Covariance", "likelihood (the default) or vv.", name="fit"),
    ] = "likelihood"
    fixed: list[str] = []
    limits: dict[str, Any] = {}
    adaptive: Annotated[bool, Option("Covariance", "Let the fitted variance vary by place.")] = True
    form: Literal["variogram", "covariance", "published"] = "variogram"
    bins: int | None = None


class CodedSection(Section):
    """What every table of rock codes may state."""

    file: File
    rocks: dict[str, str] | None = None
    columns: dict[str, str] | None = None
    decimal: str | None = None
    missing: float | list[float] | None = None


class RocksSection(CodedSection):
    """``[rocks]``: the arguments of `geoinv.io.read_rocks`."""

    units: dict[str, str] | None = None


class LogsSection(CodedSection):
    """``[[logs]]``: the arguments of `geoinv.io.read_logs`."""

    collars: list[float] | File | None = None
    surveys: File | None = None
    dip: str | None = None
    length_units: str | None = None
    error: float = 0.02
    drop_invalid: bool = False


class OutcropSection(Section):
    """``[[outcrop]]``: the arguments of `Logs.outcrop`, or of `geoinv.io.read_outcrop`."""

    rock: str | None = None
    polygon: list[list[float]] | None = None
    file: File | None = None
    layer: str | None = None
    rocks: dict[str, str] | None = None
    columns: dict[str, str] | None = None


class ValidationSection(Section):
    """``[validation]``: lines or blocks of each survey that are left out, and then predicted."""

    hold_out: Literal["line", "block"]
    share: Annotated[float, Field(gt=0, le=0.5)] = 0.1
    size: float | None = None


class SolverSection(Section):
    """``[solver]``."""

    method: Annotated[
        str, Option("Run", "auto (the default), direct, iterative or sparse.", name="solver")
    ] = "auto"
    memory: Annotated[
        int | float | str | None,
        Option("Run", "Budget, such as 4GB. By default 60% of what is free."),
    ] = None


class OutputSection(Section):
    """``[output]``."""

    realizations: Annotated[
        Annotated[int, Field(ge=0, le=MOST_REALIZATIONS)] | None,
        Option("Run", "How many to store. By default up to 100."),
    ] = None
    seed: Annotated[
        NonNegativeInt, Option("Run", "Of the sampler and the realizations. By default 0.")
    ] = 0


class ReportSection(Section):
    """``[report]``. A negative threshold asks for the ground below it."""

    title: str | None = None
    thresholds: Annotated[
        dict[str, Annotated[list[float], Field(min_length=1)] | float],
        Option(
            "Run",
            "For targets, in kg/m³ or SI; negative for a low. Repeatable.",
            name="threshold",
            placeholder="PROPERTY=VALUE",
        ),
    ] = {}
    background_density: PositiveFloat = 2670.0


class PlanSection(Section):
    """``[plan]``: the arguments of `geoinv.uncertainty.next_holes`; tables are files."""

    property: Annotated[str | None, Option("Holes", "Of a joint result.")] = None
    cutoff: Annotated[
        float | None, Option("Holes", "Of ore, in kg/m³ or SI. By default the report's thresholds.")
    ] = None
    rock: Annotated[str | None, Option("Holes", "Drill for this rock, in place of a cut-off.")] = (
        None
    )
    count: Annotated[
        NonNegativeInt | None, Option("Holes", "By default 5 holes, or 10 stations.")
    ] = None
    length: Annotated[PositiveFloat | None, Option("Holes", "The longest hole, in metres.")] = None
    goal: Annotated[
        Literal["ore", "tonnage"] | None, Option("Holes", "ore (the default) or tonnage.")
    ] = None
    dip: Annotated[Interval | None, Option("Holes", "One, or two limits. By default -90,-60.")] = (
        None
    )
    azimuth: Annotated[Interval | None, Option("Holes", "One, or limits FROM,TO clockwise.")] = None
    area: Annotated[
        list[float] | list[list[float]] | None, Option("Holes", "Where collars may stand.")
    ] = None
    collars: Annotated[File | None, Option("Holes", "A table of the only places allowed.")] = None
    topography: Annotated[Topography, Option("Holes", "The ground. By default the run's.")] = None
    topography_options: TopographySection | None = None
    spacing: Annotated[
        PositiveFloat | None, Option("Holes", "Ore this many metres from a hole counts as tested.")
    ] = None
    holes: Annotated[File | None, Option("Holes", "Score this collar table's holes.")] = None


def _paths_in(value: Any) -> Iterator[Path]:
    if isinstance(value, Path):
        yield value
    elif isinstance(value, dict | list | tuple):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _paths_in(item)


class Job(Section):
    """A whole job file."""

    format: int = FORMAT_VERSION
    crs: Annotated[str | None, Option("Data", "The projection, such as EPSG:32754.")] = None
    ground: Annotated[
        Literal["bodies", "gaussian"] | None,
        Option("Ground", "bodies (the default without a covariance) or gaussian."),
    ] = None
    effort: Annotated[
        PositiveFloat | None, Option("Run", "Multiplies the sampler's work. By default 1.")
    ] = None
    survey: Annotated[tuple[SurveySection, ...], Repeated] = ()
    samples: Annotated[tuple[SamplesSection, ...], Repeated] = ()
    cell_values: Annotated[tuple[ConstraintSection, ...], Repeated] = ()
    differences: Annotated[tuple[ConstraintSection, ...], Repeated] = ()
    mesh: MeshSection = MeshSection()
    prior: PriorSection = PriorSection()
    fit: FitSection | None = None
    bodies: BodiesSection = BodiesSection()
    unit: Annotated[tuple[Unit, ...], Repeated] = ()
    rocks: RocksSection | None = None
    logs: Annotated[tuple[LogsSection, ...], Repeated] = ()
    outcrop: Annotated[tuple[OutcropSection, ...], Repeated] = ()
    bounds: Annotated[
        dict[str, Annotated[list[Bound], Field(min_length=2, max_length=2)]],
        Option(
            "Ground",
            "Each end a contrast (kg/m³, SI), a UBC model or 'none'. Repeatable.",
            form=BOUNDS,
            placeholder="PROPERTY LOWER UPPER",
        ),
    ] = {}
    validation: ValidationSection | None = None
    solver: SolverSection = SolverSection()
    output: OutputSection = OutputSection()
    report: ReportSection = ReportSection()
    plan: PlanSection = PlanSection()
    candidates: SurveySection | None = None

    def data_sections(self) -> list[tuple[str, Any]]:
        """Return the key and the table of each set of data, in the order in which they are read."""
        return [(key, section) for key in DATA_KEYS for section in getattr(self, key)]

    def files(self) -> list[Path]:
        """Return every file that the job names."""
        return list(dict.fromkeys(_paths_in(self.model_dump())))

    def with_survey(self, index: int, **keys: Any) -> Self:
        """Return a copy with other keys in one ``[[survey]]``."""
        surveys = list(self.survey)
        surveys[index] = surveys[index].replace(**keys)
        return self.replace(survey=tuple(surveys))

    @property
    def needs_terrain(self) -> bool:
        """Whether the readings depend on the topography, and not only the mesh."""
        return self.mesh.drapes or any(s.above_ground or s.terrain_density for s in self.survey)


def _explain(fault: Any) -> str:
    section: type[Section] = Job
    place = ""
    unit_type = None
    for step in fault["loc"]:
        if isinstance(step, int):
            place += f"[{step + 1}]"
        elif step in UNIT_SECTIONS and re.fullmatch(r"\.unit\[\d+\]", place) and not unit_type:
            unit_type = step
            section = UNIT_SECTIONS[step]
        elif step in section.model_fields:
            place += f".{step}"
            inner = next(sections_in(section.model_fields[step].annotation), None)
            if inner is None:
                break
            section = inner
        elif unit_type and any(step in unit.model_fields for unit in UNIT_SECTIONS.values()):
            keys = ", ".join(sorted(section.model_fields.keys() - {"type"}))
            return f"{place[1:]}: The type {unit_type!r} has no {step}. Its keys are {keys}."
        else:
            where = f" in {place[1:]}" if place else ""
            return f"unknown key {step!r}{where}. {suggestion(step, section.model_fields)}"
    if fault["type"].startswith("union_tag"):
        found = f"missing beside {listing(fault['input'])}" if fault["input"] else "missing"
        if "tag" in fault["ctx"]:
            found = repr(fault["ctx"]["tag"])
        return f"{place[1:]}.type is {found}. Give one of {', '.join(UNIT_SECTIONS)}."
    if fault["type"] == "missing":
        return f"{place[1:]} is missing. Add it."
    advice = (
        fault["msg"].replace("Input", "It").replace("dictionary", "table").replace("tuple", "list")
    )
    advice = advice.removesuffix(" or object to extract fields from")
    return f"{place[1:]} is {fault['input']!r}. {advice}."


def validate_job(content: dict[str, Any], folder: Path, source: str) -> Job:
    """Check a job's content. Its paths are relative to `folder`."""
    version = content.get("format", FORMAT_VERSION)
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"{source} has format {version}, and this geoinv reads up to {FORMAT_VERSION}. "
            "Upgrade geoinv."
        )
    try:
        return Job.model_validate(content, context={"folder": folder})
    except ValidationError as error:
        # A misspelt key is also a missing one, and the misspelling is the more useful news.
        faults = sorted(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
        raise InputError(f"{source}: {_explain(faults[0])}") from None


_LARGEST_JOB = 10_000_000
# The parser's memory grows with the square of a key's parts, and no job has over five.
_DEEP_KEY = re.compile(r"""(\.[ \t]*+(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+){30}""")


def read_job(path: Path) -> Job:
    """Read and check a job file."""
    # The command's help needs the schema, and should not wait for the numerical libraries.
    from geoinv.io.text import read_text

    text = read_text(path)
    if len(text) > _LARGEST_JOB or _DEEP_KEY.search(text):
        raise InputError(
            f"{path} is over the limits of a job file: {_LARGEST_JOB:,} characters, and 30 parts "
            "in a key. Is it a job file?"
        )
    try:
        content = tomllib.loads(text)
    except ValueError as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Texts need straight quotes, paths forward "
            "slashes, and numbers a decimal point."
        ) from None
    except RecursionError:
        raise InputError(f"{path} is not valid TOML: its brackets are nested too deeply.") from None
    return validate_job(content, path.parent, str(path))
