"""The default inversion on known ground, beside Gaussian ground and SimPEG's two inversions.

Needs the 'bench' extra. Its arguments are the seeds, by default 0 and 1.
"""

import sys
import time
import warnings
from contextlib import redirect_stdout
from io import StringIO
from itertools import product

import pandas as pd

import geoinv as gi

import peers
from known_ground import FAMILIES, MESH, case, scores


def ours(survey, ground):
    return gi.invert(MESH, survey, ground=ground).simulate(100, seed=0)[survey.property].values


def theirs(survey, inversion):
    with redirect_stdout(StringIO()):
        model = inversion(MESH, survey).reshape(1, *MESH.shape)
    # SimPEG's densities are in g/cm³.
    return model * (1000 if survey.property == "density" else 1)


METHODS = {
    "geoinv, bodies": (ours, "bodies"),
    "geoinv, Gaussian": (ours, "gaussian"),
    "SimPEG, smooth": (theirs, peers.smooth_inversion),
    "SimPEG, compact": (theirs, peers.compact_inversion),
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", gi.GeoinvWarning)
    rows = []
    for seed, family, magnetic in product(map(int, sys.argv[1:] or "01"), FAMILIES, (False, True)):
        truth, survey = case(family, magnetic, seed)
        for method, (run, option) in METHODS.items():
            start, draws = time.perf_counter(), run(survey, option)
            row = {"method": method, "family": family.__name__, "s": time.perf_counter() - start}
            rows.append(row | scores(truth, draws))
    table = pd.DataFrame(rows)
    # The median leaves out the runs that compile.
    columns = dict.fromkeys(table.columns[3:], "mean") | {"s": "median"}
    print(table.groupby("method", sort=False).agg(columns).round(2).to_string())
    print(table.pivot_table("correlation", "method", "family", sort=False).round(2).to_string())
