"""Plates and pipes: convex bodies of a few parameters, with their exact shares of the cells.

Each is a polygon at its top, joined to a copy of that at its bottom.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd

from geoinv.geology.clipping import CellShares, area_vectors
from geoinv.geology.demagnetizing_factors import factors_of_triangles
from geoinv.geology.parameters import ParameterPrior, value_at
from geoinv.geology.rocks import ALL, Cells, FactorsPullback, Rocks, UnitPullback
from geoinv.geology.shares import SharpUnit, mix
from geoinv.mesh import Mesh
from geoinv.mesh.tensor import in_mesh, map_at, on_map
from geoinv.numerics.arrays import Array
from geoinv.runtime.compilation import compiled

Form = Literal["plate", "pipe"]
PLATE: Form = "plate"
PIPE: Form = "pipe"
# By form, the names of its angle down from the horizontal, and of the azimuth of that.
ANGLES = {PLATE: ("dip", "dip_direction"), PIPE: ("plunge", "azimuth")}
# The sides of a pipe.
_SIDES = 12
# The sines of the dips between which the ends turn from square to level. A flat plate with level
# ends would be a wedge without end.
_LEVELLING = np.sin(np.radians([10, 30]))
# The step of a derivative, in metres, degrees or the unit of a contrast.
_DIFFERENCE_STEP = 1e-5
# A contrast that may be zero thickens a body as if it were at least this share of its deviation.
_LEAST_CONTRAST = 0.5


@dataclass(frozen=True)
class PolyhedronPrior:
    """The prior of a plate or a pipe.

    Attributes
    ----------
    geometry : dict
        By the names of the items of `Plate` or `Pipe`, with the ``x`` and ``y`` of its top.
        The cells draw that top deeper by the ``top_error``.
    over_thickness : tuple of str
        The sizes that are added in squares to the thickness. A plate that could be thicker than
        long would be the same box in three ways, with three different dips.
    thins : bool
        Whether its cross-section falls as its first contrast rises. A survey fixes their product,
        and chains then move along that ridge by one coordinate.
    """

    name: str
    form: Form
    geometry: dict[str, ParameterPrior]
    contrasts: dict[str, ParameterPrior]
    over_thickness: tuple[str, ...] = ()
    thins: bool = False
    type: Literal["polyhedron"] = "polyhedron"

    def items_in(self, states: pd.DataFrame) -> dict[str, Array]:
        """Return by name the geometry in a table of states."""
        names = [name for name in self.geometry if f"{self.name}_{name}" in states]
        return {name: states[f"{self.name}_{name}"].to_numpy() for name in names}

    @cached_property
    def _usual_contrast(self) -> tuple[float, float]:
        """The size of the first contrast before the data, and a floor that keeps it off zero."""
        prior = next(iter(self.contrasts.values()))
        floor = 0.0 if prior.sign else _LEAST_CONTRAST * prior.deviation or 1.0
        return float(np.hypot(value_at(prior, 0), floor)), floor

    def items(self, values: Array) -> dict[str, Array]:
        """Return by name the geometry of ``(k, parameters)`` values."""
        items = dict(zip(self.geometry, values.T, strict=False))
        if self.thins:
            usual, floor = self._usual_contrast
            ratio = usual / np.hypot(values[:, len(items)], floor)
            size, power = ("thickness", 1.0) if self.form == PLATE else ("radius", 0.5)
            items[size] = items[size] * ratio**power
        longer = {key: np.hypot(items[key], items["thickness"]) for key in self.over_thickness}
        return items | longer

    def parameters(self) -> dict[str, ParameterPrior]:
        """Return the priors in the order of the unit's values, by their names for a reader."""
        contrasts = {f"{name} contrast": prior for name, prior in self.contrasts.items()}
        return self.geometry | contrasts

    def rock_names(self) -> tuple[str, ...]:
        """Return the name of each of the unit's rocks."""
        return (self.name,)

    def on(self, mesh: Mesh) -> "PolyhedronUnit":
        """Return the unit on a mesh."""
        return PolyhedronUnit(self, mesh)


def _outline(form: Form) -> Array:
    """Return the ``(corners, 2)`` polygon of a square of side two, or of a unit circle's area."""
    count = 4 if form == PLATE else _SIDES
    angles = 2 * np.pi * (np.arange(count) + 0.5) / count
    area = 4 if form == PLATE else np.pi
    radius = np.sqrt(2 * area / (count * np.sin(2 * np.pi / count)))
    return radius * np.column_stack([np.cos(angles), np.sin(angles)])


