"""The closing summary of a run."""

from pathlib import Path

import numpy as np
import pandas as pd

from geoinv.api import Posterior
from geoinv.fitting import suspects, validation_summary
from geoinv.job.findings import Finding, direction_in_words
from geoinv.job.folder import JOB_FILE
from geoinv.job.headlines import target_lines
from geoinv.job.planning import PROPOSED_FILE
from geoinv.job.rocks import geology_lines, geology_outputs
from geoinv.job.wording import rounded
from geoinv.mesh.digits import metres_writer
from geoinv.observations import Survey
from geoinv.observations.surveys import direction
from geoinv.uncertainty.outlines import cones

OUTPUTS = {
    "report.html": "findings, sections, a 3D view and targets: open this first",
    "result.nc": "mean, standard deviation and realizations; opens with geoinv.load or xarray",
    "model.vtr": "mean and standard deviation, for ParaView",
    "predicted.csv": "each reading with its prediction, its validation and a mark if it is suspect",
    "overview.png": "sections and data fit",
    "targets.csv": "the bodies beyond each threshold, ranked",
    PROPOSED_FILE: "holes that would test them; geoinv plan makes others",
    JOB_FILE: "this run with every choice filled in",
}
_POOR_MISFIT = 2.0


def fit_lines(posterior: Posterior) -> list[str]:
    """Return what was fitted, if anything was."""
    return [*posterior.info.get("fit", {}).get("notes", []), *regional_lines(posterior)]


def sampler_lines(posterior: Posterior) -> list[str]:
    """Return how the ground was sampled, if it was, and how well."""
    account = posterior.info.get("sampler")
    if not account:
        return []
    chains = f"{account['chains']} independent chains of {account['steps']:,} steps"
    if "tiles" in account:
        chains += f" in each of {account['tiles']} tiles"
    lines = [
        f"{chains} are worth at least {min(account['effective_size'].values()):.0f} independent "
        "draws of the bodies' volume, depth and contrast."
    ]
    table = posterior.parameters
    if "inclination" in table:
        mean = cones(direction(table["inclination"], table["declination"]).T[..., None])
        lines.append(
            "On average the bodies are magnetized "
            f"{direction_in_words(pd.DataFrame(mean).iloc[0])}. Susceptibility is the effective "
            "one: the magnetization over the inducing field."
        )
    return lines


def regional_lines(posterior: Posterior) -> list[str]:
    """Name each part of the regional field that is stronger than a survey's noise."""
    lines = []
    for item in posterior.data:
        regional = posterior.info.get("regional", {}).get(item.name)
        if not regional:
            continue
        noise = np.median(item.error)
        if regional["slope"] > noise:
            east, north = regional["gradient"]
            lines.append(
                f"{item.name}: a slope of {rounded(1000 * np.hypot(east, north), 2)} {item.units} "
                f"per km, rising towards {np.degrees(np.arctan2(east, north)) % 360:.0f}°, is "
                "taken as regional."
            )
        for place, words in (("below", "under"), ("beside", "beside")):
            if regional[place] > noise:
                lines.append(
                    f"{item.name}: {rounded(regional[place], 2)} {item.units} RMS is taken as "
                    f"regional, from ground {words} the mesh."
                )
    return lines


def misfit_lines(posterior: Posterior) -> list[str]:
    """Return a line on the solver, and one on each set's misfit."""
    info = posterior.info
    lines = [f"Solver: {info['solver']}"]
    if "std_realizations" in info:
        lines[0] += (
            f", {info['iterations']} iterations. The standard deviation comes from "
            f"{info['std_realizations']} realizations, to ±{info['std_sampling_error']:.0%}."
        )
    for item in posterior.data:
        misfit = info["misfits"][item.name]
        line = f"{item.name}: RMS residual {info['residuals'][item.name]:.3g} {item.units}"
        line += f", {misfit:.2f} times the error" if item.error.any() else " (exact data)"
        if trend := info["trends"][item.name]:
            line += f"; base level {trend[0]:.6g} {item.units}"
        if levels := [*info.get("levels", {}).get(item.name, {}).values()]:
            line += (
                f"; the {len(levels)} lines differ from it by {np.std(levels):.3g} {item.units} RMS"
            )
        lines.append(
            line
            + ". That is poor: check the sill's unit, raise the errors, or let both be fitted."
            * (misfit > _POOR_MISFIT)
        )
    return lines


def validation_lines(
    posterior: Posterior, validation: pd.DataFrame | None, predictions: pd.DataFrame
) -> list[str]:
    """Return how well readings that were left out are predicted, the fairest test first."""
    lines, units = [], {item.name: item.units for item in posterior.data}
    if "held_out" in predictions:
        for (held, name), part in reversed(list(predictions.groupby(["held_out", "name"]))):
            miss, spread = part["residual"].abs(), part["observed"].std()
            lines.append(
                f"{name}, {len(part):,} {'held-out' if held else 'original'} readings: mean "
                f"absolute error {miss.mean():.3g}, RMS {(miss**2).mean() ** 0.5:.3g}, where the "
                f"readings vary by {spread:.3g} {units[name]}"
            )
    if validation is None:
        return lines
    flattered = " (optimistic: the local variance saw all readings)" * bool(
        posterior.fit and posterior.fit.passes
    )
    lines += [
        f"{name}, each reading predicted from the others{flattered}: mean absolute error "
        f"{score['mean_absolute_error']:.3g} {units[name]}, {score['coverage']:.0%} inside their "
        "90% interval"
        for name, score in validation_summary(validation).iterrows()
        if score["count"]
    ]
    places = posterior.residuals()[["x", "y", "z"]]
    for name, part in suspects(validation).groupby("name", sort=False):
        # Samples down one hole differ only in elevation.
        axes = 2 if name in {s.name for s in posterior.data if isinstance(s, Survey)} else 3
        points = places.loc[part.index[:3]].to_numpy()[:, :axes]
        worst = "; ".join(", ".join(map(metres_writer(posterior.mesh), point)) for point in points)
        lines.append(f"Suspect readings of {name}: {len(part):,}, the worst at {worst} m")
    return lines


def summarize(
    posterior: Posterior,
    findings: list[Finding],
    validation: pd.DataFrame | None,
    predictions: pd.DataFrame,
    folder: Path,
) -> list[str]:
    """Return lines on the targets, the fit, the misfit, the model and the files."""
    parts = {
        "Geology:": geology_lines(posterior),
        "Targets:": target_lines(posterior, findings),
        "Sampling:": sampler_lines(posterior),
        "Fitted:": fit_lines(posterior),
        "Misfit:": misfit_lines(posterior),
        "Validation:": validation_lines(posterior, validation, predictions),
        "Model:": [
            f"{name}: mean {float(mean.min()):.4g} to {float(mean.max()):.4g}, standard deviation "
            f"{float(std.min()):.3g} to {float(std.max()):.3g} {mean.attrs['units']}"
            for (name, mean), std in zip(
                posterior.mean.items(), posterior.std.values(), strict=True
            )
        ],
        f"Written to {folder}:": [
            f"{name:20}{use}" for name, use in (OUTPUTS | geology_outputs(posterior)).items()
        ],
    }
    return [
        text
        for title, lines in parts.items()
        if lines
        for text in (title, *(f"  {line}" for line in lines))
    ]
