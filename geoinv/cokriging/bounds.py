"""The least and the greatest value that each cell may take."""

import hashlib
from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from geoinv.cokriging.problem import Problem
from geoinv.errors import InputError, check_choice
from geoinv.mesh import Mesh
from geoinv.numerics.arrays import Array, as_floats

# What users give: by property, a lower and an upper bound. Each is a number, a model or None.
StatedBounds = Mapping[str, Sequence[ArrayLike | None]]


def _side(mesh: Mesh, label: str, stated: ArrayLike | None, open_end: float) -> Array:
    """Return ``(size,)`` values of one bound, which is infinite where it is open and in air."""
    if stated is None:
        return np.full(mesh.size, open_end)
    # A labelled array keeps its labels, by which the mesh puts it in order.
    values = stated if isinstance(stated, xr.DataArray) else as_floats(label, stated)
    is_open = mesh.flatten(label, values == open_end) > 0
    finite = xr.where(values == open_end, 0, values)
    return np.where(is_open | ~mesh.active.ravel(), open_end, mesh.flatten(label, finite))


class Bounds:
    """Bounds on a mesh, from a user's map of property to ``(lower, upper)``.

    Attributes
    ----------
    ends : dict
        For each property that has bounds, ``(2, size)`` values.
    """

    def __init__(self, mesh: Mesh, stated: StatedBounds | None, properties: Sequence[str]) -> None:
        if not isinstance(stated, Mapping | None):
            raise InputError(
                "bounds must map each property to (lower, upper), as in "
                f"{{'susceptibility': (0, None)}}, not {type(stated).__name__}."
            )
        self.ends: dict[str, Array] = {}
        for name, pair in (stated or {}).items():
            check_choice("property in bounds", name, properties)
            if not isinstance(pair, list | tuple | np.ndarray) or len(pair) != 2:
                raise InputError(
                    f"The bounds of {name} must be (lower, upper), each a number, a model or None."
                )
            lower = _side(mesh, f"The lower bound of {name}", pair[0], -np.inf)
            upper = _side(mesh, f"The upper bound of {name}", pair[1], np.inf)
            swapped = lower > upper
            if swapped.any():
                cell = int(swapped.argmax())
                index = tuple(map(int, np.unravel_index(cell, mesh.shape)))
                where = f" in {swapped.sum():,} cells, the first at (z, y, x) index {index}"
                raise InputError(
                    f"The lower bound of {name}, {lower[cell]:g}, is above its upper bound, "
                    f"{upper[cell]:g}{where if swapped.sum() < mesh.active.sum() else ''}. "
                    "Give the lower one first."
                )
            if np.isfinite([lower, upper]).any():
                self.ends[name] = np.array([lower, upper])

    def __bool__(self) -> bool:
        return bool(self.ends)

    def window(self, mesh: Mesh, box: tuple[slice, ...]) -> "Bounds":
        """Return the bounds in a box of their mesh."""
        part = Bounds(mesh, None, ())
        for name, ends in self.ends.items():
            part.ends[name] = ends.reshape(2, *mesh.shape)[:, *box].reshape(2, -1)
        return part

    def stacked(self, problem: Problem) -> Array:
        """Return ``(2, properties, cells)`` bounds of all of a problem's properties."""
        unbounded = np.repeat([[-np.inf], [np.inf]], problem.mesh.size, axis=1)
        return np.stack([self.ends.get(name, unbounded) for name in problem.prior.properties], 1)

    def on_contrasts(self, problem: Problem) -> Array | None:
        """Return the limits of the bodies, or None if there are no bounds.

        They are what `stacked` leaves beside the prior mean, and always allow ground without one.
        """
        if not self:
            return None
        lower, upper = self.stacked(problem) - [*problem.covariance.mean.values()]
        return np.array([np.minimum(lower, 0), np.maximum(upper, 0)], np.float32)

    def nearest_to_zero(self, mesh: Mesh) -> dict[str, Array]:
        """Return a prior mean for each property whose bounds rule out a mean of zero."""
        means = {name: np.clip(0, *ends).reshape(mesh.shape) for name, ends in self.ends.items()}
        return {name: mean for name, mean in means.items() if mean.any()}

    def room(self, problem: Problem) -> dict[str, tuple[float, float]]:
        """Return the least and the greatest contrast with the prior mean that any cell may have."""
        active = problem.mesh.active.ravel()
        mean = problem.covariance.mean
        gaps = {name: (ends - mean[name])[:, active] for name, ends in self.ends.items()}
        return {name: (float(low.min()), float(high.max())) for name, (low, high) in gaps.items()}

    def fingerprint(self) -> str:
        """Return a text that differs between different bounds."""
        parts = (name.encode() + ends.tobytes() for name, ends in self.ends.items())
        return hashlib.sha256(b"".join(parts)).hexdigest()[:16]
