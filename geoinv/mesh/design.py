"""The choice of cells, depth and padding from the stations."""

from typing import Any

import numpy as np
from scipy.spatial import ConvexHull, QhullError

from geoinv.errors import InputError, warn
from geoinv.mesh.ground import assumed_ground, check_ground, fitted_top
from geoinv.mesh.layout import Layout, far_rows, in_borehole
from geoinv.mesh.topography import Surface
from geoinv.numerics.arrays import Array, as_number, as_triple

_CELLS_ACROSS = (32, 500)
_PADDING = (1, 2, 3)
# The most columns of a mesh around lines or clusters.
_MOST_COLUMNS = 8_000
# The most columns of the lattice of its smallest cells.
_MOST_LATTICE_COLUMNS = 60_000
_THIN_LAYERS = 6
# The most columns to whose ground the layers are fitted.
_MOST_FITTED = 4_000_000
_MOST_CELLS_ON_AXIS = 100_000
_ROUND_SIZES = np.array([1, 1.25, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10])


def round_size(size: float) -> float:
    """Return the nearest size that a person would choose."""
    sizes = _ROUND_SIZES * 10 ** np.floor(np.log10(size))
    return float(sizes[np.abs(np.log(sizes / size)).argmin()])


def looks_geographic(points: Array) -> bool:
    """Tell whether x and y are more likely degrees than metres."""
    x, y = points[:, 0], points[:, 1]
    extent = max(np.ptp(x), np.ptp(y))
    if np.abs(x).max() > 360 or np.abs(y).max() > 90 or not 0 < extent < 10:
        return False
    return bool(max(np.abs(x).min(), np.abs(y).min()) > 2 * extent)


def check_metres(points: Array) -> None:
    """Refuse points that seem to be in degrees."""
    if abs(points[0, 0]) <= 360 and looks_geographic(points):
        raise InputError(
            f"x and y (near {points[0, 0]:g}, {points[0, 1]:g}) look like longitude and latitude. "
            "Project them to metres first, or name the file's columns longitude and latitude."
        )


def station_spacing(stations: Array) -> float:
    """Return the side of the square that each station would have to itself, in metres."""
    return float(np.median([*map(_spacing_within, Layout.of(stations).groups)]))


def _spacing_within(places: Array) -> float:
    places = np.unique(places, axis=0)
    along_line = np.hypot(*np.ptp(places, axis=0)) / len(places)
    try:
        return max(np.sqrt(ConvexHull(places - places[0]).volume / len(places)), along_line)
    except QhullError:
        return along_line


def _check_axis(count: float, cell: float) -> None:
    if count > _MOST_CELLS_ON_AXIS:
        raise InputError(f"Cells of {cell:g} m make {count:,.0f} along one axis. Use larger cells.")


