"""The keys of ``[bodies]``, and of each type of ``[[unit]]``."""

from typing import Annotated, Literal, get_args

from pydantic import BeforeValidator, Field

from geoinv.job.option import Option
from geoinv.job.section import File, Interval, Section, in_lower_case


class BodiesSection(Section):
    """``[bodies]``: the arguments of `Bodies`."""

    contrast: Annotated[
        dict[str, Interval] | None,
        Option(
            "Ground", "Of the bodies, in kg/m³ or SI. Repeatable.", placeholder="PROPERTY=LOW,HIGH"
        ),
    ] = None
    proportion: Annotated[
        Interval | None, Option("Ground", "The share of the volume in bodies: one, or LOW,HIGH.")
    ] = None
    ranges: Annotated[
        float | list[float | list[float]] | None,
        Option(
            "Ground",
            "Twice the bodies' size in metres: one, LOW,HIGH or MAJOR,SECOND,THIRD.",
            name="body_ranges",
        ),
    ] = None
    azimuth: Annotated[
        Interval | None, Option("Ground", "Of the bodies' long axis, in degrees east of north.")
    ] = None
    dip: Annotated[
        Interval | None, Option("Ground", "Of the bodies' long axis, in degrees, negative down.")
    ] = None
    rake: Annotated[
        Interval | None, Option("Ground", "The bodies' rotation about that axis, in degrees.")
    ] = None


class UnitSection(Section):
    """``[[unit]]``: the arguments of the class that its ``type`` names. Maps are files."""

    name: str | None = None
    spread: dict[str, float] | None = None
    remanence: dict[str, Interval] | None = None


class StrataSection(UnitSection):
    """The arguments of `Strata`. Its `rocks` are names in ``[rocks]``."""

    type: Literal["strata"]
    dip: Interval | None = None
    azimuth: Interval | None = None
    rocks: list[str] | None = None
    thickness: Interval | None = None


class OneRockSection(UnitSection):
    """A unit of one rock."""

    contrast: dict[str, Interval] | None = None


class BedSection(OneRockSection):
    """The arguments of `Bed`."""

    type: Literal["bed"]
    thickness: Interval | None = None
    depth: Interval | None = None


class ListedBodiesSection(BodiesSection, OneRockSection):
    """The arguments of `Bodies`."""

    type: Literal["bodies"]


class ShapeSection(OneRockSection):
    """What plates and pipes share."""

    extent: Interval | None = None
    top: Interval | None = None
    near: list[float] | None = None


class PlateSection(ShapeSection):
    """The arguments of `Plate`."""

    type: Literal["plate"]
    dip: Interval | None = None
    dip_direction: Interval | None = None
    thickness: Interval | None = None
    length: Interval | None = None


class PipeSection(ShapeSection):
    """The arguments of `Pipe`."""

    type: Literal["pipe"]
    plunge: Interval | None = None
    azimuth: Interval | None = None
    radius: Interval | None = None
    taper: Interval | None = None


class MappedSection(OneRockSection):
    """What the units share that are read from files."""

    object: str | None = None
    length_units: str | None = None
    error: float | None = None


class SolidSection(MappedSection):
    """The arguments of `Solid`. Its `file` is a wireframe, or a UBC model with a `code`."""

    type: Literal["solid"]
    file: File | None = None
    code: float | list[float] | None = None


class CoverSection(MappedSection):
    """The arguments of `Cover`."""

    type: Literal["cover"]
    thickness: Annotated[Interval | File | None, Field(union_mode="left_to_right")] = None
    base: File | None = None
    picks: File | None = None
    columns: dict[str, str] | None = None
    compaction: Interval | None = None


AnyUnit = (
    StrataSection
    | BedSection
    | ListedBodiesSection
    | PlateSection
    | PipeSection
    | SolidSection
    | CoverSection
)
UNIT_SECTIONS = {
    get_args(unit.model_fields["type"].annotation)[0]: unit for unit in get_args(AnyUnit)
}
Unit = Annotated[AnyUnit, Field(discriminator="type"), BeforeValidator(in_lower_case)]
