"""A result's strongest highs and lows away from the mesh's sides, which set its cut-offs."""

import numpy as np

from geoinv.mesh import Mesh
from geoinv.numerics.arrays import Array, inner

# A model's peak is this percentile of its cells, so that one wild cell does not set it.
_PEAK_PERCENTILE = 99.95
# One column in so many, at each side, may stand for ground beyond the mesh.
_SIDE = 8


def inner_columns(shape: tuple[int, ...]) -> Array:
    """Return ``(ny, nx)``, False near the sides, whose cells also stand for ground beyond them."""
    inner = np.zeros(shape[-2:], bool)
    rows, columns = (slice(size // _SIDE, size - size // _SIDE) for size in inner.shape)
    inner[rows, columns] = True
    return inner


def inner_values(values: Array) -> Array:
    """Return the ``(z, y, x)`` values away from the sides, if any of those is ground."""
    inner = values[:, inner_columns(values.shape)]
    return inner if np.isfinite(inner).any() else values


def peaks_of(model: Array) -> list[float]:
    """Return a model's highest and lowest contrast away from the sides, or zero if it has none."""
    values = inner_values(model)
    sizes = [max(float(np.nanpercentile(sign * values, _PEAK_PERCENTILE)), 0) for sign in (1, -1)]
    return [sizes[0], -sizes[1]]


def _size_of_highs(bodies: Array) -> float:
    """Return the contrast of uniform bodies that have the same moments as the positive values."""
    highs = bodies[bodies > 0].astype(float)
    return inner(highs * highs, highs) / max(inner(highs, highs), 1e-300)


def body_contrasts(mesh: Mesh, bodies: Array) -> list[float]:
    """Return the contrast of the highs and of the lows among ``(states, cells)`` bodies."""
    contrasts = []
    chances = []
    for sign in (1, -1):
        # The median, since the states of the highest contrast would govern a pooled figure.
        size = float(np.median([_size_of_highs(sign * state) for state in bodies]))
        contrasts.append(sign * size)
        chance = np.mean([sign * state > size / 2 for state in bodies], axis=0)
        in_ground = np.where(mesh.active, chance.reshape(mesh.shape), np.nan)
        chances.append(np.nanmax(inner_values(in_ground)))
    # A sign counts if some cell is likely to be such a body, or else if it is the likelier.
    return [
        contrast if chance > 0.5 or chance == max(chances) else 0.0
        for contrast, chance in zip(contrasts, chances, strict=True)
    ]
