"""Seeded ore bodies, surveys over them, and scores for the inversions of those surveys."""

import numpy as np
from scipy.ndimage import distance_transform_edt, gaussian_filter, label

import geoinv as gi

FIELD = gi.Field(52_000, -58, 5)
MESH = gi.Mesh.regular((0, 0, -720), (26, 26, 12), 60)
# The readings come from cells half as large, so that no model on the mesh is exactly right.
FINE = gi.Mesh.regular((0, 0, -720), (52, 52, 24), 30)
Z, Y, X = np.meshgrid(*FINE.centres[::-1], indexing="ij")


def wobble(random, metres):
    field = gaussian_filter(random.standard_normal(FINE.shape), metres / 30, mode="wrap")
    return field / field.std()


def turned(random):
    """Return coordinates along and across a random strike, from a random place near the middle."""
    x, y = X - random.uniform(550, 1010), Y - random.uniform(550, 1010)
    angle = random.uniform(0, 2 * np.pi)
    return x * np.sin(angle) + y * np.cos(angle), x * np.cos(angle) - y * np.sin(angle)


def pipe(random):
    """A leaning pipe that narrows downwards, under cover."""
    (along, across), top = turned(random), random.uniform(30, 150)
    radius = random.uniform(110, 220) * (1 + (Z + top) / random.uniform(700, 1400))
    inside = np.hypot(along + random.uniform(0, 0.4) * Z, across) < radius + 12 * wobble(random, 90)
    return inside & (-top > Z)


def pluton(random):
    """One large intrusion, much wider than ore usually is."""
    (along, across), sizes = turned(random), random.uniform([250, 180, 110], [400, 280, 190])
    depth = sizes[2] + random.uniform(30, 140)
    distance = np.linalg.norm(np.stack([along, across, Z + depth], -1) / sizes, axis=-1)
    return distance < 1 + 0.1 * wobble(random, 120)


def pods(random):
    """Small pods along a shear."""
    (along, across), found = turned(random), np.zeros(FINE.shape, bool)
    for place in np.array([-380, 0, 380]) + random.uniform(-70, 70, 3):
        offsets = np.stack([along - place, across, Z + random.uniform(110, 260)], -1)
        found |= np.linalg.norm(offsets / random.uniform([90, 55, 50], [150, 95, 85]), axis=-1) < 1
    return found


def plate(random):
    """A dipping plate of massive sulphide."""
    (along, across), dip = turned(random), np.radians(random.uniform(25, 75))
    height = Z + (half := random.uniform(150, 260)) * np.sin(dip) + random.uniform(60, 140)
    down, off = (
        across * np.cos(dip) - height * np.sin(dip),
        across * np.sin(dip) + height * np.cos(dip),
    )
    return (np.hypot(along / random.uniform(250, 420), down / half) < 1) & (abs(off) < 45)


def domes(random):
    """An iron formation, bent into domes and basins."""
    (along, across), waves = turned(random), random.uniform(130, 230, 2)
    middle = -random.uniform(230, 330) + 130 * np.cos(along / waves[0]) * np.cos(across / waves[1])
    return abs(Z - middle) < random.uniform(35, 60)


FAMILIES = (pipe, pluton, pods, plate, domes)


def coarse(model):
    nz, ny, nx = np.array(model.shape) // 2
    return model.reshape(nz, 2, ny, 2, nx, 2).mean(axis=(1, 3, 5))


def surveyed(fine, model, survey, random):
    """Return the survey with a model's readings, and a noise of 1.5% of their range."""
    values = gi.forward(fine, model, survey)
    error = 0.015 * np.ptp(values)
    return survey.with_values(values + random.normal(0, error, len(values)), error)


def case(family, magnetic, seed, magnetization=None):
    """Return the truth on `MESH`, and 441 scattered readings over it."""
    random = np.random.default_rng([seed, FAMILIES.index(family), magnetic])
    nodes = np.reshape(np.meshgrid(*[np.linspace(60, 1500, 21)] * 2), (2, -1)).T
    stations = np.column_stack([nodes + random.uniform(-20, 20, nodes.shape), np.full(441, 25)])
    shape = family(random) * np.exp(0.15 * wobble(random, 60)) + 0.02 * wobble(random, 60)
    if magnetic:
        contrast, survey = (
            np.exp(random.uniform(*np.log([0.02, 0.3]))),
            gi.Magnetic(stations, field=FIELD, magnetization=magnetization),
        )
    else:
        contrast, survey = random.choice([-350, -200, 250, 500, 1000]), gi.Gravity(stations)
    return coarse(contrast * shape), surveyed(FINE, contrast * shape, survey, random)


