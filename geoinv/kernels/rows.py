"""The sensitivity matrix G of a survey, in the survey's units."""

import copy
from collections.abc import Callable
from itertools import permutations
from typing import Protocol

import numpy as np
from scipy import sparse

from geoinv.errors import InputError
from geoinv.kernels.components import derivatives_of
from geoinv.kernels.convolution import RADII, ConvolvedRows, Nodes
from geoinv.kernels.prisms import fill_boxes, fill_rows
from geoinv.kernels.skin import Skin
from geoinv.mesh import Lattice, Mesh
from geoinv.mesh.profile import Profile
from geoinv.mesh.tensor import metric_edges, skin_of, smallest_cell
from geoinv.numerics.arrays import Array
from geoinv.numerics.sparse_products import add_transposed_product
from geoinv.observations import Magnetic, Survey
from geoinv.runtime.memory import free_memory
from geoinv.runtime.progress import task
from geoinv.runtime.threads import serial_products, shares, spans, thread_count, thread_map

# For fewer stations, the exact rows are made sooner than the transforms are set up.
_FEW_STATIONS = 200
# A profile's cells reach so many times its size along the strike, to each side.
_ENDLESS = 200
# The bytes of G that are computed at once for a product, unless a budget says otherwise.
WORKSPACE = 64_000_000


class Sensitivity(Protocol):
    """The linear map from the cells of one property to some readings, for a batch at a time.

    Every form of G is one, however it is stored or computed.
    """

    def apply(self, models: Array, workspace: int = 0) -> Array:
        """Return the ``(k, n)`` readings of ``(k, cells)`` models that are zero in air."""

    def adjoint(self, values: Array) -> Array:
        """Return the ``(k, cells)`` products of ``(k, n)`` values with G."""


class SkinnedRows:
    """Adds a `Skin` to some `rows` of G of its `filled_mesh`. Air is ignored."""

    def __init__(
        self, rows: Sensitivity, skin: Skin, near: sparse.csr_array, ground: Array
    ) -> None:
        self._rows = rows
        self._ground = ground.ravel()
        self._tops = skin.tops.ravel()
        self._near = near[:, self._tops]
        self._near_by_top = self._near.T.tocsr()
        self._spread_by_top = skin.spread[:, self._tops].T.tocsr()
        self._standing = np.unique(self._spread_by_top.indices)
        self._spread = self._spread_by_top[:, self._standing].T.tocsr()

    def apply(self, models: Array, workspace: int = 0) -> Array:
        """Return the ``(k, n)`` readings of ``(k, cells)`` models."""
        tops = models[:, self._tops]
        filled = add_transposed_product(self._spread_by_top, tops, models * self._ground)
        return add_transposed_product(self._near_by_top, tops, self._rows.apply(filled))

    def adjoint(self, values: Array) -> Array:
        """Return the ``(k, cells)`` products of ``(k, n)`` values with G."""
        cells = self._rows.adjoint(values)
        tops = np.zeros((len(values), len(self._tops)), cells.dtype)
        add_transposed_product(self._spread, cells[:, self._standing], tops)
        add_transposed_product(self._near, values, tops)
        cells *= self._ground
        cells[:, self._tops] += tops
        return cells


def _second_weights(first: Array, second: Array) -> Array:
    product = np.outer(first, second)
    return np.concatenate([np.diag(product), (product + product.T)[[0, 0, 1], [1, 2, 2]]])


def _third_weights(*directions: Array) -> Array:
    tensor = np.mean([np.einsum("i,j,k->ijk", *order) for order in permutations(directions)], 0)
    # Laplace's equation removes eee, nnn and uuu.
    pairs = [3 * tensor[a, a, b] - tensor[b, b, b] for a, b in permutations(range(3), 2)]
    # The kernel is differentiated at the node, which moves against the station.
    return -np.array([*pairs, 6 * tensor[0, 1, 2]])


def kernel_weights(survey: Survey, profile: Profile | None = None) -> Array:
    """Return the weights of the potential's derivatives that give a survey's component."""
    directions, factor = derivatives_of(survey)
    if profile:
        directions = directions @ profile.rotation.T
        # Ground that does not change along the strike has no field along it.
        directions[:, 1 - profile.axis] = 0
    if isinstance(survey, Magnetic):
        factor = survey.field.intensity / (4 * np.pi)
    if len(directions) == 1:
        return factor * np.asarray(directions[0])
    if len(directions) == 2:
        return factor * _second_weights(*directions)
    return factor * _third_weights(*directions)


def _across_strike(mesh: Mesh, profile: Profile, stations: Array) -> tuple[list[Array], Array]:
    """Return a profile's edges and some stations, in the frame of its `rotation`."""
    edges = metric_edges(mesh)
    size = max(np.ptp(edges[profile.axis]), np.ptp(mesh.z_edges))
    edges[1 - profile.axis] = _ENDLESS * size * np.array([-1.0, 1.0])
    turned = (stations - [*profile.origin, 0]) @ profile.rotation.T
    turned[:, 1 - profile.axis] = 0
    return edges, turned


