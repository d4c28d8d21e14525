"""A saved equivalent layer, with its survey. It holds no code."""

import json
from os import PathLike
from pathlib import Path

import numpy as np
import xarray as xr

from geoinv.io.stored.checksums import seal
from geoinv.io.stored.container import (
    LAYER,
    provenance,
    read_observations,
    stored_size,
    write_observations,
)
from geoinv.layers.estimation import Estimate
from geoinv.layers.nodes import Grid
from geoinv.layers.products import Sheet
from geoinv.layers.sources import EquivalentSources
from geoinv.numerics.arrays import Array
from geoinv.runtime.atomic import replacing


def write_layer(path: str | PathLike[str], estimate: Estimate) -> None:
    """Write a layer."""
    sources = estimate.sources
    places = estimate.sources.places
    record = {"harmonic": sources.harmonic, "ceiling": sources.ceiling}
    if isinstance(places, Sheet):
        strengths = ("y", "x"), sources.strengths.reshape(places.grid.shape)
        root = xr.Dataset({"strength": strengths}, {"x": places.grid.x, "y": places.grid.y})
        root["elevation"] = places.elevation
        if places.steps is not None:
            root["steps"] = ("y", "x"), places.steps
    else:
        points = ("source", "axis"), places
        root = xr.Dataset({"strength": ("source", sources.strengths), "points": points})
    root.attrs = provenance(LAYER) | {"info": json.dumps(estimate.info)}
    root.attrs |= {"sources": json.dumps(record), "trend": json.dumps(estimate.trend.tolist())}
    root.attrs["other_trends"] = json.dumps([trend.tolist() for _, trend in estimate.others])
    others = [survey for survey, _ in estimate.others]
    with replacing(path, stored_size(root, estimate.survey, *others)) as temporary:
        root.to_netcdf(temporary, engine="h5netcdf")
        write_observations(temporary, "survey", estimate.survey)
        for number, survey in enumerate(others, 2):
            write_observations(temporary, f"survey_{number}", survey)
        seal(temporary)


def read_layer(path: Path, root: xr.Dataset) -> Estimate:
    """Read a layer, given its `opened` root."""
    places: Sheet | Array
    if "points" in root:
        places = root["points"].values
    else:
        steps = root["steps"].values if "steps" in root else None
        places = Sheet(Grid(root["x"].values, root["y"].values), float(root["elevation"]), steps)
    record = json.loads(root.attrs["sources"])
    sources = EquivalentSources(places, root["strength"].values.ravel(), **record)
    others = []
    for number, coefficients in enumerate(json.loads(root.attrs.get("other_trends", "[]")), 2):
        other, _ = read_observations(path, f"survey_{number}")
        others.append((other, np.array(coefficients)))
    survey, _ = read_observations(path, "survey")
    trend = np.array(json.loads(root.attrs["trend"]))
    return Estimate(survey, sources, trend, json.loads(root.attrs["info"]), others)
