"""Approximate covariances among readings that lie near each other, and their sparse inverse factor.

Each kind of reading is conditioned on its nearest neighbours of that kind (Vecchia's
approximation). The factor preconditions the iterative solver, and whitens for the sampler.
"""

from collections import defaultdict
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sparse
from scipy.linalg import lapack

from geoinv.cokriging.flat_ground import FlatGround
from geoinv.cokriging.problem import Problem, Term
from geoinv.mesh.layout import in_borehole
from geoinv.numerics.arrays import Array
from geoinv.numerics.vecchia import Entries, inverse_root


class ReadingKind(NamedTuple):
    """Readings of one quantity. `entries` takes indices among `rows`, and leaves out the noise."""

    rows: Array
    places: Array
    entries: Entries


def _property_entries(problem: Problem, name: str, places: Array, as_points: bool) -> Entries:
    covariance = problem.covariance
    scale = covariance.scale_at(name, places)
    sills = covariance.pair_sills(name, name)
    seen = as_points or problem.prior.support == "cell"

    def entries(members: Array) -> Array:
        lags = places[members][:, :, None] - places[members][:, None]
        parts = zip(sills, covariance.prior.covariances, strict=True)
        total = sum(sill * part.at(lags) for sill, part in parts if seen or part.model != "nugget")
        return total * scale[members][:, :, None] * scale[members][:, None]

    return entries


def _independent(problem: Problem, term: Term, row: int) -> Entries:
    """Return the entries of readings that are unrelated, and all vary as one row of a term does."""
    blocks = term.functional.fill(slice(row, row + 1), problem.mesh.size)
    variance = problem.covariance.row_variances(blocks)[0] or float(not term.data.error[row])
    return lambda members: np.tile(variance * np.eye(members.shape[1]), (len(members), 1, 1))


def _definite(matrix: Array) -> Array:
    """Drop the negative eigenvalues that lags beyond a table can bring."""
    if not lapack.dpotrf(matrix + 1e-10 * np.diag(np.diag(matrix)))[1]:
        return matrix
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * values.clip(0)) @ vectors.T


class NeighbourCovariances:
    """The kinds of a problem's readings. Those of different kinds are taken as unrelated.

    `uniform` has the ``(n,)`` readings of ground that equals its scale, as `FlatGround` takes them.
    """

    def __init__(self, problem: Problem, uniform: Array | None = None) -> None:
        self.count = problem.count
        self.kinds: list[ReadingKind] = []
        uniform = np.zeros(problem.count) if uniform is None else uniform
        locations = np.vstack([item.locations for item in problem.sets])
        groups: dict[Hashable, list[tuple[Term, Array]]] = defaultdict(list)
        for term in problem.terms:
            rows = np.arange(term.rows.start, term.rows.stop)
            cells = term.functional.cells
            tabulated = np.full(len(rows), cells is None or cells.shape[1] == 1)
            if term.functional.dense:
                tabulated = ~in_borehole(term.data.locations)
            if tabulated.any():
                groups[term.data.identity()].append((term, rows[tabulated]))
            others = rows[~tabulated]
            if len(others):
                entries = _independent(problem, term, others[len(others) // 2] - rows[0])
                self.kinds.append(ReadingKind(others, locations[others], entries))
        for members in groups.values():
            term = members[0][0]
            rows = np.concatenate([rows for _, rows in members])
            name = term.data.property
            places = locations[rows]
            if term.functional.dense:
                weights = term.functional.blocks[name].weights
                entries = FlatGround(problem.covariance, name, weights, places, uniform[rows])
                places = places[:, :2]
            else:
                entries = _property_entries(problem, name, places, term.functional.on_points)
            self.kinds.append(ReadingKind(rows, places - places[0], entries))

    def among(self, rows: Array) -> Array:
        """Return the covariances among the readings of a mask."""
        places = np.cumsum(rows) - 1
        matrix = np.zeros((places[-1] + 1,) * 2)
        for kind in self.kinds:
            of_kind = np.flatnonzero(rows[kind.rows])
            if len(of_kind):
                at = places[kind.rows[of_kind]]
                matrix[np.ix_(at, at)] = _definite(kind.entries(of_kind[None])[0])
        return matrix

    def root(self, error: Array) -> sparse.csr_array:
        """Return a sparse M with ``M.T @ M`` near the inverse of K, for ``(n,)`` errors."""

        def of_kind(kind: ReadingKind) -> sparse.csr_array:
            def entries(members: Array) -> Array:
                matrices = kind.entries(members)
                np.einsum("kii->ki", matrices)[:] += error[kind.rows[members]] ** 2 + 1e-300
                return matrices

            factor = inverse_root(kind.places, entries)
            columns = kind.rows.astype(np.int32)[factor.indices]
            return sparse.csr_array(
                (factor.data, columns, factor.indptr), (len(kind.rows), self.count)
            )

        parts = [of_kind(kind) for kind in self.kinds]
        return parts[0] if len(parts) == 1 else sparse.vstack(parts, format="csr")
