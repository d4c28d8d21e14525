"""The one driver of all chains: temper them, adapt them, and keep their states."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import cycle, pairwise
from operator import itemgetter
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from geoinv.mcmc.density import Density, Draws, State
from geoinv.mcmc.langevin import Langevin
from geoinv.mcmc.settings import Settings
from geoinv.numerics.arrays import Array, robust_deviation
from geoinv.numerics.streams import ChainRun, Stream, seeds
from geoinv.runtime.checkpoints import Checkpoint
from geoinv.runtime.progress import task
from geoinv.runtime.threads import in_worker, reproducible, thread_count
from geoinv.runtime.workers import Workers

# Groups report their progress after so many steps.
_STRIDE = 50
# A batch of one chain would be rounded otherwise, as NumPy drops its axis.
_FEWEST_IN_BATCH = 2
# They are saved after so many.
_BETWEEN_CHECKPOINTS = 250
# The records hold each state's log likelihood under this name, until they are gathered.
_FIT = "fit"
# A chain's fit is judged on so many of its latest steps.
_JUDGED_STEPS = 25


class Run(NamedTuple):
    """What tells one run of chains from any other.

    `seed` and `stream` fix its random numbers. A run that was stopped goes on from the groups on
    its `checkpoint`.
    """

    label: str = "Sampling"
    seed: int = 0
    stream: int = ChainRun.INVERSION
    workers: Workers = Workers()
    checkpoint: Checkpoint = Checkpoint()


def _mapped(function: Callable[..., Array], *owners: Any) -> Any:
    """Apply a function to the matching arrays of some states or dynamics, to make a new one."""
    if isinstance(owners[0], np.ndarray):
        return function(*owners)
    contents = [owner if isinstance(owner, State) else vars(owner).values() for owner in owners]
    return type(owners[0])(*(_mapped(function, *parts) for parts in zip(*contents, strict=True)))


@dataclass
class _Group:
    """Some chains that have `taken` so many steps, and the states that they have kept.

    A batch of a group's chains is one too. They are its `rows`.
    """

    number: int
    state: State
    dynamics: Langevin
    rows: slice
    taken: int = 0
    records: list[dict[str, Array]] = field(default_factory=list)
    fits: list[Array] = field(default_factory=list)

    def _owners(self) -> list[object]:
        return [self.dynamics, self.dynamics.preconditioner]

    def batches(self, count: int) -> list["_Group"]:
        """Deal the chains into so many batches, which start without records."""
        batches = []
        for first, last in pairwise(self.rows.stop * np.arange(count + 1) // count):
            rows = slice(int(first), int(last))
            state, dynamics = (
                _mapped(itemgetter(rows), part) for part in (self.state, self.dynamics)
            )
            fits = [fit[rows] for fit in self.fits]
            batches.append(_Group(self.number, state, dynamics, rows, self.taken, [], fits))
        return batches

    def take_back(self, batches: list["_Group"]) -> None:
        """Go on from where the `batches` of this group have come."""

        def joined(*parts: Array) -> Array:
            return np.concatenate(parts) if len(parts) > 1 else parts[0]

        self.taken = batches[0].taken
        self.state = _mapped(joined, *(batch.state for batch in batches))
        self.dynamics = _mapped(joined, *(batch.dynamics for batch in batches))
        self.fits = [*map(joined, *(batch.fits for batch in batches))]
        for parts in zip(*(batch.records for batch in batches), strict=True):
            self.records.append(
                {name: joined(*(part[name] for part in parts)) for name in parts[0]}
            )

    def arrays(self) -> dict[str, Array]:
        arrays = self.state._asdict() | {"taken": np.array(self.taken)}
        for owner in self._owners():
            arrays |= {key: item for key, item in vars(owner).items() if hasattr(item, "shape")}
        first = self.records[0] if self.records else {}
        fields = [(name, values.dtype, values.shape) for name, values in first.items()]
        rows = [tuple(record.values()) for record in self.records]
        return arrays | {"records": np.array(rows, fields)}

    def chain_arrays(self) -> list[Array]:
        """Return all that a chain goes on from, each with a row for each chain."""
        owned = [item for owner in self._owners() for item in vars(owner).values()]
        return [*self.state, *(item for item in owned if hasattr(item, "shape"))]

    def restore(self, arrays: dict[str, Array]) -> None:
        self.taken = int(arrays["taken"])
        self.state = State(*(arrays[name] for name in State._fields))
        for owner in self._owners():
            vars(owner).update({key: arrays[key] for key in vars(owner) if key in arrays})
        names = arrays["records"].dtype.names or ()
        self.records = [{name: row[name] for name in names} for row in arrays["records"]]


class _Stretch(NamedTuple):
    """All that a worker needs to bring groups to a step."""

    densities: Sequence[Density]
    settings: Settings
    entropy: tuple[int, int]
    until: int


def _random(entropy: tuple[int, int], group: int, step: int) -> np.random.Generator:
    seed, stream = entropy
    return np.random.default_rng(seeds(seed, stream, Stream.CHAINS, group, step))


def _started(density: Density, settings: Settings, entropy: tuple[int, int], number: int) -> _Group:
    random = _random(entropy, number, 0)
    state = density.start(settings.chains_in_group, random)
    dynamics = Langevin.at_rest(state.position, settings, random)
    return _Group(number, state, dynamics, slice(0, settings.chains_in_group))


def _advanced(stretch: _Stretch, group: _Group) -> _Group:
    density = stretch.densities[group.number]
    settings = stretch.settings
    chains = len(group.state.position)
    with reproducible():
        for step in range(group.taken + 1, stretch.until + 1):
            generator = _random(stretch.entropy, group.number, step)
            random = Draws(generator, settings.chains_in_group, group.rows)
            progress = min(step / settings.tempering, 1.0)
            evaluation = density.evaluate(group.state, progress, random)
            group.state = State(group.state.position, evaluation.auxiliary)
            group.fits = [*group.fits[1 - _JUDGED_STEPS :], evaluation.log_likelihood]
            if step <= settings.warm_up:
                group.dynamics.adapt(evaluation.gradient, step, settings)
            elif (step - settings.warm_up) % settings.thinning == 0:
                record = density.record(group.state, random)
                record |= {"step": np.full(chains, step), _FIT: evaluation.log_likelihood}
                group.records.append(record)
            keys = random.integers(2**32)
            group.dynamics.advance(group.state.position, evaluation.gradient, step, settings, keys)
    group.taken = stretch.until
    return group


class _Spread:
    """Into how many batches each group is dealt. It changes the time, and never the result.

    A cluster gets one for each of its workers. But threads wait for each other in the interpreter,
    and the more so the smaller the mesh. So their batches are doubled while that is quicker.
    """

    def __init__(self, settings: Settings, groups: int, workers: Workers) -> None:
        places = workers.count() if workers.remote else 1 if in_worker() else thread_count()
        self._most = max(min(places // groups, settings.chains_in_group // _FEWEST_IN_BATCH), 1)
        self._seconds: dict[int, float] = {}
        self._is_timing = False
        self.count = self._most if workers.remote else 1

    def learn(self, seconds: float) -> None:
        """Take the time of a step in the last stretch. The first one loads the compiled loops."""
        if self._is_timing and self.count not in self._seconds:
            self._seconds[self.count] = seconds
            quickest = min(self._seconds, key=self._seconds.__getitem__)
            self.count = min(2 * quickest, self._most) if quickest == self.count else quickest
        self._is_timing = True


def _restart_laggards(groups: list[_Group], caught_at: float, lag: float) -> None:
    """Let each chain that fits far worse than the best go on as a copy of one that does not."""
    fits = np.hstack([group.fits for group in groups])
    means = fits.mean(axis=0)
    best = np.nanargmax(means)
    is_sound = means >= means[best] - max(caught_at, lag * fits[:, best].std())
    chains = [(group, row) for group in groups for row in range(len(group.state.position))]
    pairs = zip(np.flatnonzero(~is_sound), cycle(np.flatnonzero(is_sound)), strict=False)
    for laggard, leader in pairs:
        (behind, row), (ahead, source) = chains[laggard], chains[leader]
        for own, other in zip(behind.chain_arrays(), ahead.chain_arrays(), strict=True):
            own[row] = other[source]


def _divergent(fits: Array, limit: float) -> Array:
    """Return which of ``(chains, draws)`` log likelihoods lie far under their chain's median.

    The `limit` counts robust deviations within chains, of at least one.
    """
    falls = np.median(fits, axis=1, keepdims=True) - fits
    return falls > limit * max(robust_deviation(falls), 1.0)


def _replace_divergent(records: dict[str, Array], settings: Settings) -> None:
    """Let the chain's nearest sound state stand for each that an unstable step has thrown."""
    fits = records.pop(_FIT).reshape(-1, settings.draws)
    is_divergent = _divergent(fits, settings.divergence)
    for chain, draw in np.argwhere(is_divergent):
        sound = np.flatnonzero(~is_divergent[chain])
        nearest = sound[np.abs(sound - draw).argmin()]
        first = chain * settings.draws
        for name in records.keys() - {"step"}:
            records[name][first + draw] = records[name][first + nearest]


