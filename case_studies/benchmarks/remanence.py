"""Bodies of unknown magnetization on known ground, beside SimPEG's vector inversion.

Needs the 'bench' extra. Its arguments are the seeds, by default 0 and 1.
"""

import sys
import time
import warnings
from contextlib import redirect_stdout
from io import StringIO
from itertools import product

import numpy as np
import pandas as pd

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
    "geoinv, unknown": (ours, "unknown"),
    "geoinv, induced": (ours, None),
    "SimPEG, vector": (theirs, None),
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", gi.GeoinvWarning)
    rows = []
    for seed, family in product(map(int, sys.argv[1:] or "01"), FAMILIES):
        random = np.random.default_rng([seed, FAMILIES.index(family)])
        angles = np.degrees(np.arcsin(random.uniform(-1, 1))), random.uniform(-180, 180)
        truth, survey = case(family, True, seed, angles)
        for method, (run, option) in METHODS.items():
            start, (draws, vectors, posterior) = time.perf_counter(), run(survey, option)
            row = {"method": method, "s": time.perf_counter() - start} | scores(truth, draws)
            strongest = draws.mean(axis=0) > np.percentile(draws.mean(axis=0), 97)
            row["degrees"] = degrees_between(vectors[:, strongest].sum(axis=1), angles)
            if option:
                cutoff = posterior.typical_contrasts("susceptibility")[0] / 2
                best = gi.uncertainty.targets(posterior, cutoff, least=0.25).iloc[0]
                miss = degrees_between(direction(best["inclination"], best["declination"]), angles)
                row |= {"cone": best["cone"], "inside cone": float(miss <= best["cone"])}
            rows.append(row)
    table = pd.DataFrame(rows)
    columns = dict.fromkeys(["correlation", "brier", "inside cone"], "mean") | dict.fromkeys(
        ["s", "degrees", "cone"], "median"
    )
    print(table.groupby("method", sort=False).agg(columns).round(2).T.to_string())
