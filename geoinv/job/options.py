"""Laying options over a job. Each is declared once, on its key in the schema."""

from collections.abc import Mapping
from dataclasses import asdict, is_dataclass
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

from geoinv.errors import InputError, check_choice, listing, warn
from geoinv.job.forms import NAMED_NUMBERS, NUMBERS, Form, form_of
from geoinv.job.option import Option, spelled
from geoinv.job.schema import Job, read_job, validate_job
from geoinv.job.section import Section, sections_in


class Declared(NamedTuple):
    """An option, its form, and the tables that lead to its key. A shortcut has none."""

    option: Option
    form: Form
    keys: tuple[str, ...] = ()


def _declared_in(*places: str) -> dict[str, Declared]:
    """Return the options of some tables, each named as in a job file. The top one has no name."""
    options = {}
    for place in places:
        tables = place.split(".") if place else []
        section: type[Section] = Job
        for table in tables:
            section = next(sections_in(section.model_fields[table].annotation))
        for key, field in section.model_fields.items():
            for option in field.metadata:
                if isinstance(option, Option):
                    form = option.form or form_of(field.annotation)
                    options[option.name or key] = Declared(option, form, (*tables, key))
    return options


# Each of these stands for a whole table of the job.
_SHORTCUTS = {
    "cover": Declared(
        Option("Ground", "Bodies under a cover of this thickness in metres: LOW,HIGH."),
        NUMBERS,
    ),
    "basement": Declared(
        Option("Ground", "Seek only the depth to basement, within LOW,HIGH metres."), NUMBERS
    ),
    "cover_contrast": Declared(
        Option("Ground", "Of that cover or fill. Repeatable.", placeholder="PROPERTY=LOW,HIGH"),
        NAMED_NUMBERS,
    ),
    "logs": Declared(
        Option(
            "Ground", "Vertical holes, logged as host, bodies or cover.", placeholder="LOGS COLLARS"
        ),
        Form(tuple[Path, Path]),
    ),
}
RUN_OPTIONS = {
    **_declared_in("survey", "mesh", "", "bodies"),
    **_SHORTCUTS,
    **_declared_in("prior.covariance", "fit", "output", "report", "solver"),
}
PLAN_OPTIONS = _declared_in("plan")


def _plain(value: Any) -> Any:
    """Return a value of Python as a job file would hold it."""
    if is_dataclass(value) and not isinstance(value, type):
        return asdict(value)
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return ["none" if item is None else _plain(item) for item in value]
    return value.tolist() if hasattr(value, "tolist") else value