def _gathered(groups: list[_Group]) -> dict[str, Array]:
    """Join the records chain by chain. Each is let go once it is copied, to spare memory."""
    gathered = {}
    draws = len(groups[0].records)
    for name, first in list(groups[0].records[0].items()):
        whole = np.empty((len(groups), len(first), draws, *first.shape[1:]), first.dtype)
        for group, part in zip(groups, whole, strict=True):
            for index, record in enumerate(group.records):
                part[:, index] = record.pop(name)
        gathered[name] = whole.reshape(len(groups) * len(first) * draws, *first.shape[1:])
    gathered["chain"] = np.arange(len(gathered["step"])) // draws
    return gathered


def run_chains(
    densities: Density | Sequence[Density], settings: Settings, run: Run
) -> dict[str, Array]:
    """Sample one density with all groups of chains, or one with each.

    Returns the arrays of `Density.record`, with ``chain`` and ``step``. They have a row for each
    kept state, chain by chain.
    """
    if not isinstance(densities, Sequence):
        densities = [densities] * settings.groups
    entropy = (run.seed, run.stream)
    groups = []
    for number, density in enumerate(densities):
        groups.append(_started(density, settings, entropy, number))
        if number in run.checkpoint:
            groups[number].restore(run.checkpoint.read(number))
    # The densities travel to a cluster with each request, so it gets fewer and longer ones.
    stride = _BETWEEN_CHECKPOINTS if run.workers.remote else _STRIDE
    spread = _Spread(settings, len(groups), run.workers)
    caught_at = densities[0].caught_at
    restarts = settings.restarts if caught_at else []
    with task(run.label, settings.steps) as advance:
        taken = min(group.taken for group in groups)
        advance(taken)
        while taken < settings.steps:
            to_come = [step for step in restarts if step > taken]
            until = min((taken // stride + 1) * stride, settings.steps, *to_come)
            behind = [group for group in groups if group.taken < until]
            stretch = _Stretch(densities, settings, entropy, until)
            batches = [batch for group in behind for batch in group.batches(spread.count)]
            start = perf_counter()
            batches = run.workers.each(_advanced, stretch, batches)
            spread.learn((perf_counter() - start) / (until - taken))
            for group in behind:
                group.take_back([batch for batch in batches if batch.number == group.number])
                is_due = until % _BETWEEN_CHECKPOINTS == 0 or until == settings.steps
                # A restart needs all groups at one step, which checkpoints do not promise.
                if is_due and not to_come:
                    run.checkpoint.write(group.number, group.arrays())
            if caught_at and until in restarts:
                for density in {id(density): density for density in densities}.values():
                    sharing = [group for group in groups if densities[group.number] is density]
                    _restart_laggards(sharing, caught_at, settings.lag)
            advance(until - taken)
            taken = until
    records = _gathered(groups)
    _replace_divergent(records, settings)
    return records
