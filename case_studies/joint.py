"""Thesis 6.4: joint against separate inversion, and how well the correlation is learned."""

import warnings

import numpy as np

import geoinv as gi

MESH = gi.Mesh.regular((0, 0, -10), (15, 15, 10), 1)
SURFACE = np.array([[x, y, 0.5] for y in MESH.centres[1] for x in MESH.centres[0]])
SILL = {"density": 5e4, "susceptibility": 1e-4}


def prior_of(sill, correlation):
    return gi.Prior([gi.Covariance("spherical", sill, 5, correlation=correlation)], support="cell")


def hole(x, y):
    return np.array([[x, y, z] for z in MESH.centres[2]])


def scores(truth, surveys, sill, correlation):
    """Return each property's correlation with the truth: separate, then joint."""
    data = [s.with_values(gi.forward(MESH, truth[s.property], s), 0) for s in surveys]
    means = [gi.invert(MESH, data, prior_of(sill, value)).mean for value in (0, correlation)]
    return [
        [np.corrcoef(np.ravel(m[name]), np.ravel(truth[name]))[0, 1] for m in means]
        for name in sill
    ]


def compact():
    """6.4.1: two blocks, with surface gravity and magnetics in one hole."""
    body = np.zeros(MESH.shape)
    body[5:7, 6:9, 4:7] = body[7:9, 6:9, 8:11] = 1
    truth = {"density": 1000 * body, "susceptibility": 0.005 * body}
    magnetic = gi.Magnetic(hole(5.5, 7.5), field=gi.Field(50_000, 75, 45), trend=None)
    sill = {name: values.var() for name, values in truth.items()}
    return scores(truth, [gi.Gravity(SURFACE, trend=None), magnetic], sill, 1.0)


def stochastic(seed):
    """6.4.2: a correlated field, with surface magnetics and gravity in one hole."""
    truth = prior_of(SILL, 0.7).simulate(MESH, 1, seed=seed).isel(realization=0)
    magnetic = gi.Magnetic(SURFACE, field=gi.Field(50_000, 45, 70), trend=None)
    return scores(truth, [gi.Gravity(hole(7.5, 7.5), trend=None), magnetic], SILL, 0.7)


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
    warnings.simplefilter("ignore", gi.GeoinvWarning)
    cases = {
        "Two blocks": compact(),
        "Stochastic, 20 truths": np.mean([*map(stochastic, range(20))], 0),
    }
    for case, found in cases.items():
        for name, (separate, joint) in zip(SILL, found, strict=True):
            print(
                f"{case}, {name}: correlation with the truth {separate:.2f} separate, {joint:.2f} joint"
            )
    print(
        "The thesis's one stochastic truth: 0.12 and 0.29 for density, 0.41 and 0.46 for susceptibility"
    )
    for correlation in (0.7, 0.0):
        found = [learned_correlation(correlation, seed) for seed in range(20)]
        low, median, high = np.quantile(found, [0.1, 0.5, 0.9])
        print(f"True correlation {correlation}: fitted {median:.2f} ({low:.2f} to {high:.2f})")
