"""Pictures of how well a prior describes the data."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from geoinv.plot.style import plain


def vv(table: pd.DataFrame) -> Figure:
    """Draw a V-V plot, with a panel for each set of data and for each pair of sets.

    Parameters
    ----------
    table : pandas.DataFrame
        A fit's `vv`, or the result of `geoinv.fitting.vv_table`.
    """
    groups = list(table.groupby(["first", "second", "form", "units"], sort=False))
    columns = int(np.clip(len(groups), 1, 3))
    rows = max(-(-len(groups) // columns), 1)
    figure = Figure(figsize=(4.2 * columns, 4 * rows), dpi=90, layout="constrained")
    for place, ((first, second, form, units), bins) in enumerate(groups, 1):
        axes = figure.add_subplot(rows, columns, place, box_aspect=1)
        values = bins[["theoretical", "experimental"]].to_numpy()
        axes.plot([values.min(), values.max()], [values.min(), values.max()], "0.4", linewidth=0.8)
        axes.scatter(values[:, 0], values[:, 1], s=8 * np.log10(bins["pairs"] + 1))
        if form == "variogram" and values.min() > 0:
            axes.set(xscale="log", yscale="log")
        axes.set_title(plain(first if first == second else f"{first} with {second}"), fontsize=10)
        axes.set(xlabel=f"Model's {form} ({units})", ylabel=f"Data's {form} ({units})")
    return figure
