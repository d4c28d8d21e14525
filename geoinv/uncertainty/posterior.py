"""What the analyses and the pictures ask of a posterior, be it Gaussian or sampled."""

from collections.abc import Iterator
from typing import Any, Protocol

import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from geoinv.covariance import Prior
from geoinv.errors import InputError, check_choice
from geoinv.geology import GroundPrior
from geoinv.geology.polyhedra import PolyhedronPrior
from geoinv.mesh import Mesh
from geoinv.numerics.arrays import Array
from geoinv.observations import Logs, Observations, Survey
from geoinv.uncertainty.account import Account, Brief


class PosteriorLike(Protocol):
    """The part of `geoinv.Posterior` that the layers under it use. It is documented there."""

    mesh: Mesh
    data: list[Observations]
    prior: Prior
    mean: xr.Dataset
    account: Account
    brief: Brief
    # What takes long to find, by a key that holds all that it depends on.
    _analyses: dict[tuple[object, ...], Any]

    @property
    def std(self) -> xr.Dataset:
        """The standard deviation of each cell."""

    @property
    def resolved(self) -> xr.Dataset:
        """How well the data see each cell, from 0 to 1."""

    @property
    def crs(self) -> str | None:
        """The projection, if it is known."""

    @property
    def magnetization(self) -> xr.Dataset:
        """The mean magnetization."""

    @property
    def ground(self) -> GroundPrior | None:
        """The prior under which the ground was sampled."""

    def background(self, survey: Survey) -> pd.DataFrame:
        """Return the trend and the regional field at some stations."""

    @property
    def logs(self) -> list[Logs]:
        """The logs that were inverted."""

    @property
    def rocks(self) -> xr.DataArray:
        """The chance of each rock."""

    def simulate_rocks(self, count: int, *, seed: int = 0) -> xr.DataArray:
        """Return the rock of each cell in realizations."""

    def _parameters_of(self, count: int, seed: int) -> pd.DataFrame:
        """Return the sampled parameters of the state of each realization."""

    @property
    def _is_turned(self) -> bool:
        """Whether any ground is magnetized otherwise than the surveys state."""

    def _magnetizations(self, count: int, seed: int) -> Iterator[Array]:
        """Yield for realizations the ``(3, cells)`` magnetization over the induced one's size."""

    def _rock_shares(self, rock: str, count: int, seed: int) -> Iterator[Array]:
        """Yield a rock's ``(nz, ny, nx)`` shares of the cells in realizations."""

    def _rock_contrasts(self, rock: str, name: str, count: int, seed: int) -> Array:
        """Return the ``(count, kinds)`` contrasts that a rock has in realizations."""

    def thickness(self, rock: str, *, count: int = 100, seed: int = 0) -> xr.DataArray:
        """Return a rock's metres down each column."""

    def base(self, cover: str, *, count: int = 100, seed: int = 0) -> xr.DataArray:
        """Return the elevation of a cover's base."""

    def quantile(self, levels: ArrayLike) -> xr.Dataset:
        """Return the quantiles of each cell."""

    def probability(self, property: str, low: float, high: float) -> xr.DataArray:
        """Return the probability that each cell lies between two values."""

    def typical_contrasts(self, property: str) -> list[float]:
        """Return the contrast of the strongest highs, and that of the strongest lows."""

    def stream(self, count: int, *, seed: int | None = None) -> Iterator[xr.Dataset]:
        """Yield realizations."""

    def predict(self, survey: Observations, *, std: bool = True) -> pd.DataFrame:
        """Predict readings."""

    def covariances(
        self, survey: Survey, property: str, weights: Array
    ) -> tuple[Array, Array, Array]:
        """Return what some further readings could tell of a region."""

    def _noise_anew(self, survey: Survey) -> Array:
        """Return the ``(n,)`` noise to expect of a further survey."""

    def _unseen_contrasts(self, name: str, count: int, seed: int) -> dict[str, Array]:
        """Return by rock the realizations' contrasts of a property that was not inverted."""

    def _realized_readings(self, survey: Survey, count: int, seed: int) -> Array:
        """Return the ``(n, count)`` readings of realizations, without noise or trend."""

    def cross_validate(self) -> pd.DataFrame:
        """Predict each datum from all the others."""

    def residuals(self) -> pd.DataFrame:
        """Compare the data with the mean model."""


def check_posterior(posterior: object) -> None:
    """Refuse anything but the result of an inversion."""
    if not hasattr(posterior, "stream"):
        raise InputError(f"Expected a Posterior, not {type(posterior).__name__}.")


def property_of(posterior: PosteriorLike, name: str | None) -> str:
    """Return the property that was named, or the only one."""
    check_posterior(posterior)
    names = posterior.prior.properties
    if name is None and len(names) > 1:
        raise InputError(f"This result has {', '.join(names)}. Name one with property.")
    name = name or names[0]
    check_choice("property", name, names)
    return name


def polyhedra_of(posterior: PosteriorLike) -> dict[str, PolyhedronPrior]:
    """Return a result's plates and pipes, by name."""
    return posterior.ground._priors.stack.polyhedra() if posterior.ground else {}


def rock_names(posterior: PosteriorLike) -> list[str]:
    """Return the names of a result's rocks by their labels. The first is the host."""
    return posterior.rocks["rock"].values.tolist()
