"""Named rocks: their chances, the maps of covers, and what they leave unexplained."""

from collections.abc import Callable
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.figure import Figure, FigureBase
from matplotlib.patches import Patch
from numpy.typing import ArrayLike

from geoinv.observations import Logs
from geoinv.observations.surveys import surveys_in
from geoinv.plot.slices import draw_profile, draw_slice
from geoinv.plot.style import (
    AXIS_LABELS,
    PROBABILITY,
    Colours,
    colour_bar,
    escape_dollars,
    map_axes,
    new_figure,
    rock_colour,
    set_title,
)
from geoinv.result import LabelledResult
from geoinv.result.interior import surveyed_columns
from geoinv.uncertainty.covers import cover_maps, mapped_covers
from geoinv.uncertainty.planning.paths import drilled_paths
from geoinv.uncertainty.posterior import rock_names
from geoinv.uncertainty.ranges import PERCENTS

# So many points follow a logged interval through the cells.
_POINTS_IN_INTERVAL = 40


def _draw_map(
    axes: Axes, posterior: LabelledResult, values: ArrayLike, title: str, colours: Colours
) -> QuadMesh:
    """Draw ``(ny, nx)`` values under the survey, with the holes."""
    mesh = posterior.mesh
    image = axes.pcolormesh(*mesh.edges[:2], values, **colours)
    for path in drilled_paths(posterior).values():
        axes.plot(*path.T[:2], "o-", color="w", markeredgecolor="k", markevery=[0], markersize=4)
    rows, columns = np.nonzero(surveyed_columns(mesh, posterior.data))
    axes.set_xlim(mesh.x_edges[columns.min()], mesh.x_edges[columns.max() + 1])
    axes.set_ylim(mesh.y_edges[rows.min()], mesh.y_edges[rows.max() + 1])
    map_axes(axes, "x", "y", title)
    return image


def _draw_rock(part: FigureBase, posterior: LabelledResult, rock: str) -> None:
    chance = posterior.rocks.sel(rock=rock).values
    if posterior.mesh._profile:
        section = part.subplots()
        colour_bar(
            section, draw_profile(section, posterior, chance, PROBABILITY), f"Chance of {rock}"
        )
        return
    surveyed = surveyed_columns(posterior.mesh, posterior.data)
    # The sections cross the column that has the most of it, and is the surest.
    amounts = np.nansum(chance**2, axis=0) * surveyed
    row, column = np.unravel_index(amounts.argmax(), amounts.shape)
    axes = part.subplot_mosaic("zy;zx", width_ratios=[1, 1.3])
    title = f"Greatest chance of {rock} in the column"
    image = _draw_map(axes["z"], posterior, np.fmax.reduce(chance), title, PROBABILITY)
    colour_bar(axes["z"], image, "Probability")
    draw_slice(axes["y"], posterior, chance, "y", int(row), PROBABILITY)
    draw_slice(axes["x"], posterior, chance, "x", int(column), PROBABILITY)


def _draw_cover(part: FigureBase, posterior: LabelledResult, cover: str) -> None:
    maps = cover_maps(posterior, cover)
    surveyed = surveyed_columns(posterior.mesh, posterior.data)
    if profile := posterior.mesh._profile:
        along = posterior.mesh.centres[profile.axis][surveyed.ravel()]
        low, middle, high = (maps[f"thickness_p{percent}"].values[surveyed] for percent in PERCENTS)
        axes = part.subplots()
        axes.fill_between(along, low, high, alpha=0.3, linewidth=0)
        axes.plot(along, middle)
        axes.set(
            xlabel=AXIS_LABELS["xy"[profile.axis]], ylabel="Metres", ylim=(1.05 * high.max(), 0)
        )
        set_title(axes, f"Thickness of {cover}, with P10 to P90")
        return
    colours: Colours = {
        "cmap": "YlGnBu",
        "vmin": 0,
        "vmax": maps["thickness_p90"].values[surveyed].max(),
    }
    for axes, percent in zip(part.subplots(1, 3), PERCENTS, strict=True):
        title = f"Thickness of {cover}, P{percent}"
        image = _draw_map(axes, posterior, maps[f"thickness_p{percent}"], title, colours)
    colour_bar(axes, image, "Thickness (m)")


