"""A solid: the inside of a wireframe whose surface has a smooth error of position."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from geoinv.geology.demagnetizing_factors import factors_of_cells
from geoinv.geology.ellipsoids import SHAPE_PARAMETERS
from geoinv.geology.fields import FieldPrior
from geoinv.geology.parameters import ParameterPrior, unpacked
from geoinv.geology.rocks import FactorsPullback, Rocks, UnitPullback
from geoinv.geology.shares import Ramps, SharpUnit
from geoinv.mesh import Mesh
from geoinv.mesh.tensor import ground_heights, metric_edges
from geoinv.numerics.arrays import Array


@dataclass(frozen=True)
class SolidPrior:
    """The prior of a solid. All lengths are in metres.

    Attributes
    ----------
    distances : str
        `packed`: from each cell's centre to the wireframe, positive inside it.
    error : float
        The deviation of the surface's position.
    shares : str or None
        `packed`: how much of each cell it fills. Results up to format 3 have only the distances.
    factors : tuple or None
        The nine demagnetizing factors of its wireframe. Without them, its cells give them.
    """

    name: str
    field: FieldPrior
    distances: str
    error: float
    contrasts: dict[str, ParameterPrior]
    shares: str | None = None
    factors: tuple[float, ...] | None = None
    type: Literal["solid"] = "solid"

    def parameters(self) -> dict[str, ParameterPrior]:
        """Return the priors in the order of the unit's values, by their names for a reader."""
        contrasts = {f"{name} contrast": prior for name, prior in self.contrasts.items()}
        return self.field.shape.parameters() | contrasts

    def rock_names(self) -> tuple[str, ...]:
        """Return the name of each of the unit's rocks."""
        return (self.name,)

    def on(self, mesh: Mesh) -> "SolidUnit":
        """Return the unit on a mesh."""
        return SolidUnit(self, mesh)


def _widths_across(distances: Array, mesh: Mesh) -> Array:
    """Return the ``(size,)`` metres through which the nearest surface moves to fill each cell."""
    grid = distances.reshape(mesh.shape)
    x, y, _ = metric_edges(mesh)
    sides = np.broadcast_arrays(ground_heights(mesh), np.diff(y)[:, None], np.diff(x))
    normals = np.zeros((3, *mesh.shape))
    for axis in np.flatnonzero(np.array(mesh.shape) > 1):
        normals[axis] = np.abs(np.gradient(grid, axis=axis)) / sides[axis]
    normals /= np.linalg.norm(normals, axis=0).clip(1e-30)
    return np.maximum(np.linalg.norm(normals * sides, axis=0), np.min(sides, axis=0)).ravel()


class SolidUnit(SharpUnit):
    """A `Unit` of one solid. Its potential is the distance inside its surface, in metres."""

    def __init__(self, prior: SolidPrior, mesh: Mesh) -> None:
        self._prior = prior
        self._mesh = mesh
        self._field = prior.field.in_cells(mesh)
        self._distances = unpacked(prior.distances)
        self.size = self._field.size
        slopes = 1 / _widths_across(self._distances, mesh)
        at_rest = 0.5 + slopes * self._distances
        if prior.shares:
            shares = unpacked(prior.shares)
            # A cell that is empty or full stays so until the surface has moved to it.
            least = np.where(shares > 0, shares, -np.inf)
            at_rest = at_rest.clip(least, np.where(shares < 1, shares, np.inf))
        starts = self._distances - at_rest / slopes
        self.ramps = Ramps(starts.astype(np.float32), slopes.astype(np.float32))

    def rocks(self, white_noise: Array, values: Array) -> tuple[Rocks, UnitPullback]:
        """Return the rocks for ``(chains, size)`` noise and ``(chains, parameters)`` values."""
        shapes, contrasts = np.split(values, [SHAPE_PARAMETERS], axis=1)
        shifts, field_pullback = self._field(white_noise, shapes)
        error = np.float32(self._prior.error)
        thresholds = np.zeros((len(values), 1))
        edges = np.ones_like(thresholds)

        def pullback(gradient: Rocks) -> tuple[Array, Array]:
            by_noise, by_shape = field_pullback(error * gradient.potential)
            return by_noise, np.hstack([by_shape, gradient.contrasts[:, :, 0]])

        potential = self._distances + error * shifts
        return Rocks(potential, thresholds, edges, contrasts[:, :, None]), pullback

    def factors(self, rocks: Rocks, susceptibility: Array) -> tuple[Array, FactorsPullback]:
        """Return the ``(chains, 3, 3)`` demagnetizing factors of the solid as it was drawn."""
        if self._prior.factors is None:
            return factors_of_cells(self._mesh, susceptibility)
        factors = np.reshape(self._prior.factors, (3, 3))
        return np.tile(factors, (len(susceptibility), 1, 1)), lambda gradient: (0.0, 0.0)

    def columns(self, values: Array) -> dict[str, Array]:
        """Return the solid's contrasts."""
        pairs = zip(self._prior.contrasts, values[:, SHAPE_PARAMETERS:].T, strict=True)
        return {f"{self._prior.name}_{name}_contrast": column for name, column in pairs}
