"""Gravity and magnetic surveys."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from geoinv.errors import InputError, check_choice
from geoinv.mesh.topography import check_grid_metres
from geoinv.numerics.arrays import Array, as_finite, as_number, as_points
from geoinv.observations.base import Observations

TENSOR = ("g_ee", "g_nn", "g_zz", "g_en", "g_ez", "g_nz")
TOTAL_FIELD_GRADIENTS = ("tmi_e", "tmi_n", "tmi_u")
GRAVITY_COMPONENTS = ("g_z", "g_e", "g_n", *TENSOR, "g_uv")
MAGNETIC_COMPONENTS = ("tmi", "b_e", "b_n", "b_u", *TOTAL_FIELD_GRADIENTS)
TRENDS = (None, "constant", "plane", "lines", "slope")
VECTOR_AXES = ("east", "north", "up")
INDUCED = "induced"
UNKNOWN = "unknown"


def component_units(component: str) -> str:
    """Return the unit of a component's readings."""
    if component in GRAVITY_COMPONENTS:
        return "mGal" if len(component) == 3 else "E"
    return "nT/m" if component in TOTAL_FIELD_GRADIENTS else "nT"


def direction(inclination: float | Array, declination: float | Array) -> Array:
    """Return the east, north, up unit vector of an inclination and a declination in degrees."""
    dip, azimuth = np.radians(np.array([inclination, declination]))
    return np.array([np.cos(dip) * np.sin(azimuth), np.cos(dip) * np.cos(azimuth), -np.sin(dip)])


def angles_of(vectors: Array) -> tuple[Array, Array]:
    """Invert `direction` for ``(3, ...)`` vectors of any length."""
    east, north, up = vectors
    return np.degrees(np.arctan2(-up, np.hypot(east, north))), np.degrees(np.arctan2(east, north))


def _check_inclination(label: str, inclination: float) -> None:
    if abs(inclination) > 90:
        raise InputError(
            f"{label} inclination is {inclination:g}; it must be within ±90 degrees, positive "
            "down. Check the order of the numbers."
        )


def _as_magnetization(stated: ArrayLike | None) -> tuple[float, float] | str | None:
    if stated is None:
        return None
    if isinstance(stated, str):
        check_choice("magnetization", stated, (INDUCED, UNKNOWN))
        return UNKNOWN if stated == UNKNOWN else None
    angles = as_finite("magnetization", stated)
    if angles.shape != (2,):
        raise InputError(f"magnetization must be (inclination, declination), not {stated!r}.")
    inclination, declination = angles.tolist()
    _check_inclination("The magnetization's", inclination)
    return inclination, declination


@dataclass(frozen=True)
class Field:
    """The inducing field.

    Parameters
    ----------
    intensity : float
        Strength in nT.
    inclination : float
        Degrees, positive down.
    declination : float
        Degrees east of the mesh's north.
    """

    intensity: float
    inclination: float
    declination: float

    def __post_init__(self) -> None:
        for name in ("intensity", "inclination", "declination"):
            label = f"The field's {name}"
            positive = name == "intensity"
            value = as_number(label, getattr(self, name), positive=positive)
            object.__setattr__(self, name, value)
        _check_inclination("The field's", self.inclination)

    @property
    def strength(self) -> float:
        """The intensity in A/m, which is the magnetization of a susceptibility of 1 SI."""
        return self.intensity / (400 * np.pi)


