"""The methods by name, and which of them suits a survey."""

from importlib import import_module

import numpy as np

from geoinv.layers.methods import spectral
from geoinv.layers.sources import EquivalentSources
from geoinv.layers.task import Task

# Each is a module of `geoinv.layers.methods` with a function `estimate`.
METHODS = (
    "preconditioned",
    "spectral",
    "excess_mass",
    "cgls",
    "wiener",
    "classical",
    "equivalent_data",
    "moving_window",
    "gradient_boosting",
    "column_action",
    "polynomial",
    "subspace",
    "quadtree",
    "wavelet",
    "siqueira",
    "xia_sprowl",
    "jirigalatu",
)
# A grid with fewer rows than this is too small to learn its extension from.
_FEWEST_ROWS = 24
# From so many nodes on, building the preconditioner costs more than the excess-mass iteration.
_LARGE_GRID = 30_000
# From so many on, it takes too much memory.
_HUGE_GRID = 2_000_000
# Sources under a grid give an isolated anomaly its true tails, which matter up to so many nodes.
_LARGEST_ISOLATED = 200_000
# A layer that predicts left-out readings to this share of their spread loses none of their waves.
_LOSSLESS = 1e-4


def run_method(method: str, task: Task) -> EquivalentSources:
    """Return the sources that one of `METHODS` estimates."""
    return import_module(f"geoinv.layers.methods.{method}").estimate(task)


def physical_method(task: Task) -> str:
    """Choose among the methods whose sources have the kernel of the survey's component."""
    count = len(task.stations)
    if task.level_grid and count > _LARGE_GRID and task.survey.component == "g_z":
        return "excess_mass"
    if task.level_grid and count > _HUGE_GRID:
        return "cgls"
    return "preconditioned"


def _is_solid_grid(task: Task) -> bool:
    """Tell whether the readings are a level grid on which most have their four neighbours."""
    if not task.level_grid or min(task.level_grid.shape) < _FEWEST_ROWS:
        return False
    if task.level_grid.index is None:
        return True
    known = ~np.isnan(task.readings_on_grid)
    # The grid's edges are no gaps.
    padded = np.pad(known, 1, constant_values=True)
    surrounded = known & padded[:-2, 1:-1] & padded[2:, 1:-1] & padded[1:-1, :-2] & padded[1:-1, 2:]
    return bool(np.count_nonzero(surrounded) > len(task.values) / 2)


def automatic_method(task: Task) -> str:
    """Choose the method for a user who states none."""
    error = task.survey.error
    uneven_errors = error is not None and np.ptp(error) > 0
    if uneven_errors or not _is_solid_grid(task):
        return physical_method(task)
    if len(task.values) > _LARGE_GRID:
        isolated = len(task.values) <= _LARGEST_ISOLATED and spectral.is_isolated(task)
        return physical_method(task) if isolated and spectral.shows_noise(task) else "spectral"
    # The Gaussian layer is the better one at the edges, as long as it smooths only noise away.
    if spectral.shows_noise(task) or task.validation_error < _LOSSLESS * task.values.std():
        return "preconditioned"
    return "spectral"
