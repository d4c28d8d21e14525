"""The checks of the posterior and the names that a user gives to an analysis or a picture."""

from geoinv.errors import InputError, check_choice
from geoinv.geology.polyhedra import PolyhedronPrior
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


def polyhedra_of(posterior: LabelledResult) -> dict[str, PolyhedronPrior]:
    """Return a result's plates and pipes, by name."""
    return posterior.ground._priors.stack.polyhedra() if posterior.ground else {}


def rock_names(posterior: LabelledResult) -> list[str]:
    """Return the names of a result's rocks by their labels. The first is the host."""
    return posterior.rocks["rock"].values.tolist()
