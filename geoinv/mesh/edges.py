"""The edges of a designed mesh: even over the data, and wider away from them."""

import numpy as np

from geoinv.errors import InputError
from geoinv.mesh.layout import Layout
from geoinv.mesh.profile import Profile
from geoinv.numerics.arrays import Array

# The widths of the usual padding, in cells. Whole numbers keep the mesh on one lattice.
_PADDING = (1, 2, 3)
# Across a gap between clusters, each cell is about this many times as wide as the one before.
_GAP_GROWTH = 1.5
# So many layers under the lowest ground are thin, since the data resolve those best.
_THIN_LAYERS = 6
# Under them, layers thicken by one thin layer after every so many.
_LAYERS_ALIKE = 4
# They end at so many thin layers each.
_THICKEST_LAYER = 4
# Only long waves reach the deepest layers, each of which ends about so many times as deep.
_DEEP_GROWTH = 1.5
# More cells than this along an axis mean a slip in the cell's unit.
_MOST_CELLS_ON_AXIS = 100_000


def _check_axis(count: float, cell: float) -> None:
    if count > _MOST_CELLS_ON_AXIS:
        raise InputError(f"Cells of {cell:g} m make {count:,.0f} along one axis. Use larger cells.")


def _padding(cells: float) -> list[int]:
    """Return widths of padding, in cells, that start as usual and add up to at least so many."""
    widths = list(_PADDING)
    while sum(widths) < cells:
        widths.append((len(widths) - 1) // 2)
    return sorted(widths)


def _across_gap(cells: int) -> list[int]:
    """Return widths that add up to a gap, and grow from both of its sides."""
    half: list[int] = []
    width = 1
    while 2 * sum(half) + 3 * width <= cells:
        half.append(width)
        width = int(_GAP_GROWTH ** len(half))
    middle = cells - 2 * sum(half)
    return [*half, middle, *half[::-1]]


def _horizontal_edges(groups: list[Array], cell: float, reach: float) -> Array:
    """Return cells over each group of coordinates, wider ones between, and padding to `reach`."""
    # Centres fall on the outermost stations, so a grid of this spacing lies over the centres.
    first = min(group.min() for group in groups)
    runs = []
    for group in groups:
        start = int((group.min() - first) / cell)
        last = int(np.ceil((group.max() - first) / cell - 1e-6))
        runs.append((start, last + 1))
    _check_axis(max(stop for _, stop in runs), cell)
    widths: list[int] = []
    for start, stop in sorted(runs):
        if start > sum(widths):
            widths += _across_gap(start - sum(widths))
        widths += [1] * (stop - sum(widths))
    padding = _padding(reach / cell)
    steps = np.cumsum([0, *padding[::-1], *widths, *padding])
    return first + cell * (steps - sum(padding) - 0.5)


def plan_edges(layout: Layout, points: Array, cell: Array, depth: float) -> list[Array]:
    """Return the edges along x and y. Beside a line, they reach as far as the mesh is deep."""
    groups = layout.groups if len(layout.groups) > 1 else [points]
    reaches = np.zeros(2)
    if layout.line:
        along = np.ptp(layout.groups[0], axis=0)
        reaches = depth * along[::-1] / np.hypot(*along)
    return [
        _horizontal_edges([group[:, axis] for group in groups], cell[axis], reaches[axis])
        for axis in (0, 1)
    ]


def profile_edges(profile: Profile, points: Array, cell: float) -> list[Array]:
    """Return the edges along x and y of cells of `cell` metres across and along the strike."""
    coordinates = profile.in_mesh(points)[:, profile.axis]
    along = _horizontal_edges([coordinates], cell / profile.stretch, 0)
    aside = profile.origin[1 - profile.axis] + cell * profile.stretch * np.array([-0.5, 0.5])
    return [along, aside] if profile.axis == 0 else [aside, along]


def deepened(edges: Array, lowest: float, depth: float) -> Array:
    """Add a few thick layers under some vertical edges, to `depth` under the `lowest` ground."""
    layer = np.diff(edges).min()
    reached = lowest - edges[0]
    if reached >= depth - 1e-9 * layer:
        return edges
    count = max(round(np.log(depth / reached) / np.log(_DEEP_GROWTH)), 1)
    depths = reached * (depth / reached) ** (np.arange(count, 0, -1) / count)
    # Whole numbers of thin layers keep the mesh on one lattice.
    steps = np.unique(np.ceil((depths - reached) / layer))[::-1]
    return np.append(edges[0] - layer * steps, edges)


def vertical_edges(top: float, lowest: float, depth: float, thin_to: float, layer: float) -> Array:
    """Return the edges from `depth` under the `lowest` ground to `top`, in metres.

    Layers are `layer` thick down to the elevation `thin_to` at least, and thicker under it.
    """
    _check_axis((top - lowest + depth) / layer, layer)
    rounding = 1e-9 * layer
    thin_to = min(thin_to, lowest - _THIN_LAYERS * layer)
    steps = [0]
    thick_layers = 0
    reached = top
    while reached > lowest - depth + rounding:
        thickness = 1
        if reached <= thin_to + rounding:
            thickness = min(2 + thick_layers // _LAYERS_ALIKE, _THICKEST_LAYER)
            thick_layers += 1
        steps.append(steps[-1] + thickness)
        reached = top - steps[-1] * layer
    return top - layer * np.array(steps[::-1], float)
