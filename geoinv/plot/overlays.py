"""What a section draws over its cells: contours, surfaces, holes, logs and samples."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from geoinv.mesh import Mesh
from geoinv.numerics.arrays import Array
from geoinv.observations import Samples
from geoinv.plot.line import Line, distances_along, middles
from geoinv.plot.slices import Shown
from geoinv.plot.style import HALO, PLANNED_COLOUR, escape_dollars, rock_colour
from geoinv.result import LabelledResult
from geoinv.uncertainty.covers import cover_maps, mapped_covers
from geoinv.uncertainty.posterior import rock_names
from geoinv.uncertainty.ranges import PERCENTS

PLANNED: dict[str, Any] = {"color": PLANNED_COLOUR, "path_effects": HALO}
DRILLED: dict[str, Any] = {"color": "k", "path_effects": HALO}
# The style of the line at each probability.
_CONTOURS = {0.25: ":", 0.5: "-", 0.75: "--"}


def draw_contours(axes: Axes, mesh: Mesh, line: Line, chance: Array, colour: str) -> None:
    """Draw the contours of a ``(nz, ny, nx)`` probability."""
    distances, found = line.cut(mesh, chance)
    if min(found.shape) < 2:
        return
    for level, style in _CONTOURS.items():
        if np.nanmin(found) < level < np.nanmax(found):
            axes.contour(
                middles(distances),
                mesh.centres[2],
                np.nan_to_num(found),
                [level],
                colors=colour,
                linestyles=style,
                linewidths=1,
            )
            axes.plot([], [], style, color="k", linewidth=1, label=f"Probability {level:.0%}")


def draw_surfaces(axes: Axes, posterior: LabelledResult, line: Line) -> float:
    """Draw the ground and the base of each cover, and return the highest elevation."""
    mesh = posterior.mesh
    distances, _ = line.crossings(mesh)
    ground = mesh.surface_at(line.places(distances))
    axes.fill_between(distances, mesh.z_edges[0], ground, color="0.85", linewidth=0, zorder=0)
    axes.plot(distances, ground, color="saddlebrown", linewidth=1.5, label="Ground")
    for cover in mapped_covers(posterior):
        maps = cover_maps(posterior, cover)
        bases = np.array([maps[f"base_p{percent}"] for percent in PERCENTS])
        _, along_line = line.cut(mesh, bases)
        deep, middle, shallow = along_line
        axes.fill_between(middles(distances), deep, shallow, color="C1", alpha=0.3, linewidth=0)
        axes.plot(
            middles(distances),
            middle,
            "C1",
            label=escape_dollars(f"Base of {cover}, with P10 to P90"),
        )
    return float(ground.max())


def draw_hole(axes: Axes, line: Line, name: str, path: Array, style: dict[str, Any]) -> None:
    """Draw a hole with its name."""
    along = line.along(path)
    axes.plot(along, path[:, 2], linewidth=1.2, **style)
    axes.annotate(
        escape_dollars(name),
        (along[0], path[0, 2]),
        (0, 5),
        textcoords="offset points",
        ha="center",
        fontsize=9,
        **style,
    )


def draw_depths(axes: Axes, line: Line, path: Array, style: dict[str, Any]) -> None:
    """Mark round depths down a hole."""
    along = line.along(path)
    depths = distances_along(path)
    if not depths[-1]:
        return
    ticks = MaxNLocator(4, steps=[1, 2, 5, 10]).tick_values(0, depths[-1])
    for depth in (tick for tick in ticks if 0 < tick <= depths[-1]):
        place = (np.interp(depth, depths, along), np.interp(depth, depths, path[:, 2]))
        axes.plot(*place, "_", markersize=9, **style)
        axes.annotate(
            f"{depth:g} m",
            place,
            (7, 0),
            textcoords="offset points",
            va="center",
            fontsize=7,
            **style,
        )


def _broken_line(starts: Array, ends: Array) -> Array:
    """Return one coordinate of many intervals as one line, which NaN breaks between them."""
    return np.column_stack([starts, ends, np.full(len(starts), np.nan)]).ravel()


def draw_logs(axes: Axes, posterior: LabelledResult, line: Line, width: float) -> None:
    """Draw the logged intervals that lie within `width` of the line, each in its rock's colour."""
    known = rock_names(posterior) if posterior.logs else []
    labelled = set()
    for logs in posterior.logs:
        near = line.aside((logs.starts + logs.ends) / 2) <= width
        for rock in np.unique(logs.rocks[near]).tolist():
            rows = near & (logs.rocks == rock)
            starts = logs.starts[rows]
            ends = logs.ends[rows]
            colour = rock_colour(known.index(rock)) if rock in known else "0.5"
            label = None if rock in labelled else escape_dollars(f"Logged {rock}")
            axes.plot(
                _broken_line(line.along(starts), line.along(ends)),
                _broken_line(starts[:, 2], ends[:, 2]),
                color=colour,
                linewidth=5,
                solid_capstyle="butt",
                label=label,
                zorder=3,
            )
            labelled.add(rock)


def draw_samples(
    axes: Axes, posterior: LabelledResult, name: str, line: Line, width: float, shown: Shown
) -> None:
    """Draw the samples near the line. Over a contrast of their property, they take its colours."""
    for item in posterior.data:
        if isinstance(item, Samples):
            near = line.aside(item.points) <= width
            colours: dict[str, Any] = {"c": "k"}
            if item.property == name and shown.is_contrast:
                colours = {"c": item.values[near] - item.background, **shown.colours}
            axes.scatter(
                line.along(item.points[near]),
                item.points[near, 2],
                14,
                edgecolors="0.2",
                linewidths=0.3,
                zorder=4,
                **colours,
            )
