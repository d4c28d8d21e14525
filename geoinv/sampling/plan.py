"""How a job is sampled: with G stored or matrix-free, whole or in tiles. And what that costs."""

from dataclasses import dataclass, replace

import numpy as np

from geoinv.mesh import Mesh
from geoinv.mesh.layout import in_borehole
from geoinv.numerics.memory import format_bytes
from geoinv.numerics.threads import thread_count
from geoinv.observations import Observations, Survey
from geoinv.observations.surveys import is_remanent
from geoinv.sampling.driver import Schedule
from geoinv.sampling.priors import extent_of
from geoinv.sampling.tiles import TILE_SCHEDULE
from geoinv.sampling.tiling import Tiling

# With G stored, a run past these takes more than some minutes.
MOST_READINGS = 6_000
MOST_CELLS = 400_000
MOST_ENTRIES = 500_000_000
# The same for one matrix-free sampler.
MOST_FREE_CELLS = 2_000_000
# That sampler is the quicker from so many readings on.
FREE_FROM = 1_000
# Convolution works on the lattice, which long padding can make this many times the mesh.
_LATTICE_SHARE = 30
# Of a mesh that is wide enough for tiles, and is sampled whole. Each state costs a solve.
_WIDE_SCHEDULE = Schedule(groups=2, starts=16, width=8, kept=4, spacing=20)


@dataclass(frozen=True)
class SamplingPlan:
    """The way in which a job's bodies are sampled."""

    mesh: Mesh
    count: int
    properties: int
    matrix_free: bool
    tiling: Tiling | None = None
    turned: bool = False
    effort: float = 1.0
    wide: bool = False

    @classmethod
    def stored(cls, mesh: Mesh, sets: list[Observations]) -> "SamplingPlan":
        """Return the approach that stores G, which bounds need too."""
        properties = len({item.property for item in sets})
        turned = any(map(is_remanent, sets))
        return cls(mesh, sum(map(len, sets)), properties, False, turned=turned)

    @classmethod
    def of(
        cls, mesh: Mesh, sets: list[Observations], budget: int, solver: str, bounded: bool
    ) -> "SamplingPlan":
        """Choose it. Only a stored G knows how readings of different kinds covary."""
        stored = cls.stored(mesh, sets)
        stations = [item.stations for item in sets if isinstance(item, Survey)]
        smallest = np.prod([np.diff(edges).min() for edges in mesh.edges])
        if not stations or mesh.volumes.sum() / smallest > _LATTICE_SHARE * mesh.size:
            return stored
        alike = len({item.identity() for item in sets}) == 1
        plain = (
            stored.count > FREE_FROM and alike and not any(in_borehole(s).any() for s in stations)
        )
        if not (plain or solver == "iterative" or stored.too_large(budget, asked=False)):
            return stored
        if bounded:
            return replace(stored, matrix_free=plain and not stored.too_large(budget, asked=False))
        tiling = Tiling.of(mesh, extent_of(mesh, sets).length)
        return replace(stored, matrix_free=True, tiling=tiling, wide=bool(tiling))

    @property
    def schedule(self) -> Schedule:
        """The course of the chains, in each tile if there are any."""
        whole = _WIDE_SCHEDULE if self.wide else Schedule()
        return (TILE_SCHEDULE if self.tiling else whole).with_effort(self.effort)

    @property
    def states(self) -> int:
        """How many states are kept."""
        return self.schedule.chains * self.schedule.kept

    def _sampled_cells(self) -> int:
        return self.tiling.cells if self.tiling else self.mesh.size

    def footprint(self) -> int:
        """Return about the most bytes that sampling and its ensemble use."""
        size = self.mesh.size
        count = self.count
        properties = self.properties + self.turned
        if not self.matrix_free:
            per_cell = 12 * count + 3000 + 8 * self.states
            return int(size * per_cell * (properties + 1) * 0.75 + 56 * count**2)
        at_once = min(thread_count() / len(self.tiling.boxes), 1) if self.tiling else 1.5
        working = at_once * (2000 * self._sampled_cells() + 12_000 * count)
        return int(properties * (4 * self.states * (size + self._sampled_cells()) + working))

    def seconds(self) -> float:
        """Return roughly how long sampling takes, from the benchmarks' machine."""
        size = self._sampled_cells()
        count = self.count
        properties = self.properties + 1.5 * self.turned
        if self.tiling:
            work = size * 3e-4 * properties + count * 2e-3
            return self.effort * work / min(thread_count(), len(self.tiling.boxes))
        if self.matrix_free:
            work = 4 + size * 7e-4 * properties + count * 4e-3
        else:
            work = 8 + size * (6e-4 * properties + 7e-7 * count) + 2e-9 * count**3
        return self.effort * work / min(thread_count(), self.schedule.groups)

    def too_large(self, budget: int, asked: bool) -> str | None:
        """Say why a job is out of reach. If this was `asked` for, only memory counts."""
        count = self.count
        size = self.mesh.size
        job = f"{count:,} readings over {size:,} cells"
        if not asked and self.matrix_free and not self.tiling and size > MOST_FREE_CELLS:
            return (
                f"{job} cannot be split into tiles, as the readings are too few or the mesh too "
                f"narrow, and one piece may have only {MOST_FREE_CELLS:,} cells"
            )
        past = count > MOST_READINGS or size > MOST_CELLS or count * size > MOST_ENTRIES
        if not asked and not self.matrix_free and past:
            return (
                f"{job} are too many to store their sensitivity matrix (the limits are "
                f"{MOST_READINGS:,} readings, {MOST_CELLS:,} cells and {MOST_ENTRIES:,} entries)"
            )
        needed = self.footprint()
        if needed > budget:
            return (
                f"{job} need about {format_bytes(needed)}, and the budget is {format_bytes(budget)}"
            )
        return None

    def __str__(self) -> str:
        if self.tiling:
            return f"matrix-free, in {self.tiling}, after a Gaussian inversion of the whole"
        return f"{'matrix-free' if self.matrix_free else 'with a stored sensitivity'}, in one piece"
