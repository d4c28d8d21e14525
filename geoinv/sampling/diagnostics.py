"""The verdict on the chains, which comes from their states alone.

Each chain need not have seen the whole posterior: they are independent, so their scatter gives the
error of the pool. That error says nothing of a start that they have all not yet forgotten, which
shows as a drift from their early states to their late ones, or as fits that differ between chains.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from geoinv.errors import listing
from geoinv.mcmc.diagnostics import MATTERS, drift, effective_size, monte_carlo_error, r_hat
from geoinv.mesh import Mesh
from geoinv.mesh.tensor import ground_volumes
from geoinv.numerics.arrays import Array
from geoinv.observations.surveys import angles_of
from geoinv.sampling.account import SamplerAccount

# A drift counts by what is left of it beyond what chance gives this seldom, in any tile.
_CHANCE = 0.05
# The fit moves quickly, so settled chains roam over the same fits. At this R-hat of the log
# likelihood, they lie nearly three times as far apart as each one roams.
_FITS_APART = 3.0
QUANTITIES = ("volume", "depth", "contrast")


def body_summaries(mesh: Mesh, models: Array) -> Array:
    """Return the ``(k, properties, 3)`` volume, depth and contrast of ``(k, properties, cells)``.

    They are those of a body of one contrast that has the same moments. The contrast has the sign
    of the stronger bodies, and the depth is that of their centre under the ground.
    """
    volumes = (ground_volumes(mesh) * mesh.active).ravel()
    weighted_depths = volumes * mesh.depths.ravel()
    summaries = np.empty((*models.shape[:2], len(QUANTITIES)))
    for index in np.ndindex(models.shape[:2]):
        values = models[index].astype(float)
        squares = values * values
        cubes = squares * values
        total = max(squares @ volumes, 1e-300)
        size = max(np.abs(cubes) @ volumes / total, 1e-100)
        depth = squares @ weighted_depths / total
        summaries[index] = total / size**2, depth, size * np.sign(cubes @ volumes)
    return summaries


def summary_names(properties: Sequence[str]) -> list[str]:
    """Return the names of the summaries, in their order."""
    return [f"{name}_{quantity}" for name in properties for quantity in QUANTITIES]


def summary_columns(summaries: Array, properties: Sequence[str]) -> dict[str, Array]:
    """Return `body_summaries` by their names."""
    columns = summaries.reshape(len(summaries), -1).T
    return dict(zip(summary_names(properties), columns, strict=True))


def mean_angles(mesh: Mesh, bodies: Array, directions: Array) -> dict[str, Array]:
    """Return the mean direction of ``(k, cells)`` bodies, weighted by their squares."""
    volumes = mesh.volumes.reshape(mesh.shape[0], -1)
    weights = [(state.reshape(volumes.shape) ** 2 * volumes).sum(axis=0) for state in bodies]
    inclination, declination = angles_of(np.einsum("kac,kc->ak", directions, weights))
    return {"inclination": inclination, "declination": declination}


def _quantities(properties: Sequence[str]) -> list[str]:
    return [*summary_names(properties), "log_likelihood"]


def figures_by_quantity(table: pd.DataFrame, properties: Sequence[str]) -> Array:
    """Return ``(quantities, 5)`` R-hats, effective sizes, errors, drifts and errors of those."""
    figures = []
    for quantity in _quantities(properties):
        draws = table.pivot(index="chain", columns="step", values=quantity).to_numpy()
        if quantity.endswith("contrast"):
            # Where bodies of both signs are about as strong, the sign says nothing.
            draws = np.abs(draws)
        figures.append(
            [r_hat(draws), effective_size(draws), monte_carlo_error(draws), *drift(draws)]
        )
    return np.array(figures)


def diagnosed(tiles: Sequence[Array], properties: Sequence[str]) -> dict[str, Any]:
    """Return the verdict on the `figures_by_quantity` of some tiles, and the worst of each figure.

    A mesh in one piece is one tile.
    """
    r_hats, sizes, errors, shifts, shift_errors = np.moveaxis(np.array(tiles), 2, 0)
    by_chance = -ndtri(_CHANCE / 2 / len(tiles)) * shift_errors
    drifts = np.maximum(np.abs(shifts) - by_chance, 0)
    unsettled = (np.maximum(errors, drifts) > MATTERS).any(axis=1) | (r_hats[:, -1] > _FITS_APART)
    worst = {
        "r_hat": r_hats.max(axis=0),
        "effective_size": sizes.min(axis=0),
        "monte_carlo_error": errors.max(axis=0),
        "drift": drifts.max(axis=0),
    }
    verdict: dict[str, Any] = {"converged": not unsettled.any()}
    for figure, values in worst.items():
        verdict[figure] = dict(zip(_quantities(properties), values.tolist(), strict=True))
    if len(tiles) > 1:
        verdict["unsettled_tiles"] = int(unsettled.sum())
    return verdict


def too_little_effort(account: SamplerAccount) -> str:
    """Return the warning for a run whose error or drift matters."""
    chains = f"After {account.chains} chains of {account.steps:,} steps"
    if account.unsettled_tiles:
        chains += f", in {account.unsettled_tiles} of {account.tiles} tiles"
    doubts = {
        quantity: max(error, account.drift[quantity])
        for quantity, error in account.monte_carlo_error.items()
    }
    worst = max(doubts, key=doubts.__getitem__)
    unsure = [name.replace("_", " ") for name, doubt in doubts.items() if doubt > MATTERS]
    if unsure:
        how = "still drifts by" if account.drift[worst] > MATTERS else "has a Monte Carlo error of"
        found = (
            f"the {worst.replace('_', ' ')} {how} {doubts[worst]:.0%} of its range from P10 to P90"
        )
    else:
        found = "some fit the readings far better than others"
    # Until the fit has settled, every range may still move.
    is_fit_settled = "log likelihood" not in unsure
    is_fit_settled &= account.r_hat.get("log_likelihood", 1) <= _FITS_APART
    unsigned = f"the bodies' {listing(unsure)}" if is_fit_settled else "any range"
    return (
        f"The chains have not converged. {chains}, {found}. Do not sign {unsigned}. Four times "
        "the effort (--effort, or effort in Python) makes the chains four times as long."
    )
