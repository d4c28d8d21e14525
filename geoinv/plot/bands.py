"""Curves with their bands: along a hole, and against the cut-off."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from geoinv.errors import InputError, check_choice
from geoinv.numerics.arrays import Array, as_points
from geoinv.observations import Samples
from geoinv.plot.line import distances_along
from geoinv.plot.style import escape_dollars, labelled, new_figure, set_title
from geoinv.result import LabelledResult
from geoinv.uncertainty.cells import statistic
from geoinv.uncertainty.posterior import property_of

# The cells are looked up at so many points along a hole.
_POINTS_ALONG = 500


def _samples_of(posterior: LabelledResult, name: str, hole: str) -> tuple[Array, Array]:
    """Return the ``(n, 3)`` points and the contrasts of a hole's samples, from the top down."""
    set_of_hole: dict[str, Samples] = {}
    for item in posterior.data:
        if isinstance(item, Samples) and item.property == name and item.labels is not None:
            set_of_hole |= dict.fromkeys(item.labels.tolist(), item)
    check_choice("hole", hole, set_of_hole)
    samples = set_of_hole[hole]
    in_hole = samples.subset(samples.labels == hole)
    order = np.argsort(-in_hole.points[:, 2], kind="stable")
    return in_hole.points[order], in_hole.values[order] - in_hole.background


def log(posterior: LabelledResult, hole: str | ArrayLike, property: str | None = None) -> Figure:
    """Draw the cells along a hole, with their band from P10 to P90.

    Parameters
    ----------
    posterior : Posterior
    hole : str or array_like
        The name of a hole among the inverted samples, which are drawn too; or ``(n, 3)`` points
        in metres along any path, such as the collar and the end of a planned hole.
    property : str, optional
    """
    name = property_of(posterior, property)
    mesh = posterior.mesh
    figure = new_figure(4, 6.5)
    axes = figure.subplots()
    values = None
    if isinstance(hole, str):
        path, values = _samples_of(posterior, name, hole)
        set_title(axes, hole)
    else:
        path = as_points("hole", hole)
    along = distances_along(path)
    distance = np.linspace(0, along[-1], _POINTS_ALONG)
    points = np.column_stack([np.interp(distance, along, axis) for axis in path.T])
    cells = mesh.locate(points)
    if (cells < 0).all():
        raise InputError("The hole lies outside the mesh. Check its coordinates.")

    def along_hole(kind: str) -> Array:
        return np.where(cells < 0, np.nan, statistic(posterior, name, kind).values.ravel()[cells])

    low, mean, high = map(along_hole, ("p10", "mean", "p90"))
    axes.fill_betweenx(distance, low, high, alpha=0.3, linewidth=0, label="P10 to P90")
    axes.plot(mean, distance, label="Mean of the cell")
    if values is not None:
        axes.plot(values, along, "k.", markersize=4, label="Samples")
    axes.set(xlabel=escape_dollars(labelled(name, posterior.mean[name].attrs["units"])))
    axes.set(ylabel="Distance from the first point (m)")
    axes.invert_yaxis()
    axes.legend(fontsize=8)
    return figure


def grade_tonnage(curves: xr.Dataset) -> Figure:
    """Draw the fans of tonnage and of grade, from `geoinv.uncertainty.tonnage`."""
    figure = new_figure(9, 3.6)
    curves = curves.sortby("cutoff")
    name = curves.attrs.get("property", "")
    units = curves["cutoff"].attrs.get("units", "")
    fans = (
        (curves["tonnage"] / 1e6, "Tonnage (Mt)"),
        (curves["grade"], labelled(f"mean {name}", units)),
    )
    for axes, (values, label) in zip(figure.subplots(1, 2), fans, strict=True):
        values = values.dropna("cutoff", how="all")
        for low, opacity in ((10, 0.25), (25, 0.4)):
            band = np.nanpercentile(values, [low, 100 - low], axis=0).reshape(2, -1)
            axes.fill_between(
                values["cutoff"],
                *band,
                color="C0",
                alpha=opacity,
                linewidth=0,
                label=f"P{low} to P{100 - low}",
            )
        axes.plot(values["cutoff"], values.median("realization"), label="P50")
        axes.set(
            xlabel=escape_dollars(labelled(f"cut-off of {name}", units)),
            ylabel=escape_dollars(label),
        )
        axes.tick_params(labelsize=8)
    axes.legend(fontsize=8)
    return figure
