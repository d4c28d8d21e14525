"""Plain, immutable descriptions of what was measured."""

from geoinv.observations.base import Observations
from geoinv.observations.collection import Data, gather
from geoinv.observations.logs import Logs
from geoinv.observations.properties import CellValues, Differences, Samples, property_units
from geoinv.observations.surveys import Field, Gravity, Magnetic, Survey

__all__ = [
    "CellValues",
    "Data",
    "Differences",
    "Field",
    "Gravity",
    "Logs",
    "Magnetic",
    "Observations",
    "Samples",
    "Survey",
    "gather",
    "property_units",
]
