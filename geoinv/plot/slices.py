"""Sections and plans of the model, along the axes of its mesh."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from scipy.ndimage import gaussian_filter

from geoinv.errors import InputError, check_choice
from geoinv.mesh import Mesh
from geoinv.mesh.tensor import cell_places, in_mesh, metres_writer, plan_axes
from geoinv.numerics.arrays import Array, as_number
from geoinv.observations import Samples, property_units
from geoinv.plot.style import (
    AIR_COLOUR,
    PROBABILITY,
    Colours,
    colour_bar,
    diverging,
    field_on,
    labelled,
    map_axes,
    new_figure,
    sequential,
    set_title,
)
from geoinv.result import LabelledResult, remembered
from geoinv.result.interior import core_box, inner_columns, inner_values
from geoinv.uncertainty.cells import statistic
from geoinv.uncertainty.criteria import CutOff
from geoinv.uncertainty.findings import default_ore, default_ores
from geoinv.uncertainty.posterior import property_of

_WHITE = ListedColormap(np.column_stack([np.ones((64, 3)), np.linspace(0.75, 0, 64)]))
# From this share of resolved variance on, a cell has its full colour.
CLEAR = 0.2
FADING: Colours = {"cmap": _WHITE, "vmin": 0, "vmax": CLEAR}
# Sections show at least this share of their width in depth.
_USUAL_DEPTH = 0.4
# A layer is plain if its anomalies are under this share of the strongest.
_PLAIN = 0.3
_PLACES = {"x": "Section at easting", "y": "Section at northing", "z": "Plan at elevation"}

# The name of a statistic, or any values on (z, y, x).
Show = str | xr.DataArray | xr.Dataset
# The colours of a difference end at so many deviations.
_MOST_DEVIATIONS = 3.0


@remembered
def strongest_anomaly(posterior: LabelledResult, name: str) -> tuple[int, int, int]:
    """Return the z, y, x index of the middle of the body that is largest and surest."""
    mean = posterior.mean[name].values
    std = posterior.std[name].values
    anomaly = np.abs(mean - np.nanmedian(mean))
    strength = np.nan_to_num(anomaly**2 / (std + 0.1 * np.nanmean(std) + 1e-300))
    inner = inner_columns(mean.shape)
    # Smoothing over up to two cells makes a broad body beat a single strong column.
    width = np.minimum(np.array(inner.shape) / 30, 2)
    plan = gaussian_filter(strength.sum(axis=0) * inner, width)
    row, column = np.unravel_index(plan.argmax(), plan.shape)
    # The level is the middle of the body, which the peak alone may put at the surface.
    weights = np.cumsum(strength[:, row, column])
    layer = np.searchsorted(weights, weights[-1] / 2)
    return int(layer), int(row), int(column)


@remembered
def _lowest_anomaly(posterior: LabelledResult) -> float:
    """Return the elevation under which there is no datum, and the mean is plain."""
    lowest = [item.locations[:, 2].min() for item in posterior.data]
    for name, mean in posterior.mean.items():
        anomaly = np.abs(mean.values - np.nanmedian(mean.values))
        # A deep body that one chain has shows in the mean too, but far more in the deviation.
        sure = np.where(anomaly > posterior.std[name].values / 2, anomaly, 0).max(axis=(1, 2))
        lowest.append(posterior.mesh.z_edges[np.argmax(sure >= _PLAIN * sure.max())])
    return float(min(lowest))


def extent_of(posterior: LabelledResult, padding: bool = False) -> Array:
    """Return the ``(3, 2)`` ends of the mesh along x, y and z, with or without its padding.

    Deep layers in which the mean is plain count as padding.
    """
    mesh = posterior.mesh
    if padding:
        return np.array([edges[[0, -1]] for edges in mesh.edges])
    core = mesh.window(core_box(mesh, posterior.data))
    ends = np.array([edges[[0, -1]] for edges in core.edges])
    usual_floor = ends[2, 1] - _USUAL_DEPTH * np.ptp(ends[:2], axis=1).max()
    ends[2, 0] = max(ends[2, 0], min(usual_floor, _lowest_anomaly(posterior)))
    return ends


def draw_slice(
    axes: Axes,
    posterior: LabelledResult,
    values: Array,
    axis: str,
    index: int,
    colours: Colours,
    seen: Array | None = None,
    padding: bool = False,
) -> QuadMesh:
    """Draw one layer of ``(z, y, x)`` values across an axis, faded where `seen` is low."""
    mesh = posterior.mesh
    across = "xyz".index(axis)
    first, second = (other for other in range(3) if other != across)
    edges = mesh.edges[first], mesh.edges[second]
    image = axes.pcolormesh(*edges, values.take(index, 2 - across), **colours)
    if seen is not None:
        axes.pcolormesh(*edges, seen.take(index, 2 - across), **FADING)
    low, high = mesh.edges[across][index : index + 2]
    for item in posterior.data:
        if isinstance(item, Samples):
            points = in_mesh(mesh, item.points)
            near = points[(points[:, across] >= low) & (points[:, across] <= high)]
            axes.plot(near[:, first], near[:, second], ".", ms=4, mfc="k", mec="w", mew=0.4)
    axes.set_facecolor(AIR_COLOUR)
    ends = extent_of(posterior, padding)
    axes.set(xlim=ends[first], ylim=ends[second])
    place = metres_writer(mesh)(mesh.centres[across][index])
    map_axes(axes, "xyz"[first], "xyz"[second], f"{_PLACES[axis]} {place} m")
    if mesh._profile and axis != "z":
        # Dips are then true.
        axes.set_aspect(1 / mesh._profile.stretch)
        axes.set_title("Section across the strike", fontsize=10)
    return image


def draw_profile(
    axes: Axes,
    posterior: LabelledResult,
    values: Array,
    colours: Colours,
    seen: Array | None = None,
) -> QuadMesh:
    """Draw the one section of a profile."""
    (axis,) = plan_axes(posterior.mesh)
    return draw_slice(axes, posterior, values, "yx"[axis], 0, colours, seen)


class Shown(NamedTuple):
    """``(nz, ny, nx)`` values with colours and a label. They fade where `seen` is low."""

    values: Array
    colours: Colours
    label: str
    seen: Array | None

    @property
    def is_contrast(self) -> bool:
        """Whether the colours are centred on zero."""
        return self.colours["vmin"] < 0


def shown_field(
    posterior: LabelledResult, name: str, show: Show, fade: bool, chance: Array | None = None
) -> Shown:
    """Return what `show` names or holds. `chance` is what "probability" stands for."""
    if not isinstance(show, str):
        field = field_on(show, "zyx", name)
        label = labelled(str(field.name or ""), field.attrs.get("units", ""))
        if field.name == "probability":
            return Shown(field.values, PROBABILITY, label, None)
        is_contrast = field.name in posterior.mean
    else:
        check_choice("quantity to show", show, ("mean", "std", "probability", "p10", "p50", "p90"))
        if show == "probability":
            chance = default_ore(posterior, name).chance if chance is None else chance
            return Shown(chance, PROBABILITY, "Probability", None)
        field = statistic(posterior, name, show)
        label = labelled(f"{name}, {show}", field.attrs["units"])
        is_contrast = show != "std"
    if not is_contrast:
        return Shown(field.values, sequential(inner_values(field.values)), label, None)
    seen = posterior.resolved[name].values if fade else None
    return Shown(field.values, diverging(inner_values(field.values)), label, seen)


def index_at(mesh: Mesh, axis: str, place: float) -> int:
    """Return the index of the cells at a coordinate, and refuse one outside the mesh."""
    edges = mesh.edges["xyz".index(axis)]
    if not edges[0] <= as_number(axis, place) <= edges[-1]:
        raise InputError(
            f"{axis} = {place:.10g} is outside the mesh, {edges[0]:.10g} to {edges[-1]:.10g}."
        )
    return int(np.searchsorted(edges[1:-1], place))


def plan(
    posterior: LabelledResult,
    property: str | None = None,
    *,
    z: float | None = None,
    show: Show = "mean",
    fade: bool = True,
    padding: bool = False,
) -> Figure:
    """Draw a level at elevation `z` in metres. The other arguments are as for `section`."""
    name = property_of(posterior, property)
    shown = shown_field(posterior, name, show, fade)
    index = strongest_anomaly(posterior, name)[0] if z is None else index_at(posterior.mesh, "z", z)
    figure = new_figure(8, 6.5)
    axes = figure.subplots()
    image = draw_slice(
        axes, posterior, shown.values, "z", index, shown.colours, shown.seen, padding
    )
    colour_bar(axes, image, shown.label)
    return figure


def realizations(
    posterior: LabelledResult,
    property: str | None = None,
    *,
    count: int = 4,
    threshold: float | None = None,
    seed: int = 0,
) -> Figure:
    """Draw the mean, a probability and some realizations, in plan and section through one body.

    Parameters
    ----------
    posterior : Posterior
    property : str, optional
    count, seed : int
        Of the realizations.
    threshold : float, optional
        The contrast whose probability is drawn, in the property's unit; negative for a low. By
        default it is the run's first. Without one, the probability is that of a source.
    """
    name = property_of(posterior, property)
    if threshold is None:
        ore = default_ores(posterior, name)[0]
    else:
        ore = CutOff.of(posterior, threshold, name)
    return draw_realizations(ore, strongest_anomaly(posterior, name), count, seed)


def draw_realizations(ore: CutOff, cell: tuple[int, ...], count: int, seed: int) -> Figure:
    """Draw `realizations` for a cut-off or for sources, through a cell's z, y and x indices."""
    posterior = ore.posterior
    name = ore.name
    threshold = ore.cutoff
    mean = posterior.mean[name]
    layer, row, _ = cell
    draws = [draw[name].values for draw in posterior.stream(count, seed=seed)]
    # Bodies are few, so the colours reach as far as they do, and not as far as most cells do.
    limit = max(2 * abs(threshold), float(np.nanpercentile(np.abs(draws), 99.8)))
    contrasts = diverging([-limit, limit])
    condition = f"of {ore.in_words()}" if ore.is_of_sources else f"{ore.side} {threshold:g}"
    pictures = [
        ("Mean", mean.values, contrasts, labelled(name, mean.attrs["units"])),
        (f"Probability {condition}", ore.chance, PROBABILITY, "probability"),
    ]
    for number, values in enumerate(draws):
        pictures.append((f"Realization {number}", values, contrasts, ""))
    rows = math.ceil(len(pictures) / 3)
    figure = new_figure(11, (2.6 if posterior.mesh._profile else 4.4) * rows)
    parts = figure.subfigures(rows, 3, squeeze=False).flat
    for part, (title, values, colours, label) in zip(parts, pictures, strict=False):
        if posterior.mesh._profile:
            above = part.subplots()
            image = draw_profile(above, posterior, values, colours)
        else:
            above, under = part.subplots(2, 1, height_ratios=[2.3, 1])
            image = draw_slice(above, posterior, values, "z", layer, colours)
            draw_slice(under, posterior, values, "y", row, colours)
            above.axhline(mean["y"].values[row], color="0.3", linewidth=0.6, linestyle="--")
        if label:
            colour_bar(above, image, label)
        part.suptitle(title, fontsize=11, fontweight="bold")
    return figure


