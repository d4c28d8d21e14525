"""Flags, and how they become the keys of a job."""

from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from geoinv.errors import InputError


def option(panel: str, text: str, *names: str, **options: Any) -> Any:
    """Declare a flag in a panel of the help."""
    return typer.Option(*names, help=text, rich_help_panel=panel, show_default=False, **options)


Kind = Annotated[str | None, option("Data", "gravity or magnetic, if the file does not say.")]
Component = Annotated[
    str | None, option("Data", "Such as g_zz or tmi. To invert several: g_en,g_uv.")
]
InducingField = Annotated[
    tuple[float, float, float] | None,
    option("Data", "The inducing field.", metavar="NT INCLINATION DECLINATION"),
]
Magnetization = Annotated[
    str | None,
    option(
        "Data",
        "Two angles, 'induced' or 'unknown'. By default invert tests for remanence.",
        metavar="INCLINATION DECLINATION",
    ),
]
TerrainDensity = Annotated[
    str | None,
    option("Data", "Correct free-air gravity for --topography: kg/m³, or 'estimate'."),
]
AboveGround = Annotated[
    bool | None, option("Data", "The file's z is the height over --topography.", "--above-ground")
]
Column = Annotated[
    list[str] | None,
    option(
        "Data", "Name the x, y, z, value, error or line column. Repeatable.", metavar="ROLE=NAME"
    ),
]
Error = Annotated[float | None, option("Data", "Standard deviation of the noise (mGal, E, nT).")]
Trend = Annotated[
    str | None, option("Data", "none, constant (the default), plane, or lines: a level for each.")
]
Units = Annotated[str | None, option("Data", "Unit of the readings, such as um/s2.")]
LengthUnits = Annotated[str | None, option("Data", "Unit of the coordinates, such as ft.")]
DecimalMark = Annotated[str | None, option("Data", "The decimal mark, if it is in doubt.")]
Elevation = Annotated[
    float | None, option("Data", "Of the stations in metres, if the file has none.")
]
Missing = Annotated[
    list[float] | None, option("Data", "A further value that means no data. Repeatable.")
]
Extent = Annotated[
    tuple[float, float, float, float] | None,
    option("Data", "Edges of a grid without georeferencing.", metavar="WEST EAST SOUTH NORTH"),
]
Regional = Annotated[
    float | None, option("Data", "Subtract the field continued upward by this many metres.")
]
Projection = Annotated[str | None, option("Data", "The projection, such as EPSG:32754.")]
Date = Annotated[str | None, option("Data", "Take the field from the IGRF on this YYYY-MM-DD.")]
Thin = Annotated[
    bool | None, option("Data", "Average readings over each cell.", "--thin/--no-thin")
]
Screen = Annotated[
    bool | None,
    option("Data", "Set misplaced stations, repeats and spikes aside.", "--screen/--no-screen"),
]
MeshFile = Annotated[Path | None, option("Mesh", "A UBC mesh. By default one is designed.")]
Cell = Annotated[str | None, option("Mesh", "Cell size in metres: one, or X,Y,Z.")]
Window = Annotated[
    tuple[float, float, float, float] | None,
    option("Mesh", "Invert only this part, on finer cells.", metavar="WEST EAST SOUTH NORTH"),
]
Depth = Annotated[float | None, option("Mesh", "Depth under the lowest ground, in metres.")]
Topography = Annotated[str | None, option("Mesh", "A file, an elevation, or 'stations'.")]
Clearance = Annotated[float | None, option("Mesh", "Height of the stations over the ground.")]
Model = Annotated[str | None, option("Covariance", "spherical (the default), exponential, ...")]
Sill = Annotated[
    list[str] | None,
    option(
        "Covariance",
        "A property's variance, in (kg/m³)² or SI². Repeatable.",
        metavar="PROPERTY=VARIANCE",
    ),
]
Ranges = Annotated[str | None, option("Covariance", "In metres: one, or NORTH,EAST,VERTICAL.")]
FitMethod = Annotated[str | None, option("Covariance", "likelihood (the default) or vv.")]
Adaptive = Annotated[
    bool | None,
    option("Covariance", "Let the fitted variance vary by place.", "--adaptive/--no-adaptive"),
]
Ground = Annotated[
    str | None, option("Ground", "bodies (the default without a covariance) or gaussian.")
]
Bounds = Annotated[
    list[str] | None,
    option(
        "Ground",
        "Each end a contrast (kg/m³, SI), a UBC model or 'none'. Repeatable.",
        metavar="PROPERTY LOWER UPPER",
    ),
]
Contrast = Annotated[
    list[str] | None,
    option("Ground", "Of the bodies, in kg/m³ or SI. Repeatable.", metavar="PROPERTY=LOW,HIGH"),
]
Proportion = Annotated[
    str | None, option("Ground", "The share of the volume in bodies: one, or LOW,HIGH.")
]
BodyRanges = Annotated[
    str | None,
    option("Ground", "Twice the bodies' size in metres: one, LOW,HIGH or MAJOR,SECOND,THIRD."),
]
Azimuth = Annotated[
    str | None, option("Ground", "Of the bodies' long axis, in degrees east of north.")
]
Dip = Annotated[
    str | None, option("Ground", "Of the bodies' long axis, in degrees, negative down.")
]
Rake = Annotated[str | None, option("Ground", "The bodies' rotation about that axis, in degrees.")]
Cover = Annotated[
    str | None, option("Ground", "Bodies under a cover of this thickness in metres: LOW,HIGH.")
]
Basement = Annotated[
    str | None, option("Ground", "Seek only the depth to basement, within LOW,HIGH metres.")
]
CoverContrast = Annotated[
    list[str] | None,
    option("Ground", "Of that cover or fill. Repeatable.", metavar="PROPERTY=LOW,HIGH"),
]
Logs = Annotated[
    tuple[Path, Path] | None,
    option("Ground", "Vertical holes, logged as host, bodies or cover.", metavar="LOGS COLLARS"),
]
Realizations = Annotated[int | None, option("Run", "How many to store. By default up to 100.")]
Effort = Annotated[float | None, option("Run", "Multiplies the sampler's work. By default 1.")]
Seed = Annotated[int | None, option("Run", "Of the sampler and the realizations. By default 0.")]
Threshold = Annotated[
    list[str] | None,
    option(
        "Run",
        "For targets, in kg/m³ or SI; negative for a low. Repeatable.",
        metavar="PROPERTY=VALUE",
    ),
]
Memory = Annotated[
    str | None, option("Run", "Budget, such as 4GB. By default 60% of what is free.")
]
Solver = Annotated[str | None, option("Run", "auto (the default), direct, iterative or sparse.")]
Scheduler = Annotated[str | None, option("Run", "The address of a Dask scheduler.")]
DryRun = Annotated[bool, option("Run", "Print solver, memory and time, and stop.", "--dry-run")]
Overwrite = Annotated[bool, option("Run", "Replace files that are in the way.", "--overwrite")]
Quiet = Annotated[bool, option("Run", "Print only warnings and errors.", "--quiet")]
Up = Annotated[float | None, option("Grid", "Metres over the highest station. By default 0.")]
Height = Annotated[float | None, option("Grid", "The grid's elevation, in place of --up.")]
Spacing = Annotated[float | None, option("Grid", "In metres. By default the input's own nodes.")]
Pole = Annotated[bool, option("Grid", "Reduce to the pole.", "--pole")]
To = Annotated[str | None, option("Grid", "Another component, such as g_zz or b_u.")]
Tensor = Annotated[bool, option("Grid", "The six gradients.", "--tensor")]
Derivative = Annotated[str, option("Grid", "One or two of e, n, u (up) and z (down).")]
LayerMethod = Annotated[str, option("Layer", "auto (the default), cgls, wiener, ...")]
LayerDepth = Annotated[float | None, option("Layer", "Metres under the stations.")]
Iterations = Annotated[int | None, option("Layer", "An upper limit.")]
Damping = Annotated[
    float | None, option("Layer", "Such as 1e-3. By default it is cross-validated.")
]
Published = Annotated[bool, option("Layer", "Run the method as it was published.", "--published")]
Std = Annotated[bool, option("Layer", "Write the grid's standard deviation instead.", "--std")]
Save = Annotated[Path | None, option("Layer", "Keep the layer in this .nc file.")]


