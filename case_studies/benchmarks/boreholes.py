"""Large problems with samples, the joint case, and when the sparse path pays."""

from functools import partial
from importlib.util import find_spec

import numpy as np
import pandas as pd
from manual import publish

import geoinv as gi
from geoinv import multiscale

from core import FIELD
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


def cost(seconds, memory):
    return {"Time": f"{seconds:.1f} s", "Memory": f"{memory:.1f} GB"}


def with_stated_priors():
    label = "Joint, 441 + 44 readings, 6,760 cells, 100 realizations"
    rows = {label: cost(*measure(label, joint, joint, 2)[:2])}
    truth, data = large_case()
    for label, work in (
        ("620 stations and 950 samples on 570,024 prisms, directly, with variance", directly),
        ("The same on coarse blocks, then downscaled", on_blocks),
    ):
        seconds, memory, (mean, _) = measure(label, partial(work, data), joint)
        left = data[0].values - gi.forward(MESH, mean, data[0])
        rows[label] = cost(seconds, memory) | {
            "Gravity residual": f"{left.std():.3f} mGal",
            "RMS error of the model": f"{np.sqrt(np.mean((mean - truth) ** 2)):.0f} kg/m³",
        }
    for factor in (6, 3):
        label = f"Downscaling to 1,036,800 prisms, in blocks of {factor}³"
        seconds, memory, error = measure(label, partial(downscale, factor), joint)
        print(f"  blocks restored to {error:.0e} kg/m³")
        rows[label] = cost(seconds, memory)
    return pd.DataFrame(rows).T


def sparse_or_direct():
    solvers = {"Direct, by FFT": ("direct", "scipy"), "Sparse, by SciPy": ("sparse", "scipy")}
    if find_spec("sksparse"):
        solvers["Sparse, by CHOLMOD"] = ("sparse", "cholmod")
    # Each case has its work, its size, and the size that warms it up.
    cases = {
        f"800 stations, 16,000 cells of 10 m, a range of {10 * cells} m": (survey_with, cells, 1)
        for cells in (1, 2, 4)
    }
    for count in (1000, 5000):
        cases[f"Kriging {count:,} samples to 12,500 blocks"] = (kriging_with, count, 100)
    table = pd.DataFrame("", [*cases], [*solvers])
    for row, (work, size, small) in cases.items():
        for column, (solver, library) in solvers.items():
            timed, warm_up = partial(work, solver, size), partial(work, solver, small)
            seconds = measure(None, timed, warm_up, GEOINV_SPARSE=library)[0]
            table.loc[row, column] = f"{seconds:.2f} s"
    return table


if __name__ == "__main__":
    publish("benchmarks.md", "boreholes", with_stated_priors())
    publish("benchmarks.md", "sparse", sparse_or_direct())
