"""The closing summary of a run."""

from pathlib import Path

from geoinv.api import Posterior
from geoinv.job.folder import JOB_FILE
from geoinv.job.planning import PROPOSED_FILE
from geoinv.report.fit import fit_in_words, regional_lines, suspect_lines, validation_lines
from geoinv.report.method import fitted_lines
from geoinv.report.rocks import geology_lines
from geoinv.report.sentences import programme_lines
from geoinv.report.targets import target_lines
from geoinv.uncertainty.covers import mapped_covers
from geoinv.uncertainty.findings import Finding, ore_rocks
from geoinv.uncertainty.planning.programme import Programme

OUTPUTS = {
    "report.html": "findings, sections, a 3D view and targets: open this first",
    "result.nc": "the whole result; geoinv export hands it to other software",
    "model.vtr": "probability, P10 to P90, targets, mean and deviation, for ParaView",
    "predicted.csv": "each reading with its prediction, its regional field and its validation",
    "overview.png": "sections and data fit",
    "targets.csv": "the targets, ranked, with their mass, depth, dip and size",
    PROPOSED_FILE: "holes that would test them; geoinv plan makes others",
    JOB_FILE: "this run with every choice filled in",
}
GEOLOGY_OUTPUTS = {
    "geology.png": "the chance of each rock, any cover, and what the units leave unexplained",
    "cover.csv": "each cover's thickness and base as P10, P50 and P90, for each column",
}


def _file_lines(posterior: Posterior) -> list[str]:
    files = dict(OUTPUTS)
    if ore_rocks(posterior) is not None:
        files["geology.png"] = GEOLOGY_OUTPUTS["geology.png"]
    if mapped_covers(posterior):
        files["cover.csv"] = GEOLOGY_OUTPUTS["cover.csv"]
    return [f"{name:20}{use}" for name, use in files.items()]


def summarize(
    posterior: Posterior, findings: list[Finding], programme: Programme, folder: Path
) -> list[str]:
    """Return lines on the targets, the first hole, the geology, the fit and the files."""
    has_targets = any(len(finding.targets) for finding in findings)
    targets = target_lines(posterior, findings, detailed=True)
    if has_targets:
        targets.append("Each range runs from P10 to P90, and holds eight realizations in ten.")
    fits = [fit_in_words(posterior, item) for item in posterior.data]
    fits += [line for line in fitted_lines(posterior) if line.startswith("Correlation")]
    parts = {
        "Targets:": targets,
        "Holes:": programme_lines(programme) if has_targets else [],
        "A further survey:": posterior.brief.worth,
        "Geology:": geology_lines(posterior),
        "Fit:": fits + regional_lines(posterior),
        "Validation:": validation_lines(posterior) + suspect_lines(posterior),
        f"Written to {folder}:": _file_lines(posterior),
    }
    summary = []
    for title, lines in parts.items():
        if lines:
            summary += [title, *(f"  {line}" for line in lines)]
    return summary
