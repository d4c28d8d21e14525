"""A synthetic survey with a known answer."""

import numpy as np

from geoinv.kernels import forward
from geoinv.mesh import Mesh
from geoinv.numerics.arrays import Array
from geoinv.observations import Gravity

_NOISE = 0.02


def buried_bodies(*, seed: int = 0) -> tuple[Mesh, Array, Gravity]:
    """Make a ground gravity survey over a dense dipping slab and a light block, under a hill.

    Returns
    -------
    mesh : Mesh
    model : numpy.ndarray
        ``(nz, ny, nx)`` true density contrasts in kg/m³.
    survey : Gravity
        400 stations, with a level of 12 mGal and noise of 0.02 mGal.
    """
    random = np.random.default_rng(seed)
    east, north = np.meshgrid(np.linspace(100, 1900, 20), np.linspace(100, 1900, 20))
    places = np.column_stack([east.ravel(), north.ravel()]) + random.uniform(-25, 25, (400, 2))
    height = 300 + 70 * np.exp(-((places - [1500, 1400]) ** 2).sum(axis=1) / 450**2)
    stations = np.column_stack([places, height]).round(1)
    mesh = Mesh.regular((0, 0, -300), (40, 40, 27), (50, 50, 25)).below(stations)
    z, y, x = np.meshgrid(*mesh.centres[::-1], indexing="ij")
    slab = (abs(x - 600 - 0.8 * (230 - z)) < 110) & (abs(y - 1100) < 400) & (abs(z - 65) < 165)
    block = (abs(x - 1450) < 150) & (abs(y - 600) < 150) & (abs(z - 140) < 90)
    model = np.where(mesh.active, 600.0 * slab - 450.0 * block, np.nan)
    values = forward(mesh, model, Gravity(stations)) + 12 + random.normal(0, _NOISE, 400)
    return mesh, model, Gravity(stations, values.round(4), _NOISE)
