"""How far the answer on Raglan's eastern body moves with the seed, the mesh and the effort.

The body is the cells over 0.1 SI in a box around it. Each figure is the span of a percentile over
some runs, in widths from P10 to P90. The arguments choose among seeds, meshes and effort.
"""

import sys

import numpy as np
import pandas as pd

import geoinv as gi

SURVEY = gi.datasets.raglan()
RUNS = {
    "seeds": [{"seed": seed} for seed in range(4)],
    "meshes": [
        {"cell": 70, "depth": 1000},
        {"cell": 100, "depth": 1000},
        {"cell": 140, "depth": 1000},
        {"cell": 100, "depth": 2000},
    ],
    "effort": [{"effort": 1}, {"effort": 10}],
}


def eastern_body(seed=0, effort=1, **sizes):
    """Return P10, P50 and P90 of the body's volume, depth and contrast."""
    mesh = gi.Mesh.around(SURVEY, clearance=40, **sizes)
    posterior = gi.invert(mesh, SURVEY, seed=seed, effort=effort, progress=False)
    x, y, _ = mesh.centres
    box = (abs(x - 3300) <= 500) & (abs(y - 40_600) <= 800)[:, None] & (mesh.depths <= 900)
    rows = []
    for draw in posterior.stream(240, seed=seed):
        values = draw["susceptibility"].values
        body = box & (values > 0.1)
        volumes = mesh.volumes[body]
        if body.any():
            depth = np.average(mesh.depths[body], weights=volumes)
            rows.append([volumes.sum() / 1e6, depth, np.average(values[body], weights=volumes)])
    return pd.DataFrame(rows, columns=["volume", "depth", "contrast"]).quantile([0.1, 0.5, 0.9])


if __name__ == "__main__":
    for label in sys.argv[1:] or RUNS:
        found = pd.concat({str(run): eastern_body(**run) for run in RUNS[label]})
        print(found.unstack().round(2).to_string())
        percentiles = found.groupby(level=1)
        widths = percentiles.mean().loc[0.9] - percentiles.mean().loc[0.1]
        spans = (percentiles.max() - percentiles.min()) / widths
        print(f"Spans over {label}:\n{spans.round(2).to_string()}", flush=True)
