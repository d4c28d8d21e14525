"""The equivalent layer that users hold."""

from collections.abc import Sequence
from functools import cached_property
from os import PathLike

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from geoinv.api.notebook import layer_in_words, layer_summary
from geoinv.errors import InputError
from geoinv.io.stored.layer import write_layer
from geoinv.layers.deviation import Deviation
from geoinv.layers.estimation import Estimate, estimate_layer, physical, stability
from geoinv.layers.nodes import Grid, grid_of, grid_over
from geoinv.layers.quantities import POLE, check_quantity, evaluate
from geoinv.layers.task import LayerSettings
from geoinv.numerics.arrays import Array, as_count, as_number, as_points
from geoinv.observations import Magnetic, Survey
from geoinv.observations.surveys import TENSOR, TOTAL_FIELD_GRADIENTS
from geoinv.runtime.memory import check_fits

# Nodes this many station spacings from any scattered station are gaps.
_BLANK_SPACINGS = 4.0
# On a grid, any place is within 0.71 spacings of a node, so a gap starts just beyond that.
_BLANK_GRID_SPACINGS = 0.75
# The memory of a grid's node while it is computed.
_BYTES_PER_NODE = 200


def _as_stations(stations: ArrayLike | Survey) -> Array:
    return as_points("stations", getattr(stations, "stations", stations))


def _positive_or_none(name: str, value: float | None) -> float | None:
    return None if value is None else as_number(name, value, positive=True)


