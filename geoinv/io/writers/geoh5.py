"""A project as a workspace of Geoscience ANALYST."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from geoinv.errors import require
from geoinv.io.writers.project import Project
from geoinv.numerics.arrays import Array


def _add(
    entity: Any,
    name: str,
    values: Array,
    meaning: str,
    legend: Sequence[str] = (),
    association: str = "CELL",
) -> None:
    entry: dict[str, Any] = {"values": np.array(values), "association": association}
    if legend:
        # Zero is kept for what is unknown.
        entry["values"] = np.nan_to_num(values + 1).astype(np.int32)
        entry |= {"type": "referenced", "value_map": dict(enumerate(legend, 1))}
    data = entity.add_data({name: entry})
    # The library does not store a type's units, so its description has them.
    data.entity_type.description = meaning


def write_geoh5(path: Path, project: Project) -> None:
    """Write a project. Its block model has the name of the file."""
    geoh5py = require("geoh5py", "geoh5", "Writing geoh5")
    kinds = geoh5py.objects
    mesh = project.mesh
    origin = [float(edges[0]) for edges in mesh.edges]
    limits = {
        f"{axis}_cell_delimiters": edges - edges[0]
        for axis, edges in zip("uvz", mesh.edges, strict=True)
    }
    with geoh5py.Workspace.create(path) as workspace:
        model = kinds.BlockModel.create(workspace, name=path.stem, origin=origin, **limits)
        entities = [model]
        for field in project.fields:
            # Its cells run through z, then x, then y.
            values = field.values.transpose(1, 2, 0).ravel()
            _add(model, field.name, values, field.in_words(), field.legend)
        for wireframe in project.wireframes:
            shape = {"vertices": wireframe.corners, "cells": wireframe.triangles}
            entities.append(kinds.Surface.create(workspace, name=wireframe.name, **shape))
        for stations in project.stations:
            name = f"{stations.name}_stations"
            entities.append(
                kinds.Points.create(workspace, name=name, vertices=np.array(stations.points))
            )
            for key, values in stations.values.items():
                _add(entities[-1], key, values, f"{key} ({stations.units})", association="VERTEX")
        for holes in project.holes:
            points, pairs, owners = holes.segments()
            entities.append(
                kinds.Curve.create(workspace, name=holes.name, vertices=points, cells=pairs)
            )
            _add(entities[-1], "hole", owners, "name of the hole", list(holes.paths))
        for entity in entities if project.crs else ():
            entity.coordinate_reference_system = {"Code": project.crs, "Name": project.crs}
