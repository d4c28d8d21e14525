"""Reading the states of a result of format 2, whose file does not hold its priors.

Each state was of one style: compact bodies, graded ones, or a bed. The constants here are those
that format 2 was written with. They decode its files, and must never follow today's priors.
"""

import json

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import expit

from geoinv.geology import Bodies
from geoinv.geology.contrasts import Contrasts
from geoinv.geology.default_stack import Extent, default_stack
from geoinv.geology.ellipsoids import RANGE_IN_LENGTHS, SHAPE_PARAMETERS
from geoinv.geology.fields import GaussianField, drawn_in_centres
from geoinv.geology.prior import Priors, ScalePrior
from geoinv.geology.rocks import Rocks, lay
from geoinv.mesh import Mesh
from geoinv.numerics.arrays import Array

_BED_STYLES = ("bed", "light bed")
_FIELDS = 2
_SHARPEST_EDGE = 0.06
_DRAWS_AT_ONCE = 8
# Its deviations were those of a host that did not fade. One that fades is this much stronger.
_TO_SURFACE_DEVIATION = 3.4


def _body_field(mesh: Mesh, stated: Bodies, length: float) -> GaussianField:
    shortest = longest = length
    if stated.ranges:
        lengths = np.sqrt(np.prod(stated.ranges, axis=1)) / RANGE_IN_LENGTHS
        shortest = lengths.min()
        longest = lengths.max()
    finest = np.pi / np.array([np.diff(edges).min() for edges in mesh.edges])
    highest = np.minimum(np.clip(0.55 * finest, 2.1 / shortest, 4.0 / shortest), finest)
    places = drawn_in_centres(mesh, 2 * length)
    margins = [min(7 * longest, 4 * np.ptp(along) + 7 * shortest) for along in places]
    return GaussianField(places, margins, list(highest))


def _bodies(
    field: GaussianField, values: Array, shape: tuple[int, ...], random: np.random.Generator
) -> Array:
    """Draw new bodies of a ``(states, properties, cells)`` shape, with some states' values."""
    count, properties, _ = shape
    white_noise = random.standard_normal((count, _FIELDS, field.size), np.float32)
    shapes, kinds = np.split(values, [_FIELDS * SHAPE_PARAMETERS], axis=1)
    shapes = shapes.reshape(count, _FIELDS, -1)
    kinds = kinds.reshape(count, _FIELDS, -1, 2 + properties)
    tails = np.array([1, -1])[: kinds.shape[2]]
    ground = np.zeros(shape, np.float32)
    for index in range(_FIELDS):
        potential, _ = field(white_noise[:, index], shapes[:, index])
        thresholds = tails * kinds[:, index, :, 0]
        edges = tails * (kinds[:, index, :, 1] + _SHARPEST_EDGE)
        lay(Rocks(potential, thresholds, edges, kinds[:, index, :, 2:]), ground)
    return ground


def _bed(
    mesh: Mesh, length: float, values: Array, properties: int, random: np.random.Generator
) -> Array:
    """Draw a new bed with the values of some states."""
    x, y, _ = drawn_in_centres(mesh, 2 * length)
    field = GaussianField([x, y, np.zeros(1)], [14 * length] * 3, [2.2 / length] * 2 + [0.0])
    white_noise = random.standard_normal((len(values), field.size), np.float32)
    folds, _ = field(white_noise, values[:, :SHAPE_PARAMETERS])
    height, relief, thickness = values[:, SHAPE_PARAMETERS:][:, :3].T[:, :, None, None]
    contrasts = values[:, SHAPE_PARAMETERS + 3 :][:, :properties]
    above_cells = height + relief * folds[:, None] - (mesh.centres[2] - mesh.z_edges[-1])[:, None]
    edges = 0.25 * np.diff(mesh.z_edges)[:, None]
    shares = expit((above_cells + thickness / 2) / edges)
    shares -= expit((above_cells - thickness / 2) / edges)
    return contrasts[:, :, None] * shares.reshape(len(values), 1, -1)


def variances_of(group: xr.Dataset, table: pd.DataFrame, mesh: Mesh) -> Array:
    """Return the ``(properties, nz)`` variance of new bodies with the sampled parameters."""
    if "variances" in group:
        return group["variances"].values
    record = json.loads(group.attrs["priors"])
    properties = len(record["deviations"])
    field = _body_field(mesh, Bodies(**record["stated"]), record["length"])
    kinds = sum(name.endswith("_edge") for name in table)
    body_parameters = _FIELDS * SHAPE_PARAMETERS + kinds * (2 + properties)
    random = np.random.default_rng(0)
    mean = np.zeros((properties, mesh.shape[0]))
    square = np.zeros_like(mean)
    for style, part in table.groupby("style"):
        of_style = group["values"].values[part.index]
        for values in np.array_split(of_style, max(len(of_style) // _DRAWS_AT_ONCE, 1)):
            if style in _BED_STYLES:
                ground = _bed(mesh, record["length"], values, properties, random)
            else:
                shape = (len(values), properties, mesh.size)
                ground = _bodies(field, values[:, :body_parameters], shape, random)
            layers = ground.reshape(len(values), *mean.shape, -1)
            mean += layers.mean(axis=3, dtype=float).sum(axis=0) / len(table)
            square += (layers**2).mean(axis=3, dtype=float).sum(axis=0) / len(table)
    return np.maximum(square - mean**2, 0)


def priors_of(group: xr.Dataset, mesh: Mesh) -> Priors:
    """Return today's priors for what a file states. Validation samples again under them."""
    record = json.loads(group.attrs["priors"])
    stated = Bodies(**record["stated"])
    deviations = {
        name: _TO_SURFACE_DEVIATION * deviation for name, deviation in record["deviations"].items()
    }
    contrasts = Contrasts(stated.contrast, deviations, record["room"])
    width = float(np.sqrt(np.ptp(mesh.x_edges) * np.ptp(mesh.y_edges)))
    centre = (mesh.x_edges.mean(), mesh.y_edges.mean(), np.median(mesh.ground))
    extent = Extent(record["length"], width, centre)
    inducing = tuple(record["inducing"]) if "inducing" in record else None
    return Priors(
        extent,
        default_stack(stated, extent, contrasts, inducing),
        {name: contrasts.median_size(name) for name in deviations},
        host_scale=ScalePrior(1.0, float(group.attrs["level_deviation"])),
        error_scale=ScalePrior(),
        outside={},
        slopes={},
    )
