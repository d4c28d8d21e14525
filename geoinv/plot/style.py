"""Axes and colours that all pictures share."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

AXIS_LABELS = {"x": "Easting (m)", "y": "Northing (m)", "z": "Elevation (m)"}


def plain(text: str) -> str:
    """Keep a user's name from being read as mathematics."""
    return text.replace("$", r"\$")


def map_axes(axes: Axes, horizontal: str, vertical: str, title: str) -> None:
    """Label spatial axes, at equal aspect and with whole coordinates on the ticks."""
    axes.set(xlabel=AXIS_LABELS[horizontal], ylabel=AXIS_LABELS[vertical], aspect="equal")
    axes.set_title(plain(title), fontsize=10)
    axes.ticklabel_format(useOffset=False, style="plain")
    axes.xaxis.set_major_locator(MaxNLocator(4))
    axes.yaxis.set_major_locator(MaxNLocator(3 if vertical == "z" else 5))
    axes.tick_params(labelsize=8)


def diverging(values: Any) -> dict[str, Any]:
    """Return colours centred on zero, which a few extreme values do not wash out."""
    limit = float(np.nanpercentile(np.abs(values), 99.9)) or 1.0
    return {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit}


def colour_bar(axes: Any, image: Any, label: str) -> None:
    """Add a bar beside one or several axes."""
    figure = np.ravel(axes)[0].figure
    figure.colorbar(image, ax=axes, label=plain(label), shrink=0.85).ax.tick_params(labelsize=8)
