"""The outlines of targets, and the cells that belong to each in a realization."""

from typing import NamedTuple, Self

import numpy as np
import xarray as xr
from scipy import ndimage, sparse
from scipy.sparse.csgraph import connected_components

from geoinv.mesh import Mesh
from geoinv.mesh.tensor import ground_volumes
from geoinv.numerics.arrays import Array
from geoinv.result import LabelledResult
from geoinv.uncertainty.basins import NONE, TOUCHING, Surroundings, own_contrasts

# A body is followed down to this share of its contrast, since its thin parts fill no whole cell.
_THIN_PARTS = 0.25
# About a tenth of its mass is drawn outside its reach, within so many cells.
_EDGE_CELLS = 2


class Ore(NamedTuple):
    """Some flat `cells` of one realization, their `values`, and the numbers of their `bodies`.

    `shares` are those of the cells' volumes that it fills.
    """

    cells: Array
    values: Array
    bodies: Array
    shares: Array

    @classmethod
    def of(cls, values: Array, shares: Array, structure: Array | None = None) -> Self:
        """Take shares or a mask of the cells. Bodies join by faces, or by a `structure`."""
        cells = np.flatnonzero(shares).astype(np.int32)
        bodies, _ = ndimage.label(shares, structure)
        return cls(cells, values.ravel()[cells], bodies.ravel()[cells], shares.ravel()[cells])

    def only(self, kept: Array) -> "Ore":
        """Return the cells of a mask."""
        return Ore(*(array[kept] for array in self))


def joined_outlines(outlines: Array, ores: list[Ore]) -> Array:
    """Return a target's number for each outline. Those that most realizations join are one.

    `outlines` are numbered from 0 on ``(nz, ny, nx)``, with `NONE` in all other cells.
    """
    count = outlines.max() + 1
    together = np.zeros((count, count))
    for ore in ores:
        numbers = outlines.ravel()[ore.cells]
        inside = numbers != NONE
        entries = (np.ones(inside.sum()), (ore.bodies[inside], numbers[inside]))
        touches = sparse.csr_array(entries, (ore.bodies.max(initial=0) + 1, count))
        together += (touches.T @ touches).toarray() > 0
    _, targets = connected_components(together > len(ores) / 2, directed=False)
    return targets


def nearest_outlines(mesh: Mesh, outlines: Array) -> Array:
    """Return on ``(nz, ny, nx)`` the number of the outline that is nearest to each cell."""
    spacing = [np.median(np.diff(edges)) for edges in mesh.edges[::-1]]
    nearest = ndimage.distance_transform_edt(
        outlines == NONE, spacing, return_distances=False, return_indices=True
    )
    return outlines[tuple(nearest)]


def touching(ore: Ore, outlines: Array, owners: Array) -> Ore:
    """Return the bodies that touch an outline, as far as their cells have its number in `owners`.

    The bodies are then numbered by their targets.
    """
    targets = owners.ravel()[ore.cells]
    pairs = ore.bodies.astype(np.int64) * (targets.max(initial=0) + 1) + targets
    inside = outlines.ravel()[ore.cells] != NONE
    kept = np.isin(pairs, pairs[inside]) & (targets != NONE)
    return ore._replace(bodies=targets).only(kept)


class Outlined(NamedTuple):
    """Some sources in one realization.

    Attributes
    ----------
    excess : numpy.ndarray
        Its ``(nz, ny, nx)`` contrast with the surroundings, with the sign that makes these highs.
    contrasts : numpy.ndarray
        Each source's own, in that `excess`.
    ore, whole : Ore
        The cells with over half of that, with their true sign; and those with their thin parts.
    contents : dict
        By property, each source's contrast times volume, with its soft edge.
    """

    excess: Array
    contrasts: Array
    ore: Ore
    whole: Ore
    contents: dict[str, Array]


class Outliner:
    """Finds the highs (`sign` of 1) or the lows of a property in any realization.

    Attributes
    ----------
    cores, owners : numpy.ndarray
        The sources' ``(nz, ny, nx)`` numbers: where each must touch, and as far as it may reach.
    """

    def __init__(
        self, posterior: LabelledResult, name: str, sign: int, cores: Array, owners: Array
    ) -> None:
        mesh = posterior.mesh
        self.cores = cores
        self.owners = np.where(mesh.active, owners, NONE)
        self.count = int(cores.max()) + 1
        self._name = name
        self._sign = sign
        self._volumes = ground_volumes(mesh)
        self._surroundings = {
            key: Surroundings(posterior, key) for key in posterior.prior.properties
        }
        self._owned = np.nonzero(self.owners != NONE)
        widened = ndimage.maximum_filter(self.owners, 2 * _EDGE_CELLS + 1)
        widened = np.where(self.owners == NONE, widened, self.owners)
        self._counted = np.nonzero(widened != NONE)
        self._counted_for = widened[self._counted]

    def _contents(self, excesses: dict[str, Array], levels: Array) -> dict[str, Array]:
        """Sum all that lies in and around each source's reach, since that makes its anomaly.

        Lows under the level of a source's thin parts are other bodies, and do not count against it.
        """
        cells = self._counted
        owners = self._counted_for
        around = {name: excess[cells] for name, excess in excesses.items()}
        highs = self._sign * around[self._name]
        around[self._name] = self._sign * np.maximum(highs, -levels[owners])
        volumes = self._volumes[cells]
        return {
            name: np.bincount(owners, volumes * values, self.count)
            for name, values in around.items()
        }

    def __call__(self, draw: xr.Dataset) -> Outlined:
        """Outline each source by its own contrast."""
        excesses = {key: item.excess(draw[key].values) for key, item in self._surroundings.items()}
        excess = self._sign * excesses[self._name]
        owned = self._owned
        contrasts = own_contrasts(
            excess[owned], self._volumes[owned], self.owners[owned], self.count
        )
        levels = _THIN_PARTS * contrasts
        beyond = excess > np.append(levels, np.inf)[self.owners]
        whole = touching(Ore.of(excess, beyond, TOUCHING), self.cores, self.owners)
        ore = whole.only(whole.values > contrasts[whole.bodies] / 2)
        contents = self._contents(excesses, levels)
        return Outlined(
            excess, contrasts, ore._replace(values=self._sign * ore.values), whole, contents
        )
