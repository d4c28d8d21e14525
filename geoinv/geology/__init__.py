"""The ground as a stack of units in a host, with their priors. Nothing here sees data."""

from geoinv.geology.description import Bodies
from geoinv.geology.prior import GroundPrior

__all__ = ["Bodies", "GroundPrior"]
