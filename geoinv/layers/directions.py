"""Other magnetic components from harmonic sources, after Guspí and Novara (2009).

A reading along f is the derivative along f of a potential. Integrating a source's field along f
gives that potential in closed form, and from it any component.
"""

import numpy as np

from geoinv.layers.sources import EquivalentSources
from geoinv.numerics.arrays import Array
from geoinv.runtime.threads import spans


def turned(sources: EquivalentSources, stations: Array, old: Array, new: Array) -> Array:
    """Return the field at the stations with the direction `old` replaced by `new`."""
    # The integral is infinite along a ray from the source, which must point down.
    sign = 1.0 if old[2] >= 0 else -1.0
    used = np.flatnonzero(sources.strengths)
    along = sign * old
    points = sources.at_points()[0][used]
    result = np.empty(len(stations))
    for rows in spans(len(stations), 500_000 // (len(used) + 1)):
        offsets = stations[rows, None] - points
        radius = np.sqrt(np.einsum("ijk,ijk->ij", offsets, offsets))
        new_cosine = offsets @ new / radius
        up_cosine = offsets[..., 2] / radius
        # The potential is log(reach). Its second derivative along `new` and up has two terms.
        reach = radius + offsets @ along
        curvature = (new[2] - new_cosine * up_cosine) / radius
        of_gradients = (new_cosine + new @ along) * (up_cosine + along[2]) / reach
        matrix = -sign * ((curvature - of_gradients) / reach)
        result[rows] = matrix @ sources.strengths[used]
    return result
