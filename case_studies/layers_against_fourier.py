"""The default layer beside a padded Fourier filter, on full grids and on grids with gaps.

Each survey is a window of a wider field, as real ones are. For public grids the truth is the filter
on the whole grid, whose edges are far away. Data: Geoscience Australia, USGS, A. Codd.
"""

import numpy as np
import pandas as pd
from scipy import ndimage

import geoinv as gi

from benchmarks.manual import publish
from study import Study

RISE_IN_SPACINGS = 5
WINDOWS = 6
# Nodes within so many of a gap are not judged.
CLEAR_OF_GAPS = 5


def filtered(grid, spacing, pad=True):
    """Return the field higher up, and its derivatives down and east, by padded transforms."""
    # A gap takes the nearest reading, which is what a user of a filter would give it.
    grid = grid[tuple(ndimage.distance_transform_edt(np.isnan(grid), None, False, True))]
    widths = [(pad * n // 3,) * 2 for n in grid.shape]
    padded = np.pad(grid - grid.mean(), widths, "linear_ramp")
    ky, kx = (2 * np.pi * np.fft.fftfreq(n, spacing) for n in padded.shape)
    size = np.hypot(kx, ky[:, None])
    spectrum = np.fft.fft2(padded)
    inner = tuple(slice(a, a + n) for (a, _), n in zip(widths, grid.shape, strict=True))
    up, down, east = (
        np.fft.ifft2(spectrum * gain).real[inner]
        for gain in (np.exp(-size * RISE_IN_SPACINGS * spacing), size, 1j * kx)
    )
    return {"up": up + grid.mean(), "down": down, "east": east}


def synthetic(side, depth, cut, noise, seed):
    """Return a window of a periodic field, and its truth. Lengths are in spacings of 100 m.

    Its sources are `depth` down. Waves shorter than `cut` are filtered off, as contractors do.
    """
    random = np.random.default_rng(seed)
    k = 2 * np.pi * np.fft.fftfreq(3 * side)
    size = np.hypot(k, k[:, None])
    gain = np.exp(-size * depth) / (size + 8 / side) / (1 + (size * cut / (2 * np.pi)) ** 12)
    whole = np.fft.ifft2(np.fft.fft2(random.standard_normal(size.shape)) * gain).real
    whole = 5 * whole / whole.std()
    window = np.s_[side : 2 * side, side : 2 * side]
    truth = {key: grid[window] for key, grid in filtered(whole, 100, pad=False).items()}
    return random.normal(whole[window], 5 * noise), 100, truth


def public(name, side):
    """Return some windows without gaps, each at least 40 nodes from the grid's edges."""
    grid = gi.io.read_grid(gi.datasets.fetch(name))
    spacing = float(grid.x[1] - grid.x[0])
    whole = grid.values
    random = np.random.default_rng(0)
    windows = []
    truth = filtered(np.nan_to_num(whole, nan=np.nanmean(whole)), spacing)
    while len(windows) < WINDOWS:
        y, x = random.integers(40, np.array(whole.shape) - side - 40)
        if np.isfinite(whole[y - 40 : y + side + 40, x - 40 : x + side + 40]).all():
            windows.append(np.s_[y : y + side, x : x + side])
    return [(whole[w], spacing, {key: v[w] for key, v in truth.items()}) for w in windows]


def with_gaps(windows):
    """Give each window a ragged corner and some holes."""
    changed = []
    for seed, (grid, spacing, truth) in enumerate(windows):
        blobs = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=grid.shape), 6)
        corner = np.add(*np.indices(grid.shape)) / len(grid) + 0.1 * blobs / blobs.std() < 0.5
        gaps = corner | (blobs > 2 * blobs.std())
        changed.append((np.where(gaps, np.nan, grid), spacing, truth))
    return changed


def blanca_whole():
    """Return Blanca with twenty nodes cut off all round. The truth is the uncut grid's filter."""
    grid = gi.io.read_grid(gi.datasets.fetch("blanca/brtpgrd.gxf")).values
    inner = ndimage.binary_erosion(np.isfinite(grid), iterations=20)
    return [(np.where(inner, grid, np.nan), 50.0, filtered(grid, 50.0))]


