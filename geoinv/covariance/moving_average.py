"""FFT-MA simulation of one structure of unit sill."""

import numpy as np

from geoinv.covariance.point_draws import PointsGivenCells
from geoinv.covariance.support import LatticeStructure
from geoinv.errors import warn
from geoinv.numerics.arrays import Array
from geoinv.numerics.fourier import PaddedTransform, fast_shape

# The embedding lets correlations under this wrap around, which no set of draws could show.
_WRAPPED_CORRELATION = 1e-5
# The negative part of the spectrum is dropped, and its share adds to the variance. This is good.
_GOOD_NEGATIVE_SHARE = 2e-4
# Over this share, the user is warned.
_TOLERABLE_NEGATIVE_SHARE = 5e-3
# An axis of the embedding grows by this factor at each try.
_GROWTH = 1.4


def _most_points(negative_share: float, lattice_size: int) -> int:
    """Return the size to which an embedding may grow: further if its spectrum is not tolerable."""
    if negative_share > _TOLERABLE_NEGATIVE_SHARE:
        return max(16_000_000, 24 * lattice_size)
    return max(1_000_000, 12 * lattice_size)


def _negative_share(spectrum: Array, length: int) -> float:
    """Return the negative part of a half spectrum over its sum, for a last axis of `length`."""
    # Most planes stand for their mirror image too.
    counts = np.ones(spectrum.shape[-1])
    counts[1 : (length + 1) // 2] = 2
    negative = -(np.minimum(spectrum, 0) @ counts).sum()
    return float(negative / (spectrum @ counts).sum())


def nonnegative_embedding(structure: LatticeStructure) -> tuple[tuple[int, ...], Array]:
    """Enlarge the embedding until the negative part of its spectrum is negligible."""
    counts = np.array(structure.lattice.shape)
    reach = structure.reach(_WRAPPED_CORRELATION)
    padded = fast_shape(counts + np.minimum(counts - 1, reach))
    while True:
        spectrum = structure.spectrum(padded)
        share = _negative_share(spectrum, padded[-1])
        # The table is cut at half the period, and the cut is worst where it is most correlated.
        covered = np.where(counts > 1, np.array(padded) / (2 * reach + 1), np.inf)
        if share <= _GOOD_NEGATIVE_SHARE or covered.min() >= 1:
            break
        grow = covered <= min(covered.min() * _GROWTH**0.5, 1)
        larger = fast_shape(np.where(grow, np.ceil(np.array(padded) * _GROWTH), padded))
        if np.prod(larger) > _most_points(share, structure.lattice.size):
            break
        padded = larger
    if share > _TOLERABLE_NEGATIVE_SHARE:
        ranges = ", ".join(f"{length:,.0f}" for length in structure.structure.ranges)
        warn(
            f"The ranges ({ranges} m) are so long for this mesh that FFT-MA adds {share:.1%} to "
            "the prior variance of realizations. Mean and std are not affected. "
            "method='turning_bands' avoids it."
        )
    return padded, np.maximum(spectrum, 0)


class MovingAverage:
    """Draws of a unit field on the lattice and, jointly, at some distinct points."""

    def __init__(self, structure: LatticeStructure, points: Array) -> None:
        self.lattice = structure.lattice
        self.padded, spectrum = nonnegative_embedding(structure)
        # The transform of white noise is white, so the noise is drawn as a spectrum. Planes that
        # have no mirror image lose their imaginary half, and need twice the variance.
        spectrum[..., 1 : (self.padded[-1] + 1) // 2] /= 2
        self.amplitude = np.sqrt(spectrum)
        self.points = PointsGivenCells(structure, points) if len(points) else None

    def draw(self, random: np.random.Generator) -> tuple[Array, Array]:
        """Return ``(size,)`` values of the mesh's cells, and the values at the points."""
        transform = PaddedTransform(self.lattice.shape, self.padded)
        random.standard_normal(out=transform.buffer.view(np.float64))
        transform.buffer *= self.amplitude
        grid = transform.inverse(transform.buffer)[0]
        at_points = self.points.draw(grid, random) if self.points else np.empty(0)
        return self.lattice.average(grid).ravel(), at_points
