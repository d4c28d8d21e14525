"""The numbers behind the report's map, sections and 3D view. ``explorer.js`` draws them."""

import base64
import html
from typing import Any

import numpy as np

from geoinv.io.writers.fields import likeliest_rock
from geoinv.mesh import Mesh
from geoinv.mesh.tensor import decimals_of, in_mesh, on_map
from geoinv.numerics.arrays import Array
from geoinv.observations.surveys import surveys_in
from geoinv.plot import display_fields
from geoinv.plot.display_fields import DisplayFields
from geoinv.plot.slices import CLEAR, extent_of, strongest_anomaly
from geoinv.plot.style import rock_colour
from geoinv.report.fit import suspects_of
from geoinv.report.targets import targets_in
from geoinv.report.wording import rounded
from geoinv.result import LabelledResult
from geoinv.result.interior import surveyed_columns
from geoinv.uncertainty.covers import cover_maps, mapped_covers, wells_of
from geoinv.uncertainty.findings import Finding, ore_rocks, sought
from geoinv.uncertainty.planning.paths import drilled_paths, planned_paths
from geoinv.uncertainty.planning.programme import Programme
from geoinv.uncertainty.posterior import logged_holes, rock_names

# At two bytes each, in base 64, so many values take 6 MB of the page.
_MOST_VALUES = 2_250_000
# The greatest number of 16 bits marks air. explorer.js has it too.
_AIR = 65535
# So many points follow any bend of a hole.
_POINTS_OF_HOLE = 60
# More crosses than this would hide the map.
_MARKED_SUSPECTS = 500

# What the page's script reads as JSON.
Plain = dict[str, Any]


