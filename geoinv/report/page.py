"""``report.html``: the template, filled with a result's words, numbers and pictures."""

import base64
import datetime
import hashlib
from importlib.resources import files
from os import PathLike
from pathlib import Path

import jinja2
import pandas as pd
from plotly.offline import get_plotlyjs

from geoinv.errors import listing
from geoinv.mesh.tensor import metres_writer
from geoinv.observations.surveys import is_remanent
from geoinv.report import fit, method, wording
from geoinv.report.doubts import cautions
from geoinv.report.explorer import explorer_data, field_names
from geoinv.report.pictures import MOST_LOGS, embedded, pictures_of
from geoinv.report.rocks import item_table, remanent_rocks
from geoinv.report.sentences import in_words, programme_lines
from geoinv.report.targets import LISTED_TARGETS, amounts_of, on_floor, rough_range, targets_in
from geoinv.result import LabelledResult
from geoinv.runtime.atomic import write_text
from geoinv.runtime.progress import task
from geoinv.uncertainty.covers import mapped_covers, wells_of
from geoinv.uncertainty.findings import Cutoffs, Finding, findings_of, only_shown, sought
from geoinv.uncertainty.planning.programme import Programme, default_programme
from geoinv.uncertainty.posterior import check_posterior
from geoinv.version import __version__


def _hash(script: str) -> str:
    """Return the source by which the page's security policy lets a script run."""
    digest = hashlib.sha256(script.encode()).digest()
    return f"'sha256-{base64.b64encode(digest).decode()}'"


def _text_of(name: str) -> str:
    return files("geoinv.report").joinpath(name).read_text("utf-8")


def write_html(path: Path, template: str, **values: object) -> None:
    """Fill one of this package's templates, and write it with the version and the date."""
    loader = jinja2.FunctionLoader(_text_of)
    environment = jinja2.Environment(
        loader=loader, autoescape=True, undefined=jinja2.StrictUndefined
    )
    environment.filters["embedded"] = embedded
    made = f"geoinv {__version__}, {datetime.date.today().isoformat()}"
    page = environment.get_template(template).render(values, made=made)
    write_text(path, page)


def _with_ores_of_holes(findings: list[Finding], programme: Programme) -> list[Finding]:
    """Add any ore that holes are planned for, so that each hole is shown against its own."""
    shown = list(findings)
    for ore in programme.ores:
        if not any(ore.is_for(finding.name, finding.criterion.label) for finding in shown):
            shown.append(only_shown(ore))
    return shown


def write_page(
    path: Path,
    posterior: LabelledResult,
    findings: list[Finding],
    programme: Programme,
    *,
    title: str | None = None,
    settings: str | None = None,
    pictures: Path | None = None,
) -> None:
    """Write the report. A run adds the text of its job, and a folder for its `pictures`."""
    brief = posterior.brief
    views = _with_ores_of_holes(findings, programme)
    scripts = [get_plotlyjs(), _text_of("labels.js"), _text_of("explorer.js")]
    doubts = [
        *cautions(posterior),
        *brief.warnings,
        *on_floor(findings),
        *rough_range(posterior, findings),
    ]
    default_title = f"Inversion of {listing(item.name for item in posterior.data)}"
    drawn = pictures_of(posterior, findings)
    if pictures:
        drawn.write_files(pictures)
    write_html(
        path,
        "report.html",
        title=title or brief.title or default_title,
        posterior=posterior,
        profile=posterior.mesh._profile,
        bodies=posterior.account.has_bodies,
        remanent=any(map(is_remanent, posterior.data)) or bool(remanent_rocks(posterior)),
        sentences=in_words(posterior, findings, programme),
        warnings=list(dict.fromkeys(doubts)),
        findings=findings,
        views=views,
        sought=sought(findings),
        targets_in=targets_in,
        amounts_of=amounts_of,
        wells={cover: wells_of(posterior, cover) for cover in mapped_covers(posterior)},
        items_of_rocks=item_table(posterior),
        most_logs=MOST_LOGS,
        listed=LISTED_TARGETS,
        programme=programme,
        no_holes=programme_lines(programme)[0],
        pictures=drawn,
        fit=fit,
        method=method,
        wording=wording,
        suspects=fit.suspects_of(posterior),
        settings=settings,
        metres=metres_writer(posterior.mesh),
        model=explorer_data(posterior, views, programme),
        fields=field_names(posterior),
        scripts=scripts,
        script_hashes=" ".join(map(_hash, scripts)),
    )


def write_report(
    posterior: LabelledResult,
    path: str | PathLike[str],
    *,
    cutoff: Cutoffs | None = None,
    property: str | None = None,
    rock: str | None = None,
    holes: pd.DataFrame | None = None,
    title: str | None = None,
) -> Path:
    """Write the page that a run writes, as one HTML file, and return its path.

    If `path` is a folder, the page is its ``report.html``. The other arguments are those of
    `Posterior.report`.
    """
    check_posterior(posterior)
    path = Path(path) / "report.html" if Path(path).is_dir() else Path(path)
    with task("Writing the report"):
        findings = findings_of(posterior, cutoff, property, rock)
        asked = any(value is not None for value in (cutoff, property, rock))
        programme = default_programme(posterior, findings, holes, asked)
        write_page(path, posterior, findings, programme, title=title)
    return path
