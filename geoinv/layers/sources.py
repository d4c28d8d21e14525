"""The sources of a layer, and their field."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from geoinv.kernels.points import PointKernel
from geoinv.layers.products import Sheet, is_affordable, product_of
from geoinv.numerics.arrays import Array
from geoinv.numerics.krylov import by_rows

# Pairs of stations and sources up to which a plain sum is as quick as setting up transforms.
_FEW_PAIRS = 3e8


@dataclass
class EquivalentSources:
    """``(m,)`` strengths, on a sheet or at ``(m, 3)`` places.

    They are dipoles in A m² or masses in kg. `harmonic` ones are masses that stand in for a
    magnetic field, whose kernel the method cannot use. Nothing may be predicted at or under
    `ceiling`, by default the nearest source.
    """

    places: Sheet | Array
    strengths: Array
    harmonic: bool = False
    ceiling: float | None = None

    def at_points(self) -> tuple[Array, Array]:
        """Return the places of the point sources, and their strengths."""
        if isinstance(self.places, Sheet):
            return self.places.split(self.strengths)
        return self.places, self.strengths

    def top_under(self, stations: Array) -> float | Array:
        """Return the elevation of the layer under each station."""
        if isinstance(self.places, Sheet):
            return self.places.under(stations)
        if self.ceiling is not None:
            return self.ceiling
        _, nearest = KDTree(self.places[:, :2]).query(stations[:, :2])
        return self.places[nearest, 2]

    def field(self, kernel: PointKernel, stations: Array) -> Array:
        """Return a kernel's ``(n,)`` values at the stations, or a row for each of strengths."""
        shape = (*self.strengths.shape[:-1], -1)
        pairs = len(stations) * self.strengths.size
        sheet = self.places
        # Transforms pay while they take fewer bytes than the plain sum has terms.
        if (
            isinstance(sheet, Sheet)
            and pairs > _FEW_PAIRS
            and is_affordable(sheet, stations, pairs)
        ):
            product = product_of(sheet, kernel, stations)
            return by_rows(product.apply)(np.atleast_2d(self.strengths)).reshape(shape)
        points, strengths = self.at_points()

        def plain_sum(row: Array) -> Array:
            used = row != 0
            return kernel.sums(stations, points[used], row[used])

        return by_rows(plain_sum)(np.atleast_2d(strengths)).reshape(shape)
