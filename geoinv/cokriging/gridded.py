"""The direct solver for level grids of stations, which stores neither G nor B.

Their G is a convolution, exactly. Each row of K, and each term of the variance, is then a few
transforms, where the stored form needs a product with the whole of B.
"""

from typing import Any, ClassVar

import numpy as np

from geoinv.cokriging.direct import point_cross_covariance
from geoinv.cokriging.functionals import Fields, Rows
from geoinv.cokriging.problem import Problem
from geoinv.cokriging.system import System
from geoinv.kernels.convolution import ConvolvedRows, Nodes
from geoinv.numerics.arrays import Array, spans
from geoinv.numerics.progress import task
from geoinv.numerics.resources import Resources
from geoinv.numerics.threads import serial_products, thread_map

_BLOCK_VALUES = 2_000_000
_MOST_ROWS = 80
# The variance is summed in so many parts, whatever the threads, so that it rounds alike.
_PARTS = 8


def block_rows(problem: Problem) -> int:
    """Return how many fields a thread handles at once."""
    return int(np.clip(_BLOCK_VALUES // problem.mesh.size, 1, _MOST_ROWS))


def transformed_points(problem: Problem) -> float:
    """Return how many points one product with G transforms, or infinity if it cannot be exact."""
    lattice = problem.covariance.lattice
    total = 0.0
    for term in problem.terms:
        if not (lattice.aligned and term.functional.dense):
            return np.inf
        for block in term.functional.blocks.values():
            nodes = Nodes(lattice, block.stations)
            if not nodes.exact:
                return np.inf
            total += np.prod(nodes.padded) * nodes.counts[2] * problem.mesh.shape[0]
    return total


def convolved_rows(problem: Problem) -> list[Rows]:
    """Return each term's rows as a convolution in double precision."""
    return [
        Rows(
            {n: ConvolvedRows(b.mesh, b.stations, b.boxes, 0.0) for n, b in rows.blocks.items()},
            rows.count,
        )
        for rows in (term.functional for term in problem.terms)
    ]


class GriddedSolver:
    """A `FactoredSolver` of surveys whose stations are all on the nodes of their convolutions."""

    factored: ClassVar[bool] = True

    def __init__(self, problem: Problem, resources: Resources) -> None:
        self.problem = problem
        self.covariance = problem.covariance
        self._step = block_rows(problem)
        self.block = 4 * self._step
        self._rows = convolved_rows(problem)
        self.operators: list[Rows] | None = self._rows
        matrix = np.empty((problem.count, problem.count))
        with task("Covariance", problem.count) as advance, serial_products():
            for term in problem.terms:

                def fill(rows: slice, term: Any = term) -> None:
                    matrix[term.rows][rows] = self.cross_covariance(term.functional, rows)[0]
                    advance(rows.stop - rows.start)

                thread_map(fill, spans(len(term.data), self._step))
        matrix[np.diag_indices(problem.count)] += problem.error**2
        with task("Factorization", None):
            self.system = System(matrix, problem.design)

    def account(self) -> dict[str, Any]:
        """Return what a user may want to know of the first solve."""
        return {"iterations": 0}

    def _spread(self, weights: Array) -> Fields:
        sources: Fields = {}
        for term, rows in zip(self.problem.terms, self._rows, strict=True):
            for name, block in rows.blocks.items():
                cells = block.adjoint(weights[term.rows].T)
                sources[name] = sources[name] + cells if name in sources else cells
        return self.covariance.spread(sources)

    def add_spread(self, weights: Array, fields: Fields) -> None:
        """Add ``weights.T @ B`` to ``(k, size)`` fields."""
        for name, values in self._spread(weights).items():
            fields[name] += values

    def variance_reduction(self, name: str) -> Array:
        """Return the ``(size,)`` variance that the data remove from one property."""
        root = self.system.root_of_precision()
        blocks = spans(len(root), self._step)

        def add(part: int) -> Array:
            total = np.zeros(self.problem.mesh.size)
            for rows in blocks[part::_PARTS]:
                values = self._spread(root[rows].T).get(name)
                if values is not None:
                    total += np.einsum("ij,ij->j", values, values)
                advance(rows.stop - rows.start)
            return total

        with task("Variance", len(root)) as advance, serial_products():
            return np.sum(thread_map(add, range(_PARTS)), axis=0)

    def cross_covariance(self, query: Rows, rows: slice) -> tuple[Array, Array]:
        """Return the ``(k, n)`` covariances of some readings with the data, and their variances."""
        if query.on_points:
            return point_cross_covariance(self.problem, query, rows, self._rows, 0)
        blocks = query.fill(rows, self.problem.mesh.size)
        spread = self.covariance.spread(blocks)
        cross = np.zeros((rows.stop - rows.start, self.problem.count))
        for term, forward_rows in zip(self.problem.terms, self._rows, strict=True):
            for name in forward_rows.blocks.keys() & spread.keys():
                cross[:, term.rows] += forward_rows.blocks[name].apply(spread[name])
        return cross, np.sum([np.einsum("ij,ij->i", blocks[n], spread[n]) for n in blocks], axis=0)
