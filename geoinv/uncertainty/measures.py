"""The table of some targets: where their outlines lie, and what the realizations hold there."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from geoinv.mesh import Mesh
from geoinv.mesh.tensor import (
    column_places,
    ground_heights,
    ground_volumes,
    on_map,
    plan_axes,
    strike_length,
)
from geoinv.numerics.arrays import Array
from geoinv.observations.surveys import angles_of, magnetic_in
from geoinv.result import LabelledResult
from geoinv.uncertainty.basins import NONE
from geoinv.uncertainty.geometry import Shapes, geometry_columns, shapes_of
from geoinv.uncertainty.outlines import Ore
from geoinv.uncertainty.posterior import stack_of
from geoinv.uncertainty.ranges import PERCENTS, percentile_columns, range_drift, range_error

# The measures of a target that are given with a range and its Monte Carlo error.
RANGED = ("volume", "depth_to_top", "contrast")
# The columns of a place that lies in a target, as its centroid need not.
INNER = ["inner_x", "inner_y", "inner_z"]
# By property, what its contrast times volume is called.
AMOUNTS = {"density": "mass", "susceptibility": "moment"}
# On a profile, the names of these sizes for each metre of strike.
PER_METRE = {"volume": "area", "mass": "mass_per_metre", "moment": "moment_per_metre"}


@dataclass(frozen=True)
class Traced:
    """Some targets of the property `name`, followed through the realizations of a `seed`.

    Attributes
    ----------
    outlines : numpy.ndarray
        Their ``(nz, ny, nx)`` numbers from 0, with `NONE` in all other cells.
    chance : numpy.ndarray
        That of ore in each cell, with zero in air.
    ores, shapes : list
        For each realization, the targets' cells and their boxes.
    passes : numpy.ndarray
        ``(realizations, targets)``: whether the outline's mean is beyond the cut-off.
    contents : list of dict
        For each realization and property, the contrast times volume of the whole sources.
    form : str or None
        Their form, if that is known and is not to be judged from the boxes.
    tops : numpy.ndarray or None
        Their ``(realizations, targets)`` depths to top, if those are known better than by cells.
    """

    name: str
    seed: int
    outlines: Array
    chance: Array
    ores: list[Ore]
    shapes: list[Shapes]
    passes: Array
    contents: list[dict[str, Array]]
    form: str | None = None
    tops: Array | None = None

    @classmethod
    def empty(cls, posterior: LabelledResult, name: str) -> Self:
        """Return no target at all, for which no realization need be drawn."""
        mesh = posterior.mesh
        ore = Ore(np.empty(0, int), np.empty(0), np.empty(0, int), np.empty(0))
        outlines = np.full(mesh.shape, NONE)
        shapes = [shapes_of(mesh, ore, 0)]
        return cls(name, 0, outlines, np.zeros(mesh.shape), [ore], shapes, np.empty((1, 0)), [{}])

    @property
    def count(self) -> int:
        """How many targets there are."""
        return self.passes.shape[1]


class _Measures(NamedTuple):
    """Each target in a realization; NaN where it has no ore.

    `top_column` is the flat column in which it is shallowest, or `NONE`. `vector` is its
    ``(3, targets)`` magnetic moment in any unit, if directions were sampled.
    """

    volume: Array
    depth_to_top: Array
    contrast: Array
    top_at_centre: Array
    top_column: Array
    vector: Array
    on_floor: Array


def cell_tops(mesh: Mesh) -> Array:
    """Return the ``(nz, ny, nx)`` depths of the cells' tops under the true ground, in metres."""
    # Adding zero turns a rounded -0.0 into 0.0.
    return (mesh.surface - mesh.z_edges[:-1, None, None] - ground_heights(mesh)).round(6) + 0.0


def _measured(ore: Ore, sizes: Array, centres: Array, directions: Array) -> _Measures:
    """Measure the targets whose centroids lie in the flat columns `centres`.

    `sizes` are the ``(3, nz, ny, nx)`` volumes, heights and depths to top of the cells.
    """
    count = len(centres)
    targets = ore.bodies
    layers, columns = np.divmod(ore.cells, sizes[0, 0].size)
    volumes, heights, tops = sizes.reshape(3, -1)[:, ore.cells]
    # A cell that holds less than the fullest one is reached only part of the way up.
    unfilled = 1 - ore.shares / ore.shares.max(initial=1e-30)
    tops = tops + unfilled * heights
    volumes = volumes * ore.shares
    contents = volumes * ore.values
    volume = np.bincount(targets, volumes, count)
    contrast = np.bincount(targets, contents, count) / np.where(volume > 0, volume, np.nan)
    # Among equally shallow cells, the strongest stands for the top.
    order = np.lexsort((-np.abs(ore.values), tops))
    present, first = np.unique(targets[order], return_index=True)
    depth_to_top = np.full(count, np.nan)
    depth_to_top[present] = tops[order[first]]
    top_column = np.full(count, NONE)
    top_column[present] = columns[order[first]]
    central = columns == centres[targets]
    top_at_centre = np.full(count, np.nan)
    np.fmin.at(top_at_centre, targets[central], tops[central])
    vector = np.zeros((3, count))
    for axis, component in enumerate(directions):
        vector[axis] = np.bincount(targets, contents * component[ore.cells], count)
    on_floor = np.bincount(targets, (layers == 0) & (ore.shares > 0.5), count) > 0
    return _Measures(volume, depth_to_top, contrast, top_at_centre, top_column, vector, on_floor)


