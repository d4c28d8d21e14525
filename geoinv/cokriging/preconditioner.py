"""A sparse approximate inverse of K, for conjugate gradients.

Each kind of reading is conditioned on its nearest neighbours of that kind (Vecchia's
approximation). For surveys, their covariance is that over flat ground without edges, which is a
table of the horizontal lag.
"""

from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.fft
import scipy.sparse as sparse

from geoinv.cokriging.problem import Problem, Term
from geoinv.kernels.prisms import fill_rows
from geoinv.mesh.design import in_borehole
from geoinv.numerics.arrays import Array
from geoinv.numerics.fourier import fast_shape, spectrum
from geoinv.numerics.threads import compiled
from geoinv.numerics.vecchia import inverse_root

_WIDEST_TABLE = 512

Entries = Callable[[Array], Array]


@compiled(inline="always")
def _spline(t: float) -> tuple[float, float, float, float]:
    s = 1.0 - t
    return s**3 / 6, (3 * t**3 - 6 * t * t + 4) / 6, (3 * s**3 - 6 * s * s + 4) / 6, t**3 / 6


@compiled
def _look_up(table: Array, places: Array, members: Array, out: Array) -> None:
    """Fill in cubic splines of a centred table, which keep it positive definite."""
    ny, nx = table.shape
    for k in range(len(members)):
        for a in range(members.shape[1]):
            for b in range(a + 1):
                x = places[members[k, a], 0] - places[members[k, b], 0] + nx // 2
                y = places[members[k, a], 1] - places[members[k, b], 1] + ny // 2
                total = 0.0
                if 1.0 <= x < nx - 2 and 1.0 <= y < ny - 2:
                    i, j = int(x), int(y)
                    wx, wy = _spline(x - i), _spline(y - j)
                    for row in range(4):
                        at = j + row - 1
                        line = wx[0] * table[at, i - 1] + wx[1] * table[at, i]
                        total += wy[row] * (
                            line + wx[2] * table[at, i + 1] + wx[3] * table[at, i + 2]
                        )
                out[k, a, b] = out[k, b, a] = total


