"""G for the thousands of products that sampling takes, in single precision.

Stations see a deep layer only through its long wavelengths. Where G is stored, each layer is
therefore projected on the few patterns along x and along y that make a difference to the readings,
beside their noise. Many stations get `BandedRows`, which drop as much and store nothing.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from geoinv.cokriging import Problem
from geoinv.cokriging.functionals import CellRows
from geoinv.kernels import PrismRows
from geoinv.kernels.banded import BandedRows
from geoinv.kernels.demagnetization import total_field
from geoinv.kernels.rows import Sensitivity
from geoinv.mesh import Mesh
from geoinv.mesh.layout import in_borehole
from geoinv.numerics.arrays import Array
from geoinv.numerics.products import ThinProducts
from geoinv.observations import Magnetic
from geoinv.observations.surveys import magnetic_in
from geoinv.runtime.threads import spans, thread_map

# Compression may add this share of the noise's variance, for cells of full contrast and random
# sign. For real bodies it adds about a tenth of the noise.
_DROPPED = 0.5
# Fewer stations are quicker with their rows stored.
_FEW_STATIONS = 200
# A layer is left whole if its patterns would number more than this share of its cells.
_WORTH_COMPRESSING = 0.85
# Rows are computed in double precision in pieces of so many values, to bound their memory.
_VALUES_AT_ONCE = 8_000_000
# A total field is taken as a projection if that is off by under this share of its noise.
_NEGLIGIBLE = 0.5


def _allowed(mesh: Mesh, contrast: float) -> Array:
    """Return for each layer the sum of squares that may be dropped from a row over its noise."""
    # Deep layers lose the least: a body's errors add up there, and their waves are cheap.
    shares = np.arange(1.0, len(mesh.active) + 1) ** 5
    return _DROPPED / contrast**2 * shares / shares.sum()


def _patterns(lines: Array, allowed: float) -> Array:
    """Return as columns the patterns that hold all but `allowed` of some lines' squares."""
    squares, vectors = np.linalg.eigh(lines.T @ lines)
    count = max(int((np.cumsum(squares) > allowed).sum()), 1)
    return np.ascontiguousarray(vectors[:, -count:], np.float32)


class _LayerCells(NamedTuple):
    """A layer that is kept as its cells of ground."""

    cells: Array | slice

    def shortened(self, layers: Array) -> Array:
        return layers.reshape(len(layers), -1)[:, self.cells]

    def restore(self, short: Array, layers: Array) -> None:
        layers.reshape(len(layers), -1)[:, self.cells] = short


class _LayerPatterns(NamedTuple):
    """A layer that is kept as its products with some patterns along y and along x."""

    y: Array
    x: Array

    def shortened(self, layers: Array) -> Array:
        return (self.y.T @ (layers @ self.x)).reshape(len(layers), -1)

    def restore(self, short: Array, layers: Array) -> None:
        products = short.reshape(len(layers), self.y.shape[1], -1)
        np.matmul(self.y @ products, self.x.T, out=layers)


def _basis_of(layers: Array, ground: Array, allowed: float) -> _LayerCells | _LayerPatterns:
    """Return how to keep the ``(n, ny, nx)`` rows of one layer, whose mask of ground is given."""
    if not ground.all():
        return _LayerCells(np.flatnonzero(ground))
    ny, nx = ground.shape
    x = _patterns(layers.reshape(-1, nx).astype(float), allowed)
    along_y = (layers @ x).swapaxes(1, 2)
    y = _patterns(along_y.reshape(-1, ny).astype(float), allowed)
    if x.shape[1] * y.shape[1] > _WORTH_COMPRESSING * ground.size:
        return _LayerCells(slice(None))
    return _LayerPatterns(y, x)


