"""Every key of a job file. Values are checked again by the objects that they build."""

import datetime
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Literal, get_args

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    model_validator,
)

from geoinv.errors import InputError, suggestion
from geoinv.io.text import read_text

FORMAT_VERSION = 1
DATA_KEYS = ("survey", "samples", "cell_values", "differences")


def _beside_job(path: Path, info: ValidationInfo) -> Path:
    return Path(info.context["folder"] if info.context else ".", path.expanduser()).absolute()


def _as_path(value: Any) -> Any:
    return Path(value.replace("\\", "/")) if isinstance(value, str) else value


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, dict) else value


def _as_field(value: Any) -> Any:
    if isinstance(value, list | tuple) and len(value) == 3:
        return dict(zip(("intensity", "inclination", "declination"), value, strict=True))
    return value


File = Annotated[Path, BeforeValidator(_as_path), AfterValidator(_beside_job)]
Repeated = BeforeValidator(_as_list)
Lengths = float | list[float]
Topography = Annotated[float | Literal["stations"] | File | None, Field(union_mode="left_to_right")]
Bound = Annotated[
    Annotated[float, Field(allow_inf_nan=True)] | Literal["none"] | File,
    Field(union_mode="left_to_right"),
]


class Section(BaseModel):
    """A table of the job file. Unknown keys are refused, and no text passes for a number."""

    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _any_case(cls, values: Any) -> Any:
        if not isinstance(values, dict):
            return values
        lowered = {key.lower(): value for key, value in values.items()}
        return lowered if len(lowered) == len(values) else values


class InducingField(Section):
    """The inducing field: nT and degrees."""

    intensity: float
    inclination: float
    declination: float


class DataSection(Section):
    """What every file of observations may state."""

    file: File
    name: str | None = None
    columns: dict[str, str] | None = None
    error: float | None = None
    error_factor: Annotated[float, Field(gt=0)] | None = None
    error_floor: Annotated[float, Field(ge=0)] | None = None
    units: str | None = None
    length_units: str | None = None
    decimal: str | None = None
    missing: float | list[float] | None = None


class SurveySection(DataSection):
    """``[[survey]]``: the arguments of `geoinv.io.read_survey`."""

    kind: str | None = None
    component: str | Annotated[list[str], Field(min_length=1)] | None = None
    screen: bool | None = None
    above_ground: bool | None = None
    terrain_density: float | Literal["estimate"] | None = None
    trend: Literal["none", "constant", "plane", "lines"] = "constant"
    field: Annotated[InducingField | None, BeforeValidator(_as_field)] = None
    magnetization: list[float] | Literal["induced", "unknown"] | None = None
    elevation: float | None = None
    extent: list[float] | None = None
    date: datetime.date | str | None = None
    regional: Annotated[float, Field(gt=0)] | None = None
    thin: bool | Annotated[float, Field(gt=0)] | None = None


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

    file: File | None = None
    active: File | None = None
    origin: list[float] | None = None
    counts: list[int] | None = None
    cell: Lengths | None = None
    depth: float | None = None
    topography: Topography = None
    topography_options: TopographySection = TopographySection()
    clearance: float | None = None
    window: Annotated[list[float], Field(min_length=4, max_length=4)] | None = None
    window_cell: Lengths | None = None

    @property
    def states_cells(self) -> bool:
        """Whether the mesh is stated, and not designed."""
        return bool(self.file or self.origin or self.counts or self.active)


class CovarianceSection(Section):
    """``[[prior.covariance]]``: the arguments of `Covariance`."""

    model: str = "spherical"
    sill: dict[str, float]
    ranges: Lengths | None = None
    azimuth: float = 0.0
    dip: float = 0.0
    rake: float = 0.0
    correlation: float | list[Annotated[tuple[str, str, float], Field(strict=False)]] = 0.0
    smoothness: float | None = None


class PriorSection(Section):
    """``[prior]``: the arguments of `Prior`; arrays are UBC model files."""

    covariance: Annotated[list[CovarianceSection], Repeated] = []
    mean: dict[str, float | File] = {}
    scale: dict[str, float | File] = {}
    depth_weighting: float = 0.0
    support: Literal["point", "cell"] = "point"


class FitSection(Section):
    """``[fit]``: the arguments of `geoinv.fit`. A stated covariance is its start."""

    method: Literal["likelihood", "vv"] = "likelihood"
    fixed: list[str] = []
    limits: dict[str, Any] = {}
    adaptive: bool = True
    form: Literal["variogram", "covariance", "published"] = "variogram"
    bins: int | None = None


class BodiesSection(Section):
    """``[bodies]``: the arguments of `Bodies`."""

    contrast: dict[str, float | list[float]] | None = None
    proportion: float | list[float] | None = None
    ranges: float | list[float | list[float]] | None = None
    azimuth: float | list[float] | None = None
    dip: float | list[float] | None = None
    rake: float | list[float] | None = None


