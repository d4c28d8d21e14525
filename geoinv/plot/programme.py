"""A drilling programme over the probability of ore."""

import math

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from geoinv.mesh import Mesh
from geoinv.mesh.tensor import on_map, stepped
from geoinv.numerics.arrays import Array
from geoinv.plot.line import Line
from geoinv.plot.overlays import PLANNED
from geoinv.plot.slices import extent_of
from geoinv.plot.style import AIR_COLOUR, PROBABILITY, colour_bar, map_axes, new_figure, set_title
from geoinv.result import LabelledResult
from geoinv.uncertainty.criteria import criterion_of
from geoinv.uncertainty.findings import default_ore
from geoinv.uncertainty.planning.paths import drilled_paths, planned_paths
from geoinv.uncertainty.planning.programme import Programme, programme_given

# Two rows of sections fit on a page under the map.
_MOST_SECTIONS = 6
_COLUMNS = 3


def _draw_section(axes: Axes, mesh: Mesh, chance: Array, hole: pd.Series, reach: float) -> None:
    """Draw the upright plane that holds a hole. That of a vertical one runs east."""
    path = np.array([[hole.x, hole.y, hole.z], [hole.x_end, hole.y_end, hole.z_end]])
    line = Line.through(path, reach)
    line.draw_cells(axes, mesh, chance, PROBABILITY)
    axes.plot(line.along(path), path[:, 2], **PLANNED)
    axes.set(
        facecolor=AIR_COLOUR,
        aspect="equal",
        ylabel="Elevation (m)",
        xlabel=f"Towards {line.azimuth:.0f}° (m)",
    )
    axes.set_ylim(max(hole.z - 1.4 * reach, mesh.z_edges[0]), hole.z + 0.05 * reach)
    title = f"{hole.hole}: {hole.chance:.0%}, {hole.cut_p10:.0f} to {hole.cut_p90:.0f} m of ore"
    set_title(axes, title)
    axes.tick_params(labelsize=8)


def draw_programme(programme: Programme, realizations: int, seed: int) -> Figure:
    """Draw holes on a map of the likeliest ore, and each in a section of its own ore."""
    posterior = programme.ores[0].posterior
    mesh = posterior.mesh
    table = programme.holes
    chances = {ore.in_words(): ore.counted_chance(realizations, seed) for ore in programme.ores}
    rows = math.ceil(min(len(table), _MOST_SECTIONS) / _COLUMNS)
    figure = new_figure(10, 6 + 2.7 * rows)
    grid = figure.add_gridspec(1 + rows, _COLUMNS, height_ratios=[2.6, *[1] * rows])
    axes = figure.add_subplot(grid[0, :])
    greatest = np.fmax.reduce(np.vstack(list(chances.values())))
    cells, laid_out = stepped(mesh)
    image = axes.pcolormesh(*cells.edges[:2], laid_out(greatest), **PROBABILITY)
    for path in drilled_paths(posterior).values():
        axes.plot(*path.T[:2], "o-", color="w", markevery=[0], markersize=3, linewidth=1)
    for rank, (_, path) in enumerate(planned_paths(table), 1):
        axes.plot(*path.T[:2], "o-", markevery=[0], markersize=5, **PLANNED)
        axes.annotate(str(rank), tuple(path[0, :2]), (5, 4), textcoords="offset points", **PLANNED)
    shown = np.vstack([on_map(mesh, extent_of(posterior)[:2].T), table[["x", "y"]]])
    west, south = shown.min(axis=0)
    east, north = shown.max(axis=0)
    axes.set(xlim=(west, east), ylim=(south, north))
    map_axes(axes, "x", "y", f"Holes by rank, for {' and '.join(chances)}")
    colour_bar(axes, image, "Greatest probability in the column")
    for place, hole in enumerate(table.head(_MOST_SECTIONS).itertuples(), _COLUMNS):
        chance = chances[programme.ore_of(hole).in_words()]
        _draw_section(figure.add_subplot(grid[place]), mesh, chance, hole, table["length"].max())
    return figure


def holes(
    posterior: LabelledResult,
    holes: pd.DataFrame,
    cutoff: float | str | None = None,
    property: str | None = None,
    *,
    below: bool | None = None,
    realizations: int = 100,
    seed: int = 0,
) -> Figure:
    """Draw holes on a map of the probability of ore, with a section through each of the first six.

    Parameters
    ----------
    posterior : Posterior
    holes : pandas.DataFrame
        As `geoinv.uncertainty.next_holes` gives them.
    cutoff, property, below, realizations, seed
        As they were given to it.
    """
    if cutoff is None:
        ore = default_ore(posterior, property or posterior.prior.properties[0])
    else:
        ore = criterion_of(posterior, cutoff, property, below)
    return draw_programme(programme_given(ore, holes), realizations, seed)
