"""Collar and survey tables, which say where the holes of other tables run."""

from collections.abc import Iterable, Mapping
from os import PathLike

import numpy as np
from numpy.typing import ArrayLike

from geoinv.errors import InputError, check_choice, listing, note, warn
from geoinv.io.dummies import Missing
from geoinv.io.frames.units import factor_to
from geoinv.io.readers.hole_faults import interval_faults, name_lines, report_faults, rows_by_hole
from geoinv.io.tables.coordinates import coordinate_columns, in_metres, length_factors
from geoinv.io.tables.formats import open_table
from geoinv.io.tables.geoh5 import COLLARS, SURVEYS
from geoinv.io.tables.names import DEPTHS, ENDS, HOLES, STARTS, key_of, stem_key
from geoinv.io.tables.table import Columns, Table
from geoinv.io.text import FilePath
from geoinv.io.writers.holes import PLANNED_COLLARS, PLANNED_SURVEYS
from geoinv.numerics.arrays import Array, as_points
from geoinv.observations.drillholes import DIP_CONVENTIONS, desurvey, turns_between
from geoinv.observations.names import loosely

AZIMUTHS = ("az", "azi", "azm", "azim", "azimuth", "bearing", "brg")
DIPS = ("dip", "inc", "incl", "inclination")
LENGTHS = ("depth", "maxdepth", "totaldepth", "finaldepth", "holedepth", "eoh", "td", "length")
# A turn of up to so many degrees between two stations is never doubted.
_MOST_TURN = 15.0
# No drill string bends by more than so many degrees in each metre.
_MOST_CURVATURE = 0.5
# A turn of so many degrees is a reversal, which desurveying refuses in its own words.
_REVERSAL = 170
# A convention of dips is doubted if over this share of the stations rise under it.
_MOST_RISING = 0.9
# The roles of the columns that say where a row lies, in any table of holes.
PLACE_ROLES = ("hole", "x", "y", "z", "from", "to", "depth", "azimuth", "dip")
# The roles that a table of intervals may have.
_INTERVAL_ROLES = ("hole", "from", "to", "depth", "value", "error")
# A name for one of these is checked where it is used.
_CHECKED_LATER = ("from", "to", "value", "error", "object")


def open_hole_table(
    path: FilePath, columns: Columns, decimal: str | None, missing: Missing, part: str
) -> Table:
    """Parse a table, keeping the spelling of its hole names. `part` is that of a workspace."""
    as_text = [*HOLES, key_of(columns.get("hole", "hole"))]
    return open_table(path, decimal, as_text, missing, {"object": part, **columns})


def _is_planned(table: Table) -> bool:
    """Tell whether a table is as `write_holes` writes it, whose dips are negative down."""
    has_our_columns = tuple(table.frame.columns) in (PLANNED_COLLARS, PLANNED_SURVEYS)
    return has_our_columns and bool((table.parsed("dip")[0] < 0).all())


def _is_overruled(intervals: Table, length_units: str | None) -> bool:
    """Tell whether the user's unit contradicts the one that some intervals state."""
    depths = [name for name in intervals.frame if stem_key(name) in (*STARTS, *ENDS, *DEPTHS)]
    stated = {factor_to("m", intervals.units[name]) for name in depths} - {None}
    return bool(length_units and stated) and factor_to("m", length_units or "") not in stated


def _sharp_turns(stations: Array) -> Array:
    """Return the depths at which rows of depth, azimuth and dip turn more than a drill can."""
    depths, azimuths, dips = stations.T
    turns = np.degrees(turns_between(azimuths, dips))
    allowed = np.maximum(_MOST_TURN, _MOST_CURVATURE * np.diff(depths))
    return depths[1:][(turns > allowed) & (turns < _REVERSAL)]


