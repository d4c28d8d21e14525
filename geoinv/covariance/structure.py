"""One structure of a linear model of coregionalization."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from geoinv.covariance.anisotropy import gslib_angles, gstools_angles, principal_axes
from geoinv.covariance.correlation import (
    GSTOOLS_CLASSES,
    Correlation,
    correlation_function,
    gstools_class,
)
from geoinv.errors import InputError, check_choice
from geoinv.numerics.arrays import Array, Immutable, as_number, as_triple
from geoinv.observations.properties import check_property_name

MODELS = (*GSTOOLS_CLASSES, "nugget")
# GSTools takes no rougher Matérn model, and treats a smoother one as Gaussian.
SMOOTHNESS_LIMITS = (0.2, 20.0)

# Between the properties of a structure: one number, or a number for each pair.
Correlations = float | dict[tuple[str, str], float]


def _as_sill(sill: object) -> dict[str, float]:
    if not isinstance(sill, Mapping) or not sill:
        raise InputError(
            f"sill must map each property to its variance, as in {{'density': 5e4}}, not {sill!r}."
        )
    for name, value in sill.items():
        check_property_name(name)
        if as_number(f"The sill of {name}", value) < 0:
            raise InputError(f"The sill of {name} is {value:g}. A variance cannot be negative.")
    return {name: float(value) for name, value in sill.items()}


def _as_correlation(correlation: object, names: list[str]) -> Correlations:
    def checked(value: object) -> float:
        number = as_number("correlation", value)
        if abs(number) > 1:
            raise InputError(f"A correlation must lie between -1 and 1, not {number:g}.")
        return number

    if not isinstance(correlation, Mapping):
        return checked(correlation)
    pairs: dict[tuple[str, str], float] = {}
    for pair, value in correlation.items():
        valid = isinstance(pair, tuple) and len(pair) == 2 and pair[0] != pair[1]
        if not valid or not set(pair) <= set(names):
            raise InputError(
                f"The correlation key {pair!r} is not a pair of two of the sill's properties "
                f"({', '.join(names)})."
            )
        if pairs.get(pair[::-1], value) != value:
            raise InputError(f"The correlation of {pair} is given twice, with different values.")
        pairs[pair] = checked(value)
    return pairs


def _as_ranges(model: str, ranges: ArrayLike | None) -> tuple[float, ...] | None:
    if model == "nugget":
        if ranges is not None:
            raise InputError("A nugget has no ranges. Leave them out, or choose another model.")
        return None
    if ranges is None:
        raise InputError(f"The {model} model needs ranges: one length in metres, or three.")
    return tuple(as_triple("ranges", ranges, positive=True).tolist())


def _as_smoothness(model: str, smoothness: float | None) -> float | None:
    if model != "matern":
        if smoothness is not None:
            raise InputError(f"Only the matern model takes a smoothness, and this one is {model}.")
        return None
    order = 1.0 if smoothness is None else as_number("smoothness", smoothness)
    low, high = SMOOTHNESS_LIMITS
    if not low <= order <= high:
        raise InputError(f"smoothness must lie between {low:g} and {high:g}, not {order:g}.")
    return order


class Covariance(Immutable):
    """One covariance structure, shared by one or more properties.

    Parameters
    ----------
    model : {"spherical", "exponential", "gaussian", "cubic", "matern", "nugget"}
    sill : dict
        The variance of each property: (kg/m³)² for density, SI² for susceptibility.
    ranges : float or array_like, optional
        Practical ranges in metres, one or (major, second, third): where the correlation reaches
        0 (spherical, cubic) or exp(-3) (the others). With zero angles they lie along north, east
        and the vertical. A nugget has none.
    azimuth, dip, rake : float
        GSLIB's angles in degrees: the major axis clockwise from north, its dip (negative down),
        and the turn about it.
    correlation : float or dict
        Between the properties: one number, or a number for each pair such as
        ``{("density", "susceptibility"): 0.7}``. Pairs left out are uncorrelated.
    smoothness : float, optional
        The Matérn model's order, 0.2 to 20. By default 1.

    Examples
    --------
    >>> import geoinv as gi
    >>> structure = gi.Covariance("spherical", {"density": 1e4}, ranges=(600, 400, 300))
    >>> structure.at([[0, 0, 0], [0, 300, 0], [400, 0, 0]]).round(4)
    array([1.    , 0.3125, 0.    ])
    """

    model: str
    sill: dict[str, float]
    # Three lengths, or None for a nugget, which callers tell by its model.
    ranges: Any
    azimuth: float
    dip: float
    rake: float
    correlation: Correlations
    smoothness: float | None

    def __init__(
        self,
        model: str,
        sill: Mapping[str, float],
        ranges: ArrayLike | None = None,
        *,
        azimuth: float = 0,
        dip: float = 0,
        rake: float = 0,
        correlation: float | Mapping[tuple[str, str], float] = 0.0,
        smoothness: float | None = None,
    ) -> None:
        check_choice("covariance model", model, MODELS)
        self._set(
            model=model,
            sill=_as_sill(sill),
            ranges=_as_ranges(model, ranges),
            smoothness=_as_smoothness(model, smoothness),
            azimuth=as_number("azimuth", azimuth),
            dip=as_number("dip", dip),
            rake=as_number("rake", rake),
            correlation=_as_correlation(correlation, list(sill)),
        )
        lowest = np.linalg.eigvalsh(self.correlation_matrix(list(sill)))[0]
        if lowest < -1e-10:
            raise InputError(
                f"The correlations {self.correlation} among {', '.join(sill)} cannot hold "
                f"together: the sill matrix is not positive semidefinite (eigenvalue {lowest:.3g})."
                " Bring them nearer to zero."
            )

    def arguments(self) -> dict[str, Any]:
        """Return the keyword arguments that build this structure."""
        return dict(self.__dict__)

    def replace(self, **changes: Any) -> Covariance:
        """Return a copy with some arguments changed."""
        return Covariance(**{**self.arguments(), **changes})

    def correlation_matrix(self, properties: Sequence[str]) -> Array:
        """Return the ``(p, p)`` correlations between some properties."""
        stated = self.correlation
        matrix = np.eye(len(properties))
        for i, first in enumerate(properties):
            for j, second in enumerate(properties[:i]):
                if isinstance(stated, dict):
                    matrix[i, j] = stated.get((first, second), stated.get((second, first), 0.0))
                elif first in self.sill and second in self.sill:
                    matrix[i, j] = stated
                matrix[j, i] = matrix[i, j]
        return matrix

    def sill_matrix(self, properties: Sequence[str]) -> Array:
        """Return the ``(p, p)`` covariances at zero lag; zero for a property that it lacks."""
        deviations = np.sqrt([self.sill.get(name, 0.0) for name in properties])
        return self.correlation_matrix(properties) * np.outer(deviations, deviations)

    def at(self, lags: ArrayLike) -> Array:
        """Return the spatial correlation at ``(..., 3)`` lags (east, north, up) in metres."""
        lags = np.asarray(lags, float)
        if self.model == "nugget":
            return (lags == 0).all(axis=-1).astype(float)
        distances = np.linalg.norm(lags @ metric_of(self).T, axis=-1)
        return correlation_of(self)(distances.ravel()).reshape(distances.shape)

    def to_gstools(self, property: str | None = None) -> Any:
        """Return the three-dimensional GSTools model of one property (by default the only one)."""
        if property is None and len(self.sill) == 1:
            (property,) = self.sill
        check_choice("property", property, self.sill)
        variance = self.sill[str(property)]
        if self.model == "nugget":
            import gstools

            return gstools.Nugget(dim=3, nugget=variance)
        options = {} if self.smoothness is None else {"nu": self.smoothness}
        kind = gstools_class(self.model)
        lengths = (
            np.array(self.ranges) * kind(dim=3).rescale / correlation_of(self).range_in_lengths
        )
        angles = gstools_angles(principal_axes(self.azimuth, self.dip, self.rake))
        return kind(dim=3, var=variance, len_scale=list(lengths), angles=angles, **options)

    @classmethod
    def from_gstools(cls, model: Any, property: str = "density") -> Covariance:
        """Build the structure of one property from a three-dimensional GSTools model.

        A model with a nugget is two structures here, and is refused.
        """
        names = {value: key for key, value in GSTOOLS_CLASSES.items()} | {"Nugget": "nugget"}
        check_choice("GSTools model", type(model).__name__, names)
        name = names[type(model).__name__]
        if name == "nugget":
            return cls(name, {property: model.sill})
        if model.dim != 3 or model.latlon:
            raise InputError("The GSTools model must have dim=3 and Cartesian coordinates.")
        if model.nugget > 0:
            raise InputError(
                f"The GSTools model has a nugget of {model.nugget:g}, which is a structure of its "
                f"own here. Set it to 0, and add Covariance('nugget', {{{property!r}: "
                f"{model.nugget:g}}}) to the prior."
            )
        smoothness = float(model.nu) if name == "matern" else None
        major = model.len_rescaled * correlation_function(name, smoothness).range_in_lengths
        azimuth, dip, rake = gslib_angles(np.asarray(model.main_axes()).T)
        ranges = major * np.array([1.0, *model.anis])
        angles = {"azimuth": azimuth, "dip": dip, "rake": rake}
        return cls(name, {property: model.var}, ranges, smoothness=smoothness, **angles)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Covariance) and self.arguments() == other.arguments()

    def __hash__(self) -> int:
        return hash((self.model, self.ranges))

    def __repr__(self) -> str:
        stated = [f"{key}={value!r}" for key, value in self.arguments().items() if value]
        return f"Covariance({', '.join(stated)})"


def correlation_of(structure: Covariance) -> Correlation:
    """Return a structure's correlation as a function of distance, counted in ranges."""
    return correlation_function(structure.model, structure.smoothness)


def metric_of(structure: Covariance) -> Array:
    """Return the ``(3, 3)`` matrix that takes a lag to its components, counted in ranges."""
    axes = principal_axes(structure.azimuth, structure.dip, structure.rake)
    return (axes / structure.ranges).T
