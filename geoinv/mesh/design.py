"""The choice of cells, depth and padding from the stations."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import ConvexHull, QhullError

from geoinv.errors import InputError, warn
from geoinv.mesh.edges import deepened, plan_edges, profile_edges, vertical_edges
from geoinv.mesh.ground import assumed_ground, check_ground, fitted_top
from geoinv.mesh.layout import (
    Layout,
    Located,
    Surveyed,
    far_outside,
    far_rows,
    in_borehole,
    is_survey,
    surveys_among,
)
from geoinv.mesh.profile import Profile
from geoinv.mesh.topography import Surface, Topography
from geoinv.numerics.arrays import Array, as_number, as_triple

# A survey has at least so many cells across, so that a body has a shape.
_FEWEST_ACROSS = 32
# It has at most so many, so that a run ends in reasonable time.
_MOST_ACROSS = 500
# A profile has at least so many, as its cells are few.
_FEWEST_ON_PROFILE = 64
# The most columns of a mesh around lines or clusters.
_MOST_COLUMNS = 8_000
# The most columns of the lattice of its smallest cells.
_MOST_LATTICE_COLUMNS = 60_000
# The most columns to whose ground the layers are fitted.
_MOST_FITTED = 4_000_000
# The range of the ground's heights is judged at about so many places along each axis.
_GROUND_SAMPLES = 500
# Cells that are over so many times the stations' spacing lose detail, and a note says so.
_COARSE = 2.5
# By default a mesh is at most so many cell widths deep, which is deeper than the data resolve.
_MOST_DEPTH_IN_CELLS = 40
# Nor does it reach under the crust, which is about so many metres thick.
_CRUST = 40_000.0
# It has at least so many layers.
_FEWEST_LAYERS = 4
# It reaches this many times as deep as the deepest sample.
_BEYOND_SAMPLES = 1.2
# Stations that span so many times more in height than in plan may have x and y in another unit.
_STEEPEST = 10
_ROUND_SIZES = np.array([1, 1.25, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10])


class Design(NamedTuple):
    """Edges along x, y and z, the ground, notes on what was assumed, and any profile."""

    edges: tuple[Array, Array, Array]
    ground: Surface
    notes: list[str]
    profile: Profile | None


def round_size(size: float) -> float:
    """Return the nearest size that a person would choose."""
    sizes = _ROUND_SIZES * 10 ** np.floor(np.log10(size))
    return float(sizes[np.abs(np.log(sizes / size)).argmin()])


def looks_geographic(points: Array) -> bool:
    """Tell whether x and y are more likely degrees than metres."""
    x, y = points[:, :2].T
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
    spacings = [_spacing_within(group) for group in Layout.of(stations).groups]
    return float(np.median(spacings))


def _spacing_within(places: Array) -> float:
    places = np.unique(places, axis=0)
    along_line = np.hypot(*np.ptp(places, axis=0)) / len(places)
    try:
        area = ConvexHull(places - places[0]).volume
    except QhullError:  # Places along one line have no hull.
        return along_line
    return max(np.sqrt(area / len(places)), along_line)


def _cell_size(layout: Layout, points: Array, spacing: float, width: float) -> float:
    smallest = width / _MOST_ACROSS
    largest = width / _FEWEST_ACROSS
    if layout.areal:
        return round_size(np.clip(spacing, smallest, largest))
    # Most of the rectangle around such stations is empty, and must not make the job too large.
    size = max(min(spacing, largest * len(layout.groups)), smallest)
    while True:
        rounded = round_size(size)
        x, y = plan_edges(layout, points, np.full(2, rounded), width / 4)
        lattice_columns = np.ptp(x) * np.ptp(y) / rounded**2
        if len(x) * len(y) <= _MOST_COLUMNS and lattice_columns <= _MOST_LATTICE_COLUMNS:
            return rounded
        size *= 1.1


def _default_cell(
    layout: Layout, points: Array, surveys: list[Surveyed], width: float
) -> tuple[Array, str]:
    """Return a cell's size along x, y and z, and a note on its choice."""
    spacings = [station_spacing(survey.stations) or np.inf for survey in surveys]
    finest = min(spacings, default=np.inf)
    size = _cell_size(layout, points, finest, width)
    note = f"Cells of {size:g} x {size:g} x {size / 2:g} m were chosen from the stations."
    if size > _COARSE * finest:
        note += (
            f" That is {size / finest:.0f} times the station spacing, to keep the mesh small. "
            "Use --window for finer cells."
        )
    return np.array([size, size, size / 2]), note


def _far_from_surveys(points: Array, surveys: list[Surveyed]) -> Array:
    surveyed = np.vstack([survey.stations[:, :2] for survey in surveys])
    low = surveyed.min(axis=0)
    high = surveyed.max(axis=0)
    return far_outside(points[:, :2], low, high) & (high > low).any()


def _check_together(sets: list[Located]) -> None:
    """Object to a few points that would stretch the mesh far beyond all the others."""
    surveys = surveys_among(sets)
    for item in sets:
        if surveys and not is_survey(item):
            far = _far_from_surveys(item.locations, surveys)
        else:
            far = far_rows(item.locations)
        if far.any() and not getattr(item, "screened", False):
            warn(
                f"{item.name}, {item.name_rows(np.flatnonzero(far))}: far from the other data, so "
                "the mesh is stretched and its cells are coarse. Check those coordinates."
            )


