"""What the 3D view and the report's explorer both show of a posterior, as plain arrays."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from geoinv.numerics.arrays import Array
from geoinv.observations import Survey
from geoinv.plot.style import labelled
from geoinv.result import LabelledResult
from geoinv.result.interior import inner_values
from geoinv.uncertainty.cells import statistic

REALIZATIONS = 10
_DRAWS = [f"realization-{number}" for number in range(REALIZATIONS)]
FIELDS = ("mean", "std", "probability", "p10", "p90", *_DRAWS)
_WORDS = {"std": "standard deviation", "p10": "P10", "p90": "P90"}
# More stations than this only make a 3D view slow.
_MOST_STATIONS = 5000
# The arrows' length, as a share of the mesh's diagonal.
_ARROW_SHARE = 0.06
# Round numbers whose quarters are round too.
_ROUND = (1, 1.2, 1.6, 2, 2.4, 4, 6, 8, 10)


def in_words(field: str) -> str:
    """Return the name of one of the `FIELDS` for a reader."""
    return _WORDS.get(field, field.replace("-", " "))


def _rounded_up(size: float) -> float:
    """Return a round number at or over a size, whose quarters are round too."""
    decade = 10 ** np.floor(np.log10(size or 1.0))
    return float(next(factor * decade for factor in _ROUND if factor * decade >= size))


def _spread_columns(mask: ArrayLike, cell: float) -> Array:
    """Return the ``(2, n)`` rows and columns of one place of a mask in each unit square.

    It is the place nearest to the square's middle. `cell` is a column's width, in squares.
    """
    indices = np.argwhere(mask)
    places = indices * cell
    order = np.argsort(np.linalg.norm(places % 1 - 0.5, axis=1))
    _, first = np.unique(places[order].astype(int), axis=0, return_index=True)
    return indices[order[first]].T


class DisplayFields:
    """The `FIELDS` of one property, each computed when it is first asked for."""

    def __init__(self, posterior: LabelledResult, name: str, seed: int | None = None) -> None:
        self.posterior = posterior
        self.name = name
        self._seed = seed
        self.units = posterior.mean[name].attrs["units"]

    @cached_property
    def _draws(self) -> list[Array]:
        draws = self.posterior.stream(REALIZATIONS, seed=self._seed)
        return [draw[self.name].values for draw in draws]

    @cached_property
    def _strongest(self) -> float:
        typical = np.abs(self.posterior.typical_contrasts(self.name))
        mean = inner_values(self.values("mean"))
        peak = np.nanpercentile(np.abs(mean), 99.9)
        return _rounded_up(max(*typical, peak))

    def values(self, field: str) -> Array:
        """Return a field on ``(z, y, x)``, but for the probability, which is that of some ore."""
        if field in _DRAWS:
            return self._draws[_DRAWS.index(field)]
        return statistic(self.posterior, self.name, field).values

    def colour_range(self, field: str) -> tuple[float, float]:
        """Return the ends of a field's colours. Contrasts share theirs, so that they compare."""
        if field == "probability":
            return 0.0, 1.0
        if field == "std":
            return 0.0, _rounded_up(np.nanpercentile(self.values(field), 99.9))
        return -self._strongest, self._strongest

    def title(self, field: str) -> str:
        """Return the title of a field's colour bar."""
        units = "" if field == "probability" else self.units
        return labelled(f"{self.name}, {in_words(field)}", units)

    def arrows(self, beyond: Array) -> tuple[Array, Array]:
        """Return the ``(n, 3)`` starts and vectors of the mean magnetization of some cells.

        There are none unless its direction was sampled.
        """
        if self.name != "susceptibility" or not self.posterior._is_turned:
            return np.empty((0, 3)), np.empty((0, 3))
        mesh = self.posterior.mesh
        vectors = self.posterior.magnetization.to_array().values
        length = _ARROW_SHARE * np.linalg.norm([np.ptp(edges) for edges in mesh.edges])
        rows, columns = _spread_columns(beyond.any(axis=0), np.diff(mesh.x_edges).min() / length)
        arrows = np.where(beyond, vectors, 0)[:, :, rows, columns].sum(axis=1).T
        arrows *= length / np.linalg.norm(arrows, axis=1, keepdims=True).clip(1e-300)
        layers_over = beyond[::-1].argmax(axis=0)[rows, columns]
        tops = mesh.z_edges[len(beyond) - layers_over]
        starts = np.column_stack([mesh.centres[0][columns], mesh.centres[1][rows], tops])
        # An arrow that points down ends on the body, so that it is not hidden inside.
        points_down = arrows[:, 2:] < 0
        return np.where(points_down, starts - arrows, starts), arrows


def shown_stations(survey: Survey) -> Array:
    """Return the ``(n, 3)`` stations of a survey, or a random part of very many."""
    shuffled = np.random.default_rng(0).permutation(len(survey))
    return survey.stations[shuffled[:_MOST_STATIONS]]
