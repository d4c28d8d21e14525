"""Country rock: a tilted sequence of layers, folded by a smooth field."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product
from typing import Literal

import numpy as np

from geoinv.geology.description import HOST
from geoinv.geology.ellipsoids import SHAPE_PARAMETERS, Three
from geoinv.geology.fields import FieldPrior
from geoinv.geology.parameters import ParameterPrior, fixed
from geoinv.geology.rocks import ALL, Cells, LevelSet, Rocks, UnitPullback, lay
from geoinv.geology.sequence import lay_sequence
from geoinv.mesh import Mesh
from geoinv.mesh.tensor import cell_places
from geoinv.numerics.arrays import Array
from geoinv.numerics.products import single
from geoinv.runtime.compilation import vectorized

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
    rocks : tuple of str
        The name of each layer. Without any, they are all the host.
    named_values : tuple
        In place of `layer_values`, those of each layer.
    attitude : tuple or None
        In place of `pole`, the dip and the strike in degrees.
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
    rocks: tuple[str, ...] = ()
    named_values: tuple[dict[str, ParameterPrior], ...] = ()
    attitude: tuple[ParameterPrior, ParameterPrior] | None = None
    type: Literal["strata"] = "strata"

    def parameters(self) -> dict[str, ParameterPrior]:
        """Return the priors in the order of the unit's values, by their names for a reader."""
        priors = self.field.shape.parameters()
        priors["folding (spans)"] = self.folding
        if self.attitude:
            priors |= {"dip": self.attitude[0], "strike": self.attitude[1], "unused": fixed(0)}
        else:
            for axis, part in zip(("east", "north", "up"), self.pole, strict=True):
                priors[f"pole, {axis}"] = part
        priors["middle (spans)"] = self.middle
        for layer in range(2, self.layers):
            priors[f"thickness (spans), layer {layer}"] = self.thickness
        for name, scale in self.scales.items():
            priors[f"{name} scale"] = scale
        for layer in range(1, self.layers + 1):
            if self.named_values:
                for name, value in self.named_values[layer - 1].items():
                    priors[f"{name} contrast of {self.rocks[layer - 1]}"] = value
            else:
                for name, value in self.layer_values.items():
                    priors[f"{name} over its scale, layer {layer}"] = value
        return priors

    def rock_names(self) -> tuple[str, ...]:
        """Return the name of each of the unit's rocks."""
        return self.rocks or (HOST,) * self.layers

    def on(self, mesh: Mesh) -> "StrataUnit":
        """Return the unit on a mesh."""
        return StrataUnit(self, mesh)


@vectorized
def _tilted(weights: Array, places: Array, folds: Array) -> Array:
    """Add up ``(3, cells)`` places and each chain's folds, by ``(chains, 4)`` weights."""
    potential = np.empty_like(folds)
    for chain in range(len(folds)):
        east, north, up, folding = weights[chain]
        for cell in range(folds.shape[1]):
            plane = east * places[0, cell] + north * places[1, cell] + up * places[2, cell]
            potential[chain, cell] = plane + folding * folds[chain, cell]
    return potential


@vectorized
def _tilted_back(weights: Array, places: Array, folds: Array, gradient: Array) -> Array:
    """Turn a gradient by the potential into that by the folds, and return that by the weights."""
    by_weights = np.empty(weights.shape)
    for chain in range(len(folds)):
        folding = weights[chain, 3]
        by_east = by_north = by_up = by_folding = np.float32(0)
        for cell in range(folds.shape[1]):
            by_cell = gradient[chain, cell]
            by_east += by_cell * places[0, cell]
            by_north += by_cell * places[1, cell]
            by_up += by_cell * places[2, cell]
            by_folding += by_cell * folds[chain, cell]
            gradient[chain, cell] = folding * by_cell
        for index, value in enumerate((by_east, by_north, by_up, by_folding)):
            by_weights[chain, index] = value
    return by_weights


