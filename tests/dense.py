"""Textbook cokriging with whole matrices: the slow twin of every fast path."""

import numpy as np
from scipy.linalg import block_diag

import geoinv as gi
from geoinv.covariance.support import LatticeStructure
from geoinv.mesh import Lattice


def grid_points(x, y, z):
    z, y, x = np.meshgrid(z, y, x, indexing="ij")
    return np.column_stack([x.ravel(), y.ravel(), z.ravel()])


def correlation(structure, first, second):
    lags = first[:, None] - second[None]
    if structure.model == "nugget":
        return (lags == 0).all(axis=2).astype(float)
    model = structure.to_gstools(next(iter(structure.sill)))
    return model.cor_spatial(lags.reshape(-1, 3).T).reshape(lags.shape[:2])


def averaging(mesh, parts):
    """Return sub-points of the lattice, and the matrix that averages them over the cells."""
    lattice = Lattice(mesh)
    axes, matrices = [], []
    for axis, edges in enumerate(mesh.edges):
        step, count = lattice.spacing[axis], lattice.shape[2 - axis]
        fine = lattice.origin[axis] + step * np.arange(count + 1)
        overlap = np.minimum(edges[1:, None], fine[1:]) - np.maximum(edges[:-1, None], fine[:-1])
        share = np.clip(overlap, 0, None) / np.diff(edges)[:, None]
        matrices.append(np.repeat(share, parts[axis], axis=1) / parts[axis])
        axes.append(fine[0] + step * (np.arange(count * parts[axis]) + 0.5) / parts[axis])
    return grid_points(*axes), np.kron(matrices[2], np.kron(matrices[1], matrices[0]))


def prior_moments(mesh, prior, points):
    """Return the mean and covariance of each property's cells followed by its points."""
    total = 0
    for structure in prior.covariances:
        parts = LatticeStructure(structure, Lattice(mesh), prior.support).subpoints
        inner, average = averaging(mesh, parts)
        if structure.model == "nugget" and prior.support == "point":
            average = 0 * average
        places, average = np.vstack([inner, points]), block_diag(average, np.eye(len(points)))
        is_point, half = np.arange(len(places)) >= len(inner), []
        # All pairs of places at once would take gigabytes.
        for rows in np.array_split(np.arange(len(places)), len(places) ** 2 // 500_000 + 1):
            unit = correlation(structure, places[rows], places)
            if structure.model == "nugget":
                unit *= is_point[rows, None] == is_point
            half.append(unit @ average.T)
        total = total + np.kron(structure.sill_matrix(prior.properties), average @ np.vstack(half))
    ground = np.where(mesh.active, mesh.z_edges[1:, None, None], -np.inf).max(axis=0)
    depth = np.where(mesh.active, ground - mesh.centres[2][:, None, None], 1)
    mean_depth = (depth * mesh.volumes)[mesh.active].sum() / mesh.volumes[mesh.active].sum()
    weighting = mesh.active * (depth / mean_depth) ** prior.depth_weighting
    index = np.concatenate([np.arange(mesh.size), mesh.locate(points)])
    scale = [(weighting * prior.scale.get(name, 1)).ravel()[index] for name in prior.properties]
    mean = [(mesh.active * prior.mean.get(name, 0)).ravel()[index] for name in prior.properties]
    scale = np.concatenate(scale)
    return np.concatenate(mean), total * np.outer(scale, scale)


class Twin:
    """Universal cokriging through the bordered system. `queries` may be predicted later."""

    def __init__(self, mesh, data, prior, queries=()):
        self.mesh, self.data, self.prior = mesh, list(data), prior
        samples = [item for item in [*data, *queries] if isinstance(item, gi.Samples)]
        self.points = np.unique(np.vstack([np.empty((0, 3))] + [s.points for s in samples]), axis=0)
        self.width = mesh.size + len(self.points)
        self.prior_mean, self.covariance = prior_moments(mesh, prior, self.points)
        self.rows = np.vstack([self.rows_of(item) for item in data])
        self.noise = np.concatenate([item.error for item in data]) ** 2
        self.design = np.vstack([self.trend_of(item, item) for item in data])
        values = np.concatenate([item.values - getattr(item, "background", 0) for item in data])
        self.residual = values - self.rows @ self.prior_mean
        self.matrix = self.rows @ self.covariance @ self.rows.T + np.diag(self.noise)

    def rows_of(self, item):
        rows, identity = np.zeros((len(item), self.width)), np.eye(self.width)
        if hasattr(item, "stations"):
            rows[:, : self.mesh.size] = gi.sensitivity(self.mesh, item)
        elif isinstance(item, gi.Differences):
            rows = identity[self.mesh.locate(item.second)] - identity[self.mesh.locate(item.first)]
        elif isinstance(item, gi.Samples) and self.prior.support == "point":
            place = (item.points[:, None] == self.points).all(axis=2).argmax(axis=1)
            rows = identity[self.mesh.size + place]
        else:
            rows = identity[self.mesh.locate(item.points)]
        return np.kron([[name == item.property for name in self.prior.properties]], rows)

    def trend_of(self, item, owner):
        blocks = []
        for other in self.data:
            columns = np.column_stack([np.ones(len(item)), item.locations[:, :2] / 100])
            blocks.append(columns[:, : {None: 0, "constant": 1, "plane": 3}[other.trend]])
            blocks[-1] = blocks[-1] * (other is owner)
        return np.hstack(blocks)

    def estimate(self, rows, design=None):
        count = self.design.shape[1]
        design = np.zeros((len(rows), count)) if design is None else design
        bordered = np.block([[self.matrix, self.design], [self.design.T, np.zeros((count, count))]])
        right = np.vstack([self.rows @ self.covariance @ rows.T, design.T])
        scale = np.sqrt(np.diag(self.matrix))
        scale = np.append(scale, np.linalg.norm(self.design / scale[:, None], axis=0))[:, None]
        weights = np.linalg.solve(bordered / scale / scale.T, right / scale) / scale
        mean = rows @ self.prior_mean + weights[: len(self.residual)].T @ self.residual
        variance = np.diag(rows @ self.covariance @ rows.T) - (weights * right).sum(axis=0)
        return mean, variance

    def cells(self, name):
        first = self.prior.properties.index(name) * self.width
        results = self.estimate(np.eye(len(self.prior_mean))[first : first + self.mesh.size])
        return [np.where(self.mesh.active, r.reshape(self.mesh.shape), np.nan) for r in results]

    def predict(self, query, owner=None):
        mean, variance = self.estimate(self.rows_of(query), self.trend_of(query, owner))
        return mean + getattr(query, "background", 0), variance


def assert_close(actual, expected, tolerance=1e-8):
    """Compare to a share of the peak, with NaN in the same places."""
    peak = np.nanmax(np.abs(expected))
    np.testing.assert_allclose(np.asarray(actual), expected, rtol=0, atol=tolerance * peak)


def assert_matches(posterior, twin, tolerance=1e-8):
    for name in twin.prior.properties:
        mean, variance = twin.cells(name)
        assert_close(posterior.mean[name], mean, tolerance)
        assert_close(posterior.std[name] ** 2, variance, tolerance)
