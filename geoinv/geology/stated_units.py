"""What a user knows of the units other than bodies: cover, solids, shapes, strata and beds."""

from collections.abc import Mapping, Sequence
from copy import copy
from os import PathLike
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from geoinv.errors import InputError
from geoinv.geology.description import (
    Bodies,
    Interval,
    StatedRock,
    as_contrasts,
    as_interval,
    as_rock_name,
    azimuths,
    limited,
    optional_interval,
)
from geoinv.numerics.arrays import Array, as_finite, as_number, as_points

Shaped = TypeVar("Shaped", "Solid", "Cover")
AnyUnit = TypeVar("AnyUnit", bound=StatedRock)
# A cell's rock is stored in one byte, whose other two values are the host and the air.
_MOST_ROCKS = 254


def _lengths(label: str, stated: ArrayLike | None) -> Interval | None:
    if stated is None:
        return None
    low, high = as_interval(label, stated)
    if low < 0 or high <= 0:
        raise InputError(f"{label} is in metres and must be above zero, not {stated!r}.")
    return low, high


def _error(stated: float) -> float:
    error = as_number("error", stated)
    if error < 0:
        raise InputError(f"error is a deviation in metres, and cannot be {error:g}.")
    return error


def with_geometry(unit: Shaped, geometry: object) -> Shaped:
    """Return a solid or a cover with the wireframe or the base that its file holds."""
    changed = copy(unit)
    changed._set(**{"shape" if isinstance(unit, Solid) else "base": geometry})
    return changed


def with_remanence(unit: AnyUnit) -> AnyUnit:
    """Return a unit whose remanence is learned."""
    changed = copy(unit)
    changed._set(remanence={})
    return changed


class Cover(StatedRock):
    """All that lies between the ground and a base: till, regolith or the fill of a basin.

    Parameters
    ----------
    thickness : float, tuple, xarray.DataArray or array_like, optional
        In metres under the true ground. ``(low, high)`` is the span that holds it over 19 parts
        in 20 of the map. A grid on ``(y, x)``, or ``(n, 3)`` rows of x, y and thickness, is a prior
        map, which needs an `error`.
    contrast : dict, optional
        By property, a value or ``(low, high)`` at the surface, in kg/m³ or SI. By default the cover
        is light. It is barren over older units, and less magnetic than the host without any.
    name : str
    base : path, pyvista.PolyData, xarray.DataArray or array_like, optional
        In place of `thickness`, a prior surface of the base's elevation, which needs an `error`.
    error : float, optional
        The deviation of that map or surface, in metres.
    picks : array_like, optional
        ``(n, 3)`` x, y and elevation of the base in wells. `Logs` say the same and more.
    compaction : float or tuple, optional
        The contrast of density falls as ``exp(-compaction * kilometres of depth)``. By default this
        is learned, near 0.25. With 0 the contrast is the same at all depths.
    spread : dict, optional
        By property, the deviation of the contrast across the map. By default there is none,
        unless four or more wells demand one and the contrast is not stated as one value.
    remanence : dict, optional
        As for `Bodies`.

    Examples
    --------
    >>> import geoinv as gi
    >>> gi.Cover((30, 60), {"density": (-600, -400)}, name="till").thickness
    (30.0, 60.0)
    """

    thickness: Any
    base: Any
    error: float | None
    picks: Array | None
    compaction: Interval | None

    def __init__(
        self,
        thickness: ArrayLike | None = None,
        contrast: Mapping[str, ArrayLike] | None = None,
        *,
        name: str = "cover",
        base: Any = None,
        error: float | None = None,
        picks: ArrayLike | None = None,
        compaction: ArrayLike | None = None,
        spread: Mapping[str, float] | None = None,
        remanence: Mapping[str, ArrayLike] | None = None,
    ) -> None:
        super().__init__(name, contrast, spread, remanence)
        if thickness is not None and base is not None:
            raise InputError(f"Give {name!r} a thickness or a base, not both.")
        is_grid = thickness is not None and np.ndim(thickness) == 2
        if (is_grid or base is not None) != (error is not None):
            raise InputError(
                f"The error of {name!r} is that of a map of its thickness or its base, in metres. "
                "Give both or neither. An error of 0 takes the map as exact."
            )
        self._set(base=base)
        if is_grid:
            self._set(thickness=copy(thickness))
        else:
            self._set(thickness=_lengths(f"The thickness of {name!r}", thickness))
        self._set(error=None if error is None else _error(error))
        self._set(picks=None if picks is None else as_points("picks", picks))
        self._set(compaction=optional_interval("compaction", compaction))
        if self.compaction and self.compaction[0] < 0:
            raise InputError(f"compaction is a rate of loss per km, and cannot be {compaction!r}.")


