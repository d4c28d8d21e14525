"""Whether the ground under a mesh could make all that the readings show.

Units at the bottom of a mesh mimic deeper ground so well that chains do not leave them for it. So
the question is put to the readings themselves.
"""

import numpy as np
from scipy.special import chdtri

from geoinv.geology.outside import BELOW
from geoinv.geology.prior import Priors
from geoinv.sampling.alone import with_slopes
from geoinv.sampling.host import Host
from geoinv.sampling.regional import RegionalPatterns
from geoinv.sampling.whitening import independent_columns

# With fewer readings than this for each, the patterns could fit anything.
_READINGS_PER_PATTERN = 4
# That ground may have so many times the median contrast of a body.
_MOST_CONTRAST = 3.0
# A host alone calls sharp anomalies noise, so its factor on the errors counts only up to this.
_MOST_ERROR_SCALE = 2.0
# Noise alone leaves a misfit that is called too large with this chance.
_FALSE_ALARM = 0.001
# From one that allows next to no contrast, to one that allows any.
_DAMPINGS = np.logspace(2, -8, 41)


def is_too_deep(host: Host, regional: RegionalPatterns, priors: Priors) -> bool:
    """Tell whether ground of a plausible contrast under the mesh fits the readings by itself."""
    problem = host.problem
    below = [index for index, part in enumerate(regional.parts) if part.place == BELOW]
    chosen = np.isin(regional.owners, below)
    if not below or _READINGS_PER_PATTERN * chosen.sum() > problem.count:
        return False
    error = host.noise.error * min(host.noise.alone.error_scale, _MOST_ERROR_SCALE)
    trends = independent_columns(with_slopes(problem) / error[:, None])
    rows = np.vstack([problem.residual, regional.readings[chosen]]) / error
    rows -= (rows @ trends) @ trends.T
    data = rows[0]
    patterns = rows[1:]
    allowed_misfit = chdtri(problem.count - trends.shape[1], _FALSE_ALARM)
    medians = [priors.contrasts[name] for name in problem.prior.properties]
    limits = _MOST_CONTRAST * np.array(medians)
    for damping in _DAMPINGS:
        gram = patterns @ patterns.T + damping * np.eye(len(patterns))
        coefficients = np.zeros((1, len(chosen)))
        coefficients[0, chosen] = np.linalg.solve(gram, patterns @ data)
        contrasts = regional.sources(coefficients).contrasts[0]
        if (np.abs(contrasts).max(axis=1) > limits).any():
            return False
        left = data - coefficients[0, chosen] @ patterns
        if left @ left <= allowed_misfit:
            return True
    return False
