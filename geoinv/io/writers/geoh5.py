"""A project as a workspace of Geoscience ANALYST."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from geoinv.errors import require
from geoinv.io.writers.contents import Contents
from geoinv.numerics.arrays import Array


def _add_data(
    entity: Any,
    name: str,
    values: Array,
    meaning: str,
    legend: Sequence[str] = (),
    association: str = "CELL",
) -> None:
    """Add values to an object of geoh5py, which is an extra and so has no types here."""
    entry: dict[str, Any] = {"values": np.array(values), "association": association}
    if legend:
        # Zero is kept for what is unknown.
        entry["values"] = np.nan_to_num(values + 1).astype(np.int32)
        entry |= {"type": "referenced", "value_map": dict(enumerate(legend, 1))}
    data = entity.add_data({name: entry})
    # The library does not store a type's units, so its description has them.
    data.entity_type.description = meaning


def write_geoh5(path: Path, contents: Contents) -> None:
    """Write a project. Its block model has the name of the file."""
    geoh5py = require("geoh5py", "geoh5", "Writing geoh5")
    objects = geoh5py.objects
    mesh, fields = contents.blocks()
    origin = [float(edges[0]) for edges in mesh.edges]
    limits = {
        f"{axis}_cell_delimiters": edges - edges[0]
        for axis, edges in zip("uvz", mesh.edges, strict=True)
    }
    with geoh5py.Workspace.create(path) as workspace:
        model = objects.BlockModel.create(workspace, name=path.stem, origin=origin, **limits)
        entities = [model]
        for field in fields:
            # Its cells run through z, then x, then y.
            values = field.values.transpose(1, 2, 0).ravel()
            _add_data(model, field.name, values, field.in_words(), field.legend)
        for wireframe in contents.wireframes():
            surface = objects.Surface.create(
                workspace,
                name=wireframe.name,
                vertices=wireframe.corners,
                cells=wireframe.triangles,
            )
            entities.append(surface)
        for stations in contents.surveys:
            points = objects.Points.create(
                workspace, name=f"{stations.name}_stations", vertices=np.array(stations.points)
            )
            for key, values in stations.values.items():
                _add_data(points, key, values, f"{key} ({stations.units})", association="VERTEX")
            entities.append(points)
        for holes in contents.traces():
            segments = holes.segments()
            curve = objects.Curve.create(
                workspace, name=holes.name, vertices=segments.points, cells=segments.pairs
            )
            _add_data(curve, "hole", segments.holes, "name of the hole", list(holes.paths))
            entities.append(curve)
        if crs := contents.posterior.crs:
            for entity in entities:
                entity.coordinate_reference_system = {"Code": crs, "Name": crs}
