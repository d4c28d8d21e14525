"""Whether a magnetic survey asks for remanence: a short race of induced bodies against free ones.

It is run on coarse cells around the strongest anomalies, so that it takes seconds on any survey.
"""

from dataclasses import dataclass, replace

import numpy as np

from geoinv.bodies.chains import Chains, Target
from geoinv.bodies.description import Bodies
from geoinv.bodies.host import LearnedHost, host_template
from geoinv.bodies.priors import COMPACT, Priors, typical_length
from geoinv.bodies.sampling import FIRST_WARM_UP, STRIDE, noise_of_bodies, responses_of, spreads_of
from geoinv.fitting.starting import detrended
from geoinv.mesh import Mesh
from geoinv.mesh.design import station_spacing
from geoinv.numerics.arrays import Array
from geoinv.numerics.progress import task
from geoinv.numerics.resources import Resources
from geoinv.numerics.threads import reproducible, thread_map
from geoinv.observations import Magnetic
from geoinv.observations.collection import inside_rectangle
from geoinv.observations.surveys import direction

# The widest part that is looked at, in the cells of the job, and the coarse cells across it.
_WIDEST, _ACROSS, _LAYERS = 48, 24, 10
_FEWEST_READINGS = 40
_SETTLING, _JUDGED = 4, 4
# Groups of chains are numbered from here, past those of inversion and validation.
_FIRST_GROUP = 200
_LEAST_GAIN, _LEAST_TURN = 8.0, 15.0


@dataclass(frozen=True)
class Verdict:
    """The `gain` in log likelihood of free bodies, and their `turn` from the field in degrees."""

    gain: float
    turn: float

    @property
    def remanent(self) -> bool:
        """Whether the data ask for free directions."""
        return self.gain > _LEAST_GAIN and self.turn > _LEAST_TURN


def _part(mesh: Mesh, survey: Magnetic) -> tuple[Mesh, Magnetic]:
    """Return a small mesh under the strongest anomalies, and the mean readings over its cells."""
    cell = max(
        *(np.diff(edges).min() for edges in mesh.edges[:2]), station_spacing(survey.stations)
    )
    places, half = survey.stations[:, :2], _WIDEST * cell / 2
    if np.ptp(places, axis=0).max() > 2 * half:
        peak = places[np.abs(survey.values - np.median(survey.values)).argmax()]
        centre = np.minimum(np.maximum(peak, places.min(axis=0) + half), places.max(axis=0) - half)
        survey = survey.subset(inside_rectangle(survey, centre - half, centre + half))._with_plane()
    size = np.ptp(survey.stations[:, :2], axis=0).max() / _ACROSS
    survey = survey.thinned(size)
    depth = min(_LAYERS * size, float(mesh.depths.max()))
    return Mesh.around(survey, cell=size, depth=depth, topography=mesh.column_tops()), survey


def _run(entry: tuple[Chains, Target]) -> Array:
    """Return the costs of some settled states."""
    chains, target = entry
    chains.run(target, FIRST_WARM_UP, True)
    costs = []
    for stride in range(_SETTLING + _JUDGED):
        if stride in (0, _SETTLING):
            chains.revive(target, 0.3)
        chains.run(target, STRIDE, True)
        costs.append(chains.costs.copy())
    return np.array(costs[_SETTLING:])


def judge(mesh: Mesh, survey: Magnetic, seed: int, resources: Resources) -> Verdict | None:
    """Race the two kinds of body, or return None if there are too few readings for it."""
    if len(survey) < _FEWEST_READINGS or not np.ptp(survey.stations[:, :2], axis=0).max():
        return None
    mesh, survey = _part(mesh, survey)
    if (
        len(survey) - survey.trend_columns().shape[1] < _FEWEST_READINGS
        or not detrended(survey).any()
    ):
        return None
    with reproducible(), task("Testing for remanence", None):
        length = typical_length(mesh, [survey])
        template = host_template(mesh, [survey], {}, length)
        host = LearnedHost(mesh, [survey], template, length, resources.local(), False)
        induced, problem = Priors(mesh, Bodies(), length, host.deviations, {}), host.problem
        free = replace(induced, inducing=survey.angles())
        noise = noise_of_bodies(problem, induced, spreads_of(problem))
        evidence = host.evidence(noise, noise)
        alone = evidence.level_without_bodies()
        entries = [
            (
                Chains(COMPACT, priors.sampled_style(COMPACT), (seed, number)),
                Target(
                    responses_of(problem, priors, noise, False), [evidence], host.level_law, alone
                ),
            )
            for number, priors in enumerate((induced, free), _FIRST_GROUP)
        ]
        costs = [np.median(own) for own in thread_map(_run, entries)]
        chains, target = entries[1]
        painted = chains.models() * mesh.active.ravel()
        # Bodies count by how well the stations see them.
        seen = np.abs(target.responses.adjoint(target.responses.apply(painted)) * painted).sum(
            axis=1
        )
    vectors = painted[:, 1:] / np.linalg.norm(painted[:, 1:], axis=1, keepdims=True).clip(1e-30)
    along = np.einsum("a,kac->kc", direction(*survey.angles()), vectors).clip(-1, 1)
    turns = (np.degrees(np.arccos(along)) * seen).sum(axis=1) / seen.sum(axis=1).clip(1e-30)
    return Verdict(float(costs[0] - costs[1]), float(np.median(turns)))
