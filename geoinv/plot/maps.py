"""Maps of readings and of grids."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase

from geoinv.errors import check_choice
from geoinv.mesh.layout import Layout, in_borehole
from geoinv.numerics.arrays import Array
from geoinv.observations import Observations, Survey
from geoinv.plot.style import (
    AIR_COLOUR,
    AXIS_LABELS,
    HALO,
    Colours,
    colour_bar,
    diverging,
    escape_dollars,
    field_on,
    labelled,
    map_axes,
    new_figure,
    reading_colours,
    set_title,
)
from geoinv.result import LabelledResult
from geoinv.uncertainty.posterior import check_posterior

# More dots than this would only cover each other.
_MOST_DOTS = 70_000
# So many stations tell whether a survey lies in boreholes.
_JUDGED = 2000
# So many suspect readings get their number, as in the report's table.
_NUMBERED = 10
# A grid is drawn with at most about so many nodes across.
_MOST_NODES = 1500


def _draw_readings(
    axes: Axes,
    item: Observations,
    points: Array,
    values: Array,
    title: str,
    colours: Colours,
) -> tuple[Array, Array]:
    """Draw some of a set's values: on a map, along a line or down a hole. Return where they are."""
    on_map = isinstance(item, Survey) and in_borehole(item.locations[:_JUDGED]).mean() < 0.5
    shown = np.random.default_rng(0).permutation(len(values))[:_MOST_DOTS]
    size = float(np.clip(22_000 / len(shown), 0.8, 30))
    if on_map and Layout.of(item.locations).line:
        axis = np.ptp(points[:, :2], axis=0).argmax()
        axes.scatter(points[shown, axis], values[shown], min(size, 10), linewidths=0)
        axes.set(xlabel=AXIS_LABELS["xy"[axis]], ylabel=item.units)
        set_title(axes, f"{item.name}: {title}")
        axes.ticklabel_format(axis="x", useOffset=False, style="plain")
        axes.locator_params("x", nbins=3)
        return points[:, axis], values
    if on_map:
        dots = axes.scatter(
            points[shown, 0], points[shown, 1], size, values[shown], linewidths=0, **colours
        )
        axes.set_facecolor("0.8")
        map_axes(axes, "x", "y", f"{item.name}: {title}")
        colour_bar(axes, dots, item.units)
        return points[:, 0], points[:, 1]
    quantity = item.component if isinstance(item, Survey) else item.property
    axes.scatter(values[shown], points[shown, 2], min(size, 10), linewidths=0)
    axes.set(xlabel=escape_dollars(labelled(quantity, item.units)), ylabel="Elevation (m)")
    set_title(axes, f"{item.name}: {title}")
    return values, points[:, 2]


def draw_data(
    figure: FigureBase, posterior: LabelledResult, name: str, suspects: pd.DataFrame | None = None
) -> None:
    """Draw the observed, predicted and residual values of one set.

    `suspects` are rows of `residuals` to circle, the worst first.
    """
    item = next(item for item in posterior.data if item.name == name)
    table = posterior.residuals()
    table = table[table["name"] == name]
    shared = reading_colours(table["observed"])
    panels = {"observed": shared, "predicted": shared, "residual": diverging(table["residual"], 99)}
    row = figure.subplots(1, 3, gridspec_kw={"wspace": 0.08})
    for axes, (column, colours) in zip(row, panels.items(), strict=True):
        across, up = _draw_readings(
            axes, item, item.locations, table[column].to_numpy(), column, colours
        )
    if suspects is not None:
        rows = table.index.get_indexer(suspects.index)
        axes.scatter(across[rows], up[rows], 45, facecolors="none", edgecolors="k", linewidths=0.7)
        for number, index in enumerate(rows[:_NUMBERED], 1):
            axes.annotate(
                str(number),
                (across[index], up[index]),
                (4, 4),
                textcoords="offset points",
                fontsize=8,
                path_effects=HALO,
            )


def draw_regional(figure: FigureBase, posterior: LabelledResult, survey: Survey) -> None:
    """Draw a survey's trend, its whole regional field, and the local anomaly that is left."""
    parts = posterior.background(survey)
    modelled = (parts["trend"] + parts["regional"]).to_numpy()
    regional = modelled if survey.removed is None else modelled + survey.removed
    panels = {
        "trend": parts["trend"].to_numpy(),
        "regional, with the trend": regional,
        "local anomaly": survey.values - modelled,
    }
    # A regional field that is weaker than the noise is drawn as flat.
    least = float(np.median(survey.error))
    row = figure.subplots(1, 3, gridspec_kw={"wspace": 0.08})
    for axes, (title, values) in zip(row, panels.items(), strict=True):
        colours = reading_colours(values)
        if np.ptp(values) <= least:
            colours = {
                "cmap": "viridis",
                "vmin": values.mean() - least,
                "vmax": values.mean() + least,
            }
        _draw_readings(axes, survey, survey.stations, values, title, colours)


def data(posterior: LabelledResult, name: str | None = None) -> Figure:
    """Draw the observed, predicted and residual values of the set of that name, or of the first."""
    check_posterior(posterior)
    names = [item.name for item in posterior.data]
    name = name or names[0]
    check_choice("set of data", name, names)
    figure = new_figure(11, 3.2)
    draw_data(figure, posterior, name)
    return figure


def grid(values: xr.DataArray) -> Figure:
    """Draw a grid on ``(y, x)``, such as a layer's. Colours centre on zero if it has both signs."""
    values = field_on(values, "yx")
    figure = new_figure(8, 7)
    step = max(values.shape) // _MOST_NODES + 1
    shown = values[::step, ::step]
    axes = figure.subplots()
    image = axes.pcolormesh(shown["x"], shown["y"], shown.values, **reading_colours(shown.values))
    height = f" at {values.attrs['elevation']:.0f} m" if "elevation" in values.attrs else ""
    axes.set_facecolor(AIR_COLOUR)
    map_axes(axes, "x", "y", f"{values.name or 'Grid'}{height}")
    colour_bar(axes, image, values.attrs.get("units", ""))
    # The layout of a map at equal aspect settles only on a second pass.
    figure.draw_without_rendering()
    return figure
