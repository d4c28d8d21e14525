"""The 3D view, in PyVista."""

import re
import subprocess
import sys
from functools import cache, partial
from typing import Any

import numpy as np
import pyvista
from vtkmodules.vtkCommonCore import vtkLogger

from geoinv.numerics.arrays import Array
from geoinv.observations import Samples, Survey
from geoinv.observations.surveys import is_remanent
from geoinv.plot.slices import strongest_anomaly
from geoinv.plot.style import diverging, labelled, sequential
from geoinv.uncertainty import probability
from geoinv.uncertainty.posterior import PosteriorLike, property_of
from geoinv.uncertainty.thresholds import default_thresholds, inner_values, side_of

_PROBE = """
import vtkmodules.vtkRenderingOpenGL2
from vtkmodules.vtkRenderingCore import vtkRenderWindow
window = vtkRenderWindow()
window.SetOffScreenRendering(1)
window.SetSize(8, 8)
window.Render()
raise SystemExit("OpenGL version" not in window.ReportCapabilities())
"""
_MOST_STATIONS, _REALIZATIONS = 5000, 10
# The arrows' length, as a share of the mesh's diagonal.
_ARROW_SHARE = 0.06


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
    """Slices, the cells beyond a threshold, shells of probability, the ground and the data."""

    def __init__(
        self,
        posterior: PosteriorLike,
        name: str | None,
        thresholds: list[float] | None,
        interactive: bool = False,
    ) -> None:
        self.posterior, self.name = posterior, property_of(posterior, name)
        self.thresholds = thresholds or default_thresholds(posterior, self.name)
        mesh, self.mean = posterior.mesh, posterior.mean[self.name].values
        self.grid, self._draws = mesh.to_pyvista(), list[Array]()
        middle = strongest_anomaly(posterior, self.name)[::-1]
        self.places = [centres[index] for centres, index in zip(mesh.centres, middle, strict=True)]
        # A plan through the strongest body would hide all that lies under it.
        self.places[2] = mesh.centres[2][0]
        # Without a display, VTK warns before it falls back to drawing off screen.
        vtkLogger.SetStderrVerbosity(vtkLogger.VERBOSITY_ERROR)
        self.plotter = pyvista.Plotter(off_screen=not interactive, window_size=[1100, 720])
        self.plotter.set_background("#dfe3e8")
        self._add_surroundings()
        self.show_field(0)
        self._add_shells()
        self.plotter.show_bounds(
            bounds=self.grid.bounds,
            xtitle="Easting (m)",
            ytitle="Northing (m)",
            ztitle="Elevation (m)",
            n_xlabels=4,
            n_ylabels=4,
            n_zlabels=2,
            fmt="{0:.0f}",
            font_size=13,
            location="outer",
            use_3d_text=False,
            bold=False,
        )
        self.plotter.view_vector((0.55, -1, 0.6), (0, 0, 1))
        self.plotter.camera.zoom(1.05)
        if interactive:
            self.add_controls()

    def _add_surroundings(self) -> None:
        mesh = self.posterior.mesh
        ground = np.where(
            mesh.active.any(axis=0), mesh.depths[0] + mesh.centres[2][0], mesh.z_edges[0]
        )
        surface = pyvista.StructuredGrid(*np.meshgrid(*mesh.centres[:2]), ground)
        self.plotter.add_mesh(surface, color="tan", opacity=0.18, name="topography")
        for index, item in enumerate(self.posterior.data):
            options: dict[str, Any] = {"name": f"data {index}", "show_scalar_bar": False}
            if isinstance(item, Survey):
                rows = np.random.default_rng(0).permutation(len(item))[:_MOST_STATIONS]
                self.plotter.add_points(
                    item.stations[rows], color="dimgray", point_size=2, **options
                )
            elif isinstance(item, Samples) and item.property == self.name:
                colours = diverging(inner_values(self.mean))
                options |= {"cmap": colours["cmap"], "clim": (colours["vmin"], colours["vmax"])}
                values = item.values - item.background
                self.plotter.add_points(
                    np.array(item.points), scalars=values, point_size=7, **options
                )

    def _add(self, cells: Any, name: str, **options: Any) -> None:
        self.plotter.remove_actor(name, render=False)
        if cells.n_cells:
            self.plotter.add_mesh(cells, name=name, reset_camera=False, **options)

    def _add_shells(self) -> None:
        sides = (probability(self.posterior, self.name, **side_of(t)) for t in self.thresholds)
        chance = np.nan_to_num(np.max([side.values for side in sides], axis=0))
        points = self.posterior.mesh.to_pyvista({"probability": chance}).cell_data_to_point_data()
        for level, opacity in ((0.25, 0.12), (0.5, 0.25)):
            shell = points.contour([level], scalars="probability")
            self._add(shell, f"shell {level}", color="gold", opacity=opacity)

    def _add_arrows(self, beyond: Array) -> None:
        """Draw the mean magnetization on some columns of the bodies, from their tops."""
        mesh, vectors = self.posterior.mesh, self.posterior.magnetization.to_array().values
        beyond = beyond.reshape(mesh.shape)
        length, cell = _ARROW_SHARE * self.grid.length, np.diff(mesh.x_edges).min()
        # One column stands for each square of an arrow's length: that nearest to its middle.
        squares = np.argwhere(beyond.any(axis=0)) * (cell / length)
        order = np.argsort(np.linalg.norm(squares % 1 - 0.5, axis=1))
        first = np.unique(squares[order].astype(int), axis=0, return_index=True)[1]
        j, i = np.argwhere(beyond.any(axis=0))[order[first]].T
        ways = np.where(beyond, vectors, 0)[:, :, j, i].sum(axis=1).T
        ways *= length / np.linalg.norm(ways, axis=1, keepdims=True).clip(1e-300)
        tops = mesh.z_edges[len(beyond) - beyond[::-1].argmax(axis=0)[j, i]]
        # An arrow that points down ends on the body, so that it is not hidden inside.
        starts = np.column_stack([mesh.centres[0][i], mesh.centres[1][j], tops])
        cloud = pyvista.PolyData(starts - ways * (ways[:, 2:] < 0))
        cloud["way"] = ways
        self._add(
            cloud.glyph(orient="way", scale="way") if len(ways) else cloud, "arrows", color="black"
        )

    def _add_bodies(self) -> None:
        judged = self.mean.ravel() if self.field == 1 else self.grid["value"]
        beyond = np.any([judged < t if t < 0 else judged > t for t in self.thresholds], axis=0)
        bodies = self.grid.extract_cells(beyond).extract_surface(algorithm="geometry")
        self._add(bodies, "bodies", ambient=0.2, **self._colours)
        sides = " or ".join(f"{'below' if t < 0 else 'above'} {t:.3g}" for t in self.thresholds)
        caption = f"Solid: {sides}. Shells: 25% and 50% probability of that."
        if self.name == "susceptibility" and any(map(is_remanent, self.posterior.data)):
            self._add_arrows(beyond)
            caption += "\nArrows: the direction of the mean magnetization."
        self.plotter.add_text(caption, font_size=10, name="caption")

    def show_field(self, number: float) -> None:
        """Show the mean (0), the standard deviation (1), or a realization (2 and up)."""
        self.field = round(number)
        if self.field > 1 and not self._draws:
            self._draws = [
                d[self.name].values for d in self.posterior.stream(_REALIZATIONS, seed=None)
            ]
        values = [self.mean, self.posterior.std[self.name].values, *self._draws][self.field]
        self.grid.cell_data["value"] = values.ravel()
        colours = sequential(values) if self.field == 1 else diverging(inner_values(self.mean))
        what = ("mean", "standard deviation", f"realization {self.field - 2}")[min(self.field, 2)]
        title = labelled(f"{self.name}, {what}", self.posterior.mean[self.name].attrs["units"])
        bar = {
            "title": title.replace("³", "3") + "\n",
            "fmt": "{0:.3g}",
            "width": 0.4,
            "position_x": 0.57,
            "position_y": 0.88,
        }
        bar |= {"title_font_size": 14, "label_font_size": 12, "height": 0.09}
        self._colours = {"scalars": "value", "cmap": colours["cmap"], "scalar_bar_args": bar}
        self._colours |= {"clim": (colours["vmin"], colours["vmax"])}
        for axis, place in enumerate(self.places):
            self.move_slice(axis, place)
        self._add_bodies()

    def move_slice(self, axis: int, place: float) -> None:
        """Put the slice across x (0), y (1) or z (2) at a coordinate."""
        self.places[axis], origin = place, list(self.grid.center)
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
        self.thresholds = [threshold]
        self._add_bodies()
        self._add_shells()

    def add_controls(self) -> None:
        """Add sliders for the slices, the threshold and the field."""
        peak = float(np.nanmax(np.abs(self.mean))) or 1.0
        sliders: list[tuple[Any, ...]] = [
            (partial(self.move_slice, axis), centres[[0, -1]], self.places[axis], title, "{0:.0f}")
            for axis, (centres, title) in enumerate(
                zip(self.posterior.mesh.centres, ("Easting", "Northing", "Elevation"), strict=True)
            )
        ]
        sliders.append(
            (self.set_threshold, (-peak, peak), self.thresholds[0], "Threshold", "{0:.3g}")
        )
        sliders.append(
            (self.show_field, (0, _REALIZATIONS + 1), 0, "Mean, std, realizations", "{0:.0f}")
        )
        for row, (action, ends, value, title, style) in enumerate(sliders):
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
