"""How well a result fits its readings, and predicts those that were left out."""

import numpy as np
import pandas as pd

from geoinv.fitting import suspects, validation_summary
from geoinv.mesh.tensor import metres_writer
from geoinv.observations import Observations, Survey
from geoinv.observations.surveys import surveys_in
from geoinv.report.wording import rounded
from geoinv.result import LabelledResult, remembered

# A fit is poor if its misses are over so many times the errors.
_POOR_MISFIT = 2.0
_POOR = (
    "That is poor: check the unit of the stated covariance, raise the errors, or let both be "
    "fitted."
)
# The terminal has room for the places of so many.
_NAMED_SUSPECTS = 3


@remembered
def validation_of(posterior: LabelledResult) -> pd.DataFrame | None:
    """Return `cross_validate` with the places, and with ``miss``, ``sound`` and ``suspect``.

    The iterative solver has no such table.
    """
    if not posterior.account.is_factored:
        return None
    table = posterior.cross_validate().join(posterior.residuals()[["x", "y", "z"]])
    table["miss"] = table["observed"] - table["mean"]
    table["sound"] = np.concatenate([item.sound() for item in posterior.data])
    table["suspect"] = table.index.isin(suspects(table).index) | ~table["sound"]
    return table


def suspects_of(posterior: LabelledResult) -> dict[str, pd.DataFrame]:
    """Return by set the suspect rows of `validation_of`, with the largest miss first."""
    validation = validation_of(posterior)
    if validation is None:
        return {}
    table = validation[validation["suspect"]].sort_values("miss", key=np.abs, ascending=False)
    by_set = {item.name: table[table["name"] == item.name] for item in posterior.data}
    return {name: rows for name, rows in by_set.items() if len(rows)}


def regional_lines(posterior: LabelledResult) -> list[str]:
    """Name each part of the regional field that is stronger than a survey's noise."""
    lines = []
    for item in posterior.data:
        regional = posterior.account.regional.get(item.name)
        if not regional:
            continue
        noise = np.median(item.error)
        slope, (east, north) = regional.slope, regional.gradient
        if not posterior.account.stands_out:
            # Deep ground can make a slope too, and then the readings say nothing else of it.
            offsets = item.locations[:, :2] - item.locations[:, :2].mean(axis=0)
            east, north = np.linalg.lstsq(offsets, item.values - item.values.mean(), rcond=1e-6)[0]
            slope = (offsets @ [east, north]).std()
        if slope > noise:
            per_kilometre = 1000 * np.hypot(east, north)
            azimuth = np.degrees(np.arctan2(east, north)) % 360
            lines.append(
                f"{item.name}: a slope of {rounded(per_kilometre, 2)} {item.units} per km, rising "
                f"towards {azimuth:.0f}°, is taken as regional."
            )
        for deviation, place in ((regional.below, "under"), (regional.beside, "beside")):
            if deviation > noise:
                lines.append(
                    f"{item.name}: {rounded(deviation, 2)} {item.units} RMS is taken as "
                    f"regional, from ground {place} the mesh."
                )
    return lines


def _trend_in_words(posterior: LabelledResult, item: Observations) -> list[str]:
    trend = posterior.account.trends[item.name]
    levels = list(posterior.account.levels.get(item.name, {}).values())
    parts = [f"base level {trend[0]:.6g} {item.units}"] if trend else []
    if levels:
        parts.append(
            f"the {len(levels)} lines differ from it by {np.std(levels):.3g} {item.units} RMS"
        )
    return parts


def _errors_in_words(posterior: LabelledResult, item: Observations) -> str:
    """Say which errors the readings were given, and where those came from."""
    errors = item.error[item.sound()]
    typical = float(np.median(errors))
    size = f"typically {rounded(typical, 2)} {item.units}"
    notes = posterior.account.fit.notes if posterior.account.fit else []
    note = next((note for note in notes if note.startswith(f"{item.name}: ")), "")
    if errors.max() > 2 * typical:
        size += f", and up to {rounded(errors.max(), 2)} {item.units}"
        if note and posterior.account.has_bodies and isinstance(item, Survey):
            size += " over sharp anomalies"
    if "no error was listed" in note:
        return f"No error was listed, so the errors were learned: {size}."
    if "raised" in note:
        return f"The listed errors were raised, to cover what the cells cannot follow: {size}."
    return f"The errors are {size}."


def fit_in_words(posterior: LabelledResult, item: Observations) -> str:
    """Tell the fit to one set as one story: the misses, the errors, and how the two compare."""
    if not item.error.any():
        return f"{item.name}: these readings were taken as exact, and every realization meets them."
    account = posterior.account
    table = posterior.residuals()
    misses = table.loc[table["name"] == item.name, "residual"].abs().to_numpy()[item.sound()]
    unit = item.units
    sentences = [
        f"{item.name}: the mean model matches half of the readings to "
        f"{rounded(float(np.median(misses)), 2)} {unit} and all to {rounded(misses.max(), 2)} "
        f"{unit}, with an RMS residual of {rounded(account.residuals[item.name], 2)} {unit}."
    ]
    misfit = account.misfits[item.name]
    sentences += [
        _errors_in_words(posterior, item),
        f"Each reading's miss over its own error has an RMS of {misfit:.2f}, where up to about 1 "
        "is a good fit.",
    ]
    if misfit > _POOR_MISFIT:
        sentences.append(_POOR)
    trend = _trend_in_words(posterior, item)
    if trend:
        sentences.append(f"The survey has the {', and '.join(trend)}.")
    return " ".join(sentences)


def validation_lines(posterior: LabelledResult) -> list[str]:
    """Return how well readings that were left out are predicted, the fairest test first."""
    table = validation_of(posterior)
    lines = list(posterior.brief.held_out)
    if table is None:
        return lines
    units = {item.name: item.units for item in posterior.data}
    fit = posterior.account.fit
    flattered = " (optimistic: the local variance saw all readings)" if fit and fit.passes else ""
    for name, score in validation_summary(table[table["sound"]]).iterrows():
        if score["count"]:
            lines.append(
                f"{name}, each reading predicted from the others{flattered}: mean absolute error "
                f"{score['mean_absolute_error']:.3g} {units[name]}, {score['coverage']:.0%} inside "
                "their 90% interval"
            )
    return lines


def suspect_lines(posterior: LabelledResult) -> list[str]:
    """Return a line on each set's suspect readings."""
    metres = metres_writer(posterior.mesh)
    surveys = {item.name for item in surveys_in(posterior.data)}
    lines = []
    for name, table in suspects_of(posterior).items():
        # Samples down one hole differ only in elevation.
        axes = ["x", "y"] if name in surveys else ["x", "y", "z"]
        points = table[axes].to_numpy()[:_NAMED_SUSPECTS]
        worst = "; ".join(", ".join(map(metres, point)) for point in points)
        lines.append(f"Suspect readings of {name}: {len(table):,}, the worst at {worst} m")
    return lines
