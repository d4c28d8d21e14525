"""Country rock: a tilted sequence of layers, folded by a smooth field."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from geoinv.geology.ellipsoids import SHAPE_PARAMETERS, Three
from geoinv.geology.fields import FieldPrior
from geoinv.geology.parameters import ParameterPrior
from geoinv.geology.rocks import Rocks, UnitPullback
from geoinv.mesh import Mesh
from geoinv.numerics.arrays import Array

# The oldest layer has no base: its threshold lies under any potential.
_BOTTOMLESS = -1e4


@dataclass(frozen=True)
class StrataPrior:
    """The prior of strata. Their potential is the height in the sequence, in units of `span`.

    Attributes
    ----------
    origin : tuple of float
        The x, y and z at which the unfolded potential is zero, in metres.
    span : float
        In metres.
    folding : ParameterPrior
        The deviation of the field that is added to the potential.
    pole : tuple
        East, north and up of a vector across the layers.
    middle, thickness : ParameterPrior
        The potential halfway between the first and the last contact, and that across one layer.
    scales, layer_values : dict
        By property. A layer's contrast is the scale, which all layers share, times its own value.
    """

    name: str
    field: FieldPrior
    layers: int
    origin: tuple[float, float, float]
    span: float
    folding: ParameterPrior
    pole: Three
    middle: ParameterPrior
    thickness: ParameterPrior
    scales: dict[str, ParameterPrior]
    layer_values: dict[str, ParameterPrior]
    edge: float
    type: Literal["strata"] = "strata"

    def parameters(self) -> dict[str, ParameterPrior]:
        """Return the priors in the order of the unit's values, by their names for a reader."""
        priors = self.field.shape.parameters()
        priors["folding (spans)"] = self.folding
        for axis, part in zip(("east", "north", "up"), self.pole, strict=True):
            priors[f"pole, {axis}"] = part
        priors["middle (spans)"] = self.middle
        for layer in range(2, self.layers):
            priors[f"thickness (spans), layer {layer}"] = self.thickness
        for name, scale in self.scales.items():
            priors[f"{name} scale"] = scale
        for layer in range(1, self.layers + 1):
            for name, value in self.layer_values.items():
                priors[f"{name} over its scale, layer {layer}"] = value
        return priors

    def on(self, mesh: Mesh) -> "StrataUnit":
        """Return the unit on a mesh."""
        return StrataUnit(self, mesh)


class StrataUnit:
    """A `Unit` of strata. Each layer is laid over all that lies above its base."""

    replaces = True

    def __init__(self, prior: StrataPrior, mesh: Mesh) -> None:
        self._prior = prior
        self._field = prior.field.in_cells(mesh)
        self.size = self._field.size
        z, y, x = np.meshgrid(*mesh.centres[::-1], indexing="ij")
        places = np.column_stack([x.ravel(), y.ravel(), z.ravel()])
        self._places = np.ascontiguousarray(((places - prior.origin) / prior.span).T, np.float32)
        inner_layers = prior.layers - 2
        self._cuts = np.cumsum([SHAPE_PARAMETERS, 1, 3, 1, inner_layers, len(prior.scales)])
        # Takes the inner layers' thicknesses to the contacts' potentials about their middle.
        self._to_contacts = np.triu(np.ones((inner_layers, inner_layers + 1)), 1) - 0.5

    def rocks(self, white_noise: Array, values: Array) -> tuple[Rocks, UnitPullback]:
        """Return the rocks for ``(chains, size)`` noise and ``(chains, parameters)`` values."""
        chains = len(values)
        parts = np.split(values, self._cuts, axis=1)
        shapes, folding, vector, middle, thicknesses, scales, layer_values = parts
        folding = folding.astype(np.float32)
        length = np.linalg.norm(vector, axis=1, keepdims=True)
        pole = vector / length
        folds, field_pullback = self._field(white_noise, shapes)
        potential = pole.astype(np.float32) @ self._places
        potential += folding * folds

        thresholds = np.full((chains, self._prior.layers), _BOTTOMLESS)
        thresholds[:, 1:] = middle + thicknesses @ self._to_contacts
        edges = np.full(thresholds.shape, self._prior.edge)
        layer_values = layer_values.reshape(chains, self._prior.layers, -1)
        contrasts = scales[:, None] * layer_values

        def pullback(gradient: Rocks) -> tuple[Array, Array]:
            by_noise, by_shape = field_pullback(folding * gradient.potential)
            by_folding = np.einsum("ci,ci->c", gradient.potential, folds)
            by_pole = gradient.potential @ self._places.T
            along_pole = (by_pole * pole).sum(axis=1, keepdims=True)
            by_vector = (by_pole - along_pole * pole) / length
            by_contact = gradient.thresholds[:, 1:]
            by_middle = by_contact.sum(axis=1)
            by_thickness = by_contact @ self._to_contacts.T
            by_scale = (gradient.contrasts * layer_values).sum(axis=1)
            by_value = (gradient.contrasts * scales[:, None]).reshape(chains, -1)
            by_parts = [by_shape, by_folding, by_vector, by_middle, by_thickness, by_scale]
            return by_noise, np.column_stack([*by_parts, by_value])

        return Rocks(potential, thresholds, edges, contrasts), pullback

    def columns(self, values: Array) -> dict[str, Array]:
        """Return the dip of the sequence, its direction, and the range of each property in it."""
        _, _, vector, _, _, scales, layer_values = np.split(values, self._cuts, axis=1)
        east, north, up = (vector * np.where(vector[:, 2:] < 0, -1, 1)).T
        columns = {
            "dip": np.degrees(np.arctan2(np.hypot(east, north), up)),
            "dip_direction": np.degrees(np.arctan2(east, north)) % 360,
        }
        spreads = np.ptp(layer_values.reshape(len(values), self._prior.layers, -1), axis=1)
        for name, contrast in zip(self._prior.scales, (scales * spreads).T, strict=True):
            columns[f"{name}_contrast"] = contrast
        return {f"{self._prior.name}_{key}": column for key, column in columns.items()}
