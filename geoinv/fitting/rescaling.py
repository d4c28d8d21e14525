"""One pass of the locally adapted variance, by either solver.

A pass multiplies D by the root of the smoothed ratio of the squared estimate to its expected
value, which is the variance that the data remove.
"""

import numpy as np
from scipy.ndimage import gaussian_filter

from geoinv.cokriging.direct import Assembly
from geoinv.cokriging.iterative import IterativeSolver
from geoinv.covariance import Prior
from geoinv.fitting.parameters import Parameters
from geoinv.mesh import Mesh
from geoinv.numerics.arrays import Array
from geoinv.runtime.threads import spans

# The squares are smoothed over so many cells, since one cell's says little of its variance.
_SMOOTHING_CELLS = 1.5
# Factors are relative to their root mean square. With a floor, no ground is ruled out for good.
_LEAST_FACTOR = 0.05
# Without a ceiling, passes gather a body into a few cells.
_GREATEST_FACTOR = 8.0
# Ground whose variance the data reduce by less than this share of the most keeps its scale.
_UNSEEN = 0.03

Factors = dict[str, Array]


def scaled_prior(template: Prior, parameters: Parameters, factors: Factors) -> Prior:
    """Return the prior of some parameters, with factors on the template's scale."""
    scale = {name: template.scale.get(name, 1.0) * factor for name, factor in factors.items()}
    return template.replace(covariances=parameters.structures(), scale=template.scale | scale)


def _normalized(mesh: Mesh, factor: Array) -> Array:
    size = np.sqrt(np.average(factor[mesh.active] ** 2, weights=mesh.volumes[mesh.active]))
    return np.where(mesh.active, np.clip(factor / size, _LEAST_FACTOR, _GREATEST_FACTOR), 1.0)


def rescaled(solver: Assembly | IterativeSolver, weights: Array, factors: Factors) -> Factors:
    """Return the factors after a pass.

    The first column of the ``(n, 1 + k)`` dual weights is the data's. The squared fields of the
    others add up to the expected square of the estimate.
    """
    mesh = solver.covariance.mesh
    found_squares = {}
    expected_squares = {name: np.zeros(mesh.size) for name in factors}
    for columns in spans(weights.shape[1], solver.block):
        fields = {name: np.zeros((columns.stop - columns.start, mesh.size)) for name in factors}
        solver.add_spread(weights[:, columns], fields)
        for name, values in fields.items():
            if columns.start == 0:
                found_squares[name] = values[0] ** 2
                values = values[1:]
            expected_squares[name] += np.einsum("ij,ij->j", values, values)

    def smoothed(name: str, squares: Array) -> Array:
        scale = solver.covariance.scale[name]
        unscaled = squares / np.where(scale > 0, scale, np.inf) ** 2
        return gaussian_filter(unscaled.reshape(mesh.shape), _SMOOTHING_CELLS, mode="nearest")

    result = {}
    for name, factor in factors.items():
        found = smoothed(name, found_squares[name])
        expected = smoothed(name, expected_squares[name])
        unseen = _UNSEEN * expected.max() or 1.0
        ratio = (found + unseen) / (expected + unseen)
        result[name] = _normalized(mesh, factor * np.sqrt(ratio))
    return result