def cones(moments: Array) -> dict[str, Array]:
    """Return the mean direction of ``(realizations, 3, targets)`` moments, and its 90% cone."""
    sizes = np.linalg.norm(moments, axis=1, keepdims=True)
    directions = moments / np.where(sizes > 0, sizes, np.nan)
    mean = np.nansum(directions, axis=0)
    size = np.linalg.norm(mean, axis=0)
    mean /= np.where(size > 0, size, np.nan)
    cosines = (directions * mean).sum(axis=1)
    angles = np.degrees(np.arccos(np.clip(cosines, -1, 1)))
    inclination, declination = angles_of(mean)
    cone = pd.DataFrame(angles).quantile(0.9).to_numpy()
    return {"inclination": inclination, "declination": declination, "cone": cone}


def _usual_places(mesh: Mesh, columns: Array) -> Array:
    """Return for each target the ``(x, y)`` of its most central column over the realizations.

    `columns` are flat indices on ``(realizations, targets)``, and `NONE` where there is no ore.
    """
    places = np.full((columns.shape[1], 2), np.nan)
    middles = column_places(mesh).reshape(2, -1).T
    for target, found in enumerate(columns.T):
        points = middles[found[found != NONE]]
        if len(points):
            distances = np.linalg.norm(points - np.median(points, axis=0), axis=1)
            places[target] = points[distances.argmin()]
    return places


def _inner_places(mesh: Mesh, traced: Traced, centroids: Array) -> Array:
    """Return ``(targets, 3)`` places that lie in the outlines.

    The centroid of a bent or a parted outline may lie in barren ground. The middle of the column
    with the most metres of likely ore then stands for it.
    """
    places = centroids.copy()
    metres = traced.chance * ground_heights(mesh)
    at_centroid = traced.outlines.ravel()[mesh.locate(centroids)]
    for target in np.flatnonzero(at_centroid != np.arange(traced.count)):
        of_target = np.where(traced.outlines == target, metres, 0)
        thickness = of_target.sum(axis=0)
        row, column = np.unravel_index(thickness.argmax(), thickness.shape)
        upward = np.cumsum(of_target[:, row, column])
        layer = np.searchsorted(upward, upward[-1] / 2)
        places[target] = *column_places(mesh)[:, row, column], mesh.centres[2][layer]
    return places


def _monte_carlo_errors(
    posterior: LabelledResult, seed: int, measured: dict[str, Array]
) -> dict[str, Array]:
    """Return the errors of ``(realizations, targets)`` values, by names such as ``volume_error``.

    An error is that of the finite sample, together with any drift of the chains.
    """
    sampler = posterior.account.sampler
    errors = {}
    for quantity, values in measured.items():
        count = len(values)
        # Chains take turns among the realizations. Gaussian ones are all independent.
        chains = np.arange(count) % (sampler.chains if sampler else count)
        error = np.array([range_error(of_target, chains) for of_target in values.T], float)
        if sampler:
            steps = posterior._parameters_of(count, seed)["step"].to_numpy()
            drifts = [range_drift(of_target, steps, sampler.chains) for of_target in values.T]
            error = np.hypot(error, drifts)
        errors[f"{quantity}_error"] = error
    return errors


def _strengths(posterior: LabelledResult, measures: _Measures) -> Array | float:
    """Return the targets' magnetization over an induced one, on ``(realizations, targets)``."""
    stack = stack_of(posterior)
    if not (stack and stack.magnetic):
        return 1.0
    induced = np.abs(measures.contrast * measures.volume)
    ratios = np.linalg.norm(measures.vector, axis=1) / np.where(induced, induced, np.nan)
    return np.nan_to_num(ratios, nan=1)


def _amounts(posterior: LabelledResult, traced: Traced, measures: _Measures) -> dict[str, Array]:
    """Return each realization's excess mass in kg and moment in A·m²; NaN where no data see it."""
    strengths = [survey.field.strength for survey in magnetic_in(posterior.data)]
    per_volume = _strengths(posterior, measures) * (strengths[0] if strengths else np.nan)
    factors = {"density": 1.0, "susceptibility": per_volume}
    unknown = np.full(traced.count, np.nan)
    return {
        amount: factors[name]
        * np.array([of_draw.get(name, unknown) for of_draw in traced.contents])
        for name, amount in AMOUNTS.items()
    }


