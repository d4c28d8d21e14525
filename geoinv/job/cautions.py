"""What in a result no rock can have, or the forward model does not hold for."""

import numpy as np

from geoinv.api import Posterior
from geoinv.observations import Magnetic, property_units
from geoinv.uncertainty.thresholds import inner_values, strong_low

# From a void in dense rock to massive galena, and to pure magnetite.
_POSSIBLE = {"density": (-3300.0, 5000.0), "susceptibility": (-10.0, 10.0)}
_DEMAGNETIZING = 0.3


def cautions(posterior: Posterior) -> list[str]:
    """Return a sentence on each doubt that the mean model raises."""
    sentences = []
    for name in (name for name in posterior.prior.properties if name in _POSSIBLE):
        mean, (least, most) = posterior.mean[name].values, _POSSIBLE[name]
        low, high, unit = np.nanmin(mean), np.nanmax(mean), property_units(name)
        if low < least or high > most:
            sentences.append(
                f"No rock can have this result: the mean contrast of {name} reaches "
                f"{low if low < least else high:,.0f} {unit}. Do not trust its targets. Check the "
                "readings' unit (--units), their reductions (terrain, main field) and the "
                "stations' heights."
            )
        if name != "susceptibility" or not any(isinstance(s, Magnetic) for s in posterior.data):
            continue
        peak = np.nanmax(inner_values(mean))
        if trough := strong_low(posterior, name):
            sentences.append(
                f"The mean susceptibility falls to {trough:.2g} SI, beside a high of {peak:.2g} "
                "SI. So strong a low points to remanence, which also moves the highs off their "
                "bodies. Use --magnetization unknown, or state the direction."
            )
        if _DEMAGNETIZING < peak <= most:
            sentences.append(
                f"The mean susceptibility reaches {peak:.2g} SI. Over about {_DEMAGNETIZING} SI, "
                "self-demagnetization, which is not modelled, weakens a body's magnetization and "
                "turns it along the body. The true susceptibility is higher, and dips may differ."
            )
    return sentences
