"""The command that says where to drill, or to measure, next."""

from pathlib import Path
from typing import Annotated, Any

import typer

from geoinv.cli import flags
from geoinv.cli.files import Result, check_free, load_posterior
from geoinv.cli.flags import option
from geoinv.cli.messages import say
from geoinv.errors import InputError

_BOX = "WEST EAST SOUTH NORTH"
_FOR_HOLES = (
    "cutoff",
    "rock",
    "length",
    "goal",
    "dip",
    "azimuth",
    "area",
    "collars",
    "spacing",
    "holes",
    "topography",
    "realizations",
    "seed",
)
_FOR_STATIONS = (
    "by",
    "within",
    "name",
    "kind",
    "component",
    "field",
    "error",
    "column",
    "elevation",
)

Box = tuple[float, float, float, float] | None


def _refuse(stated: dict[str, Any], names: tuple[str, ...], reason: str) -> None:
    if found := [name for name in names if stated[name] is not None]:
        raise InputError(f"--{found[0]} {reason}. Run the command once for each.")


def _still_meant(keys: dict[str, Any], stated: dict[str, Any]) -> dict[str, Any]:
    """Return a run's ``[plan]`` without the keys that belong to what a flag replaces."""
    owners = {
        "count": "holes",
        "rock": "cutoff",
        "cutoff": "property",
        "topography_options": "topography",
    }
    return {k: v for k, v in keys.items() if k not in owners or stated[owners[k]] is None}


def plan(
    result: Result,
    output: Annotated[
        Path | None,
        typer.Option("-o", "--output", help="The folder. By default 'plan', beside the result."),
    ] = None,
    count: Annotated[int | None, typer.Option(help="By default 5 holes, or 10 stations.")] = None,
    property: Annotated[str | None, typer.Option(help="Of a joint result.")] = None,
    cutoff: Annotated[
        float | None, option("Holes", "Of ore, in kg/m³ or SI. By default the report's threshold.")
    ] = None,
    rock: Annotated[
        str | None, option("Holes", "Drill for this rock, in place of a cut-off.")
    ] = None,
    length: Annotated[float | None, option("Holes", "The longest hole, in metres.")] = None,
    goal: Annotated[str | None, option("Holes", "ore (the default) or tonnage.")] = None,
    dip: Annotated[str | None, option("Holes", "One, or two limits. By default -90,-60.")] = None,
    azimuth: Annotated[str | None, option("Holes", "One, or limits FROM,TO clockwise.")] = None,
    area: Annotated[Box, option("Holes", "Where collars may stand.", metavar=_BOX)] = None,
    collars: Annotated[Path | None, option("Holes", "A table of the only places allowed.")] = None,
    topography: Annotated[str | None, option("Holes", "The ground. By default the run's.")] = None,
    spacing: Annotated[
        float | None, option("Holes", "Ore this many metres from a hole counts as tested.")
    ] = None,
    holes: Annotated[Path | None, option("Holes", "Score this collar table's holes.")] = None,
    realizations: Annotated[
        int | None, option("Holes", "How many to drill. By default those stored.")
    ] = None,
    seed: Annotated[int | None, option("Holes", "Of the realizations.")] = None,
    candidates: Annotated[
        Path | None, option("Stations", "Rank this file's stations, in place of holes.")
    ] = None,
    by: Annotated[str | None, option("Stations", "station (the default) or line.")] = None,
    within: Annotated[
        Box, option("Stations", "The area whose uncertainty is to fall.", metavar=_BOX)
    ] = None,
    name: Annotated[
        str | None, option("Stations", "The inverted survey that they continue.")
    ] = None,
    kind: flags.Kind = None,
    component: flags.Component = None,
    field: flags.InducingField = None,
    error: flags.Error = None,
    column: flags.Column = None,
    elevation: flags.Elevation = None,
    overwrite: flags.Overwrite = False,
) -> None:
    """Propose holes with their chances of ore, score your own, or rank further stations."""
    stated = dict(locals())
    from geoinv.job import planning
    from geoinv.job.schema import validate_job

    if candidates:
        _refuse(stated, _FOR_HOLES, "is for holes, and --candidates is for stations")
    else:
        _refuse(stated, _FOR_STATIONS, "is for the stations of --candidates, and not for holes")
    folder = output or (result if result.is_dir() else result.parent) / "plan"
    files = planning.STATION_FILES if candidates else planning.HOLE_FILES
    inputs = [*filter(None, (result, collars, holes, candidates))]
    check_free(overwrite, inputs, *(folder / file for file in files))
    posterior = load_posterior(result)
    if candidates:
        survey = planning.read_candidates(
            flags.survey_job(candidates, stated).survey[0], posterior, name
        )
        options = flags.given(stated, ("count", "by", "within", "property"))
        lines = planning.plan_stations(posterior, survey, folder, **options)
    else:
        content = planning.job_beside(result).model_dump(exclude_unset=True)
        content["plan"] = _still_meant(content.get("plan", {}), stated) | flags.plan_keys(stated)
        job = validate_job(content, Path(), "The command line")
        lines = planning.plan_holes(job, posterior, folder, realizations, seed)
    for line in (*lines, f"Written to {folder}:", *(f"  {n:14}{use}" for n, use in files.items())):
        say(line)
