"""The regional field: that of the ground under and beside the mesh, and each survey's slope.

It is Gaussian, and a few patterns over the readings hold nearly all of it. Its parts each have an
amplitude, which is sampled. Given those, the patterns' coefficients are integrated out.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.linalg

from geoinv.cokriging import Problem
from geoinv.geology.continuation import Rim
from geoinv.geology.magnetization import MAGNETIC_PROPERTY
from geoinv.geology.outside import BELOW, BESIDE, outside_of
from geoinv.geology.prior import Priors
from geoinv.geology.states import Regional
from geoinv.kernels import PrismRows
from geoinv.mesh import Mesh
from geoinv.numerics.arrays import Array
from geoinv.numerics.products import ThinProducts
from geoinv.observations import Magnetic, Observations, Survey
from geoinv.observations.surveys import as_if_induced, surveys_in
from geoinv.runtime.compilation import vectorized
from geoinv.sampling.account import RegionalAccount
from geoinv.sampling.whitening import independent_columns

SLOPE = "slope"
# The field of the ground beside the mesh is the sharper, and needs more patterns.
_PATTERNS = {BELOW: 16, BESIDE: 24}
# The patterns are found from at most so many readings of a survey.
_MOST_READINGS = 1000
# The patterns of the rim that are left out may add this share of the noise's variance.
_DROPPED = 0.01


class RegionalPart(NamedTuple):
    """One part of the field, with one amplitude.

    `owner` is a property for the ground `BELOW` or `BESIDE`, and a survey's name for a `SLOPE`.
    `sources` are the ``(patterns, blocks)`` contrasts, or the ``(2, 2)`` slopes, of its patterns.
    """

    place: str
    owner: str
    sources: Array


def _block_rows(blocks: Mesh, survey: Survey) -> PrismRows:
    """Return G of the blocks, which are never remanent."""
    return PrismRows(blocks, as_if_induced(survey))


def _plane_columns(fitted: Observations, locations: Array) -> Array:
    offsets = locations[:, :2] - fitted.locations[:, :2].mean(axis=0)
    return np.column_stack([np.ones(len(locations)), offsets])


def regional_readings(
    regional: Regional,
    properties: tuple[str, ...],
    query: Observations,
    fitted: Observations | None,
) -> Array:
    """Return the ``(n, states)`` regional field at some readings, with the plane of `fitted`."""
    if not isinstance(query, Survey):
        return np.zeros((len(query), len(regional.contrasts)))
    index = properties.index(query.property)
    contrasts = regional.contrasts[:, index].astype(float)
    readings = _block_rows(regional.blocks, query).apply(contrasts).T
    if regional.rim is not None and regional.rim_blocks:
        contrasts = regional.rim[:, index].astype(float)
        readings += _block_rows(regional.rim_blocks, query).apply(contrasts).T
        if isinstance(query, Magnetic):
            turned = regional.rim[:, len(properties) :].swapaxes(0, 1).astype(float)
            for survey, vectors in zip(query.along_axes(), turned, strict=False):
                readings += PrismRows(regional.rim_blocks, survey).apply(vectors).T
    if fitted is not None and fitted.name in regional.planes:
        readings += _plane_columns(fitted, query.locations) @ regional.planes[fitted.name].T
    return readings


def _seeing(problem: Problem, name: str, axis: int | None = None) -> list[tuple[Survey, slice]]:
    """Return a property's surveys with their rows, perhaps of ground magnetized on an axis."""
    terms = [(survey, rows) for survey, rows in problem.survey_terms if survey.property == name]
    if axis is None:
        return terms
    return [(item.along_axes()[axis], rows) for item, rows in terms if isinstance(item, Magnetic)]


def _seen_of_blocks(surveys: list[tuple[Survey, slice]], error: Array, blocks: Mesh) -> Array:
    """Return rows of G for some blocks, over their errors and without trends."""
    matrices = [np.empty((0, blocks.size))]
    for survey, rows in surveys:
        chosen = np.random.default_rng(0).permutation(len(survey))[:_MOST_READINGS]
        block = _block_rows(blocks, survey).subset(chosen)
        matrix = block.fill(slice(None), np.empty((len(chosen), blocks.size)))
        errors = error[rows][chosen, None]
        trends = independent_columns(survey.trend_columns()[chosen] / errors)
        matrix /= errors
        matrices.append(matrix - trends @ (trends.T @ matrix))
    return np.vstack(matrices)