class WithWords(TyperCommand):
    """A command with flags that Typer cannot declare.

    ``--bounds`` takes three words and repeats. ``--magnetization`` takes two angles or one word.
    """

    def parse_args(self, context: Any, arguments: list[str]) -> list[str]:  # type: ignore[override]
        """Pass each flag's words on as the lines of one value."""
        words = list(arguments)
        for index in reversed(range(len(words) - 1)):
            angles = words[index] == "--magnetization" and not words[index + 1].isalpha()
            if count := 3 if words[index] == "--bounds" else 2 * angles:
                own = slice(index + 1, index + 1 + count)
                words[own] = ["\n".join(words[own])]
        return super().parse_args(context, words)


_SURVEY_FLAGS = (
    "kind",
    "component",
    "field",
    "error",
    "trend",
    "units",
    "length_units",
    "decimal",
    "elevation",
    "date",
    "thin",
    "regional",
    "missing",
    "above_ground",
    "screen",
)


def given(flags: dict[str, Any], names: tuple[str, ...]) -> dict[str, Any]:
    """Return those of some flags that the user gave."""
    return {name: flags[name] for name in names if flags.get(name) is not None}


def _pairs(flag: str, items: list[str]) -> dict[str, str]:
    for item in items:
        if "=" not in item:
            raise InputError(f"{flag} takes two words joined by '=', not {item!r}. See --help.")
    return dict(item.split("=", 1) for item in items)


