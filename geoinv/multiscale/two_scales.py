"""The thesis's Algorithm 1, inversion on blocks and downscaling, and Algorithm 2, its draws."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from geoinv.cokriging import Problem, conditional_of
from geoinv.cokriging.functionals import Fields
from geoinv.cokriging.problem import check_data
from geoinv.cokriging.realizations import draw_noise
from geoinv.covariance import Prior
from geoinv.covariance.labelled import cell_dataset
from geoinv.covariance.simulation import Simulator
from geoinv.errors import InputError
from geoinv.kernels.rows import WORKSPACE
from geoinv.mesh import Mesh
from geoinv.multiscale.downscaling import Downscaler
from geoinv.multiscale.kriging import fixed_blocks, kriged_dataset
from geoinv.multiscale.scales import Scales
from geoinv.numerics.arrays import Array, as_draws
from geoinv.numerics.streams import Stream, resolve_seed
from geoinv.observations import CellValues, Observations, Samples
from geoinv.runtime.memory import check_fits, memory_budget
from geoinv.runtime.resources import Resources
from geoinv.runtime.threads import spans

# Realizations are drawn in batches of about so many values for each property.
_BATCH_VALUES = 30_000_000


class _Draws(NamedTuple):
    """Some unconditional realizations of the prisms, and what conditions them.

    That is ``(k, blocks)`` corrections of their blocks, and ``(k, n)`` ones of their samples.
    """

    prisms: Fields
    block_corrections: Fields
    sample_corrections: Array


class BlockInversion:
    """The result of `invert_blocks`.

    Attributes
    ----------
    mesh, blocks : Mesh
        Of the prisms and of the blocks.
    fixed : list of CellValues
        The kriged blocks that constrained the inversion.
    block_mean, block_std, mean : xarray.Dataset
        The estimate on the blocks, its deviation, and the estimate on the prisms.
    """

    def __init__(
        self,
        scales: Scales,
        sets: list[Observations],
        threshold: float,
        carry: bool,
        budget: int | Resources | None = None,
        *,
        each: Resources | None = None,
    ) -> None:
        # Releases have named the last argument in both ways.
        if each is None:
            each = budget if isinstance(budget, Resources) else Resources.of(budget)
        self._scales = scales
        self._carry = carry
        self.mesh = scales.mesh
        self.blocks = scales.blocks
        samples = [item for item in sets if isinstance(item, Samples)]
        others = [item for item in sets if not isinstance(item, Samples)]
        self._downscaler = Downscaler(scales, list(samples))
        # Samples in blocks that hold air have no block to inform, and serve the downscaling only.
        inside = [self.blocks.contains(item.points) for item in samples]
        self._kriged_rows = np.concatenate([np.zeros(0, bool), *inside])
        self.fixed: list[CellValues] = []
        if self._kriged_rows.any():
            kept: list[Observations] = [
                item.subset(mask) for item, mask in zip(samples, inside, strict=True) if mask.any()
            ]
            self._kriging = conditional_of(Problem(scales.coarse, kept), each)
            self.fixed = fixed_blocks(kriged_dataset(self._kriging), threshold, carry_error=carry)
        if not others and not self.fixed:
            raise InputError(
                "There is no survey, and the samples determine no block well enough to fix it. "
                "Raise the threshold."
            )
        self._inversion = conditional_of(Problem(scales.coarse, [*others, *self.fixed]), each)
        mean = self._inversion.mean()
        self.mean = cell_dataset(self.mesh, self._downscaler.estimate(mean))
        self.block_mean = cell_dataset(self.blocks, mean)

    @cached_property
    def block_std(self) -> xr.Dataset:
        """The cokriging deviation of the blocks, computed on first use."""
        variance = self._inversion.variance()
        return cell_dataset(self.blocks, {name: np.sqrt(part) for name, part in variance.items()})

    def _krige_fixed_blocks(self, samples: Array, data: Array) -> None:
        """Set the fixed blocks in ``(n, k)`` drawn data by kriging each draw's samples."""
        weights, _ = self._kriging.solver.solve(samples[self._kriged_rows])
        kriged = self._kriging.spread(weights)
        for term in self._inversion.problem.terms[-len(self.fixed) :]:
            cells = self.blocks.locate(term.data.locations)
            data[term.rows] = kriged[term.data.property][:, cells].T

    def _draw(self, simulator: Simulator, seed: int, realizations: range) -> _Draws:
        """Draw some ground, measure it as the real one was, and invert the differences."""
        of_samples = self._downscaler.problem
        of_blocks = self._inversion.problem
        prisms, points = simulator.draw(seed, realizations, Stream.POSTERIOR)
        ground = self.blocks.active.ravel()
        blocks = {name: self._scales.average(values) * ground for name, values in prisms.items()}

        error = np.concatenate([of_blocks.error, of_samples.error if of_samples else []])
        noise = draw_noise(error, seed, realizations)
        data = of_blocks.observe(blocks, {}, WORKSPACE) + noise[: of_blocks.count]
        samples = noise[of_blocks.count :]
        if of_samples:
            samples = samples + of_samples.observe(prisms, points, 0)
        if self._carry and self.fixed:
            self._krige_fixed_blocks(samples, data)

        weights, _ = self._inversion.solver.solve(of_blocks.residual[:, None] - data)
        block_corrections = self._inversion.spread(weights)
        return _Draws(prisms, block_corrections, self._downscaler.residual - samples.T)

    def simulate(self, count: int, *, seed: int | None = None, blocks: bool = False) -> xr.Dataset:
        """Draw realizations of the prisms, on ``(realization, z, y, x)``.

        With ``blocks=True``, return the realizations of the blocks, to which the prisms of the
        same seed average back.
        """
        count = as_draws("count", count)
        seed = resolve_seed(seed)
        scales = self._scales
        field = scales.coarse if blocks else scales.fine
        size = 8 * count * field.mesh.size * len(field.properties)
        check_fits(size, "The realizations", "Ask for fewer.")
        result = {name: np.tile(mean, (count, 1)) for name, mean in field.mean.items()}
        of_samples = self._downscaler.problem
        simulator = Simulator(scales.fine, of_samples.points if of_samples else None)
        for batch in spans(count, _BATCH_VALUES // self.mesh.size):
            draws = self._draw(simulator, seed, range(batch.start, batch.stop))
            corrections = draws.block_corrections
            if not blocks:
                corrections = self._downscaler.spread(corrections, draws.sample_corrections)
            for name, prisms in draws.prisms.items():
                unconditional = scales.average(prisms) if blocks else prisms
                result[name][batch] += unconditional + corrections[name]
        return cell_dataset(field.mesh, result, seed=seed)


def invert_blocks(
    mesh: Mesh,
    data: Observations | Sequence[Observations],
    prior: Prior,
    factors: ArrayLike,
    *,
    threshold: float = 0.3,
    carry_error: bool = False,
    memory: float | str | None = None,
) -> BlockInversion:
    """Krige samples to blocks, invert on the blocks with the best ones fixed, and downscale.

    `geoinv.invert` on the prisms is exact, and this is its cheaper approximation.

    Parameters
    ----------
    mesh : Mesh
        Of the prisms, all of one size.
    data : observations or a list of them
        `CellValues` and `Differences` refer to blocks.
    prior : Prior
        On point support. Its mean and scale are averaged over each block.
    factors : int or array_like
        Prisms in a block along x, y, z.
    threshold, carry_error
        As for `fixed_blocks`. Without the kriging error, the spread is understated.
    memory : int or str, optional
        As for `geoinv.invert`.
    """
    # Two systems are held at once.
    budget = memory_budget(memory) // 2
    sets = check_data(mesh, data)
    return BlockInversion(Scales(mesh, prior, factors), sets, threshold, carry_error, budget)
