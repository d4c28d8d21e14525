"""From the options of a job to flags, and from the flags' words to the options' values."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from geoinv.errors import InputError
from geoinv.job.option import Form, Option
from geoinv.job.options import RUN_OPTIONS, Declared

BOX = "WEST EAST SOUTH NORTH"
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


def numbers(name: str, text: str) -> float | list[float]:
    """Read one number, or several with commas between."""
    try:
        found = [float(word) for word in text.split(",")]
    except ValueError:
        raise InputError(f"{name} takes numbers separated by commas, not {text!r}.") from None
    return found[0] if len(found) == 1 else found


def _words(name: str, text: str) -> str | list[str]:
    return [word.strip() for word in text.split(",")] if "," in text else text


def _named_words(name: str, items: list[str]) -> dict[str, str]:
    for item in items:
        if "=" not in item:
            raise InputError(f"{name} takes two words joined by '=', not {item!r}. See --help.")
    return dict(item.split("=", 1) for item in items)


def _named_numbers(name: str, items: list[str]) -> dict[str, float | list[float]]:
    return {key: numbers(name, text) for key, text in _named_words(name, items).items()}


def _number_or_word(name: str, text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return "none" if text.lower() == "none" else text


def _bounds(name: str, items: list[str]) -> dict[str, list[float | str]]:
    bounds = {}
    for text in items:
        bounded, *words = text.split("\n")
        ends = [_number_or_word(name, word) for word in words]
        if len(ends) != 2 or any(isinstance(end, str) and end.startswith("-") for end in ends):
            raise InputError(
                f"{name} takes a property, a lower and an upper bound, as in "
                f"{name} susceptibility 0 none, not {' '.join(text.split())!r}."
            )
        bounds[bounded] = ends
    return bounds


def _angles_or_word(name: str, text: str) -> str | list[float | str]:
    if text.isalpha():
        return text
    angles = [_number_or_word(name, word) for word in text.split("\n")]
    if len(angles) != 2 or any(isinstance(angle, str) for angle in angles):
        raise InputError(
            f"{name} takes an inclination and a declination, as in {name} -30 90, "
            f"or 'induced' or 'unknown', not {' '.join(text.split())!r}."
        )
    return angles


# For each form, the type that Typer reads, and what then makes the option's value of it.
_FORMS: dict[Form, tuple[Any, Callable[[str, Any], Any] | None]] = {
    Form.TEXT: (str, None),
    Form.NUMBER: (float, None),
    Form.COUNT: (int, None),
    Form.FILE: (Path, None),
    Form.ON: (bool, None),
    Form.ON_OR_OFF: (bool, None),
    Form.NUMBERS: (str, numbers),
    Form.NUMBER_OR_WORD: (str, _number_or_word),
    Form.WORDS: (str, _words),
    Form.REPEATED_NUMBER: (list[float], None),
    Form.THREE_NUMBERS: (tuple[float, float, float], None),
    Form.BOX: (tuple[float, float, float, float], None),
    Form.TWO_FILES: (tuple[Path, Path], None),
    Form.NAMED_WORDS: (list[str], _named_words),
    Form.NAMED_NUMBERS: (list[str], _named_numbers),
    Form.ANGLES_OR_WORD: (str, _angles_or_word),
    Form.BOUNDS: (list[str], _bounds),
}


def flag_of(name: str) -> str:
    """Return the flag of an option."""
    return f"--{name.replace('_', '-')}"


def _parameter(name: str, option: Option) -> inspect.Parameter:
    spelling = flag_of(name)
    if option.form is Form.ON_OR_OFF:
        spelling += f"/{flag_of(f'no_{name}')}"
    placeholder = BOX if option.form is Form.BOX else option.placeholder
    declared = flag(option.group, option.help, spelling, metavar=placeholder)
    annotation = Annotated[_FORMS[option.form][0] | None, declared]  # type: ignore[valid-type]
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
    )


def of_surveys(*names: str) -> dict[str, Declared]:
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
            for name, (option, _) in declared.items():
                value = arguments.pop(name)
                convert = _FORMS[option.form][1]
                if value not in (None, []):
                    options[name] = convert(flag_of(name), value) if convert else value
            command(**arguments, options=options)

        parameters = []
        for parameter in inspect.signature(command).parameters.values():
            if parameter.name == "options":
                parameters += [_parameter(name, item.option) for name, item in declared.items()]
            else:
                parameters.append(parameter)
        with_options.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        with_options.__annotations__ = {item.name: item.annotation for item in parameters}
        return with_options

    return decorate


def check_free(overwrite: bool, inputs: Iterable[Path], *outputs: Path | None) -> None:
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
