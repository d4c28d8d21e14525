"""Direct deconvolution by a Wiener filter, damped at the corner of its L-curve."""

import numpy as np

from geoinv.layers.nodes import Grid
from geoinv.layers.products import LevelProduct
from geoinv.layers.sources import EquivalentSources
from geoinv.layers.task import Task
from geoinv.numerics.arrays import Array, root_mean_square

# The points of the L-curve, as shares of the kernel's mean power.
_DAMPINGS = 10 ** np.arange(-7, 0.1, 0.5)


def _corner(residuals: Array, sizes: Array) -> int:
    """Return the point of the L-curve that lies furthest inside the chord of its ends."""
    x = np.log(residuals + 1e-300)
    y = np.log(sizes + 1e-300)
    inside_chord = (y[-1] - y[0]) * (x - x[0]) - (x[-1] - x[0]) * (y - y[0])
    return int(inside_chord.argmax())


def estimate(task: Task) -> EquivalentSources:
    """Take a whole level grid, ramped to zero beyond its edges so that they do not ring."""
    grid = task.need_grid("wiener", whole=True)
    sheet = task.sheet(margin=3)
    extra = (np.array(sheet.grid.shape) - grid.shape) // 2
    data = np.pad(grid.laid_out(task.values), extra[:, None], "reflect", reflect_type="odd")
    for axis, (margin, count) in enumerate(zip(extra, data.shape, strict=True)):
        inside = np.minimum(np.arange(count), np.arange(count)[::-1]) / margin
        taper = np.sin(np.pi / 2 * np.minimum(inside, 1)) ** 2
        data *= np.expand_dims(taper, 1 - axis)
    product = LevelProduct(Grid(sheet.grid.x, sheet.grid.y), task.kernel, task.depth)
    power = np.abs(product.spectrum) ** 2
    # The product's spectrum is divided by the size of the embedding, which the filter must undo.
    gain = product.spectrum.conj() / product.size**2

    def solve(damping: float) -> Array:
        return product.filtered(data, gain / (power + damping * power.mean())).flatten()

    damping = task.stated.damping
    if damping is None:
        residuals = np.empty(len(_DAMPINGS))
        sizes = np.empty(len(_DAMPINGS))
        for index, strengths in enumerate(map(solve, _DAMPINGS)):
            predicted = sheet.grid.picked(product.apply(strengths))
            residuals[index] = root_mean_square(predicted - task.values)
            sizes[index] = root_mean_square(strengths)
        damping = float(_DAMPINGS[_corner(residuals, sizes)])
        task.notes["l_curve"] = np.column_stack([_DAMPINGS, residuals, sizes]).tolist()
    task.notes["damping"] = damping
    return EquivalentSources(sheet, solve(damping))
