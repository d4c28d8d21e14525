"""The sources of the anomalies, which are the targets where no cut-off and no rock is stated.

Each basin of the mean is a candidate. It is listed if the readings see its anomaly, if most
realizations make that anomaly there, and if it is more than the country rock's own variation.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import ndimage, sparse

from geoinv.geology.bodies import BodiesPrior
from geoinv.mesh import Mesh
from geoinv.mesh.tensor import ground_volumes
from geoinv.numerics.arrays import Array
from geoinv.observations.surveys import surveys_in
from geoinv.result import LabelledResult, remembered
from geoinv.uncertainty.anomalies import Anomaly, StationIndex, anomaly_of
from geoinv.uncertainty.basins import NONE, Basins
from geoinv.uncertainty.criteria import (
    CutOff,
    default_thresholds,
    strong_low,
    to_digits,
)
from geoinv.uncertainty.geometry import Shapes, shapes_of
from geoinv.uncertainty.measures import (
    AMOUNTS,
    Traced,
    table_of,
    tops_within_cells,
    with_sizes_per_metre,
)
from geoinv.uncertainty.outlines import Ore, Outliner
from geoinv.uncertainty.posterior import stack_of
from geoinv.uncertainty.ranges import PERCENTS
from geoinv.uncertainty.ranking import MOST_TARGETS, Ranking

# Noise alone seldom matches an anomaly of so many times the errors anywhere in a survey.
_LEAST_SIGNAL = 5.0
# A realization holds a source if its cells there make this share of the mean anomaly.
_HELD = 0.25
# Ground of no contrast holds that in about half of the realizations, so a target needs more.
_LEAST_PRESENCE = 0.75
# A contrast of so many deviations of its layer, in the mean, is no longer country rock.
_DISTINCT = 12.0
# A fainter source must have so many times the signal of the country rock's anomalies.
_GAP = 3.0
# The mean shows a peak of a body that only one or two chains have. Such a peak has under this
# share of the deviation, and is not worth a forward model.
_WORTH_TESTING = 0.3
# By property, the words for its highs and for its lows.
_KINDS = {"density": ("dense", "light"), "susceptibility": ("magnetic", "negatively magnetic")}
# Two sources are one body if their chances, as vectors over the volume, have this cosine.
_SAME_BODY = 0.3

# The place of a kind among the others, and a rank in that kind.
_Source = tuple[int, int]


class _Candidates(NamedTuple):
    """Some basins of one sign: their numbers, and their anomalies."""

    sign: int
    basins: Basins
    numbers: Array
    anomalies: list[Anomaly]


def signs_of(posterior: LabelledResult, name: str) -> list[int]:
    """Return the signs of contrast that a source may have, as stated or as rocks allow."""
    stack = stack_of(posterior)
    units = [unit for unit in (stack.units if stack else ()) if isinstance(unit, BodiesPrior)]
    contrasts = [kind.contrasts[name] for unit in units for kind in unit.kinds]
    signs = {sign for prior in contrasts for sign in prior.signs()}
    if name == "susceptibility" and signs <= {1}:
        # Only remanence against the field makes a low that rivals the highs.
        return [1, -1] if strong_low(posterior, name) else [1]
    return sorted(signs or {1, -1}, reverse=True)


def _candidates(posterior: LabelledResult, name: str, sign: int) -> _Candidates:
    """Return the basins whose anomaly stands out from the noise."""
    basins = Basins(posterior, name, sign)
    surveys = [survey for survey in surveys_in(posterior.data) if survey.property == name]
    stations = [StationIndex(posterior.mesh, survey) for survey in surveys]
    deviations = posterior.std[name].values.ravel()[basins.peaks]
    is_worth = basins.heights.ravel()[basins.peaks] > _WORTH_TESTING * deviations
    boxes = ndimage.find_objects(basins.numbers + 1)
    anomalies = {}
    for number in np.flatnonzero(is_worth & posterior.account.stands_out):
        box = boxes[number]
        source = np.where(basins.numbers[box] == number, basins.heights[box].clip(0), 0)
        anomaly = anomaly_of(posterior.mesh, stations, box, source)
        if anomaly.signal > _LEAST_SIGNAL:
            anomalies[number] = anomaly
    return _Candidates(sign, basins, np.array([*anomalies], int), [*anomalies.values()])


def _presence(posterior: LabelledResult, name: str, candidates: _Candidates) -> Array:
    """Return the share of the realizations that make each candidate's anomaly."""
    anomalies = candidates.anomalies
    if not anomalies:
        return np.empty(0)
    cells = np.concatenate([anomaly.cells for anomaly in anomalies])
    weights = candidates.sign * np.concatenate([anomaly.weights for anomaly in anomalies])
    owners = np.repeat(np.arange(len(anomalies)), [len(anomaly.cells) for anomaly in anomalies])
    shares = []
    for draw in posterior.stream(posterior.brief.realizations, seed=posterior.brief.seed):
        excess = candidates.basins.surroundings.excess(draw[name].values)
        shares.append(np.bincount(owners, weights * excess.ravel()[cells]))
    return np.mean(np.array(shares) > _HELD, axis=0)


