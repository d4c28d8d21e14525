"""The numbers behind the report's map, sections and 3D view. ``explorer.js`` draws them."""

import base64
import html
from typing import Any

import numpy as np
import pandas as pd

from geoinv.api import Posterior
from geoinv.job.findings import Finding
from geoinv.mesh import Mesh
from geoinv.mesh.digits import decimals_of
from geoinv.numerics.arrays import Array
from geoinv.observations import Survey
from geoinv.plot import display_fields
from geoinv.plot.slices import CLEAR, strongest_anomaly

# At two bytes each, in base 64, so many values take 6 MB of the page.
_MOST_VALUES = 2_250_000
_AIR, _MOST_TARGETS, _MOST_POINTS = 65535, 10, 60


class DisplayGrid:
    """Blocks of cells, each of which the page shows by its middle cell."""

    def __init__(self, mesh: Mesh, fields: int) -> None:
        self.steps, shape = np.ones(3, int), np.array(mesh.shape)
        while np.prod(counts := -(-shape // self.steps)) > max(_MOST_VALUES // fields, 1):
            self.steps[counts.argmax()] += 1
        cuts = [np.append(range(0, n, step), n) for n, step in zip(shape, self.steps, strict=True)]
        self.middles = [(cut[:-1] + cut[1:] - 1) // 2 for cut in cuts]
        self.edges = [edges[cut] for edges, cut in zip(mesh.edges, cuts[::-1], strict=True)]

    def note(self) -> str:
        """Return a sentence that says how the model is thinned, if it is."""
        z, y, x = self.steps
        return (
            f"To keep this page small, the model is thinned: one cell is shown for each block of "
            f"{x} x {y} x {z}. The tables use every cell, and so does geoinv view."
        ) * bool(self.steps.max() > 1)

    def packed(self, values: Array) -> dict[str, Any]:
        """Return a ``(z, y, x)`` field as steps of 16 bits over its least value."""
        values = values[np.ix_(*self.middles)]
        ground = values[np.isfinite(values)]
        low = float(ground.min(initial=0))
        step = float(ground.max(initial=0) - low) / (_AIR - 1) or 1.0
        codes = np.nan_to_num(np.rint((values - low) / step), nan=_AIR).astype("<u2")
        return {"low": low, "step": step, "codes": base64.b64encode(codes.tobytes()).decode()}


def _text(name: str) -> str:
    """Keep a user's name from being read as the markup that Plotly allows in its texts."""
    return html.escape(name, quote=False)


def _points(name: str, points: Array) -> dict[str, Any]:
    return {"name": _text(name)} | dict(zip("xyz", points.round(1).T.tolist(), strict=True))


def _view(finding: Finding, shown: display_fields.DisplayFields, number: int) -> dict[str, Any]:
    """Describe one threshold: its fields, its targets, and the place to start at."""
    mesh, name, level = shown.posterior.mesh, finding.name, finding.threshold
    targets = finding.targets.head(_MOST_TARGETS)
    if len(targets):
        start = targets.sort_values("at_edge", kind="stable")[["x", "y", "z"]].iloc[0].tolist()
    else:
        middle = zip(mesh.centres, strongest_anomaly(shown.posterior, name)[::-1], strict=True)
        start = [float(centres[index]) for centres, index in middle]
    mean = shown.values("mean", [])
    starts, ways = shown.arrows(mean < level if level < 0 else mean > level)
    fields = {
        field: {
            "key": f"probability {number}" if field == "probability" else f"{field} of {name}",
            "title": _text(shown.title(field)),
            "range": shown.colour_range(field),
        }
        for field in display_fields.FIELDS
    }
    return {
        "condition": _text(finding.condition),
        "threshold": level,
        "fields": fields,
        "resolved": f"resolved of {name}",
        "start": start,
        "targets": _points("Targets", targets[["x", "y", "z"]].to_numpy()),
        "arrows": _points("Magnetization", starts) | dict(zip("uvw", ways.T.tolist(), strict=True)),
    }


def explorer_data(
    posterior: Posterior, findings: list[Finding], holes: pd.DataFrame, seed: int
) -> dict[str, Any]:
    """Return all that the page's script needs, as plain values."""
    mesh, names = posterior.mesh, posterior.prior.properties
    thinning = DisplayGrid(mesh, len(names) * len(display_fields.FIELDS) + len(findings))
    views, arrays = [], dict[str, Any]()
    shown = {name: display_fields.DisplayFields(posterior, name, seed) for name in names}
    for number, finding in enumerate(findings):
        views.append(view := _view(finding, own := shown[finding.name], number))
        arrays[view["resolved"]] = thinning.packed(posterior.resolved[finding.name].values)
        for field, entry in view["fields"].items():
            if entry["key"] not in arrays:
                arrays[entry["key"]] = thinning.packed(own.values(field, [finding.cutoff]))
    drilled = display_fields.drilled_paths(posterior)
    return {
        "edges": [edges.tolist() for edges in thinning.edges],
        "ground": mesh.ground[np.ix_(*thinning.middles[1:])].round(1).tolist(),
        "arrays": arrays,
        "views": views,
        "clear": CLEAR,
        "decimals": decimals_of(mesh),
        "note": thinning.note(),
        "stations": [
            _points(item.name, display_fields.shown_stations(item))
            for item in posterior.data
            if isinstance(item, Survey)
        ],
        "drilled": [
            _points(name, path[np.unique(np.linspace(0, len(path) - 1, _MOST_POINTS).astype(int))])
            for name, path in drilled.items()
        ],
        "planned": [_points(name, path) for name, path in display_fields.planned_paths(holes)],
    }
