"""G for the thousands of products that sampling takes, in single precision.

Stations see a deep layer only through its long wavelengths. Where G is stored, each layer is
therefore projected on the few patterns along x and along y that make a difference to the readings,
beside their noise. Many stations get `BandedRows`, which drop as much and store nothing.
"""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from geoinv.cokriging import Problem
from geoinv.kernels import PrismRows
from geoinv.kernels.banded import BandedRows
from geoinv.kernels.linear_map import Sensitivity
from geoinv.mesh import Mesh
from geoinv.mesh.layout import in_borehole
from geoinv.numerics.arrays import Array, spans
from geoinv.numerics.thin_products import ThinProducts
from geoinv.numerics.threads import thread_map
from geoinv.observations import Magnetic

# Compression may add this share of the noise's variance, for cells of full contrast and random
# sign. For real bodies it adds about a tenth of the noise.
_DROPPED = 0.5
_FEW_STATIONS = 200


def _allowed(mesh: Mesh, contrast: float) -> Array:
    """Return for each layer the sum of squares that may be dropped from a row over its noise."""
    # Deep layers lose the least: a body's errors add up there, and their waves are cheap.
    shares = np.arange(1.0, len(mesh.active) + 1) ** 5
    return _DROPPED / contrast**2 * shares / shares.sum()


def _patterns(lines: Array, allowed: float) -> Array:
    """Return as columns the patterns that hold all but `allowed` of some lines' squares."""
    squares, vectors = np.linalg.eigh(lines.T @ lines)
    count = max(int((np.cumsum(squares) > allowed).sum()), 1)
    return np.ascontiguousarray(vectors[:, -count:], np.float32)


