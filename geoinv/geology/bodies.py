"""Bodies: the places where a Gaussian field passes a threshold."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import ndtr

from geoinv.geology.demagnetizing_factors import factors_of_cells
from geoinv.geology.ellipsoids import SHAPE_PARAMETERS, ellipsoid_columns
from geoinv.geology.fields import FieldPrior
from geoinv.geology.parameters import ParameterPrior
from geoinv.geology.rocks import FactorsPullback, LevelSet, Rocks, UnitPullback
from geoinv.mesh import Mesh
from geoinv.numerics.arrays import Array

# Where the threshold has risen by this many deviations of the field, there is no body.
_OUT_OF_REACH = 8.0
# At the edge of a body, the field changes by about so much over its shortest wave.
_CHANGE_OVER_WAVE = 4.0


@dataclass(frozen=True)
class BodyKind:
    """One rock, cut from the upper (1) or the lower (-1) `tail` of a field.

    The `threshold` and the width of the `edge` are in deviations of the field.
    """

    tail: int
    threshold: ParameterPrior
    edge: ParameterPrior
    contrasts: dict[str, ParameterPrior]


@dataclass(frozen=True)
class BodiesPrior:
    """The prior of the bodies of one field.

    Attributes
    ----------
    sharpest_edge : float
        It is added to every edge, since a sharper one has no useful gradient.
    cap_depth : float or None
        With it, the bodies are caps near the surface: the threshold rises by the square of the
        depth over these metres. Caps have only the upper tail.
    """

    name: str
    field: FieldPrior
    kinds: tuple[BodyKind, ...]
    sharpest_edge: float
    cap_depth: float | None = None
    rock: str = "bodies"
    type: Literal["bodies"] = "bodies"

    def parameters(self) -> dict[str, ParameterPrior]:
        """Return the priors in the order of the unit's values, by their names for a reader."""
        priors = self.field.shape.parameters()
        for kind in self.kinds:
            which = ""
            if len(self.kinds) > 1:
                which = " of the highs" if kind.tail > 0 else " of the lows"
            priors[f"threshold{which}"] = kind.threshold
            priors[f"edge{which}"] = kind.edge
            for name, contrast in kind.contrasts.items():
                priors[f"{name} contrast{which}"] = contrast
        return priors

    def rock_names(self) -> tuple[str, ...]:
        """Return the name of each of the unit's rocks."""
        return (self.rock,) * len(self.kinds)

    def on(self, mesh: Mesh) -> "BodiesUnit":
        """Return the unit on a mesh."""
        return BodiesUnit(self, mesh)


class BodiesUnit(LevelSet):
    """A `Unit` of bodies."""

    def __init__(self, prior: BodiesPrior, mesh: Mesh) -> None:
        self._prior = prior
        self._mesh = mesh
        self._tails = np.array([kind.tail for kind in prior.kinds])
        self._rise = None
        first_layer = 0
        if prior.cap_depth is not None:
            rise = np.where(mesh.active, mesh.depths / prior.cap_depth, np.inf) ** 2
            rise = np.minimum(rise, 2 * _OUT_OF_REACH)
            first_layer = int(np.argmax(rise.min(axis=(1, 2)) <= max(_OUT_OF_REACH, rise.min())))
            self._rise = rise[first_layer:].ravel().astype(np.float32)
        self._field = prior.field.in_cells(mesh, first_layer)
        self.size = self._field.size
        self.slope = _CHANGE_OVER_WAVE / prior.field.shortest_wave

    def _kinds(self, values: Array) -> Array:
        """Return ``(chains, kinds, 2 + properties)`` thresholds, edges and contrasts."""
        kinds = values[:, SHAPE_PARAMETERS:].reshape(len(values), len(self._tails), -1).copy()
        kinds[:, :, 1] += self._prior.sharpest_edge
        return kinds

    def rocks(self, white_noise: Array, values: Array) -> tuple[Rocks, UnitPullback]:
        """Return the rocks for ``(chains, size)`` noise and ``(chains, parameters)`` values."""
        potential, field_pullback = self._field(white_noise, values[:, :SHAPE_PARAMETERS])
        if self._rise is not None:
            potential -= self._rise
        kinds = self._kinds(values)
        thresholds = self._tails * kinds[:, :, 0]
        edges = self._tails * kinds[:, :, 1]

        def pullback(gradient: Rocks) -> tuple[Array, Array]:
            by_noise, by_shape = field_pullback(gradient.potential)
            by_kind = np.empty_like(kinds)
            by_kind[:, :, 0] = self._tails * gradient.thresholds
            by_kind[:, :, 1] = self._tails * gradient.edges
            by_kind[:, :, 2:] = gradient.contrasts
            return by_noise, np.hstack([by_shape, by_kind.reshape(len(values), -1)])

        return Rocks(potential, thresholds, edges, kinds[:, :, 2:]), pullback

    def factors(self, rocks: Rocks, susceptibility: Array) -> tuple[Array, FactorsPullback]:
        """Return the ``(chains, 3, 3)`` demagnetizing factors that all its bodies share."""
        return factors_of_cells(self._mesh, susceptibility)

    def columns(self, values: Array) -> dict[str, Array]:
        """Return each kind's contrasts, proportion and edge, and the field's ellipsoid."""
        columns = {}
        for index, kind in enumerate(self._prior.kinds):
            threshold, edge, *contrasts = self._kinds(values)[:, index].T
            for name, contrast in zip(kind.contrasts, contrasts, strict=True):
                columns[f"kind_{index + 1}_{name}_contrast"] = contrast
            columns[f"kind_{index + 1}_proportion"] = ndtr(-threshold)
            columns[f"kind_{index + 1}_edge"] = edge
        for name, column in ellipsoid_columns(values[:, :SHAPE_PARAMETERS]).items():
            columns[f"field_1_{name}"] = column
        return columns