def _growing(cells: float) -> list[int]:
    """Return widths of padding, in cells, that start as usual and add up to at least so many."""
    widths = list(_PADDING)
    while sum(widths) < cells:
        widths = sorted([*widths, (len(widths) - 1) // 2])
    return widths


def _across_gap(cells: int) -> list[int]:
    """Return widths that add up to a gap, and grow from both of its sides."""
    half: list[int] = []
    width = 1
    while 2 * sum(half) + 3 * width <= cells:
        half.append(width)
        width = int(1.5 ** len(half))
    return [*half, cells - 2 * sum(half), *half[::-1]]


def _horizontal_edges(groups: list[Array], cell: float, reach: float) -> Array:
    """Return cells over each group of coordinates, wider ones between, and padding to `reach`."""
    # Centres fall on the outermost stations, so a grid of this spacing lies over the centres.
    first = min(group.min() for group in groups)
    runs = sorted(
        (int((g.min() - first) / cell), int(np.ceil((g.max() - first) / cell - 1e-6)) + 1)
        for g in groups
    )
    _check_axis(max(stop for _, stop in runs), cell)
    widths = list[int]()
    padding = _growing(reach / cell)
    for start, stop in runs:
        widths += _across_gap(start - sum(widths)) if start > sum(widths) else []
        widths += [1] * (stop - sum(widths))
    steps = np.cumsum([0, *padding[::-1], *widths, *padding])
    return first + cell * (steps - sum(padding) - 0.5)


def _plan(layout: Layout, points: Array, cell: Any, depth: float) -> list[Array]:
    """Return the edges along x and y. Beside a line, they reach as far as the mesh is deep."""
    groups = layout.groups if layout.groups[1:] else [points]
    reaches = np.zeros(2)
    if layout.line:
        along = np.ptp(layout.groups[0], axis=0)
        reaches = depth * along[::-1] / np.hypot(*along)
    return [_horizontal_edges([g[:, a] for g in groups], cell[a], reaches[a]) for a in (0, 1)]


def _cell_size(layout: Layout, points: Array, spacing: float, width: float) -> float:
    fewest, most = _CELLS_ACROSS
    if layout.areal:
        return round_size(np.clip(spacing, width / most, width / fewest))
    # Most of the rectangle around such stations is empty, and must not make the job too large.
    size = max(min(spacing, width / fewest * len(layout.groups)), width / most)
    while True:
        rounded = round_size(size)
        x, y = _plan(layout, points, [rounded] * 2, width / 4)
        lattice = np.ptp(x) * np.ptp(y) / rounded**2
        if len(x) * len(y) <= _MOST_COLUMNS and lattice <= _MOST_LATTICE_COLUMNS:
            return rounded
        size *= 1.1


def _vertical_edges(top: float, lowest: float, depth: float, fine_to: float, cell: float) -> Array:
    _check_axis((top - lowest + depth) / cell, cell)
    fine_to = min(fine_to, lowest - _THIN_LAYERS * cell)
    steps = [0]
    thick = 0
    while (reached := top - steps[-1] * cell) > lowest - depth + 1e-9 * cell:
        thick += reached <= fine_to + 1e-9 * cell
        steps.append(steps[-1] + (min(2 + (thick - 1) // 4, 4) if thick else 1))
    return top - cell * np.array(steps[::-1], float)


def _check_together(sets: list[Any]) -> None:
    """Object to a few points that would stretch the mesh far beyond all the others."""
    surveyed = [item.stations[:, :2] for item in sets if hasattr(item, "stations")]
    for item in sets:
        far = far_rows(item.locations)
        if surveyed and not hasattr(item, "stations"):
            low, high = np.vstack(surveyed).min(axis=0), np.vstack(surveyed).max(axis=0)
            outside = np.maximum(low - item.locations[:, :2], item.locations[:, :2] - high)
            far = outside.max(axis=1) > 2 * ((high - low).max() or np.inf)
        if far.any() and not getattr(item, "screened", False):
            warn(
                f"{item.name}, {item.name_rows(np.flatnonzero(far))}: far from the other data, so "
                "the mesh is stretched and its cells are coarse. Check those coordinates."
            )


def design_mesh(
    data: Any, cell: Any, depth: float | None, topography: Any, clearance: float | None
) -> tuple[tuple[Array, Array, Array], Surface, list[str]]:
    """Return edges along x, y and z, the ground, and notes on what was assumed."""
    sets = list(data) if isinstance(data, list | tuple) else [data]
    if not sets or not all(hasattr(item, "locations") for item in sets):
        raise InputError("Mesh.around needs a survey, or a list of surveys and samples.")
    if topography is not None and clearance is not None:
        raise InputError("Give topography or clearance, not both: each says where the ground is.")
    # Logs are taken as far as the mesh goes, and have no say in its design.
    sets = [item for item in sets if not hasattr(item, "rocks")] or sets
    points = np.vstack([item.locations for item in sets])
    check_metres(points)
    _check_together(sets)
    surveys = [item for item in sets if hasattr(item, "stations")]
    width = float(np.ptp(points, axis=0)[:2].max()) or float(np.ptp(points[:, 2]))
    if width == 0 and (cell is None or depth is None):
        raise InputError("All stations are at one place, so give both cell and depth.")
    relief = max((np.ptp(survey.stations[:, 2]) for survey in surveys), default=0)
    across = np.ptp(points[:, :2], axis=0).max()
    if 0 < 10 * across < relief and not in_borehole(points).all():
        warn(
            f"The stations span {across:g} m in plan and {relief:g} m in height. Are x and "
            "y in metres?"
        )
    layout = Layout.of(points) if surveys else Layout([points])
    width = width if layout.areal else layout.width
    notes = layout.notes()
    if cell is None:
        spacings = [station_spacing(survey.stations) or np.inf for survey in surveys]
        finest = min(spacings, default=np.inf)
        size = _cell_size(layout, points, finest, width)
        cell = (size, size, size / 2)
        note = f"Cells of {size:g} x {size:g} x {size / 2:g} m were chosen from the stations."
        if size > 2.5 * finest:
            note += (
                f" That is {size / finest:.0f} times the station spacing, to keep the mesh small. "
                "Use --window for finer cells."
            )
        notes.append(note)
    cell = as_triple("cell", cell, positive=True)
    depth = None if depth is None else as_number("depth", depth, positive=True)
    usual = max(min(width / 4, 40 * cell[0]), 4 * cell[2])
    x, y = _plan(layout, points, cell, depth or usual)
    if topography is None:
        ground, note = assumed_ground(sets, clearance, cell[0])
        notes.append(note)
    else:
        ground = Surface(topography)
        ground.check_overlaps(x, y)
        check_ground(ground, sets, cell)
    heights = ground.elevation(*np.meshgrid(x[:: len(x) // 500 + 1], y[:: len(y) // 500 + 1]))
    if topography is None:
        heights = np.append(heights, ground.points[:, 2])
    deepest = points[:, 2].min() - cell[2]
    if depth is None:
        depth = max(usual, 1.2 * (heights.min() - deepest))
        notes.append(f"The mesh reaches at least {depth:,.0f} m under the lowest ground.")
    top = heights.max()
    if np.ptp(heights) and len(x) * len(y) <= _MOST_FITTED:
        top = fitted_top(ground.lowest_in_columns(x, y), top, cell[2])
    return (x, y, _vertical_edges(top, heights.min(), depth, deepest, cell[2])), ground, notes
