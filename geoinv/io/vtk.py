"""Models as VTK rectilinear grids, for ParaView and PyVista."""

from collections.abc import Mapping
from typing import Any

from geoinv.io.text import FilePath
from geoinv.mesh import Mesh
from geoinv.numerics.atomic import replacing


def write_vtk(
    path: FilePath, mesh: Mesh, arrays: Mapping[str, Any], crs: str | None = None
) -> None:
    """Write ``(nz, ny, nx)`` arrays, and the active cells, to a ``.vtr`` or ``.vtk`` file."""
    grid = mesh.to_pyvista(arrays)
    if crs:
        grid.field_data["crs"] = [crs]
    with replacing(path) as temporary:
        grid.save(temporary)
        # VTK reports a failed write only in its log.
        content = temporary.read_bytes()
        whole = len(content) > 8 * mesh.size * len(arrays)
        if not (content.rstrip().endswith(b"</VTKFile>") if content.startswith(b"<") else whole):
            raise OSError(f"{path} could not be written in full. Is the disk full?")
