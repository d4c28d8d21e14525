"""Equivalent layers beside the paper's complex transforms and Harmonica. Needs 'bench'."""

import sys
from functools import partial
from importlib.util import find_spec

import numpy as np

import geoinv as gi

from measure import measure

SPACING, DEPTH, RISE = 50.0, 200.0, 300.0


def field(x, y, z, side):
    """Return g_z of a few point masses, which are the same at any size of grid."""
    random, total = np.random.default_rng(0), 0.0
    for east, north, depth, sign in random.uniform(
        [0.2, 0.2, 0.04, -1], [0.8, 0.8, 0.1, 1], (6, 4)
    ):
        width = side * SPACING
        below = z + depth * width
        squared = (x - east * width) ** 2 + (y - north * width) ** 2 + below**2
        total = total + 10 * sign * (depth * width) ** 2 * below / (squared * np.sqrt(squared))
    return total


def survey(side, error):
    axis, stations = SPACING * np.arange(side), np.zeros((side, side, 3))
    stations[..., 0], stations[..., 1] = axis, axis[:, None]
    values = np.random.default_rng(1).normal(field(axis, axis[:, None], 0, side), 0.02)
    return gi.Gravity(stations.reshape(-1, 3), values.ravel(), error, trend=None)


def our_iterations(data):
    """An error of 0 keeps the iteration from stopping at the noise."""
    return gi.equivalent_layer(data, depth=DEPTH, method="excess_mass", iterations=50).info


def papers_iterations(data):
    """Embed in a grid twice as wide, and take complex transforms of the whole of it."""
    side = round(len(data) ** 0.5)
    lags = np.fft.fftfreq(2 * side, 1 / (2 * side)) * SPACING
    eigenvalues = np.fft.fft2(6.6743e-6 * DEPTH / (lags**2 + lags[:, None] ** 2 + DEPTH**2) ** 1.5)
    values, mass = data.values.reshape(side, side), SPACING**2 / (2 * np.pi * 6.6743e-6)
    masses, residual = np.zeros_like(values), values
    for _ in range(50):
        masses += mass * residual
        product = np.fft.ifft2(eigenvalues * np.fft.fft2(masses, eigenvalues.shape))
        residual = values - product[:side, :side].real
    return {"iterations": 50, "residual": np.sqrt(np.mean(residual**2))}


def our_default(data):
    return gi.equivalent_layer(data).info


def our_default_with_gaps(data):
    """A corner and a round hole are missing, which is a tenth of the grid."""
    x, y = data.stations[:, :2].T / data.stations[:, 0].max()
    return our_default(data.subset((x + y > 0.4) & (np.hypot(x - 0.6, y - 0.6) > 0.08)))


def our_continuation(data):
    return gi.equivalent_layer(data, depth=DEPTH).predict(data.stations + np.array([0, 0, RISE]))


def harmonicas_continuation(data):
    import harmonica

    x, y, z = np.array(data.stations).T
    sources = harmonica.EquivalentSourcesGB(
        depth=DEPTH, damping=1, window_size=2000, random_state=0
    )
    return sources.fit((x, y, z), np.array(data.values)).predict((x, y, z + RISE))


LARGE_WARM_UP = (our_continuation, our_default, our_default_with_gaps)


def timed(label, work, side, error, repeats=1, **environment):
    warm_up = partial(work, survey(190 if work in LARGE_WARM_UP else 45, error))
    return measure(label, work, warm_up, repeats, partial(survey, side, error), **environment)


if __name__ == "__main__":
    theirs, _, info = timed("Complex transforms: 1,000,000 nodes", papers_iterations, 1000, 0)
    print(f"  residual {info['residual']:.6f}")
    for library in ["ducc0"] * bool(find_spec("ducc0")) + ["scipy"]:
        label = f"geoinv ({library}): the same 50 iterations"
        ours, _, info = timed(label, our_iterations, 1000, 0, 2, GEOINV_FFT=library)
        print(f"  {theirs / ours:.1f} times as fast, residual {info['residual']:.6f}")
    for label, work in (("the default", our_default), ("with gaps", our_default_with_gaps)):
        ours, _, info = timed(f"geoinv: {label}, choosing depth and noise", work, 1000, None, 2)
        print(f"  {theirs / ours:.1f} times as fast, residual {info['residual']:.6f}")
    truth, seconds = field(*survey(200, 0).stations.T[:2], RISE, 200), []
    for name, work in (("Harmonica", harmonicas_continuation), ("geoinv", our_continuation)):
        time, _, values = timed(f"{name}: fit and continue 40,000 nodes", work, 200, 0.02)
        print(f"  RMS error {np.sqrt(np.mean((values - truth) ** 2)):.4f} mGal")
        seconds.append(time)
    print(f"  {seconds[0] / seconds[1]:.0f} times as fast")
    if "--quick" not in sys.argv:
        timed("geoinv: 25,000,000 nodes, 50 iterations", our_iterations, 5000, 0)
