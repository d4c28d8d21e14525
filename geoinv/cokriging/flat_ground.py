"""The covariances among nearby stations of a survey, from tables of the horizontal lag.

A reading is taken as the field of flat ground without edges, at the station's own height. The steps
and the edges of real ground add the response of ground that is all alike, times the value of the
ground near the station.
"""

import numpy as np
import scipy.fft
from scipy.ndimage import gaussian_filter, map_coordinates

from geoinv.covariance import FieldCovariance
from geoinv.kernels.prisms import fill_rows
from geoinv.mesh import Mesh
from geoinv.mesh.tensor import skin_of
from geoinv.numerics.arrays import Array
from geoinv.numerics.fourier import fast_shape, spectrum
from geoinv.runtime.compilation import compiled

# In cells. Neighbours are never half so far apart, and a wider table would only take longer.
_WIDEST_TABLE = 400


@compiled(inline="always")
def _spline(t: float) -> tuple[float, float, float, float]:
    s = 1.0 - t
    return s**3 / 6, (3 * t**3 - 6 * t * t + 4) / 6, (3 * s**3 - 6 * s * s + 4) / 6, t**3 / 6


@compiled
def _look_up(
    table: Array, places: Array, heights: Array, steps: Array, on_nodes: bool, out: Array
) -> None:
    """Fill in covariances from cubic splines of a centred table, which keep them definite.

    Its channels are for the ground near the surface, and for each sum of two heights.
    """
    ny, nx, channels = table.shape
    flat = table.ravel()
    found = np.empty(channels)
    line = np.uint64(nx * channels)
    one = np.uint64(channels)
    two = np.uint64(2 * channels)
    three = np.uint64(3 * channels)
    for k in range(len(places)):
        for a in range(places.shape[1]):
            for b in range(a + 1):
                x = places[k, a, 0] - places[k, b, 0] + nx // 2
                y = places[k, a, 1] - places[k, b, 1] + ny // 2
                if not (1.0 <= x < nx - 2 and 1.0 <= y < ny - 2):
                    out[k, a, b] = out[k, b, a] = 0.0
                    continue
                i = int(x)
                j = int(y)
                if on_nodes and channels == 2:
                    total = heights[k, a, 0] * heights[k, b, 0] * table[j, i, 1]
                    out[k, a, b] = out[k, b, a] = total + steps[k, a] * steps[k, b] * table[j, i, 0]
                    continue
                if on_nodes:
                    for channel in range(channels):
                        found[channel] = table[j, i, channel]
                else:
                    wx = _spline(x - i)
                    wy = _spline(y - j)
                    for channel in range(channels):
                        at = np.uint64(((j - 1) * nx + i - 1) * channels + channel)
                        total = 0.0
                        for row in range(4):
                            west = wx[0] * flat[at] + wx[1] * flat[at + one]
                            east = wx[2] * flat[at + two] + wx[3] * flat[at + three]
                            total = total + wy[row] * (west + east)
                            at = at + line
                        found[channel] = total
                total = steps[k, a] * steps[k, b] * found[0]
                for p in range(heights.shape[2]):
                    for q in range(heights.shape[2]):
                        total += heights[k, a, p] * heights[k, b, q] * found[1 + p + q]
                out[k, a, b] = out[k, b, a] = total


def _under(mesh: Mesh, values: Array, stations: Array) -> Array:
    """Interpolate ``(ny, nx)`` values of the columns to the stations."""
    at = [np.interp(stations[:, a], mesh.centres[a], range(len(mesh.centres[a]))) for a in (1, 0)]
    return map_coordinates(values, at, order=1, mode="nearest")


