"""Conditioning of the prior on the data."""

from geoinv.cokriging.choice import conditional_of
from geoinv.cokriging.conditional import Conditional
from geoinv.cokriging.problem import Problem

__all__ = ["Conditional", "Problem", "conditional_of"]
