"""A vertical section along any line or hole, ready for a slide."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

from geoinv.errors import InputError, check_choice
from geoinv.mesh import Mesh
from geoinv.mesh.design import round_size
from geoinv.mesh.digits import metres_writer
from geoinv.numerics.arrays import Array, as_finite
from geoinv.observations import Samples
from geoinv.plot.slices import FADING, Shown, extent_of, index_at, shown_field, strongest_anomaly
from geoinv.plot.style import AXIS_LABELS, HALO, colour_bar, escape_dollars, new_figure, rock_colour
from geoinv.uncertainty import cover_maps, next_holes
from geoinv.uncertainty.criteria import Criterion
from geoinv.uncertainty.findings import default_ore
from geoinv.uncertainty.hole_paths import drilled_paths, planned_paths
from geoinv.uncertainty.planning.paths import stated_holes
from geoinv.uncertainty.posterior import PosteriorLike, property_of

PLANNED: dict[str, Any] = {"color": "#e6007e", "path_effects": HALO}
_DRILLED: dict[str, Any] = {"color": "k", "path_effects": HALO}
_CONTOURS = {0.25: ":", 0.5: "-", 0.75: "--"}
# The depths of more holes than this would hide the model.
_MOST_MEASURED = 4
_WIDTH = 9.0


@dataclass(frozen=True)
class Line:
    """A section's trace: from `low` to `high` metres along the vector `way` from `origin`."""

    origin: Array
    way: Array
    low: float
    high: float

    @classmethod
    def between(cls, start: Any, end: Any) -> Self:
        """Return the line from one ``(x, y)`` to another."""
        if start is None or end is None:
            raise InputError("An oblique section needs both start and end, each as (x, y).")
        start = as_finite("start", start)
        end = as_finite("end", end)
        if start.shape != (2,) or end.shape != (2,) or (start == end).all():
            raise InputError(
                f"start and end must be two different (x, y), not {start.tolist()} and "
                f"{end.tolist()}."
            )
        length = float(np.linalg.norm(end - start))
        return cls(start, (end - start) / length, 0.0, length)

    @classmethod
    def through(cls, path: Array, reach: float) -> Self:
        """Return the line of a hole, to `reach` each side of its middle.

        A vertical one's runs east.
        """
        offset = path[-1, :2] - path[0, :2]
        length = float(np.linalg.norm(offset))
        is_vertical = length <= 1e-3 * np.ptp(path[:, 2])
        way = np.array([1.0, 0.0]) if is_vertical else offset / length
        return cls(path[0, :2], way, length / 2 - reach, length / 2 + reach)

    @property
    def azimuth(self) -> float:
        """In degrees east of north."""
        return float(np.degrees(np.arctan2(*self.way)) % 360)

    def along(self, points: Array) -> Array:
        """Return the distances along the line of ``(n, 3)`` points."""
        return (points[:, :2] - self.origin) @ self.way

    def aside(self, points: Array) -> Array:
        """Return their distances from it."""
        return np.abs((points[:, :2] - self.origin) @ [self.way[1], -self.way[0]])

    def places(self, distances: Array) -> Array:
        """Return the ``(n, 2)`` places at some distances."""
        return self.origin + np.outer(distances, self.way)

    def crossings(self, mesh: Mesh) -> tuple[Array, Array]:
        """Return the distances at which it crosses faces, and the columns between; -1 outside."""
        cuts = [np.array([self.low, self.high])]
        for axis in np.flatnonzero(np.abs(self.way) > 1e-12):
            cuts.append((mesh.edges[axis] - self.origin[axis]) / self.way[axis])
        distances = np.unique(np.concatenate(cuts).clip(self.low, self.high).round(6))
        return distances, mesh.locate_columns(self.places((distances[1:] + distances[:-1]) / 2))

    def cut(self, mesh: Mesh, values: Array) -> tuple[Array, Array]:
        """Return the crossings, and between them ``(..., ny, nx)`` values as ``(..., k)``."""
        distances, columns = self.crossings(mesh)
        found = values.reshape(*values.shape[:-2], -1)[..., columns]
        return distances, np.where(columns < 0, np.nan, found)

    def draw_cells(self, axes: Axes, mesh: Mesh, values: Array, colours: dict[str, Any]) -> Any:
        """Draw the cells of ``(nz, ny, nx)`` values that it crosses."""
        distances, found = self.cut(mesh, values)
        return axes.pcolormesh(distances, mesh.z_edges, found, **colours)


def _middles(distances: Array) -> Array:
    return (distances[1:] + distances[:-1]) / 2


