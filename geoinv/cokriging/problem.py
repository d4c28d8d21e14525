"""Data, prior and mesh, checked against each other: the terms of d = G m + X b + e."""

import hashlib
from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from geoinv.cokriging.functionals import Fields, Rows, place
from geoinv.covariance import FieldCovariance, Prior
from geoinv.covariance.sparse import SparseFieldCovariance
from geoinv.errors import InputError, check_choice
from geoinv.mesh import Mesh
from geoinv.mesh.layout import Layout
from geoinv.mesh.tensor import skin_of
from geoinv.numerics.arrays import Array
from geoinv.observations import Data, Observations, Survey, gather
from geoinv.observations.plausibility import check_above_ground, check_near, check_units

SOLVERS = ("auto", "direct", "iterative", "sparse")


@dataclass
class Term:
    """One set of observations, what it measures, and its rows and trend columns in the system."""

    data: Observations
    functional: Rows
    rows: slice
    trend: slice


def check_data(mesh: Mesh, data: Data) -> list[Observations]:
    """Gather a user's data, refusing what cannot be right whatever the prior."""
    if not isinstance(mesh, Mesh):
        raise InputError(f"mesh must be a Mesh, not {type(mesh).__name__}.")
    sets = gather(data)
    for item in sets:
        check_units(item)
        if isinstance(item, Survey):
            check_near(mesh, item)
            check_above_ground(mesh, item)
    return [_with_slope_on_line(mesh, item) for item in sets]


def _with_slope_on_line(mesh: Mesh, item: Observations) -> Observations:
    """Turn a plane into a slope where the stations, or a profile, do not fix its other side."""
    if item.trend not in ("plane", "slope"):
        return item
    offsets = item.locations[:, :2] - item.locations[0, :2]
    rank = np.linalg.matrix_rank(offsets, 1e-7 * np.linalg.norm(offsets))
    if not rank:
        raise InputError(
            f"{item.name}: the stations are all at one place, which does not fix a slope. "
            "Use trend='constant'."
        )
    is_line = rank == 1 or (mesh._profile and Layout.of(item.locations).line)
    return item.replace(trend="slope") if is_line else item


def check_prior(prior: object) -> None:
    """Refuse anything but a `Prior`."""
    if not isinstance(prior, Prior):
        raise InputError(
            f"prior must be a Prior, not {type(prior).__name__}. Build it as "
            "Prior([Covariance(...)]), or take a fit's .prior."
        )


def check_property(prior: Prior, item: Observations) -> None:
    """Refuse data on a property that the prior lacks."""
    if item.property not in prior.properties:
        raise InputError(
            f"{item.name} measures {item.property}, but the prior has only "
            f"{', '.join(prior.properties)}. Add a sill for {item.property}."
        )


def _check_exact_duplicates(terms: list[Term]) -> None:
    seen: dict[Hashable, dict[Hashable, tuple[str, int, float]]] = defaultdict(dict)
    for term in terms:
        item = term.data
        functional = term.functional
        in_cells = functional.cells is not None
        places = item.locations if functional.cells is None else functional.cells
        kind = item.property if in_cells else item.identity()
        known = seen[kind, in_cells, item.name if item.trend else None]
        if item.trend == "lines":
            places = np.column_stack([places, np.unique(item.labels, return_inverse=True)[1]])
        values = item.values - item.background
        tolerance = 1e-9 * np.abs(item.values).max()
        for row in np.flatnonzero(item.error == 0).tolist():
            name, other, value = known.setdefault(tuple(places[row]), (item.name, row, values[row]))
            if abs(value - values[row]) > tolerance:
                raise InputError(
                    f"Row {other} of {name} and row {row} of {item.name} (counted from 0) are both "
                    f"exact and {'in the same cell' if in_cells else 'at the same place'}, but say "
                    f"{value:g} and {values[row]:g}. Give them an error above zero, or keep one."
                )


