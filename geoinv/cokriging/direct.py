"""The direct solver: B = G C in row blocks, K = B G' + R, and its factor."""

import shutil
import tempfile
from collections.abc import Iterator

import numpy as np

from geoinv.cokriging.functionals import Functional, Points
from geoinv.cokriging.plan import plan_direct
from geoinv.cokriging.problem import Problem, Term
from geoinv.cokriging.system import System
from geoinv.errors import InputError
from geoinv.kernels import PrismRows
from geoinv.numerics.arrays import Array, spans
from geoinv.numerics.memory import format_bytes
from geoinv.numerics.progress import task
from geoinv.numerics.row_store import RowStore
from geoinv.numerics.workers import Workers


def _shifted(rows: slice, term: Term) -> slice:
    return slice(term.rows.start + rows.start, term.rows.start + rows.stop)


def _cross_block(
    state: tuple[Problem, RowStore | None], request: tuple[int, slice]
) -> dict[str, Array]:
    """Return some rows of B for each property. A worker has no stored G, and computes it."""
    (problem, store), (index, rows) = state, request
    covariance, term = problem.covariance, problem.terms[index]
    functional, name, shape = (
        term.functional,
        term.data.property,
        (rows.stop - rows.start, problem.mesh.size),
    )
    out = {other: np.empty(shape) for other in covariance.coupled(name)}
    if isinstance(functional, Points):
        covariance.from_points(functional.points[rows], name, out)
    elif store is not None and isinstance(functional, PrismRows):
        covariance.multiply(store.read(rows), name, out)
    else:
        covariance.multiply(functional.fill(rows, np.empty(shape)), name, out)
    return out


def point_cross_covariance(
    problem: Problem, name: str, points: Array, operators: list | None, workspace: int
) -> tuple[Array, Array]:
    """Return the ``(k, n)`` covariances of some points with the data, and their variances."""
    covariance = problem.covariance
    cells = {other: np.empty((len(points), problem.mesh.size)) for other in covariance.properties}
    covariance.from_points(points, name, cells)
    among = {other: np.zeros((len(points), 0)) for other in cells}
    if len(problem.points):
        among = {
            other: covariance.between_points(name, points, other, problem.points) for other in cells
        }
    variances = np.diag(covariance.between_points(name, points, name, points))
    return problem.observe(cells, among, workspace, operators).T, variances


