"""How far the default answer is from that of long chains, and how far seeds and meshes move it.

Each figure is the span of a percentile over some runs, in widths from P10 to P90. Raglan's eastern
body is the cells over 0.1 SI in a box around it. With the argument ``reference``, the long runs are
made again and stored, which a change of the prior or of the likelihood needs.
"""

import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import geoinv as gi

# The tests import this module from another folder.
if __package__:
    from . import known_ground
else:
    import known_ground

REFERENCE = Path(__file__).with_name("reference.csv")
LONG = {"effort": 10, "seed": 100}
QUANTITIES = ["volume", "depth", "contrast"]
PERCENTILES = [0.1, 0.5, 0.9]
RAGLAN = "Raglan's eastern body"
OTHER_SEEDS = [{"seed": seed} for seed in (1, 2, 3)]
OTHER_MESHES = [{"cell": 70, "depth": 1000}, {"cell": 140, "depth": 2000}]


def eastern_body(seed=0, effort=1, **sizes):
    """Return P10, P50 and P90 of the body's volume, depth and contrast."""
    survey = gi.datasets.raglan()
    mesh = gi.Mesh.around(survey, clearance=40, **sizes)
    posterior = gi.invert(mesh, survey, seed=seed, effort=effort, progress=False)
    x, y, _ = mesh.centres
    box = (abs(x - 3300) <= 500) & (abs(y - 40_600) <= 800)[:, None] & (mesh.depths <= 900)
    rows = []
    for draw in posterior.stream(256, seed=seed):
        values = draw["susceptibility"].values
        body = box & (values > 0.1)
        volumes = mesh.volumes[body]
        if body.any():
            depth = np.average(mesh.depths[body], weights=volumes)
            rows.append([volumes.sum(), depth, np.average(values[body], weights=volumes)])
    return pd.DataFrame(rows, columns=QUANTITIES).quantile(PERCENTILES)


def all_bodies(family, magnetic, **options):
    """Return the same of all the bodies under a survey of known ground."""
    _, survey = known_ground.case(family, magnetic, seed=7)
    table = gi.invert(known_ground.MESH, survey, progress=False, **options).parameters
    table = table[[f"{survey.property}_{quantity}" for quantity in QUANTITIES]]
    return table.abs().set_axis(QUANTITIES, axis=1).quantile(PERCENTILES)


CASES = {
    "A plate under gravity": partial(all_bodies, known_ground.plate, False),
    "A pipe under magnetics": partial(all_bodies, known_ground.pipe, True),
    RAGLAN: eastern_body,
}


def reference(case):
    """Return the stored percentiles of a case's long run."""
    return pd.read_csv(REFERENCE, index_col=[0, 1]).loc[case]


def spans(runs):
    """Return for each percentile and quantity its span over some runs, in their mean widths."""
    percentiles = pd.concat(runs).groupby(level=0)
    widths = percentiles.mean().loc[0.9] - percentiles.mean().loc[0.1]
    return (percentiles.max() - percentiles.min()) / widths


def row_of(runs):
    print(pd.concat(runs).round(3).to_string(), flush=True)
    found = spans(runs)
    ends = found.loc[[0.1, 0.9]].max()
    return {name.title(): f"{found.loc[0.5, name]:.2f}; {ends[name]:.2f}" for name in QUANTITIES}


if __name__ == "__main__":
    from manual import arguments, publish

    warnings.simplefilter("ignore", gi.GeoinvWarning)
    if arguments() == ["reference"]:
        long_runs = {case: run(**LONG) for case, run in CASES.items()}
        pd.concat(long_runs, names=["case", "percentile"]).to_csv(REFERENCE, float_format="%.4g")
    defaults = {case: run() for case, run in CASES.items()}
    rows = {
        f"{case}: an effort of 1 and of 10": row_of([default, reference(case)])
        for case, default in defaults.items()
    }
    for label, others in (("four seeds", OTHER_SEEDS), ("three meshes", OTHER_MESHES)):
        runs = [defaults[RAGLAN], *(eastern_body(**options) for options in others)]
        rows[f"{RAGLAN}: {label}"] = row_of(runs)
    publish("benchmarks.md", "stability", pd.DataFrame(rows).T)
