"""A few numbers that describe all the bodies of a state."""

from collections.abc import Sequence

import numpy as np

from geoinv.mesh import Mesh
from geoinv.mesh.tensor import ground_volumes
from geoinv.numerics.arrays import Array
from geoinv.observations.surveys import angles_of

QUANTITIES = ("volume", "depth", "contrast")


def body_summaries(mesh: Mesh, models: Array) -> Array:
    """Return the ``(k, properties, 3)`` volume, depth and contrast of ``(k, properties, cells)``.

    They are those of a body of one contrast that has the same moments. The contrast has the sign
    of the stronger bodies, and the depth is that of their centre under the ground.
    """
    volumes = (ground_volumes(mesh) * mesh.active).ravel()
    weighted_depths = volumes * mesh.depths.ravel()
    summaries = np.empty((*models.shape[:2], len(QUANTITIES)))
    for index in np.ndindex(models.shape[:2]):
        values = models[index].astype(float)
        squares = values * values
        cubes = squares * values
        total = max(squares @ volumes, 1e-300)
        size = max(np.abs(cubes) @ volumes / total, 1e-100)
        depth = squares @ weighted_depths / total
        summaries[index] = total / size**2, depth, size * np.sign(cubes @ volumes)
    return summaries


def summary_names(properties: Sequence[str]) -> list[str]:
    """Return the names of the summaries, in their order."""
    return [f"{name}_{quantity}" for name in properties for quantity in QUANTITIES]


def summary_columns(summaries: Array, properties: Sequence[str]) -> dict[str, Array]:
    """Return `body_summaries` by their names."""
    columns = summaries.reshape(len(summaries), -1).T
    return dict(zip(summary_names(properties), columns, strict=True))


def mean_angles(mesh: Mesh, bodies: Array, directions: Array) -> dict[str, Array]:
    """Return the mean direction of ``(k, cells)`` bodies, weighted by their squares."""
    volumes = mesh.volumes.reshape(mesh.shape[0], -1)
    weights = [(state.reshape(volumes.shape) ** 2 * volumes).sum(axis=0) for state in bodies]
    inclination, declination = angles_of(np.einsum("kac,kc->ak", directions, weights))
    return {"inclination": inclination, "declination": declination}