class Holes:
    """Where the drillholes of a table of `intervals` start and how they run, from their tables.

    Collars and surveys keep the units that their columns state, unless `length_units` overrules
    the intervals too, which shows that the files are not to be believed.
    """

    def __init__(
        self,
        intervals: Table,
        collars: FilePath | ArrayLike,
        surveys: FilePath | None,
        dip: str | None,
        columns: Mapping[str, str],
        length_units: str | None,
        decimal: str | None,
        missing: Missing,
        crs: str | None,
    ) -> None:
        self._overrules = _is_overruled(intervals, length_units)
        self._crs = crs
        self._missing = missing
        self._columns = columns
        self._length_units = length_units
        self._decimal = decimal
        self._survey_file = surveys
        self._dip = dip
        self._used: set[str] = set()
        self._lengths: dict[str, float] = {}
        self._collars: dict[str, Array] = {}
        self._surveys: dict[str, Array] = {}
        self._single: Array | None = None
        if isinstance(collars, str | PathLike):
            self._read_tables(collars)
        else:
            self._single = as_points("collars", collars)[0]
            self._read_surveys()
        if dip and not self._surveys:
            note("Not used: dip, as no hole has a survey or angles at its collar.")

    def _length_units_for(self, table: Table, names: list[str]) -> str | None:
        """Return the unit that replaces those of some columns, or fill in the ones they lack."""
        stated = any(factor_to("m", table.units[name]) for name in names)
        if self._overrules or not (stated and self._length_units):
            return self._length_units
        if not any(table.units[name] for name in names[:2]):
            table.units[names[0]] = self._length_units
        table.units[names[-1]] = table.units[names[-1]] or self._length_units
        return None

    def _named_in(self, table: Table, roles: Iterable[str]) -> dict[str, str]:
        """Return the names for some roles that a table has. Each table may spell its own way."""
        named = {
            role: name
            for role, name in self._columns.items()
            if role in roles and table.named(str(name))
        }
        self._used.update(named)
        return named

    def columns_of_intervals(self, table: Table) -> dict[str, str]:
        """Return the names that are meant for the intervals, or that no other table has."""
        in_intervals = self._named_in(table, _INTERVAL_ROLES)
        unused = {role: name for role, name in self._columns.items() if role not in self._used}
        for role, name in unused.items():
            if role not in _CHECKED_LATER and not table.named(str(name)):
                raise InputError(
                    f"None of the tables of {table.path} has the column {name!r}, which was named "
                    f"as {role}. Check its spelling."
                )
        return in_intervals | unused

    def _open(
        self, path: FilePath, part: str, roles: tuple[str, ...]
    ) -> tuple[Table, dict[str, str]]:
        table = open_hole_table(
            path, {**self._columns, "object": part}, self._decimal, self._missing, part
        )
        if self._dip is None and _is_planned(table) and (part == SURVEYS or not self._survey_file):
            self._dip = "negative_down"
        return table, self._named_in(table, roles)

    def _names(self, table: Table, columns: Mapping[str, str], kept: Array) -> Array:
        column = table.need("hole", HOLES, columns)
        holes = table.labels(column)[kept]
        faults = {f"a blank {column}": holes == ""}
        report_faults(table.path, faults, holes, table.lines[kept], False, "Name each hole.")
        return holes

    def _read_tables(self, path: FilePath) -> None:
        """Read a table of collars, and then the surveys of its holes."""
        table, columns = self._open(path, COLLARS, ("hole", "x", "y", "z", "azimuth", "dip"))
        names = coordinate_columns(table, columns)
        points, kept = table.complete_rows(names)
        points = in_metres(table, names, points, self._length_units_for(table, names), self._crs)
        holes = self._names(table, columns, kept)
        self._take_collars(table, holes, points, kept)
        if table.format == "geoh5" and self._survey_file is None:
            self._survey_file = path
            self._dip = "negative_down"
        self._read_surveys()
        self._add_collar_angles(table, columns, holes, kept)
        # The intervals' own file may serve as the collars, and its other columns are then in use.
        if not table.candidates("from", ["from"], {}):
            table.note_unused()

    def _take_collars(self, table: Table, holes: Array, points: Array, kept: Array) -> None:
        groups = rows_by_hole(holes)
        clash = np.zeros(len(holes), bool)
        for rows in groups.values():
            clash[rows] = np.ptp(points[rows], axis=0).any()
        faults = {"two different collars": clash}
        report_faults(table.path, faults, holes, table.lines[kept], False, "Keep one of each.")
        self._collars = {name: points[rows[0]] for name, rows in groups.items()}
        found = table.candidates("length", LENGTHS, {})
        if len(found) == 1 and len(groups) == len(holes):
            lengths, _ = table.parsed(found[0])
            lengths *= table.row_factors.get(found[0], 1)
            lengths = lengths[kept] * length_factors(
                table, found, self._length_units_for(table, found)
            )
            table.used.update(found)
            self._lengths = dict(zip(groups, lengths, strict=True))

    def _add_collar_angles(
        self, table: Table, columns: dict[str, str], holes: Array, kept: Array
    ) -> None:
        """Let the holes that have no survey run as their collars say."""
        lacking = np.array([loosely(name) not in self._surveys for name in holes])
        dip = table.find("dip", DIPS, columns) if lacking.any() else None
        if not dip:
            return
        azimuth = table.find("azimuth", AZIMUTHS, columns)
        dips = table.numbers(dip)[kept]
        azimuths = table.numbers(azimuth)[kept] if azimuth else np.full(len(dips), np.nan)
        lines = table.lines[kept]
        vertical_dip = 0 if self._dip == "from_vertical" else 90
        upright = np.abs(dips) == vertical_dip
        usable = lacking & np.isfinite(dips + azimuths) & bool(self._dip)
        unused = lacking & np.isfinite(dips) & ~upright & ~usable
        if unused.any():
            warn(
                f"{table.path}: {' and '.join(filter(None, (azimuth, dip)))} are not used on "
                f"{name_lines(lines[unused], holes[unused])}, so those holes are taken as "
                f"vertical. Give both angles, and set dip to one of {', '.join(DIP_CONVENTIONS)}."
            )
        if usable.any():
            values = np.column_stack([np.zeros(len(dips)), azimuths, dips])[usable]
            self._surveys |= self._directions(table.path, values, holes[usable], lines[usable])

    def _read_surveys(self) -> None:
        path = self._survey_file
        if path is None:
            return
        table, columns = self._open(path, SURVEYS, ("hole", "depth", "azimuth", "dip"))
        roles = {"depth": DEPTHS, "azimuth": AZIMUTHS, "dip": DIPS}
        names = [table.need(role, aliases, columns) for role, aliases in roles.items()]
        values, kept = table.complete_rows(names)
        values[:, 0] *= length_factors(table, names[:1], self._length_units_for(table, names[:1]))
        holes = self._names(table, columns, kept)
        lines = table.lines[kept]
        if self._single is None and (lost := self._lacking_collar(holes)).any():
            warn(
                f"{path}: {name_lines(lines[lost], holes[lost])} have no collar, and are not used. "
                "Check the holes' names."
            )
        self._check_lengths(path, holes, lines, values[:, 0])
        table.note_unused()
        self._surveys = self._directions(path, values, holes, lines)

    def faults_of(
        self, path: FilePath, holes: Array, lines: Array, starts: Array, ends: Array
    ) -> dict[str, Array]:
        """Return by fault a mask of a file's intervals, and object to any past a hole's end."""
        faults = interval_faults(holes, starts, ends) | {"no collar": self._lacking_collar(holes)}
        self._check_lengths(path, holes, lines, ends)
        return faults

    def _check_lengths(self, path: FilePath, holes: Array, lines: Array, depths: Array) -> None:
        """Object to depths that pass the length which the collars give their holes."""
        lengths = np.array([self._lengths.get(loosely(name), np.nan) for name in holes])
        # Lengths are often rounded, so a hundredth and a metre are allowed.
        past = (lengths > 0) & (depths > 1.01 * lengths + 1)
        if past.any():
            warn(
                f"{path}: {name_lines(lines[past], holes[past])} lie past the end of their holes, "
                "as the collars give it. Check the depths and their unit."
            )

    def _directions(
        self, path: FilePath, values: Array, holes: Array, lines: Array
    ) -> dict[str, Array]:
        """Return each hole's rows of depth, azimuth and dip, from those of a table."""
        dip = self._dip
        if dip is None:
            raise InputError(
                f"{path}: its dips run from {values[:, 2].min():g} to {values[:, 2].max():g}, and "
                f"holes may rise. Set dip to one of {', '.join(DIP_CONVENTIONS)}."
            )
        check_choice("dip convention", dip, DIP_CONVENTIONS)
        sign, offset = DIP_CONVENTIONS[dip]
        values[:, 2] = sign * values[:, 2] + offset
        result = {}
        clash = np.zeros(len(holes), bool)
        bent = np.zeros(len(holes), bool)
        for name, rows in rows_by_hole(holes).items():
            result[name] = np.unique(values[rows], axis=0)
            depths = result[name][:, 0]
            repeated = depths[1:][np.diff(depths) == 0]
            clash[rows] = np.isin(values[rows, 0], repeated)
            bent[rows] = np.isin(values[rows, 0], _sharp_turns(result[name]))
        faults = {
            f"a dip that {dip} does not allow": np.abs(values[:, 2]) > 90,
            "an azimuth beyond 360": np.abs(values[:, 1]) > 360,
            "a negative depth": values[:, 0] < 0,
            "two directions at one depth": clash,
        }
        report_faults(path, faults, holes, lines, False, "Correct them.")
        if bent.any():
            warn(
                f"{path}: holes turn more sharply than a drill can on "
                f"{name_lines(lines[bent], holes[bent])}. Check the angles there and above."
            )
        if (values[:, 2] > 0).mean() > _MOST_RISING:
            warn(f"{path}: with dip = {dip!r} nearly every hole rises. Is that the convention?")
        return result

    def _lacking_collar(self, holes: Array) -> Array:
        """Tell which rows belong to a hole without a collar."""
        if self._single is None:
            return np.array([loosely(name) not in self._collars for name in holes])
        if len(set(holes)) > 1:
            raise InputError("One collar was given for several holes. Give a collar table.")
        return np.zeros(len(holes), bool)

    def locate(self, holes: Array, depths: Array) -> Array:
        """Return the ``(n, 3)`` places of distances along holes."""
        points = np.empty((len(holes), 3))
        unsurveyed = []
        for name, rows in rows_by_hole(holes).items():
            if self._survey_file is not None and name not in self._surveys:
                unsurveyed.append(holes[rows[0]])
            survey_depths, azimuths, dips = self._surveys.get(name, np.empty((0, 3))).T
            try:
                offsets = desurvey(survey_depths, azimuths, dips, depths[rows])
            except InputError as error:
                raise InputError(
                    f"{self._survey_file}, hole {holes[rows[0]]}: {error}. Check its angles."
                ) from None
            points[rows] = self._collars.get(name, self._single) + offsets
        if unsurveyed:
            warn(f"{self._survey_file} has no record of {listing(unsurveyed)}: taken as vertical.")
        return points
