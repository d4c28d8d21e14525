"""The result of an inversion."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import cached_property, partial
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from geoinv.api.marginals import EnsembleCells, NormalCells
from geoinv.api.notebook import posterior_summary
from geoinv.api.resolution import gaussian_resolution, sampled_resolution
from geoinv.api.rock_cells import RockCells
from geoinv.api.solution import Solution
from geoinv.api.typical_contrasts import body_contrasts, peaks_of
from geoinv.cokriging.distribution import Distribution, kept_realizations
from geoinv.cokriging.functionals import place
from geoinv.cokriging.problem import Term
from geoinv.covariance.labelled import cell_dataset
from geoinv.errors import InputError, check_choice, warn
from geoinv.fitting import Fit
from geoinv.fitting.validation import groups_of
from geoinv.geology import GroundPrior
from geoinv.io.stored.result import StoredRealizations, StoredResult, write_result
from geoinv.io.writers.fields import in_place, plain_fields
from geoinv.numerics.arrays import Array, as_count, as_draws, as_finite, root_mean_square
from geoinv.numerics.streams import resolve_seed
from geoinv.observations import Logs, Observations, Samples, Survey
from geoinv.observations.collection import counterpart, projection_of
from geoinv.observations.surveys import VECTOR_AXES, direction, magnetic_in
from geoinv.runtime.atomic import check_room
from geoinv.runtime.checkpoints import Checkpoints
from geoinv.runtime.memory import check_fits
from geoinv.runtime.progress import showing, task
from geoinv.runtime.resources import Resources
from geoinv.sampling.mixture import Mixture
from geoinv.sampling.moments import prior_variance
from geoinv.sampling.regional import regional_readings
from geoinv.sampling.remanence import Remanence
from geoinv.uncertainty.account import Brief
from geoinv.uncertainty.covers import wells_of

if TYPE_CHECKING:
    import pyvista


def _noise_of(query: Observations, fitted: Observations | None, anew: bool = False) -> Array:
    """Return the noise to expect. Readings that are taken `anew` keep an error of their own."""
    if fitted is None:
        return np.full(len(query), np.nan) if query.error is None else query.error
    if not (anew and query.error is not None) and np.array_equal(query.locations, fitted.locations):
        return fitted.error
    if query.error is None:
        return np.full(len(query), root_mean_square(fitted.error[fitted.sound()]))
    if query.noise_model != (1.0, 0.0):
        return query.error
    factor, floor = fitted.noise_model
    return np.hypot(factor * query.error, floor)


def _nearest_errors(query: Survey, fitted: Survey) -> Array:
    """Return for each reading the error of the nearest sound one that was inverted."""
    sound = fitted.subset(fitted.sound())
    _, nearest = KDTree(sound.stations).query(query.stations)
    return sound.error[nearest]


class Posterior:
    """The ground as the prior and the data describe it. `invert` and `load` return one.

    Attributes
    ----------
    mesh : Mesh
    data : list
        The observations, with the names and errors that were used.
    prior : Prior
        With bodies, that of their host.
    mean : xarray.Dataset
        A variable for each property on ``(z, y, x)``, NaN in air.
    info : dict
        ``ground`` ("bodies" or "gaussian"), ``solver``, ``iterations``, ``misfits`` (by name, the
        root mean square of residual over error, among readings that are not exact), ``residuals``
        (the same in the data's units) and ``trends`` (by name, the level at the stations' centroid,
        then slopes per metre east and north). With ``trend="lines"``, ``levels`` has by name the
        level of each line. If the prior was learned, ``fit`` holds the fit's notes and parameters.
        With bodies, ``plan`` says how they were sampled. ``sampler`` holds ``chains``, ``steps``,
        ``converged``, and by quantity the worst tile's ``monte_carlo_error``, ``drift``, ``r_hat``
        and ``effective_size``. Then also ``stands_out``
        tells whether the readings show more than noise, ``contrasts`` has the size that the prior
        expects of a body, and ``regional`` has by survey the deviation of the field from ``below``
        and ``beside`` the mesh, and of a ``slope`` with its ``gradient`` per metre east and north.
        With listed units or logs, ``unexplained`` has by survey the ``share`` of its spread that
        the host makes, and ``logs`` has the share that is ``honoured`` and the holes in
        ``conflicts``. Where units demagnetize themselves, ``demagnetization`` has by survey the RMS
        difference between the sampled field of three realizations and their exact one.
    fit : Fit or None
        The fit, if `invert` made one. A loaded result has only ``info["fit"]``.
    """

    fit: Fit | None = None

    def __init__(
        self,
        solution: Solution,
        resources: Resources,
        brief: Brief,
        distribution: Distribution | None = None,
    ) -> None:
        self.mesh = solution.problem.mesh
        self.data = list(solution.problem.sets)
        self.prior = solution.problem.prior
        self.mean = solution.mean
        self.fit = solution.fit
        self.account = solution.account
        self.info = solution.account.as_dict()
        self.brief = brief
        self._solution = solution
        self._problem = solution.problem
        self._states = solution.states
        self._file = solution.file
        self._resources = resources
        self._distribution = distribution
        self._stored = solution.file.realizations if solution.file else None
        self._left_out = solution.file.left_out if solution.file else None
        self._typical_contrasts: dict[str, list[float]] = {}
        self._analyses: dict[tuple[object, ...], Any] = {}

    def _record(self) -> StoredResult:
        """Return what a file holds, but for the realizations."""
        solution = self._solution
        return StoredResult(
            self.mesh,
            self.data,
            self.prior,
            self.mean,
            self.std,
            solution.predicted,
            self.account,
            self.brief,
            states=solution.states,
            bounds=solution.bounds,
            resolved=None if self._is_gaussian else self.resolved,
            magnetization=self.magnetization if self._is_turned else None,
            left_out=self._left_out,
        )

    @property
    def _is_gaussian(self) -> bool:
        return self._solution.bounds is None

    @property
    def _is_turned(self) -> bool:
        """Whether any ground is magnetized otherwise than the surveys state."""
        states = self._states
        return bool(states and (states.directions is not None or states.magnetic))

    @property
    def _conditional(self) -> Distribution:
        """The solution, rebuilt on demand after loading."""
        if self._distribution is None:
            self._distribution = self._solution.solved_again(self._resources)
        return self._distribution

    @property
    def _mixture(self) -> Mixture:
        """The same, for ground that is not Gaussian."""
        assert isinstance(self._conditional, Mixture)
        return self._conditional

    def _marginals(self, name: str) -> NormalCells | EnsembleCells:
        if self._is_gaussian:
            return NormalCells(self.mean[name].values, self.std[name].values)
        with showing(self._resources.progress):
            cells = self._mixture.cells[:, self.prior.properties.index(name)]
        return EnsembleCells(cells.reshape(-1, *self.mesh.shape))

    def _labelled(self, fields: Mapping[str, Array], **attributes: int) -> xr.Dataset:
        return cell_dataset(self.mesh, fields, self.crs, **attributes)

    def __getstate__(self) -> dict[str, object]:
        # The solver's arrays are large and may be open files; they are rebuilt on demand.
        return self.__dict__ | {
            "_distribution": None,
            "_resources": self._resources.local(),
            "_analyses": {},
        }

    @cached_property
    def std(self) -> xr.Dataset:
        """The standard deviation of each cell, laid out like `mean`. Computed on first use.

        The iterative solver estimates it from 50 realizations, and
        ``info["std_sampling_error"]`` is then its relative error. With bodies or bounds it is that
        of ``info["ensemble"]`` realizations.
        """
        if self._file:
            return self._file.std
        with showing(self._resources.progress), task("Finding the deviation"):
            variance = self._conditional.variance()
        return self._labelled({name: np.sqrt(part) for name, part in variance.items()})

    @cached_property
    def prior_std(self) -> xr.Dataset:
        """The standard deviation of each cell before the data, laid out like `mean`."""
        variances = prior_variance(self._problem, self._states)
        return self._labelled({name: np.sqrt(part) for name, part in variances.items()})

    @cached_property
    def resolved(self) -> xr.Dataset:
        """How well the data see each cell, from 0 to 1: see `geoinv.uncertainty.resolved`."""
        if self._file and self._file.resolved is not None:
            return self._file.resolved.assign_coords(self.mean.coords)
        with showing(self._resources.progress), task("Finding what the data resolve"):
            if self._is_gaussian:
                shares = gaussian_resolution(self, prior_variance(self._problem, None))
            else:
                shares = sampled_resolution(self, self._mixture, self._states)
        return self._labelled(shares).drop_attrs().assign_coords(self.mean.coords)

    @cached_property
    def magnetization(self) -> xr.Dataset:
        """The mean magnetization in A/m: ``east``, ``north`` and ``up``, laid out like `mean`.

        Where its direction is uncertain, it is weaker than the mean susceptibility would make it.
        """
        if self._file and self._file.magnetization is not None:
            return self._file.magnetization
        survey = next(iter(magnetic_in(self.data)), None)
        if survey is None:
            raise InputError("This result has no magnetic survey, and so no magnetization.")
        like = self.mean[survey.property]
        if self._is_turned:
            over_field = self._mixture.mean_vectors()
        else:
            over_field = np.outer(direction(*survey.angles()), like.values)
        vectors = survey.field.strength * over_field.reshape(3, *self.mesh.shape)
        parts = {
            axis: (like.dims, component + 0 * like.values, {"units": "A/m"})
            for axis, component in zip(VECTOR_AXES, vectors, strict=True)
        }
        return xr.Dataset(parts, like.coords)

    def directions(self, count: int, *, seed: int = 0) -> xr.DataArray | None:
        """Return the direction of the bodies' magnetization in the realizations of `simulate`.

        It is the same all down a column, and has its east, north and up parts on
        ``(realization, axis, y, x)``. Unless the magnetization was unknown, the result is None.
        """
        if not self._states or self._states.directions is None:
            return None
        chosen = self._states.chosen(as_count("seed", seed, 0), range(as_draws("count", count)))
        vectors = self._states.directions[chosen].reshape(count, 3, *self.mesh.shape[1:])
        places = {"axis": list(VECTOR_AXES), "y": self.mean.y, "x": self.mean.x}
        return xr.DataArray(vectors, places, ("realization", *places), "direction")

    def regional(self, count: int, *, seed: int = 0) -> xr.Dataset:
        """Return the regional field in the realizations of `simulate`, at each survey's stations.

        It is the field of the ground under and beside the mesh, with any slope that was not stated
        as a trend. A realization fits a survey by its own field, the trend, and this. Gaussian
        ground has none.

        Returns
        -------
        xarray.Dataset
            A variable for each survey on ``(realization, <name>_station)``, in its unit.
        """
        count = as_draws("count", count)
        seed = as_count("seed", seed, 0)
        states = self._states
        variables = {}
        for survey, _ in self._problem.survey_terms:
            fields = np.zeros((count, len(survey)))
            if states and states.regional:
                by_state = regional_readings(states.regional, self.prior.properties, survey, survey)
                fields = by_state.T[states.chosen(seed, range(count))]
            dimensions = ("realization", f"{survey.name}_station")
            variables[survey.name] = (dimensions, fields, {"units": survey.units})
        return xr.Dataset(variables)

    def background(self, survey: Survey) -> pd.DataFrame:
        """Return the part of `predict` that does not come from the mesh's cells.

        Returns
        -------
        pandas.DataFrame
            A row for each reading, in the survey's unit: the ``trend`` (level, plane or lines'
            levels) and the mean of the ``regional`` field.
        """
        fitted = counterpart(survey, self.data)
        trend = np.zeros(len(survey))
        if fitted is not None:
            trend += fitted.smooth_columns(survey.stations) @ self.account.trends[fitted.name]
            levels = self.account.levels.get(fitted.name)
            if levels and survey.labels is not None:
                trend = pd.Series(survey.labels).map(levels).fillna(pd.Series(trend)).to_numpy()
        regional = np.zeros(len(survey))
        if self._states and self._states.regional:
            sources = self._states.regional.mean()
            regional = regional_readings(sources, self.prior.properties, survey, fitted)[:, 0]
        return pd.DataFrame({"trend": trend, "regional": regional})

    @property
    def parameters(self) -> pd.DataFrame:
        """The sampled parameters, with a row for each stored state. Gaussian ground has none.

        The columns are ``chain``, ``step`` and ``style``, which is "stack"; for each property the
        ``_volume`` (m³), ``_depth`` (m) and ``_contrast`` of all bodies and the bed, seen or not;
        ``host_level`` and ``error_scale``, factors on the host's deviation and on the errors; the
        ``log_likelihood``; and the parameters of the strata, the bed, each kind of body and each
        field. An unknown magnetization adds the mean ``inclination`` and ``declination``.
        A plate or a pipe has its items under its name, as in ``plate_dip``, with the ``_x`` and
        ``_y`` of its top. A remanent unit has ``_remanence_ratio``, and the same for both angles.
        """
        if not self._states:
            return pd.DataFrame({"chain": [], "step": []}, dtype=int)
        return self._states.table.copy()

    @property
    def ground(self) -> GroundPrior | None:
        """The prior under which the ground was sampled: print it, or draw ground from it.

        It is None for Gaussian ground, whose prior is `prior`, and for a file of format 2.
        """
        if not self._states or self._states.migrated:
            return None
        return GroundPrior(self.mesh, self.prior, self._states.priors)

    @property
    def logs(self) -> list[Logs]:
        """The logs that were inverted."""
        return list(self._states.logs) if self._states else []

    def _rock_cells(self) -> RockCells:
        if not self._states or self._states.rocks is None:
            raise InputError(
                "This result has no rocks. Gaussian ground and some older files have none. "
                "List the units in ground, and invert again."
            )
        return RockCells(self.mesh, self._states, self.mean.coords)

    @cached_property
    def rocks(self) -> xr.DataArray:
        """The chance of each rock on ``(rock, z, y, x)``, NaN in air.

        A cell has the rock at its centre or, if a logged hole passes through it, that in the hole.
        """
        return self._rock_cells().chances()

    def simulate_rocks(self, count: int, *, seed: int = 0) -> xr.DataArray:
        """Return the rock of each cell in the realizations of `simulate`.

        It is on ``(realization, z, y, x)``, as the place of its name in ``rocks.rock``; -1 in air.
        """
        return self._rock_cells().labels(count, seed)

    def _parameters_of(self, count: int, seed: int) -> pd.DataFrame:
        assert self._states is not None
        return self._states.table.iloc[self._states.chosen(seed, range(count))]

    def _magnetizations(self, count: int, seed: int) -> Iterator[Array]:
        assert self._states is not None
        remanence = Remanence(self._states, self.mesh)
        return map(remanence.per_susceptibility, self._states.chosen(seed, range(count)))

    def _rock_shares(self, rock: str, count: int, seed: int) -> Iterator[Array]:
        return self._rock_cells().shares(rock, count, seed)

    def _rock_contrasts(self, rock: str, name: str, count: int, seed: int) -> Array:
        return self._rock_cells().contrasts(rock, name, count, seed)

    def thickness(self, rock: str, *, count: int = 100, seed: int = 0) -> xr.DataArray:
        """Return a rock's metres down each column, on ``(realization, y, x)``.

        For a cover they are exact, and count from the true ground or from the base of a younger
        cover. The realizations are those of `simulate`.
        """
        return self._rock_cells().thickness(rock, count, seed)

    def base(self, cover: str, *, count: int = 100, seed: int = 0) -> xr.DataArray:
        """Return the elevation of a cover's base in metres, on ``(realization, y, x)``."""
        return self._rock_cells().base(cover, count, seed)

    @property
    def crs(self) -> str | None:
        """The projection of the surveys, if it is known."""
        return projection_of(self.data)

    def quantile(self, levels: ArrayLike) -> xr.Dataset:
        """Return the values that each cell falls under with some probabilities.

        Parameters
        ----------
        levels : float or array_like
            Probabilities between 0 and 1.

        Returns
        -------
        xarray.Dataset
            Each property on ``(quantile, z, y, x)``, in its unit, NaN in air.
        """
        levels = np.atleast_1d(as_finite("levels", levels))
        if levels.ndim > 1 or not ((levels > 0) & (levels < 1)).all():
            raise InputError(f"levels are probabilities between 0 and 1, not {levels.tolist()}.")
        variables = {}
        for name in self.prior.properties:
            mean = self.mean[name]
            quantiles = np.where(self.mesh.active, self._marginals(name).quantiles(levels), np.nan)
            variables[name] = (("quantile", *mean.dims), quantiles, mean.attrs)
        return xr.Dataset(variables, {"quantile": levels, **self.mean.coords})

    def probability(self, property: str, low: float, high: float) -> xr.DataArray:
        """Return on ``(z, y, x)`` the probability that each cell lies between two contrasts.

        Either may be infinite. `geoinv.uncertainty.probability` is the more general form.
        """
        check_choice("property", property, self.prior.properties)
        share = self._marginals(property).probability(low, high)
        in_ground = np.where(self.mesh.active, share, np.nan)
        return xr.DataArray(in_ground, self.mean[property].coords, name="probability")

    def typical_contrasts(self, property: str) -> list[float]:
        """Return the contrast of the strongest highs and that of the lows; zero for none."""
        check_choice("property", property, self.prior.properties)
        if not self._states:
            return peaks_of(self.mean[property].values)
        if property not in self._typical_contrasts:
            bodies = self._states.models[:, self.prior.properties.index(property)]
            self._typical_contrasts[property] = body_contrasts(self.mesh, bodies)
        return list(self._typical_contrasts[property])

    def simulate(
        self,
        count: int,
        *,
        seed: int | None = None,
        method: str = "fftma",
        at_samples: bool = False,
    ) -> xr.Dataset:
        """Draw realizations that honour the data within their errors.

        Parameters
        ----------
        count : int
        seed : int, optional
            Realization k depends only on the seed, not on `count` or the memory budget. With
            bodies, each has a host of its own, and the bodies repeat after ``info["ensemble"]``.
        method : {"fftma", "turning_bands", "lu"}
            Of the unconditional draws, as for `Prior.simulate`.
        at_samples : bool
            Also give each realization's noise-free values at the points of every set of
            `Samples`, as ``<name>_at_samples`` on ``(realization, <name>_sample)``.

        Returns
        -------
        xarray.Dataset
            A variable for each property on ``(realization, z, y, x)``, NaN in air. The seed is
            in its attributes.
        """
        count = as_draws("count", count)
        seed = resolve_seed(seed)
        size = 8 * count * self.mesh.size * len(self.prior.properties)
        check_fits(size, f"{count:,} realizations", "save(path, realizations=...) streams them.")
        fields = {name: np.empty((count, self.mesh.size)) for name in self.prior.properties}
        terms = []
        if at_samples:
            terms = [term for term in self._problem.terms if isinstance(term.data, Samples)]
        samples = [np.empty((count, len(term.data))) for term in terms]
        with showing(self._resources.progress):
            for batch in self._conditional.realizations(seed, range(count), method, count):
                for name, values in batch.fields.items():
                    fields[name][batch.rows] = values
                for term, values in zip(terms, samples, strict=True):
                    values[batch.rows] = batch.readings[term.rows].T
        dataset = self._labelled(fields, seed=seed)
        for term, values in zip(terms, samples, strict=True):
            name = term.data.name
            units = {"units": term.data.units}
            dataset[f"{name}_at_samples"] = (("realization", f"{name}_sample"), values, units)
        return dataset

    def stream(self, count: int, *, seed: int | None = None) -> Iterator[xr.Dataset]:
        """Yield the realizations of `simulate` one by one, each laid out like `mean`.

        Those that this result's file holds are read from it, in single precision. Without a seed,
        the file's is used.
        """
        count = as_draws("count", count)
        done = 0
        stored = self._stored
        seed = stored.seed if seed is None and stored else resolve_seed(seed)

        def like_mean(fields: Mapping[str, Array]) -> xr.Dataset:
            # Copying the labels is far quicker than making them.
            grids = {
                name: np.where(self.mesh.active, values.reshape(self.mesh.shape), np.nan)
                for name, values in fields.items()
            }
            return self.mean.copy(data=grids)

        if stored and stored.seed == seed:
            for fields in stored.read(count):
                yield like_mean(fields)
                done += 1
        if done == count:
            return
        for batch in self._conditional.realizations(seed, range(done, count)):
            for row in range(len(batch.numbers)):
                yield like_mean({name: values[row] for name, values in batch.fields.items()})

    @property
    def stored(self) -> tuple[int, int]:
        """How many realizations this result's file holds, and their seed. Without any, zeros."""
        return (self._stored.count(), self._stored.seed) if self._stored else (0, 0)

    def to_pyvista(self, *, realizations: int = 0) -> pyvista.RectilinearGrid:
        """Return a ``pyvista.RectilinearGrid`` of the cells, with NaN in air.

        It holds ``active``, ``<property>_mean``, ``_std`` and any ``_realization_<k>``.
        """
        mesh, fields = in_place(self.mesh, plain_fields(self, realizations))
        return mesh.to_pyvista({field.name: field.values for field in fields})

    def predict(self, survey: Observations, *, std: bool = True) -> pd.DataFrame:
        """Predict readings at any stations, or samples at any points.

        The trend and the noise are those of the inverted set of the same name or, if the survey
        was given no name, of the only set of the same component. Readings on a line whose level was
        estimated get that level, and others the mean one. ``std=False`` is much quicker for many
        stations: it leaves that column NaN, and may approximate the mean to 2e-4 of its peak.

        Returns
        -------
        pandas.DataFrame
            A row for each reading, in the survey's units: ``mean`` and ``std`` of the noise-free
            value, trend included, and ``error``, the noise to expect on a measurement. With bodies
            it is at least that of the nearest inverted reading.
        """
        if not isinstance(survey, Observations):
            raise InputError(f"predict needs a survey or samples, not {type(survey).__name__}.")
        match = counterpart(survey, self.data)
        if match is None and survey.named and survey.trend:
            alike = [item for item in self.data if item.identity() == survey.identity()]
            if any(item.trend for item in alike):
                warn(
                    f"No inverted survey is named {survey.name!r}, so its prediction has no level "
                    f"or plane. Name it {' or '.join(repr(item.name) for item in alike)} for one."
                )
        with showing(self._resources.progress):
            mean, variance = self._conditional.predict(survey, self._term_of(match), std)
        error = np.array(_noise_of(survey, match))
        if self.ground and isinstance(survey, Survey) and isinstance(match, Survey):
            # What bodies in cells cannot follow is noise at a new station too.
            error = np.maximum(error, _nearest_errors(survey, match))
        deviation = np.sqrt(variance) if std else np.nan
        return pd.DataFrame({"mean": mean, "std": deviation, "error": error})

    def _term_of(self, item: Observations | None) -> Term | None:
        return next((term for term in self._problem.terms if term.data is item), None)

    def covariances(
        self, survey: Survey, property: str, weights: Array
    ) -> tuple[Array, Array, Array]:
        """Return what the readings of a further survey could tell of a region.

        `geoinv.uncertainty.next_stations` ranks stations by this. `weights` has one for each cell.

        Returns
        -------
        readings : numpy.ndarray
            The ``(n, n)`` covariance of the noise-free readings, given the data.
        effects : numpy.ndarray
            ``(n, n)`` sums over the cells: a cell's weight times its covariances with two readings.
        error : numpy.ndarray
            The ``(n,)`` noise to expect, as for `predict`.
        """
        check_choice("property", property, self.prior.properties)
        error = self._noise_anew(survey)
        weights = np.ravel(weights)
        with showing(self._resources.progress):
            if survey.property in self.prior.properties:
                term = self._term_of(counterpart(survey, self.data))
                return *self._conditional.covariances(survey, term, property, weights), error
            self._check_has_named_rocks(survey)
            readings = partial(self._realized_readings, survey)
            return *self._mixture.covariances_with(readings, property, weights), error

    def _noise_anew(self, survey: Survey) -> Array:
        error = _noise_of(survey, counterpart(survey, self.data), anew=True)
        if np.isnan(error).any():
            raise InputError(
                f"No inverted survey is like {survey.name!r}, so its noise is unknown. Give the "
                "candidates an error (--error)."
            )
        return error

    def _check_has_named_rocks(self, survey: Survey) -> None:
        if not self.account.has_named_rocks:
            raise InputError(
                f"This result has no {survey.property} for {survey.name} to measure. List its "
                f"units, each with its contrast of {survey.property}, and invert again."
            )

    def _unseen_contrasts(self, name: str, count: int, seed: int) -> dict[str, Array]:
        return self._rock_cells().unseen_contrasts(name, count, seed)

    def _realized_readings(self, survey: Survey, count: int, seed: int) -> Array:
        name = survey.property
        if name not in self.prior.properties:
            self._check_has_named_rocks(survey)
            models = self._rock_cells().unseen(name, count, seed)
        elif self._is_gaussian:
            models = np.array([draw[name].values.ravel() for draw in self.stream(count, seed=seed)])
        else:
            return self._mixture.realized_readings(survey, seed, count)
        return place(self.mesh, survey, "cell").of_stores({name: np.nan_to_num(models)})

    def _table(self, **columns: Array) -> pd.DataFrame:
        names = np.repeat([item.name for item in self.data], [len(item) for item in self.data])
        table = {"name": names, "observed": self._problem.observed, **columns}
        return pd.DataFrame({**table, "error": self._problem.error})

    def residuals(self) -> pd.DataFrame:
        """Compare the data with the mean model.

        Returns
        -------
        pandas.DataFrame
            A row for each datum: ``name``, ``x``, ``y``, ``z``, ``observed``, ``predicted``
            (trend included), ``residual`` (observed minus predicted) and ``error``. With
            listed units or logs, ``unexplained`` is what the units leave to the host and the noise.
        """
        predicted = self._solution.predicted
        table = self._table(predicted=predicted, residual=self._problem.observed - predicted)
        locations = np.vstack([item.locations for item in self.data])
        for column, axis in enumerate("xyz"):
            table.insert(column + 1, axis, locations[:, column])
        if self._states and self._states.unexplained is not None:
            table["unexplained"] = self._states.unexplained
        return table

    def cross_validate(
        self,
        *,
        by: str | ArrayLike | None = None,
        size: float | None = None,
        resample: bool = False,
    ) -> pd.DataFrame:
        """Predict each datum from all the others.

        The prior stays as it is. The sampled states are weighted as if they had not seen the datum.
        An adapted variance has seen every reading, which flatters this.

        Parameters
        ----------
        by : {"line", "hole", "block"} or array_like, optional
            Leave out whole lines, holes or square blocks, or the groups of a label for each datum.
        size : float, optional
            The side of a block in metres. By default a sixth of the survey's width.
        resample : bool
            Sample the bodies again without each quarter of the data, as is always done for groups.
            That takes about half as long as the inversion.

        Returns
        -------
        pandas.DataFrame
            A row for each datum: ``name``, ``observed``, the ``mean`` and ``std`` of its
            noise-free value, its ``error``, and ``standardized``, its normal score in the
            predicted distribution. Where ``pareto_k`` is over 0.7, few states carry the weight,
            and that datum's figures are rough.
        """
        groups = groups_of(self.data, by, size)
        usual = groups is None and not resample
        left_out = self._left_out if usual else None
        if left_out is None:
            with showing(self._resources.progress), task("Validating"):
                left_out = np.array(self._conditional.leave_out(groups, resample))
        if usual:
            self._left_out = left_out
        mean, variance, scores, shapes = left_out
        table = self._table(mean=mean, std=np.sqrt(variance))
        return table.assign(standardized=scores, pareto_k=shapes)

    def validate_logs(self) -> pd.DataFrame:
        """Predict each logged hole and each pick from the others, with the surveys and without.

        The units are sampled again for that. More than six holes are left out in six groups.

        Returns
        -------
        pandas.DataFrame
            By hole. ``depth`` is that of the oldest cover's base, in metres, where the hole reaches
            it, and ``depth_with_survey`` and ``depth_without_survey`` are its predictions.
            ``share_with_survey`` and ``share_without_survey`` tell how much of a log is predicted.
        """
        if not self._states or not self.account.logs:
            raise InputError("This result has no logs and no picks to validate.")
        if self.account.is_tiled:
            raise InputError(
                "This result was sampled in tiles, and its holes cannot be left out one by one. "
                "Invert a window around them (--window), and validate that."
            )
        covers = self.account.covers
        wells = wells_of(self, covers[0]) if covers else pd.DataFrame(columns=[*"xyz", "depth"])
        with showing(self._resources.progress), task("Predicting each hole from the others"):
            return self._mixture.leave_out_holes(wells)

    def save(
        self, path: str | PathLike[str], *, realizations: int = 0, seed: int | None = None
    ) -> None:
        """Write a netCDF file that `load` and xarray open. An earlier file survives a failure.

        Parameters
        ----------
        path : path
        realizations : int
            How many to draw and store too, in single precision, a batch at a time. If this is
            interrupted, the same call with the same seed goes on from those that were finished.
        seed : int, optional
            As for `simulate`.
        """
        count = as_draws("realizations", realizations, 0)
        seed = resolve_seed(seed)
        path = Path(path)
        # Each is kept as a checkpoint until the file has them all.
        size = 2 * 4 * count * self.mesh.size * len(self.prior.properties)
        check_room(path.parent, size, f"{count:,} realizations")
        # A job keeps its own checkpoints, until all of its files are written.
        of_this_call = Checkpoints(path.with_name(f".{path.name}.resume"))
        kept = self._resources.checkpoints or of_this_call
        with showing(self._resources.progress):
            batches = kept_realizations(self._conditional, seed, count, kept) if count else ()
            write_result(path, self._record(), count, seed, batches)
        of_this_call.clear()
        self._stored = StoredRealizations(path, seed, self.prior.properties) if count else None

    def report(
        self,
        path: str | PathLike[str],
        *,
        cutoff: float | list[float] | Mapping[str, float | list[float]] | None = None,
        property: str | None = None,
        rock: str | None = None,
        holes: pd.DataFrame | None = None,
        title: str | None = None,
    ) -> Path:
        """Write the page that a run writes, as one HTML file, and return its path.

        Parameters
        ----------
        path : path
        cutoff : float, list or dict, optional
            Contrasts in the property's unit, negative for a low; or such by property. By default
            the run's own.
        property : str, optional
            The one that `cutoff` is for, in a joint result.
        rock : str, optional
            A rock to seek, in place of a cut-off.
        holes : pandas.DataFrame, optional
            As `geoinv.uncertainty.next_holes` gives them. By default five are proposed.
        title : str, optional
        """
        # The report is built on this class, and so cannot be imported before it.
        from geoinv.report import write_report

        with showing(self._resources.progress):
            return write_report(
                self, path, cutoff=cutoff, property=property, rock=rock, holes=holes, title=title
            )

    def _repr_html_(self) -> str:
        return posterior_summary(self)

    def __repr__(self) -> str:
        names = ", ".join(item.name for item in self.data)
        return f"Posterior({', '.join(self.prior.properties)} from {names}, on {self.mesh})"
