"""A vertical section along any line or hole, ready for a slide."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar
from numpy.typing import ArrayLike

from geoinv.errors import InputError, check_choice
from geoinv.mesh import Mesh
from geoinv.mesh.design import round_size
from geoinv.mesh.profile import Profile
from geoinv.mesh.tensor import metres_writer, smallest_cell
from geoinv.numerics.arrays import Array
from geoinv.plot import overlays
from geoinv.plot.line import Line
from geoinv.plot.slices import FADING, Show, extent_of, index_at, shown_field, strongest_anomaly
from geoinv.plot.style import AXIS_LABELS, colour_bar, new_figure, set_title
from geoinv.result import LabelledResult
from geoinv.uncertainty.criteria import criterion_of
from geoinv.uncertainty.findings import default_ore
from geoinv.uncertainty.planning.paths import drilled_paths, planned_paths, stated_holes
from geoinv.uncertainty.planning.programme import programme_of
from geoinv.uncertainty.posterior import check_posterior, property_of

# The depths of more holes than this would hide the model.
_MOST_MEASURED = 4
# In inches, which suits a slide.
_WIDTH = 9.0


class _Trace(NamedTuple):
    """A section's line, its title, and the label of its horizontal axis."""

    line: Line
    title: str
    label: str


def _planned(posterior: LabelledResult, holes: pd.DataFrame | None) -> dict[str, Array]:
    if holes is None or (isinstance(holes, pd.DataFrame) and holes.empty):
        return {}
    mesh = posterior.mesh
    return dict(planned_paths(stated_holes(mesh, holes, None, np.ptp(mesh.z_edges))))


def _with_hole(
    posterior: LabelledResult, hole: str | pd.Series | pd.DataFrame, holes: pd.DataFrame | None
) -> tuple[str, pd.DataFrame | None]:
    """Return the name of the hole to follow, and planned holes that include it if need be."""
    if isinstance(hole, pd.Series):
        hole = pd.DataFrame([hole.to_dict()])
    if isinstance(hole, pd.DataFrame):
        name = next(iter(_planned(posterior, hole.head(1))), "")
        return name, hole if holes is None else pd.concat([holes, hole])
    if holes is None and str(hole) not in drilled_paths(posterior):
        # The run's own limits give its holes their names.
        holes = programme_of(posterior, None, posterior.brief.plan).holes
    return str(hole), holes


def _along_axis(
    posterior: LabelledResult, name: str, x: float | None, y: float | None, padding: bool
) -> _Trace:
    """Return the trace through the middles of one row of cells."""
    mesh = posterior.mesh
    if mesh._profile:
        return _along_profile(posterior, mesh._profile, padding)
    if x is not None:
        index = index_at(mesh, "x", x)
    elif y is not None:
        index = index_at(mesh, "y", y)
    else:
        _, index, _ = strongest_anomaly(posterior, name)
    across = 1 if x is None else 0
    along = 1 - across
    origin = np.zeros(2)
    origin[across] = mesh.centres[across][index]
    low, high = extent_of(posterior, padding)[along]
    place = metres_writer(mesh)(origin[across])
    title = f"Section at {('easting', 'northing')[across]} {place} m"
    return _Trace(Line(origin, np.eye(2)[along], low, high), title, AXIS_LABELS["xy"[along]])


def _along_profile(posterior: LabelledResult, profile: Profile, padding: bool) -> _Trace:
    start, end = profile.on_map(extent_of(posterior, padding)[:2].T)
    aside = (end - start) @ profile.along_strike
    return _oblique(posterior.mesh, start, end - aside * profile.along_strike)


def _place_in_words(mesh: Mesh, place: ArrayLike | None) -> str:
    return ", ".join(map(metres_writer(mesh), np.asarray(place, float)))


def _along_hole(mesh: Mesh, name: str, path: Array) -> _Trace:
    length = np.linalg.norm(path[-1] - path[0])
    line = Line.through(path, reach=max(1.2 * length, 0.8 * np.ptp(mesh.z_edges)))
    label = f"Metres towards {line.azimuth:.0f}° from {_place_in_words(mesh, line.origin)}"
    return _Trace(line, f"Section along {name}", label)


def _oblique(mesh: Mesh, start: ArrayLike | None, end: ArrayLike | None) -> _Trace:
    line = Line.between(start, end)
    title = f"Section from {_place_in_words(mesh, start)} to {_place_in_words(mesh, end)}"
    return _Trace(line, title, f"Metres towards {line.azimuth:.0f}°")


def _frame(axes: Axes, trace: _Trace, bottom: float, top: float) -> None:
    """Set a section's limits, at equal aspect, and add its labels and its scale."""
    line = trace.line
    axes.set(
        xlim=(line.low, line.high),
        ylim=(bottom, top),
        aspect="equal",
        xlabel=trace.label,
        ylabel=AXIS_LABELS["z"],
    )
    set_title(axes, trace.title)
    axes.ticklabel_format(useOffset=False, style="plain")
    axes.tick_params(labelsize=8)
    scale = round_size((line.high - line.low) / 8)
    bar = AnchoredSizeBar(axes.transData, scale, f"{scale:g} m", "lower right", borderpad=0.4)
    axes.add_artist(bar)


