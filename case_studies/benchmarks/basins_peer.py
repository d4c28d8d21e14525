"""Invert4Geom's side of ``basins.py``. It reads a basin from a file, and writes depths there."""

import logging
import sys
import time
import warnings

import invert4geom
import numpy as np
import xarray as xr
from scipy.interpolate import RBFInterpolator

DAMPINGS = (0.003, 0.015, 0.075)


def grid(axis, **values):
    variables = {name: (("northing", "easting"), own) for name, own in values.items()}
    return xr.Dataset(variables, {"northing": axis, "easting": axis})


def inverted(case, contrast, damping, **options):
    """Start from a surface through the wells, and level the survey at them."""
    axis = case["axis"]
    wells = tuple(case["wells"])
    places = np.stack(np.meshgrid(axis, axis), axis=-1)
    through_wells = RBFInterpolator(places[wells], -case["picks"], kernel="linear", smoothing=1e-6)
    start = through_wells(places.reshape(-1, 2)).reshape(len(axis), -1)
    top = grid(axis, upward=0 * start)["upward"]
    model = invert4geom.create_model(
        0, contrast, grid(axis, upward=start), upper_confining_layer=top
    )
    data = invert4geom.create_data(
        grid(axis, upward=20 + 0 * start, gravity_anomaly=case["gravity"])
    )
    data.inv.forward_gravity(model)
    misfit = data["gravity_anomaly"].values - data["forward_gravity"].values
    data.inv.regional_constant(constant=float(np.median(misfit[wells])))
    tolerance = float(np.sqrt(case["error"]))
    inversion = invert4geom.Inversion(
        data, model, solver_damping=damping, l2_norm_tolerance=tolerance, **options
    )
    inversion.invert(progressbar=False)
    return -inversion.model["topography"].values


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    case = dict(np.load(sys.argv[1]))
    depths = []
    seconds = []
    # This run compiles, and is not counted.
    inverted(case, float(sys.argv[2]), DAMPINGS[0], max_iterations=1)
    for damping in DAMPINGS:
        start = time.process_time()
        depths.append(inverted(case, float(sys.argv[2]), damping))
        seconds.append(time.process_time() - start)
    np.savez(sys.argv[1], depths=depths, seconds=seconds)
