"""A set of readings whose covariance matrix is cheap enough to rebuild at each step of a fit."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from geoinv.cokriging import Problem
from geoinv.cokriging.functionals import place
from geoinv.cokriging.system import System
from geoinv.covariance import Covariance, FieldCovariance
from geoinv.covariance.circulant import Convolution, Embedding
from geoinv.covariance.support import LatticeStructure, between_points
from geoinv.fitting.parameters import Parameters
from geoinv.fitting.subsets import Subset, choose_subsets
from geoinv.mesh import Lattice, Mesh
from geoinv.numerics.arrays import Array
from geoinv.observations import Observations
from geoinv.runtime.threads import spans, thread_map

# Given a structure's shape, the sum of W * U over all pairs, and U times some vectors.
Contraction = Callable[[Covariance], tuple[float, Array]]

# A fit keeps returning to the shapes of its last few trials, so their U are kept.
_REMEMBERED_SHAPES = 8
# G is computed in strips of about so many values.
_STRIP_VALUES = 4_000_000
# An exact reading that the others give to this share of its deviation tells a fit only of rounding.
_DETERMINED = 1e-4


class ReadingGroup:
    """Readings with their residuals and trends, and K as a function of the parameters.

    ``K = sum(sills[i, j] * U[i, j]) + R`` over the structures, where U is the covariance that the
    readings would have if all saw one field of unit sill.
    """

    def __init__(
        self, sets: dict[int, Observations], properties: tuple[str, ...], residual: Array
    ) -> None:
        self.sets = sets
        self.residual = residual
        counts = [len(item) for item in sets.values()]
        self.owners = np.repeat(list(sets), counts)
        self.kinds = np.repeat([properties.index(item.property) for item in sets.values()], counts)
        self.membership = np.eye(len(properties))[self.kinds]
        blocks = [item.trend_columns() for item in sets.values()]
        columns = sum(block.shape[1] for block in blocks)
        self.design = block_diag(*blocks).reshape(len(residual), columns)

    def unit(self, shape: Covariance) -> Array:
        """Return ``(n, n)`` U."""
        raise NotImplementedError

    def expand(self, sills: Array) -> Array:
        """Return the sill of each pair of readings."""
        return sills if sills.size == 1 else sills[self.kinds][:, self.kinds]

    def noise(self, parameters: Parameters) -> Array:
        """Return the diagonal of R."""
        errors = [parameters.error(index, item) for index, item in self.sets.items()]
        return np.concatenate(errors) ** 2

    def matrix(self, parameters: Parameters) -> Array:
        """Return K."""
        matrix = np.diag(self.noise(parameters))
        for index in range(len(parameters.models)):
            sills = self.expand(parameters.sill_matrix(index))
            matrix += sills * self.unit(parameters.shape(index))
        return matrix


class PrecomputedGroup(ReadingGroup):
    """Some rows of a problem whose U are given, for refitting sills and noise alone.

    `sets` stand in for the problem's, `rows` is a mask, and `units` has their U by model.
    """

    def __init__(
        self, problem: Problem, sets: list[Observations], rows: Array, units: dict[str, Array]
    ) -> None:
        masks = [rows[term.rows] for term in problem.terms]
        parts = {index: sets[index].subset(mask) for index, mask in enumerate(masks) if mask.any()}
        super().__init__(parts, problem.prior.properties, problem.residual[rows])
        self.design = problem.design[rows]
        self.rows = rows
        self._units = units

    def unit(self, shape: Covariance) -> Array:
        """Return the given U of a shape's model, whatever its ranges."""
        return self._units[shape.model]


