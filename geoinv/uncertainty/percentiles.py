"""P10, P50 and P90, by which every range is stated."""

import pandas as pd

from geoinv.numerics.arrays import Array

PERCENTS = (10, 50, 90)
LEVELS = tuple(percent / 100 for percent in PERCENTS)


def percentile_columns(quantity: str, values: Array) -> dict[str, Array]:
    """Return the `PERCENTS` of ``(realizations, n)`` values, by names such as ``volume_p10``.

    NaN is left out. pandas does that without NumPy's warning about a column of nothing else.
    """
    frame = pd.DataFrame(values)
    return {
        f"{quantity}_p{percent}": frame.quantile(percent / 100).to_numpy() for percent in PERCENTS
    }
