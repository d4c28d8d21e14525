"""Reading the Osborne survey, beside pandas, and how the cost grows with the rows."""

import lzma
import tempfile
from functools import partial
from pathlib import Path

import pandas as pd
from manual import publish

import geoinv as gi

from core import FIELD
from measure import measure

READERS = {
    "`pandas.read_csv`": pd.read_csv,
    "`read_table`": gi.io.read_table,
    "`read_survey`, with the projection": partial(gi.io.read_survey, field=FIELD),
}


def count(read, path):
    return len(read(path))


if __name__ == "__main__":
    published = gi.datasets.fetch("osborne/osborne-magnetic.csv.xz")
    header, rows = lzma.decompress(published.read_bytes()).split(b"\n", 1)
    with tempfile.TemporaryDirectory() as folder:
        small, plain, large = (Path(folder, name) for name in ("small", "plain", "large"))
        small.write_bytes(header + b"\n" + rows[: rows.index(b"\n", 2000)])
        plain.write_bytes(header + b"\n" + rows)
        large.write_bytes(header + b"\n" + 10 * rows)
        files = {"As published, in xz": published, "Unpacked": plain, "Ten times the rows": large}
        table = pd.DataFrame("", [*files], [*READERS])
        for row, path in files.items():
            for column, read in READERS.items():
                seconds, memory, _ = measure(None, partial(count, read, path), partial(read, small))
                table.loc[row, column] = f"{seconds:.2f} s in {memory:.1f} GB"
    publish("benchmarks.md", "reading", table)
