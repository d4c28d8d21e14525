"""What a geophysicist wants to know of the method: the chains, and the fitted covariance."""

import pandas as pd

from geoinv.api import Posterior
from geoinv.observations.surveys import direction
from geoinv.report.sentences import direction_in_words
from geoinv.uncertainty.outlines import cones


def fitted_lines(posterior: Posterior) -> list[str]:
    """Return what was fitted, if anything was."""
    return list(posterior.account.fit.notes) if posterior.account.fit else []


def sampler_lines(posterior: Posterior) -> list[str]:
    """Return how the ground was sampled, if it was, and how well."""
    sampler = posterior.account.sampler
    if not sampler:
        return []
    chains = f"{sampler.chains} chains of {sampler.steps:,} steps"
    if sampler.tiles:
        chains += f" in each of {sampler.tiles} tiles"
    lines = [
        f"{chains} are worth at least {sampler.worth:.0f} independent draws of the bodies' volume, "
        "depth and contrast."
    ]
    table = posterior.parameters
    if "inclination" in table:
        vectors = direction(table["inclination"], table["declination"])
        # All bodies count as one target.
        mean = pd.DataFrame(cones(vectors.T[..., None])).iloc[0]
        lines.append(
            "On average the bodies are magnetized "
            f"{direction_in_words(mean)}. Susceptibility is the effective "
            "one: the magnetization over the inducing field."
        )
    return lines
