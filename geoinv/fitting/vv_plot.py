"""The V-V plot: what a model expects of pairs of readings, against what they show."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import least_squares, minimize

from geoinv.cokriging import Problem
from geoinv.cokriging.problem import check_data
from geoinv.covariance import Prior
from geoinv.errors import InputError, check_choice
from geoinv.fitting.parameters import ANGLES, GEOMETRY, Key, Parameters, Variable
from geoinv.fitting.reading_groups import LatticeGroup, ReadingGroup
from geoinv.fitting.starting import search_space_of, starting_parameters
from geoinv.fitting.steering import Steering
from geoinv.fitting.subsets import choose_subsets
from geoinv.mesh import Mesh
from geoinv.numerics.arrays import Array, as_count

FORMS = ("variogram", "covariance", "published")
_BINS = 20
_PUBLISHED_BINS = 100
_SMALLEST_BIN = 60
_START_FACTORS = (0.25, 0.5, 2.0, 4.0)


@dataclass(frozen=True)
class PlotOptions:
    """The `form` of a V-V plot, and the most `bins` of each of its panels."""

    form: str = "variogram"
    bins: int = _BINS

    @classmethod
    def of(cls, form: str, bins: int | None) -> "PlotOptions":
        """Check a user's choices."""
        check_choice("V-V form", form, FORMS)
        if bins is None:
            return cls(form, _PUBLISHED_BINS if form == "published" else _BINS)
        bins = as_count("bins", bins)
        if bins < 4:
            raise InputError(f"A V-V plot needs at least 4 bins, not {bins}.")
        return cls(form, bins)


@dataclass
class _Block:
    """The pairs of one set with itself (direct) or with another (cross), and their bins."""

    owners: tuple[int, int]
    variogram: bool
    first: Array
    second: Array
    bins: Array
    counts: Array

    def pair_values(self, matrix: Array) -> Array:
        values = matrix[self.first, self.second]
        if not self.variogram:
            return values
        diagonal = np.diag(matrix)
        return (diagonal[self.first] + diagonal[self.second]) / 2 - values

    def means(self, matrix: Array) -> Array:
        return np.bincount(self.bins, self.pair_values(matrix)) / self.counts


