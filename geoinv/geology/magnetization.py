"""A direction of magnetization that is sampled with the ground.

The direction is that of a vector which has a common part and a part that varies smoothly over the
map. The size of the second is sampled, so bodies share one direction unless the data part them.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from geoinv.geology.ellipsoids import Three
from geoinv.geology.fields import FieldPrior
from geoinv.geology.parameters import ParameterPrior, value_at
from geoinv.mesh import Mesh
from geoinv.numerics.arrays import Array
from geoinv.runtime.compilation import vectorized

MAGNETIC_PROPERTY = "susceptibility"
# A vector that passes zero turns over about this length, and so keeps a finite gradient.
_SOFTENING = np.float32(0.15)


@dataclass(frozen=True)
class MagnetizationPrior:
    """The prior of the direction.

    Attributes
    ----------
    inducing : tuple of float
        The inclination and declination of the inducing field, in degrees.
    common : tuple
        East, north and up of the part that the whole map shares.
    variation : ParameterPrior
        The deviation of the part that varies, which is a `field` of fixed shape on each axis.
    """

    inducing: tuple[float, float]
    field: FieldPrior
    common: Three
    variation: ParameterPrior
    name: str = "magnetization"

    def parameters(self) -> dict[str, ParameterPrior]:
        """Return the priors in the order of the values, by their names for a reader."""
        names = ["common part, east", "common part, north", "common part, up", "varying part"]
        return dict(zip(names, [*self.common, self.variation], strict=True))


class Directions:
    """The direction in each column of a mesh, as a pure function of white noise and values."""

    def __init__(self, prior: MagnetizationPrior, mesh: Mesh) -> None:
        self._field = prior.field.in_plan(mesh)
        self._shape = [value_at(part, 0) for part in prior.field.shape.parameters().values()]
        self.size = 3 * self._field.size

    def __call__(
        self, white_noise: Array, values: Array
    ) -> tuple[Array, Callable[[Array], tuple[Array, Array]]]:
        """Return ``(chains, 3, columns)`` east, north and up, and the pullback of a gradient."""
        chains = len(values)
        shapes = np.tile(self._shape, (3 * chains, 1))
        varying, field_pullback = self._field(white_noise.reshape(3 * chains, -1), shapes)
        varying = varying.reshape(chains, 3, -1)
        common, variation = np.split(values[:, :, None].astype(np.float32), [3], axis=1)
        vectors = common + variation * varying
        lengths = np.sqrt((vectors**2).sum(axis=1, keepdims=True) + _SOFTENING**2)
        directions = vectors / lengths

        def pullback(gradient: Array) -> tuple[Array, Array]:
            along = (gradient * directions).sum(axis=1, keepdims=True)
            by_vector = (gradient - along * directions) / lengths
            by_noise, _ = field_pullback((variation * by_vector).reshape(3 * chains, -1))
            by_common = by_vector.sum(axis=2)
            by_variation = (by_vector * varying).sum(axis=(1, 2))
            return by_noise.reshape(chains, -1), np.column_stack([by_common, by_variation])

        return directions, pullback


def with_components(models: Array, index: int, directions: Array) -> Array:
    """Append to ``(chains, properties, cells)`` models the three components of one property."""
    chains, properties, cells = models.shape
    out = np.empty((chains, properties + 3, cells), np.float32)
    out[:, :properties] = models
    layered = out.reshape(chains, properties + 3, -1, directions.shape[2])
    np.multiply(layered[:, index, None], directions[:, :, None], out=layered[:, properties:])
    return out


@vectorized
def components_back(
    models: Array, index: int, directions: Array, gradient: Array
) -> tuple[Array, Array]:
    """Carry the gradient by `with_components` back to the models and to the directions."""
    chains, properties, cells = models.shape
    columns = directions.shape[2]
    by_model = gradient[:, :properties].copy()
    by_direction = np.zeros_like(directions)
    for chain in range(chains):
        for start in range(0, cells, columns):
            amplitude = models[chain, index, start:]
            by_amplitude = by_model[chain, index, start:]
            for axis in range(3):
                by_component = gradient[chain, properties + axis, start:]
                direction = directions[chain, axis]
                total = by_direction[chain, axis]
                for i in range(columns):
                    by_amplitude[i] += by_component[i] * direction[i]
                    total[i] += by_component[i] * amplitude[i]
    return by_model, by_direction
