"""Forward models of prisms."""

from geoinv.kernels.modelling import forward, sensitivity
from geoinv.kernels.rows import PrismRows

__all__ = ["PrismRows", "forward", "sensitivity"]
