"""``report.html`` and the run's pictures."""

import base64
import datetime
import hashlib
import io
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import pandas as pd
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.image import imsave
from plotly.offline import get_plotlyjs

from geoinv import plot
from geoinv.api import Posterior
from geoinv.job.explorer import explorer_data
from geoinv.job.findings import (
    Finding,
    in_words,
    sought,
)
from geoinv.job.planning import Programme
from geoinv.job.rocks import named_stack
from geoinv.job.summary import fit_lines, misfit_lines, sampler_lines, validation_lines
from geoinv.job.wording import range_in_words, rounded, volume_range, volume_unit
from geoinv.mesh.digits import metres_writer
from geoinv.numerics.arrays import Array
from geoinv.numerics.atomic import replacing
from geoinv.observations import property_units
from geoinv.observations.surveys import is_remanent
from geoinv.plot import display_fields
from geoinv.plot.style import new_figure
from geoinv.plot.summary import panels
from geoinv.version import __version__


def _pixels(figure: Figure) -> Array:
    (canvas := FigureCanvasAgg(figure)).draw()
    return np.asarray(canvas.buffer_rgba())


def _embedded(picture: Figure | Array) -> str:
    pixels, file = _pixels(picture) if isinstance(picture, Figure) else picture, io.BytesIO()
    imsave(file, np.ascontiguousarray(pixels), format="png")
    return f"data:image/png;base64,{base64.b64encode(file.getvalue()).decode()}"


def _panels(posterior: Posterior, stage: Path) -> list[tuple[str, str]]:
    """Draw each part once, for the report and for ``overview.png``."""
    parts = []
    for draw, name, height in panels(posterior):
        draw(figure := new_figure(11, height), posterior, name)
        parts.append((name, _pixels(figure)))
    with replacing(stage / "overview.png") as temporary:
        imsave(temporary, np.vstack([pixels for _, pixels in parts]))
    return [(name, _embedded(pixels)) for name, pixels in parts]


def _geology(posterior: Posterior, stage: Path) -> str:
    """Draw the rocks once, for the report and for ``geology.png``."""
    pixels = _pixels(plot.geology(posterior))
    with replacing(stage / "geology.png") as temporary:
        imsave(temporary, pixels)
    return _embedded(pixels)


def _data_rows(posterior: Posterior) -> list[list[str]]:
    return [
        [
            item.name,
            f"{len(item):,}",
            item.units,
            f"{rounded(item.values.min())} to {rounded(item.values.max())}",
            rounded(float(np.median(item.error))),
            rounded(posterior.info["residuals"][item.name]),
        ]
        for item in posterior.data
    ]


def _hash(script: str) -> str:
    """Return the source by which the page's security policy lets a script run."""
    return f"'sha256-{base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()}'"


def write_report(
    stage: Path,
    posterior: Posterior,
    validation: pd.DataFrame | None,
    predictions: pd.DataFrame,
    findings: list[Finding],
    programme: Programme,
    seed: int,
    **texts: Any,
) -> None:
    """Write the report. `texts` are its ``title``, ``plan``, ``warnings`` and ``settings``."""
    pictures, properties = _panels(posterior, stage), len(posterior.prior.properties)
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    template = environment.from_string(
        files("geoinv.job").joinpath("report.html").read_text("utf-8")
    )
    bodies = sampler_lines(posterior)
    scripts = [get_plotlyjs(), files("geoinv.job").joinpath("explorer.js").read_text("utf-8")]
    page = template.render(
        texts,
        made=f"geoinv {__version__}, {datetime.date.today().isoformat()}",
        sentences=[
            *in_words(posterior, findings),
            *([programme.in_words()] if sought(posterior, findings) else []),
        ],
        geology=named_stack(posterior) and _geology(posterior, stage),
        seeks_ore=bool(sought(posterior, findings)),
        data=_data_rows(posterior),
        models=pictures[:properties],
        maps=pictures[properties:],
        bodies=bodies,
        prior=posterior.ground,
        metres=metres_writer(posterior.mesh),
        realizations=[
            (name, _embedded(plot.realizations(posterior, name, threshold=level, seed=seed)))
            for name, level in {f.name: f.threshold for f in findings[::-1]}.items()
        ],
        range_in_words=range_in_words,
        unit=property_units,
        remanent=any(map(is_remanent, posterior.data)),
        fit=fit_lines(posterior),
        misfit=misfit_lines(posterior),
        # Beside bodies, the plot would judge only the host, by the few readings that they miss.
        vv=not bodies and posterior.fit and _embedded(plot.vv(posterior.fit.vv)),
        validation=validation_lines(posterior, validation, predictions),
        calibration=validation is not None and _embedded(plot.calibration(validation)),
        model=explorer_data(posterior, findings, programme.holes, seed),
        fields={field: display_fields.in_words(field) for field in display_fields.FIELDS},
        programme=programme,
        scripts=scripts,
        script_hashes=" ".join(map(_hash, scripts)),
        volume_range=volume_range,
        volume_unit=volume_unit,
        rounded=rounded,
        findings=[
            (finding, None if finding.rock else _embedded(plot.grade_tonnage(finding.curves)))
            for finding in findings
        ],
    )
    with replacing(stage / "report.html") as temporary:
        temporary.write_text(page, "utf-8")
