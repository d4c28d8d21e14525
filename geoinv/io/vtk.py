"""Models as VTK rectilinear grids, for ParaView and PyVista."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from geoinv.io.atomic import replacing
from geoinv.io.text import FilePath
from geoinv.mesh import Mesh


def write_vtk(path: FilePath, mesh: Mesh, arrays: Mapping[str, Any]) -> None:
    """Write ``(nz, ny, nx)`` arrays, and the active cells, to a ``.vtr`` file."""
    import pyvista

    grid = pyvista.RectilinearGrid(*(np.array(edges) for edges in mesh.edges))
    for name, values in {**arrays, "active": mesh.active.astype(np.uint8)}.items():
        grid.cell_data[name] = np.array(values).ravel()
    with replacing(path) as temporary:
        grid.save(temporary)
        # VTK reports a failed write only in its log.
        if not temporary.read_bytes().rstrip().endswith(b"</VTKFile>"):
            raise OSError(f"{path} could not be written in full. Is the disk full?")