def _profile_and_levels(
    mesh: Mesh, scale: Array, layers: int, height: float, offset: float
) -> tuple[Array, Array]:
    """Split a scale into its mean over `layers` of one `height`, and each column's factor on it."""
    sums = np.zeros((2, layers))
    squares = np.zeros((2, *mesh.shape[1:]))
    for ground, depths, layer_scale in zip(mesh.active, mesh.depths, scale, strict=True):
        index = np.clip(depths[ground] // height, 0, layers - 1).astype(int)
        sums += [np.bincount(index, part, layers) for part in (None, layer_scale[ground])]
    filled = np.flatnonzero(sums[0])
    profile = np.interp(np.arange(layers), filled, sums[1, filled] / sums[0, filled])
    for ground, depths, layer_scale in zip(mesh.active, mesh.depths, scale, strict=True):
        typical = np.interp(depths / height - 0.5, np.arange(layers), profile)
        squares += ground * (np.array([layer_scale, typical]) / (np.abs(depths) + offset)) ** 2
    return profile, np.sqrt(squares[0] / np.maximum(squares[1], 1e-300))


class FlatGround:
    """Takes ``(k, m)`` indices of stations to their ``(k, m, m)`` covariances.

    Parameters
    ----------
    weights : numpy.ndarray
        Of the survey's kernel, which sees the property `name`.
    uniform : numpy.ndarray
        ``(n,)`` readings of ground that equals its scale everywhere, or zeros to leave out the
        steps and the edges.
    """

    def __init__(
        self,
        covariance: FieldCovariance,
        name: str,
        weights: Array,
        stations: Array,
        uniform: Array,
    ) -> None:
        mesh = covariance.mesh
        spacing = covariance.lattice.spacing
        surface = gaussian_filter(mesh.ground + skin_of(mesh), 1.0, mode="nearest")
        ground = _under(mesh, surface, stations)
        layers = max(round(np.median(ground - mesh.z_edges[0]) / spacing[2]), 1)
        above = np.maximum(stations[:, 2] - ground, 0)
        lowest, highest = np.quantile(above, [0.05, 0.95])
        half = (highest - lowest) / 2
        self._heights = np.ones((len(stations), 1))
        if half > 1e-3 * spacing[0]:
            # Each reading is interpolated from those at three heights.
            t = np.clip((above - lowest) / half - 1, -1.5, 1.5)
            self._heights = np.column_stack([t * (t - 1) / 2, 1 - t * t, t * (t + 1) / 2])
        scale = covariance.scale[name].reshape(mesh.shape)
        offset = lowest + half + spacing[0]
        profile, levels = _profile_and_levels(mesh, scale, layers, spacing[2], offset)
        self._levels = np.maximum(_under(mesh, levels, stations), 1e-3)
        # Steps and edges are sharp only in higher derivatives, and misjudged in first ones.
        self._uniform = uniform if len(weights) > 3 else np.zeros_like(uniform)
        self._places = (stations[:, :2] - stations[0, :2]) / spacing[:2]
        self._on_nodes = bool(np.abs(self._places - self._places.round()).max() < 1e-6)
        self._places = self._places.round() if self._on_nodes else self._places
        self._table = self._tabulated(covariance, name, weights, profile[::-1], lowest, half)

    def _tabulated(
        self,
        covariance: FieldCovariance,
        name: str,
        weights: Array,
        profile: Array,
        lowest: float,
        half: float,
    ) -> Array:
        spacing = covariance.lattice.spacing
        layers = len(profile)
        reach = np.max([part.reach(1e-3) for part in covariance.structures], axis=0)
        widths = np.minimum(2 * np.array(covariance.lattice.shape[1:]) + 8, _WIDEST_TABLE)
        padded = fast_shape([layers + min(layers - 1, reach[0]), *widths])
        x, y = (
            (np.arange(padded[2 - a] + 1) - padded[2 - a] // 2 - 0.5) * spacing[a] for a in (0, 1)
        )
        z = np.arange(-layers, 1) * spacing[2] - lowest
        kernel = np.zeros(padded)
        fill_rows((x, y, z), np.zeros((1, 3)), weights, kernel[:layers].reshape(1, -1))
        kernel[:layers] *= profile[:, None, None]
        sills = zip(covariance.pair_sills(name, name), covariance.structures, strict=True)
        field = np.maximum(sum(sill * part.spectrum(padded) for sill, part in sills), 0)
        near = 1 / (half + spacing[2] - z[1:]) ** 2
        near = np.abs(np.fft.fft(near / near.sum(), padded[0])) ** 2
        power = (np.abs(spectrum(kernel)) ** 2 * field).sum(axis=0)
        fy = np.fft.fftfreq(padded[1])[:, None]
        fx = np.fft.rfftfreq(padded[2])
        rise = np.exp(-2 * np.pi * np.hypot(fy / spacing[1], fx / spacing[0]) * half)
        sums = range(2 * self._heights.shape[1] - 1)
        spectra = np.array([np.einsum("k,kji->ji", near, field), *(power * rise**s for s in sums)])
        if not self._on_nodes:
            spectra /= (2 + np.cos(2 * np.pi * fy)) * (2 + np.cos(2 * np.pi * fx)) / 9
        tables = scipy.fft.irfft2(spectra, padded[1:], norm="forward")
        return np.ascontiguousarray(np.fft.fftshift(tables, (1, 2)).transpose(1, 2, 0))

    def __call__(self, members: Array) -> Array:
        """Return the covariances within each row of indices."""
        # One level serves a whole neighbourhood: the field is smooth even where the scale is not.
        level = np.sqrt(np.mean(self._levels[members] ** 2, axis=1))[:, None, None]
        steps = self._uniform[members] - self._uniform[members].mean(axis=1, keepdims=True)
        out = np.empty((*members.shape, members.shape[1]))
        heights = self._heights[members] * level
        _look_up(self._table, self._places[members], heights, steps, self._on_nodes, out)
        return out
