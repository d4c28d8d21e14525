"""A result as GeoTIFF maps, for a GIS. The padding is left out."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.interpolate import LinearNDInterpolator
from scipy.spatial import QhullError

from geoinv.errors import InputError, warn
from geoinv.io.writers.contents import Contents, Stations
from geoinv.io.writers.even_cells import even_mesh
from geoinv.io.writers.fields import cell_fields, file_names, ore_labels
from geoinv.io.writers.grids import write_geotiff
from geoinv.mesh import Mesh
from geoinv.mesh.design import round_size
from geoinv.mesh.layout import in_borehole
from geoinv.numerics.arrays import Array, as_finite
from geoinv.result import LabelledResult
from geoinv.result.interior import core_box
from geoinv.uncertainty.cells import under_ground
from geoinv.uncertainty.covers import cover_maps, mapped_covers
from geoinv.uncertainty.findings import Finding
from geoinv.uncertainty.inventory import ore_maps

# The default slices lie at about these shares of the mesh's depth.
_SHARES_OF_DEPTH = (1 / 16, 1 / 8, 1 / 4, 1 / 2)


class _Map(NamedTuple):
    name: str
    values: Array
    meaning: str
    units: str


def _depths(mesh: Mesh, stated: ArrayLike | None) -> list[float]:
    deepest = float((mesh.surface - mesh.z_edges[0]).max())
    if stated is None:
        return sorted({float(round_size(share * deepest)) for share in _SHARES_OF_DEPTH})
    depths = np.ravel(as_finite("depths", stated))
    if ((depths < 0) | (depths >= deepest)).any():
        raise InputError(
            f"depths are metres under the ground, from 0 to under {deepest:g} here, not "
            f"{depths.tolist()}."
        )
    return depths.tolist()


def _of_ore(posterior: LabelledResult, findings: list[Finding]) -> Iterator[_Map]:
    for finding, label in zip(findings, ore_labels(findings), strict=True):
        meaning = f"greatest probability of {finding.condition} down the column"
        yield _Map(label.name("probability"), np.fmax.reduce(finding.chance), meaning, "")
        # A cover has maps of its own, which are not rounded to whole cells.
        if finding.rock in posterior.account.covers:
            continue
        for kind, values in ore_maps(finding.criterion, finding.outline).items():
            meaning = f"{kind.replace('_', ' ')} of {finding.condition}"
            yield _Map(label.name(kind), values, meaning, "m")


def _of_covers(posterior: LabelledResult) -> Iterator[_Map]:
    for cover in mapped_covers(posterior):
        for kind, grid in cover_maps(posterior, cover).items():
            meaning = f"{str(kind).replace('_', ' ')} of {cover}"
            yield _Map(f"{cover}_{kind}", grid.values, meaning, "m")


def _slices(contents: Contents, depths: list[float]) -> Iterator[_Map]:
    for field in cell_fields(contents.posterior, contents.kinds, contents.findings):
        for depth in depths:
            values = under_ground(contents.posterior.mesh, field.values, depth)
            yield _Map(
                f"{field.name}_at_{depth:g}m",
                values,
                f"{field.meaning}, {depth:g} m under the ground",
                field.units,
            )


def _of_survey(stations: Stations, x: Array, y: Array) -> Iterator[_Map]:
    """Grid the parts of a survey between its stations."""
    values = stations.values
    modelled = values["trend"] + values["regional"]
    parts = {
        "trend": (values["trend"], "the level, the plane or the lines' levels"),
        "regional": (modelled + values.get("removed", 0), "the regional field, with the trend"),
        "residual": (values["observed"] - modelled, "the readings less the regional field"),
        "misfit": (values["residual"], "the readings less those of the mean model"),
    }
    on_map = ~in_borehole(stations.points)
    table = np.column_stack([part for part, _ in parts.values()])[on_map]
    try:
        between = LinearNDInterpolator(stations.points[on_map, :2] - [x[0], y[0]], table)
    except (QhullError, ValueError):
        warn(
            f"{stations.name} covers no area, and so gets no maps. Its values are in the "
            "GeoPackage."
        )
        return
    grids = between(*np.meshgrid(x - x[0], y - y[0]))
    for index, (kind, (_, meaning)) in enumerate(parts.items()):
        yield _Map(f"{stations.name}_{kind}", grids[..., index], meaning, stations.units)


def write_maps(folder: Path, contents: Contents, depths: ArrayLike | None) -> None:
    """Write one GeoTIFF for each map. The fields are sliced at `depths` under the ground."""
    posterior = contents.posterior
    mesh = posterior.mesh
    slice_depths = _depths(mesh, depths)
    even, index = even_mesh(mesh, "xy", core_box(mesh, posterior.data))
    _, rows, columns = index
    x, y, _ = even.centres
    on_mesh = [
        *_of_ore(posterior, contents.findings),
        *_of_covers(posterior),
        *_slices(contents, slice_depths),
    ]
    maps = [item._replace(values=item.values[rows[0], columns[0]]) for item in on_mesh]
    for stations in contents.surveys:
        maps += _of_survey(stations, x, y)
    stems = file_names((item.name for item in maps), " ")
    for stem, (name, values, meaning, units) in zip(stems, maps, strict=True):
        grid = xr.DataArray(values, {"y": y, "x": x}, attrs={"units": units, "long_name": meaning})
        write_geotiff(folder / f"{stem}.tif", {name: grid}, posterior.crs)
