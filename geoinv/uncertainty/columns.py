"""Maps of ore: what a vertical hole in each column would find."""

import numpy as np

from geoinv.mesh import Mesh
from geoinv.mesh.tensor import ground_heights
from geoinv.numerics.arrays import Array
from geoinv.uncertainty.findings import Finding
from geoinv.uncertainty.measures import cell_tops
from geoinv.uncertainty.ranges import PERCENTS, percentile_columns


def ore_maps(finding: Finding) -> dict[str, Array]:
    """Return ``(ny, nx)`` maps of the P10, P50 and P90 of the depth to top and the thickness.

    ``depth_to_top_`` counts the realizations that have ore there, and is NaN where they are fewer
    than a target's outline needs.
    """
    posterior = finding.posterior
    mesh = posterior.mesh
    heights = ground_heights(mesh)
    depths = cell_tops(mesh)
    tops = []
    thicknesses = []
    for margin in finding.criterion.margins(posterior.brief.realizations, posterior.brief.seed):
        shares = finding.criterion.shares(margin)
        ore_tops = np.where(margin > 0, depths, np.nan)
        tops.append(np.fmin.reduce(ore_tops).ravel())
        thicknesses.append((heights * shares).sum(axis=0).ravel())
    is_likely = np.mean(np.array(thicknesses) > 0, axis=0) > finding.outline
    likely_tops = np.where(is_likely, tops, np.nan)
    maps = percentile_columns("depth_to_top", likely_tops)
    for percent in PERCENTS:
        maps[f"thickness_p{percent}"] = np.percentile(thicknesses, percent, axis=0)
    has_ground = mesh.active.any(axis=0)
    return {
        name: np.where(has_ground, values.reshape(has_ground.shape), np.nan)
        for name, values in maps.items()
    }


def under_ground(mesh: Mesh, values: Array, depth: float) -> Array:
    """Return the ``(ny, nx)`` values of the cells that lie so many metres under the true ground."""
    elevations = np.minimum(mesh.surface - depth, mesh.ground)
    layers = np.searchsorted(mesh.z_edges, elevations) - 1
    found = np.take_along_axis(values, layers.clip(0)[None], axis=0)[0]
    return np.where(layers >= 0, found, np.nan)
