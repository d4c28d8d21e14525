"""Sections and plans of the model."""

from typing import Any

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from scipy.ndimage import gaussian_filter

from geoinv.errors import InputError, check_choice
from geoinv.mesh import Mesh
from geoinv.mesh.digits import metres_writer
from geoinv.numerics.arrays import Array, as_number
from geoinv.observations import Samples
from geoinv.plot.style import (
    PROBABILITY,
    colour_bar,
    diverging,
    field_on,
    labelled,
    map_axes,
    new_figure,
    sequential,
)
from geoinv.uncertainty import probability, resolved
from geoinv.uncertainty.posterior import PosteriorLike, property_of
from geoinv.uncertainty.thresholds import (
    default_thresholds,
    inner_columns,
    inner_values,
    threshold_keyword,
)

_WHITE = ListedColormap(np.column_stack([np.ones((64, 3)), np.linspace(0.75, 0, 64)]))
# From this share of resolved variance on, a cell has its full colour.
CLEAR = 0.2
_PLACES = {"x": "Section at easting", "y": "Section at northing", "z": "Plan at elevation"}


def strongest_anomaly(posterior: PosteriorLike, name: str) -> tuple[int, int, int]:
    """Return the z, y, x index of the middle of the body that is largest and surest."""
    mean, std = posterior.mean[name].values, posterior.std[name].values
    anomaly = np.abs(mean - np.nanmedian(mean))
    strength = np.nan_to_num(anomaly**2 / (std + 0.1 * np.nanmean(std) + 1e-300))
    inner = inner_columns(mean.shape)
    plan = gaussian_filter(strength.sum(axis=0) * inner, np.minimum(np.array(inner.shape) / 30, 2))
    row, column = np.unravel_index(plan.argmax(), plan.shape)
    # The level is the middle of the body, which the peak alone may put at the surface.
    weights = np.cumsum(strength[:, row, column])
    return int(np.searchsorted(weights, weights[-1] / 2)), int(row), int(column)


def draw_slice(
    axes: Any,
    posterior: PosteriorLike,
    values: Array,
    axis: str,
    index: int,
    colours: dict,
    seen: Any = None,
) -> Any:
    """Draw one layer of ``(z, y, x)`` values across an axis, faded where `seen` is low."""
    mesh: Mesh = posterior.mesh
    across, (first, second) = "xyz".index(axis), (i for i in range(3) if "xyz"[i] != axis)
    edges = mesh.edges[first], mesh.edges[second]
    image = axes.pcolormesh(*edges, values.take(index, 2 - across), **colours)
    if seen is not None:
        axes.pcolormesh(*edges, seen.take(index, 2 - across), cmap=_WHITE, vmin=0, vmax=CLEAR)
    low, high = mesh.edges[across][index : index + 2]
    for item in (item for item in posterior.data if isinstance(item, Samples)):
        near = item.points[(item.points[:, across] >= low) & (item.points[:, across] <= high)]
        axes.plot(near[:, first], near[:, second], ".", ms=4, mfc="k", mec="w", mew=0.4)
    axes.set_facecolor("0.85")
    map_axes(
        axes,
        "xyz"[first],
        "xyz"[second],
        f"{_PLACES[axis]} {metres_writer(mesh)(mesh.centres[across][index])} m",
    )
    return image


def _slice(
    posterior: PosteriorLike, name: str | None, show: Any, axis: str, at: float | None, fade: bool
) -> Figure:
    name, mesh = property_of(posterior, name), posterior.mesh
    if not isinstance(show, str):
        show = field_on(show, "zyx", name)
        values, label = show, labelled(str(show.name or ""), show.attrs.get("units", ""))
    else:
        check_choice("quantity to show", show, ("mean", "std"))
        values = getattr(posterior, show)[name]
        label = labelled(f"{name}, {show}", values.attrs["units"])
    grid, edges = values.transpose("z", "y", "x").values, mesh.edges["xyz".index(axis)]
    index = strongest_anomaly(posterior, name)["zyx".index(axis)]
    if at is not None:
        if not edges[0] <= as_number(axis, at) <= edges[-1]:
            raise InputError(
                f"{axis} = {at:.10g} is outside the mesh, {edges[0]:.10g} to {edges[-1]:.10g}."
            )
        index = int(np.searchsorted(edges[1:-1], at))
    contrast = values.name in posterior.mean and not (isinstance(show, str) and show == "std")
    colours = (diverging if contrast else sequential)(inner_values(grid))
    colours = PROBABILITY if values.name == "probability" else colours
    figure = new_figure(8, 6.5 if axis == "z" else 4)
    seen = resolved(posterior)[name].values if fade and contrast else None
    image = draw_slice(axes := figure.subplots(), posterior, grid, axis, index, colours, seen)
    colour_bar(axes, image, label)
    return figure


