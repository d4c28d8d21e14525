"""What all kinds of observation share."""

import copy
from typing import Any, ClassVar, Self

import numpy as np
from scipy import sparse

from geoinv.errors import InputError, listing
from geoinv.numerics.arrays import Array, Immutable, as_finite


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

    _per_row: ClassVar[tuple[str, ...]] = ()

    property: str
    values: Any
    error: Any
    locations: Array
    labels: Any
    name: str
    named: bool
    units: str
    trend: str | None = None
    file_lines: Any = None
    # By role, the column of a file that it was read from.
    file_columns: Any = None
    # Whether that file gives z as the height over the ground.
    over_ground: bool = False
    wild: Any = None
    removed: Any = None
    noise_model: tuple[float, float] = (1.0, 0.0)

    def _describe(
        self, locations: Array, values: Any, error: Any, labels: Any, name: Any, default: str
    ) -> None:
        if name is not None and (not isinstance(name, str) or not name.strip()):
            raise InputError(f"name must be a text that is not empty, not {name!r}.")
        self._set(locations=locations, name=name or default, named=name is not None)
        if values is not None:
            values = self._column("values", np.atleast_1d(as_finite(f"{self.name} values", values)))
        if error is not None:
            error = as_finite(f"{self.name} error", error)
            error = self._column("error", np.full(len(self), error) if not error.ndim else error)
            if (error < 0).any():
                raise InputError(
                    f"{self.name}: error is negative in row {listing(np.flatnonzero(error < 0))} "
                    "(counted from 0). It is a standard deviation: give 0 or more."
                )
        if labels is not None:
            labels = self._column("labels", np.array(labels).astype(str))
        self._set(values=values, error=error, labels=labels)

    def _column(self, label: str, array: Array) -> Array:
        if array.shape != (len(self),):
            raise InputError(
                f"{self.name}: there are {len(self):,} locations, but {label} has shape "
                f"{array.shape}. Give one for each location."
            )
        return array

    def _with(self, **attributes: Any) -> Self:
        """Return a copy with other attributes, whose readings and errors are still in order."""
        changed = copy.copy(self)
        changed._set(**attributes)
        for name in attributes.keys() & {"values", "error"}:
            column = attributes[name]
            if column is not None and (
                np.shape(column) != (len(changed),) or np.isnan(column).any()
            ):
                raise InputError(
                    f"{self.name}: a step of the work left {name} that are not one number for each "
                    "row."
                )
        return changed

    def _raised(self, factor: float, floor: float) -> Self:
        """Return a copy with the errors of a noise model. A listed zero stays zero."""
        if self.error is None:
            return self._with(error=np.full(len(self), floor), noise_model=(0.0, floor))
        error = np.hypot(factor * self.error, floor * (self.error > 0))
        earlier_factor, earlier_floor = self.noise_model
        model = (factor * earlier_factor, float(np.hypot(factor * earlier_floor, floor)))
        return self._with(error=error, noise_model=model)

    def sound(self) -> Array:
        """Return a mask of the readings that were not found wild."""
        return np.ones(len(self), bool) if self.wild is None else self.wild == 0

    def name_rows(self, rows: Array) -> str:
        """Name some rows for a message: by their lines in the file, and their holes, if known."""
        numbers = rows if self.file_lines is None else self.file_lines[rows]
        plain = self.labels is None or hasattr(self, "stations")
        names = listing(
            numbers
            if plain
            else (f"{n} ({h})" for n, h in zip(numbers, self.labels[rows], strict=True))
        )
        return f"row {names} (counted from 0)" if self.file_lines is None else f"line {names}"

    def subset(self, rows: Any) -> Self:
        """Return the readings that an index array, a mask or a slice selects."""
        rows = np.atleast_1d(np.arange(len(self))[rows])
        if not len(rows):
            raise InputError(f"{self.name}: the selection leaves no reading.")
        names: tuple[str, ...] = (
            "locations",
            "values",
            "error",
            "labels",
            "file_lines",
            "wild",
            "removed",
        )
        names += self._per_row
        columns = {name: getattr(self, name) for name in names}
        return self._with(**{k: v[rows] for k, v in columns.items() if v is not None})

    def with_values(self, values: Any, error: Any = None) -> Self:
        """Return a copy with other ``(n,)`` values and, if one is given, another error."""
        changed = copy.copy(self)
        name = self.name if self.named else None
        kept = self.error if error is None else error
        changed._set(wild=None, removed=None)
        changed._describe(self.locations, values, kept, self.labels, name, self.name)
        return changed if error is None else changed._with(noise_model=(1.0, 0.0))

    def smooth_columns(self, locations: Array) -> Array:
        """Return the ``(k, 0 to 3)`` columns of the level and the plane at some locations."""
        ones = np.ones((len(locations), 1))
        if self.trend == "plane":
            return np.hstack([ones, locations[:, :2] - self.locations[:, :2].mean(axis=0)])
        return ones if self.trend else ones[:, :0]

    def line_columns(self, labels: Array) -> sparse.csr_array:
        """Return the columns of the lines' departures from the common level, for some labels.

        The departures add up to zero, so the last line has no column. Other labels get none.
        """
        if self.trend != "lines":
            return sparse.csr_array((len(labels), 0))
        names = np.unique(self.labels)
        index = np.searchsorted(names[:-1], labels)
        lines = sparse.csr_array(
            (1.0 * (names[index] == labels), (np.arange(len(labels)), index)),
            (len(labels), len(names)),
        )
        return lines @ sparse.csr_array(np.eye(len(names))[:, :-1] - np.eye(len(names))[:, -1:])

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
        values = self.values - getattr(self, "background", 0.0)
        if not self.trend:
            return values
        columns = self.trend_columns()
        return values - columns @ np.linalg.lstsq(columns, values, rcond=None)[0]

    def identity(self) -> tuple[Any, ...]:
        """Return what two sets must share for readings at one place to be the same quantity."""
        return (type(self), self.property)

    def __len__(self) -> int:
        return len(self.locations)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.name!r}, {len(self):,} readings, {self.units})"
