"""A drilling programme, shared among the kinds of ore that a result has."""

import itertools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from geoinv.errors import InputError, warn
from geoinv.numerics.arrays import as_count
from geoinv.observations import property_units
from geoinv.result import LabelledResult
from geoinv.uncertainty.criteria import Criterion, CutOff, criterion_of
from geoinv.uncertainty.findings import Finding, default_ores, findings_of, first_property
from geoinv.uncertainty.planning.holes import Limits, holes_for
from geoinv.uncertainty.planning.paths import Topography, drilled_paths
from geoinv.uncertainty.posterior import check_posterior

# The keys of a plan that say what is ore. The others are `below` and the `Limits`.
_ORE_KEYS = ("property", "cutoff", "rock")


@dataclass(frozen=True)
class Programme:
    """Some holes, each with the ``property`` and the ``cutoff`` of one of the `ores`."""

    ores: list[Criterion]
    holes: pd.DataFrame

    def ore_of(self, hole: pd.Series) -> Criterion:
        """Return the ore that a row of `holes` is for."""
        return next(ore for ore in self.ores if ore.is_for(hole.property, hole.cutoff))

    def table(self) -> pd.DataFrame:
        """Return the holes with their units, to be written."""
        labels = ["property", "cutoff"]
        holes = self.holes.drop(columns=labels).reset_index().round(3)
        holes.insert(0, "hole", holes.pop("hole"))
        holes[labels] = self.holes[labels].reset_index(drop=True)
        units = [property_units(name) for name in holes["property"]]
        return holes.assign(property_unit=units, length_unit="m", angle_unit="degree")


def _without(plan: dict[str, Any], *keys: str) -> dict[str, Any]:
    return {key: value for key, value in plan.items() if key not in keys}


def _kinds_of_target(findings: list[Finding]) -> list[Criterion]:
    """Return each rock and each kind of source that has targets, or a property's high and low."""
    with_targets = [finding for finding in findings if len(finding.targets)]
    stated = [finding for finding in with_targets if finding.stated]
    ores = [finding.criterion for finding in stated or with_targets]
    kinds: dict[str, Criterion] = {}
    for ore in ores:
        if not isinstance(ore, CutOff) or ore.is_of_sources:
            kinds[ore.in_words()] = ore
        # Beyond cut-offs, another property's targets are mostly the same bodies.
        elif ore.name == ores[0].name:
            kinds.setdefault(ore.side, ore)
    return list(kinds.values())


def _names(holes: pd.DataFrame, posterior: LabelledResult) -> list[str]:
    """Name the proposed holes, and skip the names of those that are drilled or stated."""
    taken = {name.lower() for name in [*drilled_paths(posterior), *holes["hole"]]}
    free = (f"plan-{number}" for number in itertools.count(1) if f"plan-{number}" not in taken)
    return [name or next(free) for name in holes["hole"]]


def _shared(ores: list[Criterion], limits: Limits, realizations: int, seed: int) -> Programme:
    """Deal holes to the ores in turn. The user's own holes are scored against the first."""

    def planned_for(ore: Criterion, limits: Limits, earlier: pd.DataFrame | None) -> pd.DataFrame:
        table = holes_for(ore, realizations, seed, limits, earlier)
        return table.assign(property=ore.name, cutoff=ore.label)

    stated = 0 if limits.holes is None else len(limits.holes)
    shares = np.bincount(np.arange(limits.count) % len(ores), minlength=len(ores)).tolist()
    first = planned_for(ores[0], limits, None)
    others: list[pd.DataFrame] = []
    for ore, share in zip(ores[1:], shares[1:], strict=True):
        if share:
            earlier = pd.concat([first[: stated + shares[0]], *others])
            others.append(planned_for(ore, replace(limits, count=share, holes=None), earlier))
    # The first ore makes up for the others if they have too few holes.
    left = limits.count - sum(map(len, others))
    holes = pd.concat([first[: stated + left], *others])
    holes = holes.set_axis(pd.RangeIndex(1, len(holes) + 1, name="rank"))
    return Programme(ores, holes.assign(hole=_names(holes, ores[0].posterior)))


