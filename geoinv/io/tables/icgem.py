"""Grids of the International Centre for Global Earth Models, which list one node in each row."""

import re

from geoinv.errors import InputError
from geoinv.io.tables.delimited import parse_table
from geoinv.io.tables.layout import TableLayout
from geoinv.io.tables.table import TERRAIN, Table
from geoinv.io.text import FilePath, to_number

END_OF_HEAD = re.compile(r"(?m)^[ \t]*end_of_head\b")


def parse_icgem(path: FilePath, text: str) -> Table:
    """Return the nodes, with the height that the header states for all of them."""
    head = END_OF_HEAD.split(text, 1)[0].split("\n")
    rows = [line.split() for line in head if line.strip()]
    if len(rows) < 2 or len(rows[-1]) != len(rows[-2]) or not rows[-1][0].startswith("["):
        raise InputError(
            f"{path} is an ICGEM file without named columns, such as a model's coefficients. "
            "Compute a grid from it on ICGEM's site."
        )
    names = ["height" if name.startswith("h_over") else name for name in rows[-2]]
    layout = TableLayout(" ", len(head) + 1, len(names), names, rows[-1])
    table = parse_table(path, text, layout=layout)
    table.renamed = dict(zip(rows[-2], names, strict=True))
    table.system = "EPSG:4326"
    if names[-1].startswith("topography"):
        table.roles[TERRAIN] = names[-1]

    stated = {key: words for key, *words in rows if words}
    if "gapvalue" in stated and (gap := to_number(stated["gapvalue"][0])) is not None:
        table.dummies = dict.fromkeys(table.frame.columns, (gap,))
    height_word, *unit = stated.get("height_over_ell", [""])
    height = to_number(height_word)
    if height is not None and "height" not in names:
        table.frame["height"] = height
        table.units["height"] = unit[0] if unit else "m"
    return table
