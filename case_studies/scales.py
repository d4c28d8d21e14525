"""Thesis 5.4: a stochastic density model, inverted on blocks with more and more borehole data."""

import numpy as np

import geoinv as gi
from geoinv import multiscale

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
    "+ densities in five holes, without borehole gravity": 84.5,
    "+ both": 83.9,
}


def errors(seed, carry_error=True):
    """Return the mean absolute error on the blocks of each case, in kg/m³."""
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
    cases = ([surface], [surface, hole], [surface, cores], [surface, hole, cores])
    means = [
        multiscale.invert_blocks(MESH, data, PRIOR, FACTORS, carry_error=carry_error).block_mean
        for data in cases
    ]
    return [float(abs(mean["density"] - truth).mean()) for mean in means]


if __name__ == "__main__":
    found = np.mean([errors(seed) for seed in range(20)], axis=0)
    print("Mean absolute error in kg/m³: ours over 20 truths, and the thesis's one truth")
    for (case, published), ours in zip(PUBLISHED.items(), found, strict=True):
        print(f"{case:54}{ours:6.1f}{published:6.1f}")
