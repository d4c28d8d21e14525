"""Numbers as a reader wants them."""


def rounded(value: float, digits: int = 3) -> str:
    """Write a number to a few digits, without an exponent unless it is tiny."""
    short = float(f"{value:.{digits}g}")
    return f"{short:,.0f}" if abs(short) >= 1000 else f"{short:g}"


def range_in_words(low: float, high: float) -> str:
    """Write a range to two digits, or one number if its ends are alike."""
    return " to ".join(dict.fromkeys([rounded(low, 2), rounded(high, 2)]))


def volume_unit(volume: float) -> tuple[str, float]:
    """Return the name and the size in m³ of a unit that suits a volume."""
    if volume >= 1e9:
        return "km³", 1e9
    return ("million m³", 1e6) if volume >= 1e5 else ("m³", 1)


def volume_range(low: float, high: float) -> str:
    """Write two volumes, given in m³, in a unit that suits them."""
    unit, size = volume_unit(high)
    return f"{range_in_words(low / size, high / size)} {unit}"
