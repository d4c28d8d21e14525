"""Thesis A.5: stochastic densities, exact gravity and five holes. Ours are means over truths."""

import numpy as np

import geoinv as gi
from geoinv import uncertainty

from study import Study, compare, correlation, down_hole, exact, known_cells, over_cells

study = Study(__file__)
mesh = gi.Mesh.regular((-500, -500, -4200), (11, 11, 21), (1000, 1000, 200))
structure = gi.Covariance("spherical", {"density": 6e4}, (9000, 5000, 4000), azimuth=135)
prior, collars = gi.Prior([structure], support="cell"), [(2, 2), (2, 8), (5, 5), (8, 2), (8, 8)]
holes = np.vstack([down_hole(mesh, 1000 * x, 1000 * y) for x, y in collars])
rows, seeds = [], study.seeds(20)
for seed, truth in zip(
    seeds, prior.simulate(mesh, len(seeds), seed=0, method="lu")["density"], strict=True
):
    gravity = exact(mesh, truth, gi.Gravity(over_cells(mesh, 0), trend=None))
    cells = known_cells(mesh, truth, "density", holes)
    alone, posterior = (gi.invert(mesh, data, prior) for data in (gravity, [gravity, cells]))
    mean, steep = posterior.mean["density"], uncertainty.gradients(posterior, count=30, seed=seed)
    noisy = gravity.with_values(np.random.default_rng(seed).normal(gravity.values, 5**0.5), 5**0.5)
    misfits = uncertainty.apply(
        gi.invert(mesh, [noisy, cells], prior),
        lambda draw, noisy=noisy: np.var(gi.forward(mesh, draw["density"], noisy) - noisy.values),
        count=30,
    )
    peak = uncertainty.gradient_norm(truth).max()
    spreads = [truth.std(), mean.std(), posterior.simulate(10, seed=seed)["density"].std()]
    scores = [correlation(alone.mean["density"], truth), correlation(mean, truth)]
    rows.append(
        [
            *scores,
            *spreads,
            misfits.mean(),
            steep["maximum_of_mean"] / peak,
            steep["maximum"].mean() / peak,
        ]
    )

PUBLISHED = {
    "Correlation with the truth, from gravity": None,
    "  with five holes": None,
    "Deviation of the truth, kg/m³": 225,
    "  of cokriging": 185,
    "  of realizations": 224.8,
    "Variance of the realizations' misfit under noise, mGal²": 5,
    "Greatest gradient over the truth's: cokriging": None,
    "  realizations": None,
}
for (label, published), ours in zip(PUBLISHED.items(), np.mean(rows, axis=0), strict=True):
    compare(label, ours, published)
study.save("mean", gi.plot.section(posterior, y=5000))
study.save(
    "under_300",
    gi.plot.section(posterior, y=5000, show=uncertainty.probability(posterior, below=300)),
)