class Solid(StatedRock):
    """The inside of a closed wireframe.

    Parameters
    ----------
    shape : path, pyvista mesh or array_like of bool
        A file that `geoinv.io.read_wireframe` reads, or such a mesh, in metres. Small gaps in it
        are closed, with a warning. It may also be an ``(nz, ny, nx)`` mask of the mesh's cells.
    contrast : dict, optional
        By property, a value or ``(low, high)``, in kg/m³ or SI. What is left out is learned.
    error : float
        The deviation of the surface's position, in metres. The readings may move it by so much.
    name : str
    spread, remanence : dict, optional
        As for `Bodies`.
    """

    shape: Any
    error: float

    def __init__(
        self,
        shape: Any,
        contrast: Mapping[str, ArrayLike] | None = None,
        *,
        error: float = 0.0,
        name: str,
        spread: Mapping[str, float] | None = None,
        remanence: Mapping[str, ArrayLike] | None = None,
    ) -> None:
        super().__init__(name, contrast, spread, remanence)
        if np.ndim(shape) == 3 and np.asarray(shape).dtype == bool:
            shape = np.array(shape)
        elif not isinstance(shape, str | PathLike) and not hasattr(shape, "extract_surface"):
            raise InputError(
                f"The shape of {name!r} must be a wireframe's file, a PyVista mesh, or an "
                f"(nz, ny, nx) array of True and False, not a {type(shape).__name__}."
            )
        self._set(shape=shape, error=_error(error))


def _near(stated: ArrayLike | None) -> tuple[float, float] | None:
    if stated is None:
        return None
    place = as_finite("near", stated)
    if place.shape != (2,):
        raise InputError(f"near must be an x and a y in metres, not {stated!r}.")
    x, y = place.tolist()
    return x, y


def _top(stated: ArrayLike | None) -> Interval | None:
    top = optional_interval("top", stated)
    if top and top[0] < 0:
        raise InputError(f"top is a depth in metres under the ground, and cannot be {stated!r}.")
    return top


