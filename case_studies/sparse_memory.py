"""Thesis 4.11: the memory of a sparse covariance, and the cost of shortening its range."""

import geoinv as gi

from study import Study, compare, correlation, exact, over_cells

NAME = "susceptibility"
study = Study(__file__)
side = 8 if study.small else 20
mesh = gi.Mesh.regular((0, 0, -4), (side, side, 20), (1, 1, 0.2))
priors = [
    gi.Prior(
        [gi.Covariance("spherical", {NAME: 1e-4}, length), gi.Covariance("nugget", {NAME: 1e-6})],
        support="cell",
    )
    for length in (4, 3.2)
]
compare("Dense, MB", 8 * mesh.size**2 / 1e6, 512)
for label, prior, published in zip(("the range", "0.8 of it"), priors, (87.8, 43.41), strict=True):
    matrix = prior.sparse_matrix(mesh)
    compare(f"Sparse to {label}, MB", (matrix.data.nbytes + matrix.indices.nbytes) / 1e6, published)
    compare("  at 16 bytes an entry", 16 * matrix.nnz / 1e6, published)
shorter = gi.Prior([gi.Covariance("spherical", {NAME: 1e-4}, 3)], support="cell")
compare("  the same, to 0.75 of the range", 16 * shorter.sparse_matrix(mesh).nnz / 1e6, 43.41)
truth = priors[0].simulate(mesh, 1, seed=0)[NAME][0]
survey = exact(
    mesh, truth, gi.Magnetic(over_cells(mesh, 0), field=gi.Field(50_000, 45, 70), trend=None)
)
full = gi.invert(mesh, survey, priors[0])
for label, prior, published in zip(("the range", "0.8 of it"), priors, (1, 0.9859), strict=True):
    sparse = gi.invert(mesh, survey, prior, solver="sparse")
    compare(
        f"Correlation with the full inversion, to {label}",
        correlation(sparse.mean[NAME], full.mean[NAME]),
        published,
    )
study.save("shortened", gi.plot.section(sparse))
