"""Printing a table of results, and with --write putting it into the manual."""

import re
import sys
from pathlib import Path

DOCS = Path(__file__).parents[2] / "docs"
WRITE = "--write"


def arguments():
    """Return the script's other arguments."""
    return [word for word in sys.argv[1:] if word != WRITE]


def publish(page, name, table):
    """Print a table of texts. With --write, replace the one under ``<!-- table: name -->``."""
    header = [table.index.name or "", *table.columns]
    lines = [f"| {' | '.join(header)} |", "|---" * len(header) + "|"]
    lines += [f"| {' | '.join(row)} |" for row in table.fillna("").itertuples()]
    print("\n".join(lines))
    if WRITE not in sys.argv:
        return
    mark = f"<!-- table: {name} -->\n"
    text = (DOCS / page).read_text("utf-8")
    new = mark + "\n".join(lines) + "\n"
    text, count = re.subn(re.escape(mark) + r"(\|.*\n)*", lambda match: new, text)
    if count != 1:
        raise SystemExit(f"{page} must have {mark.strip()} once.")
    (DOCS / page).write_text(text, "utf-8")