class Layer:
    """Sources that reproduce a survey. `equivalent_layer` and `load` return one.

    Attributes
    ----------
    survey : Gravity or Magnetic
        The first, if there are several. Predictions have its component and its level.
    surveys : list
        All of them.
    info : dict
        ``method``, ``depth`` (m), ``iterations``, ``sources`` and the RMS ``residual``; and as the
        method has them ``damping``, ``noise``, ``validation_error``, ``tolerance``, ``selected``
        (the rows of the equivalent data), ``stored_share`` (of a compressed matrix) and
        ``l_curve`` (rows of damping, residual and size).
        With ``trend="lines"``, ``levels`` has that of each line, and predictions have their mean.
        With several surveys, ``survey_levels`` and ``residuals`` have a value for each.
    """

    def __init__(self, estimate: Estimate) -> None:
        self._estimate = estimate
        self.survey = estimate.survey
        self.info = estimate.info
        self.surveys = [self.survey, *(survey for survey, _ in estimate.others)]

    @cached_property
    def _physical(self) -> Estimate:
        return physical(self._estimate)

    @property
    def sources(self) -> pd.DataFrame:
        """A row for each source: ``x``, ``y``, ``z`` in metres, and ``strength`` in kg or A m²."""
        points, strengths = self._physical.sources.at_points()
        return pd.DataFrame(points, columns=["x", "y", "z"]).assign(strength=strengths)

    def predict(
        self, stations: ArrayLike | Survey, *, component: str | None = None, derivative: str = ""
    ) -> Array:
        """Return the ``(n,)`` field at ``(n, 3)`` stations above the sources.

        Parameters
        ----------
        stations : array_like
        component : str, optional
            Any of the survey's kind, or ``"rtp"`` for the total field reduced to the pole. By
            default the survey's own, which alone includes its level or plane.
        derivative : str
            One or two of ``e``, ``n``, ``u`` (up) and ``z`` (down). The unit is then per metre.
        """
        survey = self.survey
        component = component or self.survey.component
        check_quantity(survey, component, derivative)
        points = _as_stations(stations)
        is_surveyed = component == survey.component
        is_its_gradient = survey.component == "tmi" and component in TOTAL_FIELD_GRADIENTS
        estimate = self._estimate if is_surveyed or is_its_gradient else self._physical
        values = evaluate(survey, estimate.sources, points, component, derivative)
        if is_surveyed and not derivative:
            columns = survey.smooth_columns(points)
            values += columns @ estimate.trend[: columns.shape[1]]
        elif is_surveyed and survey.trend in ("plane", "slope"):
            origin, *steps = survey.smooth_columns(np.eye(3, k=-1)) @ estimate.trend
            east_slope, north_slope = np.subtract(steps, origin)
            values += {"e": east_slope, "n": north_slope}.get(derivative, 0.0)
        return values

    @cached_property
    def _deviation(self) -> Deviation:
        return Deviation(self._estimate)

    def std(
        self, stations: ArrayLike | Survey, *, component: str | None = None, derivative: str = ""
    ) -> Array:
        """Return the ``(n,)`` standard deviation of what `predict` gives, in the same unit.

        It is that of the field, without the noise of a new reading. The first call solves for 32
        drawn layers, so it takes up to 32 times as long as the fit, and is good to about 13%.
        """
        component = component or self.survey.component
        check_quantity(self.survey, component, derivative)
        points = _as_stations(stations)
        return self._deviation.at(points, component, derivative)

    def reduce_to_pole(self, stations: ArrayLike | Survey) -> Array:
        """Return the ``(n,)`` anomaly in nT as if field and magnetization were vertical."""
        return self.predict(stations, component=POLE)

    def _nodes(self, spacing: float | None) -> tuple[Grid, Array]:
        """Return the nodes of a grid, and the flat mask of those that the survey covers."""
        survey = self.survey
        stations = np.vstack([each.stations for each in self.surveys])
        if len(self.surveys) > 1:
            stations = np.unique(stations * [1, 1, 0], axis=0)
        # A file's grid may have empty rows along its edges, which the stations would not show.
        of_file = Grid(*survey.nodes).holding(stations) if survey.nodes else None
        survey_grid = of_file or grid_of(stations)
        if survey_grid and spacing is None:
            covered = survey_grid.laid_out(np.ones(len(stations))) > 0
            return survey_grid, covered.ravel()
        if spacing is None:
            # One significant digit makes a round spacing.
            spacing = float(f"{self.info['spacing'] / 2:.1g}")
        spacing = as_number("spacing", spacing, positive=True)
        size = _BYTES_PER_NODE * np.prod(np.ptp(stations[:, :2], axis=0) / spacing)
        check_fits(size, f"A grid at {spacing:g} m", "Use a larger spacing.")
        grid = grid_over(stations, spacing)
        blank_spacings = _BLANK_GRID_SPACINGS if survey_grid else _BLANK_SPACINGS
        reach = max(blank_spacings * self.info["spacing"], 1.5 * spacing)
        tree = KDTree(stations[:, :2], balanced_tree=False)
        distances, _ = tree.query(grid.points(0)[:, :2], distance_upper_bound=reach)
        return grid, np.isfinite(distances)

    def grid(
        self,
        elevation: float,
        *,
        spacing: float | None = None,
        component: str | None = None,
        derivative: str = "",
        fill_gaps: bool = False,
        std: bool = False,
    ) -> xr.DataArray:
        """Return the field on a level grid, on ``(y, x)``, with its ``units`` and ``crs``.

        Parameters
        ----------
        elevation : float
            In metres. Over the survey continues upward, and under it downward.
        spacing : float, optional
            In metres. By default the survey's own nodes, or half the distance between stations.
        component, derivative
            As for `predict`.
        fill_gaps : bool
            Whether to give values in the survey's gaps too. By default they are NaN.
        std : bool
            Whether to give the standard deviation of the field in its place, as `std` does.
        """
        grid, live = self._nodes(spacing)
        component = component or self.survey.component
        if fill_gaps:
            live = np.ones_like(live)
        return self._on_nodes(grid, live, elevation, component, derivative, std)

    def _on_nodes(
        self,
        grid: Grid,
        live: Array,
        elevation: float,
        component: str,
        derivative: str,
        std: bool = False,
    ) -> xr.DataArray:
        units = check_quantity(self.survey, component, derivative)
        elevation = as_number("elevation", elevation)
        stations = grid.points(elevation)[live]
        compute = self.std if std else self.predict
        values = np.full(len(live), np.nan)
        values[live] = compute(stations, component=component, derivative=derivative)
        name = f"{component}_d{derivative}" if derivative else component
        if std:
            name += "_std"
        attributes = {"units": units, "elevation": elevation}
        if self.survey.crs:
            attributes["crs"] = self.survey.crs
        coordinates = {"y": ("y", grid.y, {"units": "m"}), "x": ("x", grid.x, {"units": "m"})}
        return xr.DataArray(values.reshape(grid.shape), coordinates, ("y", "x"), name, attributes)

    def tensor(self, elevation: float, *, spacing: float | None = None) -> xr.Dataset:
        """Return the six gradients on a grid: in Eötvös for gravity, and nT/m for magnetics."""
        wanted = [(name, "") for name in TENSOR]
        if isinstance(self.survey, Magnetic):
            wanted = [(f"b_{axis}", along) for axis, along in ("ee", "nn", "uu", "en", "eu", "nu")]
        nodes = self._nodes(spacing)
        grids = [self._on_nodes(*nodes, elevation, name, along) for name, along in wanted]
        return xr.Dataset({grid.name: grid for grid in grids})

    def separate(self, height: float) -> tuple[Survey, Survey]:
        """Return the regional field, as seen `height` metres over each station, and the residual.

        Both are surveys at the original stations, and they add up to the readings.
        """
        rise = np.array([0, 0, as_number("height", height, positive=True)])
        survey = self.survey
        regional = self.predict(survey.stations + rise)
        return survey.with_values(regional), survey.with_values(survey.values - regional)

    def stability(self, *, seed: int = 0) -> float:
        """Return the relative change of the sources for a relative change of the data.

        The method is run again with added noise. The larger this is, the less stable the method.
        """
        return stability(self._estimate, as_count("seed", seed, 0))

    def save(self, path: str | PathLike[str]) -> None:
        """Write a netCDF file that `load` opens. An earlier file survives a failure."""
        write_layer(path, self._estimate)

    def _repr_html_(self) -> str:
        return layer_summary(self.surveys, self.info)

    def __repr__(self) -> str:
        return f"Layer({layer_in_words(self.surveys, self.info)})"