def section(
    posterior: LabelledResult,
    property: str | None = None,
    *,
    x: float | None = None,
    y: float | None = None,
    show: Show = "mean",
    fade: bool = True,
    start: ArrayLike | None = None,
    end: ArrayLike | None = None,
    hole: str | pd.Series | None = None,
    holes: pd.DataFrame | None = None,
    cutoff: float | str | None = None,
    contours: bool = True,
    padding: bool = False,
) -> Figure:
    """Draw a vertical section, with the ground, contours of probability, holes, logs and a scale.

    By default it runs east through the strongest body, or across a profile's strike.

    Parameters
    ----------
    posterior : Posterior
    property : str, optional
    x, y : float, optional
        Its easting or its northing, in metres.
    show : str or xarray.DataArray
        "mean", "std", "probability", "p10", "p50" or "p90"; or any values on ``(z, y, x)``.
    fade : bool
        Whether to fade contrasts where the data resolve under a fifth of the prior variance.
    start, end : pair of float, optional
        The ``(x, y)`` ends of an oblique section, in metres.
    hole : str or pandas.Series, optional
        The name of a drilled or planned hole to follow, or a row of `next_holes`.
    holes : pandas.DataFrame, optional
        Planned holes. Like drilled ones, they are drawn if they come within a cell of the section.
    cutoff : float or str, optional
        The contrast or the rock whose probability is contoured. By default it is a planned hole's
        own, or that of the run's plan, or the run's first.
    contours, padding : bool
        Whether to draw those contours, and the mesh's padding.
    """
    check_posterior(posterior)
    mesh = posterior.mesh
    is_oblique = start is not None or end is not None
    if [x is not None, y is not None, is_oblique, hole is not None].count(True) > 1:
        raise InputError(
            "A section lies at one x, at one y, from start to end, or along a hole. Give one of "
            "them."
        )
    followed = None
    if hole is not None:
        followed, holes = _with_hole(posterior, hole, holes)
    planned = _planned(posterior, holes)
    paths = drilled_paths(posterior) | planned
    if cutoff is None and followed in planned and holes is not None and "cutoff" in holes:
        row = holes[holes["hole"] == followed].iloc[0]
        if property in (None, row["property"]):
            cutoff = row["cutoff"]
            property = row["property"]
    if property is None and isinstance(cutoff, str):
        property = posterior.prior.properties[0]
    name = property_of(posterior, property)

    # Holes and logs are drawn if they come within so many metres of the section.
    reach = np.inf if mesh._profile else smallest_cell(mesh)[:2].max()
    if followed is not None:
        check_choice("hole", followed, paths)
        trace = _along_hole(mesh, followed, paths[followed])
        reach = max(reach, trace.line.aside(paths[followed]).max())
    elif is_oblique:
        trace = _oblique(mesh, start, end)
    else:
        trace = _along_axis(posterior, name, x, y, padding)
    line = trace.line
    _, columns = line.crossings(mesh)
    if (columns < 0).all():
        raise InputError("The section lies outside the mesh. Check its coordinates.")

    ore = default_ore(posterior, name) if cutoff is None else criterion_of(posterior, cutoff, name)
    shown = shown_field(posterior, name, show, fade, ore.chance)
    if contours or (isinstance(show, str) and show == "probability"):
        trace = trace._replace(title=f"{trace.title}\nProbability is that of {ore.in_words()}")
    depth = np.ptp(mesh.z_edges)
    height = 0.85 * _WIDTH * depth / (line.high - line.low)
    figure = new_figure(_WIDTH, float(np.clip(height + 1.6, 3, 8)))
    axes = figure.subplots()
    image = line.draw_cells(axes, mesh, shown.values, shown.colours)
    if shown.seen is not None:
        line.draw_cells(axes, mesh, shown.seen, FADING)
    highest = overlays.draw_surfaces(axes, posterior, line)
    if contours:
        overlays.draw_contours(axes, mesh, line, ore.chance, "k" if shown.is_contrast else "w")
    near = {label: path for label, path in paths.items() if line.aside(path).min() <= reach}
    for label, path in near.items():
        style = overlays.PLANNED if label in planned else overlays.DRILLED
        overlays.draw_hole(axes, line, label, path, style)
        if label == followed or len(near) <= _MOST_MEASURED:
            overlays.draw_depths(axes, line, path, style)
    overlays.draw_logs(axes, posterior, line, reach)
    overlays.draw_samples(axes, posterior, name, line, reach, shown)

    _frame(axes, trace, mesh.z_edges[0], highest + 0.1 * depth)
    figure.legend(loc="outside lower center", ncols=5, fontsize=8, frameon=False)
    colour_bar(axes, image, shown.label)
    return figure
