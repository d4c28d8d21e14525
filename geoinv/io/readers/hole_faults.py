"""The rows of drillhole tables by their holes, and the faults that such rows can have."""

from collections.abc import Mapping

import numpy as np

from geoinv.errors import InputError, listing, warn
from geoinv.io.text import FilePath
from geoinv.numerics.arrays import Array
from geoinv.observations.names import loosely

DROP_ADVICE = "Correct them, or set drop_invalid to leave them out."
# Intervals that overlap by fewer metres only differ by the rounding of their depths.
_LEAST_OVERLAP = 1e-6


def rows_by_hole(holes: Array) -> dict[str, Array]:
    """Return the rows of each hole, in the order of the file."""
    rows: dict[str, list[int]] = {}
    for row, name in enumerate(holes):
        rows.setdefault(loosely(name), []).append(row)
    return {name: np.array(found) for name, found in rows.items()}


def interval_faults(holes: Array, starts: Array, ends: Array) -> dict[str, Array]:
    """Return by fault a mask of the intervals that have it."""
    backwards = ends < starts
    overlapping = np.zeros(len(holes), bool)
    for rows in rows_by_hole(holes).values():
        rows = rows[~backwards[rows]]
        rows = rows[np.argsort(starts[rows], kind="stable")]
        deepest_above = np.maximum.accumulate(ends[rows])[:-1]
        overlapping[rows[1:]] = starts[rows[1:]] < deepest_above - _LEAST_OVERLAP
    return {
        "a reversed interval": backwards,
        "an interval that overlaps the one above": overlapping,
        "a negative depth": starts < 0,
    }


def name_lines(lines: Array, holes: Array) -> str:
    """Return some lines of a file, each with its hole, as a message lists them."""
    return listing(
        f"line {line} ({hole})" if hole else f"line {line}"
        for line, hole in zip(lines, holes, strict=True)
    )


def report_faults(
    path: FilePath, faults: Mapping[str, Array], holes: Array, lines: Array, drop: bool, advice: str
) -> Array:
    """Refuse, or with `drop` warn of, the rows that masks mark. Return the mask of the others."""
    found = [
        f"{mask.sum():,} with {kind}: {name_lines(lines[mask], holes[mask])}"
        for kind, mask in faults.items()
        if mask.any()
    ]
    kept = ~np.any(list(faults.values()), axis=0)
    if found and not (drop and kept.any()):
        raise InputError(f"{path}: {'; '.join(found)}. {advice}")
    if found:
        warn(f"{path}: dropped {'; '.join(found)}.")
    return kept
