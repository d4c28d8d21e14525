"""From a posterior to decisions. Realizations pass through a batch at a time, and are not kept."""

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
