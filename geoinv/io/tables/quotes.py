"""Quotes in a table: those that enclose a field of several lines, and stray ones."""

import re

# A quote at the start of a field, and all up to the one that closes it, if that ends the field.
_FIELD = re.compile(r'(?<![^\s,;|])"((?:[^"]++|"")*+)"(?![^\s,;|])|(?<![^\s,;|])"')
_ODD_LINE = re.compile(r'(?m)^[^"\n]*+(?:"[^"\n]*+"[^"\n]*+)*+"[^"\n]*+$')
_NUMBER = re.compile(r"[+-]?[\d.]+(?:[eE][+-]?\d+)?")
# A line with so many numbers is a row of data, and no line of a remark.
_NUMBERS_IN_ROW = 3


def _like_row(line: str) -> bool:
    numbers = [word for word in re.split(r"[\s,;|]", line) if _NUMBER.fullmatch(word)]
    return len(numbers) >= _NUMBERS_IN_ROW


def on_single_lines(text: str) -> str:
    """Put each record on its first line, so that all lines keep their numbers.

    A quote that is never closed, or that would swallow rows of numbers, is a ditto mark or a slip.
    It becomes an apostrophe.
    """
    if '"' not in text or not _ODD_LINE.search(text):
        return text
    pieces = []
    position = 0
    lost_line_ends = 0

    def with_line_ends(between: str) -> str:
        nonlocal lost_line_ends
        if lost_line_ends and "\n" in between:
            between = between.replace("\n", "\n" * (lost_line_ends + 1), 1)
            lost_line_ends = 0
        return between

    while found := _FIELD.search(text, position):
        pieces.append(with_line_ends(text[position : found.start()]))
        lines = (found[1] or "").split("\n")
        if found[1] is None or (len(lines) > 1 and any(map(_like_row, lines))):
            pieces.append("'")
            position = found.start() + 1
        else:
            pieces.append(found[0].replace("\n", " "))
            position = found.end()
            lost_line_ends += len(lines) - 1
    return "".join([*pieces, with_line_ends(text[position:])])
