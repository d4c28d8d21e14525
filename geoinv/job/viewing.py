"""Showing a result in 3D, in a window or in a file."""

import os
import sys
from pathlib import Path

from matplotlib.image import imsave

from geoinv import plot
from geoinv.api import Posterior
from geoinv.errors import InputError, require, warn
from geoinv.job.report import NO_OPENGL
from geoinv.numerics.atomic import replacing
from geoinv.plot import scene


def view(
    posterior: Posterior,
    name: str | None,
    threshold: float | None,
    png: Path | None,
    html: Path | None,
) -> None:
    """Write the files that are named, or else open a window."""
    name = name or posterior.prior.properties[0]
    levels = None if threshold is None else [threshold]
    if html:
        for module in ("trame_pyvista", "nest_asyncio2"):
            require(module, "html", "--html")
    if png:
        with replacing(png) as temporary:
            if scene.has_opengl():
                imsave(temporary, scene.Scene(posterior, name, levels).picture(), format="png")
            else:
                warn(f"{png} shows sections and not the 3D view, because {NO_OPENGL}.")
                plot.overview(posterior).savefig(temporary, format="png")
        if not html:
            return
    if not scene.has_opengl():
        raise OSError(f"The scene cannot be made, because {NO_OPENGL}.")
    if html:
        with replacing(html) as temporary:
            temporary.write_text(scene.Scene(posterior, name, levels).page(), "utf-8")
    elif sys.platform == "linux" and not {"DISPLAY", "WAYLAND_DISPLAY"} & set(os.environ):
        raise InputError("There is no display for a window. Write a file with --png or --html.")
    else:
        scene.Scene(posterior, name, levels, interactive=True).plotter.show(title="geoinv")