def programme_of(
    posterior: LabelledResult,
    findings: list[Finding] | None,
    plan: dict[str, Any],
    realizations: int | None = None,
    seed: int | None = None,
) -> Programme:
    """Plan holes for the ore that a `plan` states, or else for the targets of some findings."""
    limits = Limits(**_without(plan, *_ORE_KEYS, "below"))
    has_stated_holes = limits.holes is not None
    count = as_count("count", limits.count, 0 if has_stated_holes else 1)
    name = plan.get("property")
    cutoff = plan.get("rock") or plan.get("cutoff")
    if cutoff is not None:
        name = name or first_property(posterior)
        ores = [criterion_of(posterior, cutoff, name, plan.get("below"))]
    else:
        if findings is None or name:
            findings = findings_of(posterior, name=name)
        ores = _kinds_of_target(findings)
        if not ores and posterior.account.has_bodies and not has_stated_holes:
            # A hole without a target would only test the prior.
            count = 0
        ores = ores or [findings[0].criterion]
    if not posterior.account.stands_out:
        count = 0
    if realizations is None:
        realizations = posterior.brief.realizations
    if seed is None:
        seed = posterior.brief.seed
    return _shared(ores, replace(limits, count=count), realizations, seed)


def _ore_named(first: Criterion, cutoff: float | str, name: str) -> Criterion:
    """Return the ore of a row of holes: the `first`, the run's sources, or a cut-off's."""
    posterior = first.posterior
    if first.is_for(name, cutoff):
        return first
    of_run = default_ores(posterior, name) if first.is_of_sources else []
    known = (ore for ore in of_run if ore.is_for(name, cutoff))
    return next(known, criterion_of(posterior, cutoff, name))


def programme_given(first: Criterion, holes: pd.DataFrame) -> Programme:
    """Take a user's table of `next_holes`. Unless it says otherwise, it is for the `first` ore."""
    if not isinstance(holes, pd.DataFrame) or "cut_p90" not in holes:
        raise InputError("holes must be the table that geoinv.uncertainty.next_holes gives.")
    if "cutoff" not in holes or holes.empty:
        return Programme([first], holes.assign(property=first.name, cutoff=first.label))
    kinds = dict.fromkeys(zip(holes["cutoff"], holes["property"], strict=True))
    return Programme([_ore_named(first, *kind) for kind in kinds], holes)


def default_programme(
    posterior: LabelledResult, findings: list[Finding], holes: pd.DataFrame | None, asked: bool
) -> Programme:
    """Return the user's holes, or else plan as the run did. Ore that is `asked` for comes first."""
    if holes is not None:
        return programme_given(findings[0].criterion, holes)
    plan = posterior.brief.plan
    if asked:
        plan = _without(plan, *_ORE_KEYS)
    return programme_of(posterior, findings, plan)


def warn_of_few_holes(programme: Programme, count: int, stated: int) -> None:
    """Say why a programme has fewer than `count` holes beside the `stated` ones, if it has."""
    ore = programme.ores[0]
    proposed = len(programme.holes) - stated
    if proposed < count and not ore.posterior.account.stands_out:
        warn(
            f"Only 0 of {count} holes are proposed: nothing within the mesh stands out from the "
            "noise."
        )
    elif proposed < count:
        warn(
            f"Only {proposed} of {count} holes are proposed: no other is likely to cut untested "
            f"ground of {ore.in_words()}. Try a cut-off, longer holes or a smaller spacing."
        )


