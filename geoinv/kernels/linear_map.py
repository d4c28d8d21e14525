"""What every form of the sensitivity G can do, however it is stored or computed."""

from typing import Protocol

from geoinv.numerics.arrays import Array


class Sensitivity(Protocol):
    """The linear map from the cells of one property to some readings, for a batch at a time."""

    def apply(self, models: Array, workspace: int = 0) -> Array:
        """Return the ``(k, n)`` readings of ``(k, cells)`` models that are zero in air."""

    def adjoint(self, values: Array) -> Array:
        """Return the ``(k, cells)`` products of ``(k, n)`` values with G."""
