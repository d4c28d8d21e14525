"""The closing summary of a run."""

from pathlib import Path

from geoinv.api import Posterior
from geoinv.job.run import OUTPUTS
from geoinv.observations import property_units

_POOR_MISFIT = 2.0


def summarize(posterior: Posterior, folder: Path) -> list[str]:
    """Return lines on the misfit, the model and the files."""
    info = posterior.info
    lines = [f"Solver: {info['solver']}", "Misfit:"]
    for item in posterior.data:
        misfit = info["misfits"][item.name]
        line = f"  {item.name}: RMS residual {info['residuals'][item.name]:.3g} {item.units}"
        line += f", {misfit:.2f} times the error" if item.error.any() else " (exact data)"
        if trend := info["trends"][item.name]:
            line += f"; level {trend[0]:.6g} {item.units}"
        lines.append(line)
        if misfit > _POOR_MISFIT:
            lines.append("    That is poor: the errors or the sill are too small for this mesh.")
    lines.append("Model:")
    for name in posterior.prior.properties:
        mean, std = posterior.mean[name], posterior.std[name]
        lines.append(
            f"  {name}: mean {float(mean.min()):.4g} to {float(mean.max()):.4g}, "
            f"standard deviation {float(std.min()):.3g} to {float(std.max()):.3g} {property_units(name)}"
        )
    lines.append(f"Written to {folder}:")
    return lines + [f"  {name:14}{meaning}" for name, meaning in OUTPUTS.items()]
