"""The 3D view, in PyVista."""

import re
import subprocess
import sys
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
import pyvista
from vtkmodules.vtkCommonCore import vtkLogger

from geoinv.errors import InputError
from geoinv.numerics.arrays import Array
from geoinv.observations import Samples, Survey
from geoinv.plot import display_fields
from geoinv.plot.box import add_box, add_labels
from geoinv.plot.slices import strongest_anomaly
from geoinv.plot.style import PLANNED_COLOUR
from geoinv.result import LabelledResult
from geoinv.uncertainty.criteria import CutOff
from geoinv.uncertainty.findings import default_ores
from geoinv.uncertainty.planning.paths import drilled_paths, planned_paths
from geoinv.uncertainty.posterior import property_of

_PROBE = """
import vtkmodules.vtkRenderingOpenGL2
from vtkmodules.vtkRenderingCore import vtkRenderWindow
window = vtkRenderWindow()
window.SetOffScreenRendering(1)
window.SetSize(8, 8)
window.Render()
raise SystemExit("OpenGL version" not in window.ReportCapabilities())
"""
# The names of more holes than this would hide the model.
_MOST_NAMES = 30


@cache
def has_opengl() -> bool:
    """Tell whether VTK can draw here. It is tried in another process, as a failure is a crash."""
    try:
        return not subprocess.run(
            [sys.executable, "-P", "-c", _PROBE], capture_output=True, timeout=60
        ).returncode
    except (OSError, subprocess.TimeoutExpired):
        return False


