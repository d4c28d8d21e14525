"""Holding readings out of an inversion, and comparing a result with them."""

import numpy as np
import pandas as pd

from geoinv.api import Posterior
from geoinv.errors import InputError, check_choice
from geoinv.fitting.validation import groups_of
from geoinv.numerics.arrays import Array, as_number
from geoinv.observations import Survey
from geoinv.processing.screening import check_readings
from geoinv.uncertainty.posterior import check_posterior

# With fewer lines or blocks, leaving one out leaves half of the survey or less.
_FEWEST_GROUPS = 3


def hold_out(
    survey: Survey,
    by: str = "line",
    *,
    share: float = 0.1,
    size: float | None = None,
    seed: int = 0,
) -> Array:
    """Return an ``(n,)`` mask of whole lines or blocks, to be left out with `Survey.subset`.

    Parameters
    ----------
    survey : Gravity or Magnetic
    by : {"line", "block"}
    share : float
        Of the lines or blocks, up to a half.
    size : float, optional
        The side of a block in metres. By default a sixth of the survey's width.
    seed : int
    """
    check_choice("way to hold out", by, ("line", "block"))
    if not 0 < as_number("share", share) <= 0.5:
        raise InputError(f"share must be over 0 and at most 0.5, not {share:g}.")
    groups = groups_of([survey], by, size)
    assert groups is not None
    count = groups.max() + 1
    if count < _FEWEST_GROUPS:
        raise InputError(f"{survey.name} has only {count} {by}s to hold out.")
    held = max(round(share * count), 1)
    shuffled = np.random.default_rng(seed).permutation(count)
    return np.isin(groups, shuffled[:held])


def compare(posterior: Posterior, survey: Survey) -> pd.DataFrame:
    """Compare the mean model with readings that it may not have seen.

    Returns
    -------
    pandas.DataFrame
        The columns of `Posterior.residuals` and of `Posterior.background`.
    """
    check_posterior(posterior)
    check_readings(survey, "A comparison")
    prediction = posterior.predict(survey, std=False)
    table = pd.DataFrame(survey.stations, columns=["x", "y", "z"])
    table.insert(0, "name", survey.name)
    table["observed"] = survey.values if survey.wild is None else survey.values + survey.wild
    table["predicted"] = prediction["mean"]
    table["residual"] = table["observed"] - table["predicted"]
    table["error"] = prediction["error"]
    return table.join(posterior.background(survey))
