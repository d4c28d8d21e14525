"""Bodies over whole surveys of known ground: their cost, its growth, and their scores.

Needs the 'bench' extra. Its argument is "scores", "growth" or "window", and then any seed.
"""

import warnings
from functools import partial

import numpy as np
import pandas as pd
from manual import arguments, publish
from scipy.ndimage import binary_dilation
from scipy.spatial import KDTree

import geoinv as gi

from known_ground import FAMILIES, block, district, ore_of, scores, volumes_of_bodies
from measure import measure

# The side of each survey in cells, whether it is magnetic, and the shapes of its bodies.
CASES = {
    "Blocks, magnetic, in one piece": (63, True, (block,)),
    "Blocks, magnetic": (200, True, (block,)),
    "Mixed shapes, magnetic": (100, True, FAMILIES[:4]),
    "Mixed shapes, gravity": (100, False, FAMILIES[:4]),
}
# The second survey has ten times the readings and cells of the first.
GROWING_SIDES = (200, 632)
# At this effort the larger one takes minutes, and not an hour.
GROWING_EFFORT = 0.05
# A window reaches so many metres to each side of its target.
WINDOW_REACH = 600
# Ore of fewer cells than this is a corner that was cut off a body, and no target.
LEAST_CELLS = 8
SCORES = {
    "correlation": "Correlation of the mean with the truth",
    "crps": "CRPS",
    "cells held": "Cells inside their 90% interval",
    "ore ruled out": "Share of the ore that was ruled out",
}


def inversion(mesh, survey, **options):
    warnings.simplefilter("ignore", gi.GeoinvWarning)
    posterior = gi.invert(mesh, survey, progress=False, **options)
    draws = [draw[survey.property].values.astype("f4") for draw in posterior.stream(50, seed=0)]
    return np.array(draws), gi.uncertainty.targets(posterior)


def true_amounts(mesh, truth, targets):
    """Return for each target the contrast times volume of the true bodies that it stands for.

    A cell of a body counts for the nearest target in plan, if it is within that one's length.
    """
    in_bodies = binary_dilation(ore_of(truth)[1], np.ones((3, 3, 3)))
    columns = (in_bodies * truth * mesh.volumes).sum(axis=0).ravel()
    places = np.reshape(np.meshgrid(*mesh.centres[:2]), (2, -1)).T
    away, nearest = KDTree(targets[["x", "y"]]).query(places)
    counted = columns * (away < targets["length_p50"].to_numpy()[nearest])
    return np.bincount(nearest, counted, len(targets))


def scored(mesh, truth, survey, draws, targets):
    """Return the scores of the cells, of the bodies' volumes, and of the targets' amounts."""
    of_cells = scores(truth, draws)
    figures = {row: f"{of_cells[name]:.2f}" for name, row in SCORES.items()}
    true, drawn = volumes_of_bodies(truth, draws)
    volumes = np.percentile(drawn, [10, 50, 90], axis=0)[:, true >= LEAST_CELLS]
    amounts = true_amounts(mesh, truth, targets)
    amount = "mass"
    if isinstance(survey, gi.Magnetic):
        amount = "moment"
        amounts *= survey.field.strength
    ranges = targets[[f"{amount}_p{level}" for level in (10, 50, 90)]].to_numpy().T
    figures["Targets, and those with no body"] = f"{len(targets)}; {(amounts == 0).sum()}"
    for name, (low, median, high) in (
        ("volume over the cut-off", volumes / true[true >= LEAST_CELLS]),
        ("mass or moment", ranges[:, amounts > 0] / amounts[amounts > 0]),
    ):
        held = (low <= 1) & (high >= 1)
        figures[f"Median {name}, over the true one"] = f"{np.median(median):.2f}"
        figures[f"True {name} inside P10 to P90"] = f"{held.sum()} of {len(held)}"
    return figures


def measured(side, magnetic, families, seed, **options):
    """Return the size and the cost of one survey's inversion, and what `scored` takes."""
    mesh, truth, survey = measure(None, partial(district, side, magnetic, seed, families))[2]
    size = f"{len(survey):,}; {mesh.size:,}"
    seconds, memory, found = measure(size, partial(inversion, mesh, survey, **options))
    figures = {
        "Readings; cells": size,
        "Time, with 50 realizations and the targets": f"{seconds:.0f} s",
        "Memory": f"{memory:.1f} GB",
    }
    return figures, (mesh, truth, survey, *found)


def window_beside_whole(seed):
    """Return how far a window moves the figures of the strongest target, in their widths."""
    warnings.simplefilter("ignore", gi.GeoinvWarning)
    mesh, _, survey = district(63, True, seed, (block,))
    whole = gi.uncertainty.targets(gi.invert(mesh, survey, progress=False)).iloc[0]
    box = np.repeat([whole.x, whole.y], 2) + WINDOW_REACH * np.array([-1, 1, -1, 1])
    part = gi.processing.window(mesh, [survey], box, cell=np.diff(mesh.x_edges).min())
    found = gi.uncertainty.targets(gi.invert(part.mesh, part.readings([survey]), progress=False))
    own = found.iloc[np.hypot(found.x - whole.x, found.y - whole.y).argmin()]
    moves = {}
    for name in ("moment", "volume", "depth_to_top"):
        width = max(row[f"{name}_p90"] - row[f"{name}_p10"] for row in (whole, own))
        moves[name] = abs(own[f"{name}_p50"] - whole[f"{name}_p50"]) / (width or 1)
    return pd.Series(moves)


if __name__ == "__main__":
    kind, seed = (*arguments(), 0)[:2]
    columns = {}
    if kind == "window":
        print(window_beside_whole(int(seed)).round(2).to_string())
    elif kind == "growth":
        for name, side in zip(("A survey", "Ten times as large"), GROWING_SIDES, strict=True):
            columns[name], _ = measured(side, True, (block,), int(seed), effort=GROWING_EFFORT)
        publish("benchmarks.md", "growth", pd.DataFrame(columns))
    else:
        for name, case in CASES.items():
            cost, found = measured(*case, int(seed))
            columns[name] = cost | scored(*found)
        publish("benchmarks.md", "whole surveys", pd.DataFrame(columns))
