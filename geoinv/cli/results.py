"""The commands that show a stored result, or hand it on."""

from pathlib import Path
from typing import Annotated

import typer

from geoinv.cli import flags
from geoinv.cli.flags import Result, check_outputs, flag
from geoinv.cli.messages import say
from geoinv.errors import InputError
from geoinv.job.forms import numbers

Cutoff = Annotated[
    str | None, flag("Ore", "In kg/m³ or SI; negative for a low. By default the run's own.")
]
Property = Annotated[str | None, flag("Ore", "The one that the cut-off is for, in a joint result.")]
Rock = Annotated[str | None, flag("Ore", "A rock's name, in place of a cut-off.")]
Holes = Annotated[Path | None, flag("Ore", "A collar table, in place of the proposed holes.")]


def _check_suffix(path: Path | None, *suffixes: str) -> None:
    if path and path.suffix.lower() not in suffixes:
        raise InputError(f"{path} must end in {suffixes[0]}.")


def _contrasts(cutoff: str | None) -> float | list[float] | None:
    return None if cutoff is None else numbers("--cutoff", cutoff)


def report(
    result: Result,
    output: Annotated[
        Path | None,
        typer.Option("-o", "--output", help="The page. By default it goes beside the result."),
    ] = None,
    cutoff: Cutoff = None,
    property: Property = None,
    rock: Rock = None,
    holes: Holes = None,
    title: Annotated[str | None, typer.Option(help="By default the run's.")] = None,
    overwrite: flags.Overwrite = False,
) -> None:
    """Write the report of a stored result, at any cut-off."""
    from geoinv.job.folder import still_the_runs
    from geoinv.job.handing_on import load_with_holes, report_path

    contrasts = _contrasts(cutoff)
    output = output or report_path(result, rock or cutoff)
    _check_suffix(output, ".html", ".htm")
    check_outputs(overwrite, [result], output)
    posterior = load_with_holes(result, holes)
    with still_the_runs(output):
        written = posterior.report(
            output, cutoff=contrasts, property=property, rock=rock, title=title
        )
    say(f"Wrote {written}.")


def compare(
    results: Annotated[
        list[Path], typer.Argument(help="Two or more results of the same readings, or their runs.")
    ],
    output: Annotated[Path, typer.Option("-o", "--output", help="The page.")] = Path(
        "compare.html"
    ),
    overwrite: flags.Overwrite = False,
) -> None:
    """Say which result the readings prefer, or what new holes have changed."""
    from geoinv.job.handing_on import load_posterior
    from geoinv.report.comparison import Comparison

    _check_suffix(output, ".html", ".htm")
    check_outputs(overwrite, results, output)
    comparison = Comparison(list(map(load_posterior, results)), list(map(str, results)))
    comparison.write_page(output)
    for line in comparison.sentences():
        say(line)
    say(f"Wrote {output}.")


def export(
    result: Result,
    output: Annotated[
        Path,
        typer.Argument(
            help=(
                "Blocks as .csv, .vtr, .msh, .gslib or .tif; shells as .obj, .stl or .dxf; both "
                "as .omf or .geoh5; or a folder for maps."
            )
        ),
    ],
    format: Annotated[
        str | None,
        typer.Option(
            help=(
                "maps, or ubc, vtk, csv, gslib, geotiff, obj, stl, dxf, omf or geoh5. By default "
                "the suffix's."
            )
        ),
    ] = None,
    fields: Annotated[
        str | None,
        typer.Option(help="all, or some of mean,std,probability,p10,p50,p90,target,rock,resolved."),
    ] = None,
    realizations: Annotated[int, typer.Option(help="How many to write too.")] = 0,
    regular: Annotated[
        bool, typer.Option("--regular", help="Blocks of one size, without the padding.")
    ] = False,
    level: Annotated[
        float | None,
        typer.Option(help="Shells enclose this probability. By default each target's outline."),
    ] = None,
    depths: Annotated[
        str | None, typer.Option(help="Of the maps' slices, in metres under the ground.")
    ] = None,
    cutoff: Cutoff = None,
    property: Property = None,
    rock: Rock = None,
    holes: Holes = None,
    overwrite: flags.Overwrite = False,
) -> None:
    """Write a result for other software: as blocks, as closed shells, or as maps."""
    from geoinv import io
    from geoinv.io.writers.exporting import warn_of_unused_holes
    from geoinv.job.handing_on import files_to_keep, load_with_holes

    if holes:
        warn_of_unused_holes("--holes", output, format)
    files = io.export(
        load_with_holes(result, holes),
        output,
        format=format,
        realizations=realizations,
        overwrite=overwrite,
        fields=fields,
        level=level,
        regular=regular,
        depths=None if depths is None else numbers("--depths", depths),
        cutoff=_contrasts(cutoff),
        property=property,
        rock=rock,
        keep=[*files_to_keep(result), *filter(None, [holes])],
    )
    for path in files:
        say(f"Wrote {path}.")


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
    check_outputs(overwrite, [result], png, html)
    _check_suffix(png, ".png")
    _check_suffix(html, ".html", ".htm")
    from geoinv.job import viewing

    viewing.view(result, property, threshold, png, html, show, holes)
    for path in filter(None, (png, html)):
        say(f"Wrote {path}.")
