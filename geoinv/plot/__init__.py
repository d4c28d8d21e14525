"""Pictures in matplotlib. Each function returns a Figure, and needs no display."""

from geoinv.plot.diagnostics import vv
from geoinv.plot.overview import overview

__all__ = ["overview", "vv"]