class PrismRows:
    """Rows of G, computed when they are asked for. Columns of air are not zeroed."""

    def __init__(self, mesh: Mesh, survey: Survey) -> None:
        if not isinstance(mesh, Mesh) or not isinstance(survey, Survey):
            raise InputError(
                "Expected a Mesh and a Gravity or Magnetic survey, not "
                f"{type(mesh).__name__} and {type(survey).__name__}."
            )
        self.mesh = mesh
        self.stations = survey.stations
        self.weights = kernel_weights(survey, mesh._profile)
        self._edges = list(mesh.edges)
        if mesh._profile:
            self._edges, self.stations = _across_strike(mesh, mesh._profile, survey.stations)
        self.skin = Skin(mesh) if skin_of(mesh).any() else None

    def subset(self, rows: slice | Array) -> "PrismRows":
        """Return some of the rows."""
        part = copy.copy(self)
        part.stations = self.stations[rows]
        return part

    def fill(self, rows: slice, out: Array) -> Array:
        """Write some rows to `out`, and return it."""
        stations = self.stations[rows]
        thread_map(lambda part: self._fill(stations[part], out[part]), shares(len(stations)))
        return out

    def _fill(self, stations: Array, out: Array) -> None:
        fill_rows(tuple(self._edges), stations, self.weights, out)
        if self.skin and len(stations):
            self.skin.add_to(out, self.skin.near(self._edges, stations, self.weights))

    def by_transforms(
        self, form: Callable[[Mesh], Sensitivity], weights: Array | None = None
    ) -> Sensitivity:
        """Return a `form` of these rows that is made for a mesh, with any skin added to it.

        If that form multiplies each row by one of some `weights`, they are given here too.
        """
        if not self.skin:
            return form(self.mesh)
        near = self.skin.near(self._edges, self.stations, self.weights)
        if weights is not None:
            near = sparse.diags_array(weights) @ near
        return SkinnedRows(form(self.skin.filled_mesh), self.skin, near, self.mesh.active)

    def convolved(self, radius: float, rounded: bool = False) -> Sensitivity:
        """Return these rows as `ConvolvedRows`."""
        return self.by_transforms(
            lambda mesh: ConvolvedRows(mesh, self.stations, self.boxes, radius, rounded)
        )

    def boxes(self, offsets: list[Array]) -> Array:
        """Return the kernels of boxes of the smallest cells, from their edges less the stations."""
        magnitudes = 4 * np.array([np.abs(edges).max() for edges in self.mesh.edges])
        return fill_boxes(offsets, self.weights, smallest_cell(self.mesh), magnitudes)

    def apply(self, models: Array, workspace: int = WORKSPACE) -> Array:
        """Return the ``(k, n)`` readings of ``(k, cells)`` models, within `workspace` bytes."""
        count = len(self.stations)
        size = self.mesh.size
        step = min(max(workspace // (8 * size * thread_count()), 1), count)
        result = np.empty((count, len(models)))

        def fill(share: slice) -> None:
            stations = self.stations[share]
            block = np.empty((step, size))
            for rows in spans(len(stations), step):
                part = block[: rows.stop - rows.start]
                self._fill(stations[rows], part)
                result[share][rows] = part @ models.T
                advance(len(part))

        with task("Forward model", count) as advance, serial_products():
            thread_map(fill, shares(count))
        return result.T

    def adjoint(self, values: Array) -> Array:
        """Return the ``(k, cells)`` products of ``(k, n)`` values with G."""
        size = self.mesh.size
        cells = np.zeros((len(values), size))
        for rows in spans(len(self.stations), WORKSPACE // (8 * size)):
            cells += values[:, rows] @ self.fill(rows, np.empty((rows.stop - rows.start, size)))
        return cells


def convolved(rows: PrismRows, tolerance: float) -> Sensitivity | None:
    """Return the product by transforms, if it is quicker and its error is within the tolerance."""
    mesh = rows.mesh
    count = len(rows.stations)
    smallest = smallest_cell(mesh).prod()
    if mesh._profile or count < _FEW_STATIONS or mesh.volumes.sum() / smallest > 30 * mesh.size:
        return None
    lattice = Lattice(mesh)
    nodes = Nodes(lattice, rows.stations)
    enough = [radius for radius, error in RADII.items() if error <= tolerance]
    if not lattice.aligned or not (nodes.exact or enough):
        return None
    radius = 0.0 if nodes.exact else min(enough)
    # A byte of the operator takes about as long to make as a node of the kernel.
    if nodes.footprint(radius) > min(count * mesh.size / 4, free_memory() / 2):
        return None
    return rows.convolved(radius)
