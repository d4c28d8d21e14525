"""Bodies of unknown magnetization on known ground, beside SimPEG's vector inversion.

Needs the 'bench' extra. Its arguments are the seeds, by default 0 and 1.
"""

import warnings
from contextlib import redirect_stdout
from io import StringIO
from itertools import product

import numpy as np
import pandas as pd
from manual import arguments, publish

import geoinv as gi
from geoinv.observations.surveys import direction

import peers
from known_ground import FAMILIES, FIELD, MESH, case, scores


def degrees_between(vector, angles):
    return np.degrees(np.arccos(vector @ direction(*angles) / np.linalg.norm(vector)))


def ours(survey, magnetization):
    stated = survey.stations, survey.values, survey.error
    posterior = gi.invert(MESH, gi.Magnetic(*stated, field=FIELD, magnetization=magnetization))
    draws = posterior.simulate(100, seed=0)["susceptibility"].values
    return draws, posterior.magnetization.to_array().values, posterior


def theirs(survey, _):
    with redirect_stdout(StringIO()):
        vectors = peers.vector_inversion(MESH, survey).reshape(3, *MESH.shape)
    return np.linalg.norm(vectors, axis=0)[None], vectors, None


METHODS = {
    "Unknown magnetization": (ours, "unknown"),
    "Taken as induced": (ours, None),
    "SimPEG, vector": (theirs, None),
}
# By the figure, its title, how the cases are combined, and its format.
ROWS = {
    "correlation": ("Correlation of the mean with the truth", "mean", "{:.2f}"),
    "brier": ("Brier score", "mean", "{:.2f}"),
    "degrees": ("Median error of direction", "median", "{:.0f}°"),
    "cone": ("Median 90% cone of the first target", "median", "{:.0f}°"),
    "inside cone": ("Cases with the truth inside that cone", "mean", "{:.0%}"),
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", gi.GeoinvWarning)
    rows = []
    for seed, family in product(map(int, arguments() or "01"), FAMILIES):
        random = np.random.default_rng([seed, FAMILIES.index(family)])
        angles = np.degrees(np.arcsin(random.uniform(-1, 1))), random.uniform(-180, 180)
        truth, survey = case(family, True, seed, angles)
        for method, (run, option) in METHODS.items():
            draws, vectors, posterior = run(survey, option)
            row = {"method": method} | scores(truth, draws)
            strongest = draws.mean(axis=0) > np.percentile(draws.mean(axis=0), 97)
            row["degrees"] = degrees_between(vectors[:, strongest].sum(axis=1), angles)
            if option:
                cutoff = posterior.typical_contrasts("susceptibility")[0] / 2
                best = gi.uncertainty.targets(posterior, cutoff, least=0.25).iloc[0]
                miss = degrees_between(direction(best["inclination"], best["declination"]), angles)
                row |= {"cone": best["cone"], "inside cone": float(miss <= best["cone"])}
            rows.append(row)
    by_method = pd.DataFrame(rows).groupby("method", sort=False)
    figures = {
        title: by_method[key].agg(combined).map(form.format, na_action="ignore")
        for key, (title, combined, form) in ROWS.items()
    }
    publish("benchmarks.md", "remanence", pd.DataFrame(figures).T)
