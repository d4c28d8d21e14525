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
from geoinv.mesh.tensor import in_mesh
from geoinv.numerics.arrays import Array
from geoinv.observations import Observations, Samples, Survey
from geoinv.observations.collection import with_plane
from geoinv.observations.surveys import surveys_in

# A lattice of about so many cells is transformed quickly enough for each step of a fit.
_LATTICE_CELLS = 30_000
# One of up to this multiple of that is still cheaper whole than in windows.
_WHOLE_LATTICE_FACTOR = 2.5
# At least so many windows are taken, so that no one place governs the fit.
_WINDOWS = 3
# A window is at least so many cells wide.
_NARROWEST_WINDOW = 24
# Readings within this share of a window's edge see too much of the ground beyond it.
_WINDOW_MARGIN = 0.15
# A step costs in proportion to readings times cells, and is held near this.
_ROWS_TIMES_CELLS = 7e6
# Fewer readings than this would leave the ranges open.
_FEWEST_ROWS = 350
# With more than this, the dense algebra would outweigh the transforms.
_MOST_ROWS = 900
# The readings in a cluster of neighbours.
_CLUSTER = 10
# In medians of the absolute value; a normal variable passes it once in a billion.
_OUTSTANDING = 9.0

# Slices of the mesh along z, y and x.
Box = tuple[slice, ...]
_WHOLE_MESH = (slice(None),) * 3


@dataclass
class Subset:
    """A box of the mesh, the coarsening of its lattice, and the chosen data by set's index."""

    box: Box
    coarsening: Array
    sets: dict[int, Observations]


