"""The commands that take one file to another, or describe it."""

import json
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from geoinv.cli import flags
from geoinv.cli.flags import READING, check_outputs, flag, run_options, with_flags
from geoinv.cli.messages import ORIGIN, describe, say
from geoinv.errors import InputError
from geoinv.job.options import survey_job


@with_flags(run_options(*READING, "magnetization"))
def forward(
    mesh: Annotated[Path, typer.Argument(help="A UBC mesh.")],
    model: Annotated[Path, typer.Argument(help="A UBC model: g/cm³ or SI.")],
    survey: Annotated[Path, typer.Argument(help="A survey file, with or without readings.")],
    output: Annotated[
        Path | None,
        typer.Option("-o", "--output", help="A .csv or UBC file. By default CSV is printed."),
    ] = None,
    model_units: Annotated[str | None, typer.Option(help="Such as kg/m3.")] = None,
    demagnetize: Annotated[
        bool, typer.Option("--demagnetize", help="Let the rock demagnetize itself, exactly.")
    ] = False,
    *,
    options: dict[str, Any],
    overwrite: flags.Overwrite = False,
) -> None:
    """Compute the readings that a model gives at a survey's stations."""
    job = survey_job([survey], options, ORIGIN)
    from geoinv.job.modelling import predict_files

    check_outputs(overwrite, [mesh, model, survey], output)
    table = predict_files(mesh, model, job, model_units, output, demagnetize)
    if output is None:
        table.to_csv(sys.stdout, index=False, lineterminator="\n")
    else:
        say(f"Wrote {len(table):,} readings to {output}, in {table['unit'][0]}.")


@with_flags(run_options(*READING, "magnetization", "error", "trend", "screen"))
def layer(
    files: Annotated[list[Path], typer.Argument(help="Surveys or grids, or one saved layer.")],
    output: Annotated[Path, typer.Option("-o", "--output", help="A .nc, .tif, .csv or .png file.")],
    up: Annotated[
        float | None, flag("Grid", "Metres over the highest station. By default 0.")
    ] = None,
    height: Annotated[float | None, flag("Grid", "The grid's elevation, in place of --up.")] = None,
    spacing: Annotated[
        float | None, flag("Grid", "In metres. By default the input's own nodes.")
    ] = None,
    pole: Annotated[bool, flag("Grid", "Reduce to the pole.", "--pole")] = False,
    to: Annotated[str | None, flag("Grid", "Another component, such as g_zz or b_u.")] = None,
    tensor: Annotated[bool, flag("Grid", "The six gradients.", "--tensor")] = False,
    derivative: Annotated[str, flag("Grid", "One or two of e, n, u (up) and z (down).")] = "",
    regional: Annotated[
        float | None, flag("Grid", "Subtract the field continued upward by this many metres.")
    ] = None,
    method: Annotated[str, flag("Layer", "auto (the default), cgls, wiener, ...")] = "auto",
    depth: Annotated[float | None, flag("Layer", "Metres under the stations.")] = None,
    iterations: Annotated[int | None, flag("Layer", "An upper limit.")] = None,
    damping: Annotated[
        float | None, flag("Layer", "Such as 1e-3. By default it is cross-validated.")
    ] = None,
    published: Annotated[
        bool, flag("Layer", "Run the method as it was published.", "--published")
    ] = False,
    std: Annotated[
        bool, flag("Layer", "Write the grid's standard deviation instead.", "--std")
    ] = False,
    save: Annotated[Path | None, flag("Layer", "Keep the layer in this .nc file.")] = None,
    *,
    options: dict[str, Any],
    overwrite: flags.Overwrite = False,
) -> None:
    """Grid, continue, reduce to the pole or differentiate a survey, by an equivalent layer."""
    check_outputs(overwrite, files, output, save)
    job = survey_job(files, options | {"regional": regional}, ORIGIN)
    if up is not None and height is not None:
        raise InputError("Give --up or --height, not both.")
    if [pole, bool(to), tensor].count(True) > 1:
        raise InputError("Give only one of --pole, --to and --tensor.")
    if tensor and (derivative or regional or output.suffix == ".png"):
        raise InputError(
            "--tensor needs a .nc, .tif or .csv output, and no --derivative or --regional."
        )
    if std and (tensor or regional):
        raise InputError("--std is for one component of the field. Drop --tensor and --regional.")
    from geoinv.job.transforming import POLE, GridRequest, transform_file

    fitting = {
        "method": method,
        "depth": depth,
        "iterations": iterations,
        "damping": damping,
        "published": published,
    }
    product = GridRequest(
        component=POLE if pole else to,
        derivative=derivative,
        tensor=tensor,
        std=std,
        regional=regional,
        height=height,
        up=up or 0.0,
        spacing=spacing,
    )
    for line in transform_file(job, fitting, product, output, save):
        say(line)


@with_flags(run_options(*READING, "error", "trend"))
def inspect(
    file: Annotated[Path, typer.Argument(help="Any file that geoinv reads.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    *,
    options: dict[str, Any],
) -> None:
    """Say what a file holds: format, columns, units, extent and rows dropped."""
    job = survey_job([file], options, ORIGIN)
    from geoinv import io
    from geoinv.job.inputs import survey_options

    found = io.inspect(file, crs=job.crs, **survey_options(job.survey[0]))
    say(json.dumps(found, indent=2) if as_json else describe(found))
