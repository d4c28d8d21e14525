"""Forward models of prisms."""

from geoinv.kernels.rows import PrismRows, forward, sensitivity

__all__ = ["PrismRows", "forward", "sensitivity"]
