"""Proposed holes, drilled through known ground. The arguments are the seeds of the deposits."""

import warnings

import pandas as pd
from manual import arguments, publish

import geoinv as gi

from known_ground import FAMILIES, MESH, case, metres_cut, ore_of

warnings.simplefilter("ignore", gi.GeoinvWarning)
tables = []
for seed in map(int, arguments() or "0"):
    for family in FAMILIES:
        for magnetic in (False, True):
            truth, survey = case(family, magnetic, seed)
            cutoff, ore = ore_of(truth)
            holes = gi.uncertainty.next_holes(gi.invert(MESH, survey), cutoff, length=400)
            cut = metres_cut(holes, ore)
            held = (holes["cut_p10"] - 0.2 <= cut) & (cut <= holes["cut_p90"] + 0.2)
            tables.append(
                holes.assign(hit=cut > 0, cut=cut, held=held, over=cut > holes["cut_p90"] + 0.2)
            )
table = pd.concat(tables)
# By the column of the table, its title and its format.
COLUMNS = {
    "chance": ("Stated chance", "{:.2f}"),
    "hit": ("Hit ore", "{:.2f}"),
    "cut_p50": ("Stated metres, P50", "{:.0f}"),
    "cut": ("Metres cut", "{:.0f}"),
    "held": ("Cut inside P10 to P90", "{:.0%}"),
    "over": ("Cut over P90", "{:.0%}"),
}
rows = {}
for label, count in (("The first", 1), ("The first three", 3), ("All five", 5)):
    first = table[table.index <= count]
    rows[label] = {title: form.format(first[key].mean()) for key, (title, form) in COLUMNS.items()}
publish("benchmarks.md", "holes", pd.DataFrame(rows).T.rename_axis("Holes"))
