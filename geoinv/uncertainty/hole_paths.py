"""The paths of a result's drilled holes, and of planned ones, to be drawn or exported."""

import numpy as np
import pandas as pd

from geoinv.numerics.arrays import Array
from geoinv.observations import Samples
from geoinv.uncertainty.planning.paths import ENDS, STARTS
from geoinv.uncertainty.posterior import PosteriorLike


def drilled_paths(posterior: PosteriorLike) -> dict[str, Array]:
    """Return by name the ``(n, 3)`` sampled points of each hole, in order along it."""
    points: dict[str, list[Array]] = {}
    for item in posterior.data:
        for label in np.unique(item.labels) if isinstance(item, Samples) else ():
            if label is not None:
                points.setdefault(str(label), []).append(item.locations[item.labels == label])
    for logs in posterior.logs:
        for name, hole in logs._drilled().items():
            points.setdefault(name, []).append(np.vstack([hole.starts, hole.ends]))
    paths = {label: np.unique(np.vstack(parts), axis=0) for label, parts in points.items()}
    for label, path in paths.items():
        paths[label] = path[np.linalg.norm(path - path[path[:, 2].argmax()], axis=1).argsort()]
    return paths


def planned_paths(holes: pd.DataFrame | None) -> list[tuple[str, Array]]:
    """Return the name and the ``(2, 3)`` ends of each hole of `next_holes`."""
    if holes is None:
        return []
    return list(zip(holes["hole"], holes[STARTS + ENDS].to_numpy().reshape(-1, 2, 3), strict=True))
