"""Units as files spell them, and their factors to the package's own."""

import math
import re
from functools import lru_cache

from geoinv.errors import InputError

FOOT = 0.3048
US_FOOT = 1200 / 3937
# For each of the package's units, the factor that takes a spelling to it.
FACTORS = {
    "mGal": {
        "mGal": 1.0,
        "µm/s²": 0.1,
        "gu": 0.1,
        "µGal": 1e-3,
        "Gal": 1e3,
        "m/s²": 1e5,
        "nm/s²": 1e-4,
        "mm/s²": 100.0,
        "cm/s²": 1e3,
    },
    "E": {"E": 1.0, "Eo": 1.0, "Eötvös": 1.0, "mGal/km": 10.0, "mGal/m": 1e4, "1/s²": 1e9},
    "nT": {"nT": 1.0, "gamma": 1.0, "pT": 1e-3, "µT": 1e3, "tesla": 1e9},
    "nT/m": {"nT/m": 1.0, "pT/m": 1e-3, "nT/km": 1e-3, "nT/ft": 1 / FOOT},
    "m": {
        "m": 1.0,
        "km": 1e3,
        "dm": 0.1,
        "cm": 0.01,
        "mm": 1e-3,
        "ft": FOOT,
        "ftUS": US_FOOT,
        "inch": 0.0254,
        "yard": 0.9144,
        "mile": 1609.344,
        "fathom": 6 * FOOT,
    },
    "kg/m³": {"kg/m³": 1.0, "g/cm³": 1e3, "t/m³": 1e3},
    "SI": {
        "SI": 1.0,
        "1e-3 SI": 1e-3,
        "1e-5 SI": 1e-5,
        "1e-6 SI": 1e-6,
        "cgs": 4 * math.pi,
        "µcgs": 4e-6 * math.pi,
    },
}
# In this order, these take the words of a unit to its symbols.
_SPELLINGS = {
    r"[µμ]|micro": "u",
    "milli": "m",
    "deci(?=met)": "d",
    "centi": "c",
    "kilo": "k",
    "nano": "n",
    "pico": "p",
    "ö|oe": "o",
    "²|squared": "2",
    "³|cubed": "3",
    r"cubic (\w+)": r"\g<1>3",
    r"met(re|er)s?": "m",
    r"sec(ond)?s?": "s",
    r"gram(me)?s?|\bgms?\b": "g",
    r"(?<=[npu]) ?teslas?": "t",
    r"\btonnes?": "t",
    r"gravity units?": "gu",
    r"(international )?f(ee|oo)t": "ft",
    r"us ?(survey ?)?ft|ft \(?us\)?": "ftus",
    r"\bper\b": "/",
    r"/ ?s ?/ ?s$": "/s2",
    r"^s\^?-2$": "1/s2",
    r"(?<=[sm])(\^|\*\*)?-(?=[23])": "",
    r"[ ^/*()\[\].]": "",
    r"^gc[c3]$|^gml$": "gcm3",
    r"^km3$": "kgm3",
    r"^msi$": "1e-3si",
    r"^usi$": "1e-6si",
    r"^yd$": "yard",
    r"(?<=..)s$": "",
}
# A power of ten before or after a unit, as in "1e-5 m/s2" and "SI x 10^-3".
_SCALE = re.compile(r"[x×*]? ?(?:10(?:\^|\*\*)?|1e|(?<![a-z\d])e)(-\d\d?)(?!\d)|^(0\.0*1) ")
_RAISED_POWER = re.compile("⁻[⁰¹²³⁴⁵⁶⁷⁸⁹]+")
_LOWERED = str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789")
_DEGREES = re.compile(r"°|dd|(decimal|arc)?deg(a|rees?)?(east|north|e|n)?")
_OTHER_UNITS = ("%", "ppm", "-")


@lru_cache(1000)
def _plain(unit: str) -> str:
    plain = unit[:100].lower().replace("_", " ").strip()
    for spelling, symbol in _SPELLINGS.items():
        plain = re.sub(spelling, symbol, plain)
    return plain


def factor_to(target: str, unit: str) -> float | None:
    """Return the factor from a unit to `target`, or None if it is none of that kind."""
    known = {_plain(name): factor for name, factor in FACTORS.get(target, {}).items()}
    unit = _RAISED_POWER.sub(lambda power: power[0].translate(_LOWERED), unit.lower())
    scale = _SCALE.search(unit)
    if _plain(unit) in known or not scale:
        return known.get(_plain(unit))
    factor = known.get(_plain(_SCALE.sub(" ", unit, 1)))
    if factor is None:
        return None
    exponent, decimal = scale.groups()
    return factor * (10.0 ** int(exponent) if exponent else float(decimal))


def is_degrees(unit: str) -> bool:
    """Tell whether a unit is that of longitude and latitude."""
    return bool(_DEGREES.fullmatch(_plain(unit)))


def is_unit(word: str) -> bool:
    """Tell whether a word is any unit that the package knows."""
    known = _plain(word) in _OTHER_UNITS or is_degrees(word)
    return known or any(factor_to(target, word) for target in FACTORS)


def conversion(target: str, unit: str | None, where: str, option: str = "units") -> float:
    """Return the factor from a stated unit to `target`, or 1 for none. A refusal names `option`."""
    if not unit or not target:
        return 1.0
    factor = factor_to(target, unit)
    if factor is None and target == "SI":
        # A susceptibility has no dimension, so its power of ten is often written alone.
        factor = factor_to(target, f"{unit} SI")
    if factor is None:
        raise InputError(
            f"{where}: the unit {unit!r} cannot be converted to {target}. Set {option} to one of "
            f"{', '.join(FACTORS[target])}."
        )
    return factor
