"""The matrix-free solver on whole surveys, and how its cost grows. Needs the 'bench' extra."""

from functools import partial

import numpy as np
import pandas as pd
from manual import publish

import geoinv as gi

from core import FIELD
from measure import measure

SILL = {"density": 1e4, "susceptibility": 1e-4}


def case(side, component, scattered=0, layers=20):
    """Return side x side readings, or some scattered over hills, with 8 cells of padding."""
    mesh = gi.Mesh.regular((-400, -400, -25 * layers), (side + 16, side + 16, layers), (50, 50, 25))
    random = np.random.default_rng(0)
    x, y = np.meshgrid(*(centres[8:-8] for centres in mesh.centres[:2]))
    stations = np.column_stack([x.ravel(), y.ravel(), np.full(x.size, 40.0)])
    if scattered:
        stations = random.uniform(0, 50 * side, (scattered, 3))
        stations[:, 2] = 60 * (np.sin(stations[:, 0] / 900) * np.cos(stations[:, 1] / 1300) - 1)
        mesh, stations = mesh.below(stations), stations + np.array([0, 0, 60])
    survey = gi.Gravity(stations) if component == "g_z" else gi.Magnetic(stations, field=FIELD)
    sill = {survey.property: SILL[survey.property]}
    prior = gi.Prior([gi.Covariance("spherical", sill, (800, 800, 300))])
    truth = prior.simulate(mesh, 1, seed=0)[survey.property][0]
    values = gi.forward(mesh, truth, survey, tolerance=2e-3)
    error = 0.02 * values.std()
    return mesh, survey.with_values(random.normal(values, error), error), prior


def mean(mesh, survey, prior):
    return gi.invert(mesh, survey, prior, solver="iterative", progress=False).info["iterations"]


def row_of(*options):
    mesh, survey, prior = measure(None, partial(case, *options))[2]
    warm_up = partial(mean, *case(12, survey.component, 100, 4))
    seconds, memory, iterations = measure(None, partial(mean, mesh, survey, prior), warm_up)
    return {
        "Cells": f"{mesh.size:,}",
        "Iterations": str(iterations),
        "Time": f"{seconds:.1f} s",
        "Memory": f"{memory:.2f} GB",
    }


if __name__ == "__main__":
    rows = {
        f"{side} x {side} `{component}`": row_of(side, component)
        for side in (158, 500)
        for component in ("g_z", "tmi")
    }
    rows["100,000 `tmi`, scattered and draped over hills"] = row_of(300, "tmi", 100_000)
    publish("benchmarks.md", "large", pd.DataFrame(rows).T.rename_axis("Readings"))
