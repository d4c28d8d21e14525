"""The readings that would narrow the model most."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.linalg import pinvh

from geoinv.errors import InputError, check_choice
from geoinv.mesh.tensor import column_places
from geoinv.numerics.arrays import Array, as_count, as_finite
from geoinv.observations import Survey
from geoinv.result import LabelledResult
from geoinv.result.interior import surveyed_columns
from geoinv.uncertainty.planning.collars import inside_area
from geoinv.uncertainty.posterior import check_posterior, property_of

# Two matrices of this many rows and columns take 400 MB.
_MOST_CANDIDATES = 5000
# What is left of a reading's variance under this share of the largest is rounding.
_ROUNDING = 1e-10


def _region(posterior: LabelledResult, candidates: Survey, within: ArrayLike | None) -> Array:
    """Return each cell's share of the region's volume, as ``(size,)``."""
    mesh = posterior.mesh
    if within is None:
        cells = surveyed_columns(mesh, [*posterior.data, candidates])
    elif np.ndim(within) == 3:
        cells = mesh.flatten("within", within).reshape(mesh.shape) != 0
    else:
        outline = as_finite("within", within)
        layers = np.ones((mesh.shape[0], 1, 1), bool)
        if outline.shape == (6,):
            heights = mesh.centres[2][:, None, None]
            layers = (heights >= outline[4]) & (heights <= outline[5])
            outline = outline[:4]
        places = column_places(mesh).reshape(2, -1).T
        cells = layers & inside_area(outline, places, "within").reshape(mesh.shape[1:])
    volumes = (mesh.volumes * cells * mesh.active).ravel()
    if not volumes.any():
        raise InputError("within holds no cell of ground. Check its coordinates.")
    return volumes / volumes.sum()


def _groups(candidates: Survey, by: str) -> list[Array]:
    check_choice("choice for by:", by, ("station", "line"))
    if by == "station":
        return list(np.arange(len(candidates))[:, None])
    if candidates.labels is None:
        raise InputError(
            "by='line' needs the line of each candidate. Give lines, or name the file's column "
            "(--column line=NAME)."
        )
    return [np.flatnonzero(candidates.labels == line) for line in pd.unique(candidates.labels)]


def _chosen(
    readings: Array, effects: Array, noise: Array, groups: list[Array], count: int
) -> dict[int, float]:
    """Return the best groups in turn, each with the variance that it removes after the others.

    Taking a group's readings leaves a linear combination of every other reading unknown, so both
    matrices change by a product of low rank.
    """
    chosen: dict[int, float] = {}
    floor = _ROUNDING * np.diag(readings).max()

    def precision(rows: Array) -> Array:
        return pinvh(readings[np.ix_(rows, rows)] + np.diag(noise[rows]), atol=floor)

    for _ in range(min(count, len(groups))):
        if len(groups) == len(noise):
            total = np.diag(readings) + noise
            gains = np.diag(effects) / np.where(total > floor, total, np.inf)
        else:
            gains = np.array(
                [np.sum(precision(rows) * effects[np.ix_(rows, rows)]) for rows in groups]
            )
        gains[list(chosen)] = -np.inf
        best = int(gains.argmax())
        rows = groups[best]
        chosen[best] = max(float(gains[best]), 0.0)
        weights = readings[:, rows] @ precision(rows)
        readings -= weights @ readings[rows]
        effects -= weights @ effects[rows]
        effects -= effects[:, rows] @ weights.T
    return chosen


def narrowed_property(posterior: LabelledResult, candidates: Survey, name: str | None) -> str:
    """Return the property that is named, or that the candidates measure, or else the first."""
    check_posterior(posterior)
    if not isinstance(candidates, Survey):
        raise InputError(
            f"candidates must be a Gravity or a Magnetic, not {type(candidates).__name__}. It "
            "needs no values: gi.Gravity(stations) will do."
        )
    names = posterior.prior.properties
    is_unseen = candidates.property not in names and posterior.account.has_named_rocks
    return property_of(posterior, name or (names[0] if is_unseen else candidates.property))


def next_stations(
    posterior: LabelledResult,
    candidates: Survey,
    *,
    count: int = 10,
    by: str = "station",
    within: ArrayLike | None = None,
    property: str | None = None,
) -> pd.DataFrame:
    """Rank candidate readings, or lines of them, by how much they would narrow the model.

    Each is chosen given the earlier ones. In Gaussian ground that the direct solver holds, the
    figures are exact. Otherwise they are estimated from realizations, and are rough.

    Parameters
    ----------
    posterior : Posterior
    candidates : Gravity or Magnetic
        At most 5,000 stations, which need no values. Their level and their noise are as for
        `Posterior.predict`. A kind of reading that was not inverted needs an error, and its level
        is taken as known.
    count : int
        How many stations or lines to choose.
    by : {"station", "line"}
    within : array_like, optional
        The region to narrow: west, east, south and north in metres, which a bottom and a top may
        follow; the ``(n, 2)`` corners of a polygon; or an ``(nz, ny, nx)`` mask. By default it is
        all the ground under the box around the data and the candidates.
    property : str, optional
        The property to narrow. By default the one that the candidates measure. With named rocks,
        they may measure one that was not inverted, and then narrow the result's own.

    Returns
    -------
    pandas.DataFrame
        By rank: the row of the ``station`` in `candidates`, or the ``line`` and its number of
        ``readings``; ``x``, ``y`` and ``z`` in metres, which are a line's means;
        ``variance_removed``, the fall in the region's mean variance, in the square of the
        property's unit; and ``share_so_far``, the part of that variance that it and the earlier
        ones remove.

    Examples
    --------
    A survey that covers only the west is best continued in the east.

    >>> import geoinv as gi
    >>> mesh, truth, gravity = gi.datasets.buried_bodies()
    >>> west = gravity.subset(gravity.stations[:, 0] < 1000)
    >>> prior = gi.Prior([gi.Covariance("spherical", {"density": 1e4}, 500)])
    >>> posterior = gi.invert(gi.Mesh.around(gravity, cell=150), west, prior)
    >>> chosen = gi.uncertainty.next_stations(posterior, gi.Gravity(gravity.stations), count=3)
    >>> bool((chosen["x"] > 1000).all())
    True
    """
    name = narrowed_property(posterior, candidates, property)
    count = as_count("count", count)
    if len(candidates) > _MOST_CANDIDATES:
        raise InputError(
            f"There are {len(candidates):,} candidates, and at most {_MOST_CANDIDATES:,} can be "
            "ranked. Keep about one for each cell, as candidates.thinned(cell) does."
        )
    groups = _groups(candidates, by)
    shares = _region(posterior, candidates, within)
    readings, effects, error = posterior.covariances(candidates, name, shares)
    chosen = _chosen(readings, effects, error**2, groups, count)
    rows = [groups[index] for index in chosen]
    table = pd.DataFrame(
        [candidates.stations[of_line].mean(axis=0) for of_line in rows], columns=[*"xyz"]
    )
    if by == "line":
        table.insert(0, "line", [str(candidates.labels[of_line[0]]) for of_line in rows])
        table.insert(1, "readings", [len(of_line) for of_line in rows])
    else:
        table.insert(0, "station", list(chosen))
    variance = np.nansum(posterior.std[name].values.ravel() ** 2 * shares)
    table["variance_removed"] = list(chosen.values())
    table["share_so_far"] = table["variance_removed"].cumsum() / (variance or np.inf)
    return table.set_axis(pd.RangeIndex(1, len(table) + 1, name="rank"))
