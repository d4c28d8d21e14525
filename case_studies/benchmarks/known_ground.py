"""Seeded ore bodies, surveys over them, and scores for the inversions of those surveys."""

import numpy as np
from scipy.ndimage import gaussian_filter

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
    return model.reshape(12, 2, 26, 2, 26, 2).mean(axis=(1, 3, 5))


def surveyed(fine, model, survey, random):
    """Return the survey with a model's readings, and a noise of 1.5% of their range."""
    values = gi.forward(fine, model, survey)
    error = 0.015 * np.ptp(values)
    return survey.with_values(values + random.normal(0, error, len(values)), error)


def case(family, magnetic, seed):
    """Return the truth on `MESH`, and 441 scattered readings over it."""
    random = np.random.default_rng([seed, FAMILIES.index(family), magnetic])
    nodes = np.reshape(np.meshgrid(*[np.linspace(60, 1500, 21)] * 2), (2, -1)).T
    stations = np.column_stack([nodes + random.uniform(-20, 20, nodes.shape), np.full(441, 25)])
    shape = family(random) * np.exp(0.15 * wobble(random, 60)) + 0.02 * wobble(random, 60)
    if magnetic:
        contrast, survey = (
            np.exp(random.uniform(*np.log([0.02, 0.3]))),
            gi.Magnetic(stations, field=FIELD),
        )
    else:
        contrast, survey = random.choice([-350, -200, 250, 500, 1000]), gi.Gravity(stations)
    return coarse(contrast * shape), surveyed(FINE, contrast * shape, survey, random)


def scores(truth, draws):
    """Score ``(realizations, nz, ny, nx)`` draws. Ore has 40% of the strongest contrast.

    ``crps`` and ``brier`` are relative to guessing the median, and the true share, everywhere.
    """
    ground = np.isfinite(truth)
    sign = np.sign(np.nanmax(truth) + np.nanmin(truth))
    truth, draws = sign * truth[ground], sign * np.asarray(draws)[:, ground]
    mean, cutoff = draws.mean(axis=0), 0.4 * np.percentile(truth, 99.8)
    ore, chance = truth > cutoff, (draws > cutoff).mean(axis=0)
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
