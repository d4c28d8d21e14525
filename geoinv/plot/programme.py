"""A drilling programme over the probability of ore."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from geoinv.errors import InputError
from geoinv.mesh import Mesh
from geoinv.numerics.arrays import Array
from geoinv.plot.display_fields import drilled_paths, planned_paths
from geoinv.plot.style import PROBABILITY, colour_bar, escape_dollars, map_axes, new_figure
from geoinv.uncertainty.criteria import Criterion
from geoinv.uncertainty.posterior import PosteriorLike

_MOST_SECTIONS, _COLUMNS = 6, 3
_HOLE: dict[str, Any] = {"color": "red", "path_effects": [withStroke(linewidth=3, foreground="w")]}


def _draw_section(axes: Any, mesh: Mesh, chance: Array, hole: Any, reach: float) -> None:
    """Draw the upright plane that holds a hole. That of a vertical one runs east."""
    azimuth = 90.0 if hole.dip == -90 else hole.azimuth
    way = np.array([np.sin(np.radians(azimuth)), np.cos(np.radians(azimuth))])
    end = (np.array([hole.x_end - hole.x, hole.y_end - hole.y]) @ way).item()
    along = end / 2 + np.linspace(-reach, reach, 201)
    places = [hole.x, hole.y] + (along[1:, None] + along[:-1, None]) / 2 * way
    columns = mesh.locate_columns(places)
    values = np.where(columns < 0, np.nan, chance.reshape(len(chance), -1)[:, columns])
    axes.pcolormesh(along, mesh.z_edges, values, **PROBABILITY)
    axes.plot([0, end], [hole.z, hole.z_end], **_HOLE)
    axes.set(facecolor="0.85", aspect="equal", ylabel="Elevation (m)")
    axes.set(xlabel=f"Towards {azimuth:.0f}° (m)")
    axes.set_ylim(max(hole.z - 1.4 * reach, mesh.z_edges[0]), hole.z + 0.05 * reach)
    title = f"{hole.hole}: {hole.chance:.0%}, {hole.cut_p10:.0f} to {hole.cut_p90:.0f} m of ore"
    axes.set_title(escape_dollars(title), fontsize=10)
    axes.tick_params(labelsize=8)


def holes(
    posterior: PosteriorLike,
    holes: pd.DataFrame,
    cutoff: float | str,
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
    if not isinstance(holes, pd.DataFrame) or "cut_p90" not in holes:
        raise InputError("holes must be the table that geoinv.uncertainty.next_holes gives.")
    mesh = posterior.mesh
    criterion = Criterion.of(posterior, cutoff, property, below)
    chance = criterion.chance(realizations, seed)
    rows = -(-min(len(holes), _MOST_SECTIONS) // _COLUMNS)
    figure = new_figure(10, 6 + 2.7 * rows)
    grid = figure.add_gridspec(1 + rows, _COLUMNS, height_ratios=[2.6, *[1] * rows])
    axes, best = figure.add_subplot(grid[0, :]), np.fmax.reduce(chance, axis=0)
    image = axes.pcolormesh(*mesh.edges[:2], best, **PROBABILITY)
    for path in drilled_paths(posterior).values():
        axes.plot(*path.T[:2], "o-", color="w", markevery=[0], markersize=3, linewidth=1)
    for rank, (_, path) in enumerate(planned_paths(holes), 1):
        axes.plot(*path.T[:2], "o-", markevery=[0], markersize=5, **_HOLE)
        axes.annotate(str(rank), tuple(path[0, :2]), (5, 4), textcoords="offset points", **_HOLE)
    sought = cutoff
    if not isinstance(cutoff, str):
        units = posterior.mean[criterion.name].attrs["units"]
        sought = f"{criterion.name} {'below' if criterion.below else 'above'} {cutoff:g} {units}"
    map_axes(axes, "x", "y", f"Holes by rank, for {sought}")
    colour_bar(axes, image, "Greatest probability in the column")
    for place, hole in enumerate(holes.head(_MOST_SECTIONS).itertuples(), _COLUMNS):
        _draw_section(figure.add_subplot(grid[place]), mesh, chance, hole, holes["length"].max())
    return figure
