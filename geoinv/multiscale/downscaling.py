"""Cokriging of prisms from the means of their blocks and from samples.

No blocks-by-prisms array is formed. The weights come from conjugate gradients with transforms on
the grid of blocks, and one transform on the grid of prisms spreads them.
"""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy import sparse

from geoinv.cokriging import Problem
from geoinv.cokriging.functionals import Fields
from geoinv.cokriging.problem import check_data
from geoinv.covariance import Prior
from geoinv.covariance.labelled import cell_dataset
from geoinv.covariance.structure import metric_of
from geoinv.errors import ConvergenceError, InputError
from geoinv.mesh import Mesh
from geoinv.multiscale.scales import Scales
from geoinv.numerics.arrays import Array
from geoinv.numerics.krylov import conjugate_gradients
from geoinv.numerics.vecchia import inverse_root
from geoinv.observations import Observations, Samples
from geoinv.runtime.memory import check_fits
from geoinv.runtime.threads import spans

# The iterations aim at this relative residual, so that exact samples are honoured.
_TOLERANCE = 1e-10
# A smooth covariance may stall short of that, and is accepted up to this.
_ACCEPTABLE = 1e-5
_MOST_ITERATIONS = 1000
# The bytes of covariances between samples and prisms that are held at a time.
_WORKSPACE = 200_000_000


