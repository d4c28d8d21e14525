"""Compact bodies: the places where a Gaussian field passes a threshold.

A kind of body is one tail of one field, with a contrast in each property. Kinds of different
fields may touch, and the later one then replaces the earlier, as an intrusion would.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from geoinv.bodies.laws import Law, Laws
from geoinv.bodies.style import logistic
from geoinv.bodies.waves import RANGE_IN_LENGTHS, SHAPE_PARAMETERS, Waves, metrics_of
from geoinv.covariance.anisotropy import gslib_angles
from geoinv.numerics.arrays import Array
from geoinv.numerics.compilation import vectorized

# The least width of an edge, in the field's deviations. A sharper one has no useful gradient.
_SHARPEST = 0.06
_ONE, _ZERO = np.float32(1), np.float32(0)


class BodyKind(NamedTuple):
    """Which field and which of its tails, and the laws of threshold, edge and contrasts."""

    field: int
    tail: int
    threshold: Law
    edge: Law
    contrasts: Sequence[Law]


@vectorized
def _cut(fields: Array, owners: Array, kinds: Array, shares: Array, gaps: Array) -> Array:
    """Paint each kind over those before it. A row of `kinds` is slope, offset and contrasts."""
    chains, _, properties, cells = gaps.shape
    models = np.zeros((chains, properties, cells), np.float32)
    for chain in range(chains):
        for kind in range(len(owners)):
            field, share = fields[chain, owners[kind]], shares[chain, kind]
            slope, offset = kinds[chain, kind, 0], kinds[chain, kind, 1]
            for i in range(cells):
                share[i] = logistic(slope * field[i] - offset)
            for index in range(properties):
                model, gap = models[chain, index], gaps[chain, kind, index]
                contrast = kinds[chain, kind, 2 + index]
                for i in range(cells):
                    gap[i] = contrast - model[i]
                    model[i] += share[i] * gap[i]
    return models


@vectorized
def _cut_back(
    fields: Array, owners: Array, kinds: Array, shares: Array, gaps: Array, slopes: Array
) -> tuple[Array, Array]:
    chains, _, properties, cells = gaps.shape
    along_fields, along_kinds = np.zeros_like(fields), np.zeros(kinds.shape)
    for chain in range(chains):
        for kind in range(len(owners) - 1, -1, -1):
            field, share = fields[chain, owners[kind]], shares[chain, kind]
            out, slope = along_fields[chain, owners[kind]], kinds[chain, kind, 0]
            for index in range(properties):
                given, gap = slopes[chain, index], gaps[chain, kind, index]
                to_slope = to_offset = to_contrast = _ZERO
                for i in range(cells):
                    edge = given[i] * gap[i] * share[i] * (_ONE - share[i])
                    to_slope += edge * field[i]
                    to_offset -= edge
                    to_contrast += given[i] * share[i]
                    out[i] += edge * slope
                    given[i] *= _ONE - share[i]
                along_kinds[chain, kind, 0] += to_slope
                along_kinds[chain, kind, 1] += to_offset
                along_kinds[chain, kind, 2 + index] = to_contrast
    return along_fields, along_kinds


def _ellipsoid(metric: Array) -> list[float]:
    """Return the three ranges and GSLIB's angles of a matrix of squared lengths."""
    squares, axes = np.linalg.eigh(metric[[[0, 3, 4], [3, 1, 5], [4, 5, 2]]])
    major, second = axes[:, 2] * (1 if axes[0, 2] >= 0 else -1), axes[:, 1]
    third = np.cross(major, second)
    upright = 1 if third[2] >= 0 else -1
    angles = gslib_angles(np.column_stack([major, upright * second, upright * third]))
    return [*(RANGE_IN_LENGTHS * np.sqrt(squares[::-1])), *angles]


class Compact:
    """A `Style` of kinds of body, cut from fields that each have the laws of `shape`."""

    def __init__(
        self, waves: Waves, shape: Sequence[Law], kinds: Sequence[BodyKind], names: Sequence[str]
    ) -> None:
        self._waves, self._names = waves, names
        self._owners = np.array([kind.field for kind in kinds])
        self._tails = np.array([kind.tail for kind in kinds])
        self._fields = int(self._owners.max()) + 1
        own = [law for kind in kinds for law in (kind.threshold, kind.edge, *kind.contrasts)]
        self.laws, self.size = Laws([*shape] * self._fields + own), self._fields * waves.size
        self._buffers: tuple[Array, ...] = ()

    def _split(self, values: Array) -> tuple[Array, Array]:
        shapes, kinds = np.split(values, [SHAPE_PARAMETERS * self._fields], axis=1)
        kinds = kinds.reshape(len(values), len(self._owners), -1).copy()
        kinds[..., 1] += _SHARPEST
        return shapes.reshape(-1, SHAPE_PARAMETERS).copy(), kinds

    def paint(self, noise: Array, values: Array) -> Array:
        """Return ``(chains, properties, cells)`` contrasts in single precision."""
        (shapes, kinds), chains = self._split(values), len(noise)
        fields = self._waves.fields(noise.reshape(len(shapes), -1), shapes)
        fields = fields.reshape(chains, self._fields, -1)
        edges = kinds[..., 1].copy()
        kinds[..., 1], kinds[..., 0] = kinds[..., 0] / edges, self._tails / edges
        shape = (chains, len(self._owners), len(self._names), fields.shape[2])
        if not self._buffers or self._buffers[1].shape != shape:
            self._buffers = np.empty(shape[:2] + shape[3:], np.float32), np.empty(shape, np.float32)
        self._last = edges, (fields, self._owners, kinds.astype(np.float32), *self._buffers)
        return _cut(*self._last[1])

    def back(self, slopes: Array) -> tuple[Array, Array]:
        """Carry slopes along the last painting, which it destroys, to its noise and values."""
        (edges, arguments), chains = self._last, len(slopes)
        along_fields, along = _cut_back(*arguments, slopes)
        to_edges = -(along[..., :2] * arguments[2][..., :2]).sum(axis=2) / edges
        along[..., 0], along[..., 1] = along[..., 1] / edges, to_edges
        noise, shapes = self._waves.back(along_fields.reshape(chains * self._fields, -1))
        values = np.hstack([shapes.reshape(chains, -1), along.reshape(chains, -1)])
        return noise.reshape(chains, -1), values

    def describe(self, values: Array) -> dict[str, Array]:
        """Return each kind's contrasts, proportion and edge, and each field's ellipsoid."""
        (shapes, kinds), columns = self._split(values), {}
        for number, kind in enumerate(kinds.swapaxes(0, 1), 1):
            for name, contrasts in zip(self._names, kind.T[2:], strict=True):
                columns[f"kind_{number}_{name}_contrast"] = contrasts
            columns[f"kind_{number}_proportion"] = ndtr(-kind[:, 0])
            columns[f"kind_{number}_edge"] = kind[:, 1]
        found = np.reshape([*map(_ellipsoid, metrics_of(shapes))], (len(values), -1, 6))
        labels = ("range_major", "range_second", "range_third", "azimuth", "dip", "rake")
        for number, field in enumerate(found.transpose(1, 2, 0), 1):
            columns |= {f"field_{number}_{k}": v for k, v in zip(labels, field, strict=True)}
        return columns