def equivalent_layer(
    survey: Survey | Sequence[Survey],
    *,
    depth: float | None = None,
    method: str = "auto",
    iterations: int | None = None,
    damping: float | None = None,
    tolerance: float | None = None,
    published: bool = False,
) -> Layer:
    """Fit point masses to a gravity survey, or dipoles to a magnetic one.

    Parameters
    ----------
    survey : Gravity or Magnetic, or a list of one kind
        Several may differ in component, height and level, and share one layer.
        Gridded, scattered or draped. Iterations stop at its error, or else at an estimate of it.
    depth : float, optional
        Metres under the stations. By default chosen by validation.
    method : str
        "auto", "preconditioned", "spectral", "excess_mass", "cgls", "wiener", "classical",
        "equivalent_data", "moving_window", "gradient_boosting", "column_action", "polynomial",
        "subspace", "quadtree", "wavelet", "siqueira", "xia_sprowl" or "jirigalatu".
    iterations : int, optional
        An upper limit.
    damping : float, optional
        As a share of the diagonal of G G', for methods that damp. By default chosen by validation.
    tolerance : float, optional
        The largest residual, in the survey's unit, for "equivalent_data" and "column_action".
    published : bool
        Whether "column_action", "siqueira" and "quadtree" keep to their papers where they
        otherwise depart from them.

    Returns
    -------
    Layer

    Examples
    --------
    The anomaly fades as the field is continued upward.

    >>> import geoinv as gi
    >>> gravity = gi.datasets.buried_bodies()[2]
    >>> layer = gi.equivalent_layer(gravity)
    >>> [round(float(layer.grid(z).max() - 12), 1) for z in (400, 800)]
    [1.3, 0.4]
    """
    stated = LayerSettings(
        depth=_positive_or_none("depth", depth),
        damping=_positive_or_none("damping", damping),
        tolerance=_positive_or_none("tolerance", tolerance),
        iterations=None if iterations is None else as_count("iterations", iterations),
        published=bool(published),
    )
    try:
        return Layer(estimate_layer(survey, method, stated))
    except np.linalg.LinAlgError:
        raise InputError("The damping is too small for this depth. Raise it.") from None
