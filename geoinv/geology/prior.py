"""The whole prior of an inversion, which users can print and draw ground from."""

import re
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from geoinv.covariance import FieldCovariance, Prior
from geoinv.covariance.labelled import cell_dataset
from geoinv.covariance.simulation import Simulator
from geoinv.geology.cover import CoverPrior
from geoinv.geology.default_stack import Extent
from geoinv.geology.parameters import NINETIETH, ParameterPrior, lognormal, unpacked, value_at
from geoinv.geology.stack import Stack, StackPrior
from geoinv.mesh import Mesh
from geoinv.numerics.arrays import Array, as_draws
from geoinv.numerics.streams import Stream, generator, resolve_seed
from geoinv.observations import property_units
from geoinv.runtime.memory import check_fits

# The prior variance of a layer comes from so many draws, each averaged over all of its cells.
_VARIANCE_DRAWS = 128
# They are made so many at a time, to bound their memory.
_DRAWS_AT_ONCE = 8


def regional_amplitude(coordinates: Array) -> Array:
    """Return the factor on a part of the regional field: none in 5 draws of 6, or of any size."""
    return np.maximum(coordinates - 1, 0) ** 3


@dataclass(frozen=True)
class ScalePrior:
    """A lognormal factor that is raised to `least` where it would be under it."""

    median: float = 1.0
    log_deviation: float = 0.0
    least: float = 0.0

    @property
    def sampled(self) -> bool:
        """Whether the factor is open."""
        return self.log_deviation > 0

    def at(self, coordinates: Array) -> Array:
        """Return the factor at standard normal coordinates."""
        return np.maximum(self.median * np.exp(self.log_deviation * coordinates), self.least)

    def over(self, unit: float) -> Self:
        """Return the prior of the factor divided by a number."""
        return replace(self, median=self.median / unit, least=self.least / unit)


@dataclass(frozen=True)
class Priors:
    """Every prior but the host's covariance, as plain numbers that a result stores.

    Attributes
    ----------
    contrasts : dict
        By property, the median size of a body's contrast.
    host_scale, error_scale : ScalePrior
        Of the factors on the host's deviation and on all errors.
    outside : dict
        By property, the deviation of the ground outside the mesh, at a `regional_amplitude` of one.
    slopes : dict
        By survey, that of its regional slope along each axis, in its unit per metre.
    errors : dict or None
        By set, the factor on its listed errors and the floor that is added to them. None where the
        host was stated, and the errors are the user's word.
    unseen : dict
        By property and rock, the contrasts that are stated, and that no datum sees.
    """

    extent: Extent
    stack: StackPrior
    contrasts: dict[str, float]
    host_scale: ScalePrior
    error_scale: ScalePrior
    outside: dict[str, float]
    slopes: dict[str, float]
    errors: dict[str, tuple[float, float]] | None = None
    unseen: dict[str, dict[str, tuple[float, float]]] = field(default_factory=dict)


