"""Thesis 4.5: two magnetic blocks and a stochastic model, with depth weighting and a borehole.

The thesis shows the blocks' places only in a figure. Its stochastic numbers are of one truth.
"""

import numpy as np

import geoinv as gi

from study import Study, compare, correlation, down_hole, exact, known_cells, over_cells

NAME = "susceptibility"
CASES = ("surface", "depth weighting", "hole susceptibility", "hole field", "hole, both")


def inversions(mesh, truth, field, collar, prior):
    stations, hole = over_cells(mesh, 0)[:: 3 if study.small else 1], down_hole(mesh, *collar)
    surface, below = (
        exact(mesh, truth, gi.Magnetic(p, field=field, trend=None)) for p in (stations, hole)
    )
    cells = known_cells(mesh, truth, NAME, hole)
    data = [surface], [surface], [surface, cells], [surface, below], [surface, cells, below]
    priors = [prior, prior.replace(depth_weighting=0.7), prior, prior, prior]
    return [gi.invert(mesh, *case) for case in zip(data, priors, strict=True)]


def spherical(sill, ranges, nugget=0.0):
    structures = [
        gi.Covariance("spherical", {NAME: sill}, ranges),
        gi.Covariance("nugget", {NAME: nugget}),
    ]
    return gi.Prior(structures, support="cell")


study = Study(__file__)
mesh, truth = gi.Mesh.regular((0, 0, -720), (20, 20, 18), (100, 100, 40)), np.zeros((18, 20, 20))
truth[12:16, 8:12, 3:7] = truth[7:11, 8:12, 12:16] = 0.05
results = inversions(
    mesh, truth, gi.Field(50_000, 75, 45), (1150, 1050), spherical(5.5e-5, (500, 500, 300))
)
for case, posterior in zip(CASES, results, strict=True):
    compare(f"Two blocks, {case}: correlation", correlation(posterior.mean[NAME], truth))
for index in (0, 1, 4):
    study.save(f"blocks_{index}", gi.plot.section(results[index], y=1050, fade=False))

mesh = gi.Mesh.regular((0, 0, -800), (20, 20, 20), (100, 100, 40))
prior, scores, errors, gradients = spherical(1e-4, (800, 1000, 400), 1e-6), [], [], []
for seed in study.seeds(10):
    truth = prior.simulate(mesh, 1, seed=seed)[NAME][0]
    results = inversions(mesh, truth, gi.Field(50_000, 45, 70), (1050, 1050), prior)
    scores.append([correlation(posterior.mean[NAME], truth) for posterior in results])
    errors.append([abs(results[index].mean[NAME] - truth).mean() for index in (0, 4)])
    found, peak = (
        gi.uncertainty.gradients(results[4], count=20),
        gi.uncertainty.gradient_norm(truth).max(),
    )
    gradients.append([found["maximum_of_mean"] / peak, found["maximum"].mean() / peak])
published = 0.5050, None, 0.5654, 0.5416, 0.6211
for case, ours, theirs in zip(CASES, np.mean(scores, axis=0), published, strict=True):
    compare(f"Stochastic, {case}: correlation", ours, theirs)
compare("  deviation of the first among truths", np.std(scores, axis=0)[0])
compare("Mean absolute error, surface, SI", np.mean(errors, axis=0)[0], 6.7e-3)
compare("  with both from the hole", np.mean(errors, axis=0)[1], 6.1e-3)
compare(
    "Greatest gradient over the truth's: cokriging", np.mean(gradients, axis=0)[0], 0.0333 / 0.0462
)
compare("  realizations", np.mean(gradients, axis=0)[1], 0.0477 / 0.0462)
study.save("stochastic", gi.plot.section(results[4], y=1050))