def _check_relief(points: Array, surveys: list[Surveyed]) -> None:
    relief = max((np.ptp(survey.stations[:, 2]) for survey in surveys), default=0)
    across = np.ptp(points[:, :2], axis=0).max()
    if 0 < _STEEPEST * across < relief and not in_borehole(points).all():
        warn(
            f"The stations span {across:g} m in plan and {relief:g} m in height. Are x and "
            "y in metres?"
        )


def _deciding_sets(data: Located | Sequence[Located]) -> list[Located]:
    """Return the observations that have a say in the design."""
    sets = list(data) if isinstance(data, Sequence) else [data]
    if not sets or not all(hasattr(item, "locations") for item in sets):
        raise InputError("Mesh.around needs a survey, or a list of surveys and samples.")
    # Logs are taken as far as the mesh goes.
    return [item for item in sets if not hasattr(item, "rocks")] or sets


def _sampled_heights(ground: Surface, x: Array, y: Array) -> Array:
    some_x = x[:: len(x) // _GROUND_SAMPLES + 1]
    some_y = y[:: len(y) // _GROUND_SAMPLES + 1]
    return ground.elevation(*np.meshgrid(some_x, some_y))


def _profile_of(
    layout: Layout, surveys: list[Surveyed], strike: float | str | None
) -> Profile | None:
    """Return the profile of a stated strike, or else of stations that lie along one line."""
    if strike == "none":
        return None
    stations = np.vstack([np.empty((0, 3)), *(survey.stations for survey in surveys)])
    stations = stations[~in_borehole(stations)]
    is_line = Layout.of(stations).line
    if strike is None:
        return Profile.through(stations[:, :2], None, True) if is_line and layout.line else None
    if len(np.unique(stations[:, :2], axis=0)) < 2:
        raise InputError("A strike is for a survey along a line or over an area. Leave it out.")
    return Profile.through(stations[:, :2], as_number("strike", strike), is_line)


def _depths(width: float, cell: Array) -> tuple[float, float]:
    """Return the depth that a survey resolves, and that to which it sees broad bodies."""
    least = _FEWEST_LAYERS * cell[2]
    most = min(_MOST_DEPTH_IN_CELLS * cell[0], _CRUST)
    return max(min(width / 4, most), least), max(min(width, most), least)


def design_mesh(
    data: Located | Sequence[Located],
    cell: ArrayLike | None,
    depth: float | None,
    topography: Topography | None,
    clearance: float | None,
    strike: float | str | None = None,
) -> Design:
    """Choose what `Mesh.around` was not given, and lay out the cells."""
    sets = _deciding_sets(data)
    if topography is not None and clearance is not None:
        raise InputError("Give topography or clearance, not both: each says where the ground is.")
    surveys = surveys_among(sets)
    points = np.vstack([item.locations for item in sets])
    check_metres(points)
    _check_together(sets)
    spans = np.ptp(points, axis=0)
    width = float(spans[:2].max() or spans[2])
    if width == 0 and (cell is None or depth is None):
        raise InputError("All stations are at one place, so give both cell and depth.")
    _check_relief(points, surveys)

    layout = Layout.of(points) if surveys else Layout([points])
    profile = _profile_of(layout, surveys, strike)
    if profile:
        width = float(np.ptp(points[:, :2] @ profile.across_strike))
    elif not layout.areal:
        width = layout.width
    notes = [] if profile else layout.notes()
    if cell is None and profile:
        spacing = width / max(len(survey.stations) for survey in surveys)
        size = round_size(np.clip(spacing, width / _MOST_ACROSS, width / _FEWEST_ON_PROFILE))
        cell = (size, size, size / 2)
        notes.append(
            f"Cells {size:g} m wide and {size / 2:g} m high were chosen from the stations."
        )
    elif cell is None:
        cell, note = _default_cell(layout, points, surveys, width)
        notes.append(note)
    cell = as_triple("cell", cell, positive=True)
    layer = cell[2]
    if depth is not None:
        depth = as_number("depth", depth, positive=True)
    usual_depth, deepest = _depths(width, cell)
    if profile:
        x, y = profile_edges(profile, points, cell[profile.axis])
        notes.append(profile.in_words(cell[profile.axis]))
    else:
        x, y = plan_edges(layout, points, cell, depth or usual_depth)

    if topography is None:
        ground, note = assumed_ground(sets, clearance, cell[0])
        notes.append(note)
    else:
        ground = Surface(topography)
    seen = ground.along(profile, (x, y))
    seen.check_overlaps(x, y)
    if topography is not None:
        check_ground(ground, sets, cell)
    heights = _sampled_heights(seen, x, y)
    if topography is None:
        heights = np.append(heights, ground.points[:, 2])

    under_data = points[:, 2].min() - layer
    if depth is None:
        depth = max(usual_depth, _BEYOND_SAMPLES * (heights.min() - under_data))
        # Core says nothing of the ground far under it.
        deepest = max(deepest, depth) if surveys else depth
        notes.append(f"The mesh reaches at least {deepest:,.0f} m under the lowest ground.")
    else:
        deepest = depth
    top = heights.max()
    if np.ptp(heights) and len(x) * len(y) <= _MOST_FITTED:
        top = fitted_top(seen.lowest_in_columns(x, y), top, layer)
    z = vertical_edges(top, heights.min(), depth, under_data, layer)
    return Design((x, y, deepened(z, heights.min(), deepest)), ground, notes, profile)
