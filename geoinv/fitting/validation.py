"""Judging predictions of readings that were left out."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ndtri

from geoinv.errors import InputError, check_choice
from geoinv.numerics.arrays import Array, as_number
from geoinv.observations import Observations

# By default, so many blocks span the longer side of the data.
_BLOCKS_ACROSS = 6


def _by_block(points: Array, size: float | None) -> Array:
    if size is None:
        # Slightly wider blocks keep the farthest reading from starting one more.
        side = np.ptp(points, axis=0).max() * 1.000001 / _BLOCKS_ACROSS or 1.0
    else:
        side = as_number("size", size, positive=True)
    blocks = (points - points.min(axis=0)) // side
    return np.unique(blocks, axis=0, return_inverse=True)[1].ravel()


def _by_label(sets: list[Observations], by: str) -> Array:
    """Group by "line" or by "hole". Sets without such labels are left out a reading at a time."""

    def has_labels(item: Observations) -> bool:
        kind = "line" if hasattr(item, "stations") else "hole"
        return item.labels is not None and kind == by

    if not any(map(has_labels, sets)):
        raise InputError(f"The data have no {by} labels. Give {by}s=, or validate by 'block'.")
    keys: list[str] = []
    for item in sets:
        if has_labels(item):
            # A hole is the same in every set, but two surveys may each have a line of one name.
            prefix = item.name if by == "line" else ""
            keys += [f"{prefix}/{label}" for label in item.labels]
        else:
            keys += [str(row) for row in range(len(keys), len(keys) + len(item))]
    return np.unique(keys, return_inverse=True)[1]


def groups_of(
    sets: list[Observations], by: str | ArrayLike | None, size: float | None
) -> Array | None:
    """Return an integer for each reading, equal among those that are left out together."""
    points = np.vstack([item.locations for item in sets])[:, :2]
    if size is not None and not (isinstance(by, str) and by == "block"):
        raise InputError("size is the side of a block. Use it with by='block'.")
    if by is None:
        return None
    if isinstance(by, str):
        check_choice("grouping", by, ("line", "hole", "block"))
        return _by_block(points, size) if by == "block" else _by_label(sets, by)
    labels = np.asarray(by)
    if labels.shape != (len(points),):
        raise InputError(
            f"by needs {len(points):,} labels, one for each reading, not {labels.shape}."
        )
    return np.unique(labels.astype(str), return_inverse=True)[1]


def standardized(table: pd.DataFrame) -> pd.Series:
    """Return the normal score of each reading in the distribution that was predicted for it.

    A posterior states it. For a table without it, the residual is divided by its deviation.
    """
    if "standardized" in table:
        return table["standardized"]
    spread = np.hypot(table["std"], table["error"])
    return (table["observed"] - table["mean"]) / spread.where(spread > 0)


def validation_summary(table: pd.DataFrame) -> pd.DataFrame:
    """Summarize `Posterior.cross_validate` for each set of data.

    Returns
    -------
    pandas.DataFrame
        By name: ``count``, ``mean_absolute_error`` and ``rms_error`` in the data's units,
        ``standardized_rms`` (ideally 1), and ``coverage``, the share of readings inside their
        90% interval.
    """
    table = table.assign(miss=table["observed"] - table["mean"], score=standardized(table))
    rows = {
        name: {
            "count": int(part["miss"].count()),
            "mean_absolute_error": part["miss"].abs().mean(),
            "rms_error": np.sqrt((part["miss"] ** 2).mean()),
            "standardized_rms": np.sqrt((part["score"] ** 2).mean()),
            "coverage": (part["score"].dropna().abs() < ndtri(0.95)).mean(),
        }
        for name, part in table.groupby("name", sort=False)
    }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("name")


def suspects(table: pd.DataFrame, *, threshold: float | None = None) -> pd.DataFrame:
    """List the readings of `Posterior.cross_validate` that their neighbours contradict.

    Parameters
    ----------
    table : pandas.DataFrame
    threshold : float, optional
        The standardized residual from which a reading is listed. By default one that a sound
        survey of this size passes once in twenty.

    Returns
    -------
    pandas.DataFrame
        Their rows, the worst first, with ``row``, the place in their own set counted from 0.
    """
    limit = -ndtri(0.025 / len(table)) if threshold is None else as_number("threshold", threshold)
    table = table.assign(standardized=standardized(table), row=table.groupby("name").cumcount())
    found = table[table["standardized"].abs() > limit]
    return found.sort_values("standardized", key=np.abs, ascending=False)