class CompressedRows:
    """One block of a survey's rows, each divided by its noise."""

    def __init__(self, block: PrismRows, mesh: Mesh, noise: Array, contrast: float) -> None:
        count = len(noise)
        self._shape = mesh.shape
        rows = np.empty((count, *mesh.shape), np.float32)
        for part in spans(count, max(_VALUES_AT_ONCE // mesh.size, 8)):
            filled = block.fill(part, np.empty((part.stop - part.start, mesh.size)))
            rows[part] = filled.reshape(-1, *mesh.shape) / noise[part, None, None, None]
        # Each of the two axes may drop half.
        allowed = count * _allowed(mesh, contrast) / 2
        layers = range(len(mesh.active))
        self._bases = thread_map(
            lambda z: _basis_of(rows[:, z], mesh.active[z], allowed[z]), layers
        )
        parts = thread_map(lambda z: self._bases[z].shortened(rows[:, z]), layers)
        ends = np.cumsum([0, *(part.shape[1] for part in parts)])
        self._columns = [slice(*pair) for pair in pairwise(ends)]
        self._matrix = ThinProducts(np.hstack(parts), rounded=True)

    def apply(self, models: Array, workspace: int = 0) -> Array:
        """Return the ``(k, n)`` readings of ``(k, cells)`` models, over their noise."""
        grids = models.reshape(len(models), *self._shape)
        short = np.empty((len(models), self._matrix.shape[1]), np.float32)
        for layer, (basis, columns) in enumerate(zip(self._bases, self._columns, strict=True)):
            short[:, columns] = basis.shortened(grids[:, layer])
        return self._matrix.apply(short)

    def adjoint(self, values: Array) -> Array:
        """Return the ``(k, cells)`` products of ``(k, n)`` values with these rows."""
        short = self._matrix.adjoint(values)
        grids = np.zeros((len(values), *self._shape), np.float32)
        for layer, (basis, columns) in enumerate(zip(self._bases, self._columns, strict=True)):
            basis.restore(short[:, columns], grids[:, layer])
        return grids.reshape(len(values), -1)


class WeightedCellRows:
    """One block of sparse rows, each divided by its noise."""

    def __init__(self, block: CellRows, mesh: Mesh, noise: Array) -> None:
        self._matrix = block.matrix.multiply(1 / noise[:, None]).astype(np.float32).tocsr()
        self._used = np.unique(self._matrix.indices)
        self._matrix = self._matrix[:, self._used]
        self._size = mesh.size
        self._transpose = self._matrix.T.tocsr()

    def apply(self, models: Array, workspace: int = 0) -> Array:
        """Return the ``(k, n)`` readings of ``(k, cells)`` models, over their noise."""
        return (self._matrix @ models[:, self._used].T).T

    def adjoint(self, values: Array) -> Array:
        """Return the ``(k, cells)`` products of ``(k, n)`` values with these rows."""
        out = np.zeros((len(values), self._size), np.float32)
        out[:, self._used] = (self._transpose @ values.T).T
        return out


# Takes a survey's rows, their noise and a contrast to operators, each with the rows that it gives.
SurveyOperators = Callable[[PrismRows, Array, float], list[tuple[Array, Sensitivity]]]


def stored_operators(
    block: PrismRows, noise: Array, contrast: float
) -> list[tuple[Array, Sensitivity]]:
    """Store all of a survey's rows."""
    return [(np.arange(len(noise)), CompressedRows(block, block.mesh, noise, contrast))]


def banded_operators(
    block: PrismRows, noise: Array, contrast: float
) -> list[tuple[Array, Sensitivity]]:
    """Store only the rows of a survey's stations in boreholes."""
    underground = in_borehole(block.stations)
    above = np.flatnonzero(~underground)
    below = np.flatnonzero(underground)
    if len(above) < _FEW_STATIONS:
        return stored_operators(block, noise, contrast)
    rows = block.subset(above)
    weights = 1 / noise[above]
    allowed = _allowed(block.mesh, contrast)
    banded = rows.by_transforms(lambda mesh: BandedRows(mesh, rows, weights, allowed), weights)
    if not len(below):
        return [(above, banded)]
    stored = CompressedRows(block.subset(below), block.mesh, noise[below], contrast)
    return [(above, banded), (below, stored)]


class _Block(NamedTuple):
    """The `operator` that takes one `plane` of the models to some `rows` of the readings."""

    rows: Array
    plane: int
    operator: Sensitivity


class Responses:
    """The readings of fields that are uniform in each cell, in units of ``(n,)`` `noise`.

    `contrasts` are the sizes of each property that the compression must be good for. If the models
    are `turned`, magnetic surveys see three components that follow the properties in them. With
    `across`, the total fields are read along that one of `Magnetic.across_field`, and nothing else.
    """

    def __init__(
        self,
        problem: Problem,
        noise: Array,
        contrasts: Mapping[str, float],
        survey_operators: SurveyOperators = stored_operators,
        turned: bool = False,
        across: int | None = None,
    ) -> None:
        self.noise = noise
        names = problem.prior.properties
        mesh = problem.mesh
        self._shape = (len(names) + (3 if turned else 0), mesh.size)
        self._blocks: list[_Block] = []
        for term in problem.terms:
            rows = np.arange(problem.count)[term.rows]
            contrast = contrasts[term.data.property]
            blocks = {names.index(name): block for name, block in term.functional.blocks.items()}
            sensors = magnetic_in([term.data]) if turned else []
            if across is not None:
                sensors = [sensor for item in sensors for sensor in item.across_field()][across::2]
                blocks = {}
            for sensor in sensors:
                axes = enumerate(sensor.along_axes(), len(names))
                blocks = {plane: PrismRows(mesh, survey) for plane, survey in axes}
            for plane, block in blocks.items():
                if not term.functional.dense:
                    self._blocks.append(
                        _Block(rows, plane, WeightedCellRows(block, mesh, noise[rows]))
                    )
                    continue
                for chosen, operator in survey_operators(block, noise[rows], contrast):
                    self._blocks.append(_Block(rows[chosen], plane, operator))

    def apply(self, models: Array) -> Array:
        """Return the ``(k, n)`` readings of ``(k, properties, cells)`` models. Air is ignored."""
        out = np.zeros((len(models), len(self.noise)), np.float32)
        for rows, plane, operator in self._blocks:
            out[:, rows] += operator.apply(models[:, plane])
        return out

    def adjoint(self, values: Array) -> Array:
        """Apply the transpose of `apply` to ``(k, n)`` values."""
        if len(self._blocks) == self._shape[0] == 1:
            return self._blocks[0].operator.adjoint(values)[:, None]
        out = np.zeros((len(values), *self._shape), np.float32)
        for rows, plane, operator in self._blocks:
            out[:, plane] += operator.adjoint(values[:, rows])
        return out


@dataclass(frozen=True)
class TotalFields:
    """The readings of the field's strength, under anomalies that are too strong for a projection.

    Attributes
    ----------
    across : list of Responses
        Of the two components of the anomaly at right angles to the field.
    rows, intensities : numpy.ndarray
        The indices of those readings, and the inducing field at each in nT.
    """

    across: list[Responses]
    rows: Array
    intensities: Array

    @classmethod
    def of(
        cls, problem: Problem, noise: Array, largest: dict[str, float], operators: SurveyOperators
    ) -> Self | None:
        """Return them for readings of some ``(n,)`` noise, or None if no anomaly is that strong."""
        intensities = np.zeros(problem.count)
        tilts = np.ones(problem.count)
        for survey, rows in problem.survey_terms:
            if isinstance(survey, Magnetic) and survey.across_field():
                intensities[rows] = survey.field.intensity
                tilts[rows] = max(np.ptp(survey.detrended()) / survey.field.intensity, 1e-6)
        if (intensities * tilts**2 / 2 <= _NEGLIGIBLE * noise).all():
            return None
        # An error across the field counts only by the angle through which the field is tilted.
        across = [Responses(problem, noise / tilts, largest, operators, True, at) for at in (0, 1)]
        chosen = np.flatnonzero(intensities)
        return cls(across, chosen, intensities[chosen])

    def correct(self, readings: Array, sources: Array) -> Callable[[Array], Array]:
        """Turn ``(chains, n)`` projections into total fields, in place.

        Returns a function that turns a gradient by those into that by the projections, in place,
        and returns the rest of that by the sources.
        """
        across = np.array([part.apply(sources) * part.noise for part in self.across])
        along = readings[:, self.rows]
        squares = (across[:, :, self.rows] ** 2).sum(axis=0)
        readings[:, self.rows] = total_field(self.intensities, along, squares)
        strengths = self.intensities + readings[:, self.rows]

        def pullback(by_reading: Array) -> Array:
            by_strength = np.zeros_like(by_reading)
            by_strength[:, self.rows] = by_reading[:, self.rows] / strengths
            by_reading[:, self.rows] *= (self.intensities + along) / strengths
            first, second = (
                part.adjoint((by_strength * values * part.noise).astype(np.float32))
                for part, values in zip(self.across, across, strict=True)
            )
            return first + second

        return pullback
