"""The paths of a result's drilled holes, and of planned ones, to be drawn or exported."""

from collections import defaultdict

import numpy as np
import pandas as pd

from geoinv.numerics.arrays import Array
from geoinv.observations import Samples
from geoinv.observations.logs import drilled_holes
from geoinv.result import LabelledResult
from geoinv.uncertainty.covers import stated_picks
from geoinv.uncertainty.planning.paths import ENDS, STARTS


def _from_the_collar(points: Array) -> Array:
    """Return the distinct ``(n, 3)`` points, by their distance from the highest."""
    points = np.unique(points, axis=0)
    collar = points[points[:, 2].argmax()]
    distances = np.linalg.norm(points - collar, axis=1)
    return points[distances.argsort()]


def drilled_paths(posterior: LabelledResult) -> dict[str, Array]:
    """Return by name the ``(n, 3)`` sampled points of each hole or picked well, in order."""
    points: dict[str, list[Array]] = defaultdict(list)
    for item in posterior.data:
        if isinstance(item, Samples) and item.labels is not None:
            for label in np.unique(item.labels):
                points[str(label)].append(item.locations[item.labels == label])
    for logs in posterior.logs:
        for name, hole in drilled_holes(logs).items():
            points[name] += [hole.starts, hole.ends]
    for cover in posterior.account.covers:
        for name, (x, y, z) in stated_picks(posterior, cover).items():
            (ground,) = posterior.mesh.surface_at(np.array([[x, y]]))
            points[name].append(np.array([[x, y, ground], [x, y, z]]))
    return {name: _from_the_collar(np.vstack(parts)) for name, parts in points.items()}


def drilled_lines(posterior: LabelledResult) -> dict[str, Array]:
    """Return the `drilled_paths` that have a length. A hole with one sample makes no line."""
    return {name: path for name, path in drilled_paths(posterior).items() if len(path) > 1}


def planned_paths(holes: pd.DataFrame | None) -> list[tuple[str, Array]]:
    """Return the name and the ``(2, 3)`` ends of each hole of `next_holes`."""
    if holes is None:
        return []
    ends = holes[STARTS + ENDS].to_numpy().reshape(-1, 2, 3)
    return list(zip(holes["hole"], ends, strict=True))
