"""The command, and its ways to invert and to model."""

import sys
import time
from pathlib import Path
from typing import Annotated, Any

import typer

from geoinv.cli import files, flags, planning
from geoinv.cli.messages import say
from geoinv.errors import InputError
from geoinv.version import __version__

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)

Folder = Annotated[Path, typer.Option("-o", "--output", help="The folder for the results.")]


def _show_version(asked: bool) -> None:
    if asked:
        say(f"geoinv {__version__}")
        raise typer.Exit


@app.callback()
def _geoinv(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version.")
    ] = False,
) -> None:
    """Invert gravity, magnetic and drillhole data, with uncertainty and realizations."""


def _run(
    job: Any, folder: Path | None, overwrite: bool, quiet: bool, scheduler: str | None = None
) -> None:
    start = time.perf_counter()
    from geoinv.job.run import run_job

    tell = (lambda text: None) if quiet else say
    for line in run_job(
        job, folder, tell, overwrite=overwrite, progress=not quiet, scheduler=scheduler
    ):
        tell(line)
    if folder is not None:
        tell(f"Done in {time.perf_counter() - start:.0f} s.")


@app.command()
def demo(
    name: Annotated[
        str, typer.Argument(help="synthetic (offline), raglan or laguna-del-maule.")
    ] = "synthetic",
    output: Folder = Path("geoinv-demo"),
    overwrite: flags.Overwrite = False,
    quiet: flags.Quiet = False,
) -> None:
    """Write an example job with its data, and run it."""
    from geoinv.job.demos import write_demo
    from geoinv.job.schema import read_job

    path = write_demo(name, output, overwrite)
    if not quiet:
        say(f"Running {path}")
    _run(read_job(path), output, overwrite, quiet)


@app.command(cls=flags.WithWords)
def invert(
    files: Annotated[list[Path], typer.Argument(help="Survey files, or one job.toml.")],
    output: Annotated[
        Path | None, typer.Option("-o", "--output", help="The folder for the results.")
    ] = None,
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
    thin: flags.Thin = None,
    screen: flags.Screen = None,
    regional: flags.Regional = None,
    mesh: flags.MeshFile = None,
    window: flags.Window = None,
    cell: flags.Cell = None,
    depth: flags.Depth = None,
    topography: flags.Topography = None,
    clearance: flags.Clearance = None,
    above_ground: flags.AboveGround = None,
    terrain_density: flags.TerrainDensity = None,
    ground: flags.Ground = None,
    bounds: flags.Bounds = None,
    contrast: flags.Contrast = None,
    proportion: flags.Proportion = None,
    body_ranges: flags.BodyRanges = None,
    azimuth: flags.Azimuth = None,
    dip: flags.Dip = None,
    rake: flags.Rake = None,
    cover: flags.Cover = None,
    basement: flags.Basement = None,
    cover_contrast: flags.CoverContrast = None,
    logs: flags.Logs = None,
    model: flags.Model = None,
    sill: flags.Sill = None,
    ranges: flags.Ranges = None,
    fit: flags.FitMethod = None,
    adaptive: flags.Adaptive = None,
    realizations: flags.Realizations = None,
    seed: flags.Seed = None,
    effort: flags.Effort = None,
    threshold: flags.Threshold = None,
    memory: flags.Memory = None,
    solver: flags.Solver = None,
    scheduler: flags.Scheduler = None,
    dry_run: flags.DryRun = False,
    overwrite: flags.Overwrite = False,
    quiet: flags.Quiet = False,
) -> None:
    """Invert surveys for bodies in a host, or for Gaussian ground. Flags override a job."""
    stated = dict(locals())
    from geoinv.job.schema import read_job, validate_job

    if output is None and not dry_run:
        raise InputError("Name a folder for the results with -o.")
    if not any(path.suffix.lower() == ".toml" for path in files):
        content: dict[str, Any] = {"survey": [{"file": path} for path in files]}
    elif len(files) == 1:
        content = read_job(files[0]).model_dump(exclude_unset=True)
    else:
        raise InputError("Give survey files or one job file, not both. List surveys in the job.")
    job = validate_job(flags.apply_flags(content, stated), Path(), "The command line")
    _run(job, None if dry_run else output, overwrite, quiet, scheduler)


@app.command(cls=flags.WithWords)
def forward(
    mesh: Annotated[Path, typer.Argument(help="A UBC mesh.")],
    model: Annotated[Path, typer.Argument(help="A UBC model: g/cm³ or SI.")],
    survey: Annotated[Path, typer.Argument(help="A survey file, with or without readings.")],
    output: Annotated[
        Path | None,
        typer.Option("-o", "--output", help="A .csv or UBC file. By default CSV is printed."),
    ] = None,
    model_units: Annotated[str | None, typer.Option(help="Such as kg/m3.")] = None,
    kind: flags.Kind = None,
    component: flags.Component = None,
    field: flags.InducingField = None,
    magnetization: flags.Magnetization = None,
    column: flags.Column = None,
    length_units: flags.LengthUnits = None,
    decimal: flags.DecimalMark = None,
    units: flags.Units = None,
    missing: flags.Missing = None,
    elevation: flags.Elevation = None,
    extent: flags.Extent = None,
    crs: flags.Projection = None,
    date: flags.Date = None,
    overwrite: flags.Overwrite = False,
) -> None:
    """Compute the readings that a model gives at a survey's stations."""
    job = flags.survey_job(survey, dict(locals()))
    from geoinv.job.modelling import predict_files

    files.check_free(overwrite, [mesh, model, survey], output)
    table = predict_files(mesh, model, job, model_units, output)
    if output is None:
        table.to_csv(sys.stdout, index=False, lineterminator="\n")
    else:
        say(f"Wrote {len(table):,} readings to {output}, in {table['unit'][0]}.")


for command in (planning.plan, files.layer, files.inspect, files.view, files.export):
    app.command(cls=flags.WithWords)(command)
