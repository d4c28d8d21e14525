"""Experimental variograms of samples, and models fitted to them, through GSTools."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from geoinv.covariance import Covariance, Prior
from geoinv.covariance.anisotropy import principal_axes
from geoinv.covariance.correlation import GSTOOLS_CLASSES
from geoinv.errors import InputError, check_choice, warn
from geoinv.fitting.starting import check_learnable
from geoinv.numerics.arrays import Array, as_finite
from geoinv.observations import Samples

# The distance classes, unless the user gives them.
_BINS = 15
# The work grows with the square of the samples, and more than these add little.
_MOST_SAMPLES = 10_000
# A pair counts for a direction within this angle of it.
_CONE_DEGREES = 25.0
# A sill, a nugget and a range need so many classes.
_FEWEST_CLASSES = 4
# A range alone needs so many.
_FEWEST_ALONG_AXIS = 3


class _FittedModel(NamedTuple):
    """A sill and a nugget as shares of the samples' variance, and a range in metres."""

    sill: float
    nugget: float
    length: float


def _bin_edges(points: Array, bins: ArrayLike | None) -> Array:
    if bins is None:
        # Widths grow with the lag, so that the spacing along holes and between them both show.
        return np.linalg.norm(np.ptp(points, axis=0)) / 3 * np.linspace(0, 1, _BINS + 1) ** 2
    edges = as_finite("bins", bins)
    if edges.ndim != 1 or len(edges) < 2 or edges[0] < 0 or (np.diff(edges) <= 0).any():
        raise InputError("bins must be ascending edges of distance in metres, from 0 or more.")
    return edges


def variogram(
    samples: Samples, *, bins: ArrayLike | None = None, direction: ArrayLike | None = None
) -> pd.DataFrame:
    """Compute an experimental variogram, from a random 10,000 samples if there are more.

    Parameters
    ----------
    samples : Samples
    bins : array_like, optional
        Edges of the distance classes in metres. By default up to a third of the extent.
    direction : tuple of float, optional
        Azimuth and dip (negative down) in degrees; pairs within 25° of it count. By default all.

    Returns
    -------
    pandas.DataFrame
        For each class that has pairs: its middle ``lag`` in metres, ``semivariance`` in the
        property's unit squared, and ``pairs``.
    """
    import gstools

    if not isinstance(samples, Samples) or samples.values is None:
        raise InputError("A variogram needs Samples with values.")
    options: dict[str, object] = {"sampling_size": _MOST_SAMPLES, "sampling_seed": 0}
    if direction is not None:
        angles = as_finite("direction", direction)
        if angles.shape != (2,):
            raise InputError(f"direction must be (azimuth, dip), not {direction!r}.")
        options["direction"] = [principal_axes(angles[0], angles[1], 0)[:, 0]]
        options["angles_tol"] = np.radians(_CONE_DEGREES)
    points = samples.points - samples.points[0]
    values = np.array(samples.values)
    found = gstools.vario_estimate(
        points.T, values, _bin_edges(points, bins), return_counts=True, **options
    )
    table = pd.DataFrame(dict(zip(("lag", "semivariance", "pairs"), found, strict=True)))
    return table[table["pairs"] > 0].reset_index(drop=True)


def _fitted(table: pd.DataFrame, start: Covariance, **options: float) -> _FittedModel:
    """Fit with the lags over the longest, and the semivariances over the start's sill."""
    model = start.replace(sill={"unit": 1.0}, ranges=0.5).to_gstools()
    longest = table["lag"].max()
    lags = table["lag"].values / longest
    values = table["semivariance"].values
    model.set_arg_bounds(len_scale=[1e-4, 10])
    # Short lags weigh most: they decide a kriging, and their estimates are the steadiest.
    weights = np.sqrt(table["pairs"].values / table["pairs"].max()) / (lags + 0.05)
    if start.model == "matern":
        options["nu"] = False
    sill = next(iter(start.sill.values()))
    try:
        model.fit_variogram(
            lags, values / sill, weights=weights, init_guess="current", loss="linear", **options
        )
    except (RuntimeError, ValueError) as error:
        raise InputError(f"The variogram could not be fitted ({error}). Try other bins.") from None
    nugget = model.nugget
    model.nugget = 0.0
    length = Covariance.from_gstools(model).ranges[0] * longest
    return _FittedModel(model.var, nugget, length)


def fit_variogram(
    samples: Samples,
    model: str = "spherical",
    *,
    bins: ArrayLike | None = None,
    axes: ArrayLike | None = None,
) -> Prior:
    """Fit a structure and a nugget to the variogram of samples.

    Parameters
    ----------
    samples : Samples
        Their stated error is taken out of the nugget.
    model : str
        As for `Covariance`.
    bins : array_like, optional
        As for `variogram`.
    axes : tuple of float, optional
        Azimuth, dip and rake in degrees. Each of these axes then gets a range of its own.

    Returns
    -------
    Prior
        For `invert`, or as the start of `fit`. Its mean is zero, which is the background.
    """
    check_choice("covariance model", model, GSTOOLS_CLASSES)
    table = variogram(samples, bins=bins)
    check_learnable([samples])
    if len(table) < _FEWEST_CLASSES:
        raise InputError(f"Only {len(table)} distance classes have pairs. Give other bins.")
    name = samples.property
    variance = float(samples.values.var())
    start = Covariance(model, {name: variance}, 1.0)
    sill, nugget, length = _fitted(table, start)
    structure = start.replace(sill={name: sill * variance}, ranges=length)
    if axes is not None:
        angles = as_finite("axes", axes)
        if angles.shape != (3,):
            raise InputError(f"axes must be (azimuth, dip, rake), not {axes!r}.")
        ranges = []
        for east, north, up in principal_axes(*angles).T:
            direction = np.degrees([np.arctan2(east, north), np.arcsin(np.clip(up, -1, 1))])
            along = variogram(samples, bins=bins, direction=direction)
            if len(along) < _FEWEST_ALONG_AXIS:
                warn(
                    f"{samples.name}: too few pairs along {direction.round()}, "
                    f"so the overall range is used there."
                )
                ranges.append(length)
            else:
                ranges.append(_fitted(along, start, var=sill, nugget=nugget).length)
        structure = structure.replace(
            ranges=ranges, azimuth=angles[0], dip=angles[1], rake=angles[2]
        )
    of_ground = nugget * variance
    if samples.error is not None:
        of_ground -= np.mean(samples.error**2)
    if of_ground > 1e-6 * variance:
        return Prior([structure, Covariance("nugget", {name: of_ground})])
    return Prior([structure])
