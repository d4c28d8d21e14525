"""What a result says of named rocks: the maps of its covers, and how its logs are honoured."""

import numpy as np
import pandas as pd

from geoinv.api import Posterior
from geoinv.geology.stack import StackPrior
from geoinv.job.wording import range_in_words, rounded
from geoinv.uncertainty import cover_maps
from geoinv.uncertainty.planning.collars import surveyed_columns

GEOLOGY_OUTPUTS = {
    "geology.png": "the chance of each rock, any cover, and what the units leave unexplained",
    "cover.csv": "each cover's thickness and base as P10, P50 and P90, for each column",
}


def named_stack(posterior: Posterior) -> StackPrior | None:
    """Return the stack of a result whose rocks the user has listed or logged."""
    if not posterior.ground or "unexplained" not in posterior.info:
        return None
    return posterior.ground._priors.stack


def cover_names(posterior: Posterior) -> list[str]:
    """Return the names of a result's covers."""
    return list(posterior.info.get("covers", []))


def geology_outputs(posterior: Posterior) -> dict[str, str]:
    """Return those of the `GEOLOGY_OUTPUTS` that a result has."""
    wanted = {"geology.png": named_stack(posterior), "cover.csv": cover_names(posterior)}
    return {name: use for name, use in GEOLOGY_OUTPUTS.items() if wanted[name]}


def cover_table(posterior: Posterior) -> pd.DataFrame:
    """Return a row for each cover over each column."""
    maps = {name: cover_maps(posterior, name).to_dataframe() for name in cover_names(posterior)}
    table = pd.concat(maps, names=["cover"]).reset_index().round(3)
    table.insert(1, "x", table.pop("x"))
    return table.assign(length_unit="m")


def geology_lines(posterior: Posterior) -> list[str]:
    """Return sentences on each cover, and on the logs."""
    surveyed = surveyed_columns(posterior.mesh, posterior.data)
    lines = []
    for name in cover_names(posterior):
        maps = cover_maps(posterior, name)
        low, middle, high = (maps[f"thickness_p{p}"].values[surveyed] for p in (10, 50, 90))
        thickest = middle.argmax()
        lines.append(
            f"Under the survey, the median thickness of {name} runs from "
            f"{rounded(middle.min(), 2)} to {rounded(middle.max(), 2)} m. Where it is thickest, "
            f"P10 to P90 is {range_in_words(low[thickest], high[thickest])} m. Typically that "
            f"range is {rounded(float(np.median(high - low)), 2)} m wide."
        )
    if logs := posterior.info.get("logs"):
        lines.append(
            f"On average the realizations have the logged rock along {logs['honoured']:.0%} of the "
            f"logs of {logs['holes']:,} holes and outcrops."
        )
    elif lines:
        lines.append(
            "No well fixes the base, and the survey's level is unknown. So the base's shape is "
            "better known than its depth, which rests on the stated thickness. Give logs, picks, "
            "or outcrop where the cover ends."
        )
    return lines