class LatticeGroup(ReadingGroup):
    """A subset's readings as rows over a lattice, followed by its samples on point support."""

    def __init__(self, subset: Subset, field: FieldCovariance) -> None:
        self.subset = subset
        self._field = field
        whole = field.mesh
        mesh = field.mesh.window(subset.box)
        self.support = field.prior.support
        lattice = Lattice(mesh, subset.coarsening)
        placed = {index: place(mesh, item, self.support) for index, item in subset.sets.items()}
        order = sorted(placed, key=lambda index: placed[index].on_points)
        rows = [np.empty((0, lattice.size))]
        points = [np.empty((0, 3))]
        scales = []
        residuals = []
        for index in order:
            item = subset.sets[index]
            functional = placed[index]
            mean = place(whole, item, self.support).of_mean(field.mean)
            residuals.append(item.values - getattr(item, "background", 0.0) - mean)
            scale = field.scale[item.property].reshape(whole.shape)[subset.box]
            if functional.on_points:
                points.append(functional.points)
                scales.append(functional.of_mean({item.property: scale.ravel()}))
                continue
            for part in spans(len(item), _STRIP_VALUES // mesh.size):
                (block,) = functional.fill(part, mesh.size).values()
                spread = lattice.spread(block.reshape(-1, *mesh.shape) * scale)
                rows.append(spread.reshape(len(block), -1))
        sets = {index: subset.sets[index] for index in order}
        super().__init__(sets, field.properties, np.concatenate(residuals))
        self.rows = np.vstack(rows)
        self.points = np.vstack(points)
        self.point_scale = np.concatenate([np.empty(0), *scales])
        self.lattice = Lattice(Mesh.regular(lattice.origin, lattice.shape[::-1], lattice.spacing))
        # On a coarser lattice the nugget of the smallest cells is averaged down.
        self._nugget_share = 1 / np.prod(subset.coarsening)
        self.embedding = Embedding(self.lattice, max(lattice.shape))
        self._units: dict[Covariance, Array] = {}

    def without_determined_rows(self, parameters: Parameters) -> "LatticeGroup":
        """Return the group without the exact readings that the others determine."""
        if self.noise(parameters).all():
            return self
        system = System(self.matrix(parameters), self.design)
        kept = np.zeros(len(self.residual), bool)
        kept[system.order[: system.rank]] = np.diag(system.lower)[: system.rank] > _DETERMINED
        if kept.all():
            return self
        masks = {index: kept[self.owners == index] for index in self.sets}
        sets = {index: self.sets[index].subset(mask) for index, mask in masks.items() if mask.any()}
        return LatticeGroup(replace(self.subset, sets=sets), self._field)

    def _placed(self, shape: Covariance, subpoints: Array | None = None) -> LatticeStructure:
        return LatticeStructure(shape, self.lattice, self.support, subpoints)

    def _to_cells(self, structure: LatticeStructure) -> Array:
        """Return the points' covariances with the lattice."""
        parts = spans(len(self.points), 8)
        rows = thread_map(lambda part: structure.to_cells(self.points[part]), parts)
        return np.vstack(rows) * self.point_scale[:, None]

    def _among_points(self, shape: Covariance) -> Array:
        scale = self.point_scale
        return between_points(shape, self.points, self.points) * scale * scale[:, None]

    def _computed_unit(self, shape: Covariance) -> Array:
        count = len(self.rows)
        structure = self._placed(shape)
        # Only the lower triangle is computed.
        unit = np.zeros((len(self.residual),) * 2)
        if count and structure.is_nugget and self.support == "cell":
            unit[:count, :count] = self.rows @ self.rows.T * self._nugget_share
        elif count and not structure.is_nugget:
            embedding = Embedding(self.lattice, structure.reach())
            spectrum = structure.spectrum(embedding.padded)
            product = np.empty_like(self.rows)
            embedding.convolve(self.rows, 1.0, [Convolution(spectrum, 1.0, product)])
            for strip in spans(count, 128):
                unit[strip, : strip.stop] = product[strip] @ self.rows[: strip.stop].T
            if len(self.points):
                unit[count:, :count] = self._to_cells(structure) @ self.rows.T
        if len(self.points):
            unit[count:, count:] = self._among_points(shape)
        return np.tril(unit) + np.tril(unit, -1).T

    def unit(self, shape: Covariance) -> Array:
        """Return ``(n, n)`` U, remembering the last few."""
        unit = self._units.pop(shape, None)
        if unit is None:
            unit = self._computed_unit(shape)
        self._units[shape] = unit
        if len(self._units) > _REMEMBERED_SHAPES:
            longest_unused = next(iter(self._units))
            del self._units[longest_unused]
        return unit

    def contraction(self, weights: Array, vectors: Array, shape: Covariance) -> Contraction:
        """Prepare ``sum(weights * U)`` and ``U @ vectors`` for any shape near `shape`.

        One pass of transforms turns the sum into a product with the shape's spectrum, so that a
        derivative costs about as much as a single row.
        """
        count = len(self.rows)
        padded = self.embedding.padded
        if count:
            norms = np.sqrt(np.diag(self.unit(shape))[:count])
            norms[norms == 0] = 1
            values, basis = np.linalg.eigh(weights[:count, :count] * norms * norms[:, None])
            power = self.embedding.power((basis.T / norms) @ self.rows, values)
            fields = vectors[:count].T @ self.rows
            partners = weights[count:, :count] @ self.rows
        subpoints = self._placed(shape).subpoints

        def contract(other: Covariance) -> tuple[float, Array]:
            total = 0.0
            product = np.zeros(vectors.shape)
            structure = self._placed(other, subpoints)
            if len(self.points):
                among = self._among_points(other)
                total += np.vdot(weights[count:, count:], among)
                product[count:] = among @ vectors[count:]
            if count:
                spectrum = structure.spectrum(padded)
                smoothed = np.empty_like(fields)
                total += np.vdot(power, spectrum)
                self.embedding.convolve(fields, 1.0, [Convolution(spectrum, 1.0, smoothed)])
                if len(self.points):
                    cross = self._to_cells(structure)
                    total += 2 * np.vdot(partners, cross)
                    product[count:] += cross @ fields.T
                    smoothed += vectors[count:].T @ cross
                product[:count] = self.rows @ smoothed.T
            return float(total), product

        return contract


def lattice_groups(field: FieldCovariance, sets: list[Observations]) -> list[LatticeGroup]:
    """Return a group for each of the subsets on which a fit is run."""
    subsets = choose_subsets(field.mesh, sets, field.prior.support)
    return [LatticeGroup(subset, field) for subset in subsets]
