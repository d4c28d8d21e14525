"""The loops that geoinv has in place of a library's, beside that library, on one thread."""

import timeit

import numpy as np
import pandas as pd
from manual import publish
from threadpoolctl import threadpool_limits

from geoinv.mcmc.langevin import _noise
from geoinv.numerics.products import ThinProducts, between
from geoinv.numerics.vecchia import _last_rows
from geoinv.runtime.compilation import vectorized

random = np.random.default_rng(0)


def single(*shape):
    return random.standard_normal(shape, np.float32)


def with_sensitivity():
    matrix, vectors = single(400, 8000), single(8, 8000)
    products = ThinProducts(matrix, rounded=True)
    return lambda: products.apply(vectors), lambda: vectors @ matrix.T


def with_waves():
    left, grids, right = single(48, 24), single(80, 24, 24), single(24, 48)
    return lambda: between(left, grids, right), lambda: left @ (grids @ right)


def factors():
    roots = random.standard_normal((500, 40, 60))
    matrices = roots @ roots.swapaxes(1, 2)
    used = np.ones((500, 40), bool)
    last = np.broadcast_to(np.eye(40)[:, -1:], (500, 40, 1))
    return (
        lambda: _last_rows(matrices.copy(), used, np.empty((500, 40))),
        lambda: np.linalg.solve(np.linalg.cholesky(matrices).swapaxes(1, 2), last),
    )


@vectorized
def fill_with_noise(out):
    for index in range(len(out)):
        out[index] = _noise(np.uint32(index))


def noise():
    out = single(100_000)
    quickest = np.random.Generator(np.random.SFC64(0))
    return lambda: fill_with_noise(out), lambda: quickest.standard_normal(out=out, dtype=np.float32)


CASES = {
    "G of 400 x 8,000, times 8 chains": with_sensitivity,
    "80 grids of 24 x 24 waves, to 48 x 48 cells": with_waves,
    "500 Cholesky factors of 40 neighbours": factors,
    "100,000 random numbers": noise,
}

if __name__ == "__main__":
    rows = {}
    with threadpool_limits(1):
        for name, case in CASES.items():
            seconds = [min(timeit.repeat(work, number=5, repeat=20)) / 5 for work in case()]
            rows[name] = [f"{1000 * time:.2f} ms" for time in seconds]
    table = pd.DataFrame.from_dict(rows, "index", columns=["geoinv", "NumPy"])
    publish("architecture.md", "own loops", table)
