"""Models as VTK rectilinear grids, for ParaView and PyVista."""

import html
import re
import secrets
import tempfile
from pathlib import Path

from geoinv.io.text import FilePath
from geoinv.io.writers.fields import CellField, file_names, in_ascii
from geoinv.mesh import Mesh
from geoinv.runtime.atomic import replacing


def write_vtk(path: FilePath, mesh: Mesh, fields: list[CellField], crs: str | None = None) -> None:
    """Write fields, and the active cells, to a ``.vtr`` or ``.vtk`` file."""
    # VTK escapes no name, and takes some for formats. So it is given plain ones, and these are
    # replaced in what it writes.
    token = secrets.token_hex(8)
    grid = mesh.to_pyvista(
        {f"{token}_{index}_": field.values for index, field in enumerate(fields)}
    )
    grid.field_data["units"] = ["lengths: m", *(in_ascii(field.in_words()) for field in fields)]
    if crs:
        grid.field_data["crs"] = [in_ascii(crs)]
    # VTK reports a failed write only in its log, so it does not write to the user's disk itself.
    with replacing(path, 8 * mesh.size) as temporary, tempfile.TemporaryDirectory() as folder:
        draft = Path(folder, f"draft{Path(path).suffix}")
        grid.save(draft)
        content = draft.read_bytes()
        if content.startswith(b"<"):
            is_whole = content.rstrip().endswith(b"</VTKFile>")
            names = [html.escape(field.name) for field in fields]
        else:
            # The legacy format has no mark at its end, and is not compressed.
            is_whole = len(content) > 8 * mesh.size * len(fields)
            names = file_names((field.name for field in fields), "{}&()")
        if not is_whole:
            raise OSError("it was cut short. Is the disk full?")
        keys = re.compile(token.encode() + rb"_(\d+)_")
        temporary.write_bytes(keys.sub(lambda key: names[int(key[1])].encode(), content))
