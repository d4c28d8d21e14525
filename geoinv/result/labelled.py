"""A result as labelled arrays, with all that is derived from it on demand."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from functools import cached_property, partial, wraps
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from geoinv.cokriging.bounded import Bounded
from geoinv.cokriging.distribution import Distribution
from geoinv.cokriging.functionals import place
from geoinv.cokriging.problem import Term
from geoinv.covariance.labelled import cell_dataset
from geoinv.errors import InputError, check_choice, warn
from geoinv.fitting import Fit
from geoinv.fitting.validation import groups_of
from geoinv.geology import GroundPrior
from geoinv.numerics.arrays import Array, as_count, as_draws, as_finite, root_mean_square
from geoinv.numerics.streams import resolve_seed
from geoinv.observations import Logs, Observations, Samples, Survey
from geoinv.observations.collection import counterpart, projection_of
from geoinv.observations.surveys import VECTOR_AXES, direction, magnetic_in
from geoinv.result.interior import body_contrasts, peaks_of
from geoinv.result.marginals import EnsembleCells, NormalCells
from geoinv.result.record import Result
from geoinv.result.resolution import gaussian_resolution, prior_variance, sampled_resolution
from geoinv.result.rock_cells import RockCells
from geoinv.runtime.memory import check_fits
from geoinv.runtime.progress import showing, task
from geoinv.runtime.resources import Resources
from geoinv.sampling.mixture import Mixture
from geoinv.sampling.regional import regional_readings
from geoinv.sampling.remanence import Remanence

_Analysis = TypeVar("_Analysis", bound=Callable[..., Any])


def remembered(analysis: _Analysis) -> _Analysis:
    """Run a function of a result only once for each set of further arguments.

    Those must hold all that it takes from the result's `brief`, which may be replaced. Callers
    share the value, and must not change it.
    """

    @wraps(analysis)
    def recall(result: LabelledResult, *arguments: object) -> Any:
        key = (analysis, *arguments)
        if key not in result._analyses:
            result._analyses[key] = analysis(result, *arguments)
        return result._analyses[key]

    return cast(_Analysis, recall)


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


class LabelledResult:
    """What analyses, pictures and exports ask of a `Result`, be it Gaussian or sampled.

    Users get it as a `geoinv.Posterior`, which describes its attributes.
    """

    fit: Fit | None = None

    def __init__(
        self, result: Result, resources: Resources, distribution: Distribution | None = None
    ) -> None:
        self.mesh = result.problem.mesh
        self.data = list(result.problem.sets)
        self.prior = result.problem.prior
        self.mean = result.mean
        self.fit = result.fit
        self.account = result.account
        self.info = result.account.as_dict()
        self.brief = result.brief
        self._result = result
        self._problem = result.problem
        self._states = result.states
        self._resources = resources
        self._distribution = distribution
        self._stored = result.realizations
        self._left_out = result.left_out
        # The values of `remembered` functions.
        self._analyses: dict[tuple[object, ...], Any] = {}

    @property
    def _is_gaussian(self) -> bool:
        return self._result.bounds is None

    @property
    def _is_turned(self) -> bool:
        """Whether any ground is magnetized otherwise than the surveys state."""
        return bool(self._states and self._states.is_turned)

    @property
    def _conditional(self) -> Distribution:
        """The solution, rebuilt on demand after loading."""
        if self._distribution is None:
            self._distribution = self._result.solved_again(self._resources)
        return self._distribution

    @property
    def _bounded(self) -> Bounded:
        """The same, for ground that is not Gaussian."""
        assert isinstance(self._conditional, Bounded)
        return self._conditional

    @property
    def _mixture(self) -> Mixture:
        """The same, for sampled units."""
        assert isinstance(self._conditional, Mixture)
        return self._conditional

    def _marginals(self, name: str) -> NormalCells | EnsembleCells:
        if self._is_gaussian:
            return NormalCells(self.mean[name].values, self.std[name].values)
        with showing(self._resources.progress):
            cells = self._bounded.cells[:, self.prior.properties.index(name)]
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
        if self._result.std is not None:
            return self._result.std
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
        if self._result.resolved is not None:
            return self._result.resolved.assign_coords(self.mean.coords)
        with showing(self._resources.progress), task("Finding what the data resolve"):
            if self._is_gaussian:
                shares = gaussian_resolution(self._problem, self.std, self.account.is_factored)
            else:
                shares = sampled_resolution(self._bounded.host, self._states, self.mean, self.std)
        return self._labelled(shares).drop_attrs().assign_coords(self.mean.coords)

    @cached_property
    def magnetization(self) -> xr.Dataset:
        """The mean magnetization in A/m: ``east``, ``north`` and ``up``, laid out like `mean`.

        Where its direction is uncertain, it is weaker than the mean susceptibility would make it.
        """
        if self._result.magnetization is not None:
            return self._result.magnetization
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

    @property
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
        return self._rock_cells.chances()

    def simulate_rocks(self, count: int, *, seed: int = 0) -> xr.DataArray:
        """Return the rock of each cell in the realizations of `simulate`.

        It is on ``(realization, z, y, x)``, as the place of its name in ``rocks.rock``; -1 in air.
        """
        return self._rock_cells.labels(count, seed)

    def _parameters_of(self, count: int, seed: int) -> pd.DataFrame:
        assert self._states is not None
        return self._states.table.iloc[self._states.chosen(seed, range(count))]

    def _magnetizations(self, count: int, seed: int) -> Iterator[Array]:
        assert self._states is not None
        remanence = Remanence(self._states, self.mesh)
        return map(remanence.per_susceptibility, self._states.chosen(seed, range(count)))

    def thickness(self, rock: str, *, count: int = 100, seed: int = 0) -> xr.DataArray:
        """Return a rock's metres down each column, on ``(realization, y, x)``.

        For a cover they are exact, and count from the true ground or from the base of a younger
        cover. The realizations are those of `simulate`.
        """
        return self._rock_cells.thickness(rock, count, seed)

    def base(self, cover: str, *, count: int = 100, seed: int = 0) -> xr.DataArray:
        """Return the elevation of a cover's base in metres, on ``(realization, y, x)``."""
        return self._rock_cells.base(cover, count, seed)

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
        return list(self._typical_contrasts(property))

    @remembered
    def _typical_contrasts(self, name: str) -> list[float]:
        if not self._states:
            return peaks_of(self.mean[name].values)
        return body_contrasts(self.mesh, self._states.models[:, self.prior.properties.index(name)])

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
            return *self._bounded.covariances_with(readings, property, weights), error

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

    def _realized_readings(self, survey: Survey, count: int, seed: int) -> Array:
        name = survey.property
        if name not in self.prior.properties:
            self._check_has_named_rocks(survey)
            models = self._rock_cells.unseen(name, count, seed)
        elif self._is_gaussian:
            models = np.array([draw[name].values.ravel() for draw in self.stream(count, seed=seed)])
        else:
            return self._bounded.realized_readings(survey, seed, count)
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
        predicted = self._result.predicted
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