class Problem:
    """All that an inversion is given, with the sets of data stacked in the user's order."""

    @classmethod
    def on_mesh(
        cls, mesh: Mesh, sets: list[Observations], prior: Prior, solver: str = "auto"
    ) -> Self:
        """Place a prior on a mesh, in the form that a solver needs."""
        check_choice("solver", solver, SOLVERS)
        check_prior(prior)
        form = SparseFieldCovariance if solver == "sparse" else FieldCovariance
        return cls(form(mesh, prior), sets, solver)

    def __init__(
        self, covariance: FieldCovariance, sets: list[Observations], solver: str = "direct"
    ) -> None:
        self.solver = solver
        mesh = covariance.mesh
        prior = covariance.prior
        self.mesh = mesh
        self.sets = sets
        self.prior = prior
        self.covariance = covariance
        self.terms: list[Term] = []
        row = column = 0
        for item in sets:
            check_property(prior, item)
            if item.error is None:
                raise InputError(
                    f"{item.name} has no error. With a stated prior, give the standard deviation "
                    "of its noise as error (--error), or 0 for exact data."
                )
            rows = slice(row, row + len(item))
            trend = slice(column, column + item.trend_columns().shape[1])
            row = rows.stop
            column = trend.stop
            self.terms.append(Term(item, place(mesh, item, prior.support), rows, trend))
        _check_exact_duplicates(self.terms)
        self.count = row
        self.observed = np.concatenate([item.values for item in sets])
        self.error = np.concatenate([item.error for item in sets])
        self.design = block_diag(*(item.trend_columns() for item in sets)).reshape(row, column)

    @property
    def functionals(self) -> list[Rows]:
        """What each term measures."""
        return [term.functional for term in self.terms]

    @property
    def survey_terms(self) -> list[tuple[Survey, slice]]:
        """Each survey, with its rows."""
        return [(term.data, term.rows) for term in self.terms if isinstance(term.data, Survey)]

    def placed(self, query: Observations, term: Term | None) -> tuple[Rows, sparse.csr_array]:
        """Return the rows of G and of X of other readings, which have the trend of `term`."""
        check_property(self.prior, query)
        count = len(query)
        width = self.design.shape[1]
        design = sparse.csr_array((count, width))
        if term is not None and term.data.trend:
            labels = np.full(count, "") if query.labels is None else query.labels
            smooth = sparse.csr_array(term.data.smooth_columns(query.locations))
            columns = sparse.hstack([smooth, term.data.line_columns(labels)], format="csr")
            into_place = sparse.eye_array(columns.shape[1], width, k=term.trend.start, format="csr")
            design = columns @ into_place
        return place(self.mesh, query, self.prior.support), design

    def expected(self, item: Observations, functional: Rows) -> Array:
        """Return the prior mean of some readings, without their trend."""
        return functional.of_mean(self.covariance.mean) + item.background

    @cached_property
    def residual(self) -> Array:
        """The data less their prior mean."""
        means = [self.expected(term.data, term.functional) for term in self.terms]
        return self.observed - np.concatenate(means)

    @cached_property
    def points(self) -> Array:
        """The places of all samples on point support, in the order of their rows."""
        return np.vstack([term.functional.points for term in self.terms])

    def observe(
        self, cells: Fields, points: Fields, workspace: int, operators: list[Rows] | None = None
    ) -> Array:
        """Return the ``(n, k)`` noise-free readings of k fields, given in cells and at `points`.

        `operators` may stand in for the `functionals`.
        """
        parts = []
        first = 0
        for rows in operators or self.functionals:
            span = slice(first, first + len(rows.points))
            first = span.stop
            at_points = {name: values[:, span] for name, values in points.items()}
            parts.append(rows.observe(cells, at_points, workspace))
        return np.vstack(parts)

    def fingerprint(self) -> str:
        """Return a text that differs between problems that have different realizations."""
        field = self.covariance
        quantities = [(item.identity(), item.trend) for item in self.sets]
        stated = repr([self.prior.covariances, self.prior.support, quantities, self.mesh._profile])
        digest = hashlib.sha256(stated.encode())
        arrays = [
            *self.mesh.edges,
            skin_of(self.mesh),
            *field.mean.values(),
            *field.scale.values(),
            self.residual,
            self.error,
            self.design,
        ]
        for item in self.sets:
            arrays += [getattr(item, name) for name in item._per_row]
        for array in arrays:
            digest.update(np.ascontiguousarray(array).data)
        return digest.hexdigest()[:16]

    def name_row(self, row: int) -> str:
        """Name a row of the system for a message."""
        term = next(term for term in self.terms if row < term.rows.stop)
        return f"{term.data.name_rows(np.array([row - term.rows.start]))} of {term.data.name}"
