"""The closing summary of a run."""

from pathlib import Path

import pandas as pd

from geoinv.api import Posterior
from geoinv.errors import listing
from geoinv.fitting import suspects, validation_summary
from geoinv.job.folder import JOB_FILE
from geoinv.observations import property_units

OUTPUTS = {
    "result.nc": "mean, standard deviation and realizations; opens with geoinv.load or xarray",
    "model.vtr": "mean and standard deviation, for ParaView",
    "predicted.csv": "each reading with its prediction, its validation and a mark if it is suspect",
    "overview.png": "sections and data fit",
    "vv.png": "the V-V plot of the fitted covariance",
    JOB_FILE: "this run with every choice resolved",
}
_POOR_MISFIT = 2.0


def _validation_lines(posterior: Posterior, validation: pd.DataFrame) -> list[str]:
    adapted = posterior.fit is not None and posterior.fit.passes
    lines = [
        "Each reading predicted from the others"
        + " (flattered by the adaptation)" * bool(adapted)
        + ":"
    ]
    scores, doubtful = validation_summary(validation), suspects(validation)
    for item in posterior.data:
        score, rows = scores.loc[item.name], doubtful[doubtful["name"] == item.name]["row"]
        if score["count"]:
            lines.append(
                f"  {item.name}: mean absolute error {score['mean_absolute_error']:.3g} "
                f"{item.units}, {score['coverage']:.0%} inside their 90% interval"
            )
        if len(rows):
            lines.append(f"    Suspect readings, counted from 0, worst first: {listing(rows)}")
    return lines


def _original_lines(posterior: Posterior, predictions: pd.DataFrame) -> list[str]:
    lines = []
    for item in posterior.data if "held_out" in predictions else ():
        own = predictions[predictions["name"] == item.name]
        for flag, part in own.groupby("held_out"):
            miss, spread = part["residual"].abs(), part["observed"].std()
            lines.append(
                f"  {item.name}, {len(part):,} {'held-out' if flag else 'original'} readings: mean "
                f"absolute error {miss.mean():.3g}, RMS {(miss**2).mean() ** 0.5:.3g}, beside a "
                f"spread of {spread:.3g} {item.units}"
            )
    return lines


def summarize(
    posterior: Posterior, validation: pd.DataFrame | None, predictions: pd.DataFrame, folder: Path
) -> list[str]:
    """Return lines on the fit, the misfit, the model and the files."""
    info = posterior.info
    lines = ["Fitted:", *(f"  {note}" for note in info["fit"]["notes"])] if "fit" in info else []
    lines.append(f"Solver: {info['solver']}")
    if info["solver"] == "iterative":
        lines[-1] += (
            f", {info['iterations']} iterations. The standard deviation comes from "
            f"{info['std_realizations']} realizations, to ±{info['std_sampling_error']:.0%}."
        )
    lines.append("Misfit:")
    for item in posterior.data:
        misfit = info["misfits"][item.name]
        line = f"  {item.name}: RMS residual {info['residuals'][item.name]:.3g} {item.units}"
        line += f", {misfit:.2f} times the error" if item.error.any() else " (exact data)"
        if trend := info["trends"][item.name]:
            line += f"; level {trend[0]:.6g} {item.units}"
        lines.append(line)
        if misfit > _POOR_MISFIT:
            lines.append("    That is poor: raise the errors, or let them be fitted.")
    lines += _original_lines(posterior, predictions)
    lines += [] if validation is None else _validation_lines(posterior, validation)
    lines.append("Model:")
    for name in posterior.prior.properties:
        mean, std = posterior.mean[name], posterior.std[name]
        lines.append(
            f"  {name}: mean {float(mean.min()):.4g} to {float(mean.max()):.4g}, "
            f"standard deviation {float(std.min()):.3g} to {float(std.max()):.3g} "
            f"{property_units(name)}"
        )
    lines.append(f"Written to {folder}:")
    return lines + [
        f"  {name:15}{use}" for name, use in OUTPUTS.items() if (folder / name).exists()
    ]
