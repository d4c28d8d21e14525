"""The command, and its ways to invert and to model."""

import gc
import time
from pathlib import Path
from typing import Annotated, Any

import typer

from geoinv.cli import files, flags, planning, results
from geoinv.cli.messages import ORIGIN, say, speaker
from geoinv.errors import InputError
from geoinv.job.options import RUN_OPTIONS, job_of
from geoinv.job.schema import Job, read_job
from geoinv.version import __version__

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)

_OUTPUT = typer.Option("-o", "--output", help="The folder for the results.")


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
    job: Job, folder: Path, overwrite: bool, quiet: bool, scheduler: str | None = None
) -> None:
    start = time.perf_counter()
    # What the imports make lasts to the end, and looking for garbage in it takes half a second.
    gc.disable()
    from geoinv.job.run import run_job

    gc.freeze()
    gc.enable()
    tell = speaker(quiet)
    run_job(job, folder, tell, overwrite=overwrite, progress=not quiet, scheduler=scheduler)
    tell(f"Done in {time.perf_counter() - start:.0f} s.")


@app.command()
def demo(
    name: Annotated[
        str, typer.Argument(help="synthetic (offline), raglan or laguna-del-maule.")
    ] = "synthetic",
    output: Annotated[Path, _OUTPUT] = Path("geoinv-demo"),
    overwrite: flags.Overwrite = False,
    quiet: flags.Quiet = False,
) -> None:
    """Write an example job with its data, and run it."""
    from geoinv.job.demos import write_demo

    path = write_demo(name, output, overwrite)
    if not quiet:
        say(f"Running {path}")
    _run(read_job(path), output, overwrite, quiet)


@flags.with_flags(RUN_OPTIONS)
def invert(
    files: Annotated[list[Path], typer.Argument(help="Survey files, or one job.toml.")],
    output: Annotated[Path | None, _OUTPUT] = None,
    *,
    options: dict[str, Any],
    scheduler: Annotated[str | None, flags.flag("Run", "The address of a Dask scheduler.")] = None,
    dry_run: Annotated[
        bool, flags.flag("Run", "Print solver, memory and time, and stop.", "--dry-run")
    ] = False,
    overwrite: flags.Overwrite = False,
    quiet: flags.Quiet = False,
) -> None:
    """Invert surveys for bodies in a host, or for Gaussian ground. Flags override a job."""
    if output is None and not dry_run:
        raise InputError("Name a folder for the results with -o.")
    job = job_of(files, options, ORIGIN)
    if output is None or dry_run:
        from geoinv.job.forecast import forecast

        forecast(job, speaker(quiet))
    else:
        _run(job, output, overwrite, quiet, scheduler)


for command in (
    invert,
    results.report,
    results.compare,
    results.export,
    results.view,
    planning.plan,
    files.forward,
    files.layer,
    files.inspect,
):
    app.command(cls=flags.WithWords)(command)
