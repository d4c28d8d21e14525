"""A folded bed: one layer of even thickness, whose elevation is a Gaussian field in plan."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from geoinv.geology.description import HOST
from geoinv.geology.ellipsoids import SHAPE_PARAMETERS
from geoinv.geology.fields import FieldPrior
from geoinv.geology.parameters import ParameterPrior
from geoinv.geology.rocks import Rocks, UnitPullback
from geoinv.geology.shares import Ramps, SharpUnit, ground_middles
from geoinv.mesh import Mesh
from geoinv.numerics.arrays import Array
from geoinv.runtime.compilation import vectorized


@dataclass(frozen=True)
class BedPrior:
    """The prior of a bed. All lengths are in metres.

    Attributes
    ----------
    depth : ParameterPrior
        The mean depth of its middle, under the elevation `datum`.
    relief : ParameterPrior
        The deviation of that depth over the map.
    replaces : bool
        Otherwise its contrast is with the strata around it, so that a bed of none leaves them
        whole.
    """

    name: str
    field: FieldPrior
    datum: float
    depth: ParameterPrior
    relief: ParameterPrior
    thickness: ParameterPrior
    contrasts: dict[str, ParameterPrior]
    rock: str = HOST
    replaces: bool = False
    type: Literal["bed"] = "bed"

    def parameters(self) -> dict[str, ParameterPrior]:
        """Return the priors in the order of the unit's values, by their names for a reader."""
        priors = self.field.shape.parameters()
        priors["depth (m)"] = self.depth
        priors["relief (m)"] = self.relief
        priors["thickness (m)"] = self.thickness
        for name, contrast in self.contrasts.items():
            priors[f"{name} contrast"] = contrast
        return priors

    def rock_names(self) -> tuple[str, ...]:
        """Return the name of each of the unit's rocks."""
        return (self.rock,)

    def on(self, mesh: Mesh) -> "BedUnit":
        """Return the unit on a mesh."""
        return BedUnit(self, mesh)


@vectorized
def _distances(middles: Array, depths: Array) -> Array:
    """Return how far ``(nz, columns)`` depths are from the ``(chains, columns)`` middles."""
    distances = np.empty((len(middles), *depths.shape), np.float32)
    for chain in range(len(middles)):
        for layer in range(len(depths)):
            for column in range(depths.shape[1]):
                under = middles[chain, column] - depths[layer, column]
                distances[chain, layer, column] = abs(under)
    return distances


@vectorized
def _distances_back(middles: Array, depths: Array, gradient: Array) -> Array:
    """Return the gradient by the middles, from that by the distances."""
    by_middle = np.zeros(middles.shape, np.float32)
    for chain in range(len(middles)):
        for layer in range(len(depths)):
            for column in range(depths.shape[1]):
                by_distance = gradient[chain, layer, column]
                is_under = middles[chain, column] > depths[layer, column]
                by_middle[chain, column] += by_distance if is_under else -by_distance
    return by_middle


class BedUnit(SharpUnit):
    """A `Unit` of one bed. Its potential is the vertical distance from the bed's middle."""

    def __init__(self, prior: BedPrior, mesh: Mesh) -> None:
        self._prior = prior
        self._field = prior.field.in_plan(mesh)
        self._layer_depths = (prior.datum - ground_middles(mesh)).astype(np.float32)
        self.ramps = Ramps.upright(mesh)
        self.size = self._field.size
        self.replaces = prior.replaces

    def rocks(self, white_noise: Array, values: Array) -> tuple[Rocks, UnitPullback]:
        """Return the rocks for ``(chains, size)`` noise and ``(chains, parameters)`` values."""
        chains = len(values)
        shapes, sizes, contrasts = np.split(values, [SHAPE_PARAMETERS, SHAPE_PARAMETERS + 3], 1)
        depth, relief, _ = sizes.T[:, :, None].astype(np.float32)
        folds, field_pullback = self._field(white_noise, shapes)
        middle = depth + relief * folds
        distance = _distances(middle, self._layer_depths).reshape(chains, -1)
        half_thickness = sizes[:, 2:] / 2
        edges = -np.ones((chains, 1))

        def pullback(gradient: Rocks) -> tuple[Array, Array]:
            by_distance = gradient.potential.reshape(chains, *self._layer_depths.shape)
            by_middle = _distances_back(middle, self._layer_depths, by_distance)
            by_noise, by_shape = field_pullback(relief * by_middle)
            by_depth = by_middle.sum(axis=1)
            by_relief = np.einsum("ci,ci->c", by_middle, folds)
            by_thickness = gradient.thresholds / 2
            parts = [by_shape, by_depth, by_relief, by_thickness, gradient.contrasts[:, :, 0]]
            return by_noise, np.column_stack(parts)

        return Rocks(distance, half_thickness, edges, contrasts[:, :, None]), pullback

    def columns(self, values: Array) -> dict[str, Array]:
        """Return the bed's mean elevation, relief, thickness and contrasts."""
        depth, relief, thickness, *contrasts = values[:, SHAPE_PARAMETERS:].T
        columns = {"elevation": self._prior.datum - depth, "relief": relief, "thickness": thickness}
        for name, contrast in zip(self._prior.contrasts, contrasts, strict=True):
            columns[f"{name}_contrast"] = contrast
        return {f"{self._prior.name}_{key}": column for key, column in columns.items()}
