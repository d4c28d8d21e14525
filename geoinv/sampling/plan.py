"""How a job is sampled: with G stored or matrix-free, whole or in tiles. And what that costs."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from geoinv.cokriging.bounds import Bounds
from geoinv.geology.prior import Priors
from geoinv.mcmc import Settings
from geoinv.mesh import Lattice, Mesh
from geoinv.mesh.layout import in_borehole
from geoinv.mesh.tensor import smallest_cell
from geoinv.observations import Observations
from geoinv.observations.surveys import is_remanent, surveys_in
from geoinv.runtime.memory import format_bytes
from geoinv.runtime.resources import Resources
from geoinv.runtime.threads import thread_count
from geoinv.sampling.host import MATRIX_FREE, STORED, Host, Storage
from geoinv.sampling.inversion import Sampled, sample, settled_priors
from geoinv.sampling.log_points import LogPoints
from geoinv.sampling.priors import extent_of
from geoinv.sampling.tiles import TILE_SCHEDULE, sample_tiles, tile_priors
from geoinv.sampling.tiling import Tiling

# With G stored, a run takes more than some minutes past any of these three sizes.
MOST_READINGS = 6_000
MOST_CELLS = 400_000
MOST_ENTRIES = 500_000_000
# A matrix-free run in one piece takes more than some minutes past so many cells.
MOST_FREE_CELLS = 2_000_000
# The matrix-free sampler is the quicker from so many readings on.
FREE_FROM = 1_000
# Convolution works on the lattice, which long padding can make this many times the mesh.
_LATTICE_SHARE = 30
# Magnetic rocks take up to nine products with G, where an unknown magnetization takes three.
_MAGNETIC_ROCKS = 3
# Plates and pipes alone have a dozen parameters each, and settle in half the steps.
# So few are all within the rank of the mass, which a short memory then learns.
FEW_PARAMETERS = Settings(
    tempering=160,
    warm_up=310,
    thinning=10,
    friction=0.3,
    largest_step_size=0.6,
    diagonal_power=0.25,
    memory=24,
    update_interval=8,
)


@dataclass(frozen=True)
class SamplingPlan(ABC):
    """The way in which a job's bodies are sampled. Its costs were measured on the benchmarks."""

    storage: ClassVar[Storage]
    # Whether the host of a given `GroundPrior` is fitted again, place by place.
    learns_host: ClassVar[bool] = False

    mesh: Mesh
    sets: list[Observations]
    schedule: Settings
    # Whether units may have a magnetization of their own, and a total field that is no projection.
    has_magnetic_rocks: bool = field(default=False, kw_only=True)

    @abstractmethod
    def footprint(self) -> int:
        """Return about the most bytes that sampling and its ensemble use."""

    @abstractmethod
    def seconds(self) -> float:
        """Return roughly how long sampling takes."""

    def too_large(self) -> str | None:
        """Say why a job would take too long, if it would. Memory never decides that."""
        return None

    def solver_for(self, asked: str) -> str:
        """Return the solver of the host."""
        return asked

    def doubts(self) -> list[str]:
        """Return warnings of what this plan takes to be simpler than it is."""
        return []

    def priors(self, default: Priors) -> Priors:
        """Return the priors under which this plan samples."""
        return default

    def settled_priors(
        self,
        host: Host,
        priors: Priors,
        bounds: Bounds,
        points: LogPoints | None,
        resources: Resources,
    ) -> Priors:
        """Fit of the host all that is fitted before the chains start, and return their priors."""
        return settled_priors(host, priors, bounds, points, resources)

    def _seconds(self, work: float, parts: int) -> float:
        """Return the time of all gradients, from that of a thousand on one thread."""
        thousands = self.schedule.chains * self.schedule.steps / 1000
        return thousands * work / min(thread_count(), parts)

    def sample(
        self,
        host: Host,
        priors: Priors,
        bounds: Bounds,
        points: LogPoints | None,
        seed: int,
        resources: Resources,
    ) -> Sampled:
        """Sample the units in a host."""
        return sample(host, priors, bounds, points, self.schedule, seed, resources)

    @property
    def states(self) -> int:
        """How many states are kept."""
        return self.schedule.chains * self.schedule.draws

    @property
    def _count(self) -> int:
        return sum(map(len, self.sets))

    def _planes(self, for_directions: float) -> float:
        """Return the count of properties, with so many more for an unknown magnetization."""
        properties = len({item.property for item in self.sets})
        if self.has_magnetic_rocks:
            return properties + _MAGNETIC_ROCKS * for_directions
        return properties + (for_directions if any(map(is_remanent, self.sets)) else 0)

    def _in_words(self) -> str:
        return f"{self._count:,} readings over {self.mesh.size:,} cells"

    def over_budget(self, budget: int) -> str | None:
        """Say why a job does not fit in memory, if it does not."""
        needed = self.footprint()
        if needed <= budget:
            return None
        return (
            f"{self._in_words()} need about {format_bytes(needed)}, and the budget is "
            f"{format_bytes(budget)}"
        )


