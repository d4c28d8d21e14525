"""The direct solver: B = G C in row blocks, K = B G' + R, and its factor."""

import shutil
import tempfile
from collections.abc import Callable, Iterator
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from geoinv.cokriging.costs import plan_direct
from geoinv.cokriging.functionals import FEW, Fields, Rows
from geoinv.cokriging.problem import Problem, Term
from geoinv.cokriging.solver import FactoredSolver
from geoinv.cokriging.system import System, sums_of_squares
from geoinv.errors import InputError
from geoinv.numerics.arrays import Array
from geoinv.numerics.row_store import RowStore, SparseRowStore
from geoinv.runtime.memory import format_bytes
from geoinv.runtime.progress import task
from geoinv.runtime.resources import Resources
from geoinv.runtime.threads import row_products, serial_products, spans, thread_map

# Rows whose scattered columns are gathered at once, which then stay in the processor's cache.
_GATHERED_ROWS = 32
# Cells that are taken together to find the samples that covary with them.
_NEIGHBOURS = 512
# A copy of G is kept only if the budget is so many times what the solver needs without it.
_AMPLE = 4
# From so many operations on, about half a second's worth, the variance may take single precision.
_WORTH_SINGLE = 2e10
# Its rounding, over the least pivot of K, then stays under about 1e-4 of the prior variance.
_LEAST_PIVOT = 3e-3


class _Reducer(NamedTuple):
    """Takes columns of B, with their rows in this `order`, to the variance that they remove."""

    order: Array
    precision: type
    reduce: Callable[[Array], Array]


def _shifted(rows: slice, term: Term) -> slice:
    return slice(term.rows.start + rows.start, term.rows.start + rows.stop)


def _check_disk(needed: int) -> None:
    free = shutil.disk_usage(tempfile.gettempdir()).free
    if needed > free:
        raise InputError(
            f"{format_bytes(needed)} does not fit the memory budget, and the temporary "
            f"folder has only {format_bytes(free)} free. Raise memory, point TMPDIR at a "
            "larger disk, or use larger cells."
        )


def _cross_block(
    state: tuple[Problem, dict[str, RowStore] | None], request: tuple[int, slice]
) -> Fields:
    """Return some rows of B for each property. A worker has no stored G, and computes it."""
    problem, stores = state
    index, rows = request
    return problem.terms[index].functional.cross(problem.covariance, rows, stores)


class _HeldBlock:
    """A block of G that is held in memory."""

    def __init__(self, matrix: Array) -> None:
        self._matrix = matrix

    def apply(self, models: Array, workspace: int = 0) -> Array:
        return row_products(models, self._matrix)


def _held(rows: Rows, stores: dict[str, RowStore]) -> Rows:
    """Return a survey's rows as a copy of the G in its stores, and other rows as they are."""
    if not rows.dense:
        return rows
    blocks = {name: stores[name].read(slice(0, rows.count)).copy() for name in rows.blocks}
    return Rows({name: _HeldBlock(block) for name, block in blocks.items()}, rows.count)


def point_cross_covariance(
    problem: Problem, query: Rows, rows: slice, operators: list[Rows], workspace: int
) -> tuple[Array, Array]:
    """Return the ``(k, n)`` covariances of some points with the data, and their variances."""
    covariance = problem.covariance
    (name,) = query.blocks
    points = query.points[rows]
    cells = {other: np.empty((len(points), problem.mesh.size)) for other in covariance.properties}
    covariance.from_points(points, name, cells)
    among = {
        other: covariance.between_points(name, points, other, problem.points)
        for other in (cells if len(problem.points) else ())
    }
    variances = np.diag(covariance.between_points(name, points, name, points))
    return problem.observe(cells, among, workspace, operators).T, variances


