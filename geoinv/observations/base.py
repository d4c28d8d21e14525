"""What all kinds of observation share."""

import copy
from typing import Any, ClassVar, Self, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from geoinv.errors import InputError, listing
from geoinv.numerics.arrays import Array, Immutable, as_finite

# The attributes that hold a number or a text for each reading, unless they are None.
_COLUMNS = ("values", "error", "labels", "file_lines", "wild", "removed")


class Observations(Immutable):
    """A set of measurements of one property.

    Attributes
    ----------
    property : str
        The property that they see.
    values, error : numpy.ndarray or None
        ``(n,)`` readings and their standard deviations, in `units`.
    locations : numpy.ndarray
        ``(n, 3)`` places, in metres.
    labels : numpy.ndarray or None
        ``(n,)`` names of the line or hole of each reading.
    name : str
        The name given, or else the component or property.
    noise_model : tuple of float
        A fit's ``(factor, floor)``: `error` is ``hypot(factor * listed error, floor)``.
    wild : numpy.ndarray or None
        ``(n,)`` departures of the readings that screening found wild, and zero for the others.
    removed : numpy.ndarray or None
        The ``(n,)`` regional field that `geoinv.processing` has taken off the values.
    """

    # The attributes that hold a point for each reading.
    _per_row: ClassVar[tuple[str, ...]] = ()

    property: str
    # Stations that are only predicted at have neither values nor errors. All others are checked to
    # have them where they are gathered, so the code past that need not ask again.
    values: Any = None
    error: Any = None
    locations: Array
    labels: Any = None
    name: str
    named: bool
    units: str
    trend: str | None = None
    crs: str | None = None
    nodes: tuple[Array, Array] | None = None
    background: float = 0.0
    file_lines: Array | None = None
    # By role, the column of a file that it was read from.
    file_columns: dict[str, str] | None = None
    # Whether that file gives z as the height over the ground.
    over_ground: bool = False
    # Whether that file leaves open if it is gravity or magnetics.
    kind_assumed: bool = False
    wild: Any = None
    removed: Array | None = None
    noise_model: tuple[float, float] = (1.0, 0.0)

    def _checked(self, name: str, value: Any) -> dict[str, object]:
        """Return the attributes that follow from one value, or refuse it."""
        if name == "name":
            if not isinstance(value, str) or not value.strip():
                raise InputError(f"name must be a text that is not empty, not {value!r}.")
        elif value is None:
            pass
        elif name == "values":
            value = np.atleast_1d(as_finite(f"{self.name} values", value))
        elif name == "error":
            value = self._as_error(value)
        elif name == "labels":
            value = np.array(value, str)
        return {name: value}

    def _as_error(self, stated: ArrayLike) -> Array:
        error = as_finite(f"{self.name} error", stated)
        if not error.ndim:
            error = np.full(len(self), error)
        if (error < 0).any():
            raise InputError(
                f"{self.name}: error is negative in row {listing(np.flatnonzero(error < 0))} "
                "(counted from 0). It is a standard deviation: give 0 or more."
            )
        return error

    def _check_whole(self) -> None:
        """Refuse attributes that do not go together."""
        for name in _COLUMNS:
            column = getattr(self, name)
            if column is not None and np.shape(column) != (len(self),):
                raise InputError(
                    f"{self.name}: there are {len(self):,} locations, but {name} has shape "
                    f"{np.shape(column)}. Give one for each location."
                )

    def _assign(self, **attributes: object) -> None:
        """Check some attributes and set them, in their order. All changes go through here."""
        for name, value in attributes.items():
            self._set(**self._checked(name, value))
        self._check_whole()

    def _name(self, name: str | None, default: str) -> None:
        self._set(
            named=name is not None, **self._checked("name", default if name is None else name)
        )

    def replace(self, **attributes: object) -> Self:
        """Return a copy with other attributes, which are checked as those of new data are."""
        for name in attributes:
            if not hasattr(self, name):
                raise InputError(f"{type(self).__name__} has no {name} to replace.")
        changed = copy.copy(self)
        changed._assign(**attributes)
        return changed

    def sound(self) -> Array:
        """Return a mask of the readings that were not found wild."""
        return np.ones(len(self), bool) if self.wild is None else self.wild == 0

    def name_rows(self, rows: Array) -> str:
        """Name some rows for a message: by their lines in the file, and their holes, if known."""
        numbers = rows if self.file_lines is None else self.file_lines[rows]
        names = listing(self._row_names(rows, numbers.tolist()))
        return f"row {names} (counted from 0)" if self.file_lines is None else f"line {names}"

    def _row_names(self, rows: Array, numbers: list[int]) -> list[str]:
        return [str(number) for number in numbers]

    def subset(self, rows: ArrayLike | slice) -> Self:
        """Return the readings that an index array, a mask or a slice selects."""
        chosen = np.atleast_1d(np.arange(len(self))[cast(slice, rows)])
        if not len(chosen):
            raise InputError(f"{self.name}: the selection leaves no reading.")
        columns = {name: getattr(self, name) for name in (*self._per_row, *_COLUMNS)}
        kept = {name: column[chosen] for name, column in columns.items() if column is not None}
        return self.replace(**kept)

    def with_values(self, values: ArrayLike | None, error: ArrayLike | None = None) -> Self:
        """Return a copy with other ``(n,)`` values and, if one is given, another error."""
        changed = self.replace(values=values, wild=None, removed=None)
        return changed if error is None else changed.replace(error=error, noise_model=(1.0, 0.0))

    def smooth_columns(self, locations: Array) -> Array:
        """Return the ``(k, 0 to 3)`` columns of the level and any slopes at some locations."""
        ones = np.ones((len(locations), 1))
        if self.trend in ("plane", "slope"):
            centre = self.locations[:, :2].mean(axis=0)
            offsets = locations[:, :2] - centre
            if self.trend == "slope":
                east, north = np.linalg.svd(self.locations[:, :2] - centre, False)[2][0]
                offsets = offsets @ [[east], [north]] * np.sign(east.round(9) or north)
            return np.hstack([ones, offsets])
        return ones if self.trend else ones[:, :0]

    def line_columns(self, labels: Array) -> sparse.csr_array:
        """Return the columns of the lines' departures from the common level, for some labels.

        The departures add up to zero, so the last line has no column. Other labels get none.
        """
        if self.trend != "lines":
            return sparse.csr_array((len(labels), 0))
        names = np.unique(self.labels)
        index = np.searchsorted(names[:-1], labels)
        is_known = (names[index] == labels).astype(float)
        places = (np.arange(len(labels)), index)
        lines = sparse.csr_array((is_known, places), (len(labels), len(names)))
        each_line = np.eye(len(names))
        return lines @ sparse.csr_array(each_line[:, :-1] - each_line[:, -1:])

    def line_levels(self, trend: Array) -> dict[str, float]:
        """Return by its label the level of each line, from the coefficients of the trend."""
        names = np.unique(self.labels)
        levels = trend[0] + self.line_columns(names) @ trend[1:]
        return dict(zip(names.tolist(), levels.tolist(), strict=True))

    def trend_columns(self, locations: Array | None = None) -> Array:
        """Return the trend's ``(n, m)`` design matrix, here or at other locations on no line."""
        smooth = self.smooth_columns(self.locations if locations is None else locations)
        if self.trend != "lines":
            return smooth
        labels = self.labels if locations is None else np.full(len(locations), "")
        return np.hstack([smooth, self.line_columns(labels).toarray()])

    def detrended(self) -> Array:
        """Return the values less their least-squares trend and their background."""
        values = self.values - self.background
        if not self.trend:
            return values
        columns = self.trend_columns()
        return values - columns @ np.linalg.lstsq(columns, values, rcond=None)[0]

    def identity(self) -> tuple[object, ...]:
        """Return what two sets must share for readings at one place to be the same quantity."""
        return (type(self), self.property)

    def __len__(self) -> int:
        return len(self.locations)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.name!r}, {len(self):,} readings, {self.units})"