def _farthest_first(points: Array, count: int) -> Array:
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
    """Return `count` rows: half in clusters around the first centres, and half spread out."""
    if len(points) <= count:
        return np.arange(len(points))
    chosen = np.zeros(len(points), bool)
    _, clusters = KDTree(points).query(centres, _CLUSTER)
    distinct = list(dict.fromkeys(clusters.ravel().tolist()))
    chosen[distinct[: count // 2]] = True
    candidates = np.random.default_rng(0).permutation(np.flatnonzero(~chosen))[: 20 * count]
    spread = _farthest_first(points[candidates], count - int(chosen.sum()))
    chosen[candidates[spread]] = True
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
        item = sets[index]
        points = _relative(item.locations, origin)
        places = centres if isinstance(item, Survey) else random.permutation(points)[:total]
        count = max(total // (len(sets) - done), 2 * _CLUSTER)
        # The roughest places come first, but leave some of the clusters to ordinary ground.
        roughest = _rough_places(item, points)[: count // 25]
        rows = _choose_rows(points, count, np.vstack([points[roughest], places]))
        result[index] = item.subset(rows)
        total -= len(rows)
    return dict(sorted(result.items()))


def _coarsening(lattice: Lattice, sets: list[Observations]) -> Array:
    """Return the whole factors along x, y, z by which the stations allow the lattice to grow."""
    surveys = surveys_in(sets)
    spacings = []
    for survey in surveys:
        outside_holes = survey.stations[~in_borehole(survey.stations)]
        if len(outside_holes):
            spacings.append(station_spacing(outside_holes))
    longest = max(min(spacings, default=0.0), lattice.spacing[:2].max()) * 1.001
    factors = np.ones(3, int)
    counts = np.array(lattice.shape[::-1])
    while np.prod(np.ceil(counts / factors)) > _LATTICE_CELLS:
        sizes = np.where(counts > factors, (factors + 1) * lattice.spacing, np.inf)
        if sizes.min() > longest:
            break
        factors[np.isclose(sizes, sizes.min(), rtol=1e-3)] += 1
    return factors


def _cells_around(edges: Array, centre: float, half_width: float) -> slice:
    """Return the cells of one axis within a distance of a centre, moved in from the mesh's ends."""
    lowest = edges[0] + half_width
    highest = max(edges[-1] - half_width, edges[0])
    middle = np.clip(centre, lowest, highest)
    first = int(np.searchsorted(edges, middle - half_width, "right")) - 1
    last = int(np.searchsorted(edges, middle + half_width))
    return slice(max(first, 0), min(last, len(edges) - 1))


def _box_around(mesh: Mesh, centre: Array, half_widths: Array) -> Box:
    along_x = _cells_around(mesh.x_edges, centre[0], half_widths[0])
    along_y = _cells_around(mesh.y_edges, centre[1], half_widths[1])
    return slice(None), along_y, along_x


def within_box(
    mesh: Mesh, sets: list[Observations], box: Box, share: float = _WINDOW_MARGIN
) -> dict[int, Observations]:
    """Return, by their set's index, the readings that lie inside a box by a share of its width."""
    _, along_y, along_x = box
    if along_y == slice(None):
        return dict(enumerate(sets))
    low = np.zeros(2)
    high = np.zeros(2)
    kept: dict[int, Observations] = {}
    for axis, part in enumerate((along_x, along_y)):
        edges = mesh.edges[axis]
        margin = share * (edges[part.stop] - edges[part.start])
        low[axis] = edges[part.start] + margin if part.start else -np.inf
        high[axis] = edges[part.stop] - margin if part.stop < len(edges) - 1 else np.inf
    for index, item in enumerate(sets):
        places = in_mesh(mesh, item.locations)[:, :2]
        inside = ((places >= low) & (places <= high)).all(axis=1)
        if isinstance(item, Survey) and inside.sum() >= _CLUSTER:
            # A plane stands in for the ground beyond the window.
            kept[index] = with_plane(item.subset(inside))
        elif inside.any() and not isinstance(item, Survey):
            kept[index] = item.subset(inside)
    return kept


def neighbourhoods(points: Array, most: int) -> list[Array]:
    """Halve ``(n, 3)`` points in plan until no part has over `most`; return each part's indices."""
    if len(points) <= most:
        return [np.arange(len(points))]
    longer_axis = np.ptp(points[:, :2], axis=0).argmax()
    order = np.argsort(points[:, longer_axis], kind="stable")
    halves = (np.sort(half) for half in np.array_split(order, 2))
    return [half[part] for half in halves for part in neighbourhoods(points[half], most)]


def _windows(
    mesh: Mesh, sets: list[Observations], factors: Array, half_widths: Array
) -> list[Subset]:
    """Return some windows that lie far apart, and that together hold a part of every set."""
    random = np.random.default_rng(0)
    subsets: list[Subset] = []
    pending = list(np.argsort([len(item) for item in sets], kind="stable"))
    while pending or len(subsets) < _WINDOWS:
        # The smallest set that no window holds yet places the next one.
        placing = sets[pending.pop(0)] if pending else max(sets, key=len)
        candidates = placing.locations[random.integers(len(placing), size=8)]
        centre = candidates[0]
        if subsets:
            earlier = [item.locations[0] for subset in subsets for item in subset.sets.values()]
            distances, _ = KDTree(earlier).query(candidates)
            centre = candidates[distances.argmax()]
        box = _box_around(mesh, in_mesh(mesh, centre[None])[0], half_widths)
        kept = within_box(mesh, sets, box)
        if kept:
            subsets.append(Subset(box, factors, _thinned(kept, _FEWEST_ROWS)))
        elif not pending:
            break
        pending = [index for index in pending if index not in kept]
    return subsets


def choose_subsets(mesh: Mesh, sets: list[Observations], support: str) -> list[Subset]:
    """Return the subsets whose likelihoods are added."""

    def whole(factors: Array, rows: int) -> list[Subset]:
        return [Subset(_WHOLE_MESH, factors, _thinned(dict(enumerate(sets)), rows))]

    lattice = Lattice(mesh)
    if support == "point" and all(isinstance(item, Samples) for item in sets):
        # Points alone need no lattice.
        return whole(np.ones(3, int), _MOST_ROWS)
    factors = _coarsening(lattice, sets)
    along_x, along_y, layers = np.ceil(np.array(lattice.shape[::-1]) / factors)
    cells = along_x * along_y * layers
    if cells <= _WHOLE_LATTICE_FACTOR * _LATTICE_CELLS:
        rows = int(np.clip(_ROWS_TIMES_CELLS / cells, _FEWEST_ROWS, _MOST_ROWS))
        # Each further set brings a third as many again.
        rows += (len(sets) - 1) * rows // 3
        return whole(factors, min(rows, _MOST_ROWS))

    # A window is square, unless the mesh is too narrow for that.
    side = max(np.sqrt(_LATTICE_CELLS / layers), _NARROWEST_WINDOW)
    counts = np.maximum(side, side**2 / np.array([along_y, along_x]))
    subsets = _windows(mesh, sets, factors, counts / 2 * (factors * lattice.spacing)[:2])
    if subsets:
        return subsets
    # The stations are too sparse for any window, so the whole lattice is coarsened further.
    further = int(np.ceil(np.sqrt(cells / _LATTICE_CELLS)))
    return whole(factors * np.array([further, further, 1]), _FEWEST_ROWS)