@dataclass(frozen=True)
class Sources(CutOff):
    """The highs or the lows of one property as ore, with their `ranking`, the clearest first.

    Its table also has each one's ``threshold`` and ``signal_to_noise``. The `cutoff` is the first
    threshold. It names this ore, and serves the pictures of absolute contrast.
    """

    ranking: Ranking
    _traced: Traced
    _outliner: Outliner

    @property
    def is_of_sources(self) -> bool:
        """Whether the ore is the sources of anomalies, each outlined by its own contrast."""
        return True

    @property
    def kind(self) -> str:
        """What these sources are, in a word."""
        return _KINDS[self.name][self.below]

    def chances(self) -> sparse.csr_array:
        """Return the ``(sources, cells)`` chance that each holds each cell."""
        cells = np.flatnonzero(self._traced.chance)
        entries = self._traced.chance.flat[cells], (self._outliner.owners.flat[cells], cells)
        return sparse.csr_array(entries, (self._outliner.count, self.posterior.mesh.size))

    def in_words(self) -> str:
        """Write which ground is ore."""
        return f"a {self.kind} source"

    def _chance(self) -> Array:
        return np.where(self.posterior.mesh.active, self._traced.chance, np.nan)

    def margins(self, count: int, seed: int) -> Iterator[Array]:
        """Yield for each realization the size of the excess in the sources, and zero elsewhere."""
        ores: Iterable[Ore] = self._traced.ores[:count]
        if seed != self._traced.seed or count > len(self._traced.ores):
            draws = self.posterior.stream(count, seed=seed)
            ores = (self._outliner(draw).ore for draw in draws)
        for ore in ores:
            margin = np.zeros(self.posterior.mesh.shape)
            margin.flat[ore.cells] = np.abs(ore.values)
            yield margin


def _outliner(
    posterior: LabelledResult, name: str, candidates: _Candidates, chosen: Array
) -> Outliner:
    """Number the `chosen` candidates in order. A core has over half of the mean's contrast."""
    sign, basins, numbers, _ = candidates
    places = np.full(len(basins.peaks) + 1, NONE)
    places[numbers[chosen]] = np.arange(len(chosen))
    owners = places[basins.numbers]
    halves = np.append(basins.contrasts[numbers[chosen]] / 2, np.inf)
    cores = np.where(basins.heights > halves[owners], owners, NONE)
    return Outliner(posterior, name, sign, cores, owners)


def _outlined(mesh: Mesh, ores: list[Ore], owners: Array) -> tuple[Array, Array]:
    """Return the chance of a source in each cell, and outlines at half of each one's greatest."""
    hits = np.bincount(np.concatenate([ore.cells for ore in ores]), minlength=mesh.size)
    chance = hits.reshape(mesh.shape) / len(ores)
    greatest = ndimage.maximum(chance, owners + 1, range(1, owners.max() + 2))
    return chance, np.where(chance >= np.append(greatest, np.inf)[owners] / 2, owners, NONE)


def _shapes(mesh: Mesh, whole: Ore, outliner: Outliner, heights: Array) -> Shapes:
    """Return the shapes of whole bodies, with the attitude of the parts that the mean is sure of.

    A deep tail has much mass on a long lever, and lies anywhere that the readings allow.
    """
    sure = whole.values * heights.ravel()[whole.cells].clip(min=0)
    attitudes = shapes_of(mesh, whole._replace(values=sure), outliner.count)
    return shapes_of(mesh, whole, outliner.count)._replace(axes=attitudes.axes)


def _traced(
    posterior: LabelledResult, name: str, sign: int, outliner: Outliner, heights: Array
) -> tuple[Traced, Array]:
    """Follow some sources, and return with them the usual levels that outline them.

    `heights` are the mean's excess, with the sign that makes these sources highs.
    """
    if not outliner.count:
        return Traced.empty(posterior, name), np.empty(0)
    mesh = posterior.mesh
    brief = posterior.brief
    in_core = np.nonzero(outliner.cores != NONE)
    cores = outliner.cores[in_core]
    volumes = ground_volumes(mesh)[in_core]
    found = []
    levels = []
    core_means = []
    for draw in posterior.stream(brief.realizations, seed=brief.seed):
        bodies = outliner(draw)
        found.append((bodies.ore, _shapes(mesh, bodies.whole, outliner, heights), bodies.contents))
        levels.append(bodies.contrasts / 2)
        core_means.append(np.bincount(cores, volumes * bodies.excess[in_core]))
    ores, shapes, sums = map(list, zip(*found, strict=True))
    level = np.median(levels, axis=0)
    passes = np.array(core_means) > level * np.bincount(cores, volumes)
    chance, outlines = _outlined(mesh, ores, outliner.owners)
    return Traced(name, brief.seed, outlines, chance, ores, shapes, passes, sums), sign * level


def _clutter(signals: Array, is_present: Array) -> float:
    """Return the signal up to which anomalies are the country rock's.

    Its anomalies crowd down to the noise, so a source is what stands over a gap in that crowd.
    Without such a gap, the rivals of the clearest anomaly are sources too.
    """
    ascending = np.sort(np.append(_LEAST_SIGNAL, signals))
    before_gaps = ascending[:-1][ascending[1:] > _GAP * ascending[:-1]]
    return float(before_gaps.min(initial=signals[is_present].max(initial=0) / _GAP))