class Survey(Observations):
    """Readings of one component of a potential field.

    Attributes
    ----------
    crs : str or None
        The projection of the stations, if it is known.
    nodes : tuple or None
        The ascending x and y axes of the grid that the readings came from, if they did.
    """

    _per_row = ("stations",)

    stations: Array
    component: str
    screened = False

    @classmethod
    def from_grid(
        cls,
        grid: xr.DataArray,
        elevation: float | xr.DataArray,
        error: float | xr.DataArray | None = None,
        **options: Any,
    ) -> Self:
        """Make a survey of a grid's nodes, without its gaps.

        Parameters
        ----------
        grid : xarray.DataArray
            Values on ``(y, x)`` coordinates in metres, as `geoinv.io.read_grid` gives them.
        elevation, error : float or xarray.DataArray
            In metres, and in the values' unit.
        **options
            The class's keyword arguments.
        """
        if set(getattr(grid, "dims", ())) != {"y", "x"} or not {"y", "x"} <= set(grid.coords):
            raise InputError("grid must be a DataArray with coordinates named y and x.")
        check_grid_metres(grid, "read_survey")
        grid = grid.transpose("y", "x")
        live = ~np.isnan(grid.values)

        def at_nodes(label: str, values: float | xr.DataArray) -> Array:
            laid = (0 * grid.astype(float) + values).transpose("y", "x")
            if laid.shape != grid.shape:
                raise InputError(f"{label} must be a number, or a grid on the same nodes.")
            return laid.values[live]

        places = (grid.x, grid.y, elevation)
        stations = np.column_stack([at_nodes("elevation", values) for values in places])
        errors = None if error is None else at_nodes("error", error)
        make: Any = cls
        survey = make(stations, grid.values[live], errors, **options)
        nodes = tuple(np.sort(grid[axis].values.astype(float)) for axis in "xy")
        return survey.replace(
            crs=grid.attrs.get("crs"), nodes=nodes if min(grid.shape) > 1 else None
        )

    def thinned(self, cell: ArrayLike) -> Self:
        """Return the means of places and readings in blocks of `cell` metres, one number or x, y.

        Errors are those of means of independent readings. Lines with own levels are kept apart.
        """
        size = as_finite("cell", cell)
        if size.shape not in ((), (2,)) or (size <= 0).any():
            raise InputError(f"cell must be one or two lengths above zero, not {cell!r}.")
        offsets = self.stations[:, :2] - self.stations[:, :2].min(axis=0)
        index = (offsets / size + 0.5).astype(np.int64)
        codes = index[:, 1] * (index[:, 0].max() + 1) + index[:, 0]
        if self.trend == "lines":
            _, lines = np.unique(self.labels, return_inverse=True)
            codes += (codes.max() + 1) * lines
        _, first, block, counts = np.unique(
            codes, return_index=True, return_inverse=True, return_counts=True
        )

        def mean(values: Array) -> Array:
            # Summed as departures from each block's first value, so that equal ones stay exact.
            return values[first] + np.bincount(block, values - values[first][block]) / counts

        means = {"stations": np.column_stack([mean(axis) for axis in self.stations.T])}
        if self.values is not None:
            means["values"] = mean(self.values)
        if self.removed is not None:
            means["removed"] = mean(self.removed)
        if self.error is not None:
            means["error"] = np.sqrt(np.maximum(mean(self.error**2), 0) / counts)
        return self.subset(first).replace(**means, wild=None, file_lines=None, nodes=None)

    def _checked(self, name: str, value: Any) -> dict[str, object]:
        if name == "stations":
            stations = as_points(f"{self.name} stations", value)
            return {"stations": stations, "locations": stations}
        if name == "trend":
            check_choice("trend", value, TRENDS)
        return super()._checked(name, value)

    def _check_whole(self) -> None:
        if self.trend == "lines" and self.labels is None:
            raise InputError(
                "trend='lines' needs the line of each reading. Give lines, or name the file's "
                "column (--column line=NAME)."
            )
        super()._check_whole()

    def identity(self) -> tuple[object, ...]:
        """Return what two surveys must share to measure the same quantity."""
        return (type(self), self.component)


class Gravity(Survey):
    """A gravity or gravity gradient survey.

    Parameters
    ----------
    stations : array_like
        ``(n, 3)`` x, y and elevation in metres, anywhere above, beside or inside the mesh.
    values : array_like, optional
        ``(n,)`` anomalies: mGal for ``g_z`` (positive down, so positive over excess mass),
        ``g_e`` and ``g_n``; Eötvös for ``g_ee``, ``g_nn``, ``g_zz``, ``g_en``, ``g_ez``, ``g_nz``
        and ``g_uv``, which is (``g_nn`` - ``g_ee``) / 2.
    error : float or array_like, optional
        Standard deviation of the noise, in the unit of the values. 0 means exact.
    component : str
    trend : {"constant", "plane", "lines", "slope", None}
        The unknown level, regional plane or level of each line, estimated with the model. Over
        one line a plane becomes a "slope", which is per metre along it, eastward or else north.
    name : str, optional
    lines : array_like, optional
        ``(n,)`` line labels, for levelling and for validation by line.
    """

    def __init__(
        self,
        stations: ArrayLike,
        values: ArrayLike | None = None,
        error: ArrayLike | None = None,
        *,
        component: str = "g_z",
        trend: str | None = "constant",
        name: str | None = None,
        lines: ArrayLike | None = None,
    ) -> None:
        check_choice("gravity component", component, GRAVITY_COMPONENTS)
        self._set(property="density", component=component, units=component_units(component))
        self._name(name, component)
        self._assign(trend=trend, stations=stations, values=values, error=error, labels=lines)


