"""Large problems with samples, the joint case, and when the sparse path pays."""

from functools import partial
from importlib.util import find_spec

import numpy as np

import geoinv as gi
from geoinv import multiscale

from core import FIELD, measure_inversion, peer_inversion
from measure import measure

MESH = gi.Mesh.regular((0, 0, -525), (174, 156, 21), 25)
PRIOR = gi.Prior(
    [
        gi.Covariance("spherical", {"density": 2e4}, (600, 500, 250)),
        gi.Covariance("nugget", {"density": 1e3}),
    ]
)


def holes(random, count, per_hole, width, depth):
    collars = random.uniform(0, width, (count, 2)).repeat(per_hole, axis=0)
    return np.column_stack(
        [collars, np.tile(-depth * (np.arange(per_hole) + 0.5) / per_hole, count)]
    )


def large_case():
    random = np.random.default_rng(0)
    points = holes(random, 19, 50, 3900, 500)
    truth = PRIOR.simulate(MESH, 1, seed=0, points=points).isel(realization=0)
    survey = gi.Gravity(random.uniform([0, 0, 1], [4350, 3900, 1], (620, 3)))
    survey = survey.with_values(
        random.normal(gi.forward(MESH, truth["density"], survey), 0.02), 0.02
    )
    return truth["density"].values, [
        survey,
        gi.Samples("density", points, truth["density_at_points"]),
    ]


def directly(data):
    posterior = gi.invert(MESH, data, PRIOR, memory="4GB", progress=False)
    return posterior.mean["density"].values, posterior.std.sizes


def on_blocks(data):
    return multiscale.invert_blocks(MESH, data, PRIOR, (6, 6, 3)).mean["density"].values, None


def downscale(factor):
    mesh = gi.Mesh.regular((0, 0, -1000), (120, 120, 72), 25)
    blocks = multiscale.upscale(mesh, PRIOR.simulate(mesh, 1, seed=0)["density"][0], factor)
    prisms = multiscale.downscale(mesh, {"density": blocks}, PRIOR, factor)["density"]
    return np.abs(multiscale.upscale(mesh, prisms, factor) - blocks).max()


def joint():
    mesh, random = gi.Mesh.regular((0, 0, -500), (26, 26, 10), 50), np.random.default_rng(0)
    sill = {"density": 5e4, "susceptibility": 1e-4}
    prior = gi.Prior([gi.Covariance("spherical", sill, (400, 400, 200), correlation=0.7)])
    data = [
        gi.Magnetic(
            random.uniform([0, 0, 30], [1300, 1300, 40], (441, 3)),
            random.normal(0, 50, 441),
            2,
            field=FIELD,
        ),
        gi.Gravity(
            random.uniform([0, 0, 1], [1300, 1300, 2], (44, 3)), random.normal(0, 0.5, 44), 0.02
        ),
    ]
    posterior = gi.invert(mesh, data, prior, progress=False)
    return posterior.std.sizes, posterior.simulate(100, seed=0).sizes


def survey_with(solver, cells_in_range):
    mesh, random = gi.Mesh.regular((0, 0, -100), (40, 40, 10), 10), np.random.default_rng(0)
    prior = gi.Prior([gi.Covariance("spherical", {"density": 1e4}, 10 * cells_in_range)])
    survey = gi.Gravity(random.uniform([0, 0, 1], [400, 400, 2], (800, 3)), random.random(800), 0.1)
    gi.invert(mesh, survey, prior, solver=solver, progress=False)


def kriging_with(solver, count):
    mesh, random = gi.Mesh.regular((0, 0, -200), (50, 50, 5), 40), np.random.default_rng(0)
    prior = gi.Prior([gi.Covariance("spherical", {"density": 1e4}, (100, 100, 50))])
    samples = gi.Samples(
        "density", holes(random, count // 20, 20, 2000, 200), random.normal(0, 100, count), 10
    )
    multiscale.block_kriging(mesh, samples, prior, solver=solver)


if __name__ == "__main__":
    yardstick = measure_inversion("SimPEG: one smooth model, 2,550 x 25,500", peer_inversion)[0]
    seconds = measure("Joint: 441 + 44 readings, 6,760 cells, 100 realizations", joint, joint, 2)[0]
    print(f"  {seconds / yardstick:.2f} of that")
    truth, data = large_case()
    for label, work in (("570,024 prisms directly, in 4 GB", directly), ("Algorithm 1", on_blocks)):
        seconds, _, (mean, _) = measure(label, partial(work, data), joint)
        left = data[0].values - gi.forward(MESH, mean, data[0])
        print(
            f"  {seconds / yardstick:.1f} times that; gravity residual {left.std():.3f} mGal for a "
            f"noise of 0.02; model error {np.sqrt(np.mean((mean - truth) ** 2)):.1f} kg/m³ RMS"
        )
    for factor in (6, 3):
        label = f"Downscaling to 1,036,800 prisms, {factor}³ in a block"
        print(
            f"  blocks restored to {measure(label, partial(downscale, factor), joint)[2]:.0e} kg/m³"
        )
    for cells in (1, 2, 4):
        for solver in ("direct", "sparse"):
            label = f"800 stations, 16,000 cells, range of {cells} cells: {solver}"
            measure(label, partial(survey_with, solver, cells), partial(survey_with, solver, 1))
    libraries = ["cholmod"] * bool(find_spec("sksparse")) + ["scipy"]
    for count in (1000, 5000):
        for name in ["direct", *libraries]:
            work = partial(kriging_with, "direct" if name == "direct" else "sparse")
            label = f"Kriging {count:,} samples to 12,500 blocks: {name}"
            measure(label, partial(work, count), partial(work, 100), GEOINV_SPARSE=name)
