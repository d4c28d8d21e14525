"""Units as files spell them, and their factors to the package's own."""

import re

from geoinv.errors import InputError

# For each of the package's units, the factor that takes a spelling to it.
FACTORS = {
    "mGal": {"mGal": 1.0, "µm/s²": 0.1, "gu": 0.1, "µGal": 1e-3, "Gal": 1e3, "m/s²": 1e5},
    "E": {"E": 1.0, "Eo": 1.0, "Eötvös": 1.0},
    "nT": {"nT": 1.0, "gamma": 1.0, "pT": 1e-3, "µT": 1e3},
    "nT/m": {"nT/m": 1.0, "pT/m": 1e-3, "nT/km": 1e-3, "nT/ft": 1 / 0.3048},
    "m": {"m": 1.0, "metre": 1.0, "meter": 1.0, "km": 1e3, "cm": 0.01}
    | dict.fromkeys(("ft", "feet", "foot"), 0.3048)
    | dict.fromkeys(("ftUS", "US ft", "US survey foot"), 1200 / 3937),
    "kg/m³": {"kg/m³": 1.0, "g/cm³": 1e3, "g/cc": 1e3, "t/m³": 1e3},
    "SI": {"SI": 1.0, "1e-3 SI": 1e-3, "1e-5 SI": 1e-5, "1e-6 SI": 1e-6},
}
_PLAIN = str.maketrans("µμ²³ö", "uu23o", " ^/_*()[].")
_OTHER_UNITS = ("deg", "degree", "°", "%", "ppm", "-")


def _plain(unit: str) -> str:
    plain = re.sub(r"x?10\^?-", "1e-", unit.lower()).translate(_PLAIN)
    return re.sub(r"(?<=[sm])-(?=[23])", "", plain).removesuffix("s")


def factor_to(target: str, unit: str) -> float | None:
    """Return the factor from a unit to `target`, or None if it is none of that kind."""
    known = {_plain(name): factor for name, factor in FACTORS.get(target, {}).items()}
    return known.get(_plain(unit))


def is_unit(word: str) -> bool:
    """Tell whether a word is any unit that the package knows."""
    return _plain(word) in _OTHER_UNITS or any(factor_to(target, word) for target in FACTORS)


def conversion(target: str, unit: str | None, where: str) -> float:
    """Return the factor from a stated unit to `target`; 1 if none is stated."""
    if not unit or not target:
        return 1.0
    if (factor := factor_to(target, unit)) is None:
        raise InputError(
            f"{where}: the unit {unit!r} cannot be converted to {target}. Set units to one of "
            f"{', '.join(FACTORS[target])}."
        )
    return factor
