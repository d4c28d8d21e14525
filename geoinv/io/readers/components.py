"""Which component of a field a column's name stands for."""

import re

from geoinv.errors import InputError, check_choice
from geoinv.io.frames.units import factor_to
from geoinv.io.tables.names import key_of, stem_key, words_of
from geoinv.io.text import FilePath
from geoinv.observations.surveys import GRAVITY_COMPONENTS, MAGNETIC_COMPONENTS, TENSOR

# Contractors write G or T, either order of the axes, and d for down.
_GRAVITY_GRADIENTS = {
    letter + axes.replace("z", down): name
    for name in (*TENSOR, "g_uv")
    for axes in (name[2:], name[:1:-1])
    for letter in "gt"
    for down in "zd"
}
COMPONENTS = {key_of(name): name for name in (*GRAVITY_COMPONENTS, *MAGNETIC_COMPONENTS)}
COMPONENTS |= _GRAVITY_GRADIENTS
# Some take x to the north and some to the east; some take a magnetic z down and some up.
_OPEN_AXES = r"[gt]([xy][xyz]|z[xy])|tmi[xyzd]|d(t|tmi|b)d[xyz]|(mag|tmi)?(vg|1vd|[vh]?grad(ient)?)"
_GRADIENT_WORD = (
    r"[12]vd|vd[12r]?|[fv]vd|vg|t?hg|thdr?|[tlvhxyz]?grad(ient|iometer)?|(vert|horiz)\w*grad\w*|"
    r"(d[tb])?d[xyz]"
)


class SeveralComponents(InputError):
    """A file holds these `components`, and none was chosen."""

    def __init__(self, path: FilePath, components: list[str]) -> None:
        super().__init__(
            f"{path} holds {', '.join(components)}. Choose one with component (--component), or "
            "its column with columns (--column value=NAME)."
        )
        self.components = components


def kind_of_component(component: str | None) -> str | None:
    """Return the kind of survey that measures a component."""
    if component is None:
        return None
    if component.startswith("tmi"):
        return "magnetic"
    check_choice("component", component, (*GRAVITY_COMPONENTS, *MAGNETIC_COMPONENTS))
    return "gravity" if component in GRAVITY_COMPONENTS else "magnetic"


def component_of(column: str) -> str | None:
    """Return the component that a column is named after, if any."""
    if component := COMPONENTS.get(stem_key(column)):
        return component
    # A processing step may come before or after the name, as in A_Gne_2p67.
    words = re.split(r"[\W_]", column.lower())
    found = {_GRAVITY_GRADIENTS[word] for word in words if word in _GRAVITY_GRADIENTS}
    return found.pop() if len(found) == 1 else None


def names_of(component: str) -> list[str]:
    """Return the keys of the names that stand for a component."""
    return [key for key, name in COMPONENTS.items() if name == component]


def check_axes(path: FilePath, column: str, unit: str) -> None:
    """Refuse a column that has the name or the unit of a gradient, and leaves its axes open."""
    by_word = any(re.fullmatch(_GRADIENT_WORD, word) for word in words_of(column))
    by_unit = factor_to("nT/m", unit) or factor_to("E", unit)
    is_unnamed_gradient = (by_word or by_unit) and not component_of(column)
    if is_unnamed_gradient or re.fullmatch(_OPEN_AXES, stem_key(column)):
        gradients = [name for name in dict.fromkeys(COMPONENTS.values()) if len(name) > len("g_z")]
        raise InputError(
            f"{path}: {column} is named like a gradient, but its axes or its sign "
            "differ between contractors. Set component (--component) to one of "
            f"{', '.join(gradients)}."
        )
