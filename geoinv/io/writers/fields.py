"""The fields of a result that are exported, each with its name, its unit and its meaning."""

import unicodedata
import zlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple
from urllib.parse import quote

import numpy as np

from geoinv.errors import InputError, check_choice
from geoinv.mesh import Mesh
from geoinv.mesh.tensor import stepped
from geoinv.numerics.arrays import Array, as_draws
from geoinv.observations import property_units
from geoinv.result import LabelledResult
from geoinv.runtime.memory import check_fits
from geoinv.uncertainty.cells import statistic
from geoinv.uncertainty.criteria import CutOff
from geoinv.uncertainty.findings import Finding, ore_rocks
from geoinv.uncertainty.posterior import rock_names

KINDS = ("mean", "std", "probability", "p10", "p50", "p90", "target", "rock", "resolved")
# All that a format gets by default if programs count its columns.
PLAIN = ("mean", "std")
_OF_ORE = {"probability", "target"}
_MEANINGS = {"std": "standard deviation"}
# A realization is held once, and copied twice on its way into a file.
_BYTES_FOR_VALUE = 24
# File systems and VTK take 255 bytes, which must also hold the user's own stem.
_LONGEST_NAME = 130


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


def file_names(names: Iterable[str], safe: str = "") -> list[str]:
    """Return names that every file system takes and tells apart. Letters of any script stay."""
    found: list[str] = []
    for name in names:
        plain = "".join(sign if sign.isalnum() else quote(sign, safe) for sign in name)
        encoded = plain.encode()
        if len(encoded) > _LONGEST_NAME:
            end = (_LONGEST_NAME - 10) // 2
            middle = b"~%08x~" % zlib.crc32(encoded)
            plain = (encoded[:end] + middle + encoded[-end:]).decode(errors="ignore")
        # Windows and macOS do not tell cases apart.
        while plain.casefold() in map(str.casefold, found):
            plain += "_2"
        found.append(plain)
    return found


def kinds_of(fields: str | Iterable[str], posterior: LabelledResult) -> list[str]:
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


class OreLabel(NamedTuple):
    """The words before and after the kind, in the names of one finding's fields and maps."""

    prefix: str
    suffix: str = ""

    def name(self, kind: str) -> str:
        """Return a name such as ``density_probability_below_-230``."""
        return f"{self.prefix}_{kind}{self.suffix}"


def ore_labels(findings: list[Finding]) -> list[OreLabel]:
    """Return each finding's label. A property's first cut-off goes by the property alone."""
    labels: list[OreLabel] = []
    for finding in findings:
        label = OreLabel(finding.rock or finding.name)
        ore = finding.criterion
        if label in labels and isinstance(ore, CutOff):
            label = OreLabel(label.prefix, f"_{ore.side}_{ore.cutoff:g}")
        labels.append(label)
    return labels


def _contrast(name: str, kind: str, values: Array) -> CellField:
    meaning = f"{_MEANINGS.get(kind, kind.replace('_', ' '))} of the contrast of {name}"
    return CellField(f"{name}_{kind}", values, meaning, property_units(name), name)


def _of_property(posterior: LabelledResult, name: str, kind: str) -> CellField:
    if kind == "resolved":
        meaning = f"share of the variance of {name} that the data remove"
        return CellField(f"{name}_resolved", posterior.resolved[name].values, meaning)
    return _contrast(name, kind, statistic(posterior, name, kind).values)


def _of_ore(posterior: LabelledResult, findings: list[Finding], kind: str) -> list[CellField]:
    fields = []
    for finding, label in zip(findings, ore_labels(findings), strict=True):
        if kind == "probability":
            meaning = f"probability of {finding.condition}"
            fields.append(CellField(label.name(kind), finding.chance, meaning))
        elif finding.is_sought:
            numbers = np.where(posterior.mesh.active, finding.numbers, np.nan)
            meaning = f"number of the target of {finding.condition}, or 0"
            fields.append(CellField(label.name(kind), numbers, meaning))
    return fields


def likeliest_rock(posterior: LabelledResult) -> CellField:
    """Return the label of the likeliest rock of each cell."""
    names = rock_names(posterior)
    labels = np.nan_to_num(posterior.rocks.values).argmax(axis=0)
    key = ", ".join(f"{label} {name}" for label, name in enumerate(names))
    values = np.where(posterior.mesh.active, labels, np.nan)
    return CellField("rock", values, f"likeliest rock: {key}", legend=names)


def _realizations(posterior: LabelledResult, count: int) -> list[CellField]:
    if not as_draws("realizations", count, 0):
        return []
    check_fits(_BYTES_FOR_VALUE * count * posterior.mesh.size, "The realizations", "Ask for fewer.")
    return [
        _contrast(name, f"realization_{number}", draw[name].values)
        for number, draw in enumerate(posterior.stream(count))
        for name in posterior.prior.properties
    ]


def cell_fields(
    posterior: LabelledResult, kinds: Sequence[str], findings: list[Finding], realizations: int = 0
) -> list[CellField]:
    """Return some `KINDS` of field, and some realizations."""
    names = posterior.prior.properties
    draws = _realizations(posterior, realizations)
    fields = []
    # These come first, and in this order, for programs that count the columns.
    for name in names:
        fields += [_of_property(posterior, name, kind) for kind in kinds if kind in PLAIN]
        fields += [draw for draw in draws if draw.property == name]
    if "mean" in kinds and posterior._is_turned:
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


def in_place(mesh: Mesh, fields: list[CellField]) -> tuple[Mesh, list[CellField]]:
    """Return a mesh and its fields as other programs must have them. That moves a profile's."""
    cells, laid_out = stepped(mesh)
    return cells, [replace(field, values=laid_out(field.values)) for field in fields]