class Downscaler:
    """The system of all properties' blocks, followed by the samples."""

    def __init__(self, scales: Scales, samples: list[Observations]) -> None:
        if not all(isinstance(item, Samples) for item in samples):
            raise InputError("Downscaling takes only Samples beside the blocks.")
        self.scales = scales
        self.samples = samples
        self.names = scales.coarse.properties
        self.problem = Problem(scales.fine, samples) if samples else None
        self._terms = self.problem.terms if self.problem else []
        self._block_count = scales.blocks.size * len(self.names)
        self._samples_by_blocks, self._among_samples = self._sample_covariances()
        # The system is solved at unit variances, since properties of any units meet in it.
        variances = [scales.coarse.variance(name) for name in self.names]
        variances.append(np.diag(self._among_samples))
        self._deviation = np.sqrt(np.concatenate(variances))
        self._inverse_deviation = np.zeros_like(self._deviation)
        np.divide(1, self._deviation, where=self._deviation > 0, out=self._inverse_deviation)
        self._root = self._preconditioner()

    def _sample_covariances(self) -> tuple[Array, Array]:
        """Return the samples' covariances with the blocks, and with each other, errors included."""
        fine = self.scales.fine
        count = sum(map(len, self.samples))
        size = 8 * count * (self._block_count + count)
        check_fits(size, "Samples by blocks", "Composite the samples.")
        with_blocks = np.zeros((count, self._block_count))
        among = np.zeros((count, count))
        for term in self._terms:
            name = term.data.property
            points = term.data.locations
            targets = self._by_property(with_blocks[term.rows])
            # The scale of a block that holds air is zero, though a sample may lie in it.
            self.scales.coarse.from_points(points, name, targets, fine.scale_at(name, points))
            for other in self._terms:
                among[term.rows, other.rows] = fine.between_points(
                    name, points, other.data.property, other.data.locations
                )
        if self.problem:
            among += np.diag(self.problem.error**2)
        return with_blocks, among

    def _by_property(self, stacked: Array) -> Fields:
        """Return views of each property's blocks in ``(k, unknowns)`` rows."""
        parts = np.split(stacked[:, : self._block_count], len(self.names), axis=1)
        return dict(zip(self.names, parts, strict=True))

    def _places(self) -> Array:
        """Return where the blocks and the samples lie, counted in the first structure's ranges."""
        blocks = self.scales.blocks
        z, y, x = np.meshgrid(*blocks.centres[::-1], indexing="ij")
        centres = np.column_stack([x.ravel(), y.ravel(), z.ravel()])
        places = np.vstack([centres] * len(self.names) + [item.locations for item in self.samples])
        shaped = [part for part in self.scales.coarse.prior.covariances if part.model != "nugget"]
        metric = metric_of(shaped[0]) if shaped else np.eye(3)
        return (places - places[0]) @ metric.T

    def _preconditioner(self) -> sparse.csr_array:
        """Return Vecchia's factor of the system, with the samples ordered after the blocks."""
        coarse = self.scales.coarse
        blocks = self.scales.blocks
        lags = np.array(blocks.shape) - 1
        tables = np.array([structure.table(lags) for structure in coarse.structures])
        by_lag = np.einsum("spq,sk->pqk", coarse.sills, tables.reshape(len(tables), -1))
        # With blocks numbered as in that table, the difference of two numbers gives their lag.
        indices = np.indices(blocks.shape).reshape(3, -1)
        numbers = np.tile(np.ravel_multi_index(indices, tables.shape[1:]), len(self.names))
        zero_lag = np.ravel_multi_index(lags, tables.shape[1:])
        scale = np.concatenate([coarse.scale[name] for name in self.names])

        def entries(members: Array) -> Array:
            # Samples pass for the last block at first, and are put right below.
            block = np.minimum(members, self._block_count - 1)
            properties = block // blocks.size
            lag = numbers[block][:, :, None] - numbers[block][:, None] + zero_lag
            matrices = by_lag[properties[:, :, None], properties[:, None], lag]
            matrices *= scale[block][:, :, None] * scale[block][:, None]

            groups, positions = np.nonzero(members >= self._block_count)
            sample = members[groups, positions, None] - self._block_count
            partners = members[groups] - self._block_count
            with_blocks = self._samples_by_blocks[sample, block[groups]]
            with_samples = self._among_samples[sample, np.maximum(partners, 0)]
            rows = np.where(partners < 0, with_blocks, with_samples)
            matrices[groups, positions] = rows
            matrices[groups, :, positions] = rows
            return matrices

        order = np.random.default_rng(0).permutation(np.flatnonzero(self._inverse_deviation))
        samples_last = np.argsort(order >= self._block_count, kind="stable")
        return inverse_root(self._places(), entries, order[samples_last])

    def _multiply(self, scaled: Array) -> Array:
        coarse = self.scales.coarse
        weights = scaled * self._inverse_deviation
        of_blocks, of_samples = np.hsplit(weights, [self._block_count])
        at_blocks = of_samples @ self._samples_by_blocks
        at_samples = of_blocks @ self._samples_by_blocks.T + of_samples @ self._among_samples
        result = np.hstack([at_blocks, at_samples])
        totals = self._by_property(result)
        for name, rows in self._by_property(weights).items():
            for other, product in coarse.spread({name: rows}).items():
                totals[other] += product
        return result * self._inverse_deviation

    def _precondition(self, scaled: Array) -> Array:
        whitened = self._root @ (scaled * self._deviation).T
        return (self._root.T @ whitened).T * self._deviation

    def _dual_weights(self, values: Array) -> Array:
        """Solve the system for ``(k, unknowns)`` values of the blocks and the samples."""
        right = values * self._inverse_deviation
        sizes = np.maximum(np.linalg.norm(right, axis=1), 1e-300)
        weights, residuals, _ = conjugate_gradients(
            self._multiply,
            right,
            self._precondition,
            lambda rows: np.linalg.norm(rows, axis=1) <= _TOLERANCE * sizes,
            _MOST_ITERATIONS,
        )
        worst = (np.linalg.norm(residuals, axis=1) / sizes).max()
        if not worst < _ACCEPTABLE:
            raise ConvergenceError(
                f"Downscaling did not converge: the relative residual is {worst:.2g}. The blocks "
                "and samples are too rough for this covariance. Use a rougher model, or add errors."
            )
        return weights * self._inverse_deviation

    def _add_from_samples(self, weights: Array, fields: Fields) -> None:
        """Add the fields of the samples' ``(k, n)`` dual weights."""
        fine = self.scales.fine
        size = self.scales.mesh.size
        for term in self._terms:
            name = term.data.property
            of_term = weights[:, term.rows]
            for batch in spans(len(term.data), _WORKSPACE // (8 * size)):
                points = term.data.locations[batch]
                cross = {other: np.empty((len(points), size)) for other in fine.coupled(name)}
                fine.from_points(points, name, cross)
                for other, rows in cross.items():
                    fields[other] += of_term[:, batch] @ rows

    def spread(self, blocks: Mapping[str, Array], samples: Array) -> Fields:
        """Return ``(k, prisms)`` fields from zero-mean ``(k, blocks)`` and ``(k, n)`` values."""
        scales = self.scales
        weights = self._dual_weights(np.hstack([*(blocks[name] for name in self.names), samples]))
        fields = {name: np.zeros((len(weights), scales.mesh.size)) for name in self.names}
        for name, rows in self._by_property(weights).items():
            on_prisms = scales.expand(rows) / scales.factors.prod()
            for other, product in scales.fine.spread({name: on_prisms}).items():
                fields[other] += product
        self._add_from_samples(weights[:, self._block_count :], fields)
        # What the iterations left over is shared evenly, so that the means hold to rounding.
        ground = scales.blocks.active.ravel()
        for name, values in fields.items():
            values += scales.expand((blocks[name] - scales.average(values)) * ground)
        return fields

    @property
    def residual(self) -> Array:
        """The ``(n,)`` samples less their prior mean."""
        return self.problem.residual if self.problem else np.empty(0)

    def estimate(self, blocks: Mapping[str, Array]) -> Fields:
        """Return the ``(prisms,)`` estimates from ``(blocks,)`` values and the samples."""
        centred = {
            name: (blocks[name] - self.scales.coarse.mean[name])[None] for name in self.names
        }
        fields = self.spread(centred, self.residual[None])
        return {name: fields[name][0] + self.scales.fine.mean[name] for name in self.names}


def downscale(
    mesh: Mesh,
    blocks: Mapping[str, ArrayLike] | xr.Dataset,
    prior: Prior,
    factors: ArrayLike,
    *,
    samples: Samples | Sequence[Samples] | None = None,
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