def _merged(table: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    merged = dict(table)
    for key, value in changes.items():
        both_tables = isinstance(value, dict) and isinstance(table.get(key), dict)
        merged[key] = _merged(table[key], value) if both_tables else value
    return merged


def _tables(stated: Any, name: str) -> list[dict[str, Any]]:
    tables = [stated] if isinstance(stated, dict) else stated
    if not isinstance(tables, list | tuple) or not all(isinstance(one, dict) for one in tables):
        raise InputError(f"{name} must be tables of a job's [[{name}]], not {stated!r}.")
    return list(tables)


def _with_cover(content: dict[str, Any], options: dict[str, Any]) -> dict[str, Any]:
    """Return a job's content with the cover that options state, over its units or its bodies."""
    spans = [name for name in ("cover", "basement") if name in options]
    if not spans and "cover_contrast" not in options:
        return content
    units = _tables(content.get("unit", []), "unit")
    covers = [unit for unit in units if unit.get("type") == "cover"]
    older = [unit for unit in units if unit not in covers]
    if len(spans) > 1 or not (spans or len(covers) == 1):
        raise InputError(
            f"Give one of {spelled('cover')}, to seek ore under it, and {spelled('basement')}, "
            "to seek its base."
        )
    if len(covers) > 1:
        warn(f"{spelled(spans[0])} replaces the job's {len(covers)} covers by one, without names.")
    cover = dict(covers[0]) if len(covers) == 1 else {"type": "cover"}
    if "cover_contrast" in options:
        cover = _merged(cover, {"contrast": options["cover_contrast"]})
    if spans:
        if cover.pop("error", None) is not None:
            warn(f"{spelled(spans[0])} replaces the map of the job's cover.")
        cover.pop("base", None)
        cover["thickness"] = options[spans[0]]
    if "cover" in options and not older:
        older = [{"type": "bodies", **content.pop("bodies", {})}]
    if "basement" in options and older:
        names = listing(unit.get("name") or unit.get("type") for unit in older)
        warn(f"The job's {names} stay under the cover. To seek only its base, remove them there.")
    return content | {"unit": [*older, cover]}


def _logs_tables(stated: Any) -> list[dict[str, Any]]:
    """Return the tables of some logs that are given as their files, or as tables."""
    items = stated if isinstance(stated, list) else [stated]
    if all(isinstance(item, dict) for item in items):
        return items
    if len(items) > 2 or not isinstance(items[0], str | PathLike):
        raise InputError(
            f"logs must be a file of logs and one of collars, not {stated!r}. For logs that are in "
            "Python already, use invert."
        )
    return [dict(zip(("file", "collars"), items, strict=False))]


def _as_tables(options: dict[str, Any], declared: dict[str, Declared]) -> dict[str, Any]:
    """Put each option at its key. A dict under the name of a table holds keys of that table."""
    changes: dict[str, Any] = {}
    by_key = {
        item.keys[-1]: item
        for item in declared.values()
        if item.keys[:1] in (("survey",), ("report",))
    }
    for name, value in options.items():
        if name in Job.model_fields and (isinstance(value, dict) or name not in declared):
            keys: tuple[str, ...] = (name,)
        elif name in by_key:
            keys = by_key[name].keys
        else:
            check_choice("option", name, declared)
            keys = declared[name].keys
        for key in reversed(keys):
            value = {key: value}
        if keys:
            changes = _merged(changes, value)
    return changes


def with_options(content: dict[str, Any], stated: Mapping[str, Any]) -> dict[str, Any]:
    """Return a job's content with some `RUN_OPTIONS` laid over it."""
    options = {name: _plain(value) for name, value in stated.items() if value is not None}
    changes = _as_tables(options, RUN_OPTIONS)
    for_surveys = changes.pop("survey", {})
    if not isinstance(for_surveys, dict):
        raise InputError("survey is one dict of keys, for all surveys. List them in a job file.")
    content = content | {
        "survey": [_merged(table, for_surveys) for table in content.get("survey", [])]
    }
    mesh = changes.get("mesh", {})
    if "cell" in options and (mesh.get("window") or content.get("mesh", {}).get("window")):
        mesh["window_cell"] = mesh.pop("cell")
    if "topography" in mesh:
        # Collars follow the new ground too.
        content["plan"] = {
            k: v for k, v in content.get("plan", {}).items() if not k.startswith("topography")
        }
    if {"sill", "ranges", "model"} & set(options) and not {"sill", "ranges"} <= set(options):
        raise InputError(
            f"A covariance that is stated by options needs both {spelled('sill')} and "
            f"{spelled('ranges')}. For the size of bodies, use {spelled('body_ranges')}."
        )
    if "logs" in options:
        changes["logs"] = _logs_tables(options["logs"])
    return _with_cover(_merged(content, changes), options)


def survey_job(files: list[Path], options: Mapping[str, Any], origin: str) -> Job:
    """Return the job of some survey files, with options on how to read them."""
    return validate_job(
        with_options({"survey": [{"file": file} for file in files]}, options), Path(), origin
    )


def job_of(source: Any, options: Mapping[str, Any], origin: str) -> Job:
    """Return the job of some survey files or of one job file, with options laid over it."""
    files = [source] if isinstance(source, str | PathLike) else source
    if not isinstance(files, list | tuple) or not all(isinstance(f, str | PathLike) for f in files):
        raise InputError(
            f"source must be a job file, or one or more survey files, not {source!r}. For data "
            "that are in Python already, use invert and posterior.report."
        )
    paths = [Path(file) for file in files]
    if not any(path.suffix.lower() == ".toml" for path in paths):
        return survey_job(paths, options, origin)
    if len(paths) > 1:
        raise InputError("Give survey files or one job file, not both. List surveys in the job.")
    content = read_job(paths[0]).model_dump(exclude_unset=True)
    return validate_job(with_options(content, options), Path(), origin)


def with_plan(job: Job, stated: Mapping[str, Any], origin: str) -> Job:
    """Return a job with some `PLAN_OPTIONS`, and without the keys of what those replace."""
    options = {name: _plain(value) for name, value in stated.items() if value is not None}
    owners = {
        "count": "holes",
        "rock": "cutoff",
        "cutoff": "property",
        "topography_options": "topography",
    }
    content = job.model_dump(exclude_unset=True)
    kept = {
        key: value
        for key, value in content.get("plan", {}).items()
        if owners.get(key) not in options
    }
    return validate_job(content | {"plan": kept | options}, Path(), origin)
