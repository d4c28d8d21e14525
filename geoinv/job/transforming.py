"""An equivalent layer's grid, from a file to a file."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import xarray as xr

from geoinv.api import Layer, equivalent_layer, load
from geoinv.api.notebook import layer_in_words
from geoinv.errors import InputError, check_choice, require
from geoinv.io.stored.container import LAYER, stored_kind
from geoinv.io.writers.grids import GRID_SUFFIXES, write_grid
from geoinv.job.inputs import data_of
from geoinv.job.option import spelled
from geoinv.job.schema import Job
from geoinv.layers.quantities import POLE, check_quantity
from geoinv.observations import Magnetic
from geoinv.observations.surveys import magnetic_in, surveys_in
from geoinv.runtime.atomic import replacing


@dataclass(frozen=True)
class GridRequest:
    """The grid that is asked of a layer.

    Without a `height`, it lies `up` over the highest station.
    """

    component: str | None
    derivative: str
    tensor: bool
    std: bool
    regional: float | None
    height: float | None
    up: float
    spacing: float | None


def _layer_of(job: Job, fitting: dict[str, Any], product: GridRequest) -> Layer:
    if LAYER in {stored_kind(section.file) for section in job.survey}:
        if len(job.survey) > 1:
            raise InputError("A saved layer goes alone. To add to it, give all the surveys' files.")
        if any(value and value != "auto" for value in fitting.values()):
            raise InputError(
                "A saved layer is fitted already. To fit another, give the survey's file."
            )
        if job.survey[0].magnetization:
            raise InputError("A saved layer has its magnetization. To change it, give the survey.")
        return load(job.survey[0].file)
    _, sets = data_of(job)
    surveys = [
        survey.subset(survey.sound()) if survey.wild is not None else survey
        for survey in surveys_in(sets)
    ]
    check_quantity(surveys[0], product.component or surveys[0].component, product.derivative)
    return equivalent_layer(surveys, **fitting)


def _assumed_at_pole(survey: Magnetic) -> str:
    inclination, declination = survey.angles()
    angles = f"inclination {inclination:.4g}°, declination {declination:.4g}°"
    if survey.magnetization:
        return f"The reduction to the pole takes the magnetization as stated: {angles}."
    return (
        f"The reduction to the pole takes the magnetization as induced: {angles}. "
        f"Remanence would move the anomalies: state it with {spelled('magnetization')}."
    )


def _grid_of(layer: Layer, product: GridRequest, height: float) -> xr.DataArray | xr.Dataset:
    if product.tensor:
        return layer.tensor(height, spacing=product.spacing)
    grid_at = partial(
        layer.grid,
        spacing=product.spacing,
        component=product.component,
        derivative=product.derivative,
    )
    grid = grid_at(height, std=product.std)
    if product.regional:
        grid.values -= grid_at(height + product.regional).values
    return grid


def transform_file(
    job: Job, fitting: dict[str, Any], product: GridRequest, output: Path, save: Path | None
) -> list[str]:
    """Fit or load the layer of a job's surveys, write a product, and give an account.

    `fitting` holds arguments of `equivalent_layer`.
    """
    check_choice("suffix for the output", output.suffix.lower(), (*GRID_SUFFIXES, ".png"))
    if output.suffix.lower().startswith(".tif"):
        require("rasterio", "formats", "Writing GeoTIFF")
    layer = _layer_of(job, fitting, product)
    if save:
        layer.save(save)
    height = product.height
    if height is None:
        height = max(float(s.stations[:, 2].max()) for s in layer.surveys) + product.up
    grid = _grid_of(layer, product, height)
    if isinstance(grid, xr.DataArray) and output.suffix.lower() == ".png":
        from geoinv import plot

        with replacing(output) as temporary:
            plot.grid(grid).savefig(temporary)
    else:
        write_grid(output, grid)
    nodes = f"{grid.sizes['x']:,} x {grid.sizes['y']:,} nodes at an elevation of {height:g} m"
    at_pole = magnetic_in([layer.survey]) if product.component == POLE else []
    assumed = [_assumed_at_pole(survey) for survey in at_pole]
    levels = [
        f"  {s.name}: level {level:.4g} {s.units}, RMS residual {left:.3g}"
        for s, level, left in zip(
            layer.surveys,
            layer.info.get("survey_levels", ()),
            layer.info.get("residuals", ()),
            strict=False,
        )
    ]
    return [
        f"Layer: {layer_in_words(layer.surveys, layer.info)}",
        *levels,
        *assumed,
        f"Wrote {nodes} to {output}.",
    ]
