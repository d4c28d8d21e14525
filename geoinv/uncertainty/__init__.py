"""From a posterior to decisions. Realizations pass through a batch at a time, and are not kept.

Targets are found in these steps, each of which is a module:

1. `criteria`: a `Criterion` says what is ore, by a cut-off or a rock. If the user states neither,
   `sources` takes the bodies that make the anomalies.
2. `ranking` outlines the cells that are likely to be ore, and follows each outline through the
   realizations. In each, `outlines` tells which cells belong to which target.
3. `measures` and `geometry` turn those cells into a table of ranges.
4. `findings` numbers the targets. A `Finding` is one criterion with its table, and is what the
   report, the exports and `planning` take.

The other modules each answer one question from a posterior.
"""

from geoinv.uncertainty.cells import depth_of_investigation, probability, quantiles, resolved
from geoinv.uncertainty.comparison import hole_forecasts, target_changes
from geoinv.uncertainty.covers import cover_maps
from geoinv.uncertainty.findings import targets
from geoinv.uncertainty.inventory import tonnage
from geoinv.uncertainty.planning.programme import next_holes
from geoinv.uncertainty.planning.stations import next_stations
from geoinv.uncertainty.planning.worth import survey_worth
from geoinv.uncertainty.realizations import apply, gradient_norm, gradients, moments

__all__ = [
    "apply",
    "cover_maps",
    "depth_of_investigation",
    "gradient_norm",
    "gradients",
    "hole_forecasts",
    "moments",
    "next_holes",
    "next_stations",
    "probability",
    "quantiles",
    "resolved",
    "survey_worth",
    "target_changes",
    "targets",
    "tonnage",
]