class StrataUnit(LevelSet):
    """A `Unit` of strata. Each layer is laid over all that lies above its base."""

    def __init__(self, prior: StrataPrior, mesh: Mesh) -> None:
        self._prior = prior
        self._field = prior.field.in_cells(mesh)
        self.size = self._field.size
        self.slope = 1 / prior.span
        places = cell_places(mesh)
        self._places = np.ascontiguousarray(((places - prior.origin) / prior.span).T, np.float32)
        inner_layers = prior.layers - 2
        self._cuts = np.cumsum([SHAPE_PARAMETERS, 1, 3, 1, inner_layers, len(prior.scales)])
        # Takes the inner layers' thicknesses to the contacts' potentials about their middle.
        self._to_contacts = np.triu(np.ones((inner_layers, inner_layers + 1)), 1) - 0.5

    def _pole(self, values: Array) -> tuple[Array, Array]:
        """Return ``(chains, 3)`` unit vectors across the layers, and their derivatives by `values`.

        Those are ``(chains, values, 3)``.
        """
        if not self._prior.attitude:
            length = np.linalg.norm(values, axis=1, keepdims=True)
            pole = values / length
            return pole, (np.eye(3) - pole[:, None] * pole[:, :, None]) / length[:, None]
        dip, strike, unused = np.radians(values.T)
        down_dip = np.column_stack([np.cos(strike), -np.sin(strike), unused])
        along_strike = np.column_stack([np.sin(strike), np.cos(strike), unused])
        sine = np.sin(dip)[:, None]
        cosine = np.cos(dip)[:, None]
        up = np.array([0, 0, 1])
        derivatives = [cosine * down_dip - sine * up, -sine * along_strike, 0 * down_dip]
        return sine * down_dip + cosine * up, np.radians(np.stack(derivatives, axis=1))

    def rocks(self, white_noise: Array, values: Array) -> tuple[Rocks, UnitPullback]:
        """Return the rocks for ``(chains, size)`` noise and ``(chains, parameters)`` values."""
        chains = len(values)
        parts = np.split(values, self._cuts, axis=1)
        shapes, folding, vector, middle, thicknesses, scales, layer_values = parts
        pole, pole_derivatives = self._pole(vector)
        folds, field_pullback = self._field(white_noise, shapes)
        terms = np.hstack([pole, folding], dtype=np.float32), self._places, folds
        potential = _tilted(*terms)

        thresholds = np.full((chains, self._prior.layers), _BOTTOMLESS)
        thresholds[:, 1:] = middle + (thicknesses[:, :, None] * self._to_contacts).sum(axis=1)
        edges = np.full(thresholds.shape, self._prior.edge)
        layer_values = layer_values.reshape(chains, self._prior.layers, -1)
        contrasts = scales[:, None] * layer_values

        def pullback(gradient: Rocks) -> tuple[Array, Array]:
            by_folds = single(gradient.potential)
            by_weights = _tilted_back(*terms, by_folds)
            by_pole = by_weights[:, :3]
            by_folding = by_weights[:, 3]
            by_noise, by_shape = field_pullback(by_folds)
            by_vector = (pole_derivatives @ by_pole[:, :, None])[:, :, 0]
            by_contact = gradient.thresholds[:, 1:]
            by_middle = by_contact.sum(axis=1)
            by_thickness = (by_contact[:, None] * self._to_contacts).sum(axis=2)
            by_scale = (gradient.contrasts * layer_values).sum(axis=1)
            by_value = (gradient.contrasts * scales[:, None]).reshape(chains, -1)
            by_parts = [by_shape, by_folding, by_vector, by_middle, by_thickness, by_scale]
            return by_noise, np.column_stack([*by_parts, by_value])

        return Rocks(potential, thresholds, edges, contrasts), pullback

    def lay(self, rocks: Rocks, ground: Array, cells: Cells = ALL) -> Callable[[Array], Rocks]:
        """Lay the layers, which hide all older ground."""
        chosen = rocks._replace(potential=np.ascontiguousarray(rocks.potential[:, cells]))
        # A few cells are fewer than the nodes of a table.
        return (
            lay_sequence(chosen, self._prior.edge, ground) if cells is ALL else lay(chosen, ground)
        )

    def columns(self, values: Array) -> dict[str, Array]:
        """Return the dip of the sequence, its direction, and the range of each property in it."""
        _, _, vector, _, _, scales, layer_values = np.split(values, self._cuts, axis=1)
        pole, _ = self._pole(vector)
        east, north, up = (pole * np.where(pole[:, 2:] < 0, -1, 1)).T
        columns = {
            "dip": np.degrees(np.arctan2(np.hypot(east, north), up)),
            "dip_direction": np.degrees(np.arctan2(east, north)) % 360,
        }
        spreads = np.ptp(layer_values.reshape(len(values), self._prior.layers, -1), axis=1)
        for name, contrast in zip(self._prior.scales, (scales * spreads).T, strict=True):
            columns[f"{name}_contrast"] = contrast
        columns = {f"{self._prior.name}_{key}": column for key, column in columns.items()}
        if self._prior.named_values:
            names = product(self._prior.rocks, self._prior.scales)
            for (rock, name), contrast in zip(names, layer_values.T, strict=True):
                columns[f"{rock}_{name}_contrast"] = contrast
        return columns
