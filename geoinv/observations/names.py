"""One rule for the names of holes, rocks and objects: exactly, or else loosely if that is clear."""

import re
import unicodedata
from collections.abc import Iterable

from geoinv.errors import InputError, listing

# A data frame writes whole numbers so, once their column has had a blank.
_WHOLE_NUMBER = re.compile(r"([+-]?\d+)[.,]0+")


def loosely(name: str) -> str:
    """Return a name without its case, and without the decimals of a whole number."""
    name = unicodedata.normalize("NFKC", name).strip().casefold()
    whole = _WHOLE_NUMBER.fullmatch(name)
    return whole[1] if whole else name


def meant_by(name: str, known: Iterable[str]) -> list[str]:
    """Return the known name that is spelt just so, or else all that are loosely the same."""
    names = dict.fromkeys(known)
    if name in names:
        return [name]
    return [other for other in names if loosely(other) == loosely(name)]


def matched(name: str, known: Iterable[str]) -> str | None:
    """Return the known name that a name stands for, if any. One that could be two is refused."""
    found = meant_by(name, known)
    if len(found) > 1:
        raise InputError(
            f"{name!r} could be any of {listing(map(repr, found))}. Spell it just as one of them."
        )
    return found[0] if found else None
