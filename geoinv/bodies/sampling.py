"""The course of a run: warm-up, the trial of other styles, and sampling until chains agree."""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from geoinv.bodies.bounds import Bounds
from geoinv.bodies.chains import CHAINS, COOLING, Chains, Target
from geoinv.bodies.convergence import convergence, mean_angles, summaries
from geoinv.bodies.host import StatedHost
from geoinv.bodies.priors import COMPACT, GRADED, BodyPriors
from geoinv.bodies.responses import Responses
from geoinv.bodies.states import States
from geoinv.cokriging import Problem
from geoinv.fitting import Fit
from geoinv.fitting.starting import detrended
from geoinv.numerics.arrays import Array
from geoinv.numerics.progress import task
from geoinv.numerics.resources import Resources
from geoinv.numerics.threads import reproducible
from geoinv.version import __version__

GROUPS = 2
# Steps between two stored states, of which every run is a multiple, and the states kept of a chain.
STRIDE, KEPT = 20, 16
FIRST_WARM_UP = COOLING + 25
_AFTER_REFIT, _MOST_REFITS = 80, 3
# The chains to which the host is fitted: in warm-up, and at last, when it must serve the worst too.
_MIDDLING, _EVERY_OTHER = slice(CHAINS // 2 - 1, CHAINS // 2 + 1), slice(1, None, 2)
# While chains disagree, as many steps again are taken, up to this many times in all.
MOST_ROUNDS = 2
# Cells cannot follow real ground more closely than this share of a survey's spread, or of a
# body's contrast. Bodies that were made to try would shrink, and their contrast would grow.
_CLOSEST = 0.03
# Graded bodies, and a bed, are tried where compact ones spread over these shares of the map.
_GRADED_SPREAD, _BED_SPREAD = 0.5, 0.65
# A style is kept if its host's level is at most the first of these times that with compact bodies,
# and the second times that with no bodies.
_BESIDE_COMPACT, _BESIDE_NONE = 1.65, 0.7
# Before that, beds that fit worse than the median by this margin are replaced, so many times.
_BED_CULLS, _BED_MARGIN = 2, 0.3


def spreads_of(problem: Problem) -> dict[str, float]:
    """Return, by its name, the deviation of each survey about its trend."""
    surveys = (term.data for term in problem.terms if term.functional.dense)
    return {item.name: detrended(item.subset(item.sound())).std() for item in surveys}


def noise_of_bodies(problem: Problem, priors: BodyPriors, spreads: Mapping[str, float]) -> Array:
    """Return the errors within which bodies and host are asked to fit the readings."""
    floors = [spreads.get(s.name, priors.typical_contrast(s.property)) for s in problem.sets]
    counts = [len(item) for item in problem.sets]
    return np.maximum(problem.error, np.repeat(_CLOSEST * np.array(floors), counts).clip(1e-12))


def responses_of(
    problem: Problem, priors: BodyPriors, noise: Array, matrix_free: bool
) -> Responses:
    """Return G, compressed as far as these errors and bodies allow."""
    contrasts = {name: priors.largest_contrast(name) for name in problem.prior.properties}
    return Responses(problem, noise, contrasts, matrix_free, priors.inducing is not None)


def _level(groups: Sequence[Chains]) -> float:
    return float(np.exp(np.median([group.logs for group in groups])))


def run_key(host: StatedHost, priors: BodyPriors, seed: int, bounds: Bounds | None = None) -> str:
    """Return a text that tells the checkpoints of one run from those of any other."""
    limits = bounds and bounds.fingerprint()
    settings = (priors.stated, priors.inducing, limits or "", host.level_law, host.matrix_free)
    stated = repr((__version__, seed, *settings))
    return hashlib.sha256((host.problem.fingerprint() + stated).encode()).hexdigest()[:16]


def _move(
    shared: tuple[Target, int, bool, BodyPriors], group: Chains
) -> tuple[Chains, list[dict[str, Array]]]:
    """Take some strides. Return the chains and, unless they learn, their state after each."""
    (target, strides, learning, priors), states = shared, []
    with reproducible():
        for _ in range(strides):
            group.run(target, STRIDE, learning)
            if not learning:
                own = priors.parted(group.models()) | {"values": group.values()}
                states.append(
                    own | {"levels": np.exp(group.logs), "step": np.full(CHAINS, group.taken)}
                )
    return group, states


class Sampler:
    """Samples the bodies in a host. With checkpoints, a run that was stopped goes on.

    A `tile` has one group of chains, of that number. They take one round and keep to compact bodies
    and to the priors as given, since all tiles must be alike. For that reason too they are given
    the `spreads` of the whole surveys: bodies would otherwise follow every ripple in a quiet tile.
    """

    def __init__(
        self,
        host: StatedHost,
        priors: BodyPriors,
        bounds: Bounds,
        seed: int,
        resources: Resources,
        tile: int | None = None,
        spreads: Mapping[str, float] | None = None,
    ) -> None:
        self._host, self._seed, self._tile, problem = host, seed, tile, host.problem
        self._kept, self._workers = resources.checkpoints, resources.workers
        self._mesh, self._names = problem.mesh, problem.prior.properties
        self.priors, self._limits = priors, bounds.on_contrasts(problem)
        self._spreads = spreads or spreads_of(problem)
        noise = noise_of_bodies(problem, priors, self._spreads)
        self._responses = responses_of(problem, priors, noise, host.matrix_free)
        self._aim()
        if not host.level_law[1] and tile is None:
            # A stated host says nothing of the anomalies' size, so that is taken from the data.
            self.priors = priors.scaled(self._target.alone)
        self._key = run_key(host, priors, seed, bounds)

    def _aim(self) -> None:
        """Set the target from the host as it is now."""
        host, problem = self._host, self._host.problem
        noise, units = noise_of_bodies(problem, self.priors, self._spreads), self._responses.noise
        with task("Likelihood", None):
            likelihood = host.likelihood(noise, units)
        alone = likelihood.level_without_bodies()
        self._target = Target(self._responses, [likelihood], host.level_law, alone)

    def _group(self, name: str, number: int) -> Chains:
        return Chains(name, self.priors.sampled_style(name, self._limits), (self._seed, number))

    def _run(
        self, groups: Sequence[Chains], steps: int, learning: bool, advance: Callable[[float], None]
    ) -> list[list[dict[str, Array]]]:
        """Move each group on, or read where it got to; return its state after each stride."""
        keys = [f"{self._key}-{group.key[1]}-{group.taken}" for group in groups]
        if self._kept and all(key in self._kept for key in keys):
            stored = [self._kept.read(key) for key in keys]
            for group, arrays in zip(groups, stored, strict=True):
                group.restore(arrays)
            advance(steps)
            return [_unstacked(arrays) for arrays in stored]

        found: list[list[dict[str, Array]]] = [[] for _ in groups]
        # A cluster gets the whole run at once, since the target travels with each request.
        strides = steps // STRIDE if self._workers.remote else 1
        shared = (self._target, strides, learning, self.priors)
        for _ in range(steps // STRIDE // strides):
            moved = self._workers.each(_move, shared, groups)
            for group, states, (after, new) in zip(groups, found, moved, strict=True):
                vars(group).update(vars(after))
                states += new
            advance(strides * STRIDE)
        if self._kept:
            for key, group, states in zip(keys, groups, found, strict=True):
                self._kept.write(key, group.state() | _stacked(states))
        return found

    def _ranked(self, groups: Sequence[Chains], ranks: slice) -> Array:
        """Return the readings of the bodies of each group's chains of some ranks by fit."""
        parts = [group.models()[np.argsort(group.costs)[ranks]] for group in groups]
        return self._responses.apply(np.concatenate(parts)) * self._responses.noise

    def _warm_up(self, groups: Sequence[Chains], label: str, refits: int) -> None:
        with task(label, FIRST_WARM_UP + _AFTER_REFIT) as advance:
            self._run(groups, FIRST_WARM_UP, True, advance)
            for done in range(max(refits, 1)):
                if moved := done < refits and self._host.refit(self._ranked(groups, _MIDDLING)):
                    self._aim()
                for group in groups:
                    group.revive(self._target)
                    group.logs *= not moved
                self._run(groups, _AFTER_REFIT, True, advance)
                if not moved:
                    break
        for group in groups:
            group.revive(self._target)

    def _spread_over_map(self, groups: Sequence[Chains]) -> float:
        """Return the share of the map that the bodies would fill, if all columns held alike."""
        mesh, count = self._mesh, len(self._names)
        mean = np.mean([group.models()[:, :count].mean(axis=0) for group in groups], axis=0)
        heights = np.diff(mesh.z_edges)[:, None, None] * mesh.active
        columns = np.abs((mean.reshape(-1, *mesh.shape) * heights).sum(axis=1)).reshape(
            len(mean), -1
        )
        return float(
            np.min(columns.mean(axis=1) ** 2 / np.maximum((columns**2).mean(axis=1), 1e-300))
        )

    def _with_other_styles(self, compact: list[Chains]) -> list[Chains]:
        """Share the chains among the styles that explain widespread anomalies about as well.

        Chains cannot pass from one style to another, so each is warmed up by itself. The data
        hardly weigh them, so the two that are kept get half of the chains each.
        """
        spread = self._spread_over_map(compact)
        if not self.priors.open_in_style or spread < _GRADED_SPREAD:
            return compact
        most = min(_BESIDE_COMPACT * _level(compact), _BESIDE_NONE * self._target.alone)
        rivals = [self._group(GRADED, GROUPS)]
        if spread >= _BED_SPREAD:
            names = enumerate(self.priors.beds(), GROUPS + 1)
            rivals += [self._group(name, number) for number, name in names]
        self._warm_up(rivals, "Trying other styles", 0)
        if len(rivals) > 1:
            rivals[1:] = [
                self._settled(min(rivals[1:], key=lambda bed: np.quantile(bed.costs, 0.25)))
            ]
        return [*(group for group in rivals if _level([group]) <= most), *compact][:GROUPS]

    def _settled(self, bed: Chains) -> Chains:
        """Let the better beds take over, since one that starts at a wrong depth stays there."""
        with task("Settling the bed", _BED_CULLS * _AFTER_REFIT) as advance:
            for _ in range(_BED_CULLS):
                bed.revive(self._target, _BED_MARGIN)
                self._run([bed], _AFTER_REFIT, True, advance)
        return bed

    def _gathered(self, groups: Sequence[Chains], found: list[list[dict[str, Array]]]) -> States:
        models, directions, values, tables = [], [], [], []
        widest = max(group.style.laws.count for group in groups)
        for number, (group, states) in enumerate(zip(groups, found, strict=True)):
            own = {key: np.stack([s[key] for s in states], 1) for key in states[0]}
            own = {key: part.reshape(-1, *part.shape[2:]) for key, part in own.items()}
            chain = np.repeat(CHAINS * number + np.arange(CHAINS), len(states))
            columns = {"chain": chain, "step": own["step"], "style": group.name}
            columns |= summaries(self._mesh, own["models"], self._names)
            if self.priors.inducing:
                directions.append(own["directions"])
                bodies = own["models"][:, self._names.index("susceptibility")]
                columns |= mean_angles(self._mesh, bodies, own["directions"])
            columns |= {"host_level": own["levels"], **group.style.describe(own["values"])}
            models.append(own["models"])
            values.append(np.pad(own["values"], [(0, 0), (0, widest - group.style.laws.count)]))
            tables.append(pd.DataFrame(columns))
        table = pd.concat(tables, ignore_index=True)
        table["host_level"] /= np.sqrt(np.mean(table["host_level"] ** 2))
        return States(
            np.concatenate(models),
            np.vstack(values),
            table,
            self.priors,
            self._seed,
            float(self._host.level_law[1]),
            directions=np.concatenate(directions) if directions else None,
        )

    def sample(self) -> tuple[States, Problem, Fit | None, dict[str, Any]]:
        """Return the states, their host's problem and fit, and an account of convergence."""
        whole = self._tile is None
        numbers = range(GROUPS) if self._tile is None else [self._tile]
        groups = [self._group(COMPACT, number) for number in numbers]
        self._warm_up(groups, "Warming up", _MOST_REFITS)
        groups = self._with_other_styles(groups) if whole else groups
        found: list[list[dict[str, Array]]] = [[] for _ in groups]
        for rounds in range(1, MOST_ROUNDS + 1 if whole else 2):
            with task("Sampling" if rounds == 1 else "Sampling longer", KEPT * STRIDE) as advance:
                for _ in range(2):
                    new = self._run(groups, KEPT * STRIDE // 2, False, advance)
                    found = [earlier + later for earlier, later in zip(found, new, strict=True)]
            states = self._gathered(groups, [own[rounds - 1 :: rounds] for own in found])
            if (account := convergence(states.table, self._names))["converged"]:
                break
        account = {"chains": CHAINS * len(groups), "steps": groups[0].taken, **account}
        return states, *self._host.finished(self._ranked(groups, _EVERY_OTHER)), account


def _stacked(states: list[dict[str, Array]]) -> dict[str, Array]:
    return {f"state {k} {key}": v for k, state in enumerate(states) for key, v in state.items()}


def _unstacked(arrays: dict[str, Array]) -> list[dict[str, Array]]:
    states: dict[str, dict[str, Array]] = {}
    for name, values in arrays.items():
        if name.startswith("state "):
            states.setdefault(name.split()[1], {})[name.split()[2]] = values
    return list(states.values())
