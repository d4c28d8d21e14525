"""What a column's name declares: the quantity, its unit, a factor and a datum, in any order."""

import re

from geoinv.io.frames.units import is_unit

_LONGEST_NAME = 200
# The longest units, such as 1e-5 m s-2, take so many words.
_MOST_UNIT_WORDS = 4
_BRACKETS = re.compile(r"(.+?)\s*[(\[](.*)[)\]]\s*([^()\[\]]*)")
# Capitals start a word only where that is a length or a height's datum, since mGal has one too.
_JOINED = re.compile(r"(?<=[a-z]{2})(?=(?:Ft|Feet|Km|Met(?:re|er)s|A?MSL|AGL)(?![a-z]))")
_FACTOR = re.compile(r"(?i)[x×*]?(10\^?|10?e)-\d\d?|[x×*](10\^?\d+|1e\+?\d+)")
_HEIGHT_UNIT = re.compile(r"(?i)(m|ft)(asl|amsl|bsl|ahd|rl|agl)")
_DATUM = re.compile(
    r"(?i)(navd|ngvd|cgvd|egm|gda|agd|mga|amg|wgs|nad|etrs|osgb|utm|epsg|zone)\d*[ns]?|z\d+[ns]?|"
    r"\d+[ns]?|ahd|a?m?sl|agl|ellipsoid(al)?|orthometric|geoid"
)


def key_of(name: str) -> str:
    """Return a column's name without case, spaces and punctuation."""
    return re.sub(r"[\W_]", "", name.lower())


def words_of(name: str) -> list[str]:
    """Return the words of a name, in lower case."""
    return re.findall(r"[^\W_]+", _JOINED.sub(" ", name).lower())


def _unit_among(words: list[str]) -> slice:
    """Return the first and longest run of words, after the first, that is a unit."""
    for start in range(1, len(words)):
        for stop in range(min(start + _MOST_UNIT_WORDS, len(words)), start, -1):
            text = " ".join(words[start:stop])
            # A single letter is an axis, as in g_e, unless it is the metre.
            is_axis = len(text) == 1 and text != "m"
            if not is_axis and (is_unit(text) or _HEIGHT_UNIT.fullmatch(text)):
                return slice(start, stop)
    return slice(0, 0)


def split_unit(name: str) -> tuple[str, str]:
    """Split ``Elevation (m)`` or ``elev_ft_NAVD88`` into a name and a unit, which may be empty."""
    if len(name) > _LONGEST_NAME:
        return name, ""
    brackets = _BRACKETS.fullmatch(name)
    if len(name) > 1 and not brackets and "_" not in name and " " not in name and is_unit(name):
        return name, name
    outside = f"{brackets[1]} {brackets[3]}" if brackets else name
    words = re.findall(r"[^_ ]+", _JOINED.sub(" ", outside))
    if words and words[0].lower() in ("g", "b") and len(words) == 2 and not brackets:
        return name, ""
    place = _unit_among(words)
    unit = words[place]
    del words[place]
    factors = [word for word in words[1:] if _FACTOR.fullmatch(word)]
    if not unit and not factors and not brackets:
        return name, ""
    stem = " ".join(word for word in words if word not in factors)
    bracketed = [brackets[2]] if brackets else []
    if brackets and is_unit(brackets[2]):
        unit = []
    return stem, " ".join([*unit, *bracketed, *factors])


def key_without_datum(name: str) -> str:
    """Return the key of a name that has lost its unit and the words for its datum."""
    first, *others = words_of(split_unit(name)[0]) or [""]
    return first + "".join(word for word in others if not _DATUM.fullmatch(word))
