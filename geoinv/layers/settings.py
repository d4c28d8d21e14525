"""What a user, or an earlier fit, states about a layer."""

from dataclasses import asdict, dataclass


@dataclass(frozen=True)
class Settings:
    """The arguments of `equivalent_layer`. Each that is None is left to the method.

    Only a repeated fit states the `rank` of the subspace method, or the `fineness` of the spectral
    one, which is its sources to a spacing.
    """

    depth: float | None = None
    damping: float | None = None
    tolerance: float | None = None
    iterations: int | None = None
    published: bool = False
    rank: int | None = None
    fineness: int | None = None

    def as_arguments(self) -> dict[str, float]:
        """Return those that are stated, as a saved layer keeps them."""
        return {name: value for name, value in asdict(self).items() if value is not None}
