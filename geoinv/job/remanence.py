"""The command's own choice between induced and unknown magnetization."""

from collections.abc import Callable

from geoinv.api.solving import Request
from geoinv.errors import warn
from geoinv.job.schema import Job
from geoinv.mesh import Mesh
from geoinv.mesh.layout import in_borehole
from geoinv.numerics.resources import Resources
from geoinv.observations import Magnetic, Observations
from geoinv.observations.surveys import UNKNOWN
from geoinv.sampling.detection import judge

# Of a verdict's strength. Between these two, its random seed can change the answer.
_HINT, _CLEAR = 0.6, 1.6


def with_magnetization(
    job: Job,
    mesh: Mesh,
    sets: list[Observations],
    request: Request,
    resources: Resources,
    say: Callable[[str], None],
) -> list[Observations]:
    """Test a job that states no magnetization, and resolve it in its sections and its surveys."""
    pairs = [
        (s, item) for s, item in zip(job.survey, sets, strict=False) if isinstance(item, Magnetic)
    ]
    if not pairs or any(section.magnetization for section, _ in pairs):
        return sets
    if not request.samples_bodies(mesh, sets, resources.budget):
        return sets
    if job.unit:
        # The test is of bodies alone, and would take the field of other units for remanence.
        say("Magnetization: taken as induced, because the units are listed.")
        return sets
    survey = max((item for _, item in pairs), key=len)
    if (holes := in_borehole(survey.stations)).all():
        return sets
    if (verdict := judge(mesh, survey.subset(~holes), request.seed, resources)) is None:
        say("Magnetization: taken as induced. There are too few readings to test for remanence.")
        return sets
    found = (
        f"the bodies that fit it are magnetized about {verdict.turn:.0f}° off the inducing field"
    )
    remanent = verdict.strength >= _CLEAR
    cored = any(
        item.property == survey.property and not isinstance(item, Magnetic) for item in sets
    )
    if verdict.strength < _HINT:
        say("Magnetization: induced. A test found no need for remanence.")
    elif not remanent:
        say(
            f"Magnetization: induced. A test hints at remanence, about {verdict.turn:.0f}° off the "
            "field, but the evidence is weak. Compare a run with --magnetization unknown."
        )
    elif cored:
        warn(
            f"The survey points to remanence: {found}. The magnetization is still taken as "
            "induced, because measured susceptibilities leave remanence out, so targets may be "
            "misplaced. Compare a run with --magnetization unknown, and without those samples."
        )
    else:
        say(
            f"Magnetization: unknown. The data point to remanence, since {found}. Each body's "
            "direction is sampled; --magnetization induced turns this off."
        )
    chosen = UNKNOWN if remanent and not cored else None
    for section, _ in pairs:
        section.magnetization = "unknown" if chosen else "induced"
    return [s._with(magnetization=chosen) if isinstance(s, Magnetic) else s for s in sets]
