"""What a column's name declares: the quantity, its unit, a factor and a datum, in any order."""

import re

from geoinv.io.frames.units import factor_to, is_unit

HOLES = ("hole", "holeid", "bhid", "dhid", "siteid", "holename", "borehole", "drillhole", "well")
LINES = ("line", "flightline", "lineno", "linenumber", "lineid")
DEPTHS = ("depth", "dept", "at", "md", "distance", "measureddepth")
STARTS = ("from", "depthfrom", "fromdepth", "mfrom", "top", "topdepth", "depthtop")
ENDS = ("to", "depthto", "todepth", "mto", "bottom", "base", "bottomdepth", "depthbottom")
ERRORS = ("error", "err", "errors", "std", "sd", "stdev", "stddev", "sigma", "uncertainty", "unc")

# A longer name is a sentence, and is not searched for a unit.
_LONGEST_NAME = 200
# The longest units, such as 1e-5 m s-2, take so many words.
_MOST_UNIT_WORDS = 4
_BRACKETS = re.compile(r"(.+?)\s*[(\[](.*)[)\]]\s*([^()\[\]]*)")
# What parts two pairs of brackets in a row, as in Elevation (ft) [NAVD88].
_BETWEEN_BRACKETS = re.compile(r"[)\]]\s*[(\[]")
# Capitals start a word only where that is a length or a height's datum, since mGal has one too.
_JOINED = re.compile(r"(?<=[a-z]{2})(?=(?:Ft|Feet|Km|Met(?:re|er)s|A?MSL|AGL)(?![a-z]))")
_LENGTH_UNITS = "usft|ftus|ft|feet|km"
_GRAVITY_UNITS = "[uµμm]gals?|microgals?|milligals?"
# Drift and shaft also end in ft, so a length is split off only the names of lengths.
_LENGTHS = (
    "elev(?:ation)?|alt(?:itude)?|height|rl|[xyz]|east(?:ing)?|north(?:ing)?|depth|from|to|length"
)
# Each of these matches a word, and a unit or a factor that is written onto its end.
_ATTACHED = (
    re.compile(rf"(?i)(?<![a-z])((?:gps)?(?:{_LENGTHS}))[-./]?({_LENGTH_UNITS})(?![a-z])"),
    re.compile(rf"(?i)([a-z\d]{{2}})[-.]?({_GRAVITY_UNITS})(?![a-z])"),
    re.compile(r"(?i)(si|cgs|gal|nt)([x×*]1[0e])"),
    re.compile(r"(?i)([a-z])([x×*]10\^?-\d)"),
)
_LEADING_UNIT = re.compile(rf"(?i){_LENGTH_UNITS}|{_GRAVITY_UNITS}")
# A database allows no sign in a name, and x10_5 may then stand for either.
_UNSIGNED_POWER = re.compile(r"(?i)(?<=[x×*]10)_(?=\d)")
_FACTOR = re.compile(r"(?i)[x×*]?(10\^?|10?e|e)-\d\d?|[x×*](10\^?\d*|1e\+?\d+)")
# The density of a Bouguer reduction, as in CBA (2.67 g/cc), is no unit of the values.
_REDUCTION_DENSITY = re.compile(r"(?i)\s*([123]\.\d+|[123]\d{3})\s*(g/?cc|g/?cm.|t/?m.|kg/?m.)?\s*")
_HEIGHT_UNIT = re.compile(r"(?i)(m|ft)(asl|amsl|bsl|ahd|rl|agl|bg[ls]|bls)")
# Agencies cut feet short, or run them into the year of a datum: Elev_f, elevft88.
_SHORT_FEET = re.compile(r"(?i)(elev(?:ation)?|alt(?:itude)?|depth|from|to)[_ ]f$")
_FEET_AND_YEAR = re.compile(r"(?i)(ft|feet)(?=(29|88)$)")
_DATUM = re.compile(
    r"(?i)(navd|ngvd|cgvd|egm|gda|agd|mga|amg|wgs|nad|etrs|osgb|utm|epsg|zone)\d*[ns]?|z\d+[ns]?|"
    r"\d+[ns]?|ahd|a?m?sl|agl|bg[ls]|bls|ellipsoid(al)?|orthometric|geoid"
)


