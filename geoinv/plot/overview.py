"""One picture of a result: slices of the model, and the fit to each set of data."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.ndimage import gaussian_filter

from geoinv.mesh import Mesh
from geoinv.mesh.design import in_borehole
from geoinv.observations import Observations, Survey, property_units
from geoinv.plot.style import colour_bar, diverging, map_axes, plain


def _model_panels(figure: Any, posterior: Any, name: str) -> None:
    mesh: Mesh = posterior.mesh
    mean, std = posterior.mean[name].values, posterior.std[name].values
    # An anomaly counts by its size and by how surely it is there.
    anomaly = np.abs(mean - np.nanmedian(mean))
    strength = np.nan_to_num(anomaly**2 / (std + 0.1 * np.nanmean(std) + 1e-300))
    plan = gaussian_filter(strength.sum(axis=0), np.array(mesh.shape[1:]) / 25)
    row, column = np.unravel_index(plan.argmax(), plan.shape)
    # The level is the middle of the strongest body, which the peak alone may put at the surface.
    weights = np.cumsum(strength[:, row, column])
    layer = int(np.searchsorted(weights, weights[-1] / 2))
    x, y, z = mesh.centres
    units, spread = property_units(name), {"cmap": "viridis", "vmin": 0, "vmax": np.nanmax(std)}
    halves = figure.subfigures(2, 1)
    for half, title, values, colours in (
        (halves[0], "mean", mean, diverging(mean)),
        (halves[1], "standard deviation", std, spread),
    ):
        axes = half.subplot_mosaic("pe;pn", width_ratios=[1, 1.15])
        image = axes["p"].pcolormesh(mesh.x_edges, mesh.y_edges, values[layer], **colours)
        axes["p"].axhline(y[row], color="0.3", linewidth=0.6, linestyle="--")
        axes["p"].axvline(x[column], color="0.3", linewidth=0.6, linestyle="--")
        axes["e"].pcolormesh(mesh.x_edges, mesh.z_edges, values[:, row], **colours)
        axes["n"].pcolormesh(mesh.y_edges, mesh.z_edges, values[:, :, column], **colours)
        map_axes(axes["p"], "x", "y", f"{name.capitalize()}, {title}, at {z[layer]:,.0f} m")
        map_axes(axes["e"], "x", "z", f"Section at northing {y[row]:.0f} m")
        map_axes(axes["n"], "y", "z", f"Section at easting {x[column]:.0f} m")
        for panel in axes.values():
            panel.set_facecolor("0.85")
        colour_bar(axes["p"], image, f"{title.capitalize()} ({units or name})")


def _data_panels(figure: Any, item: Observations, table: Any) -> None:
    observed, residual, fit = figure.subplots(1, 3)
    on_map = isinstance(item, Survey) and in_borehole(item.locations).mean() < 0.5
    size = float(np.clip(12_000 / len(item), 0.5, 30))
    for axes, column, colours in (
        (observed, "observed", {"cmap": "viridis"}),
        (residual, "residual", diverging(table["residual"])),
    ):
        title = f"{item.name}: {column}"
        if on_map:
            dots = axes.scatter(
                table["x"], table["y"], size, table[column], linewidths=0, **colours
            )
            map_axes(axes, "x", "y", title)
            colour_bar(axes, dots, item.units)
        else:
            axes.scatter(table[column], table["z"], size, linewidths=0)
            axes.set(xlabel=item.units, ylabel="Elevation (m)")
            axes.set_title(plain(title), fontsize=10)
    fit.scatter(table["observed"], table["predicted"], size, linewidths=0)
    fit.axline((table["observed"].iloc[0],) * 2, slope=1, color="0.3", linewidth=0.6)
    fit.set(xlabel=f"Observed ({item.units})", ylabel=f"Predicted ({item.units})", box_aspect=1)
    rms = np.sqrt(np.mean(table["residual"] ** 2))
    fit.set_title(f"RMS residual {rms:.3g} {item.units}", fontsize=10)
    fit.tick_params(labelsize=8)


def overview(posterior: Any) -> Figure:
    """Draw slices through each property's strongest anomaly, and the fit to each set of data.

    Parameters
    ----------
    posterior : Posterior
    """
    names, table = posterior.prior.properties, posterior.residuals()
    heights = [7.4] * len(names) + [3.2] * len(posterior.data)
    figure = Figure(figsize=(11, sum(heights)), dpi=90, layout="constrained")
    rows = list(figure.subfigures(len(heights), 1, squeeze=False, height_ratios=heights).flat)
    for name in names:
        _model_panels(rows.pop(0), posterior, name)
    for item in posterior.data:
        _data_panels(rows.pop(0), item, table[table["name"] == item.name])
    return figure
