"""Unit Gaussian fields as moving averages of white noise, with their gradients.

The noise is kept in the Fourier domain, as in FFT-MA. Bodies are several cells wide, so only the
longer waves are kept, and these are summed by a small matrix along each axis. That is quicker than
a padded transform, and gives the field at the centres of any tensor mesh.
"""

from collections.abc import Sequence

import numpy as np

from geoinv.numerics.arrays import Array
from geoinv.numerics.compilation import compiled, vectorized

# A field's shape: a common factor, three lengths, GSLIB's three angles, and three shears.
SHAPE_PARAMETERS = 10
# The practical range of the Matérn 5/2 covariance, in its lengths.
RANGE_IN_LENGTHS = 5.92
_STEP = 1e-6
_ONE, _ZERO = np.float32(1), np.float32(0)


@compiled
def _metric(shape: Array, out: Array) -> None:
    """Fill in xx, yy, zz, xy, xz and yz of the matrix of squared lengths."""
    # The exponential of twice the shear, by repeated squaring.
    xy, xz, yz = shape[7] / 32, shape[8] / 32, shape[9] / 32
    xx = yy = zz = 1.0
    for _ in range(6):
        xx, yy, zz, xy, xz, yz = (
            xx * xx + xy * xy + xz * xz,
            xy * xy + yy * yy + yz * yz,
            xz * xz + yz * yz + zz * zz,
            xx * xy + xy * yy + xz * yz,
            xx * xz + xy * yz + xz * zz,
            xy * xz + yy * yz + yz * zz,
        )
    azimuth, dip, rake = np.radians(shape[4]), np.radians(shape[5]), np.radians(shape[6])
    sa, ca, sd, cd = np.sin(azimuth), np.cos(azimuth), np.sin(dip), np.cos(dip)
    sr, cr = np.sin(rake), np.cos(rake)
    major, level, upward = (sa * cd, ca * cd, sd), (-ca, sa, 0.0), (-sa * sd, -ca * sd, cd)
    a, b, c = shape[0] * shape[1], shape[0] * shape[2], shape[0] * shape[3]
    for entry, (i, j) in enumerate(((0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2))):
        p, u = a * major[i], a * major[j]
        q, v = b * (level[i] * cr + upward[i] * sr), b * (level[j] * cr + upward[j] * sr)
        r, w = c * (upward[i] * cr - level[i] * sr), c * (upward[j] * cr - level[j] * sr)
        out[entry] = (
            p * (xx * u + xy * v + xz * w)
            + q * (xy * u + yy * v + yz * w)
            + r * (xz * u + yz * v + zz * w)
        )


@compiled
def metrics_of(shapes: Array) -> Array:
    """Return the ``(fields, 6)`` matrices of squared lengths of ``(fields, 10)`` shapes."""
    out = np.empty((len(shapes), 6))
    for field in range(len(shapes)):
        _metric(shapes[field], out[field])
    return out


@compiled
def _to_shapes(shapes: Array, slopes: Array) -> Array:
    """Carry slopes along the metrics back to the shapes, by differences in double precision."""
    out, here, there = np.zeros(shapes.shape), np.empty(6), np.empty(6)
    for field in range(len(shapes)):
        _metric(shapes[field], here)
        for index in range(SHAPE_PARAMETERS):
            moved = shapes[field].copy()
            step = _STEP * (1 + abs(moved[index]))
            moved[index] += step
            _metric(moved, there)
            for entry in range(6):
                out[field, index] += (there[entry] - here[entry]) / step * slopes[field, entry]
    return out


@vectorized
def _colour(noise: Array, squares: Array, metrics: Array, roots: Array, out: Array) -> Array:
    """Write the noise times the amplitudes, which are ``norm * roots**2``; return the norms."""
    norms = np.empty(len(noise), np.float32)
    for field in range(len(noise)):
        xx, yy, zz, xy, xz, yz = metrics[field]
        root, white, coloured, total = roots[field], noise[field], out[field], _ZERO
        for i in range(len(root)):
            form = xx * squares[0, i] + yy * squares[1, i] + zz * squares[2, i]
            form += xy * squares[3, i] + xz * squares[4, i] + yz * squares[5, i]
            root[i] = _ONE / (_ONE + form)
            total += (root[i] * root[i]) * (root[i] * root[i])
        norm = norms[field] = _ONE / np.sqrt(total)
        for i in range(len(root)):
            amplitude = norm * root[i] * root[i]
            coloured[2 * i] = amplitude * white[2 * i]
            coloured[2 * i + 1] = amplitude * white[2 * i + 1]
    return norms