def _in_cells_of(first: LabelledResult, other: LabelledResult, values: Array) -> Array:
    """Return another result's values at the centres of a result's cells, NaN off its mesh."""
    cells = other.mesh.locate(cell_places(first.mesh))
    return np.where(cells >= 0, values.ravel()[cells], np.nan).reshape(first.mesh.shape)


def draw_difference(
    figure: Figure, pair: Sequence[LabelledResult], names: Sequence[str], name: str
) -> None:
    """Draw two means of a property and their difference, through the cell of the greatest."""
    first, other = pair
    means = [first.mean[name].values, _in_cells_of(first, other, other.mean[name].values)]
    deviation = np.hypot(first.std[name].values, _in_cells_of(first, other, other.std[name].values))
    difference = means[1] - means[0]
    cell = np.unravel_index(np.nan_to_num(np.abs(difference)).argmax(), difference.shape)
    of_means = diverging(means), labelled(name, property_units(name))
    clearness: Colours = {"cmap": "PuOr_r", "vmin": -_MOST_DEVIATIONS, "vmax": _MOST_DEVIATIONS}
    columns = [
        (names[0], means[0], *of_means),
        (names[1], means[1], *of_means),
        (
            "The second less the first",
            difference / np.where(deviation, deviation, np.inf),
            clearness,
            "Deviations",
        ),
    ]
    profile = first.mesh._profile
    cuts = ["yx"[profile.axis]] if profile else ["z", "y"]
    heights = [2, 1][: len(cuts)]
    grid = figure.subplots(len(cuts), len(columns), squeeze=False, height_ratios=heights)
    for row, axis in zip(grid, cuts, strict=True):
        for axes, (title, values, colours, label) in zip(row, columns, strict=True):
            image = draw_slice(axes, first, values, axis, int(cell["zyx".index(axis)]), colours)
            if axis == cuts[0]:
                set_title(axes, f"{title}\n{axes.get_title()}")
                colour_bar(axes, image, label)
