"""The bins of a V-V plot: what a model expects of pairs of readings, and what they show."""

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from geoinv.covariance import Covariance
from geoinv.errors import InputError, check_choice
from geoinv.fitting.parameters import Parameters
from geoinv.fitting.reading_groups import ReadingGroup
from geoinv.numerics.arrays import Array, as_count

# What is plotted of a pair of readings, and how the pairs are ordered.
_FORMS = ("variogram", "covariance", "published")
_BINS = 20
# The thesis takes so many.
_PUBLISHED_BINS = 100
# Fewer bins than this cannot tell a sill, a range and a noise apart.
_FEWEST_BINS = 4
# The bin of the closest pairs holds so many, whose mean is then steady enough for a logarithm.
_SMALLEST_BIN = 60
# Two sets with fewer pairs than this get no panel.
_FEWEST_PAIRS = 10
# A panel with up to so many pairs gets a quarter of the bins.
_SMALL_PANEL = 1000


@dataclass(frozen=True)
class PlotOptions:
    """The `form` of a V-V plot, and the most `bins` of each of its panels."""

    form: str = "variogram"
    bins: int = _BINS

    @classmethod
    def of(cls, form: str, bins: int | None) -> "PlotOptions":
        """Check a user's choices."""
        check_choice("V-V form", form, _FORMS)
        if bins is None:
            bins = _PUBLISHED_BINS if form == "published" else _BINS
        bins = as_count("bins", bins)
        if bins < _FEWEST_BINS:
            raise InputError(f"A V-V plot needs at least {_FEWEST_BINS} bins, not {bins}.")
        return cls(form, bins)


@dataclass
class _Pairs:
    """The rows of some pairs, of which either half squared differences or products are taken."""

    first: Array
    second: Array
    is_variogram: bool

    def values(self, matrix: Array) -> Array:
        """Return each pair's value, from a matrix of products."""
        products = matrix[self.first, self.second]
        if not self.is_variogram:
            return products
        squares = np.diag(matrix)
        return (squares[self.first] + squares[self.second]) / 2 - products


@dataclass
class _Panel:
    """The pairs of one set with itself (direct) or with another (cross), and their bins."""

    owners: tuple[int, int]
    pairs: _Pairs
    bin_of_pair: Array
    counts: Array

    def means(self, matrix: Array) -> Array:
        """Return the mean value in each bin, from a matrix of products."""
        return np.bincount(self.bin_of_pair, self.pairs.values(matrix)) / self.counts


def _growing_ends(total: int, bins: int) -> Array:
    """Return the ends of bins that grow geometrically, none under half the size of the first."""
    ends = np.geomspace(min(_SMALLEST_BIN, total / 4), total, bins)
    if total <= _SMALL_PANEL:
        return ends[3::4]
    sizes = np.diff(ends, prepend=0)
    return ends[sizes >= ends[0] / 2 - 1e-9]


