"""What a result says of named rocks: the maps of its covers, and how its logs are honoured."""

import numpy as np
import pandas as pd

from geoinv.api import Posterior
from geoinv.mesh.tensor import on_map
from geoinv.report.wording import range_in_words, rounded
from geoinv.uncertainty.covers import cover_maps, mapped_covers
from geoinv.uncertainty.planning.collars import surveyed_columns

# Fewer holes say nothing of how well they are predicted.
_FEWEST_HOLES = 3
# Misses that differ by less than this factor may do so by chance.
_WORSE = 1.25


def cover_table(posterior: Posterior) -> pd.DataFrame:
    """Return a row for each cover over each column."""
    maps = {name: cover_maps(posterior, name).to_dataframe() for name in mapped_covers(posterior)}
    table = pd.concat(maps, names=["cover"]).reset_index().round(3)
    table.insert(1, "x", table.pop("x"))
    table[["x", "y"]] = on_map(posterior.mesh, table[["x", "y"]].to_numpy()).round(3)
    return table.assign(length_unit="m")


def _misses(wells: pd.DataFrame) -> list[float]:
    """Return the miss at left-out holes, with the survey and without: in metres, or a share."""
    cases = ("with_survey", "without_survey")
    if wells["depth"].notna().any():
        return [np.sqrt(((wells[f"depth_{case}"] - wells["depth"]) ** 2).mean()) for case in cases]
    return [1 - wells[f"share_{case}"].mean() for case in cases]


def well_lines(wells: pd.DataFrame | None) -> list[str]:
    """Say how well the holes of `Posterior.validate_logs` are predicted."""
    if wells is None:
        return []
    with_survey, without = _misses(wells)
    if count := wells["depth"].count():
        return [
            f"The base in each of {count} holes, predicted from the others: off by "
            f"{rounded(with_survey, 2)} m RMS with the survey, and {rounded(without, 2)} m without"
        ]
    return [
        f"The logs of {len(wells)} holes, each predicted from the others: {1 - with_survey:.0%} "
        f"right with the survey, and {1 - without:.0%} without"
    ]


def worse_with_survey(wells: pd.DataFrame | None) -> list[str]:
    """Return a warning if the survey spoils the prediction of holes from each other."""
    if wells is None or len(wells) < _FEWEST_HOLES:
        return []
    with_survey, without = _misses(wells)
    if with_survey <= _WORSE * without:
        return []
    return [
        f"The survey makes the holes' prediction worse. {well_lines(wells)[0]}. A rock's contrast "
        "may vary across the map, or a unit may be missing. State a spread, or add the unit."
    ]


def geology_lines(posterior: Posterior) -> list[str]:
    """Return sentences on each cover, and on the logs."""
    surveyed = surveyed_columns(posterior.mesh, posterior.data)
    lines = []
    mapped = mapped_covers(posterior)
    for name in posterior.account.covers:
        if name not in mapped:
            lines.append(
                f"The survey cannot see {name}, so its thickness is the prior that you stated, and "
                "it gets no maps. Give logs or picks to learn it."
            )
            continue
        maps = cover_maps(posterior, name)
        low, middle, high = (maps[f"thickness_p{p}"].values[surveyed] for p in (10, 50, 90))
        thickest = middle.argmax()
        lines.append(
            f"Under the survey, the median thickness of {name} runs from "
            f"{rounded(middle.min(), 2)} to {rounded(middle.max(), 2)} m. Where it is thickest, "
            f"P10 to P90 is {range_in_words(low[thickest], high[thickest])} m. Typically that "
            f"range is {rounded(float(np.median(high - low)), 2)} m wide."
        )
    logs = posterior.account.logs
    if logs:
        lines.append(
            f"On average the realizations have the logged rock along {logs.honoured:.0%} of the "
            f"logs of {logs.holes:,} holes and outcrops."
        )
    elif mapped:
        lines.append(
            "No well fixes the base, and the survey's level is unknown. So the base's shape is "
            "better known than its depth, which rests on the stated thickness. Give logs, picks, "
            "or outcrop where the cover ends."
        )
    return lines
