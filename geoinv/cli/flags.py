"""From the options of a job to the flags of a command."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from geoinv.errors import InputError
from geoinv.job.options import RUN_OPTIONS, Declared

# The options on how a survey's file is read.
READING = (
    "kind",
    "component",
    "field",
    "column",
    "units",
    "length_units",
    "decimal",
    "missing",
    "elevation",
    "extent",
    "crs",
    "date",
    "file_format",
)


def flag(panel: str, text: str, *names: str, **options: Any) -> Any:
    """Declare a flag that is no key of a job, in a panel of the help."""
    return typer.Option(*names, help=text, rich_help_panel=panel, show_default=False, **options)


Overwrite = Annotated[bool, flag("Run", "Replace files that are in the way.", "--overwrite")]
Quiet = Annotated[bool, flag("Run", "Print only warnings and errors.", "--quiet")]
Result = Annotated[Path, typer.Argument(help="A result.nc, or the folder of a run.")]


class WithWords(TyperCommand):
    """A command with flags that Typer cannot declare.

    ``--bounds`` takes three words and repeats. ``--magnetization`` takes two angles or one word.
    """

    def parse_args(self, context: Any, arguments: list[str]) -> list[str]:  # type: ignore[override]
        """Pass each flag's words on as the lines of one value."""
        words = list(arguments)
        for index in reversed(range(len(words) - 1)):
            if words[index] == "--bounds":
                value = slice(index + 1, index + 4)
            elif words[index] == "--magnetization" and not words[index + 1].isalpha():
                value = slice(index + 1, index + 3)
            else:
                continue
            words[value] = ["\n".join(words[value])]
        return super().parse_args(context, words)


def flag_of(name: str) -> str:
    """Return the flag of an option."""
    return f"--{name.replace('_', '-')}"


def _parameter(name: str, declared: Declared) -> inspect.Parameter:
    option, form, _ = declared
    spelling = flag_of(name)
    if form.is_negatable:
        spelling += f"/{flag_of(f'no_{name}')}"
    placeholder = option.placeholder or form.placeholder
    described = flag(option.group, option.help, spelling, metavar=placeholder)
    annotation = Annotated[form.typer_type | None, described]  # type: ignore[name-defined]
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
    )


def run_options(*names: str) -> dict[str, Declared]:
    """Return some of the options of a run."""
    return {name: RUN_OPTIONS[name] for name in names}


def with_flags(
    declared: Mapping[str, Declared],
) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a command a flag for each of some options. It gets those that are set as `options`."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @wraps(command)
        def with_options(**arguments: Any) -> None:
            options = {}
            for name, item in declared.items():
                value = arguments.pop(name)
                convert = item.form.convert
                if value not in (None, []):
                    options[name] = convert(flag_of(name), value) if convert else value
            command(**arguments, options=options)

        parameters = []
        for parameter in inspect.signature(command).parameters.values():
            if parameter.name == "options":
                parameters += [_parameter(name, item) for name, item in declared.items()]
            else:
                parameters.append(parameter)
        with_options.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        with_options.__annotations__ = {item.name: item.annotation for item in parameters}
        return with_options

    return decorate


def check_outputs(overwrite: bool, inputs: Iterable[Path], *outputs: Path | None) -> None:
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
