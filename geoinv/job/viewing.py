"""Showing a result in 3D, in a window or in a file."""

import os
import sys
from functools import partial
from pathlib import Path

import pandas as pd
from matplotlib.image import imsave

from geoinv import plot
from geoinv.api import Posterior
from geoinv.errors import InputError, check_choice, require, warn
from geoinv.io import read_holes
from geoinv.job.folder import run_file
from geoinv.job.handing_on import load_posterior
from geoinv.job.option import spelled
from geoinv.job.planning import PROPOSED_FILE
from geoinv.plot import scene
from geoinv.plot.display_fields import FIELDS
from geoinv.runtime.atomic import replacing, write_text
from geoinv.uncertainty.planning.paths import stated_holes

NO_OPENGL = "this machine has no OpenGL (on Debian, libegl1 or libosmesa6 brings it)"


def _holes_to_draw(posterior: Posterior, result: Path, file: Path | None) -> pd.DataFrame | None:
    """Return the holes of a collar table, or else those that the result's run proposed."""
    if file is None:
        file = run_file(result, PROPOSED_FILE)
        # A run that proposes no hole writes only the header.
        if file is None or file.read_bytes().count(b"\n") <= 1:
            return None
    mesh = posterior.mesh
    return stated_holes(
        mesh, read_holes(file, crs=posterior.crs), None, mesh.z_edges[-1] - mesh.z_edges[0]
    )


def view(
    result: Path,
    name: str | None,
    threshold: float | None,
    png: Path | None,
    html: Path | None,
    field: str,
    collars: Path | None,
) -> None:
    """Write the files that are named, or else open a window."""
    posterior = load_posterior(result)
    holes = _holes_to_draw(posterior, result, collars)
    name = name or posterior.prior.properties[0]
    levels = None if threshold is None else [threshold]
    field = field.lower()
    check_choice("field to show", field, FIELDS)
    build = partial(scene.Scene, posterior, name, levels, field=field, holes=holes)
    if html:
        for module in ("trame_pyvista", "nest_asyncio2"):
            require(module, "html", spelled("html"))
    if png:
        with replacing(png) as temporary:
            if scene.has_opengl():
                imsave(temporary, build().picture(), format="png")
            else:
                warn(f"{png} shows sections and not the 3D view, because {NO_OPENGL}.")
                plot.overview(posterior).savefig(temporary, format="png")
        if not html:
            return
    if not scene.has_opengl():
        raise OSError(f"The scene cannot be made, because {NO_OPENGL}.")
    if html:
        write_text(html, build().page())
    elif sys.platform == "linux" and not {"DISPLAY", "WAYLAND_DISPLAY"} & set(os.environ):
        raise InputError(
            f"There is no display for a window. Write a file with {spelled('png')} or "
            f"{spelled('html')}."
        )
    else:
        build(interactive=True).plotter.show(title="geoinv")