def _draw_contours(axes: Axes, mesh: Mesh, line: Line, chance: Array, colour: str) -> None:
    distances, found = line.cut(mesh, chance)
    if min(found.shape) < 2:
        return
    for level, style in _CONTOURS.items():
        if np.nanmin(found) < level < np.nanmax(found):
            axes.contour(
                _middles(distances),
                mesh.centres[2],
                np.nan_to_num(found),
                [level],
                colors=colour,
                linestyles=style,
                linewidths=1,
            )
            axes.plot([], [], style, color="k", linewidth=1, label=f"Probability {level:.0%}")


def _draw_surfaces(axes: Axes, posterior: PosteriorLike, line: Line) -> float:
    """Draw the ground and the base of each cover, and return the highest elevation."""
    mesh = posterior.mesh
    distances, _ = line.crossings(mesh)
    ground = mesh.surface_at(line.places(distances))
    axes.fill_between(distances, mesh.z_edges[0], ground, color="0.85", linewidth=0, zorder=0)
    axes.plot(distances, ground, color="saddlebrown", linewidth=1.5, label="Ground")
    for cover in posterior.account.covers:
        maps = cover_maps(posterior, cover)
        deep, middle, shallow = line.cut(
            mesh, np.array([maps[f"base_p{p}"] for p in (10, 50, 90)])
        )[1]
        axes.fill_between(_middles(distances), deep, shallow, color="C1", alpha=0.3, linewidth=0)
        axes.plot(
            _middles(distances),
            middle,
            "C1",
            label=escape_dollars(f"Base of {cover}, with P10 to P90"),
        )
    return float(ground.max())


def _draw_hole(
    axes: Axes, line: Line, name: str, path: Array, style: dict[str, Any], measured: bool
) -> None:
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
    depths = np.append(0, np.cumsum(np.linalg.norm(np.diff(path, axis=0), axis=1)))
    if not measured or not depths[-1]:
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


def _draw_logs(axes: Axes, posterior: PosteriorLike, line: Line, width: float) -> None:
    """Draw the logged intervals that lie within `width` of the line, each in its rock's colour."""
    known = posterior.rocks["rock"].values.tolist() if posterior.logs else []
    labelled = set()
    for logs in posterior.logs:
        near = line.aside((logs.starts + logs.ends) / 2) <= width
        for rock in np.unique(logs.rocks[near]).tolist():
            rows = near & (logs.rocks == rock)
            along = np.column_stack(
                [
                    line.along(logs.starts[rows]),
                    line.along(logs.ends[rows]),
                    np.full(rows.sum(), np.nan),
                ]
            )
            heights = np.column_stack(
                [logs.starts[rows, 2], logs.ends[rows, 2], np.full(rows.sum(), np.nan)]
            )
            colour = rock_colour(known.index(rock)) if rock in known else "0.5"
            label = None if rock in labelled else escape_dollars(f"Logged {rock}")
            axes.plot(
                along.ravel(),
                heights.ravel(),
                color=colour,
                linewidth=5,
                solid_capstyle="butt",
                label=label,
                zorder=3,
            )
            labelled.add(rock)


def _draw_samples(
    axes: Axes, posterior: PosteriorLike, name: str, line: Line, width: float, shown: Shown
) -> None:
    """Draw the samples near the line. Over a contrast of their property, they take its colours."""
    for item in posterior.data:
        if isinstance(item, Samples):
            near = line.aside(item.points) <= width
            colours: dict[str, Any] = {"c": "k"}
            if item.property == name and shown.colours["vmin"] < 0:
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


def _planned(posterior: PosteriorLike, holes: pd.DataFrame | None) -> dict[str, Array]:
    if holes is None or (isinstance(holes, pd.DataFrame) and holes.empty):
        return {}
    mesh = posterior.mesh
    return dict(planned_paths(stated_holes(mesh, holes, None, np.ptp(mesh.z_edges))))


def _with_hole(
    posterior: PosteriorLike, hole: Any, holes: pd.DataFrame | None
) -> tuple[str, pd.DataFrame | None]:
    """Return the name of the hole to follow, and planned holes that include it if need be."""
    if isinstance(hole, pd.Series):
        hole = pd.DataFrame([hole.to_dict()])
    if isinstance(hole, pd.DataFrame):
        return next(
            iter(_planned(posterior, hole.head(1))), ""
        ), hole if holes is None else pd.concat([holes, hole])
    if holes is None and str(hole) not in drilled_paths(posterior):
        holes = next_holes(posterior)
    return str(hole), holes


def _along_axis(
    posterior: PosteriorLike, name: str, x: float | None, y: float | None, padding: bool
) -> tuple[Line, str, str]:
    """Return a line through the middles of one row of cells, its title and its axis's label."""
    mesh = posterior.mesh
    across = 0 if x is not None else 1
    place = x if x is not None else y
    index = (
        strongest_anomaly(posterior, name)[1]
        if place is None
        else index_at(mesh, "xy"[across], place)
    )
    origin = np.zeros(2)
    origin[across] = mesh.centres[across][index]
    low, high = extent_of(posterior, padding)[1 - across]
    title = f"Section at {('easting', 'northing')[across]} {metres_writer(mesh)(origin[across])} m"
    return Line(origin, np.eye(2)[1 - across], low, high), title, AXIS_LABELS["yx"[across]]


