"""The penalty on a sheet's size and roughness."""

import scipy.sparse as sparse


def _first_differences(count: int) -> sparse.dia_array:
    return sparse.eye_array(count - 1, count, k=1) - sparse.eye_array(count - 1, count)


def tikhonov(shape: tuple[int, int], roughness: float) -> sparse.csr_array:
    """Return the identity plus `roughness` times D'D, for first differences along y and x."""
    rows, columns = shape
    along_y = _first_differences(rows)
    along_x = _first_differences(columns)
    laplacian = sparse.kronsum(along_x.T @ along_x, along_y.T @ along_y)
    return sparse.csr_array(sparse.eye_array(rows * columns) + roughness * laplacian)
