"""How strong the short waves of a field are in each place, and the errors that follow."""

import numpy as np
from scipy import sparse
from scipy.ndimage import gaussian_filter
from scipy.spatial import KDTree

from geoinv.mesh import Mesh
from geoinv.mesh.tensor import in_mesh
from geoinv.numerics.arrays import Array
from geoinv.observations import Survey

# The width over which the host's strength is averaged, in lengths of the bodies' fields.
_SMOOTHING = 5.0
# Longer waves than so many lengths are left out.
_LONGEST = 3.0
# The host's least deviation anywhere, as a share of that over the whole.
_LEAST = 0.2
# In gaps between stations the host tends to its overall strength, which has this weight.
_GAP_WEIGHT = 0.01
# Cells cannot follow real ground more closely than this share of a sharp anomaly.
_CELL_ERROR = 0.05
# Units draw no detail that is narrower than so many lengths.
_FINEST = 0.5
# Detail is measured among so many neighbours of a station.
_NEIGHBOURS = 32
# That measure passes about two thirds of the detail, which this factor gives back.
_DETAIL_GAIN = 1.5


class _Columns:
    """Sums values at stations over the columns of a mesh."""

    def __init__(self, mesh: Mesh, stations: Array) -> None:
        self._shape = mesh.shape[1:]
        self._cell = np.array([np.diff(mesh.edges[axis]).min() for axis in (1, 0)])
        stations = in_mesh(mesh, stations)
        self.at = tuple(
            np.searchsorted(mesh.edges[axis][1:-1], stations[:, axis]) for axis in (1, 0)
        )

    def summed(self, values: Array | float, width: float) -> Array:
        """Return ``(ny, nx)`` sums, with Gaussian weights of a width in metres."""
        total = np.zeros(self._shape)
        np.add.at(total, self.at, values)
        return gaussian_filter(total, width / self._cell, mode="constant")

    def averaged(self, values: Array, width: float) -> Array:
        """Return the weighted mean around each station."""
        return self.summed(values, width)[self.at] / self.summed(1.0, width)[self.at]


def local_strength(mesh: Mesh, stations: Array, values: Array, length: float) -> Array:
    """Return the ``(ny, nx)`` deviation of ``(k, n)`` values, over that of them all."""
    columns = _Columns(mesh, stations)
    short_waves = [field - columns.averaged(field, _LONGEST * length) for field in values]
    squares = np.mean(np.square(short_waves), axis=0)
    squares /= max(squares.mean(), 1e-300)
    counts = columns.summed(1.0, _SMOOTHING * length)
    gap = _GAP_WEIGHT * counts.max()
    shares = (columns.summed(squares, _SMOOTHING * length) + gap) / (counts + gap)
    return np.sqrt(shares + _LEAST**2)


def _local_mean(stations: Array, width: float) -> sparse.csr_array:
    """Return the weights of a Gaussian mean of some width among each station's neighbours."""
    count = min(_NEIGHBOURS, len(stations))
    distances, nearest = KDTree(stations).query(stations, range(1, count + 1))
    weights = np.exp(-((distances / width) ** 2) / 2)
    weights /= weights.sum(axis=1, keepdims=True)
    row_starts = count * np.arange(len(stations) + 1)
    return sparse.csr_array((weights.ravel(), nearest.ravel(), row_starts))


def cell_errors(mesh: Mesh, survey: Survey, length: float) -> Array:
    """Return how closely cells can fit each reading. It is least close over sharp anomalies.

    Bodies that were made to fit more closely would shrink, and their contrast would grow.
    """
    columns = _Columns(mesh, survey.stations)
    values = survey.detrended()
    short_waves = values - columns.averaged(values, length)
    return _CELL_ERROR * np.sqrt(columns.averaged(short_waves**2, length))


def joined_errors(mesh: Mesh, survey: Survey, length: float, left: float) -> Array:
    """Return how closely a host fits each reading beside units that have `left` so much.

    Cells follow what is left no more closely than they do an anomaly. To ask for more would only
    prolong the solve of each realization.
    """
    return np.maximum(cell_errors(mesh, survey, length), _CELL_ERROR * left)


def unit_errors(mesh: Mesh, survey: Survey, length: float) -> Array:
    """Return how closely units can fit each reading, which is no closer than cells can.

    Where real ground has detail that is finer than they can draw, chains would chase it for ever.
    """
    values = survey.detrended()
    smoothing = _local_mean(survey.stations, _FINEST * length)
    detail = values - smoothing @ values
    # A second pass gives back the curvature of broad anomalies.
    detail -= smoothing @ detail
    # The errors make detail too, and are counted already.
    beyond_errors = np.maximum(smoothing @ (detail**2 - survey.error**2), 0)
    return np.maximum(cell_errors(mesh, survey, length), _DETAIL_GAIN * np.sqrt(beyond_errors))
