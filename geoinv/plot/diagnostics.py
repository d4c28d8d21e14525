"""Pictures of how well a prior describes the data."""

import math

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.special import ndtri

from geoinv.errors import InputError
from geoinv.fitting.validation import standardized
from geoinv.plot.style import escape_dollars, new_figure, set_title


def vv(table: pd.DataFrame) -> Figure:
    """Draw a V-V plot, with a panel for each set of data and for each pair of sets.

    Parameters
    ----------
    table : pandas.DataFrame
        A fit's `vv`, or the result of `geoinv.fitting.vv_table`.
    """
    groups = list(table.groupby(["first", "second", "form", "units"], sort=False))
    columns = int(np.clip(len(groups), 1, 3))
    rows = max(math.ceil(len(groups) / columns), 1)
    figure = new_figure(4.2 * columns, 4 * rows)
    for place, ((first, second, form, units), bins) in enumerate(groups, 1):
        axes = figure.add_subplot(rows, columns, place, box_aspect=1)
        values = bins[["theoretical", "experimental"]].to_numpy()
        ends = [values.min(), values.max()]
        axes.plot(ends, ends, "0.4", linewidth=0.8)
        axes.scatter(values[:, 0], values[:, 1], s=8 * np.log10(bins["pairs"] + 1))
        if form == "variogram" and values.min() > 0:
            axes.set(xscale="log", yscale="log")
            low, high = np.log10(ends)
            decades = (10 ** np.floor(low), 10 ** np.ceil(high))
            axes.set(xlim=decades, ylim=decades)
            axes.tick_params(which="minor", labelbottom=False, labelleft=False)
        set_title(axes, first if first == second else f"{first} with {second}")
        axes.set(xlabel=f"Model's {form} ({units})", ylabel=f"Data's {form} ({units})")
    return figure


def calibration(table: pd.DataFrame) -> Figure:
    """Draw how many left-out readings lie inside their intervals, from `cross_validate`."""
    if not isinstance(table, pd.DataFrame):
        raise InputError(f"Give the table of cross_validate(), not a {type(table).__name__}.")
    figure = new_figure(4.2, 4)
    stated = np.linspace(0, 0.99, 100)
    axes = figure.add_subplot(box_aspect=1, xlim=(0, 100), ylim=(0, 100))
    axes.plot([0, 100], [0, 100], "0.4", linewidth=0.8)
    lines = []
    groups = list(table.groupby("name", sort=False))
    for _, part in groups:
        scores = np.sort(standardized(part).dropna().abs())
        found = np.searchsorted(scores, ndtri((1 + stated) / 2)) / max(len(scores), 1)
        lines += axes.plot(100 * stated, 100 * found)
    axes.set(xlabel="Stated interval (%)", ylabel="Left-out readings inside it (%)")
    axes.legend(
        lines, [escape_dollars(str(name)) for name, _ in groups], fontsize=8, loc="lower right"
    )
    return figure
