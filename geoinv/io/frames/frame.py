"""What a file declares about its coordinates, and how they become metres east, north and up."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from geoinv.errors import InputError, listing, warn
from geoinv.io.frames import systems
from geoinv.io.frames.units import conversion, factor_to, is_degrees
from geoinv.io.text import FilePath, beside, read_text
from geoinv.numerics.arrays import Array

# Words beside a coordinate that tell its system or its datum, and not its unit.
_REMARK = re.compile(
    r"(?i)\w*\d\w*|utm|mga|amg|gda|agd|wgs|nad|etrs|osgb|bng|nztm|epsg|zone|z|local|mine|grid|map|"
    r"proj\w*|d?gps|gnss|ahd|a?m?sl|a?gl|rl|navd|ngvd|egm|ellips\w*|ortho\w*|geoid\w*|dem|dtm|srtm|"
    r"ground|terrain|above|mean|sea|level|datum|positive|up|upwards?|east\w*|north\w*|south|x|y|e|n|s|collar|"
    r"downhole|down|downwards?|below|bsl|hole|[-+]"
)
_DOWN = re.compile(r"(?i)(?<![a-z])(down(wards?)?|below|m?bsl)(?![a-z]| ?hole)")
_OVER_GROUND = re.compile(
    r"(?i)(?<![a-z])(m|ft)?(agl|hag)(?![a-z])|above.?(ground|terrain)|radar|rad.?alt"
)
_DATUMS = {"wgs84": 4326, "gda94": 4283, "gda2020": 7844, "agd66": 4202, "agd84": 4203}
_DATUMS |= {"nad27": 4267, "nad83": 4269, "ed50": 4230, "etrs89": 4258, "osgb36": 4277}


def metres_in(unit: str | float, where: str) -> float | None:
    """Return the metres in a declared unit of length, or None if it states none."""
    if not isinstance(unit, str):
        return unit
    words = [word for word in re.split(r"[\s,;:/]+", unit) if word]
    # Heights over the sea are written in one word too, as in masl and mRL.
    words = [re.sub(r"(?i)^(m|ft)(asl|amsl|bsl|ahd|rl|agl|e|n)$", r"\1", word) for word in words]
    rest = " ".join(word for word in words if not _REMARK.fullmatch(word))
    return factor_to("m", unit) or (conversion("m", rest, where, "length_units") if rest else None)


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
    over_ground : bool
        Whether z is the height over the ground.
    crs : str or None
        The system that x and y are in.
    """

    units: list[str | float] = field(default_factory=lambda: ["", "", ""])
    degrees: bool = False
    down: bool = False
    crs: str | None = None
    over_ground: bool = False

    @classmethod
    def of_axes(cls, names: list[str], units: list[str], degrees: bool = False) -> "Frame":
        """Return what the names and the units of two or three columns or axes declare."""
        frame = cls([units[0], units[1], "".join(units[2:])], degrees or is_degrees(units[0]))
        frame.down = any(_DOWN.search(text) for text in (*names[2:], *units[2:]))
        frame.over_ground = any(_OVER_GROUND.search(text) for text in (*names[2:], *units[2:]))
        written = re.sub(r"[\W_]", "", f"{names[0]}{units[0]}".lower())
        if frame.degrees:
            frame.crs = next((f"EPSG:{c}" for name, c in _DATUMS.items() if name in written), None)
        return frame

    def declare(self, system: Any, where: FilePath) -> None:
        """Take what is still open from a system, given as a text or as pyproj has it."""
        text = system if isinstance(system, str) else ""
        if isinstance(system, str):
            system = systems.parsed_system(text)
        if system is None:
            warn(
                f"{where}: the projection {' '.join(text.split())[:50]!r} is not understood. Check "
                "that x and y are metres east and north, and else set length_units or crs."
            )
            return
        axes = system.axis_info
        system = system.sub_crs_list[0] if system.is_compound else system
        self.degrees |= system.is_geographic
        self.crs = systems.code_of(system) if system.is_projected or system.is_geographic else None
        for index, axis in enumerate(axes[:3]):
            if not self.units[index] and (index == 2 or not system.is_geographic):
                self.units[index] = axis.unit_conversion_factor
        self.down |= any(axis.direction == "down" for axis in axes)

    def declare_beside(self, path: FilePath) -> None:
        """Take the system of the .prj file beside a file, if there is one."""
        if projection := beside(Path(path).with_suffix(".prj")):
            text = read_text(projection)
            self.declare(text, projection)
            # ArcInfo's old form is a list of keywords, and its feet are the US survey's.
            if found := re.search(r"(?im)^\s*Units\s+(FEET|DD)\b", text):
                self.degrees = found[1].upper() == "DD"
                self.units[:2] = ["" if self.degrees else 1200 / 3937] * 2

    def heed(self, declared: "Frame", places: Array, has_both: bool = False) -> None:
        """Take the system that is declared apart from some ``(n, 2)`` places, if it is theirs.

        Where a file `has_both` lengths and degrees, it belongs to only one of them.
        """
        if declared.degrees != self.degrees and declared.crs and not has_both:
            could_be_degrees = bool((np.nanmedian(np.abs(places), axis=0) <= [360, 100]).all())
            if could_be_degrees == declared.degrees and not any(self.units[:2]):
                self.degrees = declared.degrees
        if declared.degrees == self.degrees:
            self.crs = declared.crs or self.crs
            pairs = zip(self.units, declared.units, strict=True)
            self.units = [stated or other for stated, other in pairs]

    @classmethod
    def beside(cls, path: FilePath, points: Array) -> "Frame":
        """Return the frame of some points from a file that can only have a .prj beside it."""
        declared = cls()
        declared.declare_beside(path)
        frame = cls()
        frame.heed(declared, points[:, :2])
        return frame

    def scales(self, where: FilePath, length_units: str | None = None) -> Array:
        """Return the factors that take x, y and z to metres and upward. Degrees stay degrees."""
        if length_units:
            factors = [conversion("m", length_units, str(where), "length_units")] * 3
        else:
            units = ["", "", self.units[2]] if self.degrees else self.units
            factors = [metres_in(unit, str(where)) or 1.0 for unit in units]
        return np.array(
            [*([1.0] * 2 if self.degrees else factors[:2]), factors[2] * (-1) ** self.down]
        )

    def _projected(self, degrees: Array, crs: str, lines: Any) -> Array:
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

    def placed(
        self,
        points: Array,
        where: FilePath,
        length_units: str | None = None,
        crs: str | None = None,
        lines: Any = None,
    ) -> tuple[Array, str | None]:
        """Return ``(n, 3)`` points in metres, and their projection if that is known.

        `length_units` replace those that are declared, `crs` is the projection that the points must
        end in, and `lines` are their lines in the file.
        """
        points = points * self.scales(where, length_units)
        try:
            if self.degrees:
                crs = crs or systems.zone_of(points[:, :2])
                points[:, :2] = self._projected(points[:, :2], crs, lines)
            elif self.crs:
                systems.check_axes(self.crs)
                unit = systems.system_of(self.crs).axis_info[0].unit_conversion_factor
                if unit == 1:
                    crs = crs or self.crs
                    systems.check_same_system(self.crs, crs, points)
                elif crs:
                    points[:, :2] = systems.transformed(points[:, :2] / unit, self.crs, crs)
            if crs:
                systems.check_stretch(points, crs)
        except InputError as refusal:
            raise InputError(f"{where}: {refusal}") from None
        if not crs and (self.crs or (isinstance(self.units[0], float) and self.units[0] != 1)):
            remedy = " Set crs to reproject." if self.crs else ""
            warn(f"{where}: x and y become metres, so results are not in its coordinates.{remedy}")
        return points, crs
