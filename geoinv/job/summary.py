"""The closing summary of a run."""

from pathlib import Path

from geoinv.api import Posterior
from geoinv.job.folder import JOB_FILE
from geoinv.job.planning import PROPOSED_FILE
from geoinv.report.fit import misfit_lines, regional_lines, suspect_lines, validation_lines
from geoinv.report.headlines import target_lines
from geoinv.report.method import fitted_lines, sampler_lines
from geoinv.report.rocks import geology_lines
from geoinv.uncertainty.findings import Finding, ore_rocks

OUTPUTS = {
    "report.html": "findings, sections, a 3D view and targets: open this first",
    "result.nc": "the whole result; geoinv export hands it to other software",
    "model.vtr": "probability, P10 to P90, targets, mean and deviation, for ParaView",
    "predicted.csv": "each reading with its prediction, its regional field and its validation",
    "overview.png": "sections and data fit",
    "targets.csv": "the bodies beyond each threshold, ranked",
    PROPOSED_FILE: "holes that would test them; geoinv plan makes others",
    JOB_FILE: "this run with every choice filled in",
}
GEOLOGY_OUTPUTS = {
    "geology.png": "the chance of each rock, any cover, and what the units leave unexplained",
    "cover.csv": "each cover's thickness and base as P10, P50 and P90, for each column",
}


def _model_lines(posterior: Posterior) -> list[str]:
    lines = []
    for name, mean in posterior.mean.items():
        std = posterior.std[name]
        lines.append(
            f"{name}: mean {float(mean.min()):.4g} to {float(mean.max()):.4g}, standard deviation "
            f"{float(std.min()):.3g} to {float(std.max()):.3g} {mean.attrs['units']}"
        )
    return lines


def _file_lines(posterior: Posterior) -> list[str]:
    files = dict(OUTPUTS)
    if ore_rocks(posterior) is not None:
        files["geology.png"] = GEOLOGY_OUTPUTS["geology.png"]
    if posterior.account.covers:
        files["cover.csv"] = GEOLOGY_OUTPUTS["cover.csv"]
    return [f"{name:20}{use}" for name, use in files.items()]


def summarize(posterior: Posterior, findings: list[Finding], folder: Path) -> list[str]:
    """Return lines on the targets, the fit, the misfit, the model and the files."""
    parts = {
        "Geology:": geology_lines(posterior),
        "Targets:": target_lines(posterior, findings),
        "Sampling:": sampler_lines(posterior),
        "Fitted:": fitted_lines(posterior) + regional_lines(posterior),
        "Misfit:": misfit_lines(posterior),
        "Validation:": validation_lines(posterior) + suspect_lines(posterior),
        "Model:": _model_lines(posterior),
        f"Written to {folder}:": _file_lines(posterior),
    }
    summary = []
    for title, lines in parts.items():
        if lines:
            summary += [title, *(f"  {line}" for line in lines)]
    return summary