def section(
    posterior: PosteriorLike,
    property: str | None = None,
    *,
    x: float | None = None,
    y: float | None = None,
    show: Any = "mean",
    fade: bool = True,
    start: Any = None,
    end: Any = None,
    hole: Any = None,
    holes: pd.DataFrame | None = None,
    cutoff: float | str | None = None,
    contours: bool = True,
    padding: bool = False,
) -> Figure:
    """Draw a vertical section, with the ground, contours of probability, holes, logs and a scale.

    By default it runs east through the strongest body.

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
        The contrast or the rock whose probability is contoured. By default the run's first.
    contours, padding : bool
        Whether to draw those contours, and the mesh's padding.
    """
    name = property_of(
        posterior, property or (posterior.prior.properties[0] if isinstance(cutoff, str) else None)
    )
    mesh = posterior.mesh
    oblique = start is not None or end is not None
    if [x is not None, y is not None, oblique, hole is not None].count(True) > 1:
        raise InputError(
            "A section lies at one x, at one y, from start to end, or along a hole. Give one of "
            "them."
        )
    if hole is not None:
        hole, holes = _with_hole(posterior, hole, holes)
    planned = _planned(posterior, holes)
    paths = drilled_paths(posterior) | planned
    metres = metres_writer(mesh)
    cell = max(np.diff(edges).min() for edges in mesh.edges[:2])
    width = cell
    if hole is not None:
        check_choice("hole", hole, paths)
        length = np.linalg.norm(paths[hole][-1] - paths[hole][0])
        line = Line.through(paths[hole], max(1.2 * length, 0.8 * np.ptp(mesh.z_edges)))
        width = max(cell, line.aside(paths[hole]).max())
        title = f"Section along {hole}"
        label = (
            f"Metres towards {line.azimuth:.0f}° from {metres(line.origin[0])}, "
            f"{metres(line.origin[1])}"
        )
        if holes is not None and cutoff is None and "cutoff" in holes and hole in planned:
            cutoff, name = holes.loc[holes["hole"] == hole, ["cutoff", "property"]].iloc[0]
    elif oblique:
        line = Line.between(start, end)
        title = "Section from " + " to ".join(
            ", ".join(map(metres, place)) for place in (start, end)
        )
        label = f"Metres towards {line.azimuth:.0f}°"
    else:
        line, title, label = _along_axis(posterior, name, x, y, padding)
    if (line.crossings(mesh)[1] < 0).all():
        raise InputError("The section lies outside the mesh. Check its coordinates.")

    ore = default_ore(posterior, name) if cutoff is None else Criterion.of(posterior, cutoff, name)
    chance = ore.chance
    shown = shown_field(posterior, name, show, fade, chance)
    height = 0.85 * _WIDTH * np.ptp(mesh.z_edges) / (line.high - line.low)
    figure = new_figure(_WIDTH, float(np.clip(height + 1.6, 3, 8)))
    axes = figure.subplots()
    image = line.draw_cells(axes, mesh, shown.values, shown.colours)
    if shown.seen is not None:
        line.draw_cells(axes, mesh, shown.seen, FADING)
    highest = _draw_surfaces(axes, posterior, line)
    if contours:
        _draw_contours(axes, mesh, line, chance, "k" if shown.colours["vmin"] < 0 else "w")
    if contours or (isinstance(show, str) and show == "probability"):
        title += f"\nProbability is that of {ore.in_words()}"
    near = {key: path for key, path in paths.items() if line.aside(path).min() <= width}
    for key, path in near.items():
        measured = key == hole or len(near) <= _MOST_MEASURED
        _draw_hole(axes, line, key, path, PLANNED if key in planned else _DRILLED, measured)
    _draw_logs(axes, posterior, line, width)
    _draw_samples(axes, posterior, name, line, width, shown)

    top = highest + 0.1 * np.ptp(mesh.z_edges)
    axes.set(
        xlim=(line.low, line.high),
        ylim=(mesh.z_edges[0], top),
        aspect="equal",
        xlabel=label,
        ylabel=AXIS_LABELS["z"],
    )
    axes.set_title(escape_dollars(title), fontsize=10)
    axes.ticklabel_format(useOffset=False, style="plain")
    axes.tick_params(labelsize=8)
    scale = round_size((line.high - line.low) / 8)
    axes.add_artist(
        AnchoredSizeBar(axes.transData, scale, f"{scale:g} m", "lower right", borderpad=0.4)
    )
    figure.legend(loc="outside lower center", ncols=5, fontsize=8, frameon=False)
    colour_bar(axes, image, shown.label)
    return figure
