"""Whether stated geology explains the readings, and where it does not."""

import numpy as np
from scipy.spatial import KDTree
from scipy.special import ndtri

from geoinv.cokriging import Problem
from geoinv.errors import listing
from geoinv.mesh.digits import metres_writer
from geoinv.numerics.arrays import Array
from geoinv.sampling.log_points import LogPoints
from geoinv.uncertainty.account import Account, Unexplained

# The geology is doubted if the host must make more than this share of a survey's spread.
_MOST_UNEXPLAINED = 0.3
# So is a hole, if what is left over it is so many times the usual.
_OUTLYING = 5.0
# What is left must also be this share of that spread.
_MATTERS = 0.5
# Misfits are averaged over so many stations, so that one noisy reading does not count.
_NEIGHBOURS = 4


def unexplained_readings(problem: Problem, readings: Array) -> Array:
    """Return the ``(n,)`` readings that the mean of ``(k, n)`` `readings` and the trends leave."""
    left = problem.residual - readings.mean(axis=0)
    return left - problem.design @ np.linalg.lstsq(problem.design, left, rcond=None)[0]


def adequacy(problem: Problem, left: Array, logs: LogPoints | None) -> dict[str, Unexplained]:
    """Return by survey the ``share`` of its spread that the host makes, and where that is most.

    ``holes`` are those whose logs lie under such a place.
    """
    found = {}
    for survey, rows in problem.survey_terms:
        misfits = left[rows]
        noise = float(np.median(survey.error))
        spread = max(survey.detrended().std(), noise, 1e-300)
        tree = KDTree(survey.stations[:, :2])
        nearest = list(range(1, min(_NEIGHBOURS, len(survey)) + 1))
        _, neighbours = tree.query(survey.stations[:, :2], nearest)
        smoothed = misfits[neighbours].mean(axis=1)
        worst = int(np.abs(smoothed).argmax())
        x, y, _ = survey.stations[worst].tolist()
        share = np.sqrt(max(np.mean(misfits**2 - survey.error**2), 0)) / spread
        holes: list[str] = []
        if logs:
            usual = max(np.median(np.abs(smoothed)) / ndtri(0.75), noise)
            over = np.abs(smoothed[tree.query(logs.points[:, :2])[1]])
            outlying = over > max(_OUTLYING * usual, _MATTERS * spread)
            holes = sorted(set(logs.holes[outlying].tolist()))
        most = float(smoothed[worst])
        found[survey.name] = Unexplained(share=share, x=x, y=y, most=most, holes=holes)
    return found


def doubts(problem: Problem, account: Account) -> list[str]:
    """Return a warning for each way in which a result's geology or logs seem wrong."""
    metres = metres_writer(problem.mesh)
    units = {item.name: item.units for item in problem.sets}
    sentences = []
    conflicts = set(account.logs.conflicts if account.logs else [])
    for name, left in (account.unexplained or {}).items():
        conflicts |= set(left.holes)
        if left.share > _MOST_UNEXPLAINED:
            sentences.append(
                f"{name}: the stated geology cannot explain the readings, and the host has to make "
                f"{min(left.share, 1):.0%} of their spread. Most is left near easting "
                f"{metres(left.x)} m, northing {metres(left.y)} m: {left.most:+.2g} "
                f"{units[name]}. Check the contrasts and their signs, or add a unit."
            )
    if conflicts:
        sentences.append(
            f"The logs of hole {listing(sorted(conflicts), 20)} conflict with the readings, the "
            "stated units or another log. Check their collars and their codes, or leave them out."
        )
    return sentences