class Assembly:
    """Holds B, the covariance of the data with the cells, and `matrix`, which is K without noise.

    There is one store for each set of data and each property that covaries with it. A survey's
    own stores hold G at first, and each block is overwritten with B once no later one needs it.
    With `keep`, the `operators` hold a copy of G if there is ample room, and need not compute it.
    """

    def __init__(self, problem: Problem, resources: Resources, keep: bool = False) -> None:
        self.problem = problem
        self.covariance = problem.covariance
        self._workers = resources.workers
        plan = plan_direct(problem, resources.budget)
        self.plan = plan
        self.block = plan.block
        self.size = problem.mesh.size
        if plan.spilled:
            _check_disk(plan.spilled)
        self.stores = [
            {name: self._new_store(index, name) for name in rows.coupled(self.covariance)}
            for index, rows in enumerate(problem.functionals)
        ]
        self._fill_sensitivity()
        self.operators = problem.functionals
        if keep and _AMPLE * plan.peak < resources.budget and not self._workers.remote:
            self.operators = [*map(_held, self.operators, self.stores)]
        self.matrix = self._assemble()

    def _new_store(self, index: int, name: str) -> Any:
        """Return a `RowStore` for one term's rows of B, or a `SparseRowStore`."""
        rows = self.problem.terms[index].functional
        if rows.sparse_share(self.covariance):
            return SparseRowStore()
        return RowStore(rows.count, self.size, (index, name) in self.plan.on_disk)

    def _fill_sensitivity(self) -> None:
        """Write the G of each survey to its stores."""
        dense = [
            (block, stores[name])
            for term, stores in zip(self.problem.terms, self.stores, strict=True)
            for name, block in term.functional.blocks.items()
            if term.functional.dense
        ]
        with task("Sensitivity", sum(store.shape[0] for _, store in dense)) as advance:
            for block, store in dense:
                for rows in spans(store.shape[0], self.block):
                    store.write(rows, block.fill(rows, store.target(rows)))
                    advance(rows.stop - rows.start)

    def _cross_blocks(self, index: int) -> Iterator[tuple[slice, Fields]]:
        """Yield the blocks of B of one term, from its last rows to its first."""
        blocks = spans(len(self.problem.terms[index].data), self.block)[::-1]
        state = (self.problem, self.stores[index])
        without_stores = (tuple, [self.problem, None])
        requests = [(index, rows) for rows in blocks]
        results = self._workers.map(_cross_block, state, requests, without_stores)
        # Unlike zip, this keeps no block alive while the next one is made.
        for rows in blocks:
            yield rows, next(results)

    def _assemble(self) -> Array:
        terms = self.problem.terms
        # Points have no G, so they go first: every later block can meet them through their B.
        waiting = sorted(range(len(terms)), key=lambda index: terms[index].functional.on_points)
        matrix = np.zeros((self.problem.count, self.problem.count))
        with task("Covariance", self.problem.count) as advance:
            while waiting:
                current = waiting[-1]
                for rows, cross in self._cross_blocks(current):
                    for other in waiting:
                        if cross.keys() & terms[other].functional.blocks:
                            stop = rows.stop if other == current else None
                            self._strip(matrix, terms[current], rows, cross, other, stop)
                    for name, store in self.stores[current].items():
                        store.write(rows, cross[name])
                    advance(rows.stop - rows.start)
                    del cross
                waiting.pop()
        return matrix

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
        parts = (
            self._against(term.functional, rows, cross[name], index, name, stop)
            for name in other.functional.blocks
            if name in cross
        )
        strip = reduce(np.add, parts)
        here = _shifted(rows, term)
        there = _shifted(slice(0, strip.shape[1]), other)
        matrix[here, there] = strip
        matrix[there, here] = strip.T

    def _against(
        self, forward_rows: Rows, rows: slice, cross: Array, index: int, name: str, stop: int | None
    ) -> Array:
        """Return the covariances of some rows with what another term sees of one property."""
        other = self.problem.terms[index].functional
        if other.on_points:
            (seen,) = forward_rows.blocks
            return self.covariance.between_points(
                seen, forward_rows.points[rows], name, other.points[:stop]
            )
        if not sparse.issparse(cross):
            if not other.dense:
                return other.blocks[name].apply(cross)[:, :stop]
            blocks = self.stores[index][name].blocks(self.block, stop)
            return np.hstack([row_products(cross, block) for _, block in blocks])
        return self._against_few(cross, index, name, stop)

    def _against_few(self, few: sparse.csr_array, index: int, name: str, stop: int | None) -> Array:
        """Return a term's covariances with samples, from only the few cells that those reach."""
        other = self.problem.terms[index].functional
        if not other.dense:
            return (few @ other.blocks[name].matrix.T).toarray()[:, :stop]
        used = np.flatnonzero(np.bincount(few.indices, minlength=self.size))
        cross = few[:, used].toarray()
        blocks = self.stores[index][name].blocks(self.block, stop)
        parts = []
        with serial_products():
            for _, block in blocks:
                pieces = [block[part] for part in spans(len(block), _GATHERED_ROWS)]
                parts += thread_map(lambda piece: cross @ piece.take(used, axis=1).T, pieces)
        return np.hstack(parts)

    def add_spread(self, weights: Array, fields: dict[str, Array]) -> None:
        """Add ``weights.T @ B`` to ``(k, size)`` fields."""
        for term, stores in zip(self.problem.terms, self.stores, strict=True):
            for name, store in stores.items():
                for rows, block in store.blocks(self.block):
                    fields[name] += weights[_shifted(rows, term)].T @ block