def layer_variances(stack: Stack) -> Array:
    """Return the ``(properties, nz)`` variance of the units before the data."""
    random = np.random.default_rng(0)
    shape = (len(stack.prior.properties), stack.mesh.shape[0])
    mean = np.zeros(shape)
    square = np.zeros(shape)
    for _ in range(_VARIANCE_DRAWS // _DRAWS_AT_ONCE):
        ground, _ = stack(stack.draw(random, _DRAWS_AT_ONCE))
        layers = ground.contrasts.reshape(_DRAWS_AT_ONCE, *shape, -1)
        mean += layers.mean(axis=3, dtype=float).sum(axis=0) / _VARIANCE_DRAWS
        square += (layers**2).mean(axis=3, dtype=float).sum(axis=0) / _VARIANCE_DRAWS
    return np.maximum(square - mean**2, 0)


def _percentiles(prior: ParameterPrior) -> list[float]:
    return sorted(value_at(prior, coordinate) for coordinate in (-NINETIETH, 0, NINETIETH))


class GroundPrior:
    """What an inversion assumes of the ground before it fits the readings.

    `ground_prior` returns one, and so does ``posterior.ground``. Print it to see every prior. Given
    to `invert` as ``ground``, it is used as it stands.

    Attributes
    ----------
    mesh : Mesh
    host : Prior
        The Gaussian host, at a scale of one.
    """

    def __init__(self, mesh: Mesh, host: Prior, priors: Priors) -> None:
        self.mesh = mesh
        self.host = host
        self._priors = priors

    def table(self) -> pd.DataFrame:
        """Return the ``p10``, ``p50`` and ``p90`` of each parameter, by ``unit`` and ``parameter``.

        Lengths are in metres, and contrasts in their property's unit. Parameters that are fixed at
        zero are left out, and those that all layers share are listed once.
        """
        priors = self._priors
        rows = {}
        for part in priors.stack.parts():
            for name, prior in part.parameters().items():
                if prior.centre or prior.deviation or prior.sign:
                    rows[part.name, re.sub(r"layer \d+", "each layer", name)] = _percentiles(prior)
        coordinates = np.array([-NINETIETH, 0, NINETIETH])
        for unit in priors.stack.units:
            if isinstance(unit, CoverPrior):
                factors = np.exp(np.median(unpacked(unit.log_deviations)) * coordinates)
                depths = 1 / (1 / (np.median(unpacked(unit.medians)) * factors) + 1 / unit.deepest)
                rows[unit.name, "depth of its base (m)"] = depths.tolist()
        covariance = FieldCovariance(self.mesh, self.host)
        for name in self.host.properties:
            greatest = np.sqrt(covariance.variance(name).max())
            deviations = greatest * priors.host_scale.at(coordinates)
            rows["host", f"{name} deviation, at its greatest"] = deviations.tolist()
        host_range = max(part.ranges[0] for part in self.host.covariances if part.ranges)
        rows["host", "range (m)"] = _percentiles(lognormal(host_range, 0))
        amplitudes = regional_amplitude(coordinates)
        for name, deviation in priors.outside.items():
            rows["outside the mesh", f"{name} deviation"] = (deviation * amplitudes).tolist()
        for name, deviation in priors.slopes.items():
            rows["readings", f"slope of {name} (per m)"] = (deviation * amplitudes).tolist()
        rows["readings", "factor on the errors"] = priors.error_scale.at(coordinates).tolist()
        index = pd.MultiIndex.from_tuples(list(rows), names=["unit", "parameter"])
        return pd.DataFrame(list(rows.values()), index, ["p10", "p50", "p90"])

    def simulate(self, count: int, *, seed: int | None = None) -> xr.Dataset:
        """Draw ground from the prior: the units and their host, without any bounds.

        Parameters
        ----------
        count : int
        seed : int, optional
            Draw k depends only on the seed, not on `count`.

        Returns
        -------
        xarray.Dataset
            A variable for each property on ``(realization, z, y, x)``, NaN in air.
        """
        count = as_draws("count", count)
        seed = resolve_seed(seed)
        names = self.host.properties
        check_fits(8 * count * self.mesh.size * len(names), f"{count:,} draws", "Ask for fewer.")
        covariance = FieldCovariance(self.mesh, self.host)
        fields, _ = Simulator(covariance, None, "fftma").draw(seed, range(count), Stream.PRIOR)
        stack = Stack(self._priors.stack, self.mesh)
        for number in range(count):
            random = generator(seed, number, Stream.UNITS)
            ground, _ = stack(stack.draw(random, 1))
            host_scale = self._priors.host_scale.at(random.standard_normal(1))
            for name, contrasts in zip(names, ground.contrasts[0], strict=True):
                fields[name][number] *= host_scale
                fields[name][number] += contrasts + covariance.mean[name]
        return cell_dataset(self.mesh, fields, seed=seed)

    def __repr__(self) -> str:
        extent = self._priors.extent
        units = [f"{name} in {property_units(name) or 'its unit'}" for name in self.host.properties]
        heading = (
            f"Prior of the ground, oldest unit first, with {' and '.join(units)}.\n"
            f"Sizes follow from a surveyed width of {extent.width:,.4g} m and a length of "
            f"{extent.length:,.4g} m."
        )
        table = self.table().to_string(float_format=lambda value: f"{float(f'{value:.3g}'):g}")
        return f"{heading}\n{table}"
