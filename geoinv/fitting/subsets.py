"""The parts of a survey and of its mesh on which a fit is run, so that its cost levels off.

A lattice that is finer than the stations need is coarsened. If it is still large, the fit uses a
few windows of it, as if they were independent. In each, clusters of neighbours show the short
scales and the noise, and a spread of single stations shows the long scales.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from geoinv.mesh import Lattice, Mesh
from geoinv.mesh.design import station_spacing
from geoinv.mesh.layout import in_borehole
from geoinv.numerics.arrays import Array
from geoinv.observations import Observations, Samples, Survey
from geoinv.observations.collection import inside_rectangle

_LATTICE_CELLS = 30_000
_WINDOWS = 3
_WINDOW_MARGIN = 0.15
_ROWS_TIMES_CELLS = 7e6
_ROW_LIMITS = (350, 900)
_CLUSTER = 10
# In medians of the absolute value; a normal variable passes it once in a billion.
_OUTSTANDING = 9.0


@dataclass
class Subset:
    """A box of the mesh, the coarsening of its lattice, and the chosen data by set's index."""

    box: tuple[slice, ...]
    coarsening: Array
    sets: dict[int, Observations]


def spread_order(points: Array, count: int) -> Array:
    """Return `count` indices, each of the point farthest from those before it."""
    distance = np.full(len(points), np.inf)
    order = np.zeros(count, int)
    order[0] = np.linalg.norm(points - points.mean(axis=0), axis=1).round(6).argmin()
    for step in range(1, count):
        offsets = points - points[order[step - 1]]
        distance = np.minimum(distance, np.einsum("ij,ij->i", offsets, offsets))
        distance[order[step - 1]] = -1
        order[step] = distance.argmax()
    return order


def _relative(points: Array, origin: Array) -> Array:
    # Rounding keeps ties on a grid from being broken differently in other coordinates.
    return (points - origin).round(4)


