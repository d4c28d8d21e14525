"""Depth to basement beside Invert4Geom, on faulted basins with five wells.

Invert4Geom needs GMT, so it gets an environment of its own. The argument is that one's Python. It
is given the middle of the stated contrast and the wells, and the best of three dampings.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter

import geoinv as gi

FINE = gi.Mesh.regular((0, 0, -600), (48, 48, 24), 25)
MESH = gi.Mesh.regular((0, 0, -600), (24, 24, 12), 50)
X, Y = np.meshgrid(*MESH.centres[:2])
CONTRAST = (-550, -300)


def basin(seed):
    """Return the depth of the base under each column, a survey, and the wells' rows and columns."""
    random = np.random.default_rng(seed)
    x, y = np.meshgrid(*FINE.centres[:2]) - random.uniform(500, 700, (2, 1, 1))
    bumps = gaussian_filter(random.normal(size=x.shape), 5)
    bowl = np.exp(
        -((x / random.uniform(220, 360)) ** 2) - (y / 500) ** 2 + 0.2 * bumps / bumps.std()
    )
    base = 10 + random.uniform(200, 350) * bowl * np.where(x + 0.3 * y > 100, 0.4, 1)
    filled = np.clip((base + FINE.z_edges[1:, None, None]) / 25, 0, 1)
    fill = random.uniform(*CONTRAST) * np.exp(FINE.centres[2] / 3000)[:, None, None]
    basement = gaussian_filter(random.normal(size=FINE.shape), 5)
    density = filled * fill + (1 - filled) * 15 * basement / basement.std()
    survey = gi.Gravity(np.column_stack([X.ravel(), Y.ravel(), np.full(X.size, 20.0)]))
    values = gi.forward(FINE, density, survey)
    error = 0.01 * np.ptp(values)
    survey = survey.with_values(random.normal(values, error), error)
    return (
        base.reshape(24, 2, 24, 2).mean(axis=(1, 3)),
        survey,
        tuple(random.integers(2, 22, (2, 5))),
    )


def ours(base, survey, wells):
    start = time.process_time()
    picks = np.column_stack([X[wells], Y[wells], -base[wells]])
    cover = gi.Cover((10, 400), {"density": CONTRAST}, picks=picks)
    depths = gi.invert(MESH, survey, ground=cover).thickness("cover").values
    return depths, time.process_time() - start


def theirs(python, base, survey, wells):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "basin.npz")
        gravity = survey.values.reshape(X.shape)
        np.savez(
            path, axis=X[0], gravity=gravity, error=survey.error[0], wells=wells, picks=base[wells]
        )
        script = Path(__file__).with_name("basins_peer.py")
        subprocess.run([python, script, path, str(-np.mean(CONTRAST))], check=True)
        found = np.load(path)
        return found["depths"], found["seconds"]


if __name__ == "__main__":
    rows = []
    for seed in range(2):
        case = basin(seed)
        depths, seconds = ours(*case)
        low, high = np.quantile(depths, [0.05, 0.95], axis=0)
        held = np.mean((low <= case[0]) & (case[0] <= high))
        error = np.sqrt(np.mean((depths.mean(axis=0) - case[0]) ** 2))
        rows.append({"method": "geoinv", "RMS, m": error, "held": held, "CPU seconds": seconds})
        depths, seconds = theirs(sys.argv[1], *case)
        errors = np.sqrt(np.mean((depths - case[0]) ** 2, axis=(1, 2)))
        rows.append(
            {
                "method": "Invert4Geom",
                "RMS, m": errors.min(),
                "CPU seconds": seconds[errors.argmin()],
            }
        )
    print(pd.DataFrame(rows).groupby("method").mean().round(2).to_string())