def section(
    posterior: PosteriorLike,
    property: str | None = None,
    *,
    x: float | None = None,
    y: float | None = None,
    show: Any = "mean",
    fade: bool = True,
) -> Figure:
    """Draw a vertical section.

    Parameters
    ----------
    posterior : Posterior
    property : str, optional
    x, y : float, optional
        Its easting or its northing, in metres. By default it runs east through the strongest body.
    show : "mean", "std" or xarray.DataArray
        Such as a realization or a probability, on ``(z, y, x)``.
    fade : bool
        Whether to fade contrasts where the data resolve under a fifth of the prior variance.
    """
    if x is not None and y is not None:
        raise InputError("A section lies at one x or at one y. Give one of them.")
    return _slice(posterior, property, show, "y" if x is None else "x", y if x is None else x, fade)


def plan(
    posterior: PosteriorLike,
    property: str | None = None,
    *,
    z: float | None = None,
    show: Any = "mean",
    fade: bool = True,
) -> Figure:
    """Draw a level at elevation `z` in metres. The other arguments are as for `section`."""
    return _slice(posterior, property, show, "z", z, fade)


def realizations(
    posterior: PosteriorLike,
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
        default it is half a typical contrast.
    """
    name = property_of(posterior, property)
    level = default_thresholds(posterior, name)[0] if threshold is None else threshold
    mean, (layer, row, _) = posterior.mean[name], strongest_anomaly(posterior, name)
    draws = [draw[name].values for draw in posterior.stream(count, seed=seed)]
    # Bodies are few, so the colours reach as far as they do, and not as far as most cells do.
    limit = max(2 * abs(level), float(np.nanpercentile(np.abs(draws), 99.8)))
    contrast = diverging(np.array([-limit, limit])), labelled(name, mean.attrs["units"])
    side = threshold_keyword(level)
    chance = probability(posterior, name, **side).values
    pictures = [
        ("Mean", mean.values, *contrast),
        (
            f"Probability {next(iter(side))} {level:g}",
            chance,
            PROBABILITY,
            "probability",
        ),
        *((f"Realization {k}", values, contrast[0], "") for k, values in enumerate(draws)),
    ]
    rows = -(-len(pictures) // 3)
    figure = new_figure(11, 4.4 * rows)
    parts = figure.subfigures(rows, 3, squeeze=False).flat
    for part, (title, values, colours, label) in zip(parts, pictures, strict=False):
        above, under = part.subplots(2, 1, height_ratios=[2.3, 1])
        image = draw_slice(above, posterior, values, "z", layer, colours)
        draw_slice(under, posterior, values, "y", row, colours)
        above.axhline(posterior.mesh.centres[1][row], color="0.3", linewidth=0.6, linestyle="--")
        if label:
            colour_bar(above, image, label)
        part.suptitle(title, fontsize=11, fontweight="bold")
    return figure


def draw_model(figure: Any, posterior: PosteriorLike, name: str) -> None:
    """Draw a plan and two sections of the mean, and of the standard deviation."""
    mean, std = posterior.mean[name], posterior.std[name].values
    (layer, row, column), (x, y, _) = strongest_anomaly(posterior, name), posterior.mesh.centres
    for half, title, values, colours, seen in zip(
        figure.subfigures(2, 1),
        ("mean", "standard deviation"),
        (mean.values, std),
        (diverging(inner_values(mean.values)), sequential(inner_values(std))),
        (resolved(posterior)[name].values, None),
        strict=True,
    ):
        axes = half.subplot_mosaic("zy;zx", width_ratios=[1, 1.15], gridspec_kw={"hspace": 0.15})
        for axis, index in zip("zyx", (layer, row, column), strict=True):
            image = draw_slice(axes[axis], posterior, values, axis, index, colours, seen)
        axes["z"].axhline(y[row], color="0.3", linewidth=0.6, linestyle="--")
        axes["z"].axvline(x[column], color="0.3", linewidth=0.6, linestyle="--")
        colour_bar(axes["z"], image, labelled(f"{name}, {title}", mean.attrs["units"]))
