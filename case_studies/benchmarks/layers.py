"""Equivalent layers beside the paper's complex transforms and Harmonica. Needs 'bench'.

--quick leaves out the largest grid, and --write puts the tables into the manual.
"""

import sys
from functools import partial
from importlib.util import find_spec

import numpy as np
import pandas as pd
from manual import publish

import geoinv as gi

from measure import measure

SPACING = 50.0
DEPTH = 200.0
RISE = 300.0
NOISE = 0.02


def field(x, y, z, side):
    """Return g_z of a few point masses, which are the same at any size of grid."""
    random = np.random.default_rng(0)
    total = 0.0
    for east, north, depth, sign in random.uniform(
        [0.2, 0.2, 0.04, -1], [0.8, 0.8, 0.1, 1], (6, 4)
    ):
        width = side * SPACING
        below = z + depth * width
        squared = (x - east * width) ** 2 + (y - north * width) ** 2 + below**2
        total = total + 10 * sign * (depth * width) ** 2 * below / (squared * np.sqrt(squared))
    return total


def survey(side, error):
    axis = SPACING * np.arange(side)
    stations = np.zeros((side, side, 3))
    stations[..., 0] = axis
    stations[..., 1] = axis[:, None]
    values = np.random.default_rng(1).normal(field(axis, axis[:, None], 0, side), NOISE)
    return gi.Gravity(stations.reshape(-1, 3), values.ravel(), error, trend=None)


def survey_with_gaps(side, error):
    """A corner and a round hole are missing, which is a tenth of the grid."""
    whole = survey(side, error)
    x, y = whole.stations[:, :2].T / whole.stations[:, 0].max()
    return whole.subset((x + y > 0.4) & (np.hypot(x - 0.6, y - 0.6) > 0.08))


def our_iterations(data):
    """An error of 0 keeps the iteration from stopping at the noise."""
    return gi.equivalent_layer(data, depth=DEPTH, method="excess_mass", iterations=50).info


def papers_iterations(data):
    """Embed in a grid twice as wide, and take complex transforms of the whole of it."""
    side = round(len(data) ** 0.5)
    lags = np.fft.fftfreq(2 * side, 1 / (2 * side)) * SPACING
    eigenvalues = np.fft.fft2(6.6743e-6 * DEPTH / (lags**2 + lags[:, None] ** 2 + DEPTH**2) ** 1.5)
    values = data.values.reshape(side, side)
    mass = SPACING**2 / (2 * np.pi * 6.6743e-6)
    masses = np.zeros_like(values)
    residual = values
    for _ in range(50):
        masses += mass * residual
        product = np.fft.ifft2(eigenvalues * np.fft.fft2(masses, eigenvalues.shape))
        residual = values - product[:side, :side].real
    return {"iterations": 50, "residual": np.sqrt(np.mean(residual**2))}


def our_default(data):
    return gi.equivalent_layer(data).info


def our_continuation(data):
    return gi.equivalent_layer(data, depth=DEPTH).predict(data.stations + np.array([0, 0, RISE]))


def harmonicas_continuation(data):
    import harmonica

    x, y, z = np.array(data.stations).T
    sources = harmonica.EquivalentSourcesGB(
        depth=DEPTH, damping=1, window_size=2000, random_state=0
    )
    return sources.fit((x, y, z), np.array(data.values)).predict((x, y, z + RISE))


def timed(work, side, error, repeats=1, make=survey, **environment):
    """Return the seconds, the GB and the result of some work on a grid of `side` nodes each way."""
    # The default takes the path of a large grid only from 30,000 readings on.
    small = make(190 if work in (our_default, our_continuation) else 45, error)
    prepare = partial(make, side, error)
    return measure(None, work, partial(work, small), repeats, prepare, **environment)


def beside_the_paper():
    runs = {
        "The paper's recipe": timed(papers_iterations, 1000, 0),
        "geoinv, by default": timed(our_default, 1000, None, 3),
        "geoinv, by default, with gaps": timed(our_default, 1000, None, 3, survey_with_gaps),
    }
    iterations = "geoinv, the paper's 50 iterations"
    if find_spec("ducc0"):
        runs[iterations] = timed(our_iterations, 1000, 0, 2, GEOINV_FFT="ducc0")
    runs[f"{iterations}, without `fast`"] = timed(our_iterations, 1000, 0, 2, GEOINV_FFT="scipy")
    speeds = {name: runs["The paper's recipe"][0] / run[0] for name, run in runs.items()}
    if "--quick" not in sys.argv:
        runs[f"{iterations}, on 25,000,000 nodes"] = timed(our_iterations, 5000, 0)
    rows = {
        name: {
            "Seconds": f"{seconds:.2f}",
            "Times as fast": f"{speeds[name]:.1f}" if name in speeds else "",
            "GB": f"{gigabytes:.2f}",
            "RMS residual, mGal": f"{info['residual']:.4f}",
        }
        for name, (seconds, gigabytes, info) in runs.items()
    }
    return pd.DataFrame(rows).T


def beside_harmonica():
    x, y, _ = survey(200, 0).stations.T
    truth = field(x, y, RISE, 200)
    rows = {}
    for name, work in (("geoinv", our_continuation), ("Harmonica", harmonicas_continuation)):
        seconds, _, values = timed(work, 200, NOISE)
        error = np.sqrt(np.mean((values - truth) ** 2))
        rows[name] = {"Seconds": f"{seconds:.2f}", "RMS error, mGal": f"{error:.4f}"}
    return pd.DataFrame(rows).T


if __name__ == "__main__":
    publish("benchmarks.md", "layers", beside_the_paper())
    publish("benchmarks.md", "layers beside Harmonica", beside_harmonica())
