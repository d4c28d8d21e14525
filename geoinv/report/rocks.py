"""What a result says of named rocks: the maps of its covers, and how its logs are honoured."""

import numpy as np
import pandas as pd

from geoinv.api import Posterior
from geoinv.report.wording import range_in_words, rounded
from geoinv.uncertainty.covers import cover_maps, mapped_covers
from geoinv.uncertainty.planning.collars import surveyed_columns


def cover_table(posterior: Posterior) -> pd.DataFrame:
    """Return a row for each cover over each column."""
    maps = {name: cover_maps(posterior, name).to_dataframe() for name in mapped_covers(posterior)}
    table = pd.concat(maps, names=["cover"]).reset_index().round(3)
    table.insert(1, "x", table.pop("x"))
    return table.assign(length_unit="m")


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
