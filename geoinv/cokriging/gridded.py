"""The direct solver for level grids of stations, which stores neither G nor B.

Their G is a convolution, exactly. Each row of K, and each term of the variance, is then a few
transforms, where the stored form needs a product with the whole of B.
"""

from functools import partial

import numpy as np

from geoinv.cokriging.costs import gridded_rows
from geoinv.cokriging.direct import point_cross_covariance
from geoinv.cokriging.functionals import Fields, Rows
from geoinv.cokriging.problem import Problem, Term
from geoinv.cokriging.solver import FactoredSolver
from geoinv.cokriging.system import System
from geoinv.numerics.arrays import Array
from geoinv.runtime.progress import task
from geoinv.runtime.resources import Resources
from geoinv.runtime.threads import serial_products, spans, thread_map

# The variance is summed in so many parts, whatever the threads, so that it rounds alike.
_PARTS = 8


def _convolved(rows: Rows) -> Rows:
    """Return a survey's rows as a convolution in double precision."""
    blocks = {name: block.convolved(0.0) for name, block in rows.blocks.items()}
    return Rows(blocks, rows.count)


class GriddedSolver(FactoredSolver):
    """The solver of surveys whose stations are all on the nodes of their convolutions."""

    system: System

    def __init__(self, problem: Problem, resources: Resources) -> None:
        self.problem = problem
        self.covariance = problem.covariance
        self._step = gridded_rows(problem)
        self.block = 4 * self._step
        self.operators = [_convolved(term.functional) for term in problem.terms]
        matrix = np.empty((problem.count, problem.count))

        def fill(term: Term, rows: slice) -> None:
            matrix[term.rows][rows], _ = self.cross_covariance(term.functional, rows)
            advance(rows.stop - rows.start)

        with task("Covariance", problem.count) as advance, serial_products():
            for term in problem.terms:
                thread_map(partial(fill, term), spans(len(term.data), self._step))
        matrix[np.diag_indices(problem.count)] += problem.error**2
        with task("Factorization", None):
            self.system = System(matrix, problem.design)

    def _spread(self, weights: Array) -> Fields:
        sources: Fields = {}
        for term, rows in zip(self.problem.terms, self.operators, strict=True):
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
            return point_cross_covariance(self.problem, query, rows, self.operators, 0)
        blocks = query.fill(rows, self.problem.mesh.size)
        spread = self.covariance.spread(blocks)
        cross = np.zeros((rows.stop - rows.start, self.problem.count))
        for term, forward_rows in zip(self.problem.terms, self.operators, strict=True):
            for name in forward_rows.blocks.keys() & spread.keys():
                cross[:, term.rows] += forward_rows.blocks[name].apply(spread[name])
        variances = [np.einsum("ij,ij->i", blocks[name], spread[name]) for name in blocks]
        return cross, np.sum(variances, axis=0)
