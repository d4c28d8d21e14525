"""Maps of readings and of grids."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from geoinv.errors import check_choice
from geoinv.mesh.layout import in_borehole
from geoinv.observations import Survey
from geoinv.plot.style import (
    colour_bar,
    diverging,
    escape_dollars,
    field_on,
    labelled,
    map_axes,
    new_figure,
    reading_colours,
)
from geoinv.uncertainty.posterior import PosteriorLike, check_posterior

_MOST_DOTS = 70_000


def draw_data(figure: Any, posterior: PosteriorLike, name: str) -> None:
    """Draw the observed, predicted and residual values of one set: as maps, or against height."""
    item = next(item for item in posterior.data if item.name == name)
    table = (table := posterior.residuals())[table["name"] == name]
    table = table.sample(_MOST_DOTS, random_state=0) if len(table) > _MOST_DOTS else table
    on_map = isinstance(item, Survey) and in_borehole(item.locations[:2000]).mean() < 0.5
    size, shared = float(np.clip(22_000 / len(table), 0.8, 30)), reading_colours(table["observed"])
    for axes, column in zip(
        figure.subplots(1, 3, gridspec_kw={"wspace": 0.08}),
        ("observed", "predicted", "residual"),
        strict=True,
    ):
        title = f"{name}: {column}"
        if on_map:
            colours = diverging(table[column], 99) if column == "residual" else shared
            dots = axes.scatter(
                table["x"], table["y"], size, table[column], linewidths=0, **colours
            )
            axes.set_facecolor("0.8")
            map_axes(axes, "x", "y", title)
            colour_bar(axes, dots, item.units)
        else:
            axes.scatter(table[column], table["z"], min(size, 10), linewidths=0)
            axes.set(
                xlabel=escape_dollars(
                    labelled(
                        item.property if not isinstance(item, Survey) else item.component,
                        item.units,
                    )
                ),
                ylabel="Elevation (m)",
            )
            axes.set_title(escape_dollars(title), fontsize=10)


def data(posterior: PosteriorLike, name: str | None = None) -> Figure:
    """Draw the observed, predicted and residual values of the set of that name, or of the first."""
    check_posterior(posterior)
    names = [item.name for item in posterior.data]
    check_choice("set of data", name or names[0], names)
    draw_data(figure := new_figure(11, 3.2), posterior, name or names[0])
    return figure


def grid(values: xr.DataArray) -> Figure:
    """Draw a grid on ``(y, x)``, such as a layer's. Colours centre on zero if it has both signs."""
    values, figure = field_on(values, "yx"), new_figure(8, 7)
    step = max(values.shape) // 1500 + 1
    shown, axes = values[::step, ::step], figure.subplots()
    image = axes.pcolormesh(shown["x"], shown["y"], shown.values, **reading_colours(shown.values))
    height = f" at {values.attrs['elevation']:.0f} m" if "elevation" in values.attrs else ""
    axes.set_facecolor("0.85")
    map_axes(axes, "x", "y", f"{values.name or 'Grid'}{height}")
    colour_bar(axes, image, values.attrs.get("units", ""))
    # The layout of a map at equal aspect settles only on a second pass.
    figure.draw_without_rendering()
    return figure
