"""Axes and colours that all pictures share."""

from typing import TypedDict

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Colormap
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from geoinv.errors import InputError


class Colours(TypedDict):
    """A colour map and the values at its ends, as matplotlib's keywords."""

    cmap: str | Colormap
    vmin: float
    vmax: float


AXIS_LABELS = {"x": "Easting (m)", "y": "Northing (m)", "z": "Elevation (m)"}
PROBABILITY: Colours = {"cmap": "viridis", "vmin": 0, "vmax": 1}
# A white rim, which keeps a line or a text readable on any colour.
HALO = [withStroke(linewidth=2.5, foreground="w")]
# It stands out on every colour map that is used here.
PLANNED_COLOUR = "#e6007e"
# Behind the cells, where it shows the air.
AIR_COLOUR = "0.85"
_HOST_COLOUR = "#f0ead6"
# Okabe and Ito's colours, which the colour-blind can tell apart.
_ROCK_COLOURS = ("#d55e00", "#0072b2", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#f0e442")


def rock_colour(label: int) -> str:
    """Return the colour of a rock, by its place among a result's rocks."""
    return _ROCK_COLOURS[(label - 1) % len(_ROCK_COLOURS)] if label else _HOST_COLOUR


def escape_dollars(text: str) -> str:
    """Keep a user's name from being read as mathematics."""
    return text.replace("$", r"\$")


def set_title(axes: Axes, title: str) -> None:
    """Give a panel a title, which may hold a user's names."""
    axes.set_title(escape_dollars(title), fontsize=10)


def map_axes(axes: Axes, horizontal: str, vertical: str, title: str) -> None:
    """Label spatial axes, at equal aspect and with whole coordinates on the ticks."""
    axes.set(xlabel=AXIS_LABELS[horizontal], ylabel=AXIS_LABELS[vertical], aspect="equal")
    set_title(axes, title)
    axes.ticklabel_format(useOffset=False, style="plain")
    has_long_labels = axes.get_xlim()[1] > 1e5
    axes.xaxis.set_major_locator(MaxNLocator(3 if has_long_labels else 4))
    axes.yaxis.set_major_locator(MaxNLocator(2 if vertical == "z" else 5))
    axes.tick_params(labelsize=8)


def labelled(name: str, units: str) -> str:
    """Return a label that starts with a capital and ends with its unit, if it has one."""
    capitalized = name[:1].upper() + name[1:]
    return f"{capitalized} ({units})" if units else capitalized


def field_on(
    values: xr.DataArray | xr.Dataset, dimensions: str, name: str | None = None
) -> xr.DataArray:
    """Return one array of numbers on the given axes, from a DataArray or a Dataset."""
    if isinstance(values, xr.Dataset) and (name in values or len(values) == 1):
        values = values[name if name in values else next(iter(values))]
    if isinstance(values, xr.DataArray):
        others = [axis for axis in values.dims if str(axis) not in dimensions]
        values = values.squeeze([axis for axis in others if values.sizes[axis] == 1])
        if set(values.dims) == set(dimensions):
            return values.transpose(*dimensions).astype(float)
    found = f"{type(values).__name__} {tuple(getattr(values, 'dims', ()))}".removesuffix(" ()")
    raise InputError(
        f"This picture needs one DataArray on {tuple(dimensions)}, not a {found}. Select one."
    )


def new_figure(width: float, height: float) -> Figure:
    """Return a figure of a size in inches."""
    return Figure(figsize=(width, height), dpi=90, layout="constrained")


def sequential(values: ArrayLike) -> Colours:
    """Return colours from zero up."""
    limit = float(np.nanpercentile(np.asarray(values), 99.9)) or 1.0
    return {"cmap": "viridis", "vmin": 0, "vmax": limit}


def reading_colours(values: ArrayLike) -> Colours:
    """Return colours for a field: centred on zero, unless its level is far from that."""
    low, high = np.nanpercentile(np.asarray(values), [0.5, 99.5])
    if low < 0 < high:
        return diverging(values, 99)
    return {"cmap": "viridis", "vmin": low, "vmax": high}


def diverging(values: ArrayLike, percentile: float = 99.9) -> Colours:
    """Return colours centred on zero, which a few extreme values do not wash out."""
    limit = float(np.nanpercentile(np.abs(values), percentile)) or 1.0
    return {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit}


def colour_bar(axes: Axes, image: ScalarMappable, label: str) -> None:
    """Add a bar beside a map, as high as it."""
    # An arrow marks each end that values may pass. Nothing passes zero, or a probability of one.
    if image.norm.vmin:
        arrows = "both"
    elif image.norm.vmax == 1:
        arrows = "neither"
    else:
        arrows = "max"
    beside = axes.inset_axes((1.03, 0, 0.04, 1))
    bar = axes.figure.colorbar(image, cax=beside, label=escape_dollars(label), extend=arrows)
    bar.ax.tick_params(labelsize=8)
