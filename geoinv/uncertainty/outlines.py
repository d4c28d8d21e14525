"""Following each target through the realizations: its volume, its top and its contrast."""

import numpy as np
import pandas as pd
from scipy import ndimage

from geoinv.mesh import Mesh
from geoinv.numerics.arrays import Array
from geoinv.observations.surveys import angles_of


class Outlines:
    """Some targets, as ``(nz, ny, nx)`` `ranks` from 0, with `count` in all other cells.

    With `whole`, a target takes in all of each body that touches its outline, as far as that is
    nearer to it than to another. Without, it ends at its outline: in Gaussian ground, the cells
    beyond a cut-off join up across the whole mesh.
    """

    def __init__(self, mesh: Mesh, ranks: Array, count: int, whole: bool) -> None:
        self._count, self._inside, self._whole = count, ranks < count, whole
        self._owners, self._volumes = ranks, mesh.volumes
        self.tops = (mesh.depths - np.diff(mesh.z_edges)[:, None, None] / 2).round(6) + 0.0
        if whole and count:
            spacing = [np.median(np.diff(edges)) for edges in mesh.edges[::-1]]
            nearest = ndimage.distance_transform_edt(~self._inside, spacing, False, True)
            self._owners = ranks[tuple(nearest)]

    def measure(self, values: Array, beyond: Array, directions: Array | None = None) -> Array:
        """Return each target's volume, depth to top and mean in one realization, as rows.

        Where none of its cells is `beyond` the cut-off, the last two are NaN. With
        ``(3, ny, nx)`` directions, three more rows hold its moment.
        """
        cells = beyond & self._inside
        if self._whole:
            pairs = ndimage.label(beyond)[0].astype(np.int64) * self._count + self._owners
            cells = beyond & np.isin(pairs, pairs[cells])
        owners, volumes = self._owners[cells], self._volumes[cells]
        volume, top = np.bincount(owners, volumes, self._count), np.full(self._count, np.nan)
        np.fmin.at(top, owners, self.tops[cells])
        content = np.bincount(owners, volumes * values[cells], self._count)
        rows = [volume, top, content / np.where(volume > 0, volume, np.nan)]
        for part in () if directions is None else directions:
            rows.append(np.bincount(owners, volumes * (values * part)[cells], self._count))
        return np.array(rows)


def cones(moments: Array) -> dict[str, Array]:
    """Return the mean direction of ``(realizations, 3, targets)`` moments, and its 90% cone."""
    sizes = np.linalg.norm(moments, axis=1, keepdims=True)
    ways = moments / np.where(sizes > 0, sizes, np.nan)
    mean = np.nansum(ways, axis=0)
    mean /= np.where((size := np.linalg.norm(mean, axis=0)) > 0, size, np.nan)
    apart = np.degrees(np.arccos(np.clip((ways * mean).sum(axis=1), -1, 1)))
    inclination, declination = angles_of(mean)
    cone = pd.DataFrame(apart).quantile(0.9).to_numpy()
    return {"inclination": inclination, "declination": declination, "cone": cone}
