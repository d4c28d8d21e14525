"""The test for remanence."""

from collections.abc import Sequence

from geoinv.api.inversion import as_ground
from geoinv.errors import InputError
from geoinv.geology.stated_units import StatedUnit
from geoinv.mesh import Mesh
from geoinv.mesh.layout import in_borehole
from geoinv.numerics.arrays import as_count
from geoinv.observations import Magnetic
from geoinv.processing.screening import check_readings
from geoinv.runtime.progress import task
from geoinv.runtime.resources import Resources
from geoinv.sampling.detection import Verdict, judge, judge_units


def detect_remanence(
    mesh: Mesh, survey: Magnetic, *, seed: int = 0, ground: Sequence[StatedUnit] | None = None
) -> Verdict | None:
    """Test whether bodies must be magnetized off the inducing field to fit a survey.

    A short run is made on coarse cells around the strongest anomalies. The result is None if there
    are too few readings at the surface, and on a profile, which cannot tell a direction from a dip.
    If it is ``remanent``, invert with ``magnetization="unknown"``.

    With a list of units as `ground`, those are tested on the mesh as it is. If the result is then
    ``remanent``, give the ore ``remanence={}``.
    """
    check_readings(survey, "The test for remanence")
    if not isinstance(survey, Magnetic):
        raise InputError(f"{survey.name} is not magnetic, and so cannot show remanence.")
    at_surface = ~in_borehole(survey.stations)
    if not at_surface.any() or mesh._profile:
        return None
    with task("Testing for remanence"):
        seed = as_count("seed", seed, 0)
        units = as_ground(ground)
        if isinstance(units, tuple):
            return judge_units(mesh, survey.subset(at_surface), units, seed, Resources.of())
        return judge(mesh, survey.subset(at_surface), seed, Resources.of())
