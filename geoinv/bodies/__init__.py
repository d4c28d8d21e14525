"""Bodies in a Gaussian host: their prior, their likelihood, and the sampler."""

from geoinv.bodies.description import Bodies

__all__ = ["Bodies"]
