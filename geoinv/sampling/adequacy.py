"""Whether stated geology explains the readings, and where it does not."""

import numpy as np
from scipy.spatial import KDTree

from geoinv.cokriging import Problem
from geoinv.errors import listing
from geoinv.geology.magnetization import MAGNETIC_PROPERTY
from geoinv.geology.stack import StackPrior
from geoinv.mesh.tensor import metres_writer
from geoinv.numerics.arrays import Array, robust_deviation, root_mean_square
from geoinv.observations import Survey
from geoinv.observations.surveys import magnetic_in
from geoinv.sampling.account import Account, Unexplained
from geoinv.sampling.log_points import LogPoints

# The geology is doubted if the host must make more than this share of a survey's spread.
_MOST_UNEXPLAINED = 0.3
# So is a hole, if what is left over it is so many times the usual.
_OUTLYING = 5.0
# What is left must also be this share of that spread.
_MATTERS = 0.5
# Misfits are averaged over so many stations, so that one noisy reading does not count.
_NEIGHBOURS = 4
# The units' anomalies are this share of a survey's readings.
_ANOMALOUS = 0.2
# A host knows nothing of the units. If it must make so many times more over them, they are wrong.
_MOST_OVER_UNITS = 1.75


def without_trends(problem: Problem, values: Array) -> Array:
    """Return ``(n,)`` or ``(k, n)`` values less their least-squares trends."""
    return values - (problem.design @ np.linalg.lstsq(problem.design, values.T, rcond=None)[0]).T


def unexplained_readings(problem: Problem, readings: Array) -> Array:
    """Return the ``(n,)`` readings that the mean of ``(k, n)`` `readings` and the trends leave."""
    return without_trends(problem, problem.residual - readings.mean(axis=0))


def _over_units(survey: Survey, misfits: Array, approximation: float) -> float:
    """Return the misfit under the units' strongest anomalies, over that elsewhere or the noise.

    The RMS of a known `approximation` in their field lies there too, and counts as noise.
    """
    of_units = survey.detrended() - misfits
    sizes = np.abs(of_units - np.median(of_units))
    is_anomalous = sizes > np.quantile(sizes, 1 - _ANOMALOUS)
    if is_anomalous.sum() < _NEIGHBOURS:
        return 1.0
    error = root_mean_square(survey.error[is_anomalous])
    noise = float(np.hypot(error, approximation / np.sqrt(_ANOMALOUS)))
    usual = max(root_mean_square(misfits[~is_anomalous]), noise, 1e-300)
    return root_mean_square(misfits[is_anomalous]) / usual


def adequacy(
    problem: Problem, left: Array, logs: LogPoints | None, approximations: dict[str, float]
) -> dict[str, Unexplained]:
    """Return by survey the ``share`` of its spread that the host makes, and where that is most.

    ``holes`` are those whose logs lie under such a place. `approximations` are by survey those of
    any self-demagnetization.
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
            usual = max(robust_deviation(smoothed), noise)
            over = np.abs(smoothed[tree.query(logs.points[:, :2])[1]])
            outlying = over > max(_OUTLYING * usual, _MATTERS * spread)
            holes = sorted(set(logs.holes[outlying].tolist()))
        most = float(smoothed[worst])
        over_units = _over_units(survey, misfits, approximations.get(survey.name, 0.0))
        found[survey.name] = Unexplained(
            share=share, x=x, y=y, most=most, holes=holes, over_units=over_units
        )
    return found


def _on_remanence(problem: Problem, stack: StackPrior) -> str:
    """Return the first thing to suspect where core and a survey disagree, if it may be that."""
    is_cored = any(
        item.property == MAGNETIC_PROPERTY and not isinstance(item, Survey) for item in problem.sets
    )
    is_modelled = stack.magnetization or any(rock.is_remanent for rock in stack.magnetic)
    if not (is_cored and magnetic_in(problem.sets)) or is_modelled:
        return ""
    return (
        "The core's susceptibility and the survey disagree. The likeliest cause is remanence, "
        "which a meter does not measure: give the magnetic unit remanence={}. "
    )


def doubts(problem: Problem, account: Account, stack: StackPrior) -> list[str]:
    """Return a warning for each way in which a result's geology or logs seem wrong."""
    metres = metres_writer(problem.mesh)
    sets = {item.name: item for item in problem.sets}
    remanence = _on_remanence(problem, stack)
    sentences = []
    conflicts = set(account.logs.conflicts if account.logs else [])
    for name, left in (account.unexplained or {}).items():
        conflicts |= set(left.holes)
        first = remanence if sets[name].property == MAGNETIC_PROPERTY else ""
        place = (
            f"Most is left near easting {metres(left.x)} m, northing {metres(left.y)} m: "
            f"{left.most:+.2g} {sets[name].units}."
        )
        if left.share > _MOST_UNEXPLAINED:
            sentences.append(
                f"{first}{name}: the stated geology cannot explain the readings, and the host has "
                f"to make {min(left.share, 1):.0%} of their spread. {place} Check the contrasts "
                "and their signs, or add a unit."
            )
        elif left.over_units > _MOST_OVER_UNITS:
            sentences.append(
                f"{first}{name}: the stated geology leaves {left.over_units:.1f} times as much "
                f"unexplained over its own anomalies as elsewhere, so a shape is likely wrong. "
                f"{place} Try another shape, or bodies, and compare the results."
            )
    if conflicts:
        sentences.append(
            f"{remanence}The logs of hole {listing(sorted(conflicts), 20)} conflict with the "
            "readings, the stated units or another log. Check their collars and their codes, or "
            "leave them out."
        )
    return sentences