def key_of(name: str) -> str:
    """Return a column's name without case, spaces and punctuation."""
    return re.sub(r"[\W_]", "", name.lower())


def words_of(name: str) -> list[str]:
    """Return the words of a name, in lower case."""
    return re.findall(r"[^\W_]+", _JOINED.sub(" ", name).lower())


def _separated(name: str) -> list[str]:
    """Return the words of a name, with each unit and each factor as a word of its own."""
    name = _JOINED.sub(" ", name)
    name = _SHORT_FEET.sub(r"\1 ft", name)
    name = _FEET_AND_YEAR.sub(r"\1 ", name)
    name = _UNSIGNED_POWER.sub("^", name)
    for pattern in _ATTACHED:
        name = pattern.sub(r"\1 \2", name)
    return re.findall(r"[^_ ]+", name)


def _unit_among(words: list[str]) -> slice:
    """Return the first and longest run of words that is a unit."""
    for start in range(1, len(words)):
        last_stop = min(start + _MOST_UNIT_WORDS, len(words))
        for stop in range(last_stop, start, -1):
            text = " ".join(words[start:stop])
            # A single letter is an axis, as in g_e, unless it is the metre.
            is_axis = len(text) == 1 and text != "m"
            if not is_axis and (is_unit(text) or _HEIGHT_UNIT.fullmatch(text)):
                return slice(start, stop)
    if len(words) > 1 and _LEADING_UNIT.fullmatch(words[0]):
        return slice(0, 1)
    return slice(0, 0)


def _is_only_a_unit(name: str) -> bool:
    if "_" in name or " " in name:
        # As words, g_u and its like would spell a unit too.
        return bool(factor_to("nT/m", name))
    return len(name) > 1 and is_unit(name)


def _without_reduction_density(bracketed: str) -> str:
    parts = re.split("[,;]", bracketed)
    kept = [part for part in parts if not _REDUCTION_DENSITY.fullmatch(part)]
    return bracketed if kept == parts else ",".join(kept).strip()


def split_unit(name: str) -> tuple[str, str]:
    """Split ``Elevation (m)`` or ``elev_ft_NAVD88`` into a name and a unit, which may be empty."""
    if len(name) > _LONGEST_NAME:
        return name, ""
    brackets = _BRACKETS.fullmatch(name)
    if brackets:
        words = _separated(f"{brackets[1]} {brackets[3]}")
        bracketed = _without_reduction_density(_BETWEEN_BRACKETS.sub(", ", brackets[2]))
    elif _is_only_a_unit(name):
        return name, name
    else:
        words = _separated(name)
        bracketed = ""
        is_component = len(words) == 2 and words[0].lower() in ("g", "b")
        if is_component:
            return name, ""

    place = _unit_among(words)
    unit = words[place]
    del words[place]
    factors = [word for word in words[1:] if _FACTOR.fullmatch(word)]
    if not (unit or factors or brackets):
        return name, ""
    if is_unit(bracketed):
        unit = []
    if bracketed:
        unit.append(bracketed)
    stem = " ".join(word for word in words if word not in factors)
    return stem, " ".join([*unit, *factors])


def stem_key(name: str) -> str:
    """Return the key of a name that has lost its unit."""
    stem, _ = split_unit(name)
    return key_of(stem)


def key_without_datum(name: str) -> str:
    """Return the key of a name that has lost its unit and the words for its datum."""
    stem, _ = split_unit(name)
    first, *others = words_of(stem) or [""]
    return first + "".join(word for word in others if not _DATUM.fullmatch(word))
