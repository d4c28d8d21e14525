"""An equivalent layer's grid, from a file to a file."""

from pathlib import Path
from typing import Any

import xarray as xr

from geoinv.api import Layer, equivalent_layer, load
from geoinv.errors import InputError, check_choice, require
from geoinv.io.stored.container import LAYER, stored_kind
from geoinv.io.writers.grids import GRID_SUFFIXES, write_grid
from geoinv.job.inputs import data_of
from geoinv.job.schema import Job
from geoinv.layers.quantities import POLE, check_quantity
from geoinv.numerics.atomic import replacing


def _layer_of(job: Job, flags: dict[str, Any], component: str | None) -> Layer:
    if LAYER in {stored_kind(section.file) for section in job.survey}:
        if len(job.survey) > 1:
            raise InputError("A saved layer goes alone. To add to it, give all the surveys' files.")
        if flags["method"] != "auto" or any(
            flags[key] for key in ("depth", "iterations", "damping", "published")
        ):
            raise InputError(
                "A saved layer is fitted already. To fit another, give the survey's file."
            )
        if flags["magnetization"]:
            raise InputError("A saved layer has its magnetization. To change it, give the survey.")
        return load(job.survey[0].file)
    surveys: list[Any] = [s if s.wild is None else s.subset(s.sound()) for s in data_of(job)]
    check_quantity(surveys[0], component or surveys[0].component, flags["derivative"])
    keys = ("depth", "method", "iterations", "damping", "published")
    return equivalent_layer(surveys, **{key: flags[key] for key in keys})


def _assumed_at_pole(survey: Any) -> str:
    angles = survey.angles()
    return (
        f"The reduction to the pole takes the magnetization as "
        f"{'stated' if survey.magnetization else 'induced'}: inclination {angles[0]:.4g}°, "
        f"declination {angles[1]:.4g}°."
        + " Remanence would move the anomalies: state it with --magnetization."
        * (not survey.magnetization)
    )


def transform_file(job: Job, output: Path, flags: dict[str, Any]) -> list[str]:
    """Fit or load the layer of a job's survey, write what the flags ask, and give an account."""
    check_choice("suffix for the output", output.suffix.lower(), (*GRID_SUFFIXES, ".png"))
    if flags["up"] is not None and flags["height"] is not None:
        raise InputError("Give --up or --height, not both.")
    if sum(bool(flags[key]) for key in ("pole", "to", "tensor")) > 1:
        raise InputError("Give only one of --pole, --to and --tensor.")
    if flags["tensor"] and (flags["derivative"] or flags["regional"] or output.suffix == ".png"):
        raise InputError(
            "--tensor needs a .nc, .tif or .csv output, and no --derivative or --regional."
        )
    if flags["std"] and (flags["tensor"] or flags["regional"]):
        raise InputError("--std is for one component of the field. Drop --tensor and --regional.")
    if output.suffix.lower().startswith(".tif"):
        require("rasterio", "formats", "Writing GeoTIFF")
    component = POLE if flags["pole"] else flags["to"]
    layer, height = _layer_of(job, flags, component), flags["height"]
    if flags["save"]:
        layer.save(flags["save"])
    if height is None:
        height = max(float(s.stations[:, 2].max()) for s in layer.surveys) + (flags["up"] or 0.0)
    options = {
        "spacing": flags["spacing"],
        "component": component,
        "derivative": flags["derivative"],
    }
    grid: xr.DataArray | xr.Dataset
    if flags["tensor"]:
        grid = layer.tensor(height, spacing=flags["spacing"])
    else:
        grid = layer.grid(height, **options, std=flags["std"])
        if flags["regional"]:
            grid.values -= layer.grid(height + flags["regional"], **options).values
    if isinstance(grid, xr.DataArray) and output.suffix.lower() == ".png":
        from geoinv import plot

        with replacing(output) as temporary:
            plot.grid(grid).savefig(temporary)
    else:
        write_grid(output, grid)
    nodes = f"{grid.sizes['x']:,} x {grid.sizes['y']:,} nodes at an elevation of {height:g} m"
    assumed = [_assumed_at_pole(layer.survey)] if component == POLE else []
    levels = [
        f"  {s.name}: level {level:.4g} {s.units}, RMS residual {left:.3g}"
        for s, level, left in zip(
            layer.surveys,
            layer.info.get("survey_levels", ()),
            layer.info.get("residuals", ()),
            strict=False,
        )
    ]
    return [f"Layer: {str(layer)[6:-1]}", *levels, *assumed, f"Wrote {nodes} to {output}."]
