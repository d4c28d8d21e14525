"""The public signatures, flags and job keys of the geoinv that is imported, with their defaults.

To record a release, run this in a checkout of it: python public_names.py > released/COMMIT.txt
"""

import inspect
import json
import re
import typing

import pydantic
import typer

import geoinv as gi
from geoinv.cli.commands import app
from geoinv.job.schema import Job

PACKAGES = (
    *("fitting", "uncertainty", "plot", "multiscale"),
    *("io", "datasets", "processing", "report"),
)


def default_text(default):
    """Write a default as the record has it. An object's address would differ from run to run."""
    return "=" + re.sub(r" at 0x\w+", "", repr(default))


def arguments(function):
    """Return each argument's name, after * if it is only a keyword, and with any =default."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return None
    marks = {"KEYWORD_ONLY": "*", "VAR_POSITIONAL": "...", "VAR_KEYWORD": "**"}
    return [
        marks.get(item.kind.name, "")
        + item.name
        + ("" if item.default is item.empty else default_text(item.default))
        for item in parameters
        if item.name != "self"
    ]


def python_names():
    found = {}
    modules = {"gi": gi} | {name: getattr(gi, name, None) for name in PACKAGES}
    for prefix, module in modules.items():
        for name in getattr(module, "__all__", ()):
            item = getattr(module, name)
            found[f"{prefix}.{name}"] = arguments(item)
            if inspect.isclass(item) and not issubclass(item, Exception):
                for member in dir(item):
                    if not member.startswith("_"):
                        found[f"{prefix}.{name}.{member}"] = arguments(getattr(item, member))
    return found


def flags():
    commands = typer.main.get_command(app).commands
    return {
        f"geoinv {name} {flag}": ["value" + default_text(parameter.default)]
        for name, command in commands.items()
        for parameter in command.params
        for flag in (*parameter.opts, *parameter.secondary_opts)
        if flag.startswith("-")
    }


def sections_of(annotation):
    if inspect.isclass(annotation) and not typing.get_args(annotation):
        return [annotation] if issubclass(annotation, pydantic.BaseModel) else []
    return [section for part in typing.get_args(annotation) for section in sections_of(part)]


def job_keys(section=Job, prefix="job"):
    found = {}
    for name, field in section.model_fields.items():
        key = f"{prefix}.{field.alias or name}"
        is_plain = not field.is_required() and not sections_of(field.annotation)
        default = field.get_default(call_default_factory=True)
        found[key] = ["value" + default_text(default)] if is_plain else None
        for inner in sections_of(field.annotation):
            found |= job_keys(inner, key)
    return found


def public_names():
    return python_names() | flags() | job_keys()


if __name__ == "__main__":
    for entry in sorted(public_names().items()):
        print(json.dumps(entry))
