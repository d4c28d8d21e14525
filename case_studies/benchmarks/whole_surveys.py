"""Bodies over whole surveys of known ground: their cost, its growth, and their scores.

Needs the 'bench' extra. Its argument is the seed, by default 0.
"""

import warnings
from functools import partial

import numpy as np
import pandas as pd
from manual import arguments, publish

import geoinv as gi

from known_ground import block, district, scores, volumes_of_bodies
from measure import measure

# The second survey has ten times the readings and cells of the first.
SIDES = (63, 200)
# Ore of fewer cells than this is a corner that was cut off a block, and no target.
LEAST_CELLS = 8
SCORES = {
    "correlation": "Correlation of the mean with the truth",
    "crps": "CRPS",
    "cells held": "Cells inside their 90% interval",
    "ore ruled out": "Share of the ore that was ruled out",
}


def inversion(mesh, survey):
    warnings.simplefilter("ignore", gi.GeoinvWarning)
    posterior = gi.invert(mesh, survey, progress=False)
    draws = posterior.stream(50, seed=0)
    return np.array([draw[survey.property] for draw in draws], np.float32)


def column(side, seed):
    """Return the heading and the figures of one magnetic survey over buried blocks."""
    mesh, truth, survey = measure(None, partial(district, side, True, seed, families=(block,)))[2]
    heading = f"{len(survey):,} readings, {mesh.size:,} cells"
    seconds, memory, draws = measure(heading, partial(inversion, mesh, survey))
    scored = scores(truth, draws)
    figures = {row: f"{scored[name]:.2f}" for name, row in SCORES.items()}

    true, drawn = volumes_of_bodies(truth, draws)
    targets = true >= LEAST_CELLS
    low, median, high = np.percentile(drawn[:, targets], [10, 50, 90], axis=0)
    held = (low <= true[targets]) & (true[targets] <= high)
    figures["Bodies whose volume is inside P10 to P90"] = f"{held.sum()} of {len(held)}"
    figures["Median of P50 over the true volume"] = f"{np.median(median / true[targets]):.2f}"
    figures["Time, with 50 realizations"] = f"{seconds:.0f} s"
    figures["Memory"] = f"{memory:.1f} GB"
    return heading, figures


if __name__ == "__main__":
    seed = int(arguments()[0]) if arguments() else 0
    table = pd.DataFrame(dict(column(side, seed) for side in SIDES))
    publish("benchmarks.md", "whole surveys", table)