class RimPatterns:
    """The field of the ground that goes on beyond a mesh, by the patterns of its rim that show.

    It is good for readings of these ``(n,)`` errors, and for `contrasts` of these sizes. A
    rim that is `turned` has three planes of magnetization after its properties.
    """

    def __init__(
        self, problem: Problem, error: Array, contrasts: Mapping[str, float], turned: bool = False
    ) -> None:
        self.rim = Rim(problem.mesh)
        bases = []
        fields = []
        planes: list[tuple[str, int | None]] = [(name, None) for name in problem.prior.properties]
        planes += [(MAGNETIC_PROPERTY, axis) for axis in range(3) if turned]
        for name, axis in planes:
            surveys = _seeing(problem, name, axis)
            seen = _seen_of_blocks(surveys, error, self.rim.blocks) @ self.rim.to_blocks
            squares, vectors = np.linalg.eigh(seen.T @ seen)
            shows = np.cumsum(squares) * contrasts[name] ** 2 > _DROPPED * max(len(seen), 1)
            bases.append(vectors[:, shows].T)
            field = np.zeros((shows.sum(), problem.count))
            for survey, rows in surveys:
                if shows.any():
                    blocks = bases[-1] @ self.rim.to_blocks.T
                    field[:, rows] = _block_rows(self.rim.blocks, survey).apply(blocks)
            fields.append(field)
        self._basis = ThinProducts(scipy.linalg.block_diag(*bases))
        self._fields = ThinProducts(np.vstack(fields))

    def apply(self, rim: Array) -> Array:
        """Return the ``(k, n)`` readings of ``(k, properties, rim cells)`` contrasts."""
        return self._fields.adjoint(self._basis.apply(rim.reshape(len(rim), -1)))

    def adjoint(self, values: Array) -> Array:
        """Apply the transpose of `apply` to ``(k, n)`` values."""
        by_rim = self._basis.adjoint(self._fields.apply(values))
        return by_rim.reshape(len(values), -1, len(self.rim.cells))

    def added_to(self, regional: Regional, rim: Array) -> Regional:
        """Return some sources with those that the ``(states, properties, cells)`` rim makes."""
        blocks = rim.reshape(-1, rim.shape[2]) @ self.rim.to_blocks.T
        contrasts = blocks.reshape(*rim.shape[:2], -1).astype(np.float32)
        return replace(regional, rim=contrasts, rim_blocks=self.rim.blocks)


class RegionalPatterns:
    """The patterns of a problem's regional field, for readings of these ``(n,)`` errors.

    The ground below and beside has `detail` times the patterns that chains can afford.

    Attributes
    ----------
    parts : list of RegionalPart
    readings : numpy.ndarray
        ``(patterns, n)`` fields, at an amplitude and a coefficient of one.
    owners : numpy.ndarray
        The index of each pattern's part.
    """

    def __init__(self, problem: Problem, priors: Priors, error: Array, detail: int = 1) -> None:
        self._problem = problem
        self._blocks, deviations = outside_of(problem.mesh, priors.extent)
        self.parts: list[RegionalPart] = []
        surveys = surveys_in(problem.sets)
        for name, deviation in priors.outside.items():
            if any(survey.property == name for survey in surveys):
                seen = _seen_of_blocks(_seeing(problem, name), error, self._blocks)
                for place, count in _PATTERNS.items():
                    sources = _best_seen(seen, deviation * deviations[place], detail * count)
                    self.parts.append(RegionalPart(place, name, sources))
        for survey in surveys:
            if survey.trend and survey.name in priors.slopes:
                self.parts.append(
                    RegionalPart(SLOPE, survey.name, priors.slopes[survey.name] * np.eye(2))
                )
        counts = [len(part.sources) for part in self.parts]
        self.owners = np.repeat(np.arange(len(counts)), counts)
        self.readings = np.zeros((len(self.owners), problem.count))
        if self.parts:
            each = self.sources(np.eye(len(self.owners)), centred=False)
            for term in problem.terms:
                of_survey = regional_readings(each, problem.prior.properties, term.data, term.data)
                self.readings[:, term.rows] = of_survey.T

    def sources(self, coefficients: Array, centred: bool = True) -> Regional:
        """Return the sources of ``(states, patterns)`` coefficients.

        If they are `centred`, their field has a mean of zero over each survey that has a level.
        """
        properties = self._problem.prior.properties
        contrasts = np.zeros((len(coefficients), len(properties), self._blocks.size))
        planes = {}
        for survey, rows in self._problem.survey_terms:
            if survey.trend:
                planes[survey.name] = np.zeros((len(coefficients), 3))
                if centred:
                    means = self.readings[:, rows].mean(axis=1)
                    planes[survey.name][:, 0] = -coefficients @ means
        for index, part in enumerate(self.parts):
            sources = coefficients[:, self.owners == index] @ part.sources
            if part.place == SLOPE:
                planes[part.owner][:, 1:] = sources
            else:
                contrasts[:, properties.index(part.owner)] += sources
        return Regional(self._blocks, contrasts, planes)

    def account(self, coefficients: Array) -> dict[str, RegionalAccount]:
        """Return by survey the deviation of each part's mean field, and the mean slopes."""
        mean = coefficients.mean(axis=0)
        planes = self.sources(mean[None]).planes
        places = np.array([part.place for part in self.parts])[self.owners]
        account = {}
        for survey, rows in self._problem.survey_terms:
            fields = {
                place: np.where(places == place, mean, 0) @ self.readings[:, rows]
                for place in (BELOW, BESIDE, SLOPE)
            }
            plane = planes.get(survey.name, np.zeros((1, 3)))
            account[survey.name] = RegionalAccount(
                below=fields[BELOW].std(),
                beside=fields[BESIDE].std(),
                slope=fields[SLOPE].std(),
                gradient=plane[0, 1:].tolist(),
            )
        return account