def _survey_entries(problem: Problem, term: Term, stations: Array) -> Entries:
    covariance, mesh, name = problem.covariance, problem.mesh, term.data.property
    spacing = covariance.lattice.spacing
    low, high = (np.array([edges[end] for edges in mesh.edges]) for end in (0, -1))
    columns = mesh.locate(np.clip(stations, low, high)) % mesh.active[0].size
    ground = (mesh.depths[0] + mesh.centres[2][0]).ravel()[columns]
    layers = max(round(np.median(ground - low[2]) / spacing[2]), 1)
    clearance = max(float(np.median(stations[:, 2] - ground)), 0.0)
    # The scale enters as a mean profile with depth, and as the level under each station.
    scale = covariance.scale[name].reshape(mesh.shape)
    depth = np.clip(mesh.depths[mesh.active] // spacing[2], 0, layers - 1).astype(int)
    counts = np.bincount(depth, minlength=layers)
    filled = np.flatnonzero(counts)
    means = np.bincount(depth, scale[mesh.active], layers)[filled] / counts[filled]
    profile = np.interp(np.arange(layers), filled, means)
    nearness = mesh.active / (np.abs(mesh.depths) + clearance + spacing[0]) ** 2
    typical = np.interp(mesh.depths / spacing[2] - 0.5, np.arange(layers), profile)
    level = np.sqrt(
        (nearness * scale**2).sum(axis=0) / np.maximum((nearness * typical**2).sum(axis=0), 1e-300)
    )
    level = np.maximum(level.ravel()[columns], 1e-3)
    reach = np.max([part.reach(1e-3) for part in covariance.structures], axis=0)
    widths = np.minimum(2 * np.array(covariance.lattice.shape[1:]) + 8, _WIDEST_TABLE)
    padded = fast_shape([layers + min(layers - 1, reach[0]), *widths])
    edges = [
        (np.arange(n + 1) - n // 2 - 0.5) * h for n, h in zip(padded[:0:-1], spacing, strict=False)
    ]
    kernel = np.zeros(padded)
    heights = np.arange(-layers, 1) * spacing[2] - clearance
    fill_rows(
        (*edges, heights),
        np.zeros((1, 3)),
        term.functional.blocks[name].weights,
        kernel[:layers].reshape(1, -1),
    )
    kernel[:layers] *= profile[::-1, None, None]
    sills = zip(covariance.pair_sills(name, name), covariance.structures, strict=True)
    field = np.maximum(sum(sill * part.spectrum(padded) for sill, part in sills), 0)
    power = (np.abs(spectrum(kernel)) ** 2 * field).sum(axis=0)
    for axis, frequencies in enumerate((np.fft.fftfreq(padded[1]), np.fft.rfftfreq(padded[2]))):
        power /= np.expand_dims((2 + np.cos(2 * np.pi * frequencies)) / 3, 1 - axis)
    table = np.fft.fftshift(scipy.fft.irfft2(power, padded[1:], norm="forward"))
    places = (stations[:, :2] - stations[0, :2]) / spacing[:2]

    def entries(members: Array) -> Array:
        out = np.empty((*members.shape, members.shape[1]))
        _look_up(table, places, members, out)
        # One level serves a whole neighbourhood: the field is smooth even where the scale is not.
        return out * np.mean(level[members] ** 2, axis=1)[:, None, None]

    return entries


def _property_entries(problem: Problem, name: str, places: Array, as_points: bool) -> Entries:
    covariance = problem.covariance
    scale, sills = covariance.scale_at(name, places), covariance.pair_sills(name, name)
    seen = as_points or problem.prior.support == "cell"

    def entries(members: Array) -> Array:
        lags = places[members][:, :, None] - places[members][:, None]
        parts = zip(sills, covariance.prior.covariances, strict=True)
        total = sum(sill * part.at(lags) for sill, part in parts if seen or part.model != "nugget")
        return total * scale[members][:, :, None] * scale[members][:, None]

    return entries


def approximate_root(problem: Problem, variance_of: Callable[[int], float]) -> sparse.csr_array:
    """Return a sparse M with ``M.T @ M`` near the inverse of K.

    Readings of no tabulated kind are only scaled; `variance_of` gives K's diagonal at a row.
    """
    groups: dict[Any, list[tuple[Term, Array]]] = defaultdict(list)
    blocks, order = [], []
    for term in problem.terms:
        rows, functional = np.arange(term.rows.start, term.rows.stop), term.functional
        tabulated = np.full(len(rows), functional.cells is None or functional.cells.shape[1] == 1)
        if functional.dense:
            tabulated = ~in_borehole(term.data.locations)
        if tabulated.any():
            groups[term.data.identity()].append((term, rows[tabulated]))
        if len(others := rows[~tabulated]):
            blocks.append(
                sparse.eye(len(others)) / np.sqrt(variance_of(others[len(others) // 2]) or 1.0)
            )
            order.append(others)
    locations = np.vstack([item.locations for item in problem.sets])
    for members in groups.values():
        term, rows = members[0][0], np.concatenate([rows for _, rows in members])
        places, noise = locations[rows], problem.error[rows] ** 2
        if term.functional.dense:
            signal = _survey_entries(problem, term, places)
            places = places[:, :2]
        else:
            signal = _property_entries(
                problem, term.data.property, places, term.functional.on_points
            )

        def entries(chosen: Array, signal: Entries = signal, noise: Array = noise) -> Array:
            matrices = signal(chosen)
            np.einsum("kii->ki", matrices)[:] += noise[chosen] + 1e-300
            return matrices

        blocks.append(inverse_root(places - places[0], entries))
        order.append(rows)
    return sparse.csr_array(
        sparse.block_diag(blocks, format="csc")[:, np.argsort(np.concatenate(order))]
    )
