"""What every method is given: the readings, and settings that are chosen when first needed."""

from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import ndimage

from geoinv.errors import InputError
from geoinv.kernels.components import derivatives_of
from geoinv.kernels.points import PointKernel
from geoinv.layers.covariance import sheet_variance
from geoinv.layers.infilling import filled
from geoinv.layers.nodes import Grid, grid_of, grid_over, scatter_spacing
from geoinv.layers.products import LevelProduct, Product, Sheet, product_of
from geoinv.layers.tuning import DEPTHS_IN_SPACINGS, Tuning, choose_patches, tune
from geoinv.numerics.arrays import Array, root_mean_square
from geoinv.observations import Survey
from geoinv.runtime.memory import check_fits

# Off a grid, so many sources span one depth. Their field is then smooth at the stations.
_SOURCES_IN_DEPTH = 2.5
# A sheet rises with the lowest station among so many of its nodes each way.
_RELIEF_WINDOW = 7
# A smoother sheet may lie lower than that one by so many depths, on average under the stations.
_MOST_LOWERED = 0.25
# A grid whose nodes are more than so many times as far apart one way is tuned as flight lines are.
_MOST_ELONGATION = 3
GENERAL_METHOD = "Use method='preconditioned', which takes any survey."


@dataclass(frozen=True)
class LayerSettings:
    """The arguments of `equivalent_layer`. Each that is None is left to the method.

    Only a repeated fit states the `rank` of the subspace method, or the `fineness` of the spectral
    one, which is its sources to a spacing.
    """

    depth: float | None = None
    damping: float | None = None
    tolerance: float | None = None
    iterations: int | None = None
    published: bool = False
    rank: int | None = None
    fineness: int | None = None

    def as_arguments(self) -> dict[str, float]:
        """Return those that are stated, as a saved layer keeps them."""
        return {name: value for name, value in asdict(self).items() if value is not None}


