"""Rocks that are not magnetized along the inducing field: remanent ones, and strong ones.

Each such unit has one vector, ``(I + χN)⁻¹ (f + Q r)``. Here χ is its susceptibility, N its
demagnetizing factors, f the field's direction, and Q and r the ratio and the direction of its
remanence. A cell's magnetization is that vector times the susceptibility that the unit gives it.
A sampled part of the unit's surface is rough, and so has the factors of a sphere.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from geoinv.geology.description import Interval
from geoinv.geology.magnetization import MAGNETIC_PROPERTY
from geoinv.geology.parameters import (
    ANY_AZIMUTH,
    ParameterPrior,
    fixed,
    log_uniform,
    lognormal,
    normal,
    uniform,
)
from geoinv.geology.rocks import Rocks
from geoinv.geology.shares import SharpUnit
from geoinv.numerics.arrays import Array
from geoinv.observations.surveys import angles_of, direction

# From 0.3 to 7 in eight rocks of ten.
_RATIO = lognormal(1.5, 1.2)
# Near its edges even a smooth plate demagnetizes as if a tenth of its surface were rough.
_ROUGHNESS = uniform(0, 0.3)
_SPHERE = np.eye(3) / 3


@dataclass(frozen=True)
class MagneticRockPrior:
    """The prior of one unit's magnetization.

    Attributes
    ----------
    unit : int
        Its place in the stack.
    inducing : tuple of float
        The inclination and declination of the inducing field, in degrees.
    """

    name: str
    unit: int
    inducing: tuple[float, float]
    demagnetizes: bool
    ratio: ParameterPrior
    inclination: ParameterPrior
    declination: ParameterPrior

    @classmethod
    def of(
        cls,
        name: str,
        unit: int,
        inducing: tuple[float, float],
        demagnetizes: bool,
        remanence: Mapping[str, Interval] | None,
    ) -> "MagneticRockPrior":
        """Return the prior for what is stated of a remanence, or for none."""
        if remanence is None:
            return cls(name, unit, inducing, demagnetizes, fixed(0), fixed(0), fixed(0))
        # An inclination may pass the vertical, as a dip may.
        priors = {"ratio": _RATIO, "inclination": normal(0, 45), "declination": ANY_AZIMUTH}
        for key, (low, high) in remanence.items():
            priors[key] = (log_uniform if key == "ratio" and low else uniform)(low, high)
        return cls(name, unit, inducing, demagnetizes, **priors)

    @property
    def is_remanent(self) -> bool:
        """Whether the rock has a remanence."""
        return bool(self.ratio.signs())

    def parameters(self) -> dict[str, ParameterPrior]:
        """Return the priors in the order of the values, by their names for a reader."""
        return {
            "Königsberger ratio": self.ratio,
            "inclination of remanence": self.inclination,
            "declination of remanence": self.declination,
            "rough part of the surface": _ROUGHNESS if self.demagnetizes else fixed(0),
        }


class MagneticRocks(NamedTuple):
    """The magnetic rocks of some chains or states.

    Attributes
    ----------
    planes : numpy.ndarray
        ``(chains, rocks, cells)``: the susceptibility that each gives the cells.
    turns : numpy.ndarray
        ``(chains, rocks, 3)``: its vector less the field's direction.
    susceptibilities, factors : numpy.ndarray
        ``(chains, rocks)`` and ``(chains, rocks, 3, 3)``: its χ and N, or zeros for a weak rock.
    """

    planes: Array
    turns: Array
    susceptibilities: Array
    factors: Array

    def turned(self) -> Array:
        """Return the ``(chains, 3, cells)`` vectors that they add to the induced ones, in SI."""
        return self.turns.astype(np.float32).swapaxes(1, 2) @ self.planes

    def turned_back(self, gradient: Array | None) -> tuple[Array, Array]:
        """Carry a gradient by `turned` back to the planes and to the turns."""
        if gradient is None:
            return np.zeros_like(self.planes), np.zeros_like(self.turns)
        by_planes = self.turns.astype(np.float32) @ gradient
        return by_planes, (self.planes @ gradient.swapaxes(1, 2)).astype(float)


# Takes the gradients by the turns and by the planes, to which it adds, to that by the values and
# to those by the rocks of some units.
_MagneticPullback = Callable[[Array, Array], tuple[Array, dict[int, Rocks]]]


class Magnetizer:
    """Gives some of a stack's `units` their magnetization.

    What such a unit gives the susceptibility is laid once more, in a plane of its own. Younger
    units then hide it there as they hide its contrasts.
    """

    def __init__(
        self, priors: Sequence[MagneticRockPrior], units: Sequence[Any], properties: Sequence[str]
    ) -> None:
        self._priors = priors
        self._units = units
        self._index = properties.index(MAGNETIC_PROPERTY) if priors else 0

    def _by_property(self, unit: int, contrasts: Array) -> Array:
        """Return a view of a unit's contrasts with the properties on the second axis, or back."""
        return contrasts if isinstance(self._units[unit], SharpUnit) else contrasts.swapaxes(1, 2)

    def with_own_planes(self, unit: int, rocks: Rocks) -> tuple[Rocks, Callable[[Rocks], Rocks]]:
        """Return a unit's rocks with a further contrast for each plane, and a pullback."""
        if not self._priors:
            return rocks, lambda gradient: gradient
        contrasts = self._by_property(unit, rocks.contrasts)
        is_own = np.array([[prior.unit == unit] for prior in self._priors])
        marked = np.concatenate([contrasts, contrasts[:, [self._index]] * is_own], axis=1)

        def pullback(gradient: Rocks) -> Rocks:
            by_marked = self._by_property(unit, gradient.contrasts)
            by_contrast, by_own = np.split(by_marked, [contrasts.shape[1]], axis=1)
            by_contrast[:, self._index] += (by_own * is_own).sum(axis=1)
            return gradient._replace(contrasts=self._by_property(unit, by_contrast))

        return rocks._replace(contrasts=self._by_property(unit, marked)), pullback

    def __call__(
        self, rocks: Sequence[Rocks], planes: Array, values: Array
    ) -> tuple[MagneticRocks, _MagneticPullback]:
        """Return the magnetic rocks, from those of all units and the planes that were laid."""
        inducing = direction(*self._priors[0].inducing)
        by_rock = values.reshape(len(values), len(self._priors), -1)
        ratios, inclinations, declinations, roughness = by_rock.transpose(2, 0, 1)

        def remanent(more_inclination: float, more_declination: float) -> Array:
            angles = inclinations + more_inclination, declinations + more_declination
            return direction(*angles).transpose(1, 2, 0)

        susceptibilities = np.zeros(ratios.shape)
        smooth = np.zeros((*ratios.shape, 3, 3))
        pullbacks = {}
        for rock, prior in enumerate(self._priors):
            if prior.demagnetizes:
                own = rocks[prior.unit]
                contrasts = self._by_property(prior.unit, own.contrasts)[:, self._index]
                susceptibilities[:, rock] = contrasts.mean(axis=1)
                unit = self._units[prior.unit]
                smooth[:, rock], pullbacks[rock] = unit.factors(own, planes[:, rock])
        factors = smooth + roughness[..., None, None] * (_SPHERE - smooth)
        weakening = np.linalg.inv(np.eye(3) + susceptibilities[..., None, None] * factors)
        along_remanence = remanent(0, 0)
        vectors = np.einsum(
            "crij,crj->cri", weakening, inducing + ratios[..., None] * along_remanence
        )

        def pullback(by_turns: Array, by_planes: Array) -> tuple[Array, dict[int, Rocks]]:
            by_driving = np.einsum("crij,crj->cri", weakening, by_turns)
            by_system = -by_driving[..., :, None] * vectors[..., None, :]
            by_factors = susceptibilities[..., None, None] * by_system
            by_smooth = (1 - roughness)[..., None, None] * by_factors
            by_roughness = (by_factors * (_SPHERE - smooth)).sum(axis=(2, 3))
            nothing = np.zeros(())
            by_unit = {}
            for rock, factors_pullback in pullbacks.items():
                unit = self._priors[rock].unit
                by_plane, by_potential = factors_pullback(by_smooth[:, rock])
                by_planes[:, rock] += by_plane
                by_contrast = np.zeros(rocks[unit].contrasts.shape)
                of_rocks = self._by_property(unit, by_contrast)[:, self._index]
                by_mean = (by_system[:, rock] * factors[:, rock]).sum(axis=(1, 2))
                of_rocks += by_mean[:, None] / of_rocks.shape[1]
                by_unit[unit] = Rocks(np.asarray(by_potential, "f4"), nothing, nothing, by_contrast)
            # A quarter turn gives the derivative of a direction by either of its angles.
            by_declination = remanent(0, 90) * [1, 1, 0]
            changes = np.radians(ratios)[..., None] * np.array([remanent(90, 0), by_declination])
            by_remanence = (np.array([along_remanence, *changes]) * by_driving).sum(axis=3)
            by_values = np.array([*by_remanence, by_roughness])
            return by_values.transpose(1, 2, 0).reshape(values.shape), by_unit

        return MagneticRocks(planes, vectors - inducing, susceptibilities, factors), pullback

    def columns(self, values: Array) -> dict[str, Array]:
        """Return the ratio and the direction of each remanence, for ``(states, k)`` values."""
        columns = {}
        for rock, prior in enumerate(self._priors):
            if prior.is_remanent:
                ratio, *angles, _ = np.hsplit(values, len(self._priors))[rock].T
                inclination, declination = angles_of(direction(*angles))
                columns[f"{prior.name}_remanence_ratio"] = ratio
                columns[f"{prior.name}_remanence_inclination"] = inclination
                columns[f"{prior.name}_remanence_declination"] = declination
        return columns
