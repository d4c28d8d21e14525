"""The command that says where to drill, or to measure, next."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from geoinv.cli import flags
from geoinv.cli.flags import Result, check_outputs, flag, flag_of, run_options, with_flags
from geoinv.cli.messages import ORIGIN, say
from geoinv.errors import InputError
from geoinv.job.forms import BOX
from geoinv.job.options import PLAN_OPTIONS, survey_job, with_plan

# The options of a plan that stations share with holes.
_FOR_BOTH = ("count", "property")
# Those on how the file of candidates is read.
_OF_CANDIDATES = run_options("kind", "component", "field", "error", "column", "elevation")


def _refuse(stated: Mapping[str, object], reason: str) -> None:
    for name, value in stated.items():
        if value is not None and name not in _FOR_BOTH:
            raise InputError(f"{flag_of(name)} {reason}. Run the command once for each.")


@with_flags(PLAN_OPTIONS | _OF_CANDIDATES)
def plan(
    result: Result,
    output: Annotated[
        Path | None,
        typer.Option("-o", "--output", help="The folder. By default 'plan', beside the result."),
    ] = None,
    *,
    options: dict[str, Any],
    realizations: Annotated[
        int | None, flag("Holes", "How many to drill. By default those stored.")
    ] = None,
    seed: Annotated[int | None, flag("Holes", "Of the realizations.")] = None,
    candidates: Annotated[
        Path | None, flag("Stations", "Rank this file's stations, in place of holes.")
    ] = None,
    by: Annotated[str | None, flag("Stations", "station (the default) or line.")] = None,
    within: Annotated[
        tuple[float, float, float, float] | None,
        flag("Stations", "The area whose uncertainty is to fall.", metavar=BOX.placeholder),
    ] = None,
    name: Annotated[str | None, flag("Stations", "The inverted survey that they continue.")] = None,
    overwrite: flags.Overwrite = False,
) -> None:
    """Propose holes with their chances of ore, score your own, or rank further stations."""
    from geoinv.job import planning
    from geoinv.job.folder import folder_of
    from geoinv.job.handing_on import job_beside, load_posterior

    of_holes = {key: value for key, value in options.items() if key in PLAN_OPTIONS}
    of_file = {key: value for key, value in options.items() if key in _OF_CANDIDATES}
    if candidates:
        _refuse(
            of_holes | {"realizations": realizations, "seed": seed},
            "is for holes, and --candidates is for stations",
        )
    else:
        _refuse(
            {"by": by, "within": within, "name": name} | of_file,
            "is for the stations of --candidates, and not for holes",
        )
    folder = output or folder_of(result) / "plan"
    files = planning.STATION_FILES if candidates else planning.HOLE_FILES
    inputs = filter(None, (result, options.get("collars"), options.get("holes"), candidates))
    check_outputs(overwrite, inputs, *(folder / file for file in files))
    posterior = load_posterior(result)
    if candidates:
        section = survey_job([candidates], of_file, ORIGIN).survey[0]
        survey = planning.read_candidates(section, posterior.data, name)
        choices = of_holes | {"by": by, "within": within}
        choices = {key: value for key, value in choices.items() if value is not None}
        lines = planning.plan_stations(posterior, survey, folder, **choices)
    else:
        job = with_plan(job_beside(result), of_holes, ORIGIN)
        lines = planning.plan_holes(job, posterior, folder, realizations, seed)
    for line in lines:
        say(line)
    say(f"Written to {folder}:")
    for file, use in files.items():
        say(f"  {file:14}{use}")
