"""One picture of a result: slices of the model, and the fit to each set of data."""

from matplotlib.figure import Figure, FigureBase

from geoinv.plot.maps import draw_data
from geoinv.plot.profile import draw_line
from geoinv.plot.slices import draw_model, strongest_anomaly
from geoinv.plot.style import new_figure
from geoinv.result import LabelledResult

# In inches, of the slices of one property.
MODEL_HEIGHT = 8.0
# The same of the maps of one set of data.
DATA_HEIGHT = 3.2


def draw_property(
    figure: FigureBase, posterior: LabelledResult, name: str, cell: tuple[int, ...]
) -> None:
    """Draw a property's mean and deviation: on a profile, or in slices through a cell."""
    if posterior.mesh._profile:
        draw_line(figure, posterior, name)
    else:
        draw_model(figure, posterior, name, cell)


def overview(posterior: LabelledResult) -> Figure:
    """Draw slices through each property's strongest anomaly, and the fit to each set of data."""
    names = posterior.prior.properties
    heights = [MODEL_HEIGHT] * len(names) + [DATA_HEIGHT] * len(posterior.data)
    figure = new_figure(11, sum(heights))
    rows = figure.subfigures(len(heights), 1, squeeze=False, height_ratios=heights).flat
    for name in names:
        draw_property(next(rows), posterior, name, strongest_anomaly(posterior, name))
    for item in posterior.data:
        draw_data(next(rows), posterior, item.name)
    return figure
