"""The pictures of a report. Each is drawn once, for the page and for a run's files."""

import base64
import io
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TypeGuard

import numpy as np
import pandas as pd
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.image import imsave

from geoinv import plot
from geoinv.api import Posterior
from geoinv.numerics.arrays import Array
from geoinv.observations import Observations, Survey
from geoinv.plot.maps import draw_data, draw_regional
from geoinv.plot.slices import draw_model
from geoinv.plot.style import new_figure
from geoinv.plot.summary import DATA_HEIGHT, MODEL_HEIGHT
from geoinv.report import fit
from geoinv.uncertainty.findings import Finding, ore_rocks

# In inches. Pictures of one width can be stacked into the overview.
_WIDTH = 11


@dataclass(frozen=True)
class Pictures:
    """``(height, width, 4)`` pixels: by property, by set of data, by finding, or alone."""

    models: dict[str, Array]
    realizations: dict[str, Array]
    maps: dict[str, Array]
    regional: dict[str, Array]
    tonnage: list[Array | None]
    geology: Array | None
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


def _drawn(draw: Callable[[Figure], None], height: float) -> Array:
    figure = new_figure(_WIDTH, height)
    draw(figure)
    return _pixels(figure)


def _has_regional(item: Observations) -> TypeGuard[Survey]:
    return isinstance(item, Survey) and bool(item.trend or item.removed is not None)


def pictures_of(
    posterior: Posterior, findings: list[Finding], validation: pd.DataFrame | None
) -> Pictures:
    """Draw all pictures. `validation` is the table of `fit.validation_of`."""
    models = {}
    for name in posterior.prior.properties:
        models[name] = _drawn(partial(draw_model, posterior=posterior, name=name), MODEL_HEIGHT)

    suspects = fit.suspects_of(posterior, validation)
    maps = {}
    for item in posterior.data:
        circled = suspects.get(item.name)
        draw = partial(draw_data, posterior=posterior, name=item.name, suspects=circled)
        maps[item.name] = _drawn(draw, DATA_HEIGHT)

    regional = {}
    for survey in filter(_has_regional, posterior.data):
        draw = partial(draw_regional, posterior=posterior, survey=survey)
        regional[survey.name] = _drawn(draw, DATA_HEIGHT)

    realizations = {}
    for finding in findings:
        if finding.name not in realizations:
            figure = plot.realizations(
                posterior, finding.name, threshold=finding.threshold, seed=posterior.brief.seed
            )
            realizations[finding.name] = _pixels(figure)

    tonnage = [
        None if finding.rock else _pixels(plot.grade_tonnage(finding.curves))
        for finding in findings
    ]
    geology = None if ore_rocks(posterior) is None else _pixels(plot.geology(posterior))
    vv = None
    # Beside bodies, a V-V plot would judge only the host, by the few readings that they miss.
    if posterior.fit and not posterior.account.has_bodies:
        vv = _pixels(plot.vv(posterior.fit.vv))
    calibration = None
    if validation is not None:
        calibration = _pixels(plot.calibration(validation[validation["sound"]]))
    return Pictures(models, realizations, maps, regional, tonnage, geology, vv, calibration)
