"""The few readings that explain all the others, after Mendonça and Silva (1994)."""

import numpy as np
from scipy.linalg import solve_triangular

from geoinv.layers.methods.column_action import mass_kernel
from geoinv.layers.sources import EquivalentSources
from geoinv.layers.task import GENERAL_METHOD, Task
from geoinv.observations import Magnetic
from geoinv.runtime.memory import check_fits


def estimate(task: Task) -> EquivalentSources:
    """Take g_z or magnetics. The worst fitted reading joins, until all are within the tolerance.

    Over a layer without edges, the dot product of two rows of G is the field at one station of a
    mass at the other's mirror image. The layer's field is therefore that of those images.
    """
    kernel = mass_kernel(task, "equivalent_data")
    stations = task.stations
    plane = float(stations[:, 2].min() - task.depth)
    tolerance = task.tolerance(0.01)
    images = stations * [1, 1, -1] + [0, 0, 2 * plane]
    residual = task.values.copy()
    selected: list[int] = []
    steps = []
    pivots = []
    # Row k borders the Cholesky factor with the k-th reading, at every station that might join.
    rows = np.empty((0, len(stations)))
    while len(selected) < task.most_iterations(len(stations)):
        worst = int(np.abs(residual).argmax())
        count = len(selected)
        if abs(residual[worst]) <= tolerance:
            break
        if count == len(rows):
            check_fits(24 * rows.size, "More equivalent data", f"Raise tolerance. {GENERAL_METHOD}")
            rows = np.vstack([rows, np.empty((count + 64, len(stations)))])
        row = kernel.matrix(stations[worst : worst + 1], images)[0]
        damping = task.damping * row[worst]
        row -= rows[:count, worst] @ rows[:count]
        pivots.append(np.sqrt(row[worst] + damping))
        steps.append(residual[worst] / pivots[-1])
        rows[count] = row / pivots[-1]
        selected.append(worst)
        residual -= steps[-1] * rows[count]
        residual[selected] = 0
    upper = rows[: len(selected), selected]
    strengths = np.zeros(len(stations))
    if selected:
        np.fill_diagonal(upper, pivots)
        strengths[selected] = solve_triangular(upper, steps)
    task.notes |= {"selected": selected, "iterations": len(selected)}
    return EquivalentSources(images, strengths, isinstance(task.survey, Magnetic), plane)
