"""Pictures in matplotlib. Each function returns a Figure, and needs no display."""

from geoinv.plot.bands import grade_tonnage, log
from geoinv.plot.diagnostics import calibration, vv
from geoinv.plot.maps import data, grid
from geoinv.plot.programme import holes
from geoinv.plot.rocks import geology
from geoinv.plot.sections import section
from geoinv.plot.slices import plan, realizations
from geoinv.plot.summary import overview

__all__ = [
    "calibration",
    "data",
    "geology",
    "grade_tonnage",
    "grid",
    "holes",
    "log",
    "overview",
    "plan",
    "realizations",
    "section",
    "vv",
]
