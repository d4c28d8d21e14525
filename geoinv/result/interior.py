"""The interior of a mesh, and the strongest contrasts in it.

Cells at the sides and in the padding also stand for the ground beyond them, so their bodies are
not real. Targets, holes, cut-offs and pictures leave them out.
"""

import numpy as np
from numpy.typing import ArrayLike

from geoinv.mesh import Mesh
from geoinv.mesh.tensor import in_mesh
from geoinv.numerics.arrays import Array, inner
from geoinv.observations import Observations
from geoinv.observations.surveys import surveys_in

# A model's peak is this percentile of its cells, so that one wild cell does not set it.
_PEAK_PERCENTILE = 99.95
# One column in so many, at each side, may stand for ground beyond the mesh.
_SIDE = 8
# Columns up to so many times as wide as the narrowest differ from it only by rounding.
_SAME_WIDTH = 1.001


def _overlapping(edges: Array, coordinates: Array) -> Array:
    """Tell which cells of one axis reach into the span of some coordinates."""
    return (edges[1:] >= coordinates.min()) & (edges[:-1] <= coordinates.max())


def surveyed_columns(mesh: Mesh, sets: list[Observations]) -> Array:
    """Return ``(ny, nx)``, True under the box around the data; everywhere, without a survey."""
    x, y, _ = in_mesh(mesh, np.vstack([item.locations for item in sets])).T
    has_ground = mesh.active.any(axis=0)
    inside = _overlapping(mesh.y_edges, y)[:, None] & _overlapping(mesh.x_edges, x) & has_ground
    has_survey = bool(surveys_in(sets))
    return np.asarray(inside if has_survey and inside.any() else has_ground)


def _core(edges: Array, surveyed: ArrayLike) -> slice:
    """Return the cells of one axis from the first to the last that is narrow or surveyed."""
    widths = np.diff(edges)
    is_narrow = widths < _SAME_WIDTH * widths.min()
    kept = np.flatnonzero(np.logical_or(surveyed, is_narrow))
    return slice(int(kept[0]), int(kept[-1]) + 1)


def core_box(mesh: Mesh, sets: list[Observations]) -> tuple[slice, slice, slice]:
    """Return slices along z, y and x that leave out the padding: wide columns beyond the data."""
    surveyed = surveyed_columns(mesh, sets)
    rows = _core(mesh.y_edges, surveyed.any(axis=1))
    columns = _core(mesh.x_edges, surveyed.any(axis=0))
    return slice(0, mesh.shape[0]), rows, columns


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
