"""One picture of a result: slices of the model, and the fit to each set of data."""

from typing import Any

from matplotlib.figure import Figure

from geoinv.plot.maps import draw_data
from geoinv.plot.slices import draw_model
from geoinv.plot.style import new_figure
from geoinv.uncertainty.posterior import PosteriorLike

MODEL_HEIGHT = 8.0
DATA_HEIGHT = 3.2


def panels(posterior: PosteriorLike) -> list[tuple[Any, str, float]]:
    """Return the function, the property or set, and the height in inches of each part."""
    models = [(draw_model, name, MODEL_HEIGHT) for name in posterior.prior.properties]
    return [*models, *((draw_data, item.name, DATA_HEIGHT) for item in posterior.data)]


def overview(posterior: PosteriorLike) -> Figure:
    """Draw slices through each property's strongest anomaly, and the fit to each set of data."""
    heights = [height for _, _, height in panels(posterior)]
    figure = new_figure(11, sum(heights))
    rows = figure.subfigures(len(heights), 1, squeeze=False, height_ratios=heights).flat
    for row, (draw, name, _) in zip(rows, panels(posterior), strict=True):
        draw(row, posterior, name)
    return figure
