"""What a file declares about its coordinates, and how they become metres east, north and up."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from geoinv.errors import InputError, listing, warn
from geoinv.io.frames import systems
from geoinv.io.frames.units import US_FOOT, conversion, factor_to, is_degrees
from geoinv.io.text import FilePath, beside, read_text
from geoinv.mesh.design import looks_geographic
from geoinv.numerics.arrays import Array

if TYPE_CHECKING:
    from pyproj import CRS

# Words beside a coordinate that tell its system or its datum, and not its unit.
_REMARK = re.compile(
    r"(?i)\w*\d\w*|utm|mga|amg|gda|agd|wgs|nad|etrs|osgb|bng|nztm|epsg|zone|z|local|mine|grid|map|"
    r"proj\w*|d?gps|gnss|ahd|a?m?sl|a?gl|rl|navd|ngvd|egm|ellips\w*|ortho\w*|geoid\w*|dem|dtm|srtm|"
    r"ground|terrain|above|mean|sea|level|datum|positive|up|upwards?|east\w*|north\w*|south|x|y|e|"
    r"n|s|collar|downhole|down|downwards?|below|bsl|bg[ls]|bls|surface|land|hole|[-+]"
)
# A unit and its remark are written in one word too, as in masl and mRL.
_UNIT_WITH_REMARK = re.compile(r"(?i)^(m|ft)(asl|amsl|bsl|ahd|rl|agl|bg[ls]|bls|e|n)$")
_DOWN = re.compile(r"(?i)(?<![a-z])(down(wards?)?|below|m?bsl)(?![a-z]| ?hole)")
_OVER_GROUND = re.compile(
    r"(?i)(agl|(?<![a-z])(m|ft)?hag|(?<![a-z])ralt)(?![a-z])|above.?(the.)?(ground|terrain)|radar|"
    r"(rad|laser).?alt|clearance"
)
# The geographic system of each datum that a column may be named after.
_DATUMS = {
    "wgs84": "EPSG:4326",
    "gda94": "EPSG:4283",
    "gda2020": "EPSG:7844",
    "agd66": "EPSG:4202",
    "agd84": "EPSG:4203",
    "nad27": "EPSG:4267",
    "nad83": "EPSG:4269",
    "ed50": "EPSG:4230",
    "etrs89": "EPSG:4258",
    "osgb36": "EPSG:4277",
}
# The names of Australia's two grids tell the old datums from the new.
_GRID_DATUMS = {"amg": _DATUMS["agd66"], "mga": _DATUMS["gda94"]}
_ZONE = re.compile(r"(?i)(?<![a-z])(?:zone|z|utm)[ _]?(\d\d?)[ns]?(?![a-z\d])")
# A file's .prj keeps its name when the file is packed.
_PACKED_SUFFIXES = (".gz", ".xz", ".bz2", ".zip")
# Places within these could be longitudes and latitudes, the latter also in grads.
_LARGEST_ANGLES = (360, 100)


def metres_in(unit: str | float, where: str) -> float | None:
    """Return the metres in a declared unit of length, or None if it states none."""
    if not isinstance(unit, str):
        return unit
    if factor := factor_to("m", unit):
        return factor
    words = [_UNIT_WITH_REMARK.sub(r"\1", word) for word in re.findall(r"[^\s,;:/]+", unit)]
    rest = " ".join(word for word in words if not _REMARK.fullmatch(word))
    return conversion("m", rest, where, "length_units") if rest else None


def is_downward(label: str) -> bool:
    """Tell whether a name or a unit is that of a z which is positive down."""
    return bool(_DOWN.search(label))


def is_over_ground(label: str) -> bool:
    """Tell whether a name or a unit is that of a height over the ground."""
    return bool(_OVER_GROUND.search(label))


def prj_beside(path: FilePath) -> Path | None:
    """Return the .prj file that goes with a file, if there is one."""
    path = Path(path)
    prj = beside(path.with_suffix(".prj"))
    if not prj and path.suffix.lower() in _PACKED_SUFFIXES:
        return beside(path.with_suffix("").with_suffix(".prj"))
    return prj


def _named_datum(label: str, datums: dict[str, str]) -> str | None:
    key = re.sub(r"[\W_]", "", label.lower())
    return next((code for name, code in datums.items() if name in key), None)


@dataclass
class Frame:
    """What a file says of its coordinates. Each reader fills one in, and converts nothing itself.

    Attributes
    ----------
    units : list
        Of x, y and z, each as it is written, or in metres. Empty where none is declared.
    degrees : bool
        Whether x and y are longitude and latitude.
    down : bool
        Whether z is positive downward.
    crs : str or None
        The system that x and y are in.
    over_ground : bool
        Whether z is the height over the ground.
    label : str
        The name and the unit of x, which may tell a datum and a zone but no whole system.
    """

    units: list[str | float] = field(default_factory=lambda: ["", "", ""])
    degrees: bool = False
    down: bool = False
    crs: str | None = None
    over_ground: bool = False
    label: str = ""

    @classmethod
    def of_axes(cls, names: list[str], units: list[str], degrees: bool = False) -> Frame:
        """Return what the names and the units of two or three columns or axes declare."""
        # No map has x in one unit and y in another, so one that is stated counts for both.
        x_unit = units[0] or units[1]
        y_unit = units[1] or units[0]
        z_labels = [*names[2:], *units[2:]]
        frame = cls(
            units=[x_unit, y_unit, "".join(units[2:])],
            degrees=degrees or is_degrees(units[0]),
            down=any(is_downward(label) for label in z_labels),
            over_ground=any(is_over_ground(label) for label in z_labels),
            label=names[0] if units[0] in names[0] else f"{names[0]} {units[0]}",
        )
        if frame.degrees:
            frame.crs = _named_datum(frame.label, _DATUMS)
        return frame

    @classmethod
    def of_system(cls, stated: str | CRS, where: FilePath) -> Frame:
        """Return what a system declares. An empty text declares nothing."""
        frame = cls()
        if stated:
            frame.declare(stated, where)
        return frame

    @classmethod
    def of_prj(cls, path: FilePath) -> Frame:
        """Return what the .prj file beside a file declares, if there is one."""
        prj = prj_beside(path)
        frame = cls()
        if not prj:
            return frame
        text = read_text(prj)
        frame.declare(text, prj)
        # ArcInfo's old form is a list of keywords, and its feet are the US survey's.
        if found := re.search(r"(?im)^\s*Units\s+(FEET|DD)\b", text):
            frame.degrees = found[1].upper() == "DD"
            frame.units[:2] = ["" if frame.degrees else US_FOOT] * 2
        return frame

    @classmethod
    def beside(cls, path: FilePath, points: Array) -> Frame:
        """Return the frame of some points from a file that can only have a .prj beside it."""
        frame = cls()
        frame.heed(cls.of_prj(path), points[:, :2])
        return frame

    def declare(self, stated: str | CRS, where: FilePath) -> None:
        """Take what is still open from a system, given as a text or as pyproj has it."""
        system = systems.parsed_system(stated) if isinstance(stated, str) else stated
        if system is None:
            text = " ".join(str(stated).split())
            warn(
                f"{where}: the projection {text[:50]!r} is not understood. Check that x and y are "
                "metres east and north, and else set length_units or crs."
            )
            return
        axes = system.axis_info
        system = systems.horizontal_part(system)
        self.degrees |= system.is_geographic
        self.crs = systems.code_of(system) if system.is_projected or system.is_geographic else None
        for index, axis in enumerate(axes[:3]):
            is_length = index == 2 or not system.is_geographic
            if is_length and not self.units[index]:
                self.units[index] = axis.unit_conversion_factor
        self.down |= any(axis.direction == "down" for axis in axes)

    def heed(self, declared: Frame, places: Array, has_both: bool = False) -> None:
        """Take the system that is declared apart from some ``(n, 2)`` places, if it is theirs.

        Where a file `has_both` lengths and degrees, it belongs to only one of them.
        """
        if declared.degrees != self.degrees and declared.crs and not has_both:
            typical = np.nanmedian(np.abs(places), axis=0)
            could_be_degrees = bool((typical <= _LARGEST_ANGLES).all())
            if could_be_degrees == declared.degrees and not any(self.units[:2]):
                self.degrees = declared.degrees
        if declared.degrees == self.degrees:
            self.crs = declared.crs or self.crs
            pairs = zip(self.units, declared.units, strict=True)
            self.units = [stated or other for stated, other in pairs]

    def scales(self, where: FilePath, length_units: str | None = None) -> Array:
        """Return the factors that take x, y and z to metres and upward. Degrees stay degrees."""
        factors = np.ones(3)
        lengths = [2] if self.degrees else [0, 1, 2]
        for axis in lengths:
            if length_units:
                factors[axis] = conversion("m", length_units, str(where), "length_units")
            else:
                factors[axis] = metres_in(self.units[axis], str(where)) or 1.0
        if self.down:
            factors[2] = -factors[2]
        return factors

    def _projected(self, degrees: Array, crs: str, lines: Array | None) -> Array:
        wrong = (np.abs(degrees) > [360, 90]).any(axis=1)
        places = degrees if wrong.any() else systems.transformed(degrees, self.crs, crs)
        wrong = wrong | ~np.isfinite(places).all(axis=1)
        if wrong.any():
            rows = "" if lines is None or wrong.all() else f" on line {listing(lines[wrong])}"
            raise InputError(
                f"longitude and latitude{rows} are not decimal degrees within what {crs} covers. "
                "Check those columns, or choose another crs."
            )
        return places

    def _check_label(self, crs: str) -> None:
        """Refuse lengths that are named after another datum or zone than that of `crs`."""
        datum = _named_datum(self.label, _DATUMS | _GRID_DATUMS)
        zone = _ZONE.search(self.label)
        if not (datum or zone):
            return
        wanted = systems.system_of(crs)
        wanted_zone = _ZONE.search(wanted.name)
        other_zone = zone and wanted_zone and int(zone[1]) != int(wanted_zone[1])
        other_datum = datum and not systems.same_ellipsoid(systems.system_of(datum), wanted)
        if other_zone or other_datum:
            raise InputError(
                f"{self.label} is named after another {'zone' if other_zone else 'datum'} than "
                f"that of crs, {wanted.name}. Give all files in one projection, or correct the "
                "column's name."
            )

    def _project(self, points: Array, crs: str | None, lines: Array | None) -> str | None:
        """Take scaled points to `crs` in place, and return the projection that they end in."""
        if self.degrees:
            crs = crs or systems.zone_of(points[:, :2])
            points[:, :2] = self._projected(points[:, :2], crs, lines)
        elif self.crs:
            systems.check_axes(self.crs)
            metres_per_unit = systems.system_of(self.crs).axis_info[0].unit_conversion_factor
            if metres_per_unit == 1:
                crs = crs or self.crs
                systems.check_same_system(self.crs, crs, points)
            elif crs:
                points[:, :2] = systems.transformed(points[:, :2] / metres_per_unit, self.crs, crs)
        elif crs:
            self._check_label(crs)
        if crs:
            systems.check_stretch(points, crs)
        return crs

    def placed(
        self,
        points: Array,
        where: FilePath,
        length_units: str | None = None,
        crs: str | None = None,
        lines: Array | None = None,
    ) -> tuple[Array, str | None]:
        """Return ``(n, 3)`` points in metres, and their projection if that is known.

        `length_units` replace those that are declared, `crs` is the projection that the points must
        end in, and `lines` are their lines in the file.
        """
        is_declared = self.degrees or self.crs or length_units or any(self.units[:2])
        if crs and not is_declared and looks_geographic(points):
            warn(
                f"{where}: x and y, near {points[0, 0]:g} and {points[0, 1]:g}, are taken as "
                "longitude and latitude. If they are metres, set length_units."
            )
            self.degrees = True
        points = points * self.scales(where, length_units)
        try:
            crs = self._project(points, crs, lines)
        except InputError as refusal:
            raise InputError(f"{where}: {refusal}") from None
        is_rescaled = isinstance(self.units[0], float) and self.units[0] != 1
        if not crs and (self.crs or is_rescaled):
            remedy = " Set crs to reproject." if self.crs else ""
            warn(f"{where}: x and y become metres, so results are not in its coordinates.{remedy}")
        return points, crs
