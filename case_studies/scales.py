"""Thesis 5.4: a stochastic density model, inverted on blocks with more and more borehole data."""

import numpy as np

import geoinv as gi
from geoinv import multiscale

from study import Study, compare

MESH, FACTORS = gi.Mesh.regular((0, 0, -10), (35, 35, 20), (1, 1, 0.5)), (5, 5, 4)
PRIOR = gi.Prior(
    [
        gi.Covariance("spherical", {"density": 5e4}, (15, 13, 5)),
        gi.Covariance("nugget", {"density": 100}),
    ]
)
COLLARS = [(7.5, 7.5), (7.5, 27.5), (27.5, 7.5), (27.5, 27.5), (17.5, 17.5)]
PUBLISHED = {
    "surface gravity": 94.8,
    "+ borehole gravity": 88.0,
    "+ densities in five holes, and no borehole gravity": 84.5,
    "+ both": 83.9,
}


def case_data(seed):
    """Return the true blocks, and the data of each case."""
    blocks, random = multiscale.coarsen(MESH, FACTORS), np.random.default_rng(seed)
    points = np.array([[x, y, z] for x, y in COLLARS for z in MESH.centres[2]])
    draw = PRIOR.simulate(MESH, 1, seed=seed, points=points).isel(realization=0)
    truth = multiscale.upscale(MESH, draw["density"], FACTORS)

    def survey(stations):
        empty = gi.Gravity(stations, trend=None)
        return empty.with_values(
            random.normal(gi.forward(blocks, truth, empty), 1e-7**0.5), 1e-7**0.5
        )

    surface = survey([[x, y, 0] for x in blocks.centres[0] for y in blocks.centres[1]])
    hole, cores = survey(points[-20:]), gi.Samples("density", points, draw["density_at_points"])
    return truth, ([surface], [surface, hole], [surface, cores], [surface, hole, cores])


def errors(seed, carry_error=True):
    """Return the mean absolute error on the blocks of each case, in kg/m³."""
    truth, cases = case_data(seed)
    means = [
        multiscale.invert_blocks(MESH, data, PRIOR, FACTORS, carry_error=carry_error).block_mean
        for data in cases
    ]
    return [float(abs(mean["density"] - truth).mean()) for mean in means]


if __name__ == "__main__":
    study = Study(__file__)
    for carry_error, title in (
        (True, "carry their kriging error"),
        (False, "are exact, as published"),
    ):
        found = np.mean([errors(seed, carry_error) for seed in study.seeds(20)], axis=0)
        print(f"Mean absolute error in kg/m³, when fixed blocks {title}")
        for (case, published), ours in zip(PUBLISHED.items(), found, strict=True):
            compare(f"  {case}", ours, published)
    staged = multiscale.invert_blocks(MESH, case_data(0)[1][-1], PRIOR, FACTORS, carry_error=True)
    for name, mean in (("blocks", staged.block_mean), ("prisms", staged.mean)):
        study.save(name, gi.plot.grid(mean["density"].sel(z=-3, method="nearest")))
