"""Thesis 6.4: joint against separate inversion, and how well the correlation is learned."""

import numpy as np

import geoinv as gi

from study import Study, compare, down_hole, exact, over_cells
from study import correlation as likeness

MESH = gi.Mesh.regular((0, 0, -10), (15, 15, 10), 1)
SURFACE = over_cells(MESH, 0.5)
SILL = {"density": 5e4, "susceptibility": 1e-4}


def prior_of(sill, correlation):
    return gi.Prior([gi.Covariance("spherical", sill, 5, correlation=correlation)], support="cell")


def scores(truth, surveys, sill, correlation, study=None):
    """Return each property's correlation with the truth: separate, then joint."""
    data = [exact(MESH, truth[survey.property], survey) for survey in surveys]
    results = [gi.invert(MESH, data, prior_of(sill, value)) for value in (0, correlation)]
    for label, result in zip(("separate", "joint"), results, strict=True) if study else ():
        study.save(label, gi.plot.section(result, "susceptibility", y=7.5, fade=False))
    return [[likeness(result.mean[name], truth[name]) for result in results] for name in sill]


def compact(study=None):
    """6.4.1: two blocks, with surface gravity and magnetics in one hole."""
    body = np.zeros(MESH.shape)
    body[5:7, 6:9, 4:7] = body[7:9, 6:9, 8:11] = 1
    truth = {"density": 1000 * body, "susceptibility": 0.005 * body}
    magnetic = gi.Magnetic(down_hole(MESH, 5.5, 7.5), field=gi.Field(50_000, 75, 45), trend=None)
    sill = {name: values.var() for name, values in truth.items()}
    return scores(truth, [gi.Gravity(SURFACE, trend=None), magnetic], sill, 1.0, study)


def stochastic(seed):
    """6.4.2: a correlated field, with surface magnetics and gravity in one hole."""
    truth = prior_of(SILL, 0.7).simulate(MESH, 1, seed=seed).isel(realization=0)
    magnetic = gi.Magnetic(SURFACE, field=gi.Field(50_000, 45, 70), trend=None)
    return scores(truth, [gi.Gravity(down_hole(MESH, 7.5, 7.5), trend=None), magnetic], SILL, 0.7)


def learned_correlation(correlation, seed):
    """Fit everything by default to two surface surveys with 2% noise."""
    truth = prior_of(SILL, correlation).simulate(MESH, 1, seed=seed).isel(realization=0)
    random, data = np.random.default_rng(seed), []
    for survey in (gi.Gravity(SURFACE), gi.Magnetic(SURFACE, field=gi.Field(50_000, 45, 70))):
        values = gi.forward(MESH, truth[survey.property], survey)
        data.append(
            survey.with_values(random.normal(values, 0.02 * values.std()), 0.02 * values.std())
        )
    return gi.fit(MESH, data).prior.correlation()


if __name__ == "__main__":
    study = Study(__file__)
    cases = {
        "Two blocks": (compact(study), [(None, None)] * 2),
        "Stochastic": (
            np.mean([*map(stochastic, study.seeds(20))], 0),
            [(0.12, 0.29), (0.41, 0.46)],
        ),
    }
    for case, (found, published) in cases.items():
        for name, ours, theirs in zip(SILL, found, published, strict=True):
            compare(f"{case}, {name}: correlation, separate", ours[0], theirs[0])
            compare("  joint", ours[1], theirs[1])
    for correlation in () if study.small else (0.7, 0.0):
        found = [learned_correlation(correlation, seed) for seed in study.seeds(20)]
        compare(f"Median fitted correlation for a true {correlation}", np.median(found))
