"""A posterior's properties, rocks and holes by name, and the checks of what a user names."""

from geoinv.errors import InputError, check_choice
from geoinv.geology.polyhedra import PolyhedronPrior
from geoinv.geology.stack import StackPrior
from geoinv.observations import Logs
from geoinv.observations.logs import drilled_holes
from geoinv.result import LabelledResult


def check_posterior(posterior: object) -> None:
    """Refuse anything but the result of an inversion."""
    if not hasattr(posterior, "stream"):
        raise InputError(f"Expected a Posterior, not {type(posterior).__name__}.")


def property_of(posterior: LabelledResult, name: str | None) -> str:
    """Return the property that was named, or the only one."""
    check_posterior(posterior)
    names = posterior.prior.properties
    if name is None and len(names) > 1:
        raise InputError(f"This result has {', '.join(names)}. Name one with property.")
    name = name or names[0]
    check_choice("property", name, names)
    return name


def stack_of(posterior: LabelledResult) -> StackPrior | None:
    """Return the prior of a result's sampled units, if it has any."""
    return posterior.ground._priors.stack if posterior.ground else None


def polyhedra_of(posterior: LabelledResult) -> dict[str, PolyhedronPrior]:
    """Return a result's plates and pipes, by name."""
    stack = stack_of(posterior)
    return stack.polyhedra() if stack else {}


def rock_names(posterior: LabelledResult) -> list[str]:
    """Return the names of a result's rocks by their labels. The first is the host."""
    return posterior.rocks["rock"].values.tolist()


def logged_holes(posterior: LabelledResult) -> list[tuple[str, Logs]]:
    """Return the name and the logs of each hole that was inverted. Outcrop is no hole."""
    return [hole for logs in posterior.logs for hole in drilled_holes(logs).items()]
