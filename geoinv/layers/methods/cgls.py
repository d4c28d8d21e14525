"""CGLS by transforms, after Takahashi, Oliveira Jr. and Barbosa (2022)."""

from geoinv.layers.sources import EquivalentSources
from geoinv.layers.task import Task
from geoinv.numerics.krylov import least_squares


def estimate(task: Task) -> EquivalentSources:
    """Take any surveys. Stopping at the noise level is the only damping."""
    sheet = task.sheet()
    product = task.product(sheet)
    strengths, task.notes["iterations"] = least_squares(
        product.apply, product.adjoint, task.values, task.noise, task.most_iterations(300)
    )
    return EquivalentSources(sheet, strengths)
