"""The two forms in which the sampler can hold G and the covariances of the host's readings."""

from collections.abc import Callable
from dataclasses import dataclass

from geoinv.cokriging import Problem
from geoinv.cokriging.direct import Assembly
from geoinv.cokriging.nearby import NeighbourCovariances
from geoinv.cokriging.responses import SurveyOperators, banded_operators, stored_operators
from geoinv.runtime.resources import Resources
from geoinv.sampling.host_fit import HostFit, NeighbourHostFit, WholeHostFit
from geoinv.sampling.readings import HostCovariances


@dataclass(frozen=True)
class Form:
    """One form.

    Attributes
    ----------
    survey_operators : callable
        Makes the G of a survey.
    covariances : callable
        Gives those of a problem's noise-free readings.
    host_fit : type
        Learns a host.
    solvers : tuple of str
        Those that a user may ask for with it.
    """

    name: str
    survey_operators: SurveyOperators
    covariances: Callable[[Problem, Resources], HostCovariances]
    host_fit: type[HostFit]
    solvers: tuple[str, ...]


def _whole_matrix(problem: Problem, resources: Resources) -> HostCovariances:
    return Assembly(problem, resources).matrix


def _among_neighbours(problem: Problem, resources: Resources) -> HostCovariances:
    return NeighbourCovariances(problem)


STORED = Form("stored", stored_operators, _whole_matrix, WholeHostFit, ("auto", "direct"))
MATRIX_FREE = Form(
    "matrix-free",
    banded_operators,
    _among_neighbours,
    NeighbourHostFit,
    ("auto", "direct", "iterative"),
)