def tops_within_cells(mesh: Mesh, table: pd.DataFrame) -> pd.DataFrame:
    """Widen each range of the depth to top to at least the thickness of the layer there.

    A body starts at a cell's top if it fills about half of that cell, so no finer depth is known.
    """
    places = table[["top_x", "top_y"]].fillna(0).to_numpy()
    middles = table["depth_to_top_p50"].to_numpy()
    layers = np.searchsorted(mesh.z_edges[1:-1], mesh.surface_at(places) - middles - 1e-3)
    heights = np.diff(mesh.z_edges)[layers]
    low = np.minimum(table["depth_to_top_p10"], middles - heights / 2).clip(lower=0)
    high = np.maximum(table["depth_to_top_p90"], np.maximum(middles + heights / 2, heights))
    return table.assign(depth_to_top_p10=low, depth_to_top_p90=high)


def table_of(posterior: LabelledResult, traced: Traced) -> tuple[pd.DataFrame, dict[str, Array]]:
    """Describe each target by its outline, and by its ore in the realizations.

    With the table come its main quantities on ``(realizations, targets)``.
    """
    mesh = posterior.mesh
    name = traced.name
    count = traced.count
    cells = np.nonzero(traced.outlines != NONE)
    targets = traced.outlines[cells]
    volumes = ground_volumes(mesh)
    outline_volumes = np.bincount(targets, volumes[cells], count)

    def average(values: Array) -> Array:
        return np.bincount(targets, volumes[cells] * values, count) / outline_volumes

    table = pd.DataFrame(index=pd.RangeIndex(1, count + 1, name="rank"))
    along_axes = zip(mesh.centres, cells[::-1], strict=True)
    centroids = on_map(mesh, np.column_stack([average(centres[at]) for centres, at in along_axes]))
    table[["x", "y", "z"]] = centroids
    centre_columns = mesh.locate_columns(centroids)
    tops = cell_tops(mesh)
    sizes = np.array([volumes, ground_heights(mesh), tops])
    has_directions = posterior._is_turned and name == "susceptibility"
    directions = iter(np.empty((len(traced.ores), 0)))
    if posterior._is_turned:
        directions = posterior._magnetizations(len(traced.ores), traced.seed)
    each = [
        _measured(ore, sizes, centre_columns, of_draw)
        for ore, of_draw in zip(traced.ores, directions, strict=True)
    ]
    measures = _Measures(*map(np.array, zip(*each, strict=True)))
    if traced.tops is not None:
        measures = measures._replace(depth_to_top=traced.tops)

    shallowest = np.full(count, np.inf)
    np.minimum.at(shallowest, targets, tops[cells])
    rim = np.zeros(mesh.shape, bool)
    for axis in plan_axes(mesh):
        np.moveaxis(rim, 2 - axis, 0)[[0, -1]] = True

    # The order of the columns is that of targets.csv.
    table["depth_to_top"] = shallowest
    table["outline_volume"] = outline_volumes
    if posterior.account.has_bodies:
        table["volume"] = measures.volume.mean(axis=0)
    else:
        table["volume"] = outline_volumes * average(traced.chance[cells])
    table = table.assign(**percentile_columns("volume", measures.volume))
    table["mean"] = average(posterior.mean[name].values[cells])
    table["probability"] = traced.passes.mean(axis=0)
    table["at_edge"] = average(rim[cells]) > 0
    table["resolved"] = average(posterior.resolved[name].values[cells])
    table["presence"] = (measures.volume > 0).mean(axis=0)
    table = table.assign(**percentile_columns("depth_to_top", measures.depth_to_top))
    table = table.assign(**percentile_columns("contrast", measures.contrast))
    if has_directions:
        table = table.assign(**cones(measures.vector))
    ranged = {quantity: getattr(measures, quantity) for quantity in RANGED}
    table = table.assign(**_monte_carlo_errors(posterior, traced.seed, ranged))
    table["depth"] = mesh.surface.ravel()[centre_columns] - table["z"]
    table = table.assign(**percentile_columns("top_at_centre", measures.top_at_centre))
    table["top_x"], table["top_y"] = _usual_places(mesh, measures.top_column).T
    table[INNER] = _inner_places(mesh, traced, centroids)
    amounts = _amounts(posterior, traced, measures)
    for amount, values in amounts.items():
        table = table.assign(**percentile_columns(amount, values))
        table = table.assign(**_monte_carlo_errors(posterior, traced.seed, {amount: values}))
    shapes = Shapes(*map(np.array, zip(*traced.shapes, strict=True)))
    columns, dips = geometry_columns(shapes, traced.form)
    table = table.assign(**columns)
    table["on_floor"] = measures.on_floor.mean(axis=0) > table["presence"] / 2
    realized = {"depth_to_top": measures.depth_to_top, "dip": dips, "volume": measures.volume}
    return with_sizes_per_metre(mesh, table), realized | amounts


def with_sizes_per_metre(mesh: Mesh, table: pd.DataFrame) -> pd.DataFrame:
    """Add to a profile's targets their area in section, and their amounts per metre of strike."""
    if not mesh._profile:
        return table
    length = strike_length(mesh)
    columns = {
        f"{per_metre}_p{percent}": table[f"{whole}_p{percent}"] / length
        for whole, per_metre in PER_METRE.items()
        for percent in PERCENTS
    }
    return table.assign(**columns, strike_length=length)
