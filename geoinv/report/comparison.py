"""Which of several results the readings prefer, and what new holes have changed."""

from collections.abc import Sequence
from functools import cached_property, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from geoinv.errors import InputError, listing
from geoinv.plot.slices import draw_difference
from geoinv.report.page import write_html
from geoinv.report.pictures import drawn
from geoinv.report.targets import LISTED_TARGETS
from geoinv.report.wording import quantity_in_words, range_in_words, rounded
from geoinv.result import LabelledResult
from geoinv.uncertainty.comparison import (
    hole_forecasts,
    new_holes,
    scores_of,
    shared_sets,
    target_changes,
)
from geoinv.uncertainty.posterior import check_posterior

# A preference is one from so many standard errors, and is clear from twice as many.
_PREFERRED = 2.0
# Under this difference of scores, the standard error itself is not to be trusted.
_LEAST_DIFFERENCE = 4.0
# Errors that differ by more than this factor weigh in the scores.
_OTHER_ERRORS = 1.5
# In inches.
_PICTURE_HEIGHT = 5.6


def _range(quantity: str, low: float, high: float) -> str:
    if np.isnan(low):
        return "no such target"
    if quantity == "contrast":
        return range_in_words(low, high)
    return quantity_in_words(quantity, low, high)


class _Later(NamedTuple):
    """A result after the first, with that one's forecasts of its new `holes`, and its `changes`."""

    result: LabelledResult
    name: str
    holes: pd.DataFrame
    changes: pd.DataFrame


class Comparison:
    """Two or more results of the same readings, with their names."""

    def __init__(self, results: Sequence[LabelledResult], names: Sequence[str]) -> None:
        if len(results) < 2:
            raise InputError(f"compare needs two or more results, and has {len(results)}.")
        for result in results:
            check_posterior(result)
        self.results = results
        self.names = names
        self._sets = shared_sets(results, names)

    @cached_property
    def table(self) -> pd.DataFrame:
        """The table of `compare`."""
        table = scores_of(self.results, self._sets)
        table.insert(0, "result", self.names)
        behind = -table["score"]
        errors = behind / table["score_error"].where(behind > _LEAST_DIFFERENCE, np.inf)
        levels = [behind == 0, errors >= 2 * _PREFERRED, errors >= _PREFERRED]
        table["verdict"] = np.select(levels, ["best", "clearly worse", "worse"], "as good")
        return table

    @cached_property
    def _later(self) -> list[_Later]:
        first = self.results[0]
        return [
            _Later(result, name, hole_forecasts(first, result), self._changes(result))
            for result, name in zip(self.results[1:], self.names[1:], strict=True)
        ]

    def _changes(self, later: LabelledResult) -> pd.DataFrame:
        """Return the ranges of the first targets as texts, in the first result and a later one."""
        table = target_changes(self.results[0], later)
        table = table[table["target"] <= LISTED_TARGETS]
        texts = {
            time: [
                _range(*row) for row in table[["quantity", f"{time}_p10", f"{time}_p90"]].to_numpy()
            ]
            for time in ("before", "after")
        }
        return table[["target"]].assign(quantity=table["quantity"].str.replace("_", " "), **texts)

    def _preference(self) -> list[str]:
        table = self.table
        best = table["result"][table["score"].idxmax()]
        lines = []
        for row in table.drop(table["score"].idxmax()).itertuples():
            gap = f"{rounded(-row.score, 2)} ± {rounded(row.score_error, 2)}"
            if row.verdict in ("best", "as good"):
                lines.append(
                    f"The readings do not choose between {best} and {row.result}: their scores "
                    f"differ by {gap}."
                )
            else:
                how = "clearly prefer" if row.verdict == "clearly worse" else "prefer"
                lines.append(f"The readings {how} {best} to {row.result}, by a score of {gap}.")
        errors = [np.median(result.residuals()["error"]) for result in self.results]
        if max(errors) > _OTHER_ERRORS * min(errors):
            typical = listing(rounded(error, 2) for error in errors)
            lines.append(
                f"The typical errors of these results are {typical}, which is a part of their "
                "scores. To judge the geology alone, state one error for all."
            )
        unsettled = [
            name
            for name, result in zip(self.names, self.results, strict=True)
            if result.account.sampler and not result.account.sampler.converged
        ]
        if unsettled:
            lines.append(
                f"The chains of {listing(unsettled)} have not converged, so that score may be too "
                "low."
            )
        return lines

    def _not_forecast(self) -> list[str]:
        """Name the logged holes that only one result has, and that get no forecast."""
        first = self.names[0]
        lines = []
        for later, name, holes, _ in self._later:
            if earlier := new_holes(later, self.results[0]):
                lines.append(
                    f"Only {first} has the logs of {listing(earlier)}. To see their forecast, give "
                    "the result from before the drilling first."
                )
            forecast = set(holes["hole"][holes["unit"] == "m"])
            if left := [hole for hole in new_holes(self.results[0], later) if hole not in forecast]:
                lines.append(
                    f"The logs of {listing(left)} get no forecast, as {first} has none of the "
                    f"rocks that {name} names."
                )
        return lines

    def sentences(self) -> list[str]:
        """Say which result is preferred and, after drilling, what the holes cut and changed."""
        lines = self._preference() + self._not_forecast()
        for _, name, holes, changes in self._later:
            if holes.empty:
                continue
            lines.append(
                f"{name} has new holes. {self.names[0]} forecast {holes['inside'].sum()} of their "
                f"{len(holes)} findings inside P10 to P90:"
            )
            for row in holes.itertuples():
                forecast = f"{rounded(row.p10)} to {rounded(row.p90)} {row.unit}"
                lines.append(
                    f"  {row.hole}, {row.quantity}: forecast {forecast}, found "
                    f"{rounded(row.found)} {row.unit}."
                )
            for target, rows in changes.groupby("target"):
                moves = [
                    f"{row.quantity} {row.before}, now {row.after}" for row in rows.itertuples()
                ]
                lines.append(f"  Target {target}: {'; '.join(moves)}.")
        return lines

    def write_page(self, path: Path) -> None:
        """Write the comparison as one HTML file."""
        first = self.results[0]
        pairs = []
        for later, name, holes, changes in self._later:
            draw = partial(draw_difference, pair=(first, later), names=(self.names[0], name))
            shared = [key for key in first.prior.properties if key in later.prior.properties]
            pictures = [drawn(partial(draw, name=key), _PICTURE_HEIGHT) for key in shared]
            pairs.append({"name": name, "pictures": pictures, "holes": holes, "changes": changes})
        write_html(
            path,
            "comparison.html",
            sentences=self._preference() + self._not_forecast(),
            table=self.table,
            first=self.names[0],
            pairs=pairs,
            rounded=rounded,
        )
