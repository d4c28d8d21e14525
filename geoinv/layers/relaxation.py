"""The iteration that several methods share: turn the residual into more sources, and repeat."""

from geoinv.layers.task import Task
from geoinv.numerics.arrays import Array, inner, root_mean_square
from geoinv.numerics.krylov import Operator


def relax(
    task: Task, apply: Operator, update: Operator, most_iterations: int = 200, search: bool = False
) -> Array:
    """Return the strengths once the residual is down to the noise, or no longer falls.

    With `search`, each step takes the length that leaves the least residual.
    """
    residual = task.values.copy()
    size = root_mean_square(task.values)
    strengths = None
    iterations = 0
    while iterations < task.most_iterations(most_iterations) and (
        size > task.noise or not iterations
    ):
        step = update(residual)
        image = apply(step)
        if search:
            length = inner(image, residual) / (inner(image, image) or 1.0)
            step = length * step
            image = length * image
        residual -= image
        latest = root_mean_square(residual)
        if latest >= size and iterations:
            break
        if strengths is None:
            strengths = step
        else:
            strengths += step
        size = latest
        iterations += 1
    task.notes |= {"iterations": iterations, "residual": size}
    assert strengths is not None
    return strengths