def block(random):
    """An upright block with sharp sides."""
    along, across = turned(random)
    length, width, height = random.uniform([180, 150, 120], [480, 330, 330])
    top = random.uniform(30, 210)
    in_plan = (abs(along) < length / 2) & (abs(across) < width / 2)
    return in_plan & (-top > Z) & (-top - height < Z)


def district(side, magnetic, seed, families=FAMILIES[:4]):
    """Return a mesh of side x side x 16 cells, a truth of many bodies, and side² readings."""
    random = np.random.default_rng([seed, side, magnetic])
    mesh = gi.Mesh.regular((0, 0, -960), (side, side, 16), 60)
    fine = gi.Mesh.regular((0, 0, -960), (2 * side, 2 * side, 32), 30)
    model = 0.02 * gaussian_filter(random.standard_normal(fine.shape), 2) / 0.053
    for _ in range(side**2 // 1000):
        y, x = random.integers(2 * side - 52, size=2)
        family = families[random.integers(len(families))]
        model[8:, y : y + 52, x : x + 52][family(random)] = random.uniform(0.6, 1.4)
    x, y = np.meshgrid(*mesh.centres[:2])
    stations = np.column_stack([x.ravel(), y.ravel(), np.full(x.size, 40.0)])
    survey = gi.Magnetic(stations, field=FIELD) if magnetic else gi.Gravity(stations)
    model *= 0.08 if magnetic else 400
    values = gi.forward(fine, model, survey, tolerance=2e-3)
    error = 0.01 * np.ptp(values)
    return mesh, coarse(model), survey.with_values(random.normal(values, error), error)


def scores(truth, draws):
    """Score ``(realizations, nz, ny, nx)`` draws. Ore has 40% of the strongest contrast.

    ``crps`` and ``brier`` are relative to guessing the median, and the true share, everywhere.
    """
    ground = np.isfinite(truth)
    signed_cutoff, ore = ore_of(truth[ground])
    sign = np.sign(signed_cutoff)
    cutoff = abs(signed_cutoff)
    truth, draws = sign * truth[ground], sign * np.asarray(draws)[:, ground]
    mean = draws.mean(axis=0)
    chance = (draws > cutoff).mean(axis=0)
    spread = np.mean([abs(draws - np.roll(draws, k, axis=0)).mean() for k in (1, 2, 3)])
    low, high = np.percentile(draws, [5, 95], axis=0)
    held = (low <= truth) & (truth <= high)
    least, most = np.percentile((draws > cutoff).sum(axis=1), [5, 95])
    return {
        "correlation": np.corrcoef(mean, truth)[0, 1],
        "crps": (abs(draws - truth).mean() - spread / 2) / abs(truth - np.median(truth)).mean(),
        "brier": np.mean((chance - ore) ** 2) / ore.var(),
        "cells held": held.mean(),
        "best cells held": held[mean > np.percentile(mean, 97)].mean(),
        "ore ruled out": (chance[ore] < 0.01).mean(),
        "volume held": float(least <= ore.sum() <= most),
    }


def volumes_of_bodies(truth, draws, reach=4):
    """Return the cells of ore in each true body, and ``(realizations, bodies)`` in the draws.

    A drawn cell counts for the nearest body, if that is within `reach` cells.
    """
    cutoff, ore = ore_of(truth)
    bodies, count = label(ore)
    distances, nearest = distance_transform_edt(~ore, return_indices=True)
    owners = np.where(distances <= reach, bodies[tuple(nearest)], 0)
    drawn = [np.bincount(owners[draw / cutoff > 1], minlength=count + 1)[1:] for draw in draws]
    return np.bincount(bodies.ravel())[1:], np.array(drawn)


def ore_of(truth):
    """Return the signed cut-off at 40% of the strongest contrast, and the cells beyond it."""
    sign = np.sign(truth.max() + truth.min())
    cutoff = 0.4 * np.percentile(sign * truth, 99.8)
    return sign * cutoff, sign * truth > cutoff


def points_along(hole, step):
    """Return the middles of equal pieces of a hole, each about `step` metres long."""
    count = max(round(hole.length / step), 1)
    ends = (hole.x, hole.y, hole.z), (hole.x_end, hole.y_end, hole.z_end)
    return np.linspace(*ends, 2 * count + 1)[1::2]


def metres_cut(holes, ore):
    """Walk down each hole in steps of 10 cm, and return the metres that lie in ore."""
    shares = [
        ore.ravel()[MESH.locate(points_along(hole, 0.1))].mean() for hole in holes.itertuples()
    ]
    return holes["length"].to_numpy() * shares