class Binning:
    """A group's pairs in the order that one model gives them.

    Trends are projected out of the readings and of the model alike.
    """

    def __init__(self, group: ReadingGroup, parameters: Parameters, options: PlotOptions) -> None:
        self._group = group
        self.form = options.form
        self._bins = options.bins
        self._trend_basis = np.linalg.qr(group.design)[0]
        ordering = self._ordering_covariance(parameters)
        panels = [
            self._panel(owners, ordering) for owners in combinations_with_replacement(group.sets, 2)
        ]
        self._panels = [panel for panel in panels if panel is not None]
        products = self._detrended(np.outer(group.residual, group.residual))
        self.experimental = self._binned(products)
        squares = np.diag(products)
        self._variances = {index: squares[group.owners == index].mean() for index in group.sets}
        self._of_shapes: dict[Covariance, Array] = {}
        self._of_noises = {index: self._binned_noise(index) for index in group.sets}

    def _ordering_covariance(self, parameters: Parameters) -> Array:
        """Return the covariance by which the pairs are ordered."""
        group = self._group
        matrix = np.zeros((len(group.residual),) * 2)
        for index in range(len(parameters.models)):
            deviations = np.sqrt(np.diag(parameters.sill_matrix(index)))
            # As if fully correlated, so that the order of cross pairs does not depend on that.
            sills = group.expand(np.outer(deviations, deviations))
            matrix += sills * group.unit(parameters.shape(index))
        if self.form == "published":
            matrix += np.diag(group.noise(parameters))
        return self._detrended(matrix)

    def _detrended(self, matrix: Array) -> Array:
        basis = self._trend_basis
        if not basis.size:
            return matrix
        matrix = matrix - basis @ (basis.T @ matrix)
        return matrix - (matrix @ basis) @ basis.T

    def _pairs(self, owners: tuple[int, int]) -> _Pairs:
        rows = np.flatnonzero(self._group.owners == owners[0])
        if owners[0] != owners[1] or self.form == "published":
            columns = np.flatnonzero(self._group.owners == owners[1])
            first, second = np.meshgrid(rows, columns)
            return _Pairs(first.ravel(), second.ravel(), is_variogram=False)
        is_variogram = self.form == "variogram"
        # The difference of a reading from itself says nothing, but its square does.
        earlier, later = np.triu_indices(len(rows), 1 if is_variogram else 0)
        return _Pairs(rows[earlier], rows[later], is_variogram)

    def _panel(self, owners: tuple[int, int], ordering: Array) -> _Panel | None:
        pairs = self._pairs(owners)
        total = len(pairs.first)
        if total < _FEWEST_PAIRS:
            return None
        # The most alike pairs come first.
        values = pairs.values(ordering)
        order = np.argsort(values if pairs.is_variogram else -values, kind="stable")
        if self.form == "variogram":
            ends = _growing_ends(total, self._bins)
        elif self.form == "covariance" and owners[0] == owners[1]:
            # Squares get the first bin, as only they hold the nugget and the noise.
            is_square = pairs.first == pairs.second
            order = order[np.argsort(~is_square[order], kind="stable")]
            ends = np.linspace(is_square.sum(), total, self._bins + 1)
        else:
            ends = np.linspace(0, total, self._bins + 1)[1:]
        ends = np.unique(np.append(np.ceil(ends[:-1]), total).astype(int))
        counts = np.diff(ends, prepend=0)
        bin_of_pair = np.zeros(total, int)
        bin_of_pair[order] = np.repeat(np.arange(len(ends)), counts)
        return _Panel(owners, pairs, bin_of_pair, counts)

    def _binned(self, detrended: Array) -> Array:
        return np.concatenate([np.empty(0), *(panel.means(detrended) for panel in self._panels)])

    def _per_bin(self, of_panels: ArrayLike) -> Array:
        return np.repeat(of_panels, [len(panel.counts) for panel in self._panels])

    def _binned_noise(self, index: int) -> list[Array]:
        """Return what a set's noise adds to each bin: at a unit factor, and at a unit floor."""
        item = self._group.sets[index]
        if item.error is None:
            variances = [np.zeros(len(item)), np.ones(len(item))]
        else:
            variances = [item.error**2, item.error > 0]
        binned = []
        for of_set in variances:
            diagonal = np.zeros(len(self._group.residual))
            diagonal[self._group.owners == index] = of_set
            binned.append(self._binned(self._detrended(np.diag(diagonal))))
        return binned

    def _binned_shape(self, shape: Covariance) -> Array:
        if shape not in self._of_shapes:
            self._of_shapes[shape] = self._binned(self._detrended(self._group.unit(shape)))
        return self._of_shapes[shape]

    def theoretical(self, parameters: Parameters) -> Array:
        """Return the model's value in each bin."""
        sets = self._group.sets
        kinds = {index: parameters.properties.index(item.property) for index, item in sets.items()}
        entries = [(kinds[panel.owners[0]], kinds[panel.owners[1]]) for panel in self._panels]
        total = np.zeros(len(self.experimental))
        for index in range(len(parameters.models)):
            sills = parameters.sill_matrix(index)
            sill_of_bin = self._per_bin([sills[entry] for entry in entries])
            total += sill_of_bin * self._binned_shape(parameters.shape(index))
        for index, (of_factor, of_floor) in self._of_noises.items():
            factor, floor = parameters.noise_model(index)
            total += factor**2 * of_factor
            total += floor**2 * of_floor
        return total

    def residuals(self, parameters: Parameters) -> Array:
        """Return log ratios for variograms, and standardized differences for covariances."""
        theoretical = self.theoretical(parameters)
        scales = []
        for panel in self._panels:
            first, second = panel.owners
            scales.append(np.sqrt(self._variances[first] * self._variances[second]) or 1.0)
        result = (theoretical - self.experimental) / self._per_bin(scales)
        in_variogram = self._per_bin([panel.pairs.is_variogram for panel in self._panels])
        by_ratio = in_variogram.astype(bool) & (self.experimental > 0)
        ratios = theoretical[by_ratio] / self.experimental[by_ratio]
        result[by_ratio] = np.log(np.maximum(ratios, 1e-12))
        return result

    def table(self, parameters: Parameters) -> pd.DataFrame:
        """Return a row for each bin."""
        labels: dict[str, list[str]] = {"first": [], "second": [], "form": [], "units": []}
        for panel in self._panels:
            first, second = (self._group.sets[index] for index in panel.owners)
            one, other = (item.units or "1" for item in (first, second))
            labels["first"].append(first.name)
            labels["second"].append(second.name)
            labels["form"].append("variogram" if panel.pairs.is_variogram else "covariance")
            labels["units"].append(f"({one})²" if one == other else f"{one} · {other}")
        columns = {name: self._per_bin(of_panels) for name, of_panels in labels.items()}
        counts = [panel.counts for panel in self._panels]
        columns["pairs"] = np.concatenate([np.empty(0, int), *counts])
        columns["theoretical"] = self.theoretical(parameters)
        columns["experimental"] = self.experimental
        return pd.DataFrame(columns)
