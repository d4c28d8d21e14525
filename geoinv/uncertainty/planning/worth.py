"""What a further survey is worth: how far it would narrow each target's ranges."""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from geoinv.numerics.arrays import Array
from geoinv.observations import Magnetic, Survey
from geoinv.result import LabelledResult
from geoinv.uncertainty.findings import Finding, findings_of, sought
from geoinv.uncertainty.measures import AMOUNTS
from geoinv.uncertainty.planning.stations import narrowed_property
from geoinv.uncertainty.ranges import LEVELS

UNITS = {"depth_to_top": "m", "dip": "degree", "volume": "m³", "mass": "kg", "moment": "A·m²"}
# Independent realizations are dealt into so many folds.
_FOLDS = 16
# The factors on the noise's variance that are tried. Few realizations need more than the true one.
_DAMPINGS = 4.0 ** np.arange(10)
# A quantity that fewer realizations have is not judged.
_FEWEST = 20


def share_left(readings: Array, values: Array, folds: Array) -> float:
    """Return the share of its deviation that a quantity would keep, once the readings were taken.

    `readings` are the ``(k, n)`` noise-free ones of some realizations, over their noise. The
    quantity's normal scores are predicted from them by ridge regression, each fold from the others.
    """
    scores = ndtri((pd.Series(values).rank().to_numpy() - 0.5) / len(values))
    products = readings @ readings.T
    squared_misses = np.zeros(len(_DAMPINGS))
    squared_departures = 0.0
    for fold in np.unique(folds):
        known = folds != fold
        centring = np.eye(len(values)) - known / known.sum()
        centred = centring @ products @ centring.T
        departures = centring @ scores
        variances, patterns = np.linalg.eigh(centred[np.ix_(known, known)])
        variances = variances.clip(0)
        weights = patterns.T @ departures[known] / (variances + known.sum() * _DAMPINGS[:, None])
        misses = weights @ patterns.T @ centred[np.ix_(known, ~known)] - departures[~known]
        of_noise = weights**2 @ variances
        squared_misses += (misses**2 + of_noise[:, None]).sum(axis=1)
        squared_departures += (departures[~known] ** 2).sum()
    return float(np.sqrt(min(squared_misses.min() / squared_departures, 1)))


def _quantities(finding: Finding, candidates: Survey) -> dict[str, Array]:
    """Return the targets' quantities, with the mass or moment that only the candidates see."""
    posterior = finding.posterior
    realized = finding.ranking.realized
    name = candidates.property
    if name in posterior.prior.properties:
        return realized
    contrasts = posterior._rock_cells.unseen_contrasts(
        name, len(realized["volume"]), posterior.brief.seed
    )
    if finding.rock not in contrasts:
        return realized
    strength = candidates.field.strength if isinstance(candidates, Magnetic) else 1.0
    return realized | {
        AMOUNTS[name]: strength * contrasts[finding.rock][:, None] * realized["volume"]
    }


def survey_worth(posterior: LabelledResult, candidates: Survey) -> pd.DataFrame:
    """Estimate how far a further survey would narrow each target's depth, dip, volume and mass.

    Each realization predicts the new readings. The result is how well those readings, with their
    noise, would tell the realizations apart. The estimate is linear, and so errs on the low side.
    From 100 realizations, it is good to about a tenth of a range.

    Parameters
    ----------
    posterior : Posterior
    candidates : Gravity or Magnetic
        As for `next_stations`. With listed units they may measure a property that was not inverted,
        as gravity does over a magnetic target. Each rock then has the contrast that its unit
        states, and the host has none. Let their error cover the host's own anomalies.

    Returns
    -------
    pandas.DataFrame
        A row for each ``target`` and ``quantity``: the ``width`` of its range from P10 to P90, the
        ``width_after`` the survey, their ``unit``, and the share of the width that goes, as
        ``narrowing``.

    Examples
    --------
    >>> import geoinv as gi
    >>> gravity = gi.datasets.buried_bodies()[2]
    >>> prior = gi.Prior([gi.Covariance("spherical", {"density": 1e4}, 500)])
    >>> posterior = gi.invert(gi.Mesh.around(gravity, cell=150), gravity, prior)
    >>> worth = gi.uncertainty.survey_worth(posterior, gi.Gravity(gravity.stations))
    >>> list(worth)
    ['target', 'quantity', 'width', 'width_after', 'unit', 'narrowing']
    """
    narrowed_property(posterior, candidates, None)
    count = posterior.brief.realizations
    error = posterior._noise_anew(candidates)
    readings = posterior._realized_readings(candidates, count, posterior.brief.seed)
    # Exact readings would still differ from the realizations' by what cells cannot draw.
    error = np.maximum(error, 1e-3 * readings.std(axis=1).max() or 1.0)
    readings = readings / error[:, None]
    trends = candidates.trend_columns() / error[:, None]
    readings -= trends @ np.linalg.lstsq(trends, readings, rcond=None)[0]
    sampler = posterior.account.sampler
    # Chains take turns among the realizations, and states of one chain are alike.
    folds = np.arange(count) % (sampler.chains if sampler else _FOLDS)
    rows = []
    for finding in sought(findings_of(posterior)):
        for rank, target in finding.targets["target"].items():
            for quantity, realized in _quantities(finding, candidates).items():
                values = realized[:, rank - 1]
                known = np.isfinite(values)
                if known.sum() >= _FEWEST and (width := np.ptp(np.quantile(values[known], LEVELS))):
                    left = share_left(readings.T[known], values[known], folds[known])
                    rows.append([target, quantity, width, left * width, UNITS[quantity], 1 - left])
    columns = ["target", "quantity", "width", "width_after", "unit", "narrowing"]
    return pd.DataFrame(rows, columns=columns).sort_values(
        "target", kind="stable", ignore_index=True
    )