class Binning:
    """A panel's pairs in the order that one model gives them.

    Trends are projected out of the readings and of the model alike.
    """

    def __init__(
        self, reading_group: ReadingGroup, parameters: Parameters, layout: PlotOptions
    ) -> None:
        self.reading_group = reading_group
        self.form = layout.form
        self._bins = layout.bins
        self._basis = np.linalg.qr(reading_group.design)[0]
        signal = 0 * reading_group.unit(parameters.shape(0))
        for index in range(len(parameters.models)):
            deviations = np.sqrt(np.diag(parameters.sill_matrix(index)))
            # As if fully correlated, so that the order of cross pairs does not depend on that.
            signal += reading_group.expand(np.outer(deviations, deviations)) * reading_group.unit(
                parameters.shape(index)
            )
        if self.form == "published":
            signal += np.diag(reading_group.noise(parameters))
        signal = self._projected(signal)
        pairs = combinations_with_replacement(reading_group.sets, 2)
        self.blocks = [block for pair in pairs if (block := self._block(pair, signal))]
        products = self._projected(np.outer(reading_group.residual, reading_group.residual))
        self.experimental = self._binned(products)
        self._variances = {
            i: np.diag(products)[reading_group.owners == i].mean() for i in reading_group.sets
        }
        self._units: dict[Any, Array] = {}
        self._noises: dict[tuple[int, int], Array] = {}

    def _projected(self, matrix: Array) -> Array:
        if not self._basis.size:
            return matrix
        matrix = matrix - self._basis @ (self._basis.T @ matrix)
        return matrix - (matrix @ self._basis) @ self._basis.T

    def _block(self, owners: tuple[int, int], signal: Array) -> _Block | None:
        rows, columns = (np.flatnonzero(self.reading_group.owners == owner) for owner in owners)
        direct = owners[0] == owners[1]
        variogram = direct and self.form == "variogram"
        if direct and self.form != "published":
            first, second = (rows[part] for part in np.triu_indices(len(rows), int(variogram)))
        else:
            first, second = (part.ravel() for part in np.meshgrid(rows, columns))
        total = len(first)
        if total < 10:
            return None
        block = _Block(owners, variogram, first, second, np.zeros(total, int), np.ones(1))
        values = block.pair_values(signal)
        order = np.argsort(values if variogram else -values, kind="stable")
        if self.form == "variogram":
            ends = np.geomspace(min(_SMALLEST_BIN, total / 4), total, self._bins)
            ends = (
                ends[np.diff(ends, prepend=0) >= ends[0] / 2 - 1e-9] if total > 1000 else ends[3::4]
            )
        elif self.form == "published":
            ends = np.linspace(0, total, self._bins + 1)[1:]
        else:
            # Squares get a bin of their own, as only they hold the nugget and the noise.
            order = order[np.argsort(first[order] != second[order], kind="stable")]
            ends = np.linspace(len(rows) * direct, total, self._bins + 1)[1 - direct :]
        ends = np.unique(np.append(np.ceil(ends[:-1]), total).astype(int))
        block.counts = np.diff(ends, prepend=0)
        block.bins[order] = np.repeat(np.arange(len(ends)), block.counts.astype(int))
        return block

    def _binned(self, projected: Array) -> Array:
        return np.concatenate([np.empty(0), *(block.means(projected) for block in self.blocks)])

    def _per_bin(self, values: list[Any]) -> Array:
        return np.repeat(values, [len(block.counts) for block in self.blocks])

    def theoretical(self, parameters: Parameters) -> Array:
        """Return the model's value in each bin."""
        reading_group = self.reading_group
        total = np.zeros(len(self.experimental))
        kinds = {
            i: parameters.properties.index(item.property) for i, item in reading_group.sets.items()
        }
        for index in range(len(parameters.models)):
            shape = parameters.shape(index)
            sills = parameters.sill_matrix(index)
            if shape not in self._units:
                self._units[shape] = self._binned(self._projected(reading_group.unit(shape)))
            pairs = [(kinds[block.owners[0]], kinds[block.owners[1]]) for block in self.blocks]
            total += self._per_bin([sills[pair] for pair in pairs]) * self._units[shape]
        for index, item in reading_group.sets.items():
            listed = np.zeros(len(item)) if item.error is None else item.error
            shapes = (listed**2, np.ones(len(item)) if item.error is None else listed > 0)
            for part, weight in enumerate(parameters.noise_model(index)):
                if (index, part) not in self._noises:
                    diagonal = np.zeros(len(reading_group.residual))
                    diagonal[reading_group.owners == index] = shapes[part]
                    self._noises[index, part] = self._binned(self._projected(np.diag(diagonal)))
                total += weight**2 * self._noises[index, part]
        return total

    def residuals(self, parameters: Parameters) -> Array:
        """Return log ratios for variograms, and standardized differences for covariances."""
        model = self.theoretical(parameters)
        found = self.experimental
        products = [np.prod([self._variances[i] for i in block.owners]) for block in self.blocks]
        result = (model - found) / self._per_bin([np.sqrt(product) or 1.0 for product in products])
        ratio = self._per_bin([block.variogram for block in self.blocks]).astype(bool) & (found > 0)
        result[ratio] = np.log(np.maximum(model[ratio] / found[ratio], 1e-12))
        return result

    def table(self, parameters: Parameters) -> pd.DataFrame:
        """Return a row for each bin."""
        names = {index: item.name for index, item in self.reading_group.sets.items()}
        units = [
            [self.reading_group.sets[i].units or "1" for i in block.owners] for block in self.blocks
        ]
        columns = {
            "first": self._per_bin([names[block.owners[0]] for block in self.blocks]),
            "second": self._per_bin([names[block.owners[1]] for block in self.blocks]),
            "form": self._per_bin([FORMS[not block.variogram] for block in self.blocks]),
            "units": self._per_bin([f"({a})²" if a == b else f"{a} · {b}" for a, b in units]),
            "pairs": np.concatenate([np.empty(0, int), *(block.counts for block in self.blocks)]),
        }
        values = {"theoretical": self.theoretical(parameters), "experimental": self.experimental}
        return pd.DataFrame(columns | values)


def _fit_linear(binnings: list[Binning], start: Parameters) -> tuple[float, Parameters]:
    """Fit sills and noise for one geometry, and return the misfit with the parameters."""
    variables = start.among(GEOMETRY, False)
    absolute = binnings[0].form != "variogram"

    def residuals(steps: Any) -> Array:
        moved = start.moved(variables, steps)
        return np.concatenate([binning.residuals(moved) for binning in binnings])

    steps = np.zeros(len(variables))
    if variables:
        ends = (np.array([*map(start.room, variables)]) + np.array([-1e-9, 1e-9])).T
        loss = {"loss": "soft_l1", "f_scale": 0.003} if absolute else {}
        steps = least_squares(residuals, steps, bounds=ends, ftol=1e-4, max_nfev=30, **loss).x
    left = residuals(steps)
    return float(np.mean(np.abs(left) if absolute else left**2)), start.moved(variables, steps)