class CompressedRows:
    """One block of a survey's rows, each divided by its noise."""

    def __init__(self, block: Any, mesh: Mesh, noise: Array, contrast: float) -> None:
        count = len(noise)
        self._shape = mesh.shape
        rows = np.empty((count, *mesh.shape), np.float32)
        for part in spans(count, max(8_000_000 // mesh.size, 8)):
            filled = block.fill(part, np.empty((part.stop - part.start, mesh.size)))
            rows[part] = filled.reshape(-1, *mesh.shape) / noise[part, None, None, None]
        allowed = count * _allowed(mesh, contrast) / 2

        def compress(layer: int) -> tuple[Any, Array]:
            in_layer = rows[:, layer]
            ground = mesh.active[layer]
            if not ground.all():
                return np.flatnonzero(ground), in_layer[:, ground]
            x = _patterns(in_layer.reshape(-1, in_layer.shape[2]).astype(float), allowed[layer])
            lines = in_layer @ x
            y = _patterns(
                lines.swapaxes(1, 2).reshape(-1, len(ground)).astype(float), allowed[layer]
            )
            if x.shape[1] * y.shape[1] > 0.85 * ground.size:
                return slice(None), in_layer.reshape(count, -1)
            return (y, x), (y.T @ lines).reshape(count, -1)

        self._bases, parts = zip(*thread_map(compress, range(len(mesh.active))), strict=True)
        ends = np.cumsum([0, *(part.shape[1] for part in parts)])
        self._columns = [slice(*pair) for pair in pairwise(ends)]
        self._matrix = ThinProducts(np.hstack(parts), rounded=True)

    def apply(self, models: Array) -> Array:
        """Do as `Sensitivity.apply`."""
        count = len(models)
        grids = models.reshape(len(models), *self._shape)
        short = np.empty((count, self._matrix.shape[1]), np.float32)
        for layer, (basis, columns) in enumerate(zip(self._bases, self._columns, strict=True)):
            if isinstance(basis, tuple):
                short[:, columns] = (basis[0].T @ (grids[:, layer] @ basis[1])).reshape(count, -1)
            else:
                short[:, columns] = grids[:, layer].reshape(count, -1)[:, basis]
        return self._matrix.apply(short)

    def adjoint(self, values: Array) -> Array:
        """Do as `Sensitivity.adjoint`."""
        short = self._matrix.adjoint(values)
        count = len(values)
        grids = np.zeros((count, *self._shape), np.float32)
        flat = grids.reshape(count, len(self._bases), -1)
        for layer, (basis, columns) in enumerate(zip(self._bases, self._columns, strict=True)):
            if isinstance(basis, tuple):
                of_block = short[:, columns].reshape(count, basis[0].shape[1], -1)
                np.matmul(basis[0] @ of_block, basis[1].T, out=grids[:, layer])
            else:
                flat[:, layer, basis] = short[:, columns]
        return grids.reshape(count, -1)


class WeightedCellRows:
    """One block of sparse rows, each divided by its noise."""

    def __init__(self, block: Any, mesh: Mesh, noise: Array, contrast: float) -> None:
        self._matrix = block.matrix.multiply(1 / noise[:, None]).astype(np.float32).tocsr()
        self._used = np.unique(self._matrix.indices)
        self._matrix = self._matrix[:, self._used]
        self._size = mesh.size
        self._transpose = self._matrix.T.tocsr()

    def apply(self, models: Array) -> Array:
        """Do as `Sensitivity.apply`."""
        return (self._matrix @ models[:, self._used].T).T

    def adjoint(self, values: Array) -> Array:
        """Do as `Sensitivity.adjoint`."""
        out = np.zeros((len(values), self._size), np.float32)
        out[:, self._used] = (self._transpose @ values.T).T
        return out


class Responses:
    """The readings of fields that are uniform in each cell, in units of ``(n,)`` `noise`.

    `contrasts` are the sizes of each property that the compression must be good for. If the models
    are `turned`, magnetic surveys see three components that follow the properties in them.
    """

    def __init__(
        self,
        problem: Problem,
        noise: Array,
        contrasts: Mapping[str, float],
        matrix_free: bool,
        turned: bool = False,
    ) -> None:
        self.noise = noise
        names = problem.prior.properties
        mesh = problem.mesh
        self._shape = (len(names) + 3 * turned, mesh.size)
        self._blocks: list[tuple[Array | slice, int, Sensitivity]] = []
        for term in problem.terms:
            rows = np.arange(problem.count)[term.rows]
            contrast = contrasts[term.data.property]
            blocks = {names.index(name): block for name, block in term.functional.blocks.items()}
            if turned and isinstance(term.data, Magnetic):
                axes = enumerate(term.data.along_axes(), len(names))
                blocks = {index: PrismRows(mesh, survey) for index, survey in axes}
            for index, block in blocks.items():
                stored: Any = term.rows
                if matrix_free and term.functional.dense:
                    holes = in_borehole(block.stations)
                    if (~holes).sum() >= _FEW_STATIONS:
                        allowed = _allowed(mesh, contrast)
                        banded = BandedRows(block.subset(~holes), 1 / noise[rows[~holes]], allowed)
                        self._blocks.append(
                            (rows[~holes] if holes.any() else stored, index, banded)
                        )
                        block = block.subset(holes)
                        stored = rows[holes]
                if len(noise[stored]):
                    kind = CompressedRows if term.functional.dense else WeightedCellRows
                    self._blocks.append((stored, index, kind(block, mesh, noise[stored], contrast)))

    def apply(self, models: Array) -> Array:
        """Return the ``(k, n)`` readings of ``(k, properties, cells)`` models. Air is ignored."""
        out = np.zeros((len(models), len(self.noise)), np.float32)
        for rows, index, operator in self._blocks:
            out[:, rows] += operator.apply(models[:, index])
        return out

    def adjoint(self, values: Array) -> Array:
        """Apply the transpose of `apply` to ``(k, n)`` values."""
        if len(self._blocks) == self._shape[0] == 1:
            return self._blocks[0][2].adjoint(values)[:, None]
        out = np.zeros((len(values), *self._shape), np.float32)
        for rows, index, operator in self._blocks:
            out[:, index] += operator.adjoint(values[:, rows])
        return out
