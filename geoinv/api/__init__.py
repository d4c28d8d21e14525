"""What users call and hold: `invert`, `equivalent_layer`, `load`, `compare` and their results.

`invert` puts its arguments into a `Request`, as a job does. The request chooses a `Method`:
Gaussian or sampled ground, and the solver. `solving.solve` carries that out, and returns a
`Posterior`, which is a `LabelledResult` that can also be saved and reported.
"""

from geoinv.api.inversion import compare, ground_prior, invert, load
from geoinv.api.layer import Layer, equivalent_layer
from geoinv.api.posterior import Posterior

__all__ = ["Layer", "Posterior", "compare", "equivalent_layer", "ground_prior", "invert", "load"]
