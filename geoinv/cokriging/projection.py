"""Bringing realizations within bounds, while they keep their fit to the data.

Each is moved to the nearest model that has the same readings and lies within the bounds. Distance
counts each cell in its own posterior deviation, so that cells which the data fix stay as they are.
That model is a clipped ``m + D G' λ``, and λ is found by conjugate gradients on the dual problem.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy import sparse

from geoinv.cokriging import Problem
from geoinv.cokriging.bounds import Bounds
from geoinv.cokriging.nearby import NeighbourCovariances
from geoinv.cokriging.realizations import Batch
from geoinv.cokriging.responses import Responses, banded_operators, stored_operators
from geoinv.covariance import Covariance, Prior
from geoinv.errors import InputError
from geoinv.numerics.arrays import Array
from geoinv.numerics.products import ThinProducts
from geoinv.observations.collection import with_stand_in_errors
from geoinv.runtime.compilation import vectorized
from geoinv.runtime.threads import serial_products, spans, thread_map

# The readings may end this far from those before, as a root mean square over the errors.
_CLOSE = 0.3
# Exact readings are held as if their error were this share of their spread.
_ERROR_UNDER_BOUNDS = 2e-3
# Against the distance moved, the readings count as if they had this share of the noise's variance.
_SLACK = 1e-2
# Bounds that need more cannot be kept, which the misfit then shows.
_MOST_ITERATIONS = 400
# A realization is refused if its misfit ends above this many times the errors, or its own before.
_WORST_MISFIT = 2.0
# Products with G are cheapest for so many realizations together.
_AT_ONCE = 8


@vectorized
def _step_lengths(
    free: Array, along: Array, weights: Array, ends: Array, rise: Array, bend: Array
) -> Array:
    """Return where the dual peaks on each line, by Newton steps within a bracket."""
    lengths = np.zeros(len(free))
    lower = ends[0]
    upper = ends[1]
    for row in range(len(free)):
        start = free[row]
        change = along[row]
        low = 0.0
        high = np.inf
        length = np.float32(0)
        for _ in range(8):
            fall = curvature = np.float32(0)
            for i in range(len(start)):
                moved = start[i] + length * weights[i] * change[i]
                held = min(max(moved, lower[i]), upper[i])
                fall += change[i] * (held - min(max(start[i], lower[i]), upper[i]))
                curvature += weights[i] * change[i] * change[i] * np.float32(held == moved)
            gradient = rise[row] - length * bend[row] - fall
            if abs(gradient) <= 0.02 * rise[row]:
                break
            if gradient > 0:
                low = float(length)
            else:
                high = float(length)
            wanted = length + gradient / (curvature + bend[row])
            length = np.float32(wanted if low < wanted < high else (low + high) / 2)
        lengths[row] = length
    return lengths


def _inward(ends: Array) -> Array:
    """Round bounds to single precision, inwards, so that stored realizations keep them too."""
    largest = np.finfo(np.float32).max / 4
    ends = np.clip(ends, -largest, largest)
    rounded = ends.astype(np.float32)
    outside = np.array([rounded[0] < ends[0], rounded[1] > ends[1]]) & (ends[0] < ends[1])
    return np.where(outside, np.nextafter(rounded, rounded[::-1]), rounded)


class _SparseRoot(NamedTuple):
    matrix: sparse.csr_array

    def apply(self, vectors: Array) -> Array:
        return vectors @ self.matrix.T

    def adjoint(self, vectors: Array) -> Array:
        return vectors @ self.matrix


class Projection:
    """Moves batches of a problem's realizations within bounds.

    `variances` are the ``(properties, cells)`` ones of the realizations without bounds. If it is
    `matrix_free`, neither G nor any matrix over the readings is stored, and it takes more steps.
    """

    def __init__(
        self, problem: Problem, bounds: Bounds, variances: Array, matrix_free: bool = False
    ) -> None:
        self._problem = problem
        self._names = problem.prior.properties
        self._bounded = bounds.ends
        self._exact_ends = bounds.stacked(problem).reshape(2, -1)
        self._ends = _inward(self._exact_ends)
        self._weights = variances.astype(np.float32).ravel()
        sizes = dict(zip(self._names, np.sqrt(variances.max(axis=1)).clip(1e-30), strict=True))
        self._error = problem.error.copy()
        for term in problem.terms:
            spread = term.data.detrended().std() if term.functional.dense else 0
            errors = self._error[term.rows]
            errors[errors == 0] = _ERROR_UNDER_BOUNDS * (spread or sizes[term.data.property])
            # A sample at a point keeps its value, whatever becomes of the cell around it.
            errors[:] = np.inf if term.functional.on_points else errors
        contrasts = {name: 10 * size for name, size in sizes.items()}
        operators = banded_operators if matrix_free else stored_operators
        self._responses = Responses(problem, self._error, contrasts, operators)
        self._design = problem.design / self._error[:, None]
        self._trends = np.linalg.qr(self._design)[0]
        self._root = (
            self._sparse_root(variances) if matrix_free else ThinProducts(self._inverse_root())
        )

    def _sparse_root(self, variances: Array) -> "_SparseRoot":
        """Return about the `_inverse_root`, from the curvature among each reading's neighbours."""
        problem = self._problem
        scale = dict(
            zip(self._names, np.sqrt(variances).reshape(-1, *problem.mesh.shape), strict=True)
        )
        white = Prior(
            [Covariance("nugget", dict.fromkeys(self._names, 1.0))], scale=scale, support="cell"
        )
        error = np.nan_to_num(self._error, posinf=1)
        nearby = NeighbourCovariances(
            Problem.on_mesh(problem.mesh, with_stand_in_errors(problem.sets), white)
        )
        return _SparseRoot(nearby.root(np.sqrt(_SLACK) * error) @ sparse.diags_array(error))

    def _inverse_root(self) -> Array:
        """Return M, with ``M' M`` the inverse of the dual's curvature while no cell is clipped."""
        count = self._problem.count
        rows = np.empty((count, len(self._weights)))

        def fill(part: slice) -> None:
            units = np.eye(part.stop - part.start, count, part.start)
            rows[part] = self._adjoint(units) * np.sqrt(self._weights)

        with serial_products():
            thread_map(fill, spans(count, 64))
        rows -= self._trends @ (self._trends.T @ rows)
        matrix = rows @ rows.T
        # This only preconditions. It must not trust what single precision cannot tell apart.
        matrix[np.diag_indices(count)] += _SLACK + 1e-9 * matrix.trace()
        factor = scipy.linalg.cholesky(matrix, lower=True)
        return scipy.linalg.solve_triangular(factor, self._detrended(np.eye(count)), lower=True)

    def _detrended(self, values: Array) -> Array:
        return values - (values @ self._trends) @ self._trends.T

    def _apply(self, models: Array) -> Array:
        return self._responses.apply(models.reshape(len(models), len(self._names), -1))

    def _adjoint(self, values: Array) -> Array:
        return self._responses.adjoint(values.astype(np.float32)).reshape(len(values), -1)

    def _by_set(self, values: Array) -> Array:
        """Return ``(k, sets)`` root mean squares."""
        squares = [(values[:, term.rows] ** 2).mean(axis=1) for term in self._problem.terms]
        return np.sqrt(squares).T

    def _moved(self, start: Array) -> Array:
        """Return ``(k, properties x cells)`` models before their last clipping."""
        free = start.copy()
        rows = np.arange(len(start))
        duals, direction, last = np.zeros((3, len(start), self._problem.count))
        size = np.full(len(start), np.inf)
        for _ in range(_MOST_ITERATIONS):
            gap = self._detrended(self._apply(start[rows] - np.clip(free[rows], *self._ends)))
            gradient = gap - _SLACK * duals[rows]
            is_far = self._by_set(gap).max(axis=1) > _CLOSE
            is_rising = self._by_set(gradient).max(axis=1) > 0.1 * _CLOSE
            going = is_far & is_rising
            if not going.any():
                break
            rows = rows[going]
            gradient = gradient[going]
            preconditioned = self._detrended(self._root.adjoint(self._root.apply(gradient)))
            # Polak and Ribière's rule, which restarts by itself when other cells are clipped.
            memory = ((gradient - last[rows]) * preconditioned).sum(axis=1).clip(0) / size[rows]
            size[rows] = (gradient * preconditioned).sum(axis=1)
            last[rows] = gradient
            ahead = preconditioned + memory[:, None] * direction[rows]
            is_uphill = (ahead * gradient).sum(axis=1) > 0
            ahead = np.where(is_uphill[:, None], ahead, preconditioned)
            direction[rows] = ahead
            along = self._adjoint(ahead)
            rise = (ahead * gradient).sum(axis=1)
            bend = _SLACK * (ahead**2).sum(axis=1)
            lengths = _step_lengths(free[rows], along, self._weights, self._ends, rise, bend)
            lengths = lengths[:, None]
            duals[rows] += lengths * ahead
            free[rows] += lengths.astype(np.float32) * self._weights * along
        return free

    def project(self, batch: Batch) -> Batch:
        """Move a conditioned batch within the bounds, in place, or refuse the bounds."""
        problem = self._problem
        before = np.hstack([batch.fields[name] for name in self._names])
        start = before.astype(np.float32)
        with serial_products():
            parts = thread_map(lambda rows: self._moved(start[rows]), spans(len(start), _AT_ONCE))
        free = np.vstack(parts)
        lower, upper = np.clip(self._ends, *self._exact_ends)
        after = np.clip(before + (free - start), lower, upper)
        change = self._apply((after - before).astype(np.float32)).astype(float)
        misfit = (problem.observed - batch.readings.T) / self._error
        left = self._detrended(change)
        self._check(self._by_set(misfit), self._by_set(misfit - left))
        batch.trends = batch.trends - np.linalg.lstsq(self._design, change.T, rcond=None)[0]
        batch.readings = batch.readings + (left * np.nan_to_num(self._error, posinf=0)).T
        by_property = np.split(after, len(self._names), axis=1)
        batch.fields = dict(zip(self._names, by_property, strict=True))
        return batch

    def _check(self, before: Array, after: Array) -> None:
        excess = (after / np.maximum(before, 1)).max(axis=0)
        if not excess.max() <= _WORST_MISFIT:
            index = int(excess.argmax())
            item = self._problem.sets[index]
            times = after[:, index].max()
            missed = f"{times:.3g} times its errors" if item.error.any() else "though it is exact"
            raise InputError(
                f"{item.name} cannot be fitted within the bounds of {' and '.join(self._bounded)}: "
                f"a model inside them misses it{' by' if item.error.any() else ','} {missed}. "
                "Bounds are on the contrast, in kg/m³ or SI. Widen them, or raise the errors."
            )