def faces_of(form: Form) -> Array:
    """Return the ``(n, 3)`` indices of each triangle's corners, anticlockwise from outside."""
    count = len(_outline(form))
    faces = []
    for first in range(count):
        second = (first + 1) % count
        faces += [(first, first + count, second), (second, first + count, second + count)]
    for inner in range(1, count - 1):
        faces += [(0, inner, inner + 1), (count, count + inner + 1, count + inner)]
    return np.array(faces)


def axes_of(dip: Array, azimuth: Array) -> tuple[Array, Array, Array]:
    """Return ``(k, 3)`` unit vectors along the strike, down the dip and along the upward pole."""
    dip, azimuth = np.radians([dip, azimuth])
    east = np.sin(azimuth)
    north = np.cos(azimuth)
    strike = np.column_stack([north, -east, 0 * dip])
    down = np.column_stack([east * np.cos(dip), north * np.cos(dip), -np.sin(dip)])
    pole = np.column_stack([east * np.sin(dip), north * np.sin(dip), np.cos(dip)])
    return strike, down, pole


def corners_of(form: Form, geometry: Mapping[str, Array], mesh: Mesh) -> Array:
    """Return the ``(k, corners, 3)`` corners for ``(k,)`` values of each item, the top's first."""
    strike, down, pole = axes_of(*(geometry[name] for name in ANGLES[form]))
    steepness = -down[:, 2]
    turned = np.interp(steepness, _LEVELLING, [0, 1])
    levelled = turned**2 * (3 - 2 * turned)
    across = pole + (levelled * pole[:, 2] / np.maximum(steepness, _LEVELLING[0]))[:, None] * down
    if form == PLATE:
        halves = np.array([geometry["length"], geometry["thickness"]]) / 2
    else:
        halves = np.array([geometry["radius"]] * 2)
    top = _outline(form) @ np.stack([halves[0, :, None] * strike, halves[1, :, None] * across], 1)
    taper = np.reshape(geometry.get("taper", 1.0), (-1, 1, 1))
    bottom = taper * top + (geometry["extent"][:, None] * down)[:, None]
    places = np.column_stack([geometry["x"], geometry["y"]])
    depths = geometry["top"] + geometry.get("top_error", 0.0)
    heights = map_at(mesh, mesh.surface, places) - depths - top[:, :, 2].max(axis=1)
    return np.hstack([top, bottom]) + np.column_stack([places, heights])[:, None]


@compiled
def _nearest_faces(normals: Array, offsets: Array, points: Array) -> tuple[Array, Array]:
    """Return for each body and point the least distance under a face, and that face."""
    distances = np.full((len(normals), len(points)), np.inf)
    faces = np.zeros(distances.shape, np.int64)
    for body in range(len(normals)):
        for face, (east, north, up) in enumerate(normals[body]):
            for index in range(len(points)):
                height = east * points[index, 0] + north * points[index, 1] + up * points[index, 2]
                if offsets[body, face] - height < distances[body, index]:
                    distances[body, index] = offsets[body, face] - height
                    faces[body, index] = face
    return distances, faces