@remembered
def _listed(posterior: LabelledResult, name: str, count: int, seed: int) -> list[Sources]:
    """Find the sources in `count` realizations of a `seed`, which are those of the brief."""
    kinds = [_candidates(posterior, name, sign) for sign in signs_of(posterior, name)]
    presences = [_presence(posterior, name, candidates) for candidates in kinds]
    signals = [np.array([anomaly.signal for anomaly in kind.anomalies]) for kind in kinds]
    clutter = _clutter(np.concatenate(signals), np.concatenate(presences) >= _LEAST_PRESENCE)
    found = []
    for candidates, presence, signal in zip(kinds, presences, signals, strict=True):
        is_distinct = candidates.basins.distinctness()[candidates.numbers] > _DISTINCT
        chosen = np.flatnonzero((presence >= _LEAST_PRESENCE) & (is_distinct | (signal > clutter)))
        chosen = chosen[np.argsort(-signal[chosen], kind="stable")][:MOST_TARGETS]
        sign = candidates.sign
        outliner = _outliner(posterior, name, candidates, chosen)
        traced, levels = _traced(posterior, name, sign, outliner, candidates.basins.heights)
        table, realized = table_of(posterior, traced)
        table = table.assign(
            presence=presence[chosen],
            signal_to_noise=signal[chosen],
            threshold=np.array([to_digits(level) for level in levels], float),
        )
        ranking = Ranking(tops_within_cells(posterior.mesh, table), traced.outlines + 1, realized)
        usual = sign * abs(default_thresholds(posterior, name)[0])
        cutoff = float(next(iter(table["threshold"]), usual))
        found.append(Sources(posterior, cutoff, name, sign < 0, ranking, traced, outliner))
    found.sort(key=lambda kind: -max(kind.ranking.table["signal_to_noise"], default=0))
    return [kind for kind in found if len(kind.ranking.table)] or found[:1]


def sources_of(posterior: LabelledResult, name: str) -> list[Sources]:
    """Return the kinds of source of a surveyed property, the clearest first; or one empty kind.

    They are found once for each result.
    """
    return _listed(posterior, name, posterior.brief.realizations, posterior.brief.seed)


class Listed(NamedTuple):
    """One kind's table, the number of each row, and the ranks that another property lists."""

    table: pd.DataFrame
    serials: tuple[int, ...]
    twins: tuple[int, ...]


def _cosines(first: Sources, second: Sources) -> Array:
    volumes = sparse.diags_array(first.posterior.mesh.volumes.ravel())
    ours = first.chances()
    theirs = second.chances()
    sizes = [np.sqrt((rows @ volumes @ rows.T).diagonal()) for rows in (ours, theirs)]
    return (ours @ volumes @ theirs.T).toarray() / np.outer(*sizes)


def _partners(kinds: list[Sources]) -> dict[_Source, _Source]:
    """Pair sources of different properties, the closest first. Each pair is there both ways."""
    pairs = []
    for (one, first), (other, second) in combinations(enumerate(kinds), 2):
        if first.name != second.name:
            cosines = _cosines(first, second)
            for row, column in np.argwhere(cosines > _SAME_BODY).tolist():
                pairs.append((cosines[row, column], (one, row + 1), (other, column + 1)))
    partners: dict[_Source, _Source] = {}
    for _, ours, theirs in sorted(pairs, reverse=True):
        if ours not in partners and theirs not in partners:
            partners |= {ours: theirs, theirs: ours}
    return partners


def source_list(kinds: list[Sources], first: int) -> list[Listed]:
    """Number the sources of some kinds from `first`, the clearest first."""
    tables = [kind.ranking.table.assign(kind=kind.kind) for kind in kinds]
    signals = {
        (place, rank): signal
        for place, table in enumerate(tables)
        for rank, signal in table["signal_to_noise"].items()
    }
    partners = _partners(kinds)
    for (place, rank), (other, other_rank) in partners.items():
        amounts = [f"{AMOUNTS[kinds[other].name]}_p{percent}" for percent in PERCENTS]
        tables[place].loc[rank, amounts] = kinds[other].ranking.table.loc[other_rank, amounts]
        both = sorted([kinds[place], kinds[other]], key=lambda kind: kind.name)
        tables[place].loc[rank, "kind"] = " and ".join(kind.kind for kind in both)
    serials: dict[_Source, int] = {}
    twins = set()
    for source in sorted(signals, key=signals.__getitem__, reverse=True):
        if partners.get(source) in serials:
            serials[source] = serials[partners[source]]
            twins.add(source)
        else:
            serials[source] = first + len(serials) - len(twins)
    return [
        Listed(
            with_sizes_per_metre(kinds[place].posterior.mesh, table),
            tuple(serials[place, rank] for rank in table.index),
            tuple(rank for rank in table.index if (place, rank) in twins),
        )
        for place, table in enumerate(tables)
    ]
