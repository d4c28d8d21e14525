"""Rocks that are not magnetized along the inducing field: remanent ones, and strong ones.

Each such unit has one vector, ``(I + χN)⁻¹ (f + Q r)``. Here χ is its susceptibility, N its
demagnetizing factors, f the field's direction, and Q and r the ratio and the direction of its
remanence. A cell's magnetization is that vector times the susceptibility that the unit gives it.
N is the mean of ``n nᵀ`` over the unit's surface, for normals n. That is exact for a sphere, a
cube, a wide sheet and a long rod. A sampled part of the surface is rough, and faces every way.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from geoinv.geology.clipping import area_vectors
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
from geoinv.geology.rocks import FactorsPullback, Rocks
from geoinv.geology.shares import SharpUnit
from geoinv.mesh import Mesh
from geoinv.mesh.tensor import metric_edges, plan_axes
from geoinv.numerics.arrays import Array
from geoinv.observations.surveys import angles_of, direction

# From 0.3 to 7 in eight rocks of ten.
_RATIO = lognormal(1.5, 1.2)
# Near its edges even a smooth plate demagnetizes as if a tenth of its surface were rough.
_ROUGHNESS = uniform(0, 0.3)
_SPHERE = np.eye(3) / 3
# A change of under this many SI from cell to cell is hardly a surface of a strong rock.
_FLAT = 0.05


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


def _mean_dyads(vectors: Array, softening: float) -> tuple[Array, Callable[[Array], Array]]:
    """Return the mean of ``n nᵀ`` over ``(chains, 3, n)`` areas as vectors, and its pullback."""
    squares = np.einsum("can,can->cn", vectors, vectors)
    inverse_areas = (1 / np.sqrt(squares + softening**2))[:, None]
    normals = vectors * inverse_areas
    sums = normals @ vectors.swapaxes(1, 2)
    totals = np.trace(sums, axis1=1, axis2=2)[:, None, None] + 1e-30
    factors = sums / totals

    def pullback(gradient: Array) -> Array:
        along = (gradient * factors).sum(axis=(1, 2), keepdims=True)
        by_sum = (gradient + gradient.swapaxes(1, 2)) / 2 - along * np.eye(3)
        pushed = (by_sum / totals).astype(vectors.dtype) @ normals
        return 2 * pushed - normals * np.einsum("can,can->cn", pushed, normals)[:, None]

    return factors.astype(float), pullback


def factors_of_triangles(triangles: Array) -> tuple[Array, Callable[[Array], Array]]:
    """Return the factors of ``(chains, n, 3, 3)`` closed triangles, and their pullback."""
    factors, to_vectors = _mean_dyads(area_vectors(triangles).swapaxes(1, 2), 1e-9)

    def pullback(gradient: Array) -> Array:
        by_vector = to_vectors(gradient).swapaxes(1, 2)[:, :, None]
        opposite_sides = np.roll(triangles, -1, axis=2) - np.roll(triangles, 1, axis=2)
        return np.cross(opposite_sides, by_vector) / 2

    return factors, pullback


def _slope_matrix(edges: Array) -> Array:
    """Return what takes a row of cells to its central slopes, with nothing beyond its ends."""
    widths = np.diff(edges)
    around = np.pad(widths, 1, "edge")
    spans = widths + (around[:-2] + around[2:]) / 2
    differences = np.eye(len(widths), k=1) - np.eye(len(widths), k=-1)
    return (differences / spans[:, None]).astype(np.float32)


def _along(matrix: Array, grids: Array, axis: int) -> Array:
    """Apply a matrix along x (0), y (1) or z (2) of ``(chains, nz, ny, nx)`` values."""
    if axis == 0:
        return grids @ matrix.T
    lines = grids if axis == 1 else grids.reshape(*grids.shape[:2], -1)
    return (matrix @ lines).reshape(grids.shape)


def factors_of_cells(mesh: Mesh, susceptibility: Array) -> tuple[Array, FactorsPullback]:
    """Return the factors of the bodies in ``(chains, cells)`` values, from their slopes."""
    chains = len(susceptibility)
    matrices = {axis: _slope_matrix(metric_edges(mesh)[axis]) for axis in (*plan_axes(mesh), 2)}
    grids = susceptibility.reshape(chains, *mesh.shape) * mesh.active
    # A surface counts by its cells, so that the wide ones of the padding do not outweigh the rest.
    slopes = np.zeros((chains, 3, *mesh.shape), np.float32)
    for axis, matrix in matrices.items():
        slopes[:, axis] = _along(matrix, grids, axis)
    steepest = max(float(np.abs(matrix).max()) for matrix in matrices.values())
    factors, to_slopes = _mean_dyads(slopes.reshape(chains, 3, -1), _FLAT * steepest)
    rotation = mesh._profile.rotation if mesh._profile else np.eye(3)

    def pullback(gradient: Array) -> tuple[Array, float]:
        by_slope = to_slopes(rotation @ gradient @ rotation.T).reshape(slopes.shape)
        by_cell = sum(
            _along(matrix.T, by_slope[:, axis], axis) for axis, matrix in matrices.items()
        )
        return (by_cell * mesh.active).reshape(chains, -1), 0.0

    return rotation.T @ factors @ rotation, pullback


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
