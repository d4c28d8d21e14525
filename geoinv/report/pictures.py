"""The pictures of a report. Each is drawn once, for the page and for a run's files."""

import base64
import io
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TypeGuard

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.image import imsave

from geoinv import plot
from geoinv.numerics.arrays import Array
from geoinv.observations import Observations, Survey
from geoinv.plot.maps import draw_data, draw_regional
from geoinv.plot.rocks import draw_logs
from geoinv.plot.slices import draw_realizations, strongest_anomaly
from geoinv.plot.style import new_figure
from geoinv.plot.summary import DATA_HEIGHT, MODEL_HEIGHT, draw_property
from geoinv.report import fit
from geoinv.result import LabelledResult
from geoinv.runtime.threads import spans
from geoinv.uncertainty.criteria import CutOff
from geoinv.uncertainty.findings import Finding, ore_rocks
from geoinv.uncertainty.measures import INNER
from geoinv.uncertainty.posterior import logged_holes

# In inches. Pictures of one width can be stacked into the overview.
_WIDTH = 11
# So many realizations are drawn beside the mean and the probability.
_DRAWS = 4
# So many logs fit side by side.
_LOGS_IN_ROW = 8
# More logs than this would make the page long and heavy.
MOST_LOGS = 24


@dataclass(frozen=True)
class Pictures:
    """``(height, width, 4)`` pixels: by property, by set of data, by finding, or alone."""

    models: dict[str, Array]
    realizations: dict[str, Array]
    maps: dict[str, Array]
    regional: dict[str, Array]
    tonnage: list[Array | None]
    geology: Array | None
    logs: list[Array]
    vv: Array | None
    calibration: Array | None

    def write_files(self, folder: Path) -> None:
        """Write a run's ``overview.png``, and with named rocks its ``geology.png``."""
        overview = np.vstack([*self.models.values(), *self.maps.values()])
        (folder / "overview.png").write_bytes(_png(overview))
        if self.geology is not None:
            (folder / "geology.png").write_bytes(_png(self.geology))


def _pixels(figure: Figure) -> Array:
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())


def _png(pixels: Array) -> bytes:
    file = io.BytesIO()
    imsave(file, np.ascontiguousarray(pixels), format="png")
    return file.getvalue()


def embedded(pixels: Array) -> str:
    """Return a picture as an address that holds it."""
    return f"data:image/png;base64,{base64.b64encode(_png(pixels)).decode()}"


def drawn(draw: Callable[[Figure], None], height: float) -> Array:
    """Return the pixels of a figure as wide as the page, and so many inches high."""
    figure = new_figure(_WIDTH, height)
    draw(figure)
    return _pixels(figure)


def _has_regional(item: Observations) -> TypeGuard[Survey]:
    return isinstance(item, Survey) and bool(item.trend or item.removed is not None)


def _first_cell(posterior: LabelledResult, findings: list[Finding], name: str) -> tuple[int, ...]:
    """Return the z, y, x index of a property's first target, or else of its strongest anomaly."""
    mesh = posterior.mesh
    for finding in findings:
        if finding.name == name and len(finding.ranking.table):
            (cell,) = mesh.locate(finding.ranking.table[INNER].to_numpy()[:1])
            return tuple(map(int, np.unravel_index(cell, mesh.shape)))
    return strongest_anomaly(posterior, name)


def pictures_of(posterior: LabelledResult, findings: list[Finding]) -> Pictures:
    """Draw all pictures."""
    cells = {name: _first_cell(posterior, findings, name) for name in posterior.prior.properties}
    models = {}
    for name, cell in cells.items():
        draw = partial(draw_property, posterior=posterior, name=name, cell=cell)
        models[name] = drawn(draw, MODEL_HEIGHT)

    suspects = fit.suspects_of(posterior)
    maps = {}
    for item in posterior.data:
        circled = suspects.get(item.name)
        draw = partial(draw_data, posterior=posterior, name=item.name, suspects=circled)
        maps[item.name] = drawn(draw, DATA_HEIGHT)

    regional = {}
    for survey in filter(_has_regional, posterior.data):
        draw = partial(draw_regional, posterior=posterior, survey=survey)
        regional[survey.name] = drawn(draw, DATA_HEIGHT)

    realizations = {}
    for finding in findings:
        if finding.name not in realizations:
            ore = finding.criterion
            if not isinstance(ore, CutOff):
                ore = CutOff.of(posterior, finding.threshold, finding.name)
            figure = draw_realizations(ore, cells[finding.name], _DRAWS, posterior.brief.seed)
            realizations[finding.name] = _pixels(figure)

    tonnage = [
        None
        if finding.rock or finding.criterion.is_of_sources
        else _pixels(plot.grade_tonnage(finding.curves))
        for finding in findings
    ]
    geology = None if ore_rocks(posterior) is None else _pixels(plot.geology(posterior))
    holes = [hole for _, hole in logged_holes(posterior)]
    logs = []
    for part in spans(min(len(holes), MOST_LOGS), _LOGS_IN_ROW):
        logs.append(drawn(partial(draw_logs, posterior=posterior, holes=holes[part]), DATA_HEIGHT))
    vv = None
    # Beside bodies, a V-V plot would judge only the host, by the few readings that they miss.
    if posterior.fit and not posterior.account.has_bodies:
        vv = _pixels(plot.vv(posterior.fit.vv))
    validation = fit.validation_of(posterior)
    calibration = None
    if validation is not None:
        calibration = _pixels(plot.calibration(validation[validation["sound"]]))
    return Pictures(models, realizations, maps, regional, tonnage, geology, logs, vv, calibration)
