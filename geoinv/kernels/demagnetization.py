"""Ground that is magnetized by its own field too, and the total field of strong anomalies.

Magnetizations are over the inducing field's strength, and so in SI like a susceptibility.
"""

from collections.abc import Callable
from itertools import combinations_with_replacement

import numpy as np
import scipy.fft
from scipy import ndimage
from scipy.sparse.linalg import LinearOperator, gmres

from geoinv.errors import ConvergenceError
from geoinv.kernels.rows import PrismRows
from geoinv.mesh import Lattice, Mesh
from geoinv.mesh.tensor import plan_axes, with_cells
from geoinv.numerics.arrays import Array
from geoinv.numerics.fourier import PaddedTransform, fast_shape
from geoinv.observations import Field, Magnetic
from geoinv.runtime.memory import check_fits

# Of the magnetization, as a share of its size.
_TOLERANCE = 1e-5
# The iterations between two restarts, and the most restarts. Ten SI take about 20 in all.
_RESTART = 30
_MOST_RESTARTS = 20


def _tensor_spectra(box: Mesh, lattice: Lattice, padded: tuple[int, ...]) -> dict[frozenset, Array]:
    """Return by pair of axes the spectrum of the field H that one lattice cell makes in all."""
    centre = np.array([*(box._profile.origin if box._profile else (0.0, 0.0)), 0.0])
    edges = list(box.edges)
    for axis in (*plan_axes(box), 2):
        count = lattice.shape[2 - axis]
        edges[axis] = centre[axis] + lattice.spacing[axis] * (np.arange(-count, count) + 0.5)
    lags = with_cells(box, edges)
    spectra = {}
    for sensor, source in combinations_with_replacement(range(3), 2):
        survey = Magnetic([centre], field=Field(1, 90, 0), component=f"b_{'enu'[sensor]}")
        rows = PrismRows(lags, survey.along_axes()[source])
        table = rows.fill(slice(None), np.empty((1, lags.size))).reshape(lags.shape)
        table = np.pad(table, [(0, more) for more in np.subtract(padded, lags.shape)])
        table = np.roll(table, 1 - np.array(lattice.shape), (0, 1, 2))
        # The table is even, so its spectrum is real.
        spectra[frozenset((sensor, source))] = scipy.fft.rfftn(table).real / table.size
    return spectra


def _own_field(box: Mesh) -> Callable[[Array], Array]:
    """Return what takes a ``(3, nz, ny, nx)`` magnetization to its field H in the same cells."""
    lattice = Lattice(box)
    padded = fast_shape(2 * np.array(lattice.shape) - 1)
    needed = 160 * int(np.prod(padded))
    check_fits(needed, "Self-demagnetization", "Set the ground around the bodies to zero.")
    spectra = _tensor_spectra(box, lattice, padded)
    transform = PaddedTransform(lattice.shape, padded, batch=3)
    lattice_cells = box.volumes / lattice.spacing.prod()

    def field(magnetization: Array) -> Array:
        sources = transform.forward(lattice.spread(magnetization * lattice_cells))
        parts = sources.copy()
        for sensor in range(3):
            sources[sensor] = sum(
                spectra[frozenset((sensor, source))] * parts[source] for source in range(3)
            )
        return lattice.average(transform.inverse(sources))

    return field


def magnetization_of(mesh: Mesh, unopposed: Array, induced_by: Callable[[Array], Array]) -> Array:
    """Solve ``M = unopposed + induced_by(H)`` for ``(3, size)`` vectors, where H is M's own field.

    `unopposed` is what the ground would have without that field, and is zero where it has no rock.
    """
    shape = (3, *mesh.shape)
    is_magnetic = unopposed.reshape(shape).any(axis=0)
    if not is_magnetic.any():
        return unopposed
    (box,) = ndimage.find_objects(is_magnetic.astype(np.int8))
    edges = [
        along[part.start : part.stop + 1] for along, part in zip(mesh.edges, box[::-1], strict=True)
    ]
    own_field = _own_field(with_cells(mesh, edges))
    inside = (slice(None), *box)
    known = unopposed.reshape(shape)[inside]

    def in_mesh(vectors: Array) -> Array:
        whole = np.zeros(shape)
        whole[inside] = vectors.reshape(known.shape)
        return whole.reshape(3, -1)

    def without_induced(flat: Array) -> Array:
        induced = induced_by(in_mesh(own_field(flat.reshape(known.shape))))
        return flat - induced.reshape(shape)[inside].ravel()

    system = LinearOperator((known.size, known.size), without_induced, dtype=float)
    solved, failed = gmres(
        system, known.ravel(), rtol=_TOLERANCE, restart=_RESTART, maxiter=_MOST_RESTARTS
    )
    if failed:
        raise ConvergenceError(
            "The self-demagnetization did not converge. Check that the model is in SI."
        )
    return in_mesh(solved)


def total_field(intensity: float | Array, along: Array, squared_across: Array) -> Array:
    """Return the change of the field's strength, from an anomaly along the field and across it."""
    squared_change = along * (2 * intensity + along) + squared_across
    # A difference of two strengths would lose the digits of a weak anomaly.
    return squared_change / (np.sqrt(intensity**2 + squared_change) + intensity)


def projected_readings(
    survey: Magnetic, vectors: Array, readings: Callable[[Magnetic, Array], Array]
) -> Array:
    """Return the linear readings of a ``(3, k, size)`` magnetization. `readings` applies G."""
    parts = zip(survey.along_axes(), vectors, strict=True)
    return np.sum([readings(part, models) for part, models in parts], axis=0)


def vector_readings(
    survey: Magnetic, vectors: Array, readings: Callable[[Magnetic, Array], Array]
) -> Array:
    """Return the readings of a ``(3, k, size)`` magnetization, with a true total field."""
    along = projected_readings(survey, vectors, readings)
    across = [projected_readings(sensor, vectors, readings) for sensor in survey.across_field()]
    if not across:
        return along
    return total_field(survey.field.intensity, along, np.square(across).sum(axis=0))
