"""The default inversion on known ground, beside Gaussian ground and SimPEG's two inversions.

Needs the 'bench' extra. Its arguments are the seeds, by default 0 and 1.
"""

import time
import warnings
from contextlib import redirect_stdout
from io import StringIO
from itertools import product

import pandas as pd
from manual import arguments, publish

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
ROWS = {
    "correlation": "Correlation of the mean with the truth",
    "crps": "CRPS",
    "brier": "Brier score",
    "cells held": "Cells inside their 90% interval",
    "best cells held": "The same, among the 3% of cells with the strongest mean",
    "ore ruled out": "Share of the ore that was ruled out, with a probability under 1%",
    "volume held": "Volume of ore inside its 90% interval",
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", gi.GeoinvWarning)
    rows = []
    for seed, family, magnetic in product(map(int, arguments() or "01"), FAMILIES, (False, True)):
        truth, survey = case(family, magnetic, seed)
        for method, (run, option) in METHODS.items():
            start, draws = time.perf_counter(), run(survey, option)
            row = {"method": method, "family": family.__name__, "s": time.perf_counter() - start}
            rows.append(row | scores(truth, draws))
    table = pd.DataFrame(rows)
    by_method = table.groupby("method", sort=False)
    means = by_method[list(ROWS)].mean().T.map("{:.2f}".format)
    # One model has no intervals.
    means.iloc[3:, 2:] = ""
    ours_alone = by_method.get_group("geoinv, bodies")[list(ROWS)]
    worst = ours_alone.min()
    lower_is_better = ["crps", "brier", "ore ruled out"]
    worst[lower_is_better] = ours_alone[lower_is_better].max()
    means.insert(1, "Its worst deposit", worst.map("{:.2f}".format))
    publish("benchmarks.md", "known ground", means.rename(index=ROWS))
    # The median leaves out the runs that compile.
    print(by_method["s"].median().round(1).to_string())
    print(table.pivot_table("correlation", "method", "family", sort=False).round(2).to_string())