class StoredPlan(SamplingPlan):
    """In one piece, with G stored."""

    storage = STORED

    def solver_for(self, asked: str) -> str:
        """Return the direct solver, which always fits where G does."""
        return "direct"

    def footprint(self) -> int:
        """Return about the most bytes that sampling and its ensemble use."""
        per_cell = 12 * self._count + 3000 + 8 * self.states
        return int(self.mesh.size * per_cell * (self._planes(1) + 1) * 0.75 + 56 * self._count**2)

    def seconds(self) -> float:
        """Return roughly how long sampling takes."""
        per_cell = 4e-5 * self._planes(1.5) + 4e-8 * self._count
        work = 0.6 + self.mesh.size * per_cell + 1.3e-10 * self._count**3
        return self._seconds(work, self.schedule.groups)

    def too_large(self) -> str | None:
        """Say why a job would take too long, if it would."""
        size = self.mesh.size
        if (
            self._count <= MOST_READINGS
            and size <= MOST_CELLS
            and self._count * size <= MOST_ENTRIES
        ):
            return None
        return (
            f"{self._in_words()} are too many to store their sensitivity matrix (the limits are "
            f"{MOST_READINGS:,} readings, {MOST_CELLS:,} cells and {MOST_ENTRIES:,} entries)"
        )

    def __str__(self) -> str:
        return "with a stored sensitivity, in one piece"


class MatrixFreePlan(SamplingPlan):
    """In one piece, with G applied by transforms."""

    storage = MATRIX_FREE

    def _footprint(self, sampled_cells: int, at_once: float) -> int:
        """Return the bytes, if this share of the sampled cells is worked on at once."""
        working = at_once * (2000 * sampled_cells + 12_000 * self._count)
        kept = 4 * self.states * (self.mesh.size + sampled_cells)
        return int(self._planes(1) * (kept + working))

    def footprint(self) -> int:
        """Return about the most bytes that sampling and its ensemble use."""
        return self._footprint(self.mesh.size, 1.5)

    def seconds(self) -> float:
        """Return roughly how long sampling takes."""
        return self._seconds(self._work(self.mesh.size), self.schedule.groups)

    def _work(self, sampled_cells: int) -> float:
        """Return the seconds of a thousand gradients on one thread."""
        return 0.3 + sampled_cells * 5e-5 * self._planes(1.5) + self._count * 3e-4

    def doubts(self) -> list[str]:
        """Return a warning if surveys of several kinds see one property."""
        kinds = {(item.property, item.identity()) for item in surveys_in(self.sets)}
        if len(kinds) == len({name for name, _ in kinds}):
            return []
        return [
            "At this size, the host's part in surveys of different kinds is taken as independent. "
            "Where they measure one field, the ranges are then too narrow. Invert a part "
            "(--window), or only the best of those surveys."
        ]

    def too_large(self) -> str | None:
        """Say why a job would take too long, if it would."""
        if self.mesh.size <= MOST_FREE_CELLS:
            return None
        return (
            f"{self._in_words()} cannot be split into tiles, as the readings are too few or the "
            f"mesh too narrow, and one piece may have only {MOST_FREE_CELLS:,} cells"
        )

    def __str__(self) -> str:
        return "matrix-free, in one piece"


