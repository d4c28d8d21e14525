"""Derivatives of 1/r, of orders one to four, along given directions at the station."""

import numpy as np

from geoinv.numerics.arrays import Array
from geoinv.runtime.compilation import compiled
from geoinv.runtime.threads import shares, spans, thread_map


@compiled
def fill_derivatives(x: Array, y: Array, z: Array, directions: Array, out: Array) -> None:
    """Fill in the kernel at offsets of stations from sources. It is zero at a source itself."""
    order = len(directions)
    last = len(directions) - 1
    ax, ay, az = directions[0]
    bx, by, bz = directions[min(1, last)]
    cx, cy, cz = directions[min(2, last)]
    dx, dy, dz = directions[last]
    ab = ax * bx + ay * by + az * bz
    ac = ax * cx + ay * cy + az * cz
    ad = ax * dx + ay * dy + az * dz
    bc = bx * cx + by * cy + bz * cz
    bd = bx * dx + by * dy + bz * dz
    cd = cx * dx + cy * dy + cz * dz
    for i in range(len(out)):
        squared = x[i] * x[i] + y[i] * y[i] + z[i] * z[i]
        out[i] = 1.0 / np.sqrt(squared) if squared > 1e-12 else 0.0
    if order == 1:
        for i in range(len(out)):
            out[i] = -(ax * x[i] + ay * y[i] + az * z[i]) * out[i] * out[i] * out[i]
    elif order == 2:
        for i in range(len(out)):
            a = ax * x[i] + ay * y[i] + az * z[i]
            b = bx * x[i] + by * y[i] + bz * z[i]
            q = out[i] * out[i]
            out[i] *= (3 * a * b * q - ab) * q
    elif order == 3:
        for i in range(len(out)):
            a = ax * x[i] + ay * y[i] + az * z[i]
            b = bx * x[i] + by * y[i] + bz * z[i]
            c = cx * x[i] + cy * y[i] + cz * z[i]
            q = out[i] * out[i]
            out[i] *= (3 * (ab * c + ac * b + bc * a) - 15 * a * b * c * q) * q * q
    else:
        for i in range(len(out)):
            a = ax * x[i] + ay * y[i] + az * z[i]
            b = bx * x[i] + by * y[i] + bz * z[i]
            c = cx * x[i] + cy * y[i] + cz * z[i]
            d = dx * x[i] + dy * y[i] + dz * z[i]
            pairs = ab * c * d + ac * b * d + ad * b * c + bc * a * d + bd * a * c + cd * a * b
            q = out[i] * out[i]
            constant = 3 * (ab * cd + ac * bd + ad * bc)
            out[i] *= ((105 * a * b * c * d * q - 15 * pairs) * q + constant) * q * q


@compiled
def _fill_matrix(stations: Array, sources: Array, directions: Array, out: Array) -> None:
    offsets = np.empty_like(sources)
    for s in range(len(stations)):
        for axis in range(3):
            for j in range(sources.shape[1]):
                offsets[axis, j] = stations[s, axis] - sources[axis, j]
        fill_derivatives(offsets[0], offsets[1], offsets[2], directions, out[s])


@compiled
def _fill_boxes(x: Array, y: Array, z: Array, directions: Array, out: Array) -> None:
    north, up = np.empty(x.shape[1]), np.empty(x.shape[1])
    for s in range(len(out)):
        for k in range(z.shape[1]):
            up.fill(z[s, k])
            for j in range(y.shape[1]):
                north.fill(y[s, j])
                fill_derivatives(x[s], north, up, directions, out[s, k, j])


class PointKernel:
    """A factor times the derivative of 1/r along ``(order, 3)`` directions."""

    def __init__(self, directions: Array, factor: float = 1.0) -> None:
        self.directions = np.array(directions, float)
        self.directions[0] *= factor

    def on_boxes(self, x: Array, y: Array, z: Array) -> Array:
        """Return ``(k, nz, ny, nx)`` values at ``(k, n)`` offsets of stations along each axis."""
        out = np.empty((len(x), z.shape[1], y.shape[1], x.shape[1]))
        _fill_boxes(x, y, z, self.directions, out)
        return out

    def matrix(self, stations: Array, sources: Array) -> Array:
        """Return the ``(stations, sources)`` fields of unit sources."""
        out = np.empty((len(stations), len(sources)))
        columns = np.array(sources.T, order="C")
        thread_map(
            lambda part: _fill_matrix(
                np.array(stations[part]), columns, self.directions, out[part]
            ),
            shares(len(out)) if out.size > 1e6 else [slice(None)],
        )
        return out

    def sums(self, stations: Array, sources: Array, strengths: Array) -> Array:
        """Return the field of some sources at the stations, without storing the matrix."""
        columns = np.array(sources.T, order="C")
        result = np.empty(len(stations))

        def add(share: slice) -> None:
            places = np.array(stations[share], order="C")
            step = 100_000 // (len(sources) + 1) + 1
            block = np.empty((step, len(sources)))
            for rows in spans(len(places), step):
                part = block[: rows.stop - rows.start]
                _fill_matrix(places[rows], columns, self.directions, part)
                result[share][rows] = np.einsum("ij,j->i", part, strengths)

        thread_map(add, shares(len(stations)))
        return result
