"""The shape of a field's covariance: an ellipsoid, as a matrix of squared lengths."""

from dataclasses import dataclass

import numpy as np

from geoinv.covariance.anisotropy import gslib_angles
from geoinv.geology.parameters import ParameterPrior, fixed
from geoinv.numerics.arrays import Array
from geoinv.runtime.compilation import compiled

SHAPE_PARAMETERS = 10
# The practical range of the Matérn 5/2 covariance, in its lengths.
RANGE_IN_LENGTHS = 5.92
ELLIPSOID_COLUMNS = ("range_major", "range_second", "range_third", "azimuth", "dip", "rake")
NONE = fixed(0)
# The relative step of a derivative, about the root of the rounding error in the metric.
_DIFFERENCE_STEP = 1e-6

Three = tuple[ParameterPrior, ParameterPrior, ParameterPrior]


@dataclass(frozen=True)
class ShapePrior:
    """The prior of an ellipsoid.

    Attributes
    ----------
    factor : ParameterPrior
        On all three `lengths`, which are in metres.
    angles : tuple
        GSLIB's azimuth, dip and rake, in degrees.
    shears : tuple
        They turn a shape smoothly through a sphere, where angles would have to jump.
    """

    factor: ParameterPrior
    lengths: Three
    angles: Three = (NONE, NONE, NONE)
    shears: Three = (NONE, NONE, NONE)

    def parameters(self) -> dict[str, ParameterPrior]:
        """Return the ten priors in the order of a shape's values, by their names for a reader."""
        names = ["factor on the lengths"]
        names += [f"{axis} length (m)" for axis in ("first", "second", "third")]
        names += [f"{angle} (degrees)" for angle in ("azimuth", "dip", "rake")]
        names += [f"shear of axes {pair}" for pair in ("1 and 2", "1 and 3", "2 and 3")]
        priors = [self.factor, *self.lengths, *self.angles, *self.shears]
        return dict(zip(names, priors, strict=True))


@compiled(inline="always")
def _metric(shape: Array, out: Array) -> None:
    """Fill in xx, yy, zz, xy, xz and yz of the matrix of squared lengths."""
    # The exponential of twice the shear, by repeated squaring.
    xy = shape[7] / 32
    xz = shape[8] / 32
    yz = shape[9] / 32
    xx = yy = zz = 1.0
    for _ in range(6):
        xx, yy, zz, xy, xz, yz = (
            xx * xx + xy * xy + xz * xz,
            xy * xy + yy * yy + yz * yz,
            xz * xz + yz * yz + zz * zz,
            xx * xy + xy * yy + xz * yz,
            xx * xz + xy * yz + xz * zz,
            xy * xz + yy * yz + yz * zz,
        )
    azimuth = np.radians(shape[4])
    dip = np.radians(shape[5])
    rake = np.radians(shape[6])
    major = (np.sin(azimuth) * np.cos(dip), np.cos(azimuth) * np.cos(dip), np.sin(dip))
    across = (-np.cos(azimuth), np.sin(azimuth), 0.0)
    upward = (-np.sin(azimuth) * np.sin(dip), -np.cos(azimuth) * np.sin(dip), np.cos(dip))
    axes = np.empty((3, 3))
    for i in range(3):
        axes[i, 0] = shape[0] * shape[1] * major[i]
        axes[i, 1] = shape[0] * shape[2] * (across[i] * np.cos(rake) + upward[i] * np.sin(rake))
        axes[i, 2] = shape[0] * shape[3] * (upward[i] * np.cos(rake) - across[i] * np.sin(rake))
    for entry, (i, j) in enumerate(((0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2))):
        out[entry] = (
            axes[i, 0] * (xx * axes[j, 0] + xy * axes[j, 1] + xz * axes[j, 2])
            + axes[i, 1] * (xy * axes[j, 0] + yy * axes[j, 1] + yz * axes[j, 2])
            + axes[i, 2] * (xz * axes[j, 0] + yz * axes[j, 1] + zz * axes[j, 2])
        )


# It is over sooner than another thread could take the interpreter's lock.
@compiled(nogil=False)
def metrics_of(shapes: Array) -> Array:
    """Return the ``(fields, 6)`` matrices of squared lengths of ``(fields, 10)`` shapes."""
    metrics = np.empty((len(shapes), 6))
    for field in range(len(shapes)):
        _metric(shapes[field], metrics[field])
    return metrics


@compiled(nogil=False)
def shape_gradient(shapes: Array, metric_gradient: Array) -> Array:
    """Carry a gradient from the metrics back to the shapes, by differences in double precision."""
    gradient = np.zeros(shapes.shape)
    # A row for a step in each parameter, and a last one for no step.
    moved = np.empty((SHAPE_PARAMETERS + 1, SHAPE_PARAMETERS))
    for field, shape in enumerate(shapes):
        for row in range(len(moved)):
            for index, value in enumerate(shape):
                moved[row, index] = value + (row == index) * _DIFFERENCE_STEP * (1 + abs(value))
        metrics = metrics_of(moved)
        for index, value in enumerate(shape):
            for entry in range(6):
                slope = (metrics[index, entry] - metrics[-1, entry]) / (moved[index, index] - value)
                gradient[field, index] += slope * metric_gradient[field, entry]
    return gradient


def _ranges_and_angles(metric: Array) -> list[float]:
    squares, axes = np.linalg.eigh(metric[[[0, 3, 4], [3, 1, 5], [4, 5, 2]]])
    major = axes[:, 2] if axes[0, 2] >= 0 else -axes[:, 2]
    second = axes[:, 1]
    if np.cross(major, second)[2] < 0:
        second = -second
    angles = gslib_angles(np.column_stack([major, second, np.cross(major, second)]))
    # Rounding may take the least axis of a very flat shape under zero.
    return [*(RANGE_IN_LENGTHS * np.sqrt(squares[::-1].clip(0))), *angles]


def ellipsoid_columns(shapes: Array) -> dict[str, Array]:
    """Return the three ranges and GSLIB's angles of ``(states, 10)`` shapes."""
    rows = [_ranges_and_angles(metric) for metric in metrics_of(np.ascontiguousarray(shapes))]
    return dict(zip(ELLIPSOID_COLUMNS, np.transpose(rows), strict=True))
