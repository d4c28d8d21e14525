"""Block kriging of samples, and the choice of the blocks that it knows well enough to fix."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from geoinv.cokriging import Conditional, Problem, conditional_of
from geoinv.cokriging.problem import check_data
from geoinv.covariance import Prior
from geoinv.covariance.labelled import cell_dataset
from geoinv.errors import InputError
from geoinv.mesh import Mesh
from geoinv.numerics.arrays import as_number
from geoinv.observations import CellValues, Samples
from geoinv.runtime.resources import Resources


def kriged_dataset(conditional: Conditional) -> xr.Dataset:
    """Return the mean, variance and prior variance of each property."""
    mean = conditional.mean()
    variance = conditional.variance()
    mesh = conditional.problem.mesh
    dataset = xr.Dataset()
    for name in mean:
        statistics = {
            "mean": mean[name],
            "variance": variance[name],
            "prior_variance": conditional.covariance.variance(name),
        }
        for key, values in statistics.items():
            variable = cell_dataset(mesh, {name: values})[name]
            if key != "mean" and variable.units:
                variable.attrs["units"] = f"({variable.units})²"
            dataset[f"{name}_{key}"] = variable
    return dataset


def block_kriging(
    mesh: Mesh,
    samples: Samples | Sequence[Samples],
    prior: Prior,
    *,
    solver: str = "auto",
    memory: float | str | None = None,
) -> xr.Dataset:
    """Estimate the mean of each cell from samples.

    Parameters
    ----------
    mesh : Mesh
        Of the blocks.
    samples : Samples or a list of them
    prior : Prior
    solver, memory
        As for `geoinv.invert`; ``"sparse"`` suits tens of thousands of samples.

    Returns
    -------
    xarray.Dataset
        ``<property>_mean`` (a contrast), ``<property>_variance`` and
        ``<property>_prior_variance`` on ``(z, y, x)``.
    """
    problem = Problem.on_mesh(mesh, check_data(mesh, samples), prior, solver)
    return kriged_dataset(conditional_of(problem, Resources.of(memory)))


def fixed_blocks(
    kriged: xr.Dataset, threshold: float, *, carry_error: bool = False
) -> list[CellValues]:
    """Turn the best kriged blocks into constraints.

    Parameters
    ----------
    kriged : xarray.Dataset
        From `block_kriging`.
    threshold : float
        The largest kriging variance, as a share of the block's prior variance, from 0 to 1.
    carry_error : bool
        Whether a block keeps its kriging deviation as its error. The thesis takes it as exact.

    Returns
    -------
    list of CellValues
        One for each property that has such blocks.
    """
    if not 0 <= as_number("threshold", threshold) < 1:
        raise InputError(f"threshold is a share of the prior variance, under 1, not {threshold:g}.")
    names = [str(key).removesuffix("_mean") for key in kriged if str(key).endswith("_mean")]
    result = []
    for name in names:
        variance = kriged[f"{name}_variance"].values
        known = variance < threshold * kriged[f"{name}_prior_variance"].values
        if not known.any():
            continue
        layers, rows, columns = np.nonzero(known)
        points = np.column_stack(
            [kriged.x.values[columns], kriged.y.values[rows], kriged.z.values[layers]]
        )
        values = kriged[f"{name}_mean"].values[known]
        error = np.sqrt(variance[known]) if carry_error else np.zeros(len(values))
        result.append(CellValues(name, points, values, error, name=f"fixed {name}"))
    return result
