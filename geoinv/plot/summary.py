"""One picture of a result: slices of the model, and the fit to each set of data."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase

from geoinv.mesh.tensor import in_mesh, plan_axes
from geoinv.observations import Survey
from geoinv.observations.surveys import surveys_in
from geoinv.plot.display_fields import in_words
from geoinv.plot.maps import draw_data
from geoinv.plot.overlays import DRILLED
from geoinv.plot.slices import draw_profile, draw_slice, shown_field, strongest_anomaly
from geoinv.plot.style import HALO, colour_bar, escape_dollars, labelled, new_figure
from geoinv.result import LabelledResult
from geoinv.uncertainty.covers import cover_maps, mapped_covers
from geoinv.uncertainty.findings import findings_of
from geoinv.uncertainty.measures import INNER
from geoinv.uncertainty.planning.paths import drilled_paths
from geoinv.uncertainty.ranges import PERCENTS

# In inches, of the slices of one property.
MODEL_HEIGHT = 8.0
# The same of the maps of one set of data.
DATA_HEIGHT = 3.2


def _draw_curves(axes: Axes, posterior: LabelledResult, survey: Survey) -> None:
    (axis,) = plan_axes(posterior.mesh)
    table = posterior.residuals()
    table = table[table["name"] == survey.name]
    table = table.assign(along=in_mesh(posterior.mesh, survey.stations)[:, axis])
    table = table.sort_values("along")
    axes.plot(table["along"], table["observed"], "k.", markersize=3, label="Observed")
    axes.plot(table["along"], table["predicted"], "C3", linewidth=1, label="Predicted")
    axes.set_ylabel(escape_dollars(f"{survey.name} ({survey.units})"))
    axes.tick_params(labelsize=8, labelbottom=False)
    axes.legend(fontsize=8, frameon=False)


def _draw_marks(axes: Axes, posterior: LabelledResult, name: str) -> None:
    """Draw the ground, the covers' bases, the holes and the targets' numbers."""
    mesh = posterior.mesh
    (axis,) = plan_axes(mesh)
    along = mesh.centres[axis]
    axes.plot(along, mesh.surface.ravel(), color="saddlebrown", linewidth=1)
    for cover in mapped_covers(posterior):
        maps = cover_maps(posterior, cover)
        for percent, style in zip(PERCENTS, (":", "-", ":"), strict=True):
            axes.plot(along, maps[f"base_p{percent}"].values.ravel(), style, color="C1")
    for path in drilled_paths(posterior).values():
        axes.plot(in_mesh(mesh, path)[:, axis], path[:, 2], **DRILLED)
    for finding in findings_of(posterior):
        if finding.name == name or finding.twins:
            places = in_mesh(mesh, finding.targets[INNER].to_numpy())
            for number, place in zip(finding.targets["target"], places, strict=True):
                axes.text(place[axis], place[2], str(number), ha="center", path_effects=HALO)


def _draw_survey_line(figure: FigureBase, posterior: LabelledResult, name: str) -> None:
    """Draw a property's curves over its mean, and the mean over its deviation."""
    surveys = [survey for survey in surveys_in(posterior.data) if survey.property == name]
    heights = [1.0] * len(surveys) + [1.6, 1.6]
    *curves, upper, lower = figure.subplots(len(heights), sharex=True, height_ratios=heights)
    for axes, survey in zip(curves, surveys, strict=True):
        _draw_curves(axes, posterior, survey)
    for axes, kind in ((upper, "mean"), (lower, "std")):
        shown = shown_field(posterior, name, kind, fade=True)
        image = draw_profile(axes, posterior, shown.values, shown.colours, shown.seen)
        colour_bar(axes, image, shown.label)
    _draw_marks(upper, posterior, name)
    # A section must be as wide as the curves, so it cannot keep a true scale.
    for axes in (upper, lower):
        axes.set(aspect="auto")
        axes.set_title("")
    upper.set_xlabel("")
    upper.set_title("The vertical scale differs from the horizontal one", fontsize=8)


def _draw_slices(
    figure: FigureBase, posterior: LabelledResult, name: str, cell: tuple[int, ...]
) -> None:
    """Draw a plan and two sections of the mean and of the deviation, through a cell's indices."""
    layer, row, column = cell
    x, y, _ = posterior.mesh.centres
    units = posterior.mean[name].attrs["units"]
    halves = figure.subfigures(2, 1, squeeze=False).flat
    for half, kind in zip(halves, ("mean", "std"), strict=True):
        shown = shown_field(posterior, name, kind, fade=True)
        axes = half.subplot_mosaic("zy;zx", width_ratios=[1, 1.15], gridspec_kw={"hspace": 0.15})
        for axis, index in zip("zyx", (layer, row, column), strict=True):
            image = draw_slice(
                axes[axis], posterior, shown.values, axis, index, shown.colours, shown.seen
            )
        axes["z"].axhline(y[row], color="0.3", linewidth=0.6, linestyle="--")
        axes["z"].axvline(x[column], color="0.3", linewidth=0.6, linestyle="--")
        colour_bar(axes["z"], image, labelled(f"{name}, {in_words(kind)}", units))


def draw_property(
    figure: FigureBase, posterior: LabelledResult, name: str, cell: tuple[int, ...]
) -> None:
    """Draw a property's mean and deviation: on a profile, or in slices through a cell."""
    if posterior.mesh._profile:
        _draw_survey_line(figure, posterior, name)
    else:
        _draw_slices(figure, posterior, name, cell)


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
