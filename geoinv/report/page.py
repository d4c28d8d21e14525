"""``report.html`` and the run's pictures."""

import base64
import datetime
import hashlib
import io
from importlib.resources import files
from os import PathLike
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
from geoinv.errors import listing
from geoinv.mesh.digits import metres_writer
from geoinv.numerics.arrays import Array
from geoinv.numerics.atomic import replacing
from geoinv.numerics.progress import task
from geoinv.observations import Survey, property_units
from geoinv.observations.surveys import is_remanent
from geoinv.plot.maps import draw_data, draw_regional
from geoinv.plot.slices import draw_model
from geoinv.plot.style import new_figure
from geoinv.plot.summary import DATA_HEIGHT, MODEL_HEIGHT
from geoinv.report import fit, method, wording
from geoinv.report.doubts import cautions
from geoinv.report.explorer import LISTED_TARGETS, explorer_data, field_names, view_of_hole
from geoinv.report.headlines import rough_range
from geoinv.report.sentences import in_words, programme_lines
from geoinv.uncertainty.findings import Finding, findings_of, only_shown, ore_rocks, sought
from geoinv.uncertainty.planning.programme import Programme, default_programme
from geoinv.uncertainty.posterior import check_posterior
from geoinv.version import __version__


def _pixels(figure: Figure) -> Array:
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())


def _png(pixels: Array) -> bytes:
    file = io.BytesIO()
    imsave(file, np.ascontiguousarray(pixels), format="png")
    return file.getvalue()


def _embedded(picture: Figure | Array) -> str:
    pixels = _pixels(picture) if isinstance(picture, Figure) else picture
    return f"data:image/png;base64,{base64.b64encode(_png(pixels)).decode()}"


def _drawn(draw: Any, height: float, *arguments: Any) -> Array:
    figure = new_figure(11, height)
    draw(figure, *arguments)
    return _pixels(figure)


def _pictures(posterior: Posterior, findings: list[Finding], folder: Path | None) -> dict[str, Any]:
    """Draw each picture once: for the page, and for the files of a run's `folder`."""
    suspects = fit.suspects_of(posterior)
    models = {
        name: _drawn(draw_model, MODEL_HEIGHT, posterior, name)
        for name in posterior.prior.properties
    }
    maps = {
        s.name: _drawn(draw_data, DATA_HEIGHT, posterior, s.name, suspects.get(s.name))
        for s in posterior.data
    }
    geology = None if ore_rocks(posterior) is None else _pixels(plot.geology(posterior))
    if folder:
        (folder / "overview.png").write_bytes(_png(np.vstack([*models.values(), *maps.values()])))
    if folder and geology is not None:
        (folder / "geology.png").write_bytes(_png(geology))
    seed = posterior.brief.seed
    first_levels = {finding.name: finding.threshold for finding in reversed(findings)}
    validation = fit.validation_of(posterior)
    surveys = [
        item
        for item in posterior.data
        if isinstance(item, Survey) and (item.trend or item.removed is not None)
    ]
    # Beside bodies, a V-V plot would judge only the host, by the few readings that they miss.
    has_vv = posterior.fit and not posterior.account.has_bodies
    return {
        "models": {name: _embedded(pixels) for name, pixels in models.items()},
        "maps": {name: _embedded(pixels) for name, pixels in maps.items()},
        "regional": {
            s.name: _embedded(_drawn(draw_regional, DATA_HEIGHT, posterior, s)) for s in surveys
        },
        "geology": None if geology is None else _embedded(geology),
        "realizations": {
            name: _embedded(plot.realizations(posterior, name, threshold=level, seed=seed))
            for name, level in first_levels.items()
        },
        "vv": _embedded(plot.vv(posterior.fit.vv)) if posterior.fit and has_vv else None,
        "calibration": None
        if validation is None
        else _embedded(plot.calibration(validation[validation["sound"]])),
        "tonnage": [None if f.rock else _embedded(plot.grade_tonnage(f.curves)) for f in findings],
    }


def _hash(script: str) -> str:
    """Return the source by which the page's security policy lets a script run."""
    return f"'sha256-{base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()}'"


def _text_of(name: str) -> str:
    return files("geoinv.report").joinpath(name).read_text("utf-8")


def _with_ores_of_holes(
    posterior: Posterior, findings: list[Finding], programme: Programme
) -> list[Finding]:
    """Add any ore that holes are planned for, so that each hole is shown against its own."""
    shown = list(findings)
    for ore in programme.ores:
        if (ore.name, ore.cutoff) not in [(f.name, f.criterion.cutoff) for f in shown]:
            shown.append(only_shown(ore))
    return shown


def write_page(
    path: Path,
    posterior: Posterior,
    findings: list[Finding],
    programme: Programme,
    *,
    title: str | None = None,
    settings: str | None = None,
    pictures: Path | None = None,
) -> None:
    """Write the report. A run adds the text of its job, and a folder for its `pictures`."""
    brief = posterior.brief
    views = _with_ores_of_holes(posterior, findings, programme)
    scripts = [get_plotlyjs(), _text_of("explorer.js")]
    doubts = [*cautions(posterior), *brief.warnings, *rough_range(posterior, findings)]
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    page = environment.from_string(_text_of("report.html")).render(
        title=title
        or brief.title
        or f"Inversion of {listing(item.name for item in posterior.data)}",
        made=f"geoinv {__version__}, {datetime.date.today().isoformat()}",
        posterior=posterior,
        bodies=posterior.account.has_bodies,
        remanent=any(map(is_remanent, posterior.data)),
        sentences=in_words(posterior, findings, programme),
        warnings=list(dict.fromkeys(doubts)),
        findings=findings,
        views=views,
        sought=sought,
        listed=LISTED_TARGETS,
        programme=programme,
        no_holes=programme_lines(programme)[0],
        view_of_hole=view_of_hole,
        pictures=_pictures(posterior, findings, pictures),
        fit=fit,
        method=method,
        wording=wording,
        suspects=fit.suspects_of(posterior),
        validation=fit.validation_lines(posterior),
        settings=settings,
        metres=metres_writer(posterior.mesh),
        unit=property_units,
        model=explorer_data(posterior, views, programme),
        fields=field_names(posterior),
        scripts=scripts,
        script_hashes=" ".join(map(_hash, scripts)),
    )
    with replacing(path) as temporary:
        temporary.write_text(page, "utf-8")


def write_report(
    posterior: Posterior,
    path: str | PathLike[str],
    *,
    cutoff: Any = None,
    property: str | None = None,
    rock: str | None = None,
    holes: pd.DataFrame | None = None,
    title: str | None = None,
) -> Path:
    """Do as `Posterior.report`. If `path` is a folder, the page is its ``report.html``."""
    check_posterior(posterior)
    path = Path(path) / "report.html" if Path(path).is_dir() else Path(path)
    with task("Writing the report"):
        findings = findings_of(posterior, cutoff, property, rock)
        asked = any(value is not None for value in (cutoff, property, rock))
        programme = default_programme(posterior, findings, holes, asked)
        write_page(path, posterior, findings, programme, title=title)
    return path