def _tied_ranges(parameters: Parameters, upright: bool) -> Parameters:
    """Let a structure without horizontal anisotropy keep its proportions.

    With `upright`, only one that is isotropic in all three directions does.
    """
    free: list[Variable] = list(parameters.free)
    for variable in parameters.free:
        third = (Key("ranges", variable[0].owner, 2),)
        if len(variable) == 2 and third in free:
            if upright and parameters.values[third[0]] != parameters.values[variable[0]]:
                continue
            free = [other + third * (other == variable) for other in free if other != third]
    return replace(parameters, free=tuple(free))


def _simplex(
    binned: Callable[[Parameters], list[Binning]], start: Parameters, span: float
) -> Parameters:
    variables = start.among(GEOMETRY)
    units = np.array([40.0 if variable[0].name in ANGLES else 1.0 for variable in variables])
    best = _fit_linear(binned(start), start)

    def misfit(steps: Array) -> float:
        nonlocal best
        shaped = start.moved(variables, steps * units)
        shaped = best[1].changed({k: shaped.values[k] for v in variables for k in v})
        trial = _fit_linear(binned(shaped), shaped)
        best = min(best, trial, key=lambda entry: entry[0])
        return trial[0]

    if variables:
        signs = [1 if start.room(variable)[1] > 0.1 else -1 for variable in variables]
        corners = np.vstack([np.zeros(len(variables)), span * np.diag(signs)])
        options = {"initial_simplex": corners, "xatol": 0.03, "fatol": np.inf}
        minimize(
            misfit, corners[0], method="Nelder-Mead", options=options | {"maxfev": 40 * len(units)}
        )
    return best[1]


def fit_vv(
    reading_groups: list[LatticeGroup], start: Parameters, layout: PlotOptions
) -> Parameters:
    """Fit by Nelder-Mead.

    As published, each trial orders the pairs anew. That lets a model hide its misfit by shuffling
    them, so the other forms keep the order, start from the best of several ranges, and then order
    the pairs once more.
    """

    def binned(parameters: Parameters) -> list[Binning]:
        return [Binning(reading_group, parameters, layout) for reading_group in reading_groups]

    start = _tied_ranges(start, layout.form == "published")
    if layout.form == "published":
        return _simplex(binned, start, 0.35)
    first = binned(start)
    ranges = start.among(["ranges"])
    starts = [start, *(start.moved(ranges, [np.log(f)] * len(ranges)) for f in _START_FACTORS)]
    best = min((_fit_linear(first, trial) for trial in starts), key=lambda entry: entry[0])[1]
    best = _simplex(lambda _: first, best, 0.35)
    second = binned(best)
    return _simplex(lambda _: second, best, 0.15)


def table_of(
    reading_groups: Sequence[ReadingGroup], parameters: Parameters, layout: PlotOptions
) -> pd.DataFrame:
    """Return the bins of all panels."""
    tables = [
        Binning(reading_group, parameters, layout).table(parameters)
        for reading_group in reading_groups
    ]
    return pd.concat(tables, ignore_index=True)


def vv_table(
    mesh: Mesh, data: Any, prior: Prior, *, form: str = "variogram", bins: int | None = None
) -> pd.DataFrame:
    """Compare any prior with the data, on the subset of them that a fit would use.

    Parameters
    ----------
    mesh : Mesh
    data : observations or a list of them, with errors
    prior : Prior
    form : {"variogram", "covariance", "published"}
        Half squared differences in bins that grow from the closest pairs, or products in bins
        of equal counts. Pairs from two sets of data are always products. See `fit`.
    bins : int, optional
        By default 20, or 100 as published.

    Returns
    -------
    pandas.DataFrame
        A row for each bin: the sets ``first`` and ``second``, ``form``, ``units``, ``pairs``,
        and the ``theoretical`` and ``experimental`` means, which a good model makes equal.
    """
    layout = PlotOptions.of(form, bins)
    problem = Problem.on_mesh(mesh, check_data(mesh, data), prior)
    sets = problem.sets
    steering = Steering("error", None, prior.properties, [item.name for item in sets], 1)
    parameters = starting_parameters(prior, sets, search_space_of(mesh, sets, steering, False))
    subsets = choose_subsets(mesh, sets, prior.support)
    return table_of(
        [LatticeGroup(part, problem.covariance) for part in subsets], parameters, layout
    )