class Plate(StatedRock):
    """One tabular body, such as a dyke or a lens. It may be thinner than a cell.

    Each item is a value, which is then fixed, or ``(low, high)``. What is left out is learned. Its
    top and its bottom are level, as if eroded. As the dip falls from 30° to 10°, they turn square.

    Parameters
    ----------
    contrast : dict, optional
        By property, in kg/m³ or SI.
    dip, dip_direction : float or tuple, optional
        In degrees: 0 to 90 down from the horizontal, towards an azimuth east of north.
    thickness, length, extent : float or tuple, optional
        In metres: across the plate, along its strike, and down its dip.
    top : float or tuple, optional
        The depth of its top under the ground, in metres.
    near : tuple of float, optional
        An x and a y near its top. By default it starts under the strongest anomaly that no other
        plate or pipe has.
    name : str
    spread, remanence : dict, optional
        As for `Bodies`.

    Examples
    --------
    >>> import geoinv as gi
    >>> gi.Plate({"density": (600, 1200)}, dip_direction=(350, 20), name="lens").dip_direction
    (350.0, 380.0)
    """

    dip: Interval | None
    dip_direction: Interval | None
    thickness: Interval | None
    length: Interval | None
    extent: Interval | None
    top: Interval | None
    near: tuple[float, float] | None

    def __init__(
        self,
        contrast: Mapping[str, ArrayLike] | None = None,
        *,
        dip: ArrayLike | None = None,
        dip_direction: ArrayLike | None = None,
        thickness: ArrayLike | None = None,
        length: ArrayLike | None = None,
        extent: ArrayLike | None = None,
        top: ArrayLike | None = None,
        near: ArrayLike | None = None,
        name: str = "plate",
        spread: Mapping[str, float] | None = None,
        remanence: Mapping[str, ArrayLike] | None = None,
    ) -> None:
        super().__init__(name, contrast, spread, remanence)
        self._set(dip=limited("A plate's dip, which is positive down,", dip, 0, 90))
        self._set(dip_direction=azimuths("dip_direction", dip_direction))
        self._set(thickness=_lengths("thickness", thickness), length=_lengths("length", length))
        self._set(extent=_lengths("extent", extent), top=_top(top), near=_near(near))


class Pipe(StatedRock):
    """One round pipe, which may lean and taper. Its items and its ends are as for `Plate`.

    Parameters
    ----------
    contrast : dict, optional
        By property, in kg/m³ or SI.
    radius : float or tuple, optional
        At its top and across its axis, in metres.
    plunge, azimuth : float or tuple, optional
        In degrees: 0 to 90 down from the horizontal, towards an azimuth east of north.
    extent : float or tuple, optional
        Its length down its axis, in metres.
    top, near : optional
        As for `Plate`.
    name : str
    taper : float or tuple, optional
        Its radius at the bottom over that at the top. By default it is from 0.1 to 1.3.
    spread, remanence : dict, optional
        As for `Bodies`.
    """

    radius: Interval | None
    plunge: Interval | None
    azimuth: Interval | None
    extent: Interval | None
    top: Interval | None
    near: tuple[float, float] | None
    taper: Interval | None

    def __init__(
        self,
        contrast: Mapping[str, ArrayLike] | None = None,
        *,
        radius: ArrayLike | None = None,
        plunge: ArrayLike | None = None,
        azimuth: ArrayLike | None = None,
        extent: ArrayLike | None = None,
        top: ArrayLike | None = None,
        near: ArrayLike | None = None,
        name: str = "pipe",
        taper: ArrayLike | None = None,
        spread: Mapping[str, float] | None = None,
        remanence: Mapping[str, ArrayLike] | None = None,
    ) -> None:
        super().__init__(name, contrast, spread, remanence)
        self._set(plunge=limited("A pipe's plunge, which is positive down,", plunge, 0, 90))
        self._set(azimuth=azimuths("azimuth", azimuth), taper=limited("taper", taper, 0.01, 100))
        self._set(radius=_lengths("radius", radius), extent=_lengths("extent", extent))
        self._set(top=_top(top), near=_near(near))


class Bed(StatedRock):
    """One folded layer of even thickness.

    Parameters
    ----------
    thickness : float or tuple, optional
        In metres, measured vertically.
    contrast : dict, optional
        By property, a value or ``(low, high)``, in kg/m³ or SI. What is left out is learned.
    depth : float or tuple, optional
        The mean depth of its middle, in metres.
    name : str
    spread, remanence : dict, optional
        As for `Bodies`.
    """

    thickness: Interval | None
    depth: Interval | None

    def __init__(
        self,
        thickness: ArrayLike | None = None,
        contrast: Mapping[str, ArrayLike] | None = None,
        *,
        depth: ArrayLike | None = None,
        name: str = "bed",
        spread: Mapping[str, float] | None = None,
        remanence: Mapping[str, ArrayLike] | None = None,
    ) -> None:
        super().__init__(name, contrast, spread, remanence)
        self._set(thickness=_lengths("thickness", thickness), depth=_lengths("depth", depth))


