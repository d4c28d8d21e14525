"""The attitude, the extents and the form of targets, from the moments of their cells."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from geoinv.geology.polyhedra import ANGLES, PLATE, PolyhedronPrior, axes_of
from geoinv.mesh import Mesh
from geoinv.mesh.tensor import ground_heights, metric_edges, strike_length
from geoinv.numerics.arrays import Array
from geoinv.uncertainty.outlines import Ore
from geoinv.uncertainty.ranges import percentile_columns

SHEET = "sheet"
PIPE = "pipe"
LUMP = "lump"
EXTENTS = ("length", "width", "thickness")
_ANGLES = ("dip", "dip_direction", "attitude_cone")
# A sheet is under this share as thick as it is wide, and a pipe under it as wide as it is long.
_SLENDER = 0.45
# Cells and soft edges draw no body much thinner than so many cells, however thin it is.
_BLUR_IN_CELLS = 2.0
# A body is taken to be at least this share as thick as it is drawn.
_THINNEST = 0.25
# A target has a form if this share of the realizations that hold it agree.
_AGREEING = 0.6


class Shapes(NamedTuple):
    """The ``(..., 3)`` `EXTENTS` of bodies in metres, and ``(..., 3, 3)`` unit rows along those.

    `cell` is the size of their cells across their thickness. All are NaN for a missing body, and
    so is the length on a profile.
    """

    extents: Array
    axes: Array
    cell: Array


def shapes_of(mesh: Mesh, ore: Ore, count: int, are_shares: bool = False) -> Shapes:
    """Return the boxes that have the same moments as some `count` bodies of positive values.

    The moments make a bent sheet thick, and so does a soft edge. So the thickness is at most that
    which the body's mass would fill at the contrast of its stronger cells. If the values
    `are_shares` of the cells, that contrast is one, and the cells blur nothing.
    """
    indices = np.unravel_index(ore.cells, mesh.shape)[::-1]
    all_edges = metric_edges(mesh)
    offsets = [(edges[1:] + edges[:-1]) / 2 - edges[0] for edges in all_edges]
    places = np.array([along[index] for along, index in zip(offsets, indices, strict=True)])
    sizes = np.array([np.diff(edges)[i] for edges, i in zip(all_edges, indices, strict=True)])
    sizes[2] = ground_heights(mesh).ravel()[ore.cells]
    masses = ore.values * sizes.prod(axis=0)
    totals = np.bincount(ore.bodies, masses, count)
    exists = totals > 0

    def mean(values: Array) -> Array:
        return np.bincount(ore.bodies, masses * values, count) / np.where(exists, totals, 1)

    places -= np.array([mean(along)[ore.bodies] for along in places])
    moments = np.array([[mean(first * second) for first in places] for second in places]).T
    # A uniform box of side s has a variance of s² / 12, and so has each cell within itself.
    squared_sides = np.transpose([mean(side**2) for side in sizes])
    moments[:, range(3), range(3)] += squared_sides / 12
    if mesh._profile:
        # The strike must be the longest axis.
        along = 1 - mesh._profile.axis
        moments[:, along, along] = 2 * np.trace(moments, axis1=1, axis2=2)
    variances, vectors = np.linalg.eigh(moments)
    extents = np.where(exists[:, None], np.sqrt(12 * variances[:, ::-1].clip(0)), np.nan)
    contrasts = mean(ore.values**2) / np.where(exists, mean(ore.values), np.nan)
    lengths = strike_length(mesh) if mesh._profile else extents[:, 0]
    filled = totals / ((1 if are_shares else contrasts) * lengths * extents[:, 1])
    extents[:, 2] = np.minimum(extents[:, 2], filled)
    axes = np.where(exists[:, None, None], vectors[:, :, ::-1].swapaxes(1, 2), np.nan)
    cell = np.sqrt((squared_sides * axes[:, 2] ** 2).sum(axis=1))
    if mesh._profile:
        extents[:, 0] = np.nan
        axes = axes @ mesh._profile.rotation
    return Shapes(extents, axes, 0 * cell if are_shares else cell)


def _forms(extents: Array) -> Array:
    length, width, thickness = extents.T
    return np.select([thickness < _SLENDER * width, width < _SLENDER * length], [SHEET, PIPE], LUMP)


def _mean_axis(axes: Array) -> tuple[Array, float]:
    """Return the upward mean of ``(k, 3)`` axes, and the half-angle that holds 90% of them."""
    _, vectors = np.linalg.eigh(axes.T @ axes)
    mean = vectors[:, -1] * np.copysign(1, vectors[2, -1])
    angles = np.degrees(np.arccos(np.abs(axes @ mean).clip(max=1)))
    return mean, float(np.quantile(angles, 0.9))


def _attitude(
    extents: Array, axes: Array, form: str | None
) -> tuple[tuple[float, float, float, str], Array]:
    """Return one target's dip, its direction, their cone and the form, and each realization's dip.

    That is the apparent one in the mean's direction. A `form` that is stated is not judged.
    """
    exists = np.isfinite(extents[:, 1])
    if not exists.any():
        return (np.nan, np.nan, np.nan, ""), extents[:, 1]
    commonest = form
    if form is None:
        shares = pd.Series(_forms(extents[exists])).value_counts(normalize=True)
        commonest = str(shares.index[0])
        form = commonest if shares.iloc[0] >= _AGREEING else ""
    # A pipe has no plane of its own. That down which it plunges stands for one.
    lines = axes[:, 0 if commonest == PIPE else 2]
    mean, cone = _mean_axis(lines[exists])
    east, north, up = mean
    from_vertical = np.degrees(np.arctan2(np.hypot(east, north), up))
    heading = np.arctan2(east, north)
    aligned = lines * np.sign(lines @ mean)[:, None]
    tilts = np.degrees(
        np.arctan2(aligned[:, :2] @ [np.sin(heading), np.cos(heading)], aligned[:, 2])
    )
    azimuth = np.degrees(heading)
    if commonest == PIPE:
        return (90 - from_vertical, (azimuth + 180) % 360, cone, form), 90 - tilts
    return (from_vertical, azimuth % 360, cone, form), tilts


def _unblurred(drawn: Array, cell: Array) -> Array:
    """Take from ``(realizations, targets)`` thicknesses anything up to all that cells may add."""
    shares = np.random.default_rng(0).permutation(np.linspace(0, 1, len(drawn)))[:, None]
    blur = shares * _BLUR_IN_CELLS * cell
    return np.sqrt(np.maximum(drawn**2 - blur**2, (_THINNEST * drawn) ** 2))


def geometry_columns(shapes: Shapes, form: str | None = None) -> tuple[dict[str, Array], Array]:
    """Return the columns of `targets` for shapes on ``(realizations, targets)``, and their dips.

    A `form` that is stated is not judged.
    """
    extents = shapes.extents.copy()
    extents[..., 2] = _unblurred(extents[..., 2], shapes.cell)
    by_target = zip(extents.swapaxes(0, 1), shapes.axes.swapaxes(0, 1), strict=True)
    attitudes = [_attitude(*target, form) for target in by_target]
    table = pd.DataFrame([row for row, _ in attitudes], columns=[*_ANGLES, "form"])
    columns = {name: table[name].to_numpy(float) for name in _ANGLES}
    for name, values in zip(EXTENTS, np.moveaxis(extents, 2, 0), strict=True):
        columns |= percentile_columns(name, values)
    dips = np.reshape([dips for _, dips in attitudes], (len(table), len(extents))).T
    return columns | {"form": table["form"].to_numpy(str)}, dips


def shapes_of_polyhedron(unit: PolyhedronPrior, states: pd.DataFrame, mesh: Mesh) -> list[Shapes]:
    """Return the shape of a plate or a pipe in each of some states, from its parameters."""
    items = unit.items_in(states)
    strike, down, pole = axes_of(*(items[name] for name in ANGLES[unit.form]))
    if unit.form == PLATE:
        length = items["length"] * (np.nan if mesh._profile else 1)
        extents = np.column_stack([length, items["extent"], items["thickness"]])
        axes = np.stack([strike, down, pole], axis=1)
    else:
        extents = np.column_stack([items["extent"], 2 * items["radius"], 2 * items["radius"]])
        axes = np.stack([down, strike, pole], axis=1)
    return [Shapes(extents[[row]], axes[[row]], np.zeros(1)) for row in range(len(states))]