def next_holes(
    posterior: LabelledResult,
    cutoff: float | str | None = None,
    property: str | None = None,
    *,
    count: int | None = None,
    length: float | None = None,
    goal: str | None = None,
    dip: ArrayLike | None = None,
    azimuth: ArrayLike | None = None,
    area: ArrayLike | None = None,
    collars: ArrayLike | pd.DataFrame | None = None,
    topography: Topography | None = None,
    spacing: float | None = None,
    holes: pd.DataFrame | None = None,
    below: bool | None = None,
    realizations: int | None = None,
    seed: int | None = None,
) -> pd.DataFrame:
    """Propose straight holes from the ground, and give the chance that each cuts ore.

    Every allowed hole is drilled through every realization. Each aims at ore that the earlier
    ones leave untested. Holes whose samples were inverted count as earlier ones. What you leave
    out is as in the ``[plan]`` of the job that made the result, and else as stated here.

    Parameters
    ----------
    posterior : Posterior
    cutoff : float or str, optional
        Ore is the ground beyond this contrast, in the property's unit; below it, if it is negative.
        Or it is the rock of this name. By default the holes are shared among the run's kinds of
        target, and the table also has the ``property`` and the ``cutoff`` of each. For sources,
        that is the ``threshold`` of the clearest one of its kind.
    property : str, optional
        Needed for a joint result.
    count : int, optional
        How many holes to propose, by default 5. With 0, only `holes` are scored.
    length : float, optional
        The longest hole allowed, in metres. By default it is 2,000, and no hole is proposed that
        would still be in ore there. A hole ends sooner, once it has passed through the ore.
    goal : {"ore", "tonnage"}, optional
        To cut ore in as many places as possible, the default, or to narrow its tonnage's range.
    dip : float or pair of float, optional
        One dip or its limits, in degrees, with -90 for vertical. By default -90 to -60.
    azimuth : float or pair of float, optional
        One azimuth, or limits from the first clockwise to the second, in degrees east of north.
    area : array_like, optional
        Where collars may stand: west, east, south and north, or the ``(n, 2)`` corners of a
        polygon, in metres. By default anywhere in the box around the data.
    collars : array_like or pandas.DataFrame, optional
        The only places where a rig can stand, as ``(n, 2)`` or ``(n, 3)`` metres.
    topography : optional
        The ground that collars stand on, as for `Mesh.below`. By default it is the mesh's
        `surface`.
    spacing : float, optional
        Ore within so many metres of an earlier hole counts as tested. By default about two cells,
        or half the thickest cut to be expected if that is more.
    holes : pandas.DataFrame, optional
        Your own holes, which are scored and come first. They have ``x`` and ``y``, and may have
        ``hole``, ``z``, and either ``azimuth``, ``dip`` and ``length`` or the three of the end.
    below : bool, optional
        Whether ore is the ground under the cut-off. By default only if that is negative.
    realizations, seed : int, optional
        How many realizations to drill, and their seed. By default the run's, and else 100 and 0.

    Returns
    -------
    pandas.DataFrame
        By rank, the best first: the collar's ``x``, ``y``, ``z`` and the end's ``x_end``,
        ``y_end``, ``z_end``, in metres; ``azimuth`` and ``dip`` in degrees, negative down;
        ``length``; the ``chance`` of cutting ore; the metres of it as ``cut_p10``, ``cut_p50`` and
        ``cut_p90``; ``chance_so_far``, that this hole or an earlier one for the same ore cuts it;
        and the name of the ``hole``. If no untested ore is left, there are fewer holes, and a
        warning.

    Examples
    --------
    >>> import geoinv as gi
    >>> mesh, truth, gravity = gi.datasets.buried_bodies()
    >>> prior = gi.Prior([gi.Covariance("spherical", {"density": 1e4}, 500)])
    >>> posterior = gi.invert(gi.Mesh.around(gravity, cell=100), gravity, prior)
    >>> holes = gi.uncertainty.next_holes(posterior, 200, count=3, length=400)
    >>> len(holes), bool(holes["chance"][1] > 0.9), bool(holes["length"].max() <= 400)
    (3, True, True)
    """
    check_posterior(posterior)
    stated: dict[str, Any] = {
        "count": count,
        "length": length,
        "goal": goal,
        "dip": dip,
        "azimuth": azimuth,
        "area": area,
        "collars": collars,
        "topography": topography,
        "spacing": spacing,
        "holes": holes,
        "below": below,
    }
    plan = posterior.brief.plan | {key: item for key, item in stated.items() if item is not None}
    if cutoff is not None or property is not None:
        plan = _without(plan, *_ORE_KEYS)
        plan["property"] = property
    if cutoff is not None:
        plan |= {"cutoff": cutoff, "property": criterion_of(posterior, cutoff, property).name}
    programme = programme_of(posterior, None, plan, realizations, seed)
    warn_of_few_holes(programme, plan.get("count", Limits.count), len(plan.get("holes", ())))
    if cutoff is None:
        return programme.holes
    return programme.holes.drop(columns=["property", "cutoff"])
