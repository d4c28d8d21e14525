"""What users call and hold: `invert`, `equivalent_layer`, `load` and their results."""

from geoinv.api.inversion import compare, ground_prior, invert, load
from geoinv.api.layer import Layer, equivalent_layer
from geoinv.api.posterior import Posterior

__all__ = ["Layer", "Posterior", "compare", "equivalent_layer", "ground_prior", "invert", "load"]
