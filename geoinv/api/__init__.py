"""What users call and hold: `invert`, `load` and `Posterior`."""

from geoinv.api.inversion import invert, load
from geoinv.api.posterior import Posterior

__all__ = ["Posterior", "invert", "load"]