class Magnetic(Survey):
    """A magnetic survey.

    Parameters
    ----------
    stations : array_like
        ``(n, 3)`` x, y and elevation in metres, anywhere above, beside or inside the mesh.
    values : array_like, optional
        ``(n,)`` anomalies in nT, or gradients in nT/m. Inside a magnetized cell the value is μ0 H.
    error : float or array_like, optional
        Standard deviation of the noise, in the unit of the values. 0 means exact.
    field : Field
        The inducing field.
    component : {"tmi", "b_e", "b_n", "b_u", "tmi_e", "tmi_n", "tmi_u"}
        The anomaly along the inducing field, east, north or up; or the derivative of ``tmi``
        towards the east, the north or upward.
    magnetization : tuple of float or "unknown", optional
        Its inclination and declination in degrees. By default, or as "induced", it is along the
        field. If it is "unknown", `invert` samples the direction of each body, and susceptibility
        is the effective one: the magnetization's amplitude over the inducing field.
    trend : {"constant", "plane", "lines", "slope", None}
        The unknown level, regional plane or level of each line, estimated with the model. Over
        one line a plane becomes a "slope", which is per metre along it, eastward or else north.
    name : str, optional
    lines : array_like, optional
        ``(n,)`` line labels, for levelling and for validation by line.
    """

    field: Field
    magnetization: tuple[float, float] | str | None

    def __init__(
        self,
        stations: ArrayLike,
        values: ArrayLike | None = None,
        error: ArrayLike | None = None,
        *,
        field: Field,
        component: str = "tmi",
        magnetization: ArrayLike | None = None,
        trend: str | None = "constant",
        name: str | None = None,
        lines: ArrayLike | None = None,
    ) -> None:
        if component == "tmi_z":
            raise InputError(
                "The vertical gradient is tmi_u, which is positive where the field grows upward. "
                "Change the sign of readings that are positive downward."
            )
        check_choice("magnetic component", component, MAGNETIC_COMPONENTS)
        self._set(property="susceptibility", component=component, units=component_units(component))
        self._name(name, component)
        self._assign(
            field=field,
            magnetization=magnetization,
            trend=trend,
            stations=stations,
            values=values,
            error=error,
            labels=lines,
        )

    def _checked(self, name: str, value: Any) -> dict[str, object]:
        if name == "field" and not isinstance(value, Field):
            raise InputError(
                f"field must be a Field(intensity, inclination, declination), not {value!r}."
            )
        if name == "magnetization":
            value = _as_magnetization(value)
        return super()._checked(name, value)

    def identity(self) -> tuple[object, ...]:
        """Return what two surveys must share to measure the same quantity."""
        return (type(self), self.component, self.field, self.angles())

    def angles(self) -> tuple[float, float]:
        """Return the stated inclination and declination of the magnetization, or the field's."""
        stated = self.magnetization
        field = self.field
        return stated if isinstance(stated, tuple) else (field.inclination, field.declination)

    def along_axes(self) -> list[Self]:
        """Return copies that are magnetized to the east, to the north and upward."""
        axes = ((0.0, 90.0), (0.0, 0.0), (-90.0, 0.0))
        return [self.replace(magnetization=angles) for angles in axes]

    def across_field(self) -> list[Self]:
        """Return for a total field two copies that read the anomaly at right angles to the field.

        Only the strength of the total field depends on those, so other components have none.
        """
        if self.component != "tmi":
            return []
        field = self.field
        tilted = field.inclination + (90 if field.inclination < 0 else -90)
        sensors = ((tilted, field.declination), (0.0, field.declination + 90))
        return [self.replace(field=Field(field.intensity, *angles)) for angles in sensors]


def surveys_in(sets: Iterable[Observations]) -> list[Survey]:
    """Return the surveys among some observations."""
    return [item for item in sets if isinstance(item, Survey)]


def magnetic_in(sets: Iterable[Observations]) -> list[Magnetic]:
    """Return the magnetic surveys among some observations."""
    return [item for item in sets if isinstance(item, Magnetic)]


def is_remanent(item: object) -> bool:
    """Tell whether some observations are a magnetic survey of unknown magnetization."""
    return isinstance(item, Magnetic) and item.magnetization == UNKNOWN


def as_if_induced(survey: Survey) -> Survey:
    """Return a survey with an induced magnetization in place of an unknown one."""
    return survey.replace(magnetization=None) if is_remanent(survey) else survey
