"""``predicted.csv``: each reading with its prediction, its regional field and its validation."""

import pandas as pd

from geoinv import processing
from geoinv.api import Posterior
from geoinv.job.preparation import Original
from geoinv.observations import Survey
from geoinv.report.fit import validation_of

# Columns that programs may count come first.
_LAST = ("unit", "length_unit", "trend", "regional", "removed", "pareto_k")


def predictions_of(posterior: Posterior, originals: dict[str, Original]) -> pd.DataFrame:
    """Return a row for each reading. Surveys that were thinned or held out are given as read."""
    table = posterior.residuals()
    validation = validation_of(posterior)
    if validation is not None:
        table["left_out_mean"] = validation["mean"]
        table["left_out_std"] = validation["std"]
        table["standardized"] = validation["standardized"]
        table["suspect"] = validation["suspect"].astype(int)
        if posterior.account.has_bodies:
            table["pareto_k"] = validation["pareto_k"]
    parts = []
    for item in posterior.data:
        part = table[table["name"] == item.name].reset_index(drop=True)
        original = originals.get(item.name)
        if original:
            part = processing.compare(posterior, original.survey)
            part["held_out"] = original.held_out.astype(int)
        elif isinstance(item, Survey):
            part = part.join(posterior.background(item))
        removed = original.survey.removed if original else item.removed
        if removed is not None:
            part["removed"] = removed
        parts.append(part.assign(unit=item.units, length_unit="m"))
    table = pd.concat(parts, ignore_index=True)
    last = [key for key in _LAST if key in table]
    return table[[*table.columns.drop(last), *last]]


def held_out_lines(predictions: pd.DataFrame) -> list[str]:
    """Return how well the readings that were not inverted are predicted, the fairest test first."""
    if "held_out" not in predictions:
        return []
    lines = []
    for (held, name), part in reversed(list(predictions.groupby(["held_out", "name"]))):
        misses = part["residual"].abs()
        lines.append(
            f"{name}, {len(part):,} {'held-out' if held else 'original'} readings: mean "
            f"absolute error {misses.mean():.3g}, RMS {(misses**2).mean() ** 0.5:.3g}, where the "
            f"readings vary by {part['observed'].std():.3g} {part['unit'].iloc[0]}"
        )
    return lines
