"""What every solver of the cokriging system offers."""

from typing import Any, ClassVar, Protocol

from geoinv.cokriging.functionals import Fields, Rows
from geoinv.numerics.arrays import Array


class Solver(Protocol):
    """Solves with K, and spreads dual weights over the cells.

    Attributes
    ----------
    factored : bool
        Whether it is a `FactoredSolver`. Otherwise variances come from realizations.
    system
        Has ``solve``, from ``(n, k)`` readings to their dual weights and trends.
    block : int
        How many fields to handle at once.
    operators : list of Rows, or None
        Quicker stand-ins for the rows of the problem's terms.
    """

    factored: ClassVar[bool]
    system: Any
    block: int
    operators: list[Rows] | None

    def add_spread(self, weights: Array, fields: Fields) -> None:
        """Add ``weights.T @ B`` to ``(k, size)`` fields."""

    def account(self) -> dict[str, Any]:
        """Return what a user may want to know of the first solve."""


class FactoredSolver(Solver, Protocol):
    """A solver whose `system` is a factor of K, and gives variances in closed form."""

    def variance_reduction(self, name: str) -> Array:
        """Return the ``(size,)`` variance that the data remove from one property."""

    def cross_covariance(self, query: Rows, rows: slice) -> tuple[Array, Array]:
        """Return the ``(k, n)`` covariances of some readings with the data, and their variances."""
