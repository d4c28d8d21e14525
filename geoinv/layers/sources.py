"""The sources of a layer, and their field."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from geoinv.kernels.points import PointKernel
from geoinv.layers.products import Sheet, product_of
from geoinv.numerics.arrays import Array
from geoinv.numerics.krylov import by_rows

# Pairs of stations and sources up to which a plain sum is as quick as setting up transforms.
_FEW_PAIRS = 3e8


@dataclass
class Sources:
    """``(m,)`` strengths, on a sheet or at ``(m, 3)`` places.

    They are dipoles in A m² or masses in kg. `harmonic` ones are masses that stand in for a
    magnetic field, whose own kernel the method cannot use. Nothing may be predicted at or under
    `ceiling`, by default the nearest source.
    """

    places: Sheet | Array
    strengths: Array
    harmonic: bool = False
    ceiling: float | None = None

    def at_points(self) -> tuple[Array, Array]:
        """Return the places of the point sources, and their strengths."""
        places = self.places
        return (
            places.split(self.strengths) if isinstance(places, Sheet) else (places, self.strengths)
        )

    def top_under(self, stations: Array) -> Any:
        """Return the elevation of the layer under each station."""
        if isinstance(self.places, Sheet):
            return self.places.under(stations)
        if self.ceiling is not None:
            return self.ceiling
        return self.places[KDTree(self.places[:, :2]).query(stations[:, :2])[1], 2]

    def field(self, kernel: PointKernel, stations: Array) -> Array:
        """Return a kernel's ``(n,)`` values at the stations, or a row for each of strengths."""
        shape = (*self.strengths.shape[:-1], -1)
        pairs = len(stations) * self.strengths.size
        if isinstance(self.places, Sheet) and pairs > _FEW_PAIRS:
            product = product_of(self.places, kernel, stations, pairs)
            if product is not None:
                return by_rows(product.apply)(np.atleast_2d(self.strengths)).reshape(shape)
        points, strengths = self.at_points()
        sums = by_rows(lambda row: kernel.sums(stations, points[row != 0], row[row != 0]))
        return sums(np.atleast_2d(strengths)).reshape(shape)