def _draw_unexplained(part: FigureBase, posterior: LabelledResult) -> None:
    table = posterior.residuals()
    surveys = surveys_in(posterior.data)
    for axes, survey in zip(part.subplots(1, len(surveys), squeeze=False)[0], surveys, strict=True):
        rows = table[table["name"] == survey.name]
        # The colours span the survey's own spread, so that good geology leaves a pale map.
        limit = survey.values[survey.sound()].std() or 1.0
        colours: Colours = {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit}
        size = np.clip(20_000 / len(rows), 1, 40)
        image = axes.scatter(rows["x"], rows["y"], size, rows["unexplained"], **colours)
        map_axes(axes, "x", "y", f"{survey.name} that the units leave unexplained")
        colour_bar(axes, image, survey.units)


def _draw_log(axes: Axes, posterior: LabelledResult, hole: Logs) -> None:
    """Draw a hole's logged rocks, and beside them each rock's chance in the cells that it cuts."""
    names = rock_names(posterior)
    ends = np.vstack([hole.starts, hole.ends])
    collar = ends[ends[:, 2].argmax()]
    mesh = posterior.mesh
    for start, end, rock in zip(hole.starts, hole.ends, hole.rocks, strict=True):
        points = np.linspace(start, end, _POINTS_IN_INTERVAL)
        depths = np.linalg.norm(points - collar, axis=1)
        colour = rock_colour(names.index(rock)) if rock in names else "0.5"
        axes.fill_betweenx(depths, -0.6, -0.1, color=colour, linewidth=0)
        cells = mesh.holding(points)
        chances = np.where(
            cells < 0, np.nan, posterior.rocks.values.reshape(len(names), -1)[:, cells]
        )
        for label, (total, chance) in enumerate(zip(chances.cumsum(axis=0), chances, strict=True)):
            axes.fill_betweenx(depths, total - chance, total, color=rock_colour(label), linewidth=0)
    axes.set_xticks([-0.35, 0.5], ["Log", "Model"])
    set_title(axes, str(hole.holes[0]))


def draw_logs(figure: FigureBase, posterior: LabelledResult, holes: list[Logs]) -> None:
    """Draw some logs side by side, each beside the model's rocks."""
    row = figure.subplots(1, len(holes), sharey=True, squeeze=False)[0]
    for axes, hole in zip(row, holes, strict=True):
        _draw_log(axes, posterior, hole)
    row[0].set_ylabel("Metres down the hole")
    row[0].set_ylim(row[0].get_ylim()[1], 0)
    patches = [
        Patch(color=rock_colour(label), label=escape_dollars(name))
        for label, name in enumerate(rock_names(posterior))
    ]
    figure.legend(handles=patches, loc="outside right upper")


def geology(posterior: LabelledResult) -> Figure:
    """Draw each rock's chance, each cover's thickness, and what the units leave unexplained."""
    drawers: list[Callable[[FigureBase, LabelledResult], None]] = []
    for rock in rock_names(posterior)[1:]:
        if rock not in posterior.account.covers or rock in mapped_covers(posterior):
            drawers.append(partial(_draw_rock, rock=rock))
    for cover in mapped_covers(posterior):
        drawers.append(partial(_draw_cover, cover=cover))
    if posterior.account.unexplained:
        drawers.append(_draw_unexplained)
    figure = new_figure(11, 3.8 * len(drawers))
    parts = figure.subfigures(len(drawers), squeeze=False).flat
    for part, draw in zip(parts, drawers, strict=True):
        draw(part, posterior)
    return figure
