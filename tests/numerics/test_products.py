"""The compiled products of a chain's step, against NumPy's."""

import numpy as np
import pytest
from scipy import sparse

from geoinv.numerics.products import between, dot_products, multiply
from geoinv.numerics.sparse_products import RunRows


def normal(random, *shape):
    return random.standard_normal(shape, np.float32)


def test_products_of_any_shape_equal_numpys(random):
    for rows, inner, columns in random.integers(1, 40, (200, 3)):
        left, right = normal(random, rows, inner), normal(random, inner, columns)
        # The row after the last must stay as it is.
        out = np.full((rows + 1, columns), 7, np.float32)
        multiply(left, right, out[:-1])
        np.testing.assert_allclose(out, [*(left @ right), [7] * columns], atol=1e-4)
        np.testing.assert_allclose(dot_products(left, right.T.copy()), left @ right, atol=1e-4)


def test_a_row_is_rounded_alike_in_any_company(random):
    vectors, matrix = normal(random, 7, 203), normal(random, 11, 203)
    together = dot_products(vectors, matrix)
    for row, vector in enumerate(vectors):
        np.testing.assert_array_equal(dot_products(vector[None], matrix)[0], together[row])


def test_grids_are_multiplied_from_both_sides(random):
    left, grids, right = normal(random, 5, 9), normal(random, 3, 9, 20), normal(random, 20, 12)
    np.testing.assert_allclose(between(left, grids, right), left @ grids @ right, atol=1e-4)


@pytest.mark.parametrize("size", [8, 9, 50])
def test_rows_in_runs_equal_the_sparse_matrix(random, size):
    dense = normal(random, 20, size) * (random.random((20, size)) < 0.3)
    dense[3] = 0
    rows = RunRows(sparse.csr_array(dense))
    vectors, values = normal(random, 3, size), normal(random, 3, 20)
    forward, back = values.copy(), vectors.copy()
    rows.add_product(vectors, forward)
    rows.add_transposed_product(values, back)
    np.testing.assert_allclose(forward, values + vectors @ dense.T, atol=1e-5)
    np.testing.assert_allclose(back, vectors + values @ dense, atol=1e-5)
