"""The mean's contrast with its surroundings, cut into one basin around each peak."""

from itertools import product

import numpy as np
from scipy import ndimage
from scipy.special import ndtri

from geoinv.mesh.tensor import ground_volumes
from geoinv.numerics.arrays import Array
from geoinv.result import LabelledResult
from geoinv.runtime.compilation import compiled

# About so many columns along each axis give a layer's level.
_COLUMNS_ACROSS = 32
# A peak is a body of its own if the way to any higher one falls under this share of it.
_SADDLE = 0.6
# A source may lie wherever the mean has this share of its peak, and a cell farther. With less, it
# takes in deep ground that the readings hardly see, whose mass then decides its dip.
_FAINTEST = 1 / 3
# The contrast of a body and its outline at half of that agree after so many rounds.
_ROUNDS = 4
# Cells that share a face or an edge touch, as those of a thin, dipping sheet do.
TOUCHING = ndimage.generate_binary_structure(3, 2)
# In place of a basin's or a target's number.
NONE = -1


class Surroundings:
    """The ground around the bodies of one property: each layer's median. Air has no contrast."""

    def __init__(self, posterior: LabelledResult, name: str) -> None:
        self._active = posterior.mesh.active
        rows, columns = (size // _COLUMNS_ACROSS + 1 for size in self._active.shape[1:])
        self._judged = np.s_[:, ::rows, ::columns]
        self._background = float(np.nanmedian(posterior.prior.mean.get(name, 0.0)))

    def excess(self, values: Array) -> Array:
        """Return the contrast of ``(nz, ny, nx)`` values with their layer, and zero in air."""
        filled = np.where(self._active, values, self._background)
        levels = np.median(filled[self._judged], axis=(1, 2), keepdims=True)
        return (filled - levels) * self._active

    def variation(self, excess: Array) -> Array:
        """Return each layer's robust deviation of `excess`; that of all, if it has no ground."""
        sizes = np.abs(excess[self._judged])
        ground = self._active[self._judged]
        overall = np.median(sizes[ground]) if ground.any() else 0.0
        medians = [
            np.median(layer[inside]) if inside.any() else overall
            for layer, inside in zip(sizes, ground, strict=True)
        ]
        return np.array(medians) / ndtri(0.75)


def own_contrasts(values: Array, volumes: Array, bodies: Array, count: int) -> Array:
    """Return the contrast of some numbered `bodies` of cells, or zero if nothing is positive.

    It is the mean, weighted by mass, of the cells that have over half of it.
    """
    contrasts = np.zeros(count)
    for _ in range(_ROUNDS + 1):
        masses = np.where(values > contrasts[bodies] / 2, volumes * values, 0)
        totals = np.bincount(bodies, masses, count)
        contrasts = np.bincount(bodies, masses * values, count) / np.where(totals > 0, totals, 1)
    return contrasts


@compiled(inline="always")
def _peak_of(peaks: Array, cell: int) -> int:
    while peaks[cell] != cell:
        peaks[cell] = peaks[peaks[cell]]
        cell = peaks[cell]
    return cell


@compiled
def _drain(heights: Array, descending: Array, steps: Array, peaks: Array) -> None:
    """Give each cell the peak that it climbs to, and join peaks that no deep saddle parts."""
    for cell in descending:
        uphill = cell
        for step in steps:
            if peaks[cell + step] != NONE and heights[cell + step] >= heights[uphill]:
                uphill = cell + step
        peaks[cell] = uphill
        for step in steps:
            if peaks[cell + step] == NONE:
                continue
            higher = _peak_of(peaks, cell)
            lower = _peak_of(peaks, cell + step)
            if heights[lower] > heights[higher]:
                higher, lower = lower, higher
            if heights[cell] > _SADDLE * heights[lower]:
                peaks[lower] = higher
    for cell in descending:
        peaks[cell] = _peak_of(peaks, cell)


def _watershed(heights: Array) -> tuple[Array, Array]:
    """Return the basin of each positive ``(nz, ny, nx)`` cell, and each basin's flat peak."""
    padded = np.pad(heights, 1)
    strides = np.array(padded.strides) // padded.itemsize
    offsets = np.array([*product((-1, 0, 1), repeat=3)])
    steps = offsets[TOUCHING.ravel() & offsets.any(axis=1)] @ strides
    flat = padded.ravel()
    positive = np.flatnonzero(flat > 0)
    peaks = np.full(flat.size, NONE)
    _drain(flat, positive[np.argsort(-flat[positive], kind="stable")], steps, peaks)
    tops, numbers = np.unique(peaks[positive], return_inverse=True)
    peaks[positive] = numbers
    unpadded = np.array(np.unravel_index(tops, padded.shape)) - 1
    basins = peaks.reshape(padded.shape)[1:-1, 1:-1, 1:-1]
    return basins, np.ravel_multi_index(tuple(unpadded), heights.shape)


def _widened(owners: Array) -> Array:
    """Return ``(nz, ny, nx)`` numbers one cell wider, where that cell has `NONE`."""
    faces = ndimage.generate_binary_structure(3, 1)
    return np.where(owners == NONE, ndimage.maximum_filter(owners, footprint=faces), owners)


class Basins:
    """The highs (`sign` of 1) or the lows (-1) of a property's mean.

    Attributes
    ----------
    heights : numpy.ndarray
        The ``(nz, ny, nx)`` excess of the mean, times the sign.
    peaks, contrasts : numpy.ndarray
        Each basin's highest flat cell, and its own contrast in the mean.
    numbers : numpy.ndarray
        The ``(nz, ny, nx)`` basin of each cell, as far as its source reaches; else `NONE`.
    """

    def __init__(self, posterior: LabelledResult, name: str, sign: int) -> None:
        mesh = posterior.mesh
        self.surroundings = Surroundings(posterior, name)
        self.heights = sign * self.surroundings.excess(posterior.mean[name].values)
        numbers, self.peaks = _watershed(np.ascontiguousarray(self.heights))
        inside = numbers != NONE
        self.contrasts = own_contrasts(
            self.heights[inside], ground_volumes(mesh)[inside], numbers[inside], len(self.peaks)
        )
        summits = self.heights.ravel()[self.peaks]
        inside[inside] = self.heights[inside] > _FAINTEST * summits[numbers[inside]]
        self.numbers = _widened(np.where(inside, numbers, NONE))

    def distinctness(self) -> Array:
        """Return each basin's contrast over the variation of the layer that holds its peak."""
        layers = self.peaks // self.heights[0].size
        return self.contrasts / self.surroundings.variation(self.heights)[layers].clip(1e-30)

    def around(self, outlines: Array, nearest: Array) -> Array:
        """Share the basins among some targets, and return the target of each cell.

        Both arguments number the targets on ``(nz, ny, nx)``: in their outlines, and in all cells
        by the nearest outline. A target gets the basins of the peaks in it and of its highest cell.
        """
        count = outlines.max() + 1
        highest = ndimage.maximum_position(self.heights, outlines + 1, range(1, count + 1))
        seeds = np.append(np.ravel_multi_index(np.transpose(highest), outlines.shape), self.peaks)
        basins = self.numbers.ravel()[seeds]
        targets = outlines.ravel()[seeds]
        claimed = (basins != NONE) & (targets != NONE)
        owner_of_basin = np.full(len(self.peaks) + 1, NONE)
        owner_of_basin[basins[claimed]] = targets[claimed]
        claims = (basins * count + targets)[claimed]
        is_shared = np.isin(self.numbers * count + nearest, claims)
        owners = np.where(is_shared, nearest, owner_of_basin[self.numbers])
        return np.where(outlines == NONE, owners, outlines)