@dataclass(frozen=True)
class TiledPlan(MatrixFreePlan):
    """Matrix-free, in tiles that each follow the schedule."""

    learns_host = True

    tiling: Tiling

    def solver_for(self, asked: str) -> str:
        """Prefer the iterative solver. The exact variances of a factor serve no sampled ground."""
        return "iterative" if asked == "auto" and Lattice(self.mesh).aligned else asked

    def footprint(self) -> int:
        """Return about the most bytes that sampling and its ensemble use."""
        at_once = min(thread_count() / len(self.tiling.boxes), 1)
        return self._footprint(self.tiling.cells, at_once)

    def seconds(self) -> float:
        """Return roughly how long sampling takes."""
        return self._seconds(self._work(self.tiling.cells), len(self.tiling.boxes))

    def too_large(self) -> str | None:
        """Return None, since tiles take a time in proportion to their count."""
        return None

    def settled_priors(
        self,
        host: Host,
        priors: Priors,
        bounds: Bounds,
        points: LogPoints | None,
        resources: Resources,
    ) -> Priors:
        """Return the priors as they are, since each tile settles its own host."""
        return host.scaled(priors)

    def priors(self, default: Priors) -> Priors:
        """Return the priors under which this plan samples."""
        return tile_priors(default)

    def sample(
        self,
        host: Host,
        priors: Priors,
        bounds: Bounds,
        points: LogPoints | None,
        seed: int,
        resources: Resources,
    ) -> Sampled:
        """Sample the units in a host."""
        return sample_tiles(
            host, priors, bounds, points, self.tiling, self.schedule, seed, resources
        )

    def __str__(self) -> str:
        return f"matrix-free, in {self.tiling}, after a Gaussian inversion of the whole"


def solver_within_bounds(mesh: Mesh, sets: list[Observations], asked: str) -> str:
    """Return the solver of a job with bounds. The direct one keeps them in the fewest steps."""
    is_large = surveys_in(sets) and StoredPlan(mesh, sets, Settings()).too_large()
    return "iterative" if asked == "iterative" or (asked == "auto" and is_large) else "direct"


def sampling_plan(
    mesh: Mesh,
    sets: list[Observations],
    *,
    solver: str = "auto",
    may_tile: bool = True,
    has_fields: bool = True,
    effort: float = 1.0,
) -> SamplingPlan:
    """Choose how to sample. Only a stored G knows how readings of different kinds covary."""
    usual = (Settings() if has_fields else FEW_PARAMETERS).with_effort(effort)
    stored = StoredPlan(mesh, sets, usual)
    surveys = surveys_in(sets)
    smallest = np.prod(smallest_cell(mesh))
    has_long_padding = mesh.volumes.sum() / smallest > _LATTICE_SHARE * mesh.size
    if not surveys or mesh._profile or has_long_padding:
        return stored
    alike = len({item.identity() for item in sets}) == 1
    underground = any(in_borehole(survey.stations).any() for survey in surveys)
    is_quicker = sum(map(len, sets)) > FREE_FROM and alike and not underground
    can_store = not stored.too_large()
    if can_store and not is_quicker and solver != "iterative":
        return stored
    tiling = Tiling.of(mesh, extent_of(mesh, sets).length)
    if tiling is None:
        return MatrixFreePlan(mesh, sets, usual)
    if may_tile:
        return TiledPlan(mesh, sets, TILE_SCHEDULE.with_effort(effort), tiling)
    return MatrixFreePlan(mesh, sets, TILE_SCHEDULE.with_effort(effort))
