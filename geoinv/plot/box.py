"""The box of the 3D view, with round ticks that keep clear of its corners."""

import numpy as np
import pyvista
from matplotlib.ticker import MaxNLocator

from geoinv.mesh import Mesh
from geoinv.numerics.arrays import Array
from geoinv.plot.style import AXIS_LABELS

# For each axis, the corner of the unit box at which its labelled edge starts, and the way out.
_EDGES = (((0, 0, 0), (0, -1, 0)), ((1, 0, 0), (1, 0, 0)), ((0, 0, 0), (-0.9, -0.5, 0)))
# A tick's length, as a share of the diagonal.
_TICK = 0.01
# The width of a letter, likewise.
_LETTER = 0.012
# The room that a label needs along x, y and z, likewise.
_ROOM = (0.1, 0.1, 0.045)
# From the model to the camera, which looks from the south-east and above.
_VIEW = (0.55, -1, 0.6)
# The share of the window that the box and its labels fill.
_FILLED = 0.86


def round_ticks(low: float, high: float, room: float) -> Array:
    """Return round coordinates that are `room` apart, and a third of it from either end."""
    bins = int(np.clip((high - low) / room, 1, 6))
    ticks = np.array(MaxNLocator(bins, steps=[1, 2, 5, 10], min_n_ticks=1).tick_values(low, high))
    return ticks[(ticks >= low + room / 3) & (ticks <= high - room / 3)]


def add_box(plotter: pyvista.Plotter, mesh: Mesh) -> list[tuple[Array, str]]:
    """Draw the mesh's outline with its ticks, and return the place and text of each label."""
    low, high = np.transpose([edges[[0, -1]] for edges in mesh.edges])
    diagonal = np.linalg.norm(high - low)
    labels = []
    marks = []
    for axis, (corner, outward) in enumerate(_EDGES):
        start = low + corner * (high - low)
        out = diagonal * np.array(outward)
        ticks = round_ticks(low[axis], high[axis], _ROOM[axis] * diagonal)
        middle = (low[axis] + high[axis]) / 2
        if not len(ticks):
            ticks = np.round([middle])
        texts = [f"{value + 0.0:.10g}" for value in ticks]
        # Labels stand under the front edge, and beside the others.
        width = _LETTER * (max(map(len, texts)) if axis else 5)
        for tick, text in zip(ticks, texts, strict=True):
            start[axis] = tick
            marks += [start.copy(), start + _TICK * out]
            labels.append((start + (1.5 * _TICK + width / 2) * out, text))
        start[axis] = middle
        title = start + (1.5 * _TICK + width + _LETTER * (8 if axis else 5)) * out
        labels.append((title, AXIS_LABELS["xyz"[axis]]))
    outline = pyvista.Box(np.transpose([low, high]).ravel()).outline()
    plotter.add_mesh(outline + pyvista.line_segments_from_points(marks), color="gray", name="box")
    add_labels(plotter, labels, "ticks", "black")
    _fill_window(plotter, np.vstack([outline.points, *(place for place, _ in labels)]))
    return labels


def _fill_window(plotter: pyvista.Plotter, points: Array) -> None:
    """Look from the south-east, as closely as keeps some ``(n, 3)`` points in the window."""
    plotter.view_vector(_VIEW, (0, 0, 1))
    width, height = plotter.window_size
    matrix = plotter.camera.GetCompositeProjectionTransformMatrix(width / height, -1, 1)
    homogeneous = np.column_stack([points, np.ones(len(points))])
    projected = homogeneous @ pyvista.array_from_vtkmatrix(matrix).T
    on_screen = projected[:, :2] / projected[:, 3:]
    plotter.camera.zoom(_FILLED / np.abs(on_screen).max())


def add_labels(
    plotter: pyvista.Plotter, labels: list[tuple[Array, str]], name: str, colour: str
) -> None:
    """Write texts that are centred on their places."""
    if labels:
        plotter.add_point_labels(
            np.array([place for place, _ in labels]),
            # A pair of dollar signs would be read as mathematics.
            [text.replace("$", "S") for _, text in labels],
            name=name,
            text_color=colour,
            font_size=13,
            bold=False,
            shape=None,
            show_points=False,
            always_visible=True,
            justification_horizontal="center",
            justification_vertical="center",
        )
