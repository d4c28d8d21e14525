"""Thesis A.4: a dipping dyke, with and without known gradients across its walls.

The thesis shows the dyke only in a figure. Ours has its variance and its length.
"""

import numpy as np

import geoinv as gi

from study import Study, compare, correlation, exact, over_cells, vv_misfit

study = Study(__file__)
mesh, truth = gi.Mesh.regular((0, 0, -2200), (22, 22, 22), 100), np.zeros((22, 22, 22))
for step in range(17):
    truth[18 - step, 10:13, 2 + step : 5 + step] = 1500
gravity = gi.Gravity(over_cells(mesh, 0)[:: 5 if study.small else 1], trend=None)
gravity = exact(mesh, truth, gravity)
compare("Variance of the true density", truth.var(), 32_000)
compare("Least gravity, mGal", gravity.values.min(), 0.2028)
compare("Greatest gravity, mGal", gravity.values.max(), 2.0306)

# As in the thesis, geology gives the direction of the dyke, and the fit the rest.
# Its sill suits only readings less their mean. Equal ranges in plan would stay equal.
centred = gi.Gravity(gravity.stations, gravity.values, 0)
least = gi.fitting.minimum_length_prior(mesh, centred, model="exponential").covariances[0]
tilted = least.replace(ranges=np.multiply(least.ranges, [1.01, 1, 1]), azimuth=90, dip=-45)
theirs = tilted.replace(sill={"density": 19_000}, ranges=(1500, 200, 200))
nugget = gi.Covariance("nugget", {"density": 62})
prior = gi.Prior([theirs, nugget], support="cell")
options = {
    "method": "vv",
    "form": "published",
    "fixed": ["azimuth", "dip", "rake"],
    "adaptive": False,
}
starts = {"the thesis's answer": theirs, "the model of least length": tilted}
for label, start in list(starts.items())[: 1 if study.small else 2]:
    fitted = gi.fit(mesh, centred, prior.replace(covariances=[start, nugget]), **options)
    found = fitted.prior.covariances[0]
    compare(f"V-V fit from {label}: sill", found.sill["density"], 19_000)
    for axis, *pair in zip(
        ("down dip", "second", "third"), found.ranges, theirs.ranges, strict=True
    ):
        compare(f"  range {axis}, m", *pair)
    stated = gi.fitting.vv_table(mesh, centred, prior, form="published")
    compare("  misfit over that of the thesis's model", vv_misfit(fitted.vv) / vv_misfit(stated))
    mean = gi.invert(mesh, gravity, fitted.prior).mean["density"]
    compare("  correlation of the inversion with the truth", correlation(mean, truth))

# The rest uses the thesis's covariance.
outside = np.array([[150 + 100 * step, 1150, -350 - 100 * step] for step in (2, 5, 8, 11)])
walls = gi.Differences("density", outside, outside + np.array([100, 0, 0]), [1500] * 4)
for label, data in (("gravity", [gravity]), ("gravity and gradients", [gravity, walls])):
    posterior = gi.invert(mesh, data, prior)
    mean = posterior.mean["density"]
    compare(f"From {label}: correlation with the truth", correlation(mean, truth))
    steepest = float(mean.diff("x").max())
    compare("  largest step between cells, kg/m³", steepest, 1500 if len(data) > 1 else None)
    study.save(label.replace(" ", "_"), gi.plot.section(posterior, y=1150, fade=False))
