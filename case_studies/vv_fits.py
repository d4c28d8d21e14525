"""The thesis's V-V fits of A.5.1, 4.5 and 6.4.2, each over many truths and beside the likelihood.

Sills, ranges and correlations are all free. As in the thesis, the model and its axes are given.
"""

import numpy as np
import pandas as pd

import geoinv as gi

from study import Study, down_hole, exact, over_cells, vv_misfit

study = Study(__file__)


def spherical(sill, ranges, **options):
    return gi.Prior([gi.Covariance("spherical", sill, ranges, **options)], support="cell")


def numbers(prior):
    part = prior.covariances[0]
    found = {f"sill of {name}": sill for name, sill in part.sill.items()}
    if len(found) > 1:
        return found | {"range": part.ranges[0], "correlation": prior.correlation()}
    return found | {f"range {axis + 1}": length for axis, length in enumerate(part.ranges)}


def start_of(mesh, data, like):
    """Return the covariance of the models of least length, on the axes of another."""
    parts = [gi.fitting.minimum_length_prior(mesh, survey).covariances[0] for survey in data]
    ranges, sill = np.array(parts[0].ranges), {k: v for part in parts for k, v in part.sill.items()}
    if len(data) > 1:
        return spherical(sill, ranges.prod() ** (1 / 3))
    # Equal ranges in plan would stay equal.
    return spherical(sill, ranges * [1.01, 1, 1], azimuth=like.covariances[0].azimuth)


def fits(mesh, truth, surveys, like, bins):
    """Return the numbers of the published fit and of the likelihood's, for one truth."""
    data = [exact(mesh, truth[survey.property], survey) for survey in surveys]
    start, options = start_of(mesh, data, like), {"fixed": ["azimuth", "model"], "adaptive": False}
    layout = {"form": "published", "bins": bins}
    fitted = gi.fit(mesh, data, start, method="vv", **layout, **options)
    ratio = vv_misfit(fitted.vv) / vv_misfit(gi.fitting.vv_table(mesh, data, like, **layout))
    likely = gi.fit(mesh, data, start, **options)
    return numbers(fitted.prior) | {"misfit over the true model's": ratio}, numbers(likely.prior)


def independent_readings(mesh, prior, survey):
    """Return (tr K)² / tr K², the independent readings that a mean of squares is worth."""
    draws = prior.simulate(mesh, 20 if study.small else 400, seed=1)[survey.property].values
    squares = np.sum((draws.reshape(len(draws), -1) @ gi.sensitivity(mesh, survey).T) ** 2, axis=1)
    return 2 * squares.mean() ** 2 / squares.var()


def report(name, mesh, prior, surveys, bins, theirs, count):
    truths = prior.simulate(mesh, len(study.seeds(count)), seed=0)
    rows = [
        fits(mesh, truths.isel(realization=n), surveys, prior, bins) for n in study.seeds(count)
    ]
    table = {"true": numbers(prior), "thesis": dict(zip(numbers(prior), theirs, strict=True))}
    for label, found in zip(("V-V", "likelihood"), zip(*rows, strict=True), strict=True):
        table |= {f"{label} P{p}": pd.DataFrame(found).quantile(p / 100) for p in (10, 50, 90)}
    worth = ", ".join(f"{independent_readings(mesh, prior, s):.1f} of {len(s)}" for s in surveys)
    print(f"\n{name}, {len(rows)} truths. Independent readings: {worth}")
    print(pd.DataFrame(table, list(rows[0][0])).to_string(float_format="{:.3g}".format), flush=True)


mesh = gi.Mesh.regular((-500, -500, -4200), (11, 11, 21), (1000, 1000, 200))
prior = spherical({"density": 6e4}, (9000, 5000, 4000), azimuth=135)
gravity = gi.Gravity(over_cells(mesh, 0), trend=None)
report("A.5.1", mesh, prior, [gravity], 100, (9e4, 8900, 6900, 4000), 20)

mesh = gi.Mesh.regular((0, 0, -10), (15, 15, 10), 1)
prior = spherical({"density": 5e4, "susceptibility": 1e-4}, 5, correlation=0.7)
magnetic = gi.Magnetic(over_cells(mesh, 0.5), field=gi.Field(50_000, 45, 70), trend=None)
gravity = gi.Gravity(down_hole(mesh, 7.5, 7.5), trend=None)
report("6.4.2", mesh, prior, [magnetic, gravity], 50, (5e4, 1.2e-4, 4.8, 0.75), 20)

if not study.small:
    mesh = gi.Mesh.regular((0, 0, -800), (20, 20, 20), (100, 100, 40))
    prior = spherical({"susceptibility": 1e-4}, (800, 1000, 400))
    magnetic = gi.Magnetic(over_cells(mesh, 0), field=gi.Field(50_000, 45, 70), trend=None)
    report("4.5, stochastic", mesh, prior, [magnetic], 50, (1.6e-4, 850, 850, 400), 10)

    # The thesis shows the places of the two blocks only in a figure.
    mesh = gi.Mesh.regular((0, 0, -720), (20, 20, 18), (100, 100, 40))
    blocks, theirs = np.zeros(mesh.shape), spherical({"susceptibility": 5.5e-5}, (500, 500, 300))
    blocks[12:16, 8:12, 3:7] = blocks[7:11, 8:12, 12:16] = 0.05
    magnetic = gi.Magnetic(over_cells(mesh, 0), field=gi.Field(50_000, 75, 45), trend=None)
    found = fits(mesh, {"susceptibility": blocks}, [magnetic], theirs, 50)
    table = pd.DataFrame([numbers(theirs), *found], ["thesis", "V-V", "likelihood"])
    print("\n4.5, two blocks\n" + table.T.to_string(float_format="{:.3g}".format))
