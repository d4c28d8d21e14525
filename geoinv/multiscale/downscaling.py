"""Cokriging of prisms from the means of their blocks and from samples.

No blocks-by-prisms array is formed. The weights come from conjugate gradients with transforms on
the grid of blocks, and one transform on the grid of prisms spreads them.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from geoinv.cokriging import Problem
from geoinv.cokriging.problem import check_data
from geoinv.covariance import Prior
from geoinv.covariance.labelled import cell_dataset
from geoinv.covariance.structure import metric_of
from geoinv.errors import ConvergenceError, InputError
from geoinv.mesh import Mesh
from geoinv.multiscale.scales import Scales
from geoinv.numerics.arrays import Array, spans
from geoinv.numerics.krylov import conjugate_gradients
from geoinv.numerics.memory import check_fits
from geoinv.numerics.vecchia import inverse_root
from geoinv.observations import Observations, Samples

_TOLERANCE = 1e-10
_ACCEPTABLE = 1e-5
_MOST_ITERATIONS = 1000
_WORKSPACE = 200_000_000


class Downscaler:
    """The system of all properties' blocks, followed by the samples."""

    def __init__(self, scales: Scales, samples: list[Observations]) -> None:
        if not all(isinstance(item, Samples) for item in samples):
            raise InputError("Downscaling takes only Samples beside the blocks.")
        self.scales = scales
        self.samples = samples
        coarse = scales.coarse
        self.names = coarse.properties
        size = scales.blocks.size
        self.problem = Problem(scales.fine, samples) if samples else None
        self.count = size * len(self.names)
        total = sum(map(len, samples))
        check_fits(8 * total * (self.count + total), "Samples by blocks", "Composite the samples.")
        self.cross = np.zeros((total, self.count))
        among = np.zeros((total, total))
        # The blocks' own scale is zero in those that hold air, where a sample may still lie.
        at_block = scales.fine.scale_at
        terms = self.problem.terms if self.problem else []
        for term in terms:
            name = term.data.property
            points = term.data.locations
            targets = self._by_property(self.cross[term.rows])
            coarse.from_points(points, name, targets, at_block(name, points))
            for other in terms:
                among[term.rows, other.rows] = scales.fine.between_points(
                    name, points, other.data.property, other.data.locations
                )
        self.among = among + np.diag(self.problem.error**2) if self.problem else among
        variances = [*(coarse.variance(name) for name in self.names), np.diag(self.among)]
        self.deviation = np.sqrt(np.concatenate(variances))
        self.weight = np.divide(1, self.deviation, where=self.deviation > 0, out=0 * self.deviation)
        self._root = self._preconditioner()

    def _by_property(self, stacked: Array) -> dict[str, Array]:
        parts = np.split(stacked[:, : self.count], len(self.names), axis=1)
        return dict(zip(self.names, parts, strict=True))

    def _preconditioner(self) -> Any:
        coarse = self.scales.coarse
        blocks = self.scales.blocks
        lags = np.array(blocks.shape) - 1
        tables = np.array([part.table(lags) for part in coarse.structures])
        index = np.indices(blocks.shape).reshape(3, -1)
        code = np.tile(np.ravel_multi_index(index, tables.shape[1:]), len(self.names))
        centre = np.ravel_multi_index(lags, tables.shape[1:])
        table = np.einsum("spq,sk->pqk", coarse.sills, tables.reshape(len(tables), -1))
        scale = np.concatenate([coarse.scale[name] for name in self.names])

        def entries(members: Array) -> Array:
            block = np.minimum(members, self.count - 1)
            kind = block // blocks.size
            place = code[block]
            result = table[
                kind[:, :, None], kind[:, None], place[:, :, None] - place[:, None] + centre
            ]
            result *= scale[block][:, :, None] * scale[block][:, None]
            k, i = np.nonzero(members >= self.count)
            sample = members[k, i, None] - self.count
            partners = members[k] - self.count
            among = self.among[sample, np.maximum(partners, 0)]
            result[k, i] = result[k, :, i] = np.where(
                partners < 0, self.cross[sample, block[k]], among
            )
            return result

        centres = np.column_stack([blocks.centres[axis][index[2 - axis]] for axis in range(3)])
        places = np.vstack([centres] * len(self.names) + [item.locations for item in self.samples])
        shaped = [part for part in coarse.prior.covariances if part.model != "nugget"]
        places = (places - places[0]) @ (metric_of(shaped[0]).T if shaped else np.eye(3))
        order = np.random.default_rng(0).permutation(np.flatnonzero(self.weight))
        return inverse_root(places, entries, order[np.argsort(order >= self.count, kind="stable")])

    def _multiply(self, scaled: Array) -> Array:
        weights = scaled * self.weight
        blocks, samples = weights[:, : self.count], weights[:, self.count :]
        result = np.hstack([samples @ self.cross, blocks @ self.cross.T + samples @ self.among])
        totals = self._by_property(result)
        for name, rows in self._by_property(weights).items():
            products = {other: np.empty(rows.shape) for other in self.scales.coarse.coupled(name)}
            self.scales.coarse.multiply(rows, name, products)
            for other, product in products.items():
                totals[other] += product
        return result * self.weight

    def _precondition(self, scaled: Array) -> Array:
        return (self._root.T @ (self._root @ (scaled * self.deviation).T)).T * self.deviation

    def spread(self, blocks: Mapping[str, Array], samples: Array) -> dict[str, Array]:
        """Return ``(k, prisms)`` fields from zero-mean ``(k, blocks)`` and ``(k, n)`` values."""
        scales = self.scales
        fine = self.scales.fine
        right = np.hstack([*(blocks[name] for name in self.names), samples]) * self.weight
        sizes = np.maximum(np.linalg.norm(right, axis=1), 1e-300)
        weights, residuals, _ = conjugate_gradients(
            self._multiply,
            right,
            self._precondition,
            lambda rows: np.linalg.norm(rows, axis=1) <= _TOLERANCE * sizes,
            _MOST_ITERATIONS,
        )
        left = (np.linalg.norm(residuals, axis=1) / sizes).max()
        if not left < _ACCEPTABLE:
            raise ConvergenceError(
                f"Downscaling did not converge: the relative residual is {left:.2g}. The blocks "
                "and samples are too rough for this covariance. Use a rougher model, or add errors."
            )
        weights *= self.weight
        fields = {name: np.zeros((len(right), scales.mesh.size)) for name in self.names}
        for name, rows in self._by_property(weights).items():
            products = {other: np.empty_like(fields[name]) for other in fine.coupled(name)}
            fine.multiply(scales.expand(rows) / scales.factors.prod(), name, products)
            for other, product in products.items():
                fields[other] += product
        for term in self.problem.terms if self.problem else ():
            name = term.data.property
            of_term = weights[:, self.count :][:, term.rows]
            for part in spans(len(term.data), _WORKSPACE // (8 * scales.mesh.size)):
                shape = (part.stop - part.start, scales.mesh.size)
                cross = {other: np.empty(shape) for other in fine.coupled(name)}
                fine.from_points(term.data.locations[part], name, cross)
                for other, rows in cross.items():
                    fields[other] += of_term[:, part] @ rows
        # What the iterations left over is shared evenly, so that the means hold to rounding.
        ground = scales.blocks.active.ravel()
        for name, values in fields.items():
            values += scales.expand((blocks[name] - scales.average(values)) * ground)
        return fields

    @property
    def residual(self) -> Array:
        """The ``(n,)`` samples less their prior mean."""
        return self.problem.residual if self.problem else np.empty(0)

    def estimate(self, blocks: Mapping[str, Array]) -> dict[str, Array]:
        """Return the ``(prisms,)`` estimates from ``(blocks,)`` values and the samples."""
        centred = {
            name: (blocks[name] - self.scales.coarse.mean[name])[None] for name in self.names
        }
        fields = self.spread(centred, self.residual[None])
        return {name: fields[name][0] + self.scales.fine.mean[name] for name in self.names}


def downscale(
    mesh: Mesh, blocks: Mapping[str, Any], prior: Prior, factors: Any, *, samples: Any = None
) -> xr.Dataset:
    """Estimate prisms that average back to their blocks, and that honour samples.

    Parameters
    ----------
    mesh : Mesh
        Of the prisms, all of one size.
    blocks : dict or xarray.Dataset
        For each property of the prior, its contrasts on ``coarsen(mesh, factors)``.
    prior : Prior
        On point support. Its mean and scale are averaged over each block.
    factors : int or array_like
        Prisms in a block along x, y, z.
    samples : Samples or a list of them, optional

    Returns
    -------
    xarray.Dataset
        A variable for each property on ``(z, y, x)``.
    """
    scales = Scales(mesh, prior, factors)
    if not isinstance(blocks, Mapping) or not set(prior.properties) <= set(blocks):
        raise InputError(f"blocks must map each of {', '.join(prior.properties)} to an array.")
    values = {
        name: scales.blocks.flatten(f"blocks[{name!r}]", blocks[name]) for name in prior.properties
    }
    sets = [] if samples is None else check_data(mesh, samples)
    return cell_dataset(mesh, Downscaler(scales, sets).estimate(values))
