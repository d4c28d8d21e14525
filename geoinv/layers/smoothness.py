"""The penalty on a sheet's size and roughness."""

import scipy.sparse as sparse


def tikhonov(shape: tuple[int, int], roughness: float) -> sparse.csr_array:
    """Return the identity plus `roughness` times D'D, for first differences along y and x."""
    y, x = (sparse.eye_array(n - 1, n, k=1) - sparse.eye_array(n - 1, n) for n in shape)
    return sparse.csr_array(
        sparse.eye_array(shape[0] * shape[1]) + roughness * sparse.kronsum(x.T @ x, y.T @ y)
    )
