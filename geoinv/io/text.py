"""The one place where bytes become text, and words become numbers."""

import bz2
import codecs
import gzip
import lzma
import re
import zlib
from os import PathLike
from pathlib import Path

from geoinv.errors import InputError

FilePath = str | PathLike[str]

_COMPRESSIONS = ((b"\x1f\x8b", gzip), (b"\xfd7zXZ", lzma), (b"BZh9", bz2))
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NUMBER = re.compile(r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[ed][+-]?[0-9]+)?|[+-]?nan", re.I)
_LOOKALIKES = {"\u2212": "-", "\xa0": " ", "\u202f": " ", "\ufeff": "", "\u200b": "", "\x1a": ""}


def existing_file(path: FilePath) -> Path:
    """Return the path, refusing one that is no file."""
    path = Path(path)
    if not path.is_file():
        found = "is a folder" if path.is_dir() else "does not exist"
        raise InputError(f"{path} {found}. Check the file's name.")
    return path


def _decode(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return raw.decode(encoding)
    head = raw[:400]
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if len(head) > 3 and zeros.count(0) > 0.8 * len(zeros):
            return raw.decode(encoding)
    try:
        return raw.decode("utf-8")
    except UnicodeDecodeError:
        # Digits are the same in every code page, so only names and units can differ.
        return raw.decode("cp1252", errors="replace")


def read_text(path: FilePath) -> str:
    """Return a file's text with plain line ends, whatever its encoding or compression."""
    path = existing_file(path)
    try:
        raw = path.read_bytes()
        for magic, module in _COMPRESSIONS:
            if raw.startswith(magic):
                raw = module.decompress(raw)
        text = _decode(raw)
    except (OSError, EOFError, ValueError, lzma.LZMAError, zlib.error) as error:
        raise InputError(f"{path} cannot be read: {error}. Copy or export it again.") from None
    text = text.rstrip("\x00")
    if "\x00" in text:
        raise InputError(f"{path} is not a text file. Export it as CSV or in a UBC format.")
    if "\r" in text:
        text = re.sub(r"\r+\n|\r", "\n", text)
    for odd, plain in _LOOKALIKES.items():
        text = text.replace(odd, plain)
    if not text or text.isspace():
        raise InputError(f"{path} is empty.")
    return text


def to_number(word: str) -> float | None:
    """Return the number that a word spells, Fortran exponents included, or None."""
    if not _NUMBER.fullmatch(word):
        return None
    return float(word.replace("d", "e").replace("D", "e"))


def number_at(path: FilePath, line: int, word: str) -> float:
    """Return a word's number, or refuse it with its line."""
    if (value := to_number(word)) is None:
        raise InputError(
            f"{path}, line {line}: expected a number, found {word[:40]!r}. Correct it; numbers "
            "take a decimal point and are separated by spaces."
        )
    return value


def content_lines(text: str) -> list[tuple[int, list[str]]]:
    """Return the numbered lines of words of a UBC file, without comments and blank lines."""
    lines = ((n, line.partition("!")[0].split()) for n, line in enumerate(text.split("\n"), 1))
    return [(number, words) for number, words in lines if words and words[0][0] != "#"]
