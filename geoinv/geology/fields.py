"""Gaussian fields of unit variance as moving averages of white noise, with their gradients.

The noise is kept in the Fourier domain, as in FFT-MA. Units are several cells wide, so only the
longer waves are kept, and these are summed by a small matrix along each axis. That is quicker than
a padded transform, and gives the field at the centres of any tensor mesh.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from geoinv.geology.ellipsoids import ShapePrior, metrics_of, shape_gradient
from geoinv.mesh import Mesh
from geoinv.mesh.tensor import metric_edges
from geoinv.numerics.arrays import Array
from geoinv.numerics.products import multiply, single
from geoinv.runtime.compilation import compiled, vectorized

_ONE = np.float32(1)
_ZERO = np.float32(0)

# Takes the gradient by a field's values to those by its white noise and by its shape.
FieldPullback = Callable[[Array], tuple[Array, Array]]


@vectorized
def _colour(white_noise: Array, squares: Array, metrics: Array) -> tuple[Array, Array, Array]:
    """Return the noise times its amplitudes ``norm * root**2``, the roots, and the norms."""
    count = len(white_noise)
    coloured = np.empty_like(white_noise)
    roots = np.empty((count, squares.shape[1]), np.float32)
    norms = np.empty(count, np.float32)
    for field in range(count):
        xx, yy, zz, xy, xz, yz = metrics[field]
        root = roots[field]
        white = white_noise[field]
        out = coloured[field]
        variance = _ZERO
        for i in range(len(root)):
            form = xx * squares[0, i] + yy * squares[1, i] + zz * squares[2, i]
            form += xy * squares[3, i] + xz * squares[4, i] + yz * squares[5, i]
            root[i] = _ONE / (_ONE + form)
            variance += (root[i] * root[i]) * (root[i] * root[i])
        norm = _ONE / np.sqrt(variance)
        norms[field] = norm
        for i in range(len(root)):
            amplitude = norm * root[i] * root[i]
            out[2 * i] = amplitude * white[2 * i]
            out[2 * i + 1] = amplitude * white[2 * i + 1]
    return coloured, roots, norms


@vectorized
def _colour_back(
    white_noise: Array, squares: Array, roots: Array, norms: Array, gradients: Array
) -> Array:
    """Turn gradients by the coloured noise into those by the white; return those by the metrics."""
    metric_gradient = np.empty((len(white_noise), 6))
    products = np.empty(roots.shape[1], np.float32)
    for field in range(len(white_noise)):
        root = roots[field]
        white = white_noise[field]
        gradient = gradients[field]
        norm = norms[field]
        total = _ZERO
        for i in range(len(root)):
            amplitude = norm * root[i] * root[i]
            real = amplitude * gradient[2 * i]
            imaginary = amplitude * gradient[2 * i + 1]
            gradient[2 * i] = real
            gradient[2 * i + 1] = imaginary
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
            metric_gradient[field, entry] = value
    return metric_gradient


@compiled
def _pair_waves(waves: Array, back: bool) -> None:
    """Turn the ``(..., n, m)`` amplitudes of opposite waves into a cosine's and a sine's, in place.

    The wavenumbers rise along the second axis from the end, and the sines take the negative ones'
    places. Going `back` applies the transpose.
    """
    count = waves.shape[1]
    for block in range(len(waves)):
        for low in range(count // 2):
            high = count - 1 - low
            for i in range(0, waves.shape[2], 2):
                real = waves[block, high, i]
                imaginary = waves[block, high, i + 1]
                other_real = waves[block, low, i]
                other_imaginary = waves[block, low, i + 1]
                if back:
                    other_real, other_imaginary = other_imaginary, -other_real
                waves[block, high, i] = real + other_real
                waves[block, high, i + 1] = imaginary + other_imaginary
                waves[block, low, i] = real - other_real if back else other_imaginary - imaginary
                waves[block, low, i + 1] = (
                    imaginary - other_imaginary if back else real - other_real
                )


@compiled
def _sum_waves(waves: Array, x: Array, y: Array, z: Array) -> Array:
    """Return the ``(fields, nodes)`` sums of some waves, which are overwritten."""
    count = len(waves)
    nx = x.shape[1]
    ny, y_waves = y.shape
    nz, z_waves = z.shape
    _pair_waves(waves.reshape(count, z_waves, -1), False)
    _pair_waves(waves.reshape(count * z_waves, y_waves, -1), False)
    lines = np.empty((y_waves, nx), np.float32)
    planes = np.empty((z_waves, ny, nx), np.float32)
    values = np.empty((count, nz, ny * nx), np.float32)
    amplitudes = waves.reshape(count, z_waves, y_waves, -1)
    for field in range(count):
        for wave in range(z_waves):
            multiply(amplitudes[field, wave], x, lines)
            multiply(y, lines, planes[wave])
        multiply(z, planes.reshape(z_waves, -1), values[field])
    return values.reshape(count, -1)


@compiled
def _sum_waves_back(gradient: Array, x: Array, y: Array, z: Array) -> Array:
    """Apply the transpose of `_sum_waves`, given the transposes of its matrices."""
    count = len(gradient)
    nx, x_waves = x.shape
    y_waves, ny = y.shape
    z_waves, nz = z.shape
    lines = np.empty((y_waves, nx), np.float32)
    planes = np.empty((z_waves, ny, nx), np.float32)
    waves = np.empty((count, z_waves, y_waves, x_waves), np.float32)
    for field in range(count):
        multiply(z, gradient[field].reshape(nz, -1), planes.reshape(z_waves, -1))
        for wave in range(z_waves):
            multiply(y, planes[wave], lines)
            multiply(lines, x, waves[field, wave])
    _pair_waves(waves.reshape(count * z_waves, y_waves, -1), True)
    _pair_waves(waves.reshape(count, z_waves, -1), True)
    return waves.reshape(count, -1)


class GaussianField:
    """Matérn 5/2 fields on the nodes of a tensor grid.

    Parameters
    ----------
    places : sequence of numpy.ndarray
        Coordinates along x, y and z, in metres.
    margins, highest : sequence of float
        For each axis, the metres by which the period passes the grid, and the highest wavenumber.

    Attributes
    ----------
    size : int
        The count of numbers in one field's white noise.
    """

    def __init__(
        self, places: Sequence[Array], margins: Sequence[float], highest: Sequence[float]
    ) -> None:
        wavenumbers = []
        waves = []
        for axis, along in enumerate(places):
            step = 2 * np.pi / (np.ptp(along) + margins[axis])
            last = int(highest[axis] / step)
            if axis == 0:
                # A real field needs half of the waves. At odd half steps, none is its own mirror.
                wavenumbers.append(step * (np.arange(last + 1) + 0.5))
            else:
                wavenumbers.append(step * np.arange(-last, last + 1))
            phases = np.outer(along - along[0], wavenumbers[-1])
            if axis == 0:
                waves.append(np.exp(-1j * phases).view(float).T)
            else:
                waves.append(np.where(wavenumbers[-1] < 0, -np.sin(phases), np.cos(phases)))
        self._waves = [single(matrix) for matrix in waves]
        self._transposes = [single(matrix.T) for matrix in waves]
        z, y, x = (grid.ravel() for grid in np.meshgrid(*wavenumbers[::-1], indexing="ij"))
        self._squares = np.array([x * x, y * y, z * z, 2 * x * y, 2 * x * z, 2 * y * z], np.float32)
        self.size = 2 * len(x)

    def __call__(self, white_noise: Array, shapes: Array) -> tuple[Array, FieldPullback]:
        """Return ``(fields, nodes)`` values from ``(fields, size)`` noise and their shapes."""
        white_noise = np.ascontiguousarray(white_noise)
        shapes = np.ascontiguousarray(shapes)
        metrics = metrics_of(shapes).astype(np.float32)
        coloured, roots, norms = _colour(white_noise, self._squares, metrics)

        def pullback(gradient: Array) -> tuple[Array, Array]:
            by_noise = _sum_waves_back(single(gradient), *self._transposes)
            by_metric = _colour_back(white_noise, self._squares, roots, norms, by_noise)
            return by_noise, shape_gradient(shapes, by_metric)

        return _sum_waves(coloured, *self._waves), pullback


def drawn_in_centres(mesh: Mesh, widest: float) -> list[Array]:
    """Return the centres along each axis, with wide padding drawn in to need fewer waves."""
    centres = []
    for edges in metric_edges(mesh):
        widths = np.diff(edges)
        widths = np.minimum(widths, max(widest, widths.min()))
        centres.append(np.cumsum(widths) - widths / 2)
    return centres


@dataclass(frozen=True)
class FieldPrior:
    """The prior of a field.

    Attributes
    ----------
    shortest_wave : float
        In metres. Shorter waves are left out.
    reach : float
        The distance in metres past which two places are taken as unrelated.
    """

    shape: ShapePrior
    shortest_wave: float
    reach: float

    def on_grid(self, places: Sequence[Array]) -> GaussianField:
        """Return the field at the nodes of a grid. Along an axis of one node, it is constant."""
        highest = []
        for along in places:
            finest = 2 * np.diff(along).min() if len(along) > 1 else np.inf
            highest.append(2 * np.pi / max(self.shortest_wave, finest))
        return GaussianField(places, [self.reach] * 3, highest)

    def in_cells(self, mesh: Mesh, first_layer: int = 0) -> GaussianField:
        """Return the field in the cells of a mesh, from one layer up."""
        x, y, z = drawn_in_centres(mesh, self.shortest_wave)
        return self.on_grid([x, y, z[first_layer:]])

    def in_plan(self, mesh: Mesh) -> GaussianField:
        """Return the field over the columns of a mesh."""
        x, y, _ = drawn_in_centres(mesh, self.shortest_wave)
        return self.on_grid([x, y, np.zeros(1)])