def judged(magnetic, grid, spacing, truth):
    """Return the RMS errors of layer and filter in percent, and the layer's amplitudes."""
    x, y = np.meshgrid(*(spacing * np.arange(n) for n in grid.shape[::-1]))
    stations = np.column_stack([x.ravel(), y.ravel(), 0 * x.ravel()])
    options = {"field": gi.Field(50_000, *magnetic)} if magnetic else {}
    live = np.isfinite(grid).ravel()
    clear = ndimage.binary_erosion(np.isfinite(grid), iterations=CLEAR_OF_GAPS, border_value=1)
    kind = gi.Magnetic if magnetic else gi.Gravity
    layer = gi.equivalent_layer(kind(stations[live], grid.ravel()[live], **options))
    fourier = filtered(grid, spacing)
    row = {}
    ours = {
        "up": layer.predict(stations + np.array([0, 0, RISE_IN_SPACINGS * spacing])),
        "down": layer.predict(stations, derivative="z"),
        "east": layer.predict(stations, derivative="e"),
    }
    for key, true in truth.items():
        for label, found in ((key, ours[key]), (f"{key}, filter", fourier[key].ravel())):
            misses = found[clear.ravel()] - true[clear]
            row[label] = 100 * np.sqrt(np.mean(misses**2)) / true[clear].std()
    row["amplitude"] = ours["down"][clear.ravel()].std() / truth["down"][clear].std()
    return row, layer


def cases(small):
    """Yield a name, the direction of any inducing field, and some windows."""

    def drawn(*options):
        return [synthetic(*options, seed) for seed in range(1 if small else WINDOWS)]

    yield "Shallow, filtered", None, drawn(80, 0.5, 4, 0)
    if small:
        return
    yield "The same, 250 nodes wide", None, drawn(250, 0.5, 4, 0)
    yield "Deep, filtered", None, drawn(200, 4, 6, 0)
    yield "Deep, 1% noise", None, drawn(200, 4, 0, 0.01)
    yield "Magnetic, filtered", (60, 20), drawn(120, 0.5, 4, 0)
    yield "Shallow, unfiltered", None, drawn(200, 1, 0, 0)
    yield "Shallow, filtered, with gaps", None, with_gaps(drawn(250, 0.5, 4, 0))
    yield "Deep, filtered, with gaps", None, with_gaps(drawn(200, 4, 6, 0))
    yield "Deep, 1% noise, with gaps", None, with_gaps(drawn(200, 4, 0, 0.01))
    yield "Magnetic, filtered, with gaps", (60, 20), with_gaps(drawn(120, 0.5, 4, 0))
    gi.datasets.fetch("telfer/Gravmap2019-grid-grv_cscba")
    yield "Telfer", None, public("telfer/Gravmap2019-grid-grv_cscba.ers", 300)
    yield "Blanca", (90, 0), public("blanca/brtpgrd.gxf", 120)
    yield "Telfer, with gaps", None, with_gaps(public("telfer/Gravmap2019-grid-grv_cscba.ers", 300))
    yield "Blanca, whole", (90, 0), blanca_whole()
    yield "Kalgoorlie, gravity", None, public("kalgoorlie/Gravity_201x338.nc", 100)
    yield "Kalgoorlie, magnetic", (-65, 1), public("kalgoorlie/Magnetic_201x338.nc", 100)


if __name__ == "__main__":
    study = Study(__file__)
    rows = {
        name: pd.DataFrame([judged(magnetic, *window)[0] for window in windows]).mean()
        for name, magnetic, windows in cases(study.small)
    }
    table = pd.DataFrame(rows).T
    texts = table.map("{:.1f}".format).assign(amplitude=table["amplitude"].map("{:.2f}".format))
    names = {"down": "vertical", "down, filter": "vertical, filter"}
    publish(
        "case-studies.md",
        "against Fourier",
        texts.rename(columns=names).rename(columns=str.capitalize),
    )