class Task:
    """A survey without its level, and the user's `stated` settings. Methods add to `notes`.

    A method that leaves a further constant out of its sources states it as `level`.
    """

    def __init__(self, survey: Survey, stated: LayerSettings) -> None:
        self.survey = survey
        self.stations = survey.stations
        self.values = survey.values
        self.stated = stated
        self.kernel = PointKernel(*derivatives_of(survey))
        self.nodes = grid_of(self.stations)
        self.level_grid = None if np.ptp(self.stations[:, 2]) else self.nodes
        self.notes: dict[str, Any] = {}
        self.level = 0.0
        self.parts = [self]

    @cached_property
    def free(self) -> Array:
        """An orthonormal ``(n, k)`` basis of what the sources need not fit."""
        return np.empty((len(self.stations), 0))

    def projected(self, values: Array) -> Array:
        """Return ``(n,)`` values without their `free` part."""
        return values - self.free @ (values @ self.free) if self.free.size else values

    @cached_property
    def spacing(self) -> float:
        """The distance between stations, in metres."""
        return float(self.nodes.spacing.max()) if self.nodes else scatter_spacing(self.stations)

    @cached_property
    def _tuning(self) -> Tuning:
        gridded = False
        if self.nodes is not None:
            gridded = self.spacing < _MOST_ELONGATION * self.nodes.spacing.min()
        patches = choose_patches(self.stations, self.values, self.spacing, gridded)
        if self.stated.depth:
            depths = [self.stated.depth]
        else:
            depths = [factor * self.spacing for factor in DEPTHS_IN_SPACINGS]
        trials = [tune(self.kernel, patches, depth) for depth in depths]
        best = min(trials, key=lambda trial: trial.error)
        self.notes["validation_error"] = best.error
        return best

    @property
    def validation_error(self) -> float:
        """The RMS error with which a Gaussian layer predicts readings that are left out."""
        return self._tuning.error

    @cached_property
    def depth(self) -> float:
        """Metres from the stations down to the sources."""
        return self.stated.depth or self._tuning.depth

    @cached_property
    def damping(self) -> float:
        """The damping, as a share of the diagonal of G G'."""
        self.notes["damping"] = self.stated.damping or self._tuning.damping
        return self.notes["damping"]

    @cached_property
    def noise(self) -> float:
        """The RMS residual at which iterations stop: the stated error, or else an estimate."""
        error = self.survey.error
        self.notes["noise"] = self._tuning.noise if error is None else root_mean_square(error)
        return self.notes["noise"]

    def relative_errors(self) -> Array:
        """Return each reading's error over the median one, or ones if some have none."""
        error = self.survey.error
        usable = error is not None and error.all()
        return error / np.median(error) if usable else np.ones(len(self.values))

    def dampings(self, sheet: Sheet) -> Array:
        """Return the ``(n,)`` variances of the noise, for sources of unit variance a m²."""
        return self.damping * sheet_variance(self.kernel, self.depth) * self.relative_errors() ** 2

    def most_iterations(self, default: int) -> int:
        """Return the limit on iterations."""
        return self.stated.iterations or default

    def damping_of_at_least(self, least: float) -> float:
        """Return the stated damping, or else the tuned one, raised to what a method needs."""
        damping = self.stated.damping or max(self.damping, least)
        self.notes["damping"] = damping
        return damping

    def tolerance(self, share: float) -> float:
        """Return the largest residual to allow: by default a share of the peak, or 4 errors."""
        tolerance = self.stated.tolerance
        if tolerance is None:
            tolerance = float(max(share * np.abs(self.values).max(), 4 * self.noise))
        self.notes["tolerance"] = tolerance
        return tolerance

    def _relief(self, sheet: Sheet) -> Array:
        """Return on ``(y, x)`` how far a level sheet may rise, and stay as deep under stations."""
        heights = self.stations[:, 2]
        lowest = np.full(sheet.grid.shape, np.inf)
        np.minimum.at(lowest.ravel(), sheet.nearest(self.stations), heights)
        empty = np.isinf(lowest)
        nearest = ndimage.distance_transform_edt(empty, return_distances=False, return_indices=True)
        lowest = lowest[tuple(nearest)]
        return ndimage.minimum_filter(lowest, _RELIEF_WINDOW) - heights.min()

    def _smoothed(self, relief: Array, sheet: Sheet, widest: int) -> Array:
        """Return the smoothest relief that is hardly lower, over at most so many nodes.

        Broad sources are strong, and on a rough sheet they make sharp anomalies of their own. The
        preconditioner does not know those, so each would cost iterations.
        """
        # A mean over no more than the minimum's window stays under every station.
        closest = smoothest = ndimage.uniform_filter(relief, _RELIEF_WINDOW)
        under_stations = sheet.nearest(self.stations)
        window = 3 * _RELIEF_WINDOW
        while window <= widest:
            wider = ndimage.uniform_filter(ndimage.minimum_filter(relief, window), window)
            if (closest - wider).ravel()[under_stations].mean() > _MOST_LOWERED * self.depth:
                break
            smoothest = wider
            window *= 3
        return smoothest.clip(0)

    def sheet(self, margin: float = 0.0, smooth: bool = False) -> Sheet:
        """Return sources under the survey and `margin` depths beyond it.

        They lie `depth` under the lowest station, and rise with a survey that rises by more: in
        whole steps, unless they are to be `smooth`.
        """
        stations = self.stations
        depth = self.depth
        grid = self.level_grid
        if grid is None:
            step = depth / _SOURCES_IN_DEPTH
            size = 100 * np.prod(np.ptp(stations[:, :2], axis=0) / step)
            check_fits(size, f"Sources {step:g} m apart", "Use a deeper layer.")
            grid = grid_over(stations, step)
        extra_nodes = np.ceil(margin * depth / grid.spacing).astype(int)
        grid = grid.widened(np.minimum(extra_nodes, max(grid.shape)))
        flat = Sheet(grid, float(stations[:, 2].min() - depth))
        if np.ptp(stations[:, 2]) <= depth:
            return flat
        relief = self._relief(flat)
        if relief.max() <= depth:
            return flat
        if smooth:
            steps = self._smoothed(relief, flat, extra_nodes.min()) / flat.step
        else:
            steps = (relief // flat.step).astype(int)
        return Sheet(grid, flat.elevation, steps)

    def plane_under_stations(self) -> Array:
        """Return a place under each station, all `depth` under the lowest."""
        return self.stations * [1, 1, 0] + [0, 0, self.stations[:, 2].min() - self.depth]

    def product(self, sheet: Sheet) -> Product:
        """Return the product of a sheet from `sheet` with the stations."""
        if self.level_grid:
            return LevelProduct(sheet.grid, self.kernel, self.depth)
        return product_of(sheet, self.kernel, self.stations)

    def matrix(self, sources: Array, method: str) -> Array:
        """Return the dense G of ``(m, 3)`` sources, if there is room to work with it."""
        check_fits(24 * len(self.stations) * len(sources), f"The {method} method", GENERAL_METHOD)
        return self.kernel.matrix(self.stations, sources)

    @cached_property
    def readings_on_grid(self) -> Array:
        """The values of a level grid on ``(y, x)``, with NaN in its gaps."""
        assert self.level_grid
        if self.level_grid.index is None:
            return self.values.reshape(self.level_grid.shape)
        grid = np.full(self.level_grid.shape, np.nan)
        grid.ravel()[self.level_grid.index] = self.values
        return grid

    @cached_property
    def whole_grid(self) -> Array:
        """The same, with its gaps filled."""
        return filled(self.readings_on_grid)

    def need_grid(self, method: str, *, whole: bool) -> Grid:
        """Return the level grid of the stations, or refuse the method."""
        grid = self.level_grid
        if grid is None or (whole and len(self.stations) < np.prod(grid.shape)):
            if grid:
                found = "has gaps"
            elif self.nodes:
                found = "is draped"
            else:
                found = "is scattered"
            needed = "a level grid without gaps" if whole else "a level grid"
            raise InputError(
                f"The {method} method needs {needed}, and this survey {found}. {GENERAL_METHOD}"
            )
        return grid

    def need_vertical_gravity(self, method: str) -> None:
        """Refuse a method that rests on Gauss's theorem for any other data."""
        if self.survey.component != "g_z":
            raise InputError(
                f"The {method} method takes only g_z, not {self.survey.component}. {GENERAL_METHOD}"
            )