class DirectSolver(Assembly, FactoredSolver):
    """An assembly whose matrix has become the factor of K."""

    system: System

    def __init__(self, problem: Problem, resources: Resources, keep: bool = False) -> None:
        super().__init__(problem, resources, keep)
        self.matrix[np.diag_indices(problem.count)] += problem.error**2
        with task("Factorization", None):
            self.system = System(self.matrix, problem.design)

    def _reducer(self, precision: type) -> _Reducer:
        system = self.system
        dense = np.concatenate(
            [np.full(rows.count, rows.dense) for rows in self.problem.functionals]
        )
        reach = self.covariance.embedding.padded[1] / self.covariance.lattice.shape[1] - 1
        if dense.mean() > 0.8 or reach > FEW:
            return _Reducer(system.order, precision, system.reducer(precision))
        # Few samples covary with any one cell, and the others' columns of the root are skipped.
        order = np.argsort(~dense, kind="stable")
        count = int(dense.sum())
        triangle = np.linalg.qr(system.root_of_precision()[:, order], mode="r")
        root: Array = np.asarray(triangle, precision)

        def removed(block: Array) -> Array:
            used = count + np.flatnonzero(block[count:].any(axis=1))
            white = root[: max(used.max(initial=0) + 1, count), used] @ block[used]
            for rows in spans(count, _GATHERED_ROWS * 4):
                white[rows] += root[rows, rows.start : count] @ block[rows.start : count]
            return sums_of_squares(white)

        def reduce_chunk(chunk: Array) -> Array:
            blocks = [chunk[:, part] for part in spans(chunk.shape[1], _NEIGHBOURS)]
            with serial_products():
                return np.concatenate([np.empty(0), *thread_map(removed, blocks)])

        return _Reducer(order, precision, reduce_chunk)

    def _removed(self, name: str, columns: slice, reducer: _Reducer) -> Array:
        """Return the variance that the data remove from some cells."""
        places = np.argsort(reducer.order)
        ground = self.problem.mesh.active.ravel()[columns]
        chunk: Array = np.zeros((len(places), len(ground)), reducer.precision)
        for term, stores in zip(self.problem.terms, self.stores, strict=True):
            if name in stores:
                stores[name].read_columns(columns, chunk, places[term.rows])
        removed = np.zeros(len(ground))
        removed[ground] = reducer.reduce(chunk if ground.all() else chunk.compress(ground, axis=1))
        return removed

    def _precision(self) -> type:
        """Return single precision for the variance, if that pays and K is far from singular."""
        pays = self.problem.count**2 * self.size > _WORTH_SINGLE
        # A cell that is known exactly must keep no variance at all.
        is_noisy = all(
            term.functional.on_points or term.data.error.all() for term in self.problem.terms
        )
        return (
            np.float32 if pays and is_noisy and self.system.least_pivot() > _LEAST_PIVOT else float
        )

    def variance_reduction(self, name: str) -> Array:
        """Return the ``(size,)`` variance that the data remove from one property."""
        reducer = self._reducer(self._precision())
        result = np.empty(self.size)
        with task("Variance", self.size) as advance:
            for columns in spans(self.size, self.plan.chunk):
                result[columns] = self._removed(name, columns, reducer)
                advance(columns.stop - columns.start)
        return result

    def cross_covariance(self, query: Rows, rows: slice) -> tuple[Array, Array]:
        """Return the ``(k, n)`` covariances of some readings with the data, and their variances."""
        if query.on_points:
            workspace = 8 * self.block * self.size
            return point_cross_covariance(self.problem, query, rows, self.operators, workspace)
        blocks = query.fill(rows, self.size)
        cross = np.zeros((rows.stop - rows.start, self.problem.count))
        for term, stores in zip(self.problem.terms, self.stores, strict=True):
            for name in (name for name in blocks if name in stores):
                for part, block in stores[name].blocks(self.block):
                    cross[:, _shifted(part, term)] += blocks[name] @ block.T
        return cross, self.covariance.row_variances(blocks)
