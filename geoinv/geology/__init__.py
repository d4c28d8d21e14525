"""The ground as a stack of units in a host, with their priors. Nothing here sees data."""

from geoinv.geology.description import Bodies
from geoinv.geology.prior import GroundPrior
from geoinv.geology.stated_units import Bed, Cover, Pipe, Plate, Solid, Strata

__all__ = ["Bed", "Bodies", "Cover", "GroundPrior", "Pipe", "Plate", "Solid", "Strata"]
