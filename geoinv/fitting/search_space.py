"""Where a fit may search: the lengths of its problem, and the user's `fixed` and `limits`."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from geoinv.errors import InputError, check_choice
from geoinv.fitting.parameters import ANGLES, NOISE, Interval, Key
from geoinv.mesh import Mesh
from geoinv.mesh.tensor import smallest_cell
from geoinv.numerics.arrays import as_floats
from geoinv.observations import Observations, Samples

AXES = ("major", "second", "third")
# The names that cover a whole kind of number in a structure.
_PLAIN = ("sill", "ranges", *ANGLES, "correlation", "smoothness")
# These have no default at which they could be fixed.
_NEED_START = ("sill", "ranges", "nugget")

# The ends of one name. Those of a sill may be given for each property.
Ends = ArrayLike | Mapping[str, ArrayLike]
Limits = Mapping[str, Ends]


class SearchSpace:
    """What stays the same during a fit.

    `fixed` and `limits` have names such as ``"ranges"``, ``"ranges.third"``, ``"2.sill.density"``
    or ``"error.tmi"``. `structures` counts those of the user's start, and is 0 without one.

    Attributes
    ----------
    typical_range : float
        In metres. The weak prior on the ranges is centred on it.
    range_bounds : tuple of float
        The shortest and the longest range, in metres.
    """

    def __init__(
        self,
        mesh: Mesh,
        sets: list[Observations],
        properties: Sequence[str],
        structures: int,
        fixed: Iterable[str] | None = None,
        limits: Limits | None = None,
    ) -> None:
        self.chooses_structures = not structures
        self.set_names = [item.name for item in sets]
        cell = smallest_cell(mesh)
        width = max(np.ptp(edges) for edges in mesh.edges)
        # Samples see ranges far shorter than a cell.
        shortest = cell.min() / (20 if any(isinstance(item, Samples) for item in sets) else 2)
        self.range_bounds = (shortest, 2 * width)
        # Anomalies are typically a fifth as wide as their survey, and some cells across.
        typical = np.ptp(np.vstack([item.locations for item in sets]), axis=0).max() / 5
        self.typical_range = float(min(max(typical, 2 * cell[0]), 25 * cell[0], width))

        self.fixed = {fixed} if isinstance(fixed, str) else set(fixed or ())
        if not isinstance(limits or {}, Mapping):
            raise InputError("limits must map names to (low, high), as in {'ranges': (50, 900)}.")
        of_structure = [
            *_PLAIN,
            *(f"ranges.{axis}" for axis in AXES),
            *(f"sill.{name}" for name in properties),
        ]
        known = [*of_structure, "nugget", "error", *(f"error.{name}" for name in self.set_names)]
        numbered = {f"{index + 1}.{name}" for index in range(structures) for name in of_structure}
        for name in self.fixed - numbered:
            check_choice("parameter in fixed", name, [*known, "model"])
        for name in self.fixed:
            if not structures and name.partition(".")[0] in _NEED_START:
                raise InputError(
                    f"{name!r} is fixed, but nothing says at what value. Give a start, or limits."
                )
        self.limits: dict[str, Interval] = {}
        for name, ends in (limits or {}).items():
            if name not in numbered:
                check_choice("parameter in limits", name, known)
            self._add_limits(name, ends, properties)
        if len(properties) > 2 and any("correlation" in name for name in self.limits):
            raise InputError(
                "Correlations among three or more properties can be fixed, not bounded."
            )

    def _add_limits(self, name: str, ends: Ends, properties: Sequence[str]) -> None:
        if isinstance(ends, Mapping) and name.endswith("sill"):
            for part, pair in ends.items():
                check_choice("property in limits", part, properties)
                self._add_limits(f"{name}.{part}", pair, properties)
            return
        pair = as_floats(f"The limits of {name}", ends)
        if name.endswith("ranges") and pair.shape in ((2, 3), (3, 2)):
            for axis, part in zip(AXES, pair if len(pair) == 3 else pair.T, strict=True):
                self._add_limits(f"{name}.{axis}", part, properties)
            return
        signed = name.rpartition(".")[2] in (*ANGLES, "correlation")
        ascending = pair.shape == (2,) and pair[0] <= pair[1]
        if not ascending or not (signed or pair[1] > 0):
            raise InputError(
                f"The limits of {name} must be (low, high) with low <= high"
                f"{'' if signed else ' and high above zero'}, not {ends!r}."
            )
        self.limits[name] = (float(pair[0]), float(pair[1]))

    def _names(self, key: Key, model: str) -> list[str]:
        """Return the names that cover a number, the most particular first."""
        if key.name in NOISE:
            return [f"error.{self.set_names[key.owner]}", "error"]
        names = [key.name]
        if key.name == "ranges":
            names.insert(0, f"ranges.{AXES[key.part]}")
        elif key.name == "sill":
            names.insert(0, f"sill.{key.part}")
        numbered = [f"{key.owner + 1}.{name}" for name in names]
        if model == "nugget" and key.name == "sill":
            return [*numbered, "nugget", *names]
        return [*numbered, *names]

    def is_fixed(self, key: Key, model: str = "") -> bool:
        """Tell whether the user fixed a number of a structure of this model."""
        return not self.fixed.isdisjoint(self._names(key, model))

    def stated_limits(self, key: Key, model: str = "") -> Interval | None:
        """Return the user's limits on a number. Those on all sills leave out the nugget."""
        names = self._names(key, model)
        if model == "nugget":
            names = [name for name in names if not name.startswith("sill")]
        return next((self.limits[name] for name in names if name in self.limits), None)

    def bounds(self, key: Key, model: str, search: Interval) -> Interval:
        """Return the user's limits, completed by those of the search."""
        low, high = self.stated_limits(key, model) or search
        if key.name in ("correlation", "smoothness"):
            widest = (-1, 1) if key.name == "correlation" else search
            return float(np.clip(low, *widest)), float(np.clip(high, *widest))
        if key.name not in ANGLES:
            low = low if low > 0 else min(search[0], high / 10)
            high = high if np.isfinite(high) else max(search[1], low * 10)
        return low, high
