"""Proposed holes, drilled through known ground. The arguments are the seeds of the deposits."""

import sys
import warnings

import pandas as pd

import geoinv as gi

from known_ground import FAMILIES, MESH, case, metres_cut, ore_of

warnings.simplefilter("ignore", gi.GeoinvWarning)
tables = []
for seed in map(int, sys.argv[1:] or "0"):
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
table = pd.concat(tables)[["chance", "hit", "cut_p50", "cut", "held", "over"]]
means = {f"first {count}": table[table.index <= count].mean() for count in (1, 3, 5)}
print(f"{len(tables)} deposits\n{pd.DataFrame(means).T.round(2).to_string()}")
