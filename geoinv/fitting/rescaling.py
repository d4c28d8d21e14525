"""One pass of the locally adapted variance, by either solver.

A pass multiplies D by the root of the smoothed ratio of the squared estimate to its expected
value, which is the variance that the data remove.
"""

from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter

from geoinv.covariance import Prior
from geoinv.fitting.parameters import Parameters
from geoinv.mesh import Mesh
from geoinv.numerics.arrays import Array, spans

_SMOOTHING_CELLS = 1.5
# Relative to the root mean square. Without a ceiling, passes gather a body into a few cells.
_FACTOR_LIMITS = (0.05, 8.0)
# Ground whose variance the data reduce by less than this share of the most keeps its scale.
_UNSEEN = 0.03

Factors = dict[str, Array]


def scaled_prior(template: Prior, parameters: Parameters, factors: Factors) -> Prior:
    """Return the prior of some parameters, with factors on the template's scale."""
    scale = {name: template.scale.get(name, 1.0) * factor for name, factor in factors.items()}
    return template.replace(covariances=parameters.structures(), scale=template.scale | scale)


def _normalized(mesh: Mesh, factor: Array) -> Array:
    size = np.sqrt(np.average(factor[mesh.active] ** 2, weights=mesh.volumes[mesh.active]))
    return np.where(mesh.active, np.clip(factor / size, *_FACTOR_LIMITS), 1.0)


def rescaled(solver: Any, weights: Array, factors: Factors) -> Factors:
    """Return the factors after a pass.

    The first column of the ``(n, 1 + k)`` dual weights is the data's. The squared fields of the
    others add up to the expected square of the estimate.
    """
    covariance = solver.covariance
    mesh = solver.covariance.mesh
    sums = {name: np.zeros((2, mesh.size)) for name in factors}
    for columns in spans(weights.shape[1], solver.block):
        fields = {name: np.zeros((columns.stop - columns.start, mesh.size)) for name in factors}
        solver.add_spread(weights[:, columns], fields)
        for name, values in fields.items():
            first = int(columns.start == 0)
            sums[name][0] += first * values[0] ** 2
            sums[name][1] += np.einsum("ij,ij->j", values[first:], values[first:])
    result = {}
    for name, squares in sums.items():
        scale = covariance.scale[name]
        grids = (squares / np.where(scale > 0, scale, np.inf) ** 2).reshape(2, *mesh.shape)
        found, expected = (gaussian_filter(g, _SMOOTHING_CELLS, mode="nearest") for g in grids)
        unseen = _UNSEEN * expected.max() or 1.0
        result[name] = _normalized(
            mesh, factors[name] * np.sqrt((found + unseen) / (expected + unseen))
        )
    return result
