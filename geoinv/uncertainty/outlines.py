"""Following each target through the realizations: its volume, its top and its contrast."""

from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import ndimage, sparse
from scipy.sparse.csgraph import connected_components

from geoinv.mesh import Mesh
from geoinv.numerics.arrays import Array
from geoinv.observations.surveys import angles_of


class Ore(NamedTuple):
    """The flat `cells` of one realization that are beyond a cut-off, and their `values`.

    `bodies` numbers the connected sets of those cells.
    """

    cells: Array
    values: Array
    bodies: Array

    @classmethod
    def of(cls, values: Array, beyond: Array) -> Self:
        """Find it in ``(nz, ny, nx)`` values, given a mask."""
        cells = np.flatnonzero(beyond).astype(np.int32)
        bodies, _ = ndimage.label(beyond)
        return cls(cells, values.ravel()[cells], bodies.ravel()[cells])


def joined_outlines(ranks: Array, count: int, ores: list[Ore]) -> Array:
    """Return a target's number for each outline. Those that most realizations join are one.

    `ranks` number the outlines from 0 on ``(nz, ny, nx)``, with `count` in all other cells.
    """
    together = np.zeros((count, count))
    for ore in ores:
        outlines = ranks.ravel()[ore.cells]
        inside = outlines < count
        entries = (np.ones(inside.sum()), (ore.bodies[inside], outlines[inside]))
        touches = sparse.csr_array(entries, (ore.bodies.max(initial=0) + 1, count))
        together += (touches.T @ touches).toarray() > 0
    _, targets = connected_components(together > len(ores) / 2, directed=False)
    return targets


class Measures(NamedTuple):
    """Each target in each realization, on ``(realizations, targets)``; NaN where it has no ore.

    `top_column` is the flat column in which it is shallowest, or -1. `moment` has the three axes
    between those two.
    """

    volume: Array
    depth_to_top: Array
    contrast: Array
    top_at_centre: Array
    top_column: Array
    moment: Array

    @classmethod
    def empty(cls, realizations: int, targets: int) -> Self:
        """Return those of targets without any ore."""
        shape = (realizations, targets)
        return cls(
            volume=np.zeros(shape),
            depth_to_top=np.full(shape, np.nan),
            contrast=np.full(shape, np.nan),
            top_at_centre=np.full(shape, np.nan),
            top_column=np.full(shape, -1),
            moment=np.zeros((realizations, 3, targets)),
        )


class Outlines:
    """Some targets, as ``(nz, ny, nx)`` `ranks` from 0, with their count in all other cells.

    `centres` are the flat columns of their centroids.
    With `whole`, a target takes in all of each body that touches its outline, as far as that is
    nearer to it than to another. Without, it ends at its outline: in Gaussian ground, the cells
    beyond a cut-off join up across the whole mesh.
    """

    def __init__(self, mesh: Mesh, ranks: Array, centres: Array, whole: bool) -> None:
        count = len(centres)
        self._count = count
        self._centres = centres
        self._whole = whole
        self._inside = (ranks < count).ravel()
        self._volumes = mesh.volumes.ravel()
        # Adding zero turns a rounded -0.0 into 0.0.
        self.tops = (mesh.surface - mesh.z_edges[1:, None, None]).round(6) + 0.0
        if whole and count:
            spacing = [np.median(np.diff(edges)) for edges in mesh.edges[::-1]]
            nearest = ndimage.distance_transform_edt(
                ranks >= count, spacing, return_distances=False, return_indices=True
            )
            ranks = ranks[tuple(nearest)]
        self._targets = ranks.ravel()

    def measure(self, ore: Ore, directions: Array | None, into: Measures, row: int) -> None:
        """Fill one row of the measures. The moment needs ``(3, ny, nx)`` directions."""
        counted = self._inside[ore.cells]
        if self._whole:
            pairs = ore.bodies.astype(np.int64) * self._count + self._targets[ore.cells]
            counted = np.isin(pairs, pairs[counted])
        cells = ore.cells[counted]
        targets = self._targets[cells]
        columns = cells % self.tops[0].size
        tops = self.tops.ravel()[cells]
        contents = self._volumes[cells] * ore.values[counted]
        volume = np.bincount(targets, self._volumes[cells], self._count)
        into.volume[row] = volume
        content = np.bincount(targets, contents, self._count)
        into.contrast[row] = content / np.where(volume > 0, volume, np.nan)
        # Among equally shallow cells, the strongest stands for the top.
        order = np.lexsort((-np.abs(ore.values[counted]), tops))
        present, first = np.unique(targets[order], return_index=True)
        into.depth_to_top[row, present] = tops[order[first]]
        into.top_column[row, present] = columns[order[first]]
        central = columns == self._centres[targets]
        np.fmin.at(into.top_at_centre[row], targets[central], tops[central])
        if directions is None:
            return
        for axis, component in enumerate(directions):
            moments = contents * component.ravel()[columns]
            into.moment[row, axis] = np.bincount(targets, moments, self._count)


def cones(moments: Array) -> dict[str, Array]:
    """Return the mean direction of ``(realizations, 3, targets)`` moments, and its 90% cone."""
    sizes = np.linalg.norm(moments, axis=1, keepdims=True)
    directions = moments / np.where(sizes > 0, sizes, np.nan)
    mean = np.nansum(directions, axis=0)
    size = np.linalg.norm(mean, axis=0)
    mean /= np.where(size > 0, size, np.nan)
    cosines = (directions * mean).sum(axis=1)
    angles = np.degrees(np.arccos(np.clip(cosines, -1, 1)))
    inclination, declination = angles_of(mean)
    cone = pd.DataFrame(angles).quantile(0.9).to_numpy()
    return {"inclination": inclination, "declination": declination, "cone": cone}
