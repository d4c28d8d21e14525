"""Comparing results of the same readings."""

from os import PathLike
from pathlib import Path

import pandas as pd

from geoinv.api.inversion import load
from geoinv.report.comparison import Compared, Comparison, names_of


def compare(*results: Compared, page: str | PathLike[str] | None = None) -> pd.DataFrame:
    """Say which of several results of the same readings those readings prefer.

    Each reading is predicted from all the others, so a freer geology gains nothing by fitting
    the noise. Two geologies that make the same anomalies score alike, however they differ.

    Parameters
    ----------
    *results : Posterior or path
        Two or more, with the same surveys. Their meshes, units, logs and samples may differ.
    page : path, optional
        An HTML file to write. It maps where each result differs from the first, follows the
        targets' ranges, and sets any new holes beside the first result's forecast of them.

    Returns
    -------
    pandas.DataFrame
        A row for each ``result``, in their order. ``score`` is the log predictive density of the
        left-out readings, less the best one's, and ``score_error`` its standard error. The
        ``verdict`` is "best", "as good", "worse" from two errors and a score of four, or "clearly
        worse" from four errors.

    Examples
    --------
    >>> import geoinv as gi
    >>> gravity = gi.datasets.buried_bodies()[2]
    >>> mesh = gi.Mesh.around(gravity, cell=150)
    >>> priors = [gi.Prior([gi.Covariance("spherical", {"density": s}, 500)]) for s in (1e4, 1e1)]
    >>> gi.compare(*(gi.invert(mesh, gravity, prior) for prior in priors))["verdict"].tolist()
    ['best', 'clearly worse']
    """
    opened = [load(result) if isinstance(result, str | PathLike) else result for result in results]
    comparison = Comparison(opened, names_of(results))
    if page is not None:
        comparison.write_page(Path(page))
    return comparison.table