class UnitSection(BodiesSection):
    """``[[unit]]``: the arguments of the class that its `type` names; maps and shapes are files."""

    type: Literal["strata", "bed", "bodies", "solid", "cover"]
    name: str | None = None
    spread: dict[str, float] | None = None
    thickness: Annotated[float | list[float] | File | None, Field(union_mode="left_to_right")] = (
        None
    )
    depth: Lengths | None = None
    rocks: list[str] | None = None
    file: File | None = None
    object: str | None = None
    code: float | list[float] | None = None
    length_units: str | None = None
    error: float | None = None
    base: File | None = None
    picks: File | None = None
    compaction: float | list[float] | None = None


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
    """``[[outcrop]]``: the arguments of `Logs.outcrop`."""

    rock: str
    polygon: list[list[float]]


class ValidationSection(Section):
    """``[validation]``: lines or blocks of each survey that are left out, and then predicted."""

    hold_out: Literal["line", "block"]
    share: Annotated[float, Field(gt=0, le=0.5)] = 0.1
    size: float | None = None


class SolverSection(Section):
    """``[solver]``."""

    method: str = "auto"
    memory: int | float | str | None = None


class OutputSection(Section):
    """``[output]``."""

    realizations: Annotated[int, Field(ge=0)] | None = None
    seed: Annotated[int, Field(ge=0)] = 0


class ReportSection(Section):
    """``[report]``. A negative threshold asks for the ground below it."""

    title: str | None = None
    thresholds: dict[str, Annotated[list[float], Field(min_length=1)] | float] = {}
    background_density: Annotated[float, Field(gt=0)] = 2670.0


class PlanSection(Section):
    """``[plan]``: the arguments of `geoinv.uncertainty.next_holes`; tables are files."""

    property: str | None = None
    cutoff: float | None = None
    rock: str | None = None
    count: Annotated[int, Field(ge=0)] | None = None
    length: Annotated[float, Field(gt=0)] | None = None
    goal: Literal["ore", "tonnage"] | None = None
    dip: float | list[float] | None = None
    azimuth: float | list[float] | None = None
    area: list[float] | list[list[float]] | None = None
    collars: File | None = None
    topography: Topography = None
    topography_options: TopographySection | None = None
    spacing: Annotated[float, Field(gt=0)] | None = None
    holes: File | None = None


class Job(Section):
    """A whole job file."""

    format: int = FORMAT_VERSION
    crs: str | None = None
    ground: Literal["bodies", "gaussian"] | None = None
    effort: Annotated[float, Field(gt=0)] | None = None
    survey: Annotated[list[SurveySection], Repeated] = []
    samples: Annotated[list[SamplesSection], Repeated] = []
    cell_values: Annotated[list[ConstraintSection], Repeated] = []
    differences: Annotated[list[ConstraintSection], Repeated] = []
    mesh: MeshSection = MeshSection()
    prior: PriorSection = PriorSection()
    fit: FitSection | None = None
    bodies: BodiesSection = BodiesSection()
    unit: Annotated[list[UnitSection], Repeated] = []
    rocks: RocksSection | None = None
    logs: Annotated[list[LogsSection], Repeated] = []
    outcrop: Annotated[list[OutcropSection], Repeated] = []
    bounds: dict[str, Annotated[list[Bound], Field(min_length=2, max_length=2)]] = {}
    validation: ValidationSection | None = None
    solver: SolverSection = SolverSection()
    output: OutputSection = OutputSection()
    report: ReportSection = ReportSection()
    plan: PlanSection = PlanSection()


def _sections_in(annotation: Any) -> Iterator[type[Section]]:
    if isinstance(annotation, type) and issubclass(annotation, Section):
        yield annotation
    for argument in get_args(annotation):
        yield from _sections_in(argument)


def _explain(fault: Any) -> str:
    section: type[Section] = Job
    place = ""
    for step in fault["loc"]:
        if isinstance(step, int):
            place += f"[{step + 1}]"
        elif step in section.model_fields:
            place += f".{step}"
            inner = next(_sections_in(section.model_fields[step].annotation), None)
            if inner is None:
                break
            section = inner
        else:
            where = f" in {place[1:]}" if place else ""
            return f"unknown key {step!r}{where}. {suggestion(step, section.model_fields)}"
    if fault["type"] == "missing":
        return f"{place[1:]} is missing. Add it."
    advice = fault["msg"].replace("Input", "It").replace("dictionary", "table")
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


def read_job(path: Path) -> Job:
    """Read and check a job file."""
    try:
        content = tomllib.loads(read_text(path))
    except InputError:
        raise
    except ValueError as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Texts need straight quotes, paths forward "
            "slashes, and numbers a decimal point."
        ) from None
    except RecursionError:
        raise InputError(f"{path} is not valid TOML: its brackets are nested too deeply.") from None
    return validate_job(content, path.parent, str(path))
