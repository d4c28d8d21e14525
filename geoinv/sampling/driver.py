"""The one driver of all chains: cool them, tune them, freeze them, and keep their states.

Cooling leaves some chains in a poor arrangement of units, which they would take very long to leave.
So more are started than are wanted, and those that fit worse are dropped during the warm-up. None
is copied. Chains move in groups, because products with G like wide batches.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from geoinv.numerics.arrays import Array
from geoinv.numerics.checkpoints import Shelf
from geoinv.numerics.progress import task
from geoinv.numerics.threads import reproducible
from geoinv.numerics.workers import Workers
from geoinv.sampling.density import LogDensity
from geoinv.sampling.langevin import Langevin

# The chains' random numbers are apart from those of the realizations.
_SAMPLER_STREAM = 3
# Groups report their progress after so many steps.
_STRIDE = 20
# They are saved after so many.
_BETWEEN_CHECKPOINTS = 100
# Chains are judged by their log likelihood over about so many of their last steps.
_JUDGED_OVER = 10


@dataclass(frozen=True)
class Schedule:
    """The course of a run.

    Attributes
    ----------
    groups, starts, width : int
        The count of groups, of the chains that each starts, and of those that it keeps.
    cooling, selection, warm_up : int
        The steps until the data count in full, until the worse chains are dropped, and until the
        tuning ends.
    kept, spacing : int
        The states that each chain then gives, and the steps between them.
    effort : float
        The work, over that of the schedule that this one was made from.
    """

    groups: int = 4
    starts: int = 12
    width: int = 6
    cooling: int = 180
    selection: int = 215
    warm_up: int = 270
    kept: int = 11
    spacing: int = 10
    effort: float = 1.0

    @property
    def chains(self) -> int:
        """The count of all chains."""
        return self.groups * self.width

    @property
    def steps(self) -> int:
        """The steps of each chain."""
        return self.warm_up + self.kept * self.spacing

    def with_effort(self, effort: float) -> Self:
        """Return a schedule of so many times the work, shared between more and longer chains."""
        groups = max(round(self.groups * np.sqrt(effort)), 1)
        longer = effort * self.groups / groups
        return replace(
            self,
            effort=effort,
            groups=groups,
            cooling=max(round(longer * self.cooling), 1),
            selection=max(round(longer * self.selection), 1),
            warm_up=max(round(longer * self.warm_up), 1),
            spacing=max(round(longer * self.spacing), 1),
        )


class Run(NamedTuple):
    """What tells one run of chains from any other.

    `seed` and `stream` fix its random numbers. A run that was stopped goes on from the groups on
    its `shelf`.
    """

    label: str
    seed: int
    stream: int
    workers: Workers = Workers()
    shelf: Shelf = Shelf()


@dataclass
class _Group:
    """Some chains that have `taken` so many steps, and the states that they have kept.

    `fit` is each chain's recent log likelihood.
    """

    number: int
    dynamics: Langevin
    nuisances: list[Array]
    fit: Array
    taken: int = 0
    records: list[dict[str, Array]] = field(default_factory=list)

    def keep_best(self, count: int) -> None:
        best = np.sort(np.argsort(-self.fit)[:count])
        arrays = self.dynamics.arrays()
        self.dynamics = Langevin(**{name: rows[best] for name, rows in arrays.items()})
        self.nuisances = [rows[best] for rows in self.nuisances]
        self.fit = self.fit[best]

    def arrays(self) -> dict[str, Array]:
        arrays = {f"dynamics {name}": array for name, array in self.dynamics.arrays().items()}
        arrays |= {f"nuisance {index}": array for index, array in enumerate(self.nuisances)}
        for index, record in enumerate(self.records):
            arrays |= {f"record {index} {name}": array for name, array in record.items()}
        return arrays | {"taken": np.array(self.taken), "fit": self.fit}

    def restore(self, arrays: dict[str, Array]) -> None:
        self.taken = int(arrays["taken"])
        self.fit = arrays["fit"]
        self.dynamics = Langevin(
            **{name: arrays[f"dynamics {name}"] for name in self.dynamics.arrays()}
        )
        self.nuisances = [arrays[f"nuisance {index}"] for index in range(len(self.nuisances))]
        records: dict[int, dict[str, Array]] = {}
        for key, array in arrays.items():
            if key.startswith("record "):
                _, index, name = key.split(" ", 2)
                records.setdefault(int(index), {})[name] = array
        self.records = [records[index] for index in sorted(records)]


class _Leg(NamedTuple):
    """All that a worker needs to bring groups to a step."""

    densities: Sequence[LogDensity]
    schedule: Schedule
    entropy: tuple[int, int]
    until: int


def _random(entropy: tuple[int, int], group: int, step: int) -> np.random.Generator:
    seed, stream = entropy
    spawn_key = (stream, _SAMPLER_STREAM, group, step)
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=spawn_key))


def _started(density: LogDensity, width: int, entropy: tuple[int, int], number: int) -> _Group:
    random = _random(entropy, number, 0)
    dynamics = Langevin.starting_at(density.stack.draw(random, width), random)
    return _Group(number, dynamics, [term.start(width) for term in density.terms], np.zeros(width))


def _advanced(leg: _Leg, group: _Group) -> _Group:
    density = leg.densities[group.number]
    schedule = leg.schedule
    with reproducible():
        for step in range(group.taken + 1, leg.until + 1):
            dynamics = group.dynamics
            random = _random(leg.entropy, group.number, step)
            cooled = min(step / schedule.cooling, 1.0)
            group.nuisances, log_likelihood, gradient = density.resample(
                dynamics.latent, group.nuisances, cooled, random
            )
            group.fit = group.fit + (log_likelihood - group.fit) / min(step, _JUDGED_OVER)
            past_warm_up = step - schedule.warm_up
            if past_warm_up <= 0:
                dynamics.tune(gradient, step - 1)
            if past_warm_up == 0:
                dynamics.freeze()
            if past_warm_up > 0 and past_warm_up % schedule.spacing == 0:
                record = density.record(dynamics.latent, group.nuisances, random)
                group.records.append(record | {"step": np.full(schedule.width, step)})
            dynamics.advance(gradient, random)
            if step == schedule.selection:
                group.keep_best(schedule.width)
    group.taken = leg.until
    return group


def _gathered(groups: list[_Group]) -> dict[str, Array]:
    """Join the records chain by chain. Each is let go once it is copied, to spare memory."""
    gathered = {}
    kept = len(groups[0].records)
    for name, first in list(groups[0].records[0].items()):
        whole = np.empty((len(groups), len(first), kept, *first.shape[1:]), first.dtype)
        for group, part in zip(groups, whole, strict=True):
            for index, record in enumerate(group.records):
                part[:, index] = record.pop(name)
        gathered[name] = whole.reshape(len(groups) * len(first) * kept, *first.shape[1:])
    gathered["chain"] = np.arange(len(gathered["step"])) // kept
    return gathered


def run_chains(densities: Sequence[LogDensity], schedule: Schedule, run: Run) -> dict[str, Array]:
    """Sample one density with each group of chains.

    Returns the arrays of `LogDensity.record`, with ``chain`` and ``step``. They have a row for each
    kept state, chain by chain.
    """
    entropy = (run.seed, run.stream)
    groups = []
    for number, density in enumerate(densities):
        groups.append(_started(density, schedule.starts, entropy, number))
        if number in run.shelf:
            groups[number].restore(run.shelf.read(number))
    # The densities travel to a cluster with each request, so it gets fewer and longer ones.
    stride = _BETWEEN_CHECKPOINTS if run.workers.remote else _STRIDE
    with task(run.label, schedule.steps) as advance:
        taken = min(group.taken for group in groups)
        advance(taken)
        while taken < schedule.steps:
            until = min((taken // stride + 1) * stride, schedule.steps)
            behind = [group for group in groups if group.taken < until]
            leg = _Leg(densities, schedule, entropy, until)
            for group in run.workers.each(_advanced, leg, behind):
                groups[group.number] = group
                if until % _BETWEEN_CHECKPOINTS == 0 or until == schedule.steps:
                    run.shelf.write(group.number, group.arrays())
            advance(until - taken)
            taken = until
    return _gathered(groups)
