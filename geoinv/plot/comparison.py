"""Where two results of the same readings differ."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from geoinv.mesh.tensor import cell_places
from geoinv.numerics.arrays import Array
from geoinv.observations import property_units
from geoinv.plot.slices import draw_slice
from geoinv.plot.style import Colours, colour_bar, diverging, escape_dollars, labelled
from geoinv.result import LabelledResult

# The colours of a difference end at so many deviations.
_CLEAR = 3.0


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
    clearness: Colours = {"cmap": "PuOr_r", "vmin": -_CLEAR, "vmax": _CLEAR}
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
                axes.set_title(escape_dollars(f"{title}\n{axes.get_title()}"), fontsize=10)
                colour_bar(axes, image, label)
