"""How a result was reached and how well it fits. `Posterior.info` is this record as a dict."""

from typing import Any, Self

from pydantic import BaseModel, ConfigDict

BODIES = "bodies"
GAUSSIAN = "gaussian"


class Record(BaseModel):
    """Plain values that never change, and that a result's file keeps as JSON."""

    model_config = ConfigDict(frozen=True, extra="allow")

    def as_dict(self) -> dict[str, Any]:
        """Return the items that were given, as plain values."""
        return self.model_dump(exclude_unset=True)

    def replace(self, **items: Any) -> Self:
        """Return a copy with other items."""
        return self.model_validate(self.as_dict() | items)


class SamplerAccount(Record):
    """The chains. Each diagnostic has a value for the log likelihood, and for each summary."""

    chains: int
    steps: int
    converged: bool
    r_hat: dict[str, float]
    effective_size: dict[str, float]
    monte_carlo_error: dict[str, float] = {}
    drift: dict[str, float] = {}
    tiles: int | None = None
    unsettled_tiles: int | None = None

    @property
    def least_effective_size(self) -> float:
        """The count of independent draws that the chains are worth, at least."""
        return min(self.effective_size.values())


class FitAccount(Record):
    """The fit of a covariance, in words and as the rows of `Fit.parameters`."""

    notes: list[str] = []
    passes: int = 0
    parameters: dict[str, Any] = {}


class RegionalAccount(Record):
    """The deviation of each part of a survey's regional field, and the slope's gradient."""

    below: float = 0.0
    beside: float = 0.0
    slope: float = 0.0
    gradient: list[float] = [0.0, 0.0]


class LogsAccount(Record):
    """The count of logged holes, the share that is honoured, and the holes that are not."""

    holes: int
    honoured: float
    conflicts: list[str]


class Unexplained(Record):
    """The `share` of a survey's spread that the host makes: `most` at `x`, `y`, over `holes`.

    `over_units` is the misfit where the units make their anomalies, over that elsewhere.
    """

    share: float
    x: float
    y: float
    most: float
    holes: list[str]
    over_units: float = 1.0


class Account(Record):
    """The items of `Posterior.info`, which are described there."""

    ground: str = GAUSSIAN
    solver: str = "direct"
    iterations: int = 0
    residual: float | None = None
    std_realizations: int | None = None
    std_sampling_error: float | None = None
    ensemble: int | None = None
    misfits: dict[str, float] = {}
    residuals: dict[str, float] = {}
    trends: dict[str, list[float]] = {}
    levels: dict[str, dict[str, float]] = {}
    fit: FitAccount | None = None
    plan: str | None = None
    sampler: SamplerAccount | None = None
    stands_out: bool = True
    contrasts: dict[str, float] = {}
    regional: dict[str, RegionalAccount] = {}
    logs: LogsAccount | None = None
    covers: list[str] = []
    unexplained: dict[str, Unexplained] | None = None
    demagnetization: dict[str, float] = {}

    @property
    def has_bodies(self) -> bool:
        """Whether the ground was sampled as units in a host."""
        return self.ground == BODIES

    @property
    def has_named_rocks(self) -> bool:
        """Whether the user listed the units, or gave logs."""
        return self.unexplained is not None

    @property
    def is_tiled(self) -> bool:
        """Whether the units were sampled in tiles."""
        return bool(self.sampler and self.sampler.tiles)

    @property
    def is_factored(self) -> bool:
        """Whether the solver had a factor, and so variances and validation in closed form."""
        return self.std_realizations is None


class Brief(Record):
    """What a run was asked to find. A result keeps it, as the default of all its analyses.

    Attributes
    ----------
    thresholds : dict
        By property, the stated cut-offs. Negative ones ask for the ground below them.
    background_density : float
        In kg/m³, for tonnage.
    realizations, seed : int
        Of the realizations that are analysed.
    plan : dict
        The ``property``, ``cutoff`` or ``rock`` to drill for, and arguments of `next_holes`.
    title, preparation, warnings, held_out, worth
        For the report: what was done to the readings, what the run warned of, how well it
        predicted those that it did not invert, and what a further survey would be worth.
    """

    thresholds: dict[str, list[float]] = {}
    background_density: float = 2670.0
    realizations: int = 100
    seed: int = 0
    plan: dict[str, Any] = {}
    title: str | None = None
    preparation: list[str] = []
    warnings: list[str] = []
    held_out: list[str] = []
    worth: list[str] = []
