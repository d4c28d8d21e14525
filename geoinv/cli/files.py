"""The commands that take one file to another, or show it."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from geoinv.cli import flags
from geoinv.cli.messages import describe, say
from geoinv.errors import InputError

Result = Annotated[Path, typer.Argument(help="A result.nc, or the folder of a run.")]


def check_free(overwrite: bool, inputs: list[Path], *outputs: Path | None) -> None:
    """Refuse outputs that would replace an input, each other, or unasked any file."""
    taken = {path.resolve() for path in inputs}
    for path in filter(None, outputs):
        if path.resolve() in taken:
            raise InputError(
                f"{path} is one of the inputs, or is named twice. Choose another name."
            )
        if path.exists() and not overwrite:
            raise InputError(f"{path} exists. Choose another name, or pass --overwrite.")
        taken.add(path.resolve())


def load_posterior(result: Path) -> Any:
    """Open a result, and refuse a layer."""
    from geoinv.api import Layer, load

    if isinstance(loaded := load(result), Layer):
        raise InputError(f"{result} is a layer, not a result. geoinv layer makes grids of it.")
    return loaded


def layer(
    files: Annotated[list[Path], typer.Argument(help="Surveys or grids, or one saved layer.")],
    output: Annotated[Path, typer.Option("-o", "--output", help="A .nc, .tif, .csv or .png file.")],
    up: flags.Up = None,
    height: flags.Height = None,
    spacing: flags.Spacing = None,
    pole: flags.Pole = False,
    to: flags.To = None,
    tensor: flags.Tensor = False,
    derivative: flags.Derivative = "",
    regional: flags.Regional = None,
    method: flags.LayerMethod = "auto",
    depth: flags.LayerDepth = None,
    iterations: flags.Iterations = None,
    damping: flags.Damping = None,
    published: flags.Published = False,
    std: flags.Std = False,
    save: flags.Save = None,
    screen: flags.Screen = None,
    kind: flags.Kind = None,
    component: flags.Component = None,
    field: flags.InducingField = None,
    magnetization: flags.Magnetization = None,
    column: flags.Column = None,
    error: flags.Error = None,
    trend: flags.Trend = None,
    units: flags.Units = None,
    length_units: flags.LengthUnits = None,
    decimal: flags.DecimalMark = None,
    missing: flags.Missing = None,
    elevation: flags.Elevation = None,
    extent: flags.Extent = None,
    crs: flags.Projection = None,
    date: flags.Date = None,
    overwrite: flags.Overwrite = False,
) -> None:
    """Grid, continue, reduce to the pole or differentiate a survey, by an equivalent layer."""
    stated = dict(locals())
    check_free(overwrite, files, output, save)
    from geoinv.job.transforming import transform_file

    for line in transform_file(flags.survey_job(files, stated), output, stated):
        say(line)


def inspect(
    file: Annotated[Path, typer.Argument(help="Any file that geoinv reads.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    kind: flags.Kind = None,
    component: flags.Component = None,
    field: flags.InducingField = None,
    column: flags.Column = None,
    error: flags.Error = None,
    trend: flags.Trend = None,
    units: flags.Units = None,
    length_units: flags.LengthUnits = None,
    decimal: flags.DecimalMark = None,
    missing: flags.Missing = None,
    elevation: flags.Elevation = None,
    extent: flags.Extent = None,
    crs: flags.Projection = None,
    date: flags.Date = None,
) -> None:
    """Say what a file holds: format, columns, units, extent and rows dropped."""
    job = flags.survey_job(file, dict(locals()))
    from geoinv import io
    from geoinv.job.inputs import survey_options

    found = io.inspect(file, crs=job.crs, **survey_options(job.survey[0]))
    say(json.dumps(found, indent=2) if as_json else describe(found))


def view(
    result: Result,
    png: Annotated[Path | None, typer.Option(help="Write a picture, with no display.")] = None,
    html: Annotated[Path | None, typer.Option(help="Write a scene to turn in a browser.")] = None,
    property: Annotated[str | None, typer.Option(help="By default the first.")] = None,
    threshold: Annotated[
        float | None, typer.Option(help="Show the ground above it, or below a negative one.")
    ] = None,
    show: Annotated[
        str, typer.Option(help="mean, std, probability, p10, p90, or realization-0 to -9.")
    ] = "mean",
    holes: Annotated[
        Path | None, typer.Option(help="A collar table to draw. By default the run's proposal.")
    ] = None,
    overwrite: flags.Overwrite = False,
) -> None:
    """Show a result in 3D."""
    check_free(overwrite, [result], png, html)
    for path, suffixes in ((png, (".png",)), (html, (".html", ".htm"))):
        if path and path.suffix.lower() not in suffixes:
            raise InputError(f"{path} must end in {suffixes[0]}.")
    from geoinv.job import viewing

    posterior = load_posterior(result)
    planned = viewing.holes_to_draw(posterior, result, holes)
    viewing.view(posterior, property, threshold, png, html, show, planned)
    for path in filter(None, (png, html)):
        say(f"Wrote {path}.")


def export(
    result: Result,
    output: Annotated[
        Path, typer.Argument(help="A .msh, .vtr, .csv, .gslib, .tif or .geoh5 file.")
    ],
    format: Annotated[
        str | None,
        typer.Option(help="ubc, vtk, csv, gslib, geotiff or geoh5. By default the suffix's."),
    ] = None,
    realizations: Annotated[int, typer.Option(help="How many to write too.")] = 0,
    overwrite: flags.Overwrite = False,
) -> None:
    """Write a result's mean and standard deviation for other software."""
    from geoinv import io

    options: dict[str, Any] = {
        "format": format,
        "realizations": realizations,
        "overwrite": overwrite,
    }
    for path in io.export(load_posterior(result), output, **options):
        say(f"Wrote {path}.")