class PolyhedronUnit(SharpUnit):
    """A `Unit` of one plate or pipe. It has no white noise, and its potential is its triangles."""

    size = 0

    def __init__(self, prior: PolyhedronPrior, mesh: Mesh) -> None:
        self._prior = prior
        self._mesh = mesh
        self._faces = faces_of(prior.form)
        self._in_cells = CellShares(mesh)
        count = len(prior.parameters())
        # A row for a step in each parameter, and a last one for no step.
        self._steps = _DIFFERENCE_STEP * np.eye(count + 1, count)

    def rocks(self, white_noise: Array, values: Array) -> tuple[Rocks, UnitPullback]:
        """Return the rocks for ``(chains, parameters)`` values."""
        chains = len(values)
        of_contrasts = slice(len(self._prior.geometry), None)
        stepped = (values[:, None] + self._steps).reshape(-1, values.shape[1])
        corners = corners_of(self._prior.form, self._prior.items(stepped), self._mesh)
        triangles = corners[:, self._faces].reshape(chains, len(self._steps), -1)
        derivatives = (triangles[:, :-1] - triangles[:, -1:]) / _DIFFERENCE_STEP

        def pullback(gradient: Rocks) -> tuple[Array, Array]:
            by_value = derivatives @ gradient.potential.reshape(chains, -1, 1)
            by_value[:, of_contrasts] += gradient.contrasts
            return white_noise, by_value[:, :, 0]

        surfaces = triangles[:, -1].reshape(chains, -1, 3, 3)
        thresholds = np.zeros((chains, 1))
        return Rocks(surfaces, thresholds, thresholds + 1, values[:, of_contrasts, None]), pullback

    def _shares(self, rocks: Rocks) -> tuple[Array, Callable[[Array], Array]]:
        profile = self._mesh._profile
        if not profile:
            return self._in_cells(rocks.potential)
        moved = profile.from_map(rocks.potential.reshape(-1, 3)).reshape(rocks.potential.shape)
        linear = profile.from_map(np.eye(3)) - profile.from_map(np.zeros((1, 3)))
        # The cells' frame may be the map's mirror image, in which the faces would point inward.
        order = slice(None, None, int(np.sign(np.linalg.det(linear))))
        shares, pullback = self._in_cells(moved[:, :, order])
        return shares, lambda gradient: pullback(gradient)[:, :, order] @ linear.T

    def shares(self, rocks: Rocks) -> Array:
        """Return the rock's ``(chains, cells)`` shares."""
        shares, _ = self._shares(rocks)
        return shares

    def lay(self, rocks: Rocks, ground: Array, cells: Cells = ALL) -> Callable[[Array], Rocks]:
        """Lay the rock on some ground, by its share of each cell."""
        shares, shares_pullback = self._shares(rocks)
        mix_pullback = mix(shares, rocks.contrasts, ground, replaces=True)

        def pullback(gradient: Array) -> Rocks:
            by_share, by_contrast = mix_pullback(gradient)
            nothing = np.zeros_like(rocks.edges)
            return Rocks(shares_pullback(by_share), nothing, nothing, by_contrast)

        return pullback

    def inside_by(self, rocks: Rocks, points: Array) -> tuple[Array, Callable[[Array], Array]]:
        """Return the ``(chains, n)`` metres by which some points lie inside the body.

        With them comes a function that carries a gradient by them back to the triangles.
        """
        triangles = rocks.potential
        vectors = area_vectors(triangles)
        areas = np.linalg.norm(vectors, axis=2, keepdims=True)
        normals = vectors / areas
        offsets = (normals * triangles[:, :, 0]).sum(axis=2)
        distances, faces = _nearest_faces(normals, offsets, points)

        def pullback(gradient: Array) -> Array:
            nearest = np.arange(len(triangles))[:, None], faces
            around = triangles[nearest] - points[:, None]
            # A corner moves the plane at a point by the share of the triangle that lies opposite.
            opposite = np.cross(np.roll(around, -1, axis=2), np.roll(around, 1, axis=2)) / 2
            weights = (opposite * normals[nearest][:, :, None]).sum(axis=3) / areas[nearest]
            by_corner = np.zeros(triangles.shape[:3])
            np.add.at(by_corner, nearest, gradient[:, :, None] * weights)
            return by_corner[..., None] * normals[:, :, None]

        return distances, pullback

    def factors(self, rocks: Rocks, susceptibility: Array) -> tuple[Array, FactorsPullback]:
        """Return the ``(chains, 3, 3)`` demagnetizing factors of the body."""
        factors, pullback = factors_of_triangles(rocks.potential)
        return factors, lambda gradient: (0.0, pullback(gradient))

    def columns(self, values: Array) -> dict[str, Array]:
        """Return the items and the contrasts, with no dip past the vertical."""
        columns = self._prior.items(values)
        for name, contrast in zip(self._prior.contrasts, values.T[len(columns) :], strict=True):
            columns[f"{name}_contrast"] = contrast
        del columns["top_error"]
        dip, azimuth = ANGLES[self._prior.form]
        is_overturned = columns[dip] > 90
        columns[dip] = np.where(is_overturned, 180 - columns[dip], columns[dip])
        columns[azimuth] = (columns[azimuth] + 180 * is_overturned) % 360
        if self._mesh._profile:
            places = np.column_stack([columns["x"], columns["y"]])
            columns["x"], columns["y"] = on_map(self._mesh, in_mesh(self._mesh, places)).T
        return {f"{self._prior.name}_{key}": column for key, column in columns.items()}