class Strata(StatedRock):
    """Folded country rock. It fills the whole mesh, so it is the oldest unit.

    Parameters
    ----------
    dip : float or tuple, optional
        Degrees from the horizontal, downward to the right of `azimuth`. Its sign does not matter.
    azimuth : float or tuple, optional
        The strike, in degrees east of north. Strata that strike 0° dip to the east.
    name : str
        Of all its layers, unless `rocks` names them. In logs, "host" stands for it too.
    rocks : list or dict, optional
        The names of its layers from the oldest up, or a dict from each name to its contrast.
    thickness : float or tuple, optional
        Of a layer, in metres.
    spread, remanence : dict, optional
        As for `Bodies`.

    Examples
    --------
    >>> import geoinv as gi
    >>> list(gi.Strata(dip=(30, 50), azimuth=20, rocks=["basalt", "shale"]).rocks)
    ['basalt', 'shale']
    """

    dip: Interval | None
    azimuth: Interval | None
    rocks: dict[str, dict[str, Interval]]
    thickness: Interval | None

    def __init__(
        self,
        *,
        dip: ArrayLike | None = None,
        azimuth: ArrayLike | None = None,
        name: str = "strata",
        rocks: Sequence[str] | Mapping[str, Mapping[str, ArrayLike] | None] | None = None,
        thickness: ArrayLike | None = None,
        spread: Mapping[str, float] | None = None,
        remanence: Mapping[str, ArrayLike] | None = None,
    ) -> None:
        super().__init__(name, None, spread, remanence)
        dips = None
        if dip is not None:
            low, high = as_interval("dip", dip)
            dips = (-high, -low) if high <= 0 else (low, high)
            if max(abs(low), abs(high)) > 90:
                raise InputError(f"dip is at most 90° from the horizontal, not {dip!r}.")
        stated = rocks if isinstance(rocks, Mapping) else dict.fromkeys(rocks or ())
        if rocks is not None and (isinstance(rocks, str) or not 2 <= len(stated) == len(rocks)):
            raise InputError(f"rocks must name two or more different layers, not {rocks!r}.")
        layers = {
            as_rock_name(key): as_contrasts(contrast or {}) for key, contrast in stated.items()
        }
        self._set(dip=dips, rocks=layers, thickness=_lengths("thickness", thickness))
        self._set(azimuth=optional_interval("azimuth", azimuth))

    def rock_names(self) -> list[str]:
        """Return the names by which logs and results know its rocks."""
        return [*self.rocks] or [self.name]


StatedUnit = Bodies | Cover | Solid | Plate | Pipe | Bed | Strata


def checked_units(stated: Sequence[StatedUnit]) -> tuple[StatedUnit, ...]:
    """Return a list of units, oldest first, after refusing what cannot be laid."""
    if not stated:
        raise InputError("ground lists no unit. Leave it out for the default, or name some.")
    for unit in stated:
        if not isinstance(unit, StatedUnit):
            raise InputError(
                "ground lists Strata, Bed, Bodies, Plate, Pipe, Solid and Cover, not a "
                f"{type(unit).__name__}. Logs go among the data."
            )
    names = [name for unit in stated for name in unit.rock_names()]
    if len(names) > _MOST_ROCKS:
        raise InputError(
            f"The units name {len(names):,} rocks, over the limit of {_MOST_ROCKS}. Join those "
            "whose contrasts are alike."
        )
    for name in names:
        if names.count(name) > 1:
            raise InputError(
                f"{names.count(name)} units are named {name!r}. Give each its own name."
            )
    if any(isinstance(unit, Strata) for unit in stated[1:]):
        raise InputError("Strata fill the mesh and hide all older units. List them first, once.")
    return tuple(stated)
