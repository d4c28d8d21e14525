"""Whether the default fit recovers known truths, and how its cost grows with the survey."""

import time
import warnings

import numpy as np
import pandas as pd
from manual import publish

import geoinv as gi

FIELD = gi.Field(50_000, 60, 20)


def stations_over(mesh, height):
    x, y = np.meshgrid(*mesh.centres[:2])
    return np.column_stack([x.ravel(), y.ravel(), np.full(x.size, height)])


def with_noise(mesh, truth, survey, seed):
    values = gi.forward(mesh, truth, survey)
    error = 0.02 * values.std()
    return survey.with_values(np.random.default_rng(seed).normal(values, error), error)


def stationary_truths():
    mesh = gi.Mesh.regular((0, 0, -1200), (20, 20, 12), 100)
    stations = stations_over(mesh, 20.0)
    rows = {}
    for survey, sill in ((gi.Gravity(stations), 1e4), (gi.Magnetic(stations, field=FIELD), 1e-4)):
        name, found = survey.property, []
        prior = gi.Prior([gi.Covariance("spherical", {name: sill}, (800, 800, 400))])
        for seed in range(20):
            truth = prior.simulate(mesh, 1, seed=seed)[name][0]
            posterior = gi.invert(mesh, with_noise(mesh, truth, survey, seed), ground="gaussian")
            inside = abs(truth - posterior.mean[name]) < 1.645 * posterior.std[name]
            ranges = posterior.prior.covariances[0].ranges
            found.append([float(inside.mean()), np.sqrt(ranges[0] * ranges[1])])
        low, median, high = np.quantile(found, [0.1, 0.5, 0.9], axis=0)
        rows[type(survey).__name__] = {
            "Cells inside the 90% interval, median": f"{median[0]:.2f}",
            "Its P10": f"{low[0]:.2f}",
            "Its P90": f"{high[0]:.2f}",
            "Median fitted range": f"{median[1]:.0f} m",
        }
    return pd.DataFrame(rows).T


def one_dimension():
    """Repeat the test of the thesis, appendix A.10."""

    def prior(nugget, sill, length):
        structures = [
            gi.Covariance("gaussian", {"a": sill}, length),
            gi.Covariance("nugget", {"a": nugget}),
        ]
        return gi.Prior(structures, support="cell")

    mesh = gi.Mesh.regular((0, 0, 0), (500, 1, 1), 1)
    for form in ("variogram", "covariance"):
        found = []
        for values in prior(0.3, 0.7, 35).simulate(mesh, 100, seed=0)["a"].values:
            data = gi.CellValues("a", stations_over(mesh, 0.5), values.ravel())
            fitted = gi.fit(mesh, data, prior(0.5, 0.5, 20), method="vv", form=form, adaptive=False)
            smooth, nugget = fitted.prior.covariances
            found.append([nugget.sill["a"], smooth.sill["a"], smooth.ranges[1]])
        print(f"V-V, {form}: nugget, sill, range {np.median(found, 0).round(2)} for 0.3, 0.7, 35")


def growing_surveys():
    prior = gi.Prior([gi.Covariance("spherical", {"susceptibility": 1e-4}, (800, 800, 400))])
    for count in (25, 50, 100, 200):
        mesh = gi.Mesh.regular((0, 0, -1000), (count, count, 10), 100)
        truth = prior.simulate(mesh, 1, seed=0)["susceptibility"][0]
        survey = with_noise(mesh, truth, gi.Magnetic(stations_over(mesh, 50.0), field=FIELD), 0)
        start = time.perf_counter()
        ranges = gi.fit(mesh, survey, adaptive=False).prior.covariances[0].ranges
        print(f"{len(survey):,} readings: {time.perf_counter() - start:.0f} s, {ranges[0]:.0f} m")


if __name__ == "__main__":
    warnings.simplefilter("ignore", gi.GeoinvWarning)
    publish("benchmarks.md", "learned covariance", stationary_truths())
    one_dimension()
    growing_surveys()
