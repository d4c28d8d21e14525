"""How large a job the sampler takes, and about how long it needs."""

from geoinv.mesh import Mesh
from geoinv.numerics.memory import format_bytes
from geoinv.numerics.threads import thread_count
from geoinv.observations import Observations

# Past these a run takes more than some minutes, and the default is Gaussian ground.
MOST_READINGS, MOST_CELLS, MOST_ENTRIES = 6_000, 400_000, 500_000_000


def footprint(mesh: Mesh, sets: list[Observations]) -> int:
    """Return about the most bytes that sampling uses."""
    count, properties = sum(map(len, sets)), len({item.property for item in sets})
    return int(mesh.size * (12 * count + 5000) * (properties + 1) * 0.75 + 56 * count**2)


def seconds(mesh: Mesh, sets: list[Observations]) -> float:
    """Return roughly how long sampling and its validation take, from the benchmarks' machine."""
    count, properties = sum(map(len, sets)), len({item.property for item in sets})
    work = 8 + mesh.size * (6e-4 * properties + 7e-7 * count) + 2e-9 * count**3
    return work / min(thread_count(), 2)


def too_large(mesh: Mesh, sets: list[Observations], budget: int, asked: bool) -> str | None:
    """Say why a job is past the sampler's reach. If it was `asked` for, only memory counts."""
    count = sum(map(len, sets))
    job = f"{count:,} readings over {mesh.size:,} cells"
    if not asked and (
        count > MOST_READINGS or mesh.size > MOST_CELLS or count * mesh.size > MOST_ENTRIES
    ):
        return (
            f"{job} pass the limits of {MOST_READINGS:,} readings, {MOST_CELLS:,} cells and "
            f"{MOST_ENTRIES // 10**6} million for their product"
        )
    if (needed := footprint(mesh, sets)) > budget:
        return f"{job} need about {format_bytes(needed)}, and the budget is {format_bytes(budget)}"
    return None