def _numbers(flag: str, text: str) -> float | list[float]:
    try:
        numbers = [float(word) for word in text.split(",")]
    except ValueError:
        raise InputError(f"{flag} takes numbers separated by commas, not {text!r}.") from None
    return numbers[0] if len(numbers) == 1 else numbers


def _number_or_word(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return "none" if text.lower() == "none" else text


def _bounds(text: str) -> tuple[str, list[float | str]]:
    name, *words = text.split("\n")
    ends = [_number_or_word(word) for word in words]
    if len(ends) != 2 or any(isinstance(end, str) and end.startswith("-") for end in ends):
        raise InputError(
            "--bounds takes a property, a lower and an upper bound, as in "
            f"--bounds susceptibility 0 none, not {' '.join(text.split())!r}."
        )
    return name, ends


def _magnetization(text: str) -> str | list[float | str]:
    angles = [_number_or_word(word) for word in text.split("\n")]
    if text.isalpha():
        return text
    if len(angles) != 2 or any(isinstance(angle, str) for angle in angles):
        raise InputError(
            "--magnetization takes an inclination and a declination, as in --magnetization -30 90, "
            f"or 'induced' or 'unknown', not {' '.join(text.split())!r}."
        )
    return angles


def _bodies(flags: dict[str, Any]) -> dict[str, Any]:
    stated = given(flags, ("proportion", "body_ranges", "azimuth", "dip", "rake"))
    keys: dict[str, Any] = {
        name.removeprefix("body_"): _numbers(f"--{name.replace('_', '-')}", text)
        for name, text in stated.items()
    }
    if pairs := _pairs("--contrast", flags["contrast"] or []):
        keys["contrast"] = {name: _numbers("--contrast", text) for name, text in pairs.items()}
    return keys


def _covered(flags: dict[str, Any], content: dict[str, Any]) -> dict[str, Any]:
    """Return a job's content with the cover that flags state, over its units or its bodies."""
    spans = given(flags, ("cover", "basement"))
    contrasts = _pairs("--cover-contrast", flags["cover_contrast"] or [])
    if not spans and not contrasts:
        return content
    if len(spans) != 1:
        raise InputError(
            "Give one of --cover, to seek ore under it, and --basement, to seek its base."
        )
    ((flag, span),) = spans.items()
    cover = {
        "type": "cover",
        "thickness": _numbers(f"--{flag}", span),
        "contrast": {name: _numbers("--cover-contrast", text) for name, text in contrasts.items()},
    }
    older = [unit for unit in content.get("unit", []) if unit["type"] != "cover"]
    if flag == "cover" and not older:
        older = [{"type": "bodies", **content.pop("bodies")}]
    return content | {"unit": [*older, cover]}


def survey_keys(flags: dict[str, Any]) -> dict[str, Any]:
    """Return the keys of ``[[survey]]`` that flags state."""
    keys = given(flags, _SURVEY_FLAGS)
    for name, convert in (
        ("extent", list),
        ("magnetization", _magnetization),
        ("terrain_density", _number_or_word),
    ):
        if flags.get(name):
            keys[name] = convert(flags[name])
    if flags["column"]:
        keys["columns"] = _pairs("--column", flags["column"])
    if "," in (flags["component"] or ""):
        keys["component"] = [word.strip() for word in flags["component"].split(",")]
    return keys


def plan_keys(flags: dict[str, Any]) -> dict[str, Any]:
    """Return the keys of ``[plan]`` that flags state."""
    names = ("property", "cutoff", "rock", "count", "length", "goal", "collars", "spacing", "holes")
    keys = given(flags, names) | {key: list(box) for key, box in given(flags, ("area",)).items()}
    keys |= {k: _numbers(f"--{k}", text) for k, text in given(flags, ("dip", "azimuth")).items()}
    return keys | {k: _number_or_word(text) for k, text in given(flags, ("topography",)).items()}


def survey_job(file: Path | list[Path], flags: dict[str, Any]) -> Any:
    """Return the job of some survey files and the flags on how to read them."""
    from geoinv.job.schema import validate_job

    paths = file if isinstance(file, list) else [file]
    content = {
        "survey": [{"file": p, **survey_keys(flags)} for p in paths],
        "crs": flags.get("crs"),
    }
    return validate_job(content, Path(), "The command line")


def _merged(table: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    return table | {
        key: _merged(table[key], value) if isinstance(value, dict) and table.get(key) else value
        for key, value in changes.items()
    }


def apply_flags(content: dict[str, Any], flags: dict[str, Any]) -> dict[str, Any]:
    """Return a job's content with the flags laid over it."""
    content["survey"] = [
        _merged(section, survey_keys(flags)) for section in content.get("survey", [])
    ]
    content |= given(flags, ("crs", "ground", "effort"))
    mesh = given(flags, ("depth", "clearance"))
    if flags["mesh"]:
        mesh["file"] = flags["mesh"]
    if flags["window"]:
        mesh["window"] = list(flags["window"])
    if flags["cell"]:
        windowed = flags["window"] or content.get("mesh", {}).get("window")
        mesh["window_cell" if windowed else "cell"] = _numbers("--cell", flags["cell"])
    if flags["topography"]:
        mesh["topography"] = _number_or_word(flags["topography"])
        # Collars follow the new ground too.
        for key in ("topography", "topography_options"):
            content.get("plan", {}).pop(key, None)
    prior: dict[str, Any] = {}
    if flags["sill"] or flags["ranges"] or flags["model"]:
        if not (flags["sill"] and flags["ranges"]):
            raise InputError(
                "A covariance stated by flags needs both --sill and --ranges. For the size of "
                "bodies, use --body-ranges."
            )
        sill = {k: _numbers("--sill", v) for k, v in _pairs("--sill", flags["sill"]).items()}
        structure = {"sill": sill, "ranges": _numbers("--ranges", flags["ranges"])}
        prior["covariance"] = [structure | given(flags, ("model",))]
    sections = {
        "mesh": mesh,
        "prior": prior,
        "bodies": _bodies(flags),
        "bounds": dict(map(_bounds, flags["bounds"] or [])),
        "solver": given(flags | {"method": flags["solver"]}, ("memory", "method")),
    }
    sections["output"] = given(flags, ("realizations", "seed"))
    if pairs := _pairs("--threshold", flags["threshold"] or []):
        sections["report"] = {
            "thresholds": {k: _numbers("--threshold", v) for k, v in pairs.items()}
        }
    if fit := given(flags | {"method": flags["fit"]}, ("method", "adaptive")):
        sections["fit"] = fit
    if flags["logs"]:
        content["logs"] = [dict(zip(("file", "collars"), flags["logs"], strict=True))]
    return _covered(flags, _merged(content, sections))