class Scene:
    """Slices, the cells beyond a threshold, shells of probability, the ground, data and holes."""

    def __init__(
        self,
        posterior: LabelledResult,
        name: str | None,
        thresholds: list[float] | None,
        interactive: bool = False,
        field: str = "mean",
        holes: pd.DataFrame | None = None,
    ) -> None:
        if posterior.mesh._profile:
            raise InputError("A profile has no 3D view. Draw it with geoinv section.")
        self.posterior = posterior
        self.name = property_of(posterior, name)
        self._seek(thresholds or [ore.cutoff for ore in default_ores(posterior, self.name)])
        mesh = posterior.mesh
        self.mean = posterior.mean[self.name].values
        self.grid = mesh.to_pyvista()
        self._fields = display_fields.DisplayFields(posterior, self.name, posterior.brief.seed)
        middle = strongest_anomaly(posterior, self.name)[::-1]
        self.places = [centres[index] for centres, index in zip(mesh.centres, middle, strict=True)]
        # A plan through the strongest body would hide all that lies under it.
        self.places[2] = mesh.centres[2][0]
        # Without a display, VTK warns before it falls back to drawing off screen.
        vtkLogger.SetStderrVerbosity(vtkLogger.VERBOSITY_ERROR)
        self.plotter = pyvista.Plotter(off_screen=not interactive, window_size=[1100, 720])
        self.plotter.set_background("#dfe3e8")
        self._add_surroundings()
        self._add_holes("drilled", [*drilled_paths(posterior).items()], "black")
        self._add_holes("planned", planned_paths(holes), PLANNED_COLOUR)
        self.show_field(field)
        self._add_shells()
        self.labels = add_box(self.plotter, mesh)
        if interactive:
            self.add_controls()

    def _seek(self, thresholds: list[float]) -> None:
        self.thresholds = thresholds
        self._ores = [CutOff.of(self.posterior, cutoff, self.name) for cutoff in thresholds]
        self._chance = np.max([ore.chance for ore in self._ores], axis=0)

    def _add_surroundings(self) -> None:
        mesh = self.posterior.mesh
        surface = pyvista.StructuredGrid(*np.meshgrid(*mesh.centres[:2]), mesh.ground)
        self.plotter.add_mesh(surface, color="tan", opacity=0.18, name="topography")
        for index, item in enumerate(self.posterior.data):
            options: dict[str, Any] = {"name": f"data {index}", "show_scalar_bar": False}
            if isinstance(item, Survey):
                stations = display_fields.shown_stations(item)
                self.plotter.add_points(stations, color="dimgray", point_size=2, **options)
            elif isinstance(item, Samples) and item.property == self.name:
                options |= {"cmap": "RdBu_r", "clim": self._fields.colour_range("mean")}
                values = item.values - item.background
                self.plotter.add_points(
                    np.array(item.points), scalars=values, point_size=7, **options
                )

    def _add(self, cells: pyvista.DataSet, name: str, **options: Any) -> None:
        self.plotter.remove_actor(name, render=False)
        if cells.n_cells:
            self.plotter.add_mesh(cells, name=name, reset_camera=False, **options)

    def _add_holes(self, kind: str, holes: list[tuple[str, Array]], colour: str) -> None:
        radius = 0.002 * self.grid.length
        up = np.array([0, 0, 0.015 * self.grid.length])
        lines = [pyvista.lines_from_points(path) for _, path in holes if len(path) > 1]
        if lines:
            self._add(pyvista.merge(lines).tube(radius=radius), f"{kind} holes", color=colour)
        labels = [(path[0] + up, name.removeprefix("plan-")) for name, path in holes]
        if len(labels) <= _MOST_NAMES:
            add_labels(self.plotter, labels, f"{kind} names", colour)

    def _add_shells(self) -> None:
        chance = np.nan_to_num(self._chance)
        points = self.posterior.mesh.to_pyvista({"probability": chance}).cell_data_to_point_data()
        for level, opacity in ((0.25, 0.12), (0.5, 0.25)):
            shell = points.contour([level], scalars="probability")
            self._add(shell, f"shell {level}", color="gold", opacity=opacity)

    def _add_bodies(self) -> None:
        is_contrast = self.field not in ("std", "probability")
        judged = self.grid["value"] if is_contrast else self.mean.ravel()
        masks = [judged < ore.cutoff if ore.below else judged > ore.cutoff for ore in self._ores]
        beyond = np.any(masks, axis=0)
        bodies = self.grid.extract_cells(beyond).extract_surface(algorithm="geometry")
        self._add(bodies, "bodies", ambient=0.2, **self._colours)
        sides = " or ".join(f"{ore.side} {ore.cutoff:.3g}" for ore in self._ores)
        what = display_fields.in_words(self.field) if is_contrast else "mean"
        caption = f"Solid: {what} {sides}. Shells: 25% and 50% probability of that."
        starts, arrows = self._fields.arrows(beyond.reshape(self.mean.shape))
        self.plotter.remove_actor("arrows", render=False)
        if len(arrows):
            cloud = pyvista.PolyData(starts)
            cloud["arrow"] = arrows
            self._add(cloud.glyph(orient="arrow", scale="arrow"), "arrows", color="black")
            caption += "\nArrows: the direction of the mean magnetization."
        self.plotter.add_text(caption, font_size=10, name="caption")

    def show_field(self, field: str) -> None:
        """Show one of `display_fields.FIELDS`."""
        self.field = field
        ends = self._fields.colour_range(field)
        values = self._chance if field == "probability" else self._fields.values(field)
        self.grid.cell_data["value"] = values.ravel()
        bar = {
            "title": self._fields.title(field).replace("³", "3") + "\n",
            "fmt": "{0:.3g}",
            "width": 0.4,
            "position_x": 0.57,
            "position_y": 0.88,
            "height": 0.09,
            "title_font_size": 14,
            "label_font_size": 12,
        }
        self._colours = {"scalars": "value", "clim": ends, "scalar_bar_args": bar}
        self._colours["cmap"] = "RdBu_r" if ends[0] < 0 else "viridis"
        for axis, place in enumerate(self.places):
            self.move_slice(axis, place)
        self._add_bodies()

    def move_slice(self, axis: int, place: float) -> None:
        """Put the slice across x (0), y (1) or z (2) at a coordinate."""
        self.places[axis] = place
        origin = list(self.grid.center)
        origin[axis] = place
        cells = self.grid.slice("xyz"[axis], origin=origin)
        cells = cells.threshold(0.5, scalars="active") if cells.n_cells else cells
        self._add(
            cells,
            f"slice {axis}",
            opacity=0.6 if axis < 2 else 1.0,
            lighting=False,
            **self._colours,
        )

    def set_threshold(self, threshold: float) -> None:
        """Show the cells above a positive threshold, or below a negative one."""
        self._seek([threshold])
        self.show_field(self.field)
        self._add_shells()

    def _add_slider(
        self,
        row: int,
        title: str,
        action: Callable[[float], None],
        ends: tuple[float, float],
        value: float,
        style: str = "{0:.0f}",
    ) -> None:
        height = 0.88 - 0.12 * row
        self.plotter.add_slider_widget(
            action,
            ends,
            value=value,
            title=title,
            pointa=(0.02, height),
            pointb=(0.18, height),
            fmt=style,
            title_height=0.018,
            style="modern",
        )

    def add_controls(self) -> None:
        """Add sliders for the slices, the threshold and the field."""
        for axis, title in enumerate(("Easting", "Northing", "Elevation")):
            centres = self.posterior.mesh.centres[axis]
            move = partial(self.move_slice, axis)
            self._add_slider(axis, title, move, (centres[0], centres[-1]), self.places[axis])
        peak = float(np.nanmax(np.abs(self.mean))) or 1.0
        threshold = self.thresholds[0]
        self._add_slider(3, "Threshold", self.set_threshold, (-peak, peak), threshold, "{0:.3g}")
        fields = display_fields.FIELDS
        self._add_slider(
            4,
            "Mean, std, probability, P10, P90, realizations",
            lambda place: self.show_field(fields[round(place)]),
            (0, len(fields) - 1),
            fields.index(self.field),
        )

    def picture(self) -> Array:
        """Return the view as ``(height, width, 3)`` bytes, and close it."""
        image = self.plotter.screenshot(return_img=True)
        self.plotter.close()
        return image

    def page(self) -> str:
        """Return the view as a page that needs no network, and close it."""
        page = self.plotter.trame.export_html(None).read()
        self.plotter.close()
        # The viewer would fetch its maker's icons.
        return re.sub(r"https://kitware\.github\.io/vtk-js/icon/", "data:,", page)