class DisplayGrid:
    """Blocks of cells, each of which the page shows by its middle cell."""

    def __init__(self, mesh: Mesh, fields: int) -> None:
        shape = np.array(mesh.shape)
        self.steps = np.ones(3, int)
        counts = shape
        while np.prod(counts) > max(_MOST_VALUES // fields, 1):
            self.steps[counts.argmax()] += 1
            counts = np.ceil(shape / self.steps).astype(int)
        cuts = [np.append(range(0, n, step), n) for n, step in zip(shape, self.steps, strict=True)]
        self.middles = [(cut[:-1] + cut[1:] - 1) // 2 for cut in cuts]
        self.edges = [edges[cut] for edges, cut in zip(mesh.edges, cuts[::-1], strict=True)]

    def note(self) -> str:
        """Return a sentence that says how the model is thinned, if it is."""
        if self.steps.max() == 1:
            return ""
        z, y, x = self.steps
        return (
            f"To keep this page small, the model is thinned: one cell is shown for each block of "
            f"{x} x {y} x {z}. The tables use every cell, and so does geoinv view."
        )

    def packed(self, values: Array) -> Plain:
        """Return a ``(z, y, x)`` field as steps of 16 bits over its least value."""
        values = values[np.ix_(*self.middles)]
        ground = values[np.isfinite(values)]
        low = float(ground.min(initial=0))
        step = float(ground.max(initial=0) - low) / (_AIR - 1) or 1.0
        codes = np.nan_to_num(np.rint((values - low) / step), nan=_AIR).astype("<u2")
        return {"low": low, "step": step, "codes": base64.b64encode(codes.tobytes()).decode()}

    def surface(self, elevations: Array) -> list[list[float]]:
        """Return a ``(y, x)`` surface."""
        return elevations[np.ix_(*self.middles[1:])].round(2).tolist()


def _text(name: str) -> str:
    """Keep a user's name from being read as the markup that Plotly allows in its texts."""
    return html.escape(name, quote=False)


def _points(name: str, points: Array, **more: object) -> Plain:
    x, y, z = points.round(2).T.tolist()
    return {"name": _text(name), "x": x, "y": y, "z": z, **more}


def field_names(posterior: LabelledResult) -> dict[str, str]:
    """Return the words for each field that the page can show."""
    names = {field: display_fields.in_words(field) for field in display_fields.FIELDS}
    if ore_rocks(posterior) is None:
        return names
    covers = enumerate(mapped_covers(posterior))
    bases = {f"base-{number}": f"depth to the base of {cover}" for number, cover in covers}
    return bases | {"rock": "likeliest rock"} | names


def _start(finding: Finding) -> list[float]:
    """Return the place at which the slices of a finding start."""
    if len(finding.targets):
        return targets_in(finding)[0].place
    posterior = finding.posterior
    indices = strongest_anomaly(posterior, finding.name)[::-1]
    place = [centres[index] for centres, index in zip(posterior.mesh.centres, indices, strict=True)]
    return on_map(posterior.mesh, np.array([place]))[0].tolist()


def _view(finding: Finding, shown: DisplayFields, number: int) -> Plain:
    """Describe one kind of ore: its fields, its targets, and the place to start at."""
    threshold = finding.threshold
    mean = shown.values("mean")
    starts, arrows = shown.arrows(mean < threshold if threshold < 0 else mean > threshold)
    fields = {}
    for field in display_fields.FIELDS:
        title = _text(shown.title(field))
        fields[field] = {
            "key": f"{field} of {finding.name}",
            "title": title,
            "unit": shown.units,
            "range": shown.colour_range(field),
        }
    fields["probability"] |= {
        "key": f"probability {number}",
        "title": _text(f"Probability of {finding.condition}"),
        "unit": "%",
    }
    targets = targets_in(finding)
    east, north, up = arrows.T.tolist()
    return {
        "condition": _text(finding.condition),
        "beyond": _text(f"{finding.name} {'below' if threshold < 0 else 'above'} {threshold:g}"),
        "threshold": threshold,
        "fields": fields,
        "resolved": f"resolved of {finding.name}",
        "start": _start(finding),
        "targets": _points(
            "Targets",
            np.reshape([target.place for target in targets], (-1, 3)),
            numbers=[target.number for target in targets],
            kinds=[_text(target.kind) for target in targets],
        ),
        "arrows": _points("Magnetization", starts, u=east, v=north, w=up),
    }


def _suspects(posterior: LabelledResult) -> list[Plain]:
    units = {item.name: item.units for item in posterior.data}
    marks = []
    for name, table in suspects_of(posterior).items():
        table = table.head(_MARKED_SUSPECTS)
        texts = [
            _text(f"Suspect reading of {name}: off by {rounded(miss)} {units[name]}")
            for miss in table["miss"]
        ]
        marks.append(_points(name, table[["x", "y", "z"]].to_numpy(), text=texts))
    return marks


def _likeliest_place(finding: Finding, ends: Array) -> list[float]:
    """Return the place along a straight hole, of ``(2, 3)`` ends, at which ore is likeliest."""
    points = np.linspace(ends[0], ends[1], _POINTS_OF_HOLE)
    cells = finding.posterior.mesh.locate(points)
    chances = np.where(cells < 0, 0, np.nan_to_num(finding.chance.ravel()[cells]))
    best = np.flatnonzero(chances == chances.max())
    return points[best[len(best) // 2]].tolist()


def _logged_rocks(posterior: LabelledResult) -> dict[str, list[Plain]]:
    """Return by hole each logged rock with its colour, and the two ends of each interval."""
    known = rock_names(posterior) if posterior.logs else []
    by_hole: dict[str, list[Plain]] = {}
    for name, hole in logged_holes(posterior):
        for rock in np.unique(hole.rocks).tolist():
            ends = np.hstack([hole.starts, hole.ends])[hole.rocks == rock].reshape(-1, 3)
            colour = rock_colour(known.index(rock) if rock in known else 0)
            by_hole.setdefault(name, []).append(_points(rock, ends, colour=colour))
    return by_hole


def _base(posterior: LabelledResult, cover: str, grid: DisplayGrid) -> Plain:
    """Describe a cover's base: its elevations, and where wells have found it."""
    maps = cover_maps(posterior, cover)
    surfaces = {key: grid.surface(maps[f"base_{key}"].values) for key in ("p10", "p50", "p90")}
    wells = wells_of(posterior, cover)
    texts = [
        _text(
            f"{name}: picked {well.depth:.0f} m deep; the model has {well.p10:.0f} to "
            f"{well.p90:.0f} m"
        )
        for name, well in wells.iterrows()
    ]
    picks = _points("Picks", wells[["x", "y", "z"]].to_numpy(), text=texts)
    depths = posterior.mesh.surface - maps["base_p50"].values
    deepest = float(depths[surveyed_columns(posterior.mesh, posterior.data)].max())
    names = {"name": _text(f"Base of {cover}"), "cover": _text(cover)}
    return {**names, **surfaces, "picks": picks, "deepest": deepest}


def _holes(posterior: LabelledResult, findings: list[Finding], programme: Programme) -> Plain:
    logged = _logged_rocks(posterior)
    drilled = []
    for name, path in drilled_paths(posterior).items():
        rows = np.unique(np.linspace(0, len(path) - 1, _POINTS_OF_HOLE).astype(int))
        drilled.append(_points(name, path[rows], logged=logged.get(name, [])))
    ores = [(finding.name, finding.criterion.label) for finding in findings]
    planned = []
    for (name, path), hole in zip(
        planned_paths(programme.holes), programme.holes.itertuples(), strict=True
    ):
        view = ores.index((hole.property, hole.cutoff))
        place = _likeliest_place(findings[view], path)
        planned.append(_points(name, path, view=view, place=place))
    return {"drilled": drilled, "planned": planned}


def _extent(posterior: LabelledResult, findings: list[Finding]) -> list[list[float]]:
    """Return the ends of each axis: without the padding, but for any targets that lie in it."""
    ends = extent_of(posterior)
    for finding in findings:
        for target in targets_in(finding):
            for axis, place in enumerate(in_mesh(posterior.mesh, np.array([target.place]))[0, :2]):
                edges = posterior.mesh.edges[axis]
                index = np.searchsorted(edges[1:-1], place)
                ends[axis, 0] = min(ends[axis, 0], edges[index])
                ends[axis, 1] = max(ends[axis, 1], edges[index + 1])
    return ends.tolist()


def _profile(mesh: Mesh) -> Plain | None:
    """Describe how the page takes places to a profile's axis."""
    profile = mesh._profile
    if not profile:
        return None
    across = (profile.across_strike / profile.stretch).tolist()
    return {
        "axis": profile.axis,
        "origin": profile.origin,
        "across": across,
        "stretch": profile.stretch,
    }


def explorer_data(
    posterior: LabelledResult, findings: list[Finding], programme: Programme
) -> Plain:
    """Return all that the page's script needs, as plain values."""
    mesh = posterior.mesh
    names = posterior.prior.properties
    grid = DisplayGrid(mesh, len(names) * len(display_fields.FIELDS) + len(findings))
    shown = {name: DisplayFields(posterior, name, posterior.brief.seed) for name in names}
    views = [_view(finding, shown[finding.name], number) for number, finding in enumerate(findings)]
    arrays = {}
    for finding, view in zip(findings, views, strict=True):
        arrays[view["resolved"]] = grid.packed(posterior.resolved[finding.name].values)
        arrays[view["fields"]["probability"]["key"]] = grid.packed(finding.chance)
        for field, entry in view["fields"].items():
            if entry["key"] not in arrays:
                arrays[entry["key"]] = grid.packed(shown[finding.name].values(field))
    rocks = []
    if ore_rocks(posterior) is not None:
        likeliest = likeliest_rock(posterior)
        arrays["rock"] = grid.packed(likeliest.values)
        rocks = [
            {
                "name": _text(name),
                "colour": rock_colour(label),
                "isCover": name in posterior.account.covers,
            }
            for label, name in enumerate(likeliest.legend)
        ]
    bases = [_base(posterior, cover, grid) for cover in mapped_covers(posterior)]
    surveys = surveys_in(posterior.data)
    return {
        "edges": [edges.tolist() for edges in grid.edges],
        "profile": _profile(mesh),
        "core": _extent(posterior, findings),
        "ground": grid.surface(mesh.surface),
        "arrays": arrays,
        "views": views,
        "rocks": rocks,
        "bases": bases,
        "seeksOre": bool(sought(findings)),
        "clear": CLEAR,
        "decimals": decimals_of(mesh),
        "note": grid.note(),
        "stations": [_points(item.name, display_fields.shown_stations(item)) for item in surveys],
        "suspects": _suspects(posterior),
        **_holes(posterior, findings, programme),
    }