def _choose_rows(points: Array, count: int, centres: Array) -> Array:
    if len(points) <= count:
        return np.arange(len(points))
    chosen = np.zeros(len(points), bool)
    near = KDTree(points).query(centres, _CLUSTER)[1].ravel()
    chosen[list(dict.fromkeys(near.tolist()))[: count // 2]] = True
    rest = np.random.default_rng(0).permutation(np.flatnonzero(~chosen))[: 20 * count]
    chosen[rest[spread_order(points[rest], count - int(chosen.sum()))]] = True
    return np.flatnonzero(chosen)


def _rough_places(item: Observations, points: Array) -> Array:
    """Return readings that stand out from their neighbours as none would in a stationary field.

    Ore bodies are few and small, and a subset that missed them would describe only the host.
    """
    if not isinstance(item, Survey) or len(item) < 2 * _CLUSTER:
        return np.empty(0, int)
    near = KDTree(points).query(points, 5)[1][:, 1:]
    roughness = np.abs(item.values - item.values[near].mean(axis=1))
    rough = np.flatnonzero(roughness > _OUTSTANDING * np.median(roughness))
    return rough[np.argsort(-roughness[rough], kind="stable")]


def _thinned(sets: dict[int, Observations], total: int) -> dict[int, Observations]:
    """Share `total` readings among the sets, with their clusters at the same places."""
    ordered = sorted(sets, key=lambda index: len(sets[index]))
    largest = sets[ordered[-1]].locations
    origin = largest[0]
    random = np.random.default_rng(0)
    centres = _relative(largest[random.integers(len(largest), size=total)], origin)
    result = {}
    for done, index in enumerate(ordered):
        points = _relative(sets[index].locations, origin)
        places = centres if isinstance(sets[index], Survey) else random.permutation(points)[:total]
        count = max(total // (len(sets) - done), 2 * _CLUSTER)
        places = np.vstack([points[_rough_places(sets[index], points)[: count // 25]], places])
        rows = _choose_rows(points, count, places)
        result[index] = sets[index].subset(rows)
        total = total - len(rows)
    return dict(sorted(result.items()))


def _coarsening(lattice: Lattice, sets: list[Observations]) -> Array:
    """Return the whole factors along x, y, z by which the stations allow the lattice to grow."""
    surveys = [item for item in sets if isinstance(item, Survey)]
    spacings = [
        station_spacing(s.stations[~hole])
        for s in surveys
        if not (hole := in_borehole(s.stations)).all()
    ]
    longest = max(min(spacings, default=0.0), lattice.spacing[:2].max()) * 1.001
    factors = np.ones(3, int)
    counts = np.array(lattice.shape[::-1])
    while np.prod(np.ceil(counts / factors)) > _LATTICE_CELLS:
        sizes = np.where(counts > factors, (factors + 1) * lattice.spacing, np.inf)
        if sizes.min() > longest:
            break
        factors[np.isclose(sizes, sizes.min(), rtol=1e-3)] += 1
    return factors


def _box_around(mesh: Mesh, centre: Array, half: Array) -> tuple[slice, ...]:
    box = []
    for axis, edges in enumerate(mesh.edges[:2]):
        middle = np.clip(centre[axis], edges[0] + half[axis], max(edges[-1] - half[axis], edges[0]))
        first = max(int(np.searchsorted(edges, middle - half[axis], "right")) - 1, 0)
        box.append(
            slice(first, min(int(np.searchsorted(edges, middle + half[axis])), len(edges) - 1))
        )
    return slice(None), box[1], box[0]


def within_box(
    mesh: Mesh, sets: list[Observations], box: tuple[slice, ...], share: float = _WINDOW_MARGIN
) -> dict[int, Observations]:
    """Return, by their set's index, the readings that lie inside a box by a share of its width."""
    low = np.zeros(2)
    high = np.zeros(2)
    kept = dict[int, Observations]()
    if box[1] == slice(None):
        return dict(enumerate(sets))
    for axis, (edges, part) in enumerate(zip(mesh.edges, box[:0:-1], strict=False)):
        margin = share * (edges[part.stop] - edges[part.start])
        low[axis] = edges[part.start] + margin if part.start else -np.inf
        high[axis] = edges[part.stop] - margin if part.stop < len(edges) - 1 else np.inf
    for index, item in enumerate(sets):
        inside = inside_rectangle(item, low, high)
        if isinstance(item, Survey) and inside.sum() >= _CLUSTER:
            # A plane stands in for the ground beyond the window.
            kept[index] = item.subset(inside)._with_plane()
        elif inside.any() and not isinstance(item, Survey):
            kept[index] = item.subset(inside)
    return kept


def neighbourhoods(points: Array, most: int) -> list[Array]:
    """Halve ``(n, 3)`` points in plan until no part has over `most`; return each part's indices."""
    if len(points) <= most:
        return [np.arange(len(points))]
    order = np.argsort(points[:, np.ptp(points[:, :2], axis=0).argmax()], kind="stable")
    halves = (np.sort(half) for half in np.array_split(order, 2))
    return [half[part] for half in halves for part in neighbourhoods(points[half], most)]


def choose_subsets(mesh: Mesh, sets: list[Observations], support: str) -> list[Subset]:
    """Return the subsets whose likelihoods are added."""
    lattice = Lattice(mesh)
    whole = (slice(None),) * 3
    as_points = [isinstance(item, Samples) and support == "point" for item in sets]
    if all(as_points):
        return [Subset(whole, np.ones(3, int), _thinned(dict(enumerate(sets)), _ROW_LIMITS[1]))]
    factors = _coarsening(lattice, sets)
    counts = np.ceil(np.array(lattice.shape[::-1]) / factors)
    if counts.prod() <= 2.5 * _LATTICE_CELLS:
        rows = int(np.clip(_ROWS_TIMES_CELLS / counts.prod(), *_ROW_LIMITS))
        rows = min(rows + (len(sets) - 1) * rows // 3, _ROW_LIMITS[1])
        return [Subset(whole, factors, _thinned(dict(enumerate(sets)), rows))]
    side = max(np.sqrt(_LATTICE_CELLS / counts[2]), 24)
    half = np.maximum(side, side**2 / counts[1::-1]) / 2 * (factors * lattice.spacing)[:2]
    random = np.random.default_rng(0)
    subsets = list[Subset]()
    pending = list(np.argsort([len(item) for item in sets], kind="stable"))
    while pending or len(subsets) < _WINDOWS:
        # The smallest set that no window holds yet places the next one.
        places = sets[pending.pop(0) if pending else int(np.argmax(list(map(len, sets))))].locations
        candidates = places[random.integers(len(places), size=8)]
        earlier = [part.locations[0] for subset in subsets for part in subset.sets.values()]
        gaps = KDTree(earlier).query(candidates)[0] if earlier else np.zeros(1)
        box = _box_around(mesh, candidates[gaps.argmax()], half)
        kept = within_box(mesh, sets, box)
        if not kept and not pending:
            break
        if kept:
            subsets.append(Subset(box, factors, _thinned(kept, _ROW_LIMITS[0])))
        pending = [index for index in pending if index not in kept]
    if subsets:
        return subsets
    factors = factors * np.array([*[int(np.ceil(np.sqrt(counts.prod() / _LATTICE_CELLS)))] * 2, 1])
    return [Subset(whole, factors, _thinned(dict(enumerate(sets)), _ROW_LIMITS[0]))]