class Assembly:
    """Holds B, the covariance of the data with the cells, and `matrix`, which is K without noise.

    There is one store for each set of data and each property that covaries with it. A survey's
    own store holds G at first, and each block is overwritten with B once no later one needs it.
    """

    def __init__(self, problem: Problem, budget: int, workers: Workers | None = None) -> None:
        self.problem, self.covariance = problem, problem.covariance
        self._workers = workers or Workers()
        self.plan = plan = plan_direct(problem, budget)
        self.block, self.size = plan.block, problem.mesh.size
        if plan.spilled and plan.spilled > (free := shutil.disk_usage(tempfile.gettempdir()).free):
            raise InputError(
                f"{format_bytes(plan.spilled)} does not fit the memory budget, and the temporary "
                f"folder has only {format_bytes(free)} free. Raise memory, point TMPDIR at a "
                "larger disk, or use larger cells."
            )
        self.stores = [
            {
                name: RowStore(len(term.data), self.size, (index, name) in plan.on_disk)
                for name in self.covariance.coupled(term.data.property)
            }
            for index, term in enumerate(problem.terms)
        ]
        self.matrix = self._assemble()

    def _blocks(self, store: RowStore, stop: int | None = None) -> Iterator[tuple[slice, Array]]:
        stop = store.shape[0] if stop is None else stop
        for rows in spans(stop, self.block if store.array is None else stop):
            yield rows, store.read(rows)

    def _assemble(self) -> Array:
        terms = self.problem.terms
        surveys = [i for i, term in enumerate(terms) if isinstance(term.functional, PrismRows)]
        with task("Sensitivity", sum(len(terms[i].data) for i in surveys)) as advance:
            for index in surveys:
                functional, store = terms[index].functional, self._own_store(index)
                assert isinstance(functional, PrismRows)
                for rows in spans(store.shape[0], self.block):
                    store.write(rows, functional.fill(rows, store.target(rows)))
                    advance(rows.stop - rows.start)
        # Points have no G, so they go first: every later block can meet them through their B.
        waiting = sorted(range(len(terms)), key=lambda i: isinstance(terms[i].functional, Points))
        matrix = np.zeros((self.problem.count, self.problem.count))
        with task("Covariance", self.problem.count) as advance:
            while waiting:
                term, stores = terms[waiting[-1]], self.stores[waiting[-1]]
                blocks = spans(len(term.data), self.block)[::-1]
                state, recipe = (
                    (self.problem, self._own_store(waiting[-1])),
                    (tuple, [self.problem, None]),
                )
                results = self._workers.map(
                    _cross_block, state, [(waiting[-1], r) for r in blocks], recipe
                )
                for rows in blocks:
                    cross = next(results)
                    for other in waiting:
                        if terms[other].data.property in cross:
                            stop = rows.stop if other == waiting[-1] else None
                            self._strip(matrix, term, rows, cross, other, stop)
                    for name, store in stores.items():
                        store.write(rows, cross[name])
                    advance(rows.stop - rows.start)
                    del cross
                waiting.pop()
        return matrix

    def _own_store(self, index: int) -> RowStore:
        return self.stores[index][self.problem.terms[index].data.property]

    def _strip(
        self,
        matrix: Array,
        term: Term,
        rows: slice,
        cross: dict[str, Array],
        index: int,
        stop: int | None,
    ) -> None:
        """Fill in K between a block of one term and the rows of another up to `stop`."""
        other = self.problem.terms[index]
        functional, name = other.functional, other.data.property
        if isinstance(functional, Points):
            points, others = term.data.locations[rows], functional.points[:stop]
            strip = self.covariance.between_points(term.data.property, points, name, others)
        elif isinstance(functional, PrismRows):
            blocks = self._blocks(self._own_store(index), stop)
            # Samples along a hole covary with few cells, and only those need enter the product.
            used: Array | slice = slice(None)
            if isinstance(term.functional, Points) and (near := cross[name].any(0)).mean() < 0.2:
                used = np.flatnonzero(near)
            strip = np.hstack([cross[name][:, used] @ block[:, used].T for _, block in blocks])
        else:
            strip = functional.apply(cross[name])[:stop].T
        here, there = _shifted(rows, term), _shifted(slice(0, strip.shape[1]), other)
        matrix[here, there] = strip
        matrix[there, here] = strip.T

    def add_spread(self, weights: Array, fields: dict[str, Array]) -> None:
        """Add ``weights.T @ B`` to ``(k, size)`` fields."""
        for term, stores in zip(self.problem.terms, self.stores, strict=True):
            for name, store in stores.items():
                for rows, block in self._blocks(store):
                    fields[name] += weights[_shifted(rows, term)].T @ block


class DirectSolver(Assembly):
    """An assembly whose matrix has become the factor of K."""

    iterations = 0

    def __init__(self, problem: Problem, budget: int, workers: Workers | None = None) -> None:
        super().__init__(problem, budget, workers)
        self.matrix[np.diag_indices(problem.count)] += problem.error**2
        with task("Factorization", None):
            self.system = System(self.matrix, problem.design)

    def variance_reduction(self, name: str) -> Array:
        """Return the ``(size,)`` variance that the data remove from one property."""
        system, result = self.system, np.zeros(self.size)
        places, scale = np.argsort(system.order), system.scale[system.order, None]
        active = self.problem.mesh.active.ravel()
        memory = np.empty(self.problem.count * min(self.plan.chunk, self.size))
        with task("Variance", self.size) as advance:
            for columns in spans(self.size, self.plan.chunk):
                width = columns.stop - columns.start
                chunk = memory[: len(places) * width].reshape(-1, width)
                for term, stores in zip(self.problem.terms, self.stores, strict=True):
                    if name in stores:
                        stores[name].read_columns(columns, chunk, places[term.rows])
                    else:
                        chunk[places[term.rows]] = 0
                ground = active[columns]
                chunk = chunk if ground.all() else chunk.compress(ground, axis=1)
                chunk /= scale
                result[columns][ground] = system.reduction(system.solve_lower(chunk))
                advance(width)
        return result

    def cross_covariance(
        self, functional: Functional, name: str, rows: slice
    ) -> tuple[Array, Array]:
        """Return the ``(k, n)`` covariances of some readings with the data, and their variances."""
        covariance, count = self.covariance, rows.stop - rows.start
        cross = np.zeros((count, self.problem.count))
        if isinstance(functional, Points):
            return point_cross_covariance(
                self.problem, name, functional.points[rows], None, 8 * self.block * self.size
            )
        query = functional.fill(rows, np.empty((count, self.size)))
        for term, stores in zip(self.problem.terms, self.stores, strict=True):
            for part, block in self._blocks(stores[name]) if name in stores else ():
                cross[:, _shifted(part, term)] = query @ block.T
        return cross, covariance.row_variances(query, name)
