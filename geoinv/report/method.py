"""What a geophysicist wants to know of the method: the chains, and the fitted covariance."""

import pandas as pd

from geoinv.mcmc.importance import reliable_shape
from geoinv.observations.surveys import direction
from geoinv.report.fit import validation_of
from geoinv.report.targets import direction_in_words
from geoinv.result import LabelledResult
from geoinv.uncertainty.measures import cones


def fitted_lines(posterior: LabelledResult) -> list[str]:
    """Return what was fitted, but for the errors, whose story is told with the fit."""
    notes = posterior.account.fit.notes if posterior.account.fit else []
    of_errors = tuple(f"{item.name}: " for item in posterior.data)
    return [note for note in notes if not note.startswith(of_errors)]


def solver_line(posterior: LabelledResult) -> str:
    """Name the solver, and say how it found the deviation if that is not exact."""
    account = posterior.account
    if account.is_factored:
        return f"Solver: {account.solver}"
    return (
        f"Solver: {account.solver}, {account.iterations} iterations. The standard deviation comes "
        f"from {account.std_realizations} realizations, to ±{account.std_sampling_error:.0%}."
    )


def rough_lines(posterior: LabelledResult) -> list[str]:
    """Say how many left-out readings have a rough prediction, if any have."""
    validation = validation_of(posterior)
    if validation is None or not posterior.account.sampler:
        return []
    rough = (validation["pareto_k"] > reliable_shape(len(posterior.parameters))).sum()
    if not rough:
        return []
    return [
        f"For {rough:,} readings, on which the bodies depend the most, the prediction from the "
        "others is rough."
    ]


def sampler_lines(posterior: LabelledResult) -> list[str]:
    """Return how the ground was sampled, if it was, and how well."""
    sampler = posterior.account.sampler
    if not sampler:
        return []
    chains = f"{sampler.chains} chains of {sampler.steps:,} steps"
    if sampler.tiles:
        chains += f" in each of {sampler.tiles} tiles"
    lines = [
        f"{chains} are worth at least {sampler.least_effective_size:.0f} "
        f"independent draws of the bodies' volume, "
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
