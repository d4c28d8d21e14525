"""LAS well logs, through lasio."""

import io
import re

import numpy as np

from geoinv.errors import InputError, require
from geoinv.io.tables import Table
from geoinv.io.text import FilePath


def is_las(text: str) -> bool:
    """Tell whether a text starts as a LAS file does."""
    return bool(re.match(r"(?:\s*#.*\n)*\s*~V", text[:10_000], re.I))


def parse_las(path: FilePath, text: str) -> Table:
    """Return the curves of a log, with its depth and its well's name as columns."""
    lasio = require("lasio", "formats", "Reading LAS logs")
    try:
        log = lasio.read(io.StringIO(text))
        frame = log.df().reset_index()
    except Exception as error:  # lasio raises many kinds.
        raise InputError(f"{path} is not a LAS file that can be read: {error}") from None
    units = {curve.mnemonic: {"F": "ft"}.get(curve.unit, curve.unit) for curve in log.curves}
    units["depth"] = units[frame.columns[0]]
    frame = frame.rename(columns={frame.columns[0]: "depth"})
    frame["hole"], units["hole"] = str(log.well.get("WELL").value).strip(), ""
    lines = text.split("\n")
    start = next(
        (n for n, line in enumerate(lines, 1) if line.lstrip().upper().startswith("~A")), 0
    )
    rows = [n for n, line in enumerate(lines, 1) if n > start and line.strip()[:1] not in ("", "#")]
    # A wrapped log spreads each depth over the same number of lines.
    frame.index = np.array(rows)[np.arange(len(frame)) * (len(rows) // max(len(frame), 1))]
    return Table(path, frame, units)