@vectorized
def _colour_back(noise: Array, squares: Array, roots: Array, norms: Array, slopes: Array) -> Array:
    """Turn slopes along the coloured noise into those along the noise; return the metrics'."""
    out, products = np.empty((len(noise), 6)), np.empty(roots.shape[1], np.float32)
    for field in range(len(noise)):
        root, white, slope, norm = roots[field], noise[field], slopes[field], norms[field]
        total = _ZERO
        for i in range(len(root)):
            amplitude = norm * root[i] * root[i]
            real, imaginary = amplitude * slope[2 * i], amplitude * slope[2 * i + 1]
            slope[2 * i], slope[2 * i + 1] = real, imaginary
            products[i] = real * white[2 * i] + imaginary * white[2 * i + 1]
            total += products[i]
        xx = yy = zz = xy = xz = yz = _ZERO
        for i in range(len(root)):
            amplitude = norm * root[i] * root[i]
            # The second term keeps the variance at one.
            weight = np.float32(-2) * root[i] * (products[i] - amplitude * amplitude * total)
            xx += weight * squares[0, i]
            yy += weight * squares[1, i]
            zz += weight * squares[2, i]
            xy += weight * squares[3, i]
            xz += weight * squares[4, i]
            yz += weight * squares[5, i]
        for entry, value in enumerate((xx, yy, zz, xy, xz, yz)):
            out[field, entry] = value
    return out


class Waves:
    """Fields on the nodes of a tensor grid. Each thread needs its own instance.

    Parameters
    ----------
    places : sequence of numpy.ndarray
        Coordinates along x, y and z, in metres.
    margins, highest : sequence of float
        For each axis, the metres by which the period passes the grid, and the highest wavenumber.

    Attributes
    ----------
    size : int
        The count of numbers in one field's noise.
    """

    def __init__(
        self, places: Sequence[Array], margins: Sequence[float], highest: Sequence[float]
    ) -> None:
        numbers, matrices = [], []
        for axis, along in enumerate(places):
            step = 2 * np.pi / (np.ptp(along) + margins[axis])
            last = int(highest[axis] / step)
            # A real field needs half of the waves. At odd half steps, none is its own mirror.
            numbers.append(
                step * (np.arange(-last, last + 1) if axis else np.arange(last + 1) + 0.5)
            )
            phases = np.outer(along - along[0], numbers[-1])
            matrices.append(np.exp(1j * phases).astype(np.complex64))
        self._x = np.ascontiguousarray(matrices[0].conj().view(np.float32).T)
        self._y, self._z = matrices[1:]
        self._back = [np.ascontiguousarray(m.conj().T) for m in (self._x, self._y, self._z)]
        z, y, x = (k.ravel() for k in np.meshgrid(*numbers[::-1], indexing="ij"))
        self._squares = np.array([x * x, y * y, z * z, 2 * x * y, 2 * x * z, 2 * y * z], np.float32)
        self.size, self._half = 2 * len(x), len(numbers[0])

    def fields(self, noise: Array, shapes: Array) -> Array:
        """Return ``(fields, nodes)`` values from ``(fields, size)`` noise and their shapes."""
        count, coloured = len(noise), np.empty_like(noise)
        roots = np.empty((count, self.size // 2), np.float32)
        norms = _colour(
            noise, self._squares, metrics_of(shapes).astype(np.float32), roots, coloured
        )
        self._last = noise, shapes, roots, norms
        layers = self._z @ coloured.view(np.complex64).reshape(count, self._z.shape[1], -1)
        lines = self._y @ layers.reshape(-1, self._y.shape[1], self._half)
        return (lines.view(np.float32).reshape(-1, 2 * self._half) @ self._x).reshape(count, -1)

    def back(self, slopes: Array) -> tuple[Array, Array]:
        """Carry slopes along the last `fields` back to their noise and their shapes."""
        (noise, shapes, roots, norms), (x, y, z) = self._last, self._back
        lines = (slopes.reshape(-1, len(x)) @ x).view(np.complex64)
        layers = y @ lines.reshape(-1, y.shape[1], self._half)
        waves = (z @ layers.reshape(len(noise), z.shape[1], -1)).view(np.float32)
        waves = waves.reshape(noise.shape)
        return waves, _to_shapes(shapes, _colour_back(noise, self._squares, roots, norms, waves))
