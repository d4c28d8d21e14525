import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import geoinv as gi
from geoinv.numerics.cholesky import square_root
from geoinv.numerics.elementary import arctan_ratio, log_ratio
from geoinv.numerics.fourier import PaddedTransform
from geoinv.numerics.row_store import RowStore
from geoinv.runtime.memory import memory_budget
from geoinv.runtime.threads import spans


def test_log_and_arctan_match_the_library(random):
    x = np.exp(np.concatenate([random.uniform(-300, 300, 500), random.normal(size=500)]))
    y = np.exp(random.normal(size=1000))
    actual = list(map(log_ratio, x, y))
    np.testing.assert_allclose(actual, np.log(x / y), rtol=1e-15, atol=4e-16)
    pairs = random.normal(size=(2000, 2))
    actual = [arctan_ratio(*pair) for pair in pairs]
    np.testing.assert_allclose(actual, np.arctan(pairs[:, 0] / pairs[:, 1]), rtol=1e-15)


@pytest.mark.parametrize(("shape", "padded"), [((3, 4, 5), (5, 8, 9)), ((1, 4, 1), (1, 6, 1))])
def test_pruned_transform_is_the_padded_one(fft_backend, random, shape, padded):
    transform = PaddedTransform(shape, padded, 3)
    for count in (3, 2):
        grids = random.normal(size=(count, *shape))
        spectra = transform.forward(grids)
        np.testing.assert_allclose(spectra, np.fft.rfftn(grids, padded, (1, 2, 3)), atol=1e-12)
        np.testing.assert_allclose(transform.inverse(spectra) / np.prod(padded), grids, atol=1e-13)


@pytest.mark.parametrize("on_disk", [False, True])
def test_row_store_returns_what_was_written(random, on_disk):
    matrix, store = random.normal(size=(7, 11)), RowStore(7, 11, on_disk)
    for rows in reversed(spans(7, 3)):
        store.write(rows, matrix[rows])
    np.testing.assert_array_equal(store.read(slice(1, 6)), matrix[1:6])
    out, places = np.empty((7, 4)), random.permutation(7)
    store.read_columns(slice(2, 6), out, places)
    np.testing.assert_array_equal(out[places], matrix[:, 2:6])


@given(st.integers(1, 6), st.integers(1, 6), st.integers(0, 99))
def test_square_root_of_singular_matrices(size, rank, seed):
    factor = np.random.default_rng(seed).normal(size=(size, rank))
    root = square_root(factor @ factor.T)
    np.testing.assert_allclose(root @ root.T, factor @ factor.T, atol=1e-10)


def test_memory_budgets():
    assert memory_budget("4GB") == 4e9
    assert memory_budget("1.5 MiB") == 1.5 * 2**20
    assert memory_budget(2e8) == 2e8
    assert memory_budget(None) > 0
    for bad in ("lots", -1, float("nan")):
        with pytest.raises(gi.InputError, match="4GB"):
            memory_budget(bad)
