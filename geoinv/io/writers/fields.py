"""The fields of a result that are exported, each with its name, its unit and its meaning."""

import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from geoinv.errors import InputError, check_choice
from geoinv.numerics.arrays import Array, as_draws
from geoinv.numerics.memory import check_fits
from geoinv.observations import property_units
from geoinv.observations.surveys import is_remanent
from geoinv.uncertainty.findings import Finding, ore_rocks, sought
from geoinv.uncertainty.posterior import PosteriorLike

KINDS = ("mean", "std", "probability", "p10", "p50", "p90", "target", "rock", "resolved")
PLAIN = ("mean", "std")
_OF_ORE = {"probability", "target"}
_MEANINGS = {"mean": "mean", "std": "standard deviation"}


@dataclass(frozen=True)
class CellField:
    """``(nz, ny, nx)`` values, NaN in air.

    `property` is set if they are contrasts of one, and `legend` if they number some names.
    """

    name: str
    values: Array
    meaning: str
    units: str = ""
    property: str | None = None
    legend: Sequence[str] = ()

    def in_words(self) -> str:
        """Return the name, the meaning and the unit."""
        return f"{self.name}: {self.meaning}" + (f" ({self.units})" if self.units else "")


def in_ascii(text: str) -> str:
    """Return a text as one line that any program can read."""
    plain = unicodedata.normalize("NFKD", " ".join(text.split()))
    return plain.encode("ascii", "ignore").decode()


def kinds_of(fields: str | Iterable[str], posterior: PosteriorLike) -> list[str]:
    """Check the kinds of field that a user lists. "all" gives those that the result has."""
    words = fields.split(",") if isinstance(fields, str) else fields
    kinds = [str(word).strip().lower() for word in words]
    if not kinds:
        raise InputError(f"fields is empty. Choose from: all, {', '.join(KINDS)}.")
    for kind in kinds:
        check_choice("field", kind, ("all", *KINDS))
    if "all" in kinds:
        return [kind for kind in KINDS if kind != "rock" or ore_rocks(posterior) is not None]
    return list(dict.fromkeys(kinds))


def needs_findings(kinds: Sequence[str]) -> bool:
    """Tell whether some kinds of field depend on what is ore."""
    return bool(_OF_ORE & set(kinds))


def ore_labels(findings: list[Finding]) -> list[tuple[str, str]]:
    """Return the words before and after the kind, in the names of each finding's fields.

    A property's first cut-off goes by the property alone.
    """
    labels: list[tuple[str, str]] = []
    for finding in findings:
        owner = finding.rock or finding.name
        side = "below" if finding.criterion.below else "above"
        is_further = (owner, "") in labels
        labels.append((owner, f"_{side}_{finding.criterion.cutoff:g}" if is_further else ""))
    return labels


def _contrast(name: str, kind: str, values: Array) -> CellField:
    meaning = f"{_MEANINGS.get(kind, kind.replace('_', ' '))} of the contrast of {name}"
    return CellField(f"{name}_{kind}", values, meaning, property_units(name), name)


def _of_property(posterior: PosteriorLike, name: str, kind: str) -> CellField:
    if kind == "resolved":
        meaning = f"share of the variance of {name} that the data remove"
        return CellField(f"{name}_resolved", posterior.resolved[name].values, meaning)
    if kind in PLAIN:
        return _contrast(name, kind, getattr(posterior, kind)[name].values)
    return _contrast(name, kind, posterior.quantile(int(kind[1:]) / 100)[name].values[0])


def _of_ore(posterior: PosteriorLike, findings: list[Finding], kind: str) -> list[CellField]:
    fields = []
    for finding, (owner, which) in zip(findings, ore_labels(findings), strict=True):
        name = f"{owner}_{kind}{which}"
        if kind == "probability":
            fields.append(CellField(name, finding.chance, f"probability of {finding.condition}"))
        elif sought([finding]):
            numbers = np.where(posterior.mesh.active, finding.numbers, np.nan)
            fields.append(
                CellField(name, numbers, f"number of the target of {finding.condition}, or 0")
            )
    return fields


def likeliest_rock(posterior: PosteriorLike) -> CellField:
    """Return the label of the likeliest rock of each cell."""
    names = posterior.rocks["rock"].values.tolist()
    labels = np.nan_to_num(posterior.rocks.values).argmax(axis=0)
    key = ", ".join(f"{label} {name}" for label, name in enumerate(names))
    values = np.where(posterior.mesh.active, labels, np.nan)
    return CellField("rock", values, f"likeliest rock: {key}", legend=names)


def _realizations(posterior: PosteriorLike, count: int) -> list[CellField]:
    if not as_draws("realizations", count, 0):
        return []
    check_fits(24 * count * posterior.mesh.size, "The realizations", "Ask for fewer.")
    return [
        _contrast(name, f"realization_{number}", draw[name].values)
        for number, draw in enumerate(posterior.stream(count))
        for name in posterior.prior.properties
    ]


def cell_fields(
    posterior: PosteriorLike, kinds: Sequence[str], findings: list[Finding], realizations: int = 0
) -> list[CellField]:
    """Return some `KINDS` of field, and some realizations."""
    names = posterior.prior.properties
    draws = _realizations(posterior, realizations)
    fields = []
    # These come first, and in this order, for programs that count the columns.
    for name in names:
        fields += [_of_property(posterior, name, kind) for kind in kinds if kind in PLAIN]
        fields += [draw for draw in draws if draw.property == name]
    if "mean" in kinds and any(map(is_remanent, posterior.data)):
        for axis, part in posterior.magnetization.items():
            fields.append(
                CellField(f"magnetization_{axis}", part.values, "mean magnetization", "A/m")
            )
    for kind in kinds:
        if kind in _OF_ORE:
            fields += _of_ore(posterior, findings, kind)
        elif kind == "rock":
            fields.append(likeliest_rock(posterior))
        elif kind not in PLAIN:
            fields += [_of_property(posterior, name, kind) for name in names]
    return fields


def plain_fields(posterior: PosteriorLike, realizations: int = 0) -> list[CellField]:
    """Return the mean, the deviation and some realizations."""
    return cell_fields(posterior, PLAIN, [], realizations)
