"""Collar and survey tables, and the faults of drillhole tables."""

from collections.abc import Mapping
from os import PathLike
from typing import Any

import numpy as np

from geoinv.errors import InputError, check_choice, listing, warn
from geoinv.io.coordinates import coordinate_columns, length_factors
from geoinv.io.table_formats import HOLES, open_table
from geoinv.io.tables import Table, key_of
from geoinv.io.text import FilePath
from geoinv.numerics.arrays import Array, as_points
from geoinv.observations.drillholes import DIP_CONVENTIONS, desurvey

DEPTHS = ("depth", "dept", "at", "md", "distance", "measureddepth")
_AZIMUTHS = ("az", "azi", "azim", "azimuth", "bearing", "brg")
_DIPS = ("dip", "inc", "incl", "inclination")


def hole_table(
    path: FilePath, columns: Mapping[str, str], decimal: str | None, missing: Any = None
) -> Table:
    """Parse a table, keeping the spelling of its hole names."""
    return open_table(path, decimal, [*HOLES, key_of(columns.get("hole", "hole"))], missing)


def hole_key(name: str) -> str:
    """Return a hole's name as tables are matched by it: without case."""
    return name.casefold()


def rows_by_hole(holes: Array) -> dict[str, Array]:
    """Return the rows of each hole, in the order of the file."""
    rows: dict[str, list[int]] = {}
    for row, name in enumerate(holes):
        rows.setdefault(hole_key(name), []).append(row)
    return {name: np.array(found) for name, found in rows.items()}


def report_faults(
    path: FilePath, faults: Mapping[str, Array], holes: Array, lines: Array, drop: bool, advice: str
) -> Array:
    """Refuse, or with `drop` warn of, the rows that masks mark. Return the mask of the others."""
    places = np.array(
        [f"line {n}" + f" ({h})" * bool(h) for n, h in zip(lines, holes, strict=True)]
    )
    found = [
        f"{m.sum():,} with {kind}: {listing(places[m])}" for kind, m in faults.items() if m.any()
    ]
    kept = ~np.any(list(faults.values()), axis=0)
    if found and not (drop and kept.any()):
        raise InputError(f"{path}: {'; '.join(found)}. {advice}")
    if found:
        warn(f"{path}: dropped {'; '.join(found)}.")
    return kept


class Holes:
    """Where drillholes start and how they run, from their tables."""

    def __init__(
        self,
        collars: Any,
        surveys: FilePath | None,
        dip: str | None,
        columns: Mapping[str, str],
        length_units: str | None,
        decimal: str | None,
        missing: Any,
    ) -> None:
        self._missing = missing
        self._columns, self._length_units, self._decimal = columns, length_units, decimal
        self._single = (
            None if isinstance(collars, str | PathLike) else as_points("collars", collars)[0]
        )
        self._collars = self._read_collars(collars) if self._single is None else {}
        self._survey_file = surveys
        self._surveys = {} if surveys is None else self._read_surveys(surveys, dip)

    def _open(self, path: FilePath, roles: tuple[str, ...]) -> tuple[Table, dict[str, str]]:
        table = hole_table(path, self._columns, self._decimal, self._missing)
        held = {key_of(name) for name in table.frame.columns}
        # One mapping serves three tables, which need not spell the hole and the depth alike.
        named = {r: n for r, n in self._columns.items() if r in roles}
        return table, {
            r: n for r, n in named.items() if r not in ("hole", "depth") or key_of(n) in held
        }

    def _read_collars(self, path: FilePath) -> dict[str, Array]:
        table, columns = self._open(path, ("hole", "x", "y", "z"))
        names = coordinate_columns(table, columns)
        points, kept = table.complete_rows(names)
        points = points * length_factors(table, names, self._length_units)
        holes = table.labels(table.need("hole", HOLES, columns))[kept]
        groups, clash = rows_by_hole(holes), np.zeros(len(holes), bool)
        for rows in groups.values():
            clash[rows] = np.ptp(points[rows], axis=0).any()
        faults = {"two different collars": clash}
        report_faults(path, faults, holes, table.frame.index[kept], False, "Keep one of each.")
        return {name: points[rows[0]] for name, rows in groups.items()}

    def _read_surveys(self, path: FilePath, dip: str | None) -> dict[str, Array]:
        table, columns = self._open(path, ("hole", "depth", "azimuth", "dip"))
        roles = {"depth": DEPTHS, "azimuth": _AZIMUTHS, "dip": _DIPS}
        names = [table.need(role, aliases, columns) for role, aliases in roles.items()]
        values, kept = table.complete_rows(names)
        if dip is None:
            raise InputError(
                f"{path}: its dips run from {values[:, 2].min():g} to {values[:, 2].max():g}, and "
                f"holes may rise. Set dip to one of {', '.join(DIP_CONVENTIONS)}."
            )
        check_choice("dip convention", dip, DIP_CONVENTIONS)
        sign, offset = DIP_CONVENTIONS[dip]
        values[:, 0] *= length_factors(table, names[:1], self._length_units)
        values[:, 2] = sign * values[:, 2] + offset
        holes = table.labels(table.need("hole", HOLES, columns))[kept]
        result, clash = {}, np.zeros(len(holes), bool)
        for name, rows in rows_by_hole(holes).items():
            result[name] = np.unique(values[rows], axis=0)
            depths = result[name][:, 0]
            clash[rows] = np.isin(values[rows, 0], depths[1:][np.diff(depths) == 0])
        faults = {
            f"a dip that {dip} does not allow": np.abs(values[:, 2]) > 90,
            "an azimuth beyond 360": np.abs(values[:, 1]) > 360,
            "a negative depth": values[:, 0] < 0,
            "two directions at one depth": clash,
        }
        report_faults(path, faults, holes, table.frame.index[kept], False, "Correct them.")
        if (values[:, 2] > 0).mean() > 0.9:
            warn(f"{path}: with dip = {dip!r} nearly every hole rises. Is that the convention?")
        return result

    def lacking_collar(self, holes: Array) -> Array:
        """Tell which rows belong to a hole without a collar."""
        if self._single is None:
            return np.array([hole_key(name) not in self._collars for name in holes])
        if len(set(holes)) > 1:
            raise InputError("One collar was given for several holes. Give a collar table.")
        return np.zeros(len(holes), bool)

    def locate(self, holes: Array, depths: Array) -> Array:
        """Return the ``(n, 3)`` places of distances along holes."""
        points, unsurveyed = np.empty((len(holes), 3)), []
        for name, rows in rows_by_hole(holes).items():
            if self._survey_file is not None and name not in self._surveys:
                unsurveyed.append(holes[rows[0]])
            at, azimuths, dips = self._surveys.get(name, np.empty((0, 3))).T
            try:
                offsets = desurvey(at, azimuths, dips, depths[rows])
            except InputError as error:
                raise InputError(
                    f"{self._survey_file}, hole {holes[rows[0]]}: {error}. Check its angles."
                ) from None
            points[rows] = self._collars.get(name, self._single) + offsets
        if unsurveyed:
            warn(f"{self._survey_file} has no record of {listing(unsurveyed)}: taken as vertical.")
        return points
