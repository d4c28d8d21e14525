"""The one place where bytes become text, and words become numbers."""

import bz2
import codecs
import gzip
import lzma
import os
import re
import zipfile
import zlib
from contextlib import suppress
from os import PathLike
from pathlib import Path
from typing import IO

import numpy as np

from geoinv.errors import InputError
from geoinv.numerics.arrays import Array
from geoinv.runtime.memory import check_fits

FilePath = str | PathLike[str]

# Each line's number, counted from 1, and its words.
Lines = list[tuple[int, list[str]]]

# In bytes. The largest airborne surveys come in a few gigabytes of text.
LARGEST_TEXT = 4_000_000_000
# In bytes. Some grids are written with a whole row, or all their values, on one line.
LONGEST_LINE = 50_000_000
# A text is held so many times over while it is decoded and cleaned.
_COPIES = 4
# A format shows within so many bytes.
_HEAD = 20_000
_COMPRESSIONS = {rb"\x1f\x8b": gzip, rb"\xfd7zXZ": lzma, rb"BZh[1-9]1AY": bz2}
_READING_ERRORS = (
    OSError,
    EOFError,
    ValueError,
    RuntimeError,
    lzma.LZMAError,
    zlib.error,
    zipfile.BadZipFile,
)
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NUMBER = re.compile(r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[ed][+-]?[0-9]+)?|[+-]?nan", re.I)
_LOOKALIKES = {"\u2212": "-", "\xa0": " ", "\u202f": " ", "\ufeff": "", "\u200b": "", "\x1a": ""}
# NULs that pad a field are dropped. Within a number, one must still show as a fault.
_LOOKALIKES |= {"\x00": "\ufffd"}


def existing_file(path: FilePath) -> Path:
    """Return the path, refusing one that is no file."""
    path = Path(path)
    if not path.is_file():
        found = "is a folder" if path.is_dir() else "does not exist"
        raise InputError(f"{path} {found}. Check the file's name.")
    return path


def beside(path: Path) -> Path | None:
    """Return a file that goes with another, whatever the case of its suffix."""
    names = (path, path.with_suffix(path.suffix.upper()), path.with_suffix(path.suffix.title()))
    return next((name for name in names if os.path.isfile(name)), None)


def _as_windows(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    # Digits are the same in every code page, so only names and units can differ.
    odd = bytes(error.object[error.start : error.end])
    return odd.decode("cp1252", "replace"), error.end


codecs.register_error("geoinv-windows", _as_windows)


def _decode(raw: bytes | bytearray) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if raw.startswith(mark):
            return raw.decode(encoding)
    # Without a mark, UTF-16 shows in every other byte being zero.
    head = raw[:400]
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if len(head) > 3 and zeros.count(0) > 0.8 * len(zeros):
            return raw.decode(encoding)
    return raw.decode("utf-8", "geoinv-windows")


def _unpacked(path: Path) -> IO[bytes]:
    with path.open("rb") as file:
        head = file.read(10)
    if head.startswith(b"PK\x03\x04"):
        with zipfile.ZipFile(path) as archive:
            names = [name for name in archive.namelist() if not re.search(r"/$|^__MACOSX", name)]
            if len(names) != 1:
                raise ValueError(f"the archive holds {len(names)} files, not one")
            return archive.open(names[0])
    for signature, module in _COMPRESSIONS.items():
        if re.match(signature, head):
            return module.open(path)
    return path.open("rb")


def _plain(text: str) -> str:
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if "\x00" in text:
        text = re.sub(r"(?m)(?<!\x00)\x00++(?=[,;|\t\"]|$)", "", text)
    for odd, plain in _LOOKALIKES.items():
        text = text.replace(odd, plain)
    return text


def text_head(path: FilePath) -> str:
    """Return the start of a file's text, or nothing if it has none."""
    try:
        with _unpacked(existing_file(path)) as file:
            return _plain(_decode(file.read(_HEAD)).rstrip("\x00"))
    except _READING_ERRORS:
        return ""


def _is_binary(text: str) -> bool:
    start = text[:2000]
    control_characters = re.findall(r"[\x00-\x08]", start)
    return "\x00" in text and len(control_characters) > len(start) / 10


def _read_within_limits(path: Path) -> bytearray:
    raw = bytearray()
    line_start = 0
    with _unpacked(path) as file:
        # A piece is too short to hold a whole line that is over the limit.
        while piece := file.read(LONGEST_LINE):
            found = [piece.find(mark) for mark in (b"\n", b"\r")]
            first_end = min((index for index in found if index >= 0), default=len(piece))
            if len(raw) + first_end - line_start > LONGEST_LINE:
                raise ValueError(f"a line is over the limit of {LONGEST_LINE:,} bytes")
            if first_end < len(piece):
                line_start = len(raw) + max(piece.rfind(b"\n"), piece.rfind(b"\r")) + 1
            raw += piece
            if len(raw) > LARGEST_TEXT:
                raise ValueError(f"it is over the limit of {LARGEST_TEXT:,} bytes")
            check_fits(_COPIES * len(raw), f"Reading {path}", "Cut it to the area of interest.")
    return raw


def read_text(path: FilePath) -> str:
    """Return a file's text with plain line ends, whatever its encoding or compression."""
    path = existing_file(path)
    try:
        text = _decode(_read_within_limits(path)).rstrip("\x00")
    except InputError:
        raise
    except _READING_ERRORS as error:
        raise InputError(f"{path} cannot be read: {error}. Copy or export it again.") from None
    if _is_binary(text):
        raise InputError(f"{path} is not a text file. Export it as CSV or in a UBC format.")
    text = _plain(text)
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
    value = to_number(word)
    if value is None:
        raise InputError(
            f"{path}, line {line}: expected a number, found {word[:40]!r}. Correct it; numbers "
            "take a decimal point and are separated by spaces."
        )
    return value


def all_numbers(path: FilePath, text: str) -> Array:
    """Return every word of a text as a number, refusing any other with its line."""
    if not re.search(r"[^\s\d.+\-eEnNaA]", text):
        with suppress(ValueError):
            return np.array(text.split(), float)
    lines = content_lines(text)
    return np.array([number_at(path, line, word) for line, words in lines for word in words])


def content_lines(text: str) -> Lines:
    """Return the numbered lines of words of a UBC file, without comments and blank lines."""
    lines = []
    for number, line in enumerate(text.split("\n"), 1):
        words = line.partition("!")[0].split()
        if words and not words[0].startswith("#"):
            lines.append((number, words))
    return lines
