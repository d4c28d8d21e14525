"""Whether the chains agree on what users decide from.

The diagnostics are the rank-normalized split R-hat and the bulk effective sample size of Vehtari,
Gelman, Simpson, Carpenter and Bürkner (2021).
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri
from scipy.stats import rankdata

from geoinv.mesh import Mesh
from geoinv.numerics.arrays import Array
from geoinv.observations.surveys import angles_of

QUANTITIES = ("volume", "depth", "contrast")
# Many short chains are pooled, so each need not have seen the whole posterior. At this R-hat one
# chain's spread is half of the pooled one.
MOST_R_HAT, FEWEST_EFFECTIVE = 2.0, 20.0


def summaries(mesh: Mesh, models: Array, names: Sequence[str]) -> dict[str, Array]:
    """Return the volume, depth and contrast of ``(k, properties, cells)`` bodies, by property.

    They are those of a body of one contrast that has the same moments. The contrast has the sign
    of the stronger bodies, and the depth is that of their centre under the ground.
    """
    volumes = (mesh.volumes * mesh.active).ravel()
    depths, columns = volumes * mesh.depths.ravel(), {}

    def moments(state: Array) -> list[float]:
        squares = (values := state.astype(float)) ** 2
        cubes = squares * values
        return [squares @ volumes, squares @ depths, np.abs(cubes) @ volumes, cubes @ volumes]

    for name, values in zip(names, models.swapaxes(0, 1), strict=True):
        total, deep, cubes, signed = np.transpose([moments(state) for state in values])
        total = np.maximum(total, 1e-300)
        size = np.maximum(cubes / total, 1e-100)
        columns[f"{name}_volume"] = total / size**2
        columns[f"{name}_depth"] = deep / total
        columns[f"{name}_contrast"] = size * np.sign(signed)
    return columns


def mean_angles(mesh: Mesh, bodies: Array, directions: Array) -> dict[str, Array]:
    """Return the mean direction of ``(k, cells)`` bodies, weighted by their squares."""
    volumes = mesh.volumes.reshape(mesh.shape[0], -1)
    weights = [(state.reshape(volumes.shape) ** 2 * volumes).sum(axis=0) for state in bodies]
    angles = angles_of(np.einsum("kac,kc->ak", directions, weights))
    return dict(zip(("inclination", "declination"), angles, strict=True))


def _split_scores(draws: Array) -> Array:
    half = draws.shape[1] // 2
    halves = np.vstack([draws[:, :half], draws[:, -half:]])
    return ndtri((rankdata(halves).reshape(halves.shape) - 3 / 8) / (halves.size + 1 / 4))


def diagnose(draws: Array) -> tuple[float, float]:
    """Return R-hat and the effective sample size of ``(chains, draws)`` values."""
    scores = _split_scores(draws)
    length, within = scores.shape[1], scores.var(axis=1, ddof=1).mean()
    pooled = within * (length - 1) / length + scores.mean(axis=1).var(ddof=1)
    if pooled < 1e-12:
        return 1.0, float(scores.size)
    centred = scores - scores.mean(axis=1, keepdims=True)
    lagged = [(centred[:, k:] * centred[:, : length - k]).sum(axis=1).mean() for k in range(length)]
    correlations = 1 - (lagged[0] - np.array(lagged)) / (length - 1) / pooled
    # Geyer's initial monotone sequence.
    pairs = np.minimum.accumulate(correlations[: length // 2 * 2].reshape(-1, 2).sum(axis=1))
    time = max(2 * pairs.clip(0).sum() - 1, 1.0)
    return float(np.sqrt(pooled / max(within, 1e-12))), float(scores.size / time)


def convergence(table: pd.DataFrame, names: Sequence[str]) -> dict[str, Any]:
    """Diagnose a table of states. Chains are compared only with those of their own style."""
    r_hat, effective = {}, {}
    for column in (f"{name}_{quantity}" for name in names for quantity in QUANTITIES):
        found = [
            diagnose(np.abs(part.pivot(index="chain", columns="step", values=column).to_numpy()))
            for _, part in table.groupby("style")
        ]
        r_hat[column], effective[column] = max(r for r, _ in found), sum(n for _, n in found)
    agreed = max(r_hat.values()) <= MOST_R_HAT and min(effective.values()) >= FEWEST_EFFECTIVE
    return {"converged": bool(agreed), "r_hat": r_hat, "effective_size": effective}


def disagreement(account: dict[str, Any]) -> str:
    """Return the warning for chains that did not converge."""
    worst = max(account["r_hat"], key=account["r_hat"].get)
    if account["r_hat"][worst] <= MOST_R_HAT:
        worst = min(account["effective_size"], key=account["effective_size"].get)
    where = " of some tiles" * ("tiles" in account)
    return (
        f"The {account['chains']} chains{where} still disagree on the bodies' "
        f"{worst.replace('_', ' ')} after the maximum of {account['steps']:,} steps. R-hat is "
        f"{max(account['r_hat'].values()):.2f} (wanted: {MOST_R_HAT} or less), and the effective "
        f"sample size is {min(account['effective_size'].values()):.0f} (wanted: "
        f"{FEWEST_EFFECTIVE:.0f} or more). The result combines all the chains, so read P10 and P90 "
        "as rough. Compare another seed, or state the contrast."
    )
