"""The classical layer: damped least squares with the whole matrix."""

from geoinv.layers.solvers import damped_solve
from geoinv.layers.sources import EquivalentSources
from geoinv.layers.task import Task


def estimate(task: Task) -> EquivalentSources:
    """Take any survey whose matrix fits, whether readings or sources are the fewer."""
    sheet = task.sheet()
    matrix = task.matrix(sheet.points(), "classical")
    return EquivalentSources(sheet, damped_solve(matrix, task.values, task.damping))