def _best_seen(rows: Array, deviations: Array, count: int) -> Array:
    """Return the ``(count, blocks)`` patterns of independent blocks that rows of G see best."""
    blocks = np.flatnonzero(deviations)
    scaled = rows[:, blocks] * deviations[blocks]
    count = min(count, len(blocks))
    last = len(blocks) - 1
    _, vectors = scipy.linalg.eigh(scaled.T @ scaled, subset_by_index=(last - count + 1, last))
    patterns = np.zeros((count, len(deviations)))
    patterns[:, blocks] = vectors.T * deviations[blocks]
    return patterns


@vectorized
def _factor_and_solve(
    grams: Array, deviations: Array, normals: Array, gains: Array, solved: Array
) -> None:
    """Do the work of `integrate_out` in place, and skip the patterns that have no deviation.

    Each Gram matrix becomes the Cholesky factor of the precision. `solved` starts as the
    projections times the deviations, and ends as the coefficients over them.
    """
    chains, size = deviations.shape
    for chain in range(chains):
        for row in range(size):
            if deviations[chain, row] == 0:
                continue
            for column in range(row + 1):
                entry = deviations[chain, row] * grams[chain, row, column]
                entry *= deviations[chain, column]
                if deviations[chain, column] == 0:
                    grams[chain, row, column] = 0.0
                    continue
                for inner in range(column):
                    entry -= grams[chain, row, inner] * grams[chain, column, inner]
                if column < row:
                    grams[chain, row, column] = entry / grams[chain, column, column]
                else:
                    grams[chain, row, row] = math.sqrt(1 + entry) if entry > 0 else 1.0
            entry = solved[chain, row]
            for inner in range(row):
                entry -= grams[chain, row, inner] * solved[chain, inner]
            entry /= grams[chain, row, row]
            solved[chain, row] = entry
            gains[chain] += entry * entry / 2 - math.log(grams[chain, row, row])
        for row in range(size):
            solved[chain, row] += normals[chain, row]
        for row in range(size - 1, -1, -1):
            if deviations[chain, row] == 0:
                continue
            solved[chain, row] /= grams[chain, row, row]
            for inner in range(row):
                solved[chain, inner] -= grams[chain, row, inner] * solved[chain, row]


def integrate_out(
    grams: Array, projections: Array, deviations: Array, normals: Array | None = None
) -> tuple[Array, Array]:
    """Integrate out coefficients of some `deviations`, for whitened residuals of unit variance.

    `grams` are the ``(chains, k, k)`` products of the whitened patterns with each other, and are
    overwritten. `projections` are those with the residuals. Returns each chain's gain in log
    likelihood, and its coefficients: their mean, or a draw if ``(chains, k)`` `normals` are given.
    """
    deviations = np.ascontiguousarray(deviations)
    if normals is None:
        normals = np.zeros(deviations.shape)
    gains = np.zeros(len(deviations))
    solved = np.ascontiguousarray(deviations * projections)
    _factor_and_solve(grams, deviations, normals, gains, solved)
    return gains, deviations * solved
