"""Models as VTK rectilinear grids, for ParaView and PyVista."""

import html
import secrets
from collections.abc import Mapping
from typing import Any
from urllib.parse import quote

from geoinv.io.text import FilePath
from geoinv.mesh import Mesh
from geoinv.numerics.atomic import replacing


def write_vtk(
    path: FilePath, mesh: Mesh, arrays: Mapping[str, Any], crs: str | None = None
) -> None:
    """Write ``(nz, ny, nx)`` arrays, and the active cells, to a ``.vtr`` or ``.vtk`` file."""
    # VTK escapes no name, and takes some for formats. So it is given plain ones, and these are
    # replaced in what it writes.
    token = secrets.token_hex(8)
    names = {f"{token}_{index}_": name for index, name in enumerate(arrays)}
    grid = mesh.to_pyvista({key: arrays[name] for key, name in names.items()})
    if crs:
        grid.field_data["crs"] = [crs]
    with replacing(path, 8 * mesh.size) as temporary:
        grid.save(temporary)
        # VTK reports a failed write only in its log.
        content = temporary.read_bytes()
        markup, whole = content.startswith(b"<"), len(content) > 8 * mesh.size * len(arrays)
        if not (content.rstrip().endswith(b"</VTKFile>") if markup else whole):
            raise OSError("it was cut short. Is the disk full?")
        for key, name in names.items():
            written = html.escape(name) if markup else quote(name, "{}&()")
            content = content.replace(key.encode(), written.encode())
        temporary.write_bytes(content)
