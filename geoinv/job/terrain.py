"""What the terrain does to a survey: it carries draped stations, and it attracts."""

from collections.abc import Callable

import numpy as np
from scipy.interpolate import RegularGridInterpolator

from geoinv.errors import InputError
from geoinv.fitting.terrain_density import terrain_density
from geoinv.job.inputs import topography_of
from geoinv.job.schema import Job
from geoinv.kernels.components import GRAVITATIONAL_CONSTANT
from geoinv.kernels.terrain import attraction
from geoinv.mesh.layout import in_borehole
from geoinv.mesh.topography import Surface
from geoinv.numerics.arrays import Array
from geoinv.observations import Observations, Survey
from geoinv.observations.plausibility import check_terrain_corrected

_SEA_WATER, _ROCKS, _LOOSEST = 1030.0, (1000.0, 4000.0), 500.0


def _drapes(job: Job) -> bool:
    both = job.mesh.topography is not None and job.mesh.clearance is not None
    return both or any(section.above_ground for section in job.survey)


def needs_terrain(job: Job) -> bool:
    """Tell whether a job's readings depend on its topography, and not only its mesh."""
    return _drapes(job) or any(section.terrain_density for section in job.survey)


def draped(job: Job, sets: list[Observations], say: Callable[[str], None]) -> list[Observations]:
    """Put stations at the terrain plus their own z, or plus the mesh's clearance."""
    if not _drapes(job):
        return sets
    if job.mesh.topography in (None, "stations"):
        raise InputError(
            "Heights above the ground need the terrain. Give --topography a file or an elevation."
        )
    if (clearance := job.mesh.clearance) is not None and clearance < 0:
        raise InputError(f"clearance is a height over the ground and cannot be {clearance:g}.")
    sets, ground = list(sets), Surface(topography_of(job.mesh, sets, job.crs))
    for index, (section, survey) in enumerate(zip(job.survey, sets, strict=False)):
        assert isinstance(survey, Survey)
        if not section.above_ground and clearance is None:
            continue
        stations = np.array(survey.stations)
        ground.check_overlaps(*np.sort(stations[:, :2], axis=0).T)
        moved = np.full(len(survey), True) if section.above_ground else ~in_borehole(stations)
        if not moved.any():
            continue
        heights = stations[moved, 2] if section.above_ground else np.full(1, clearance)
        stations[moved, 2] = ground.elevation(*stations[moved, :2].T) + heights
        sets[index] = survey._with(stations=stations, locations=stations)
        over = " to ".join(dict.fromkeys(f"{h:.4g}" for h in (heights.min(), heights.max())))
        say(f"{survey.name}: {moved.sum():,} stations are draped {over} m over the topography.")
    return sets


def _rock_and_water(ground: Surface, stations: Array) -> tuple[Array, Array]:
    """Return the attraction of the rock at 1 kg/m³, and that of the sea at its own density."""
    x, y, heights = ground.gridded()
    surface = RegularGridInterpolator((y, x), heights)
    under = surface(np.clip(stations[:, 1::-1], (y[0], x[0]), (y[-1], x[-1])))
    # A meter stands on the ground even where the model is too high. It is lifted onto the model,
    # and the slab that this adds under it is taken off again.
    lift = np.where(in_borehole(stations), 0, np.maximum(under - stations[:, 2], 0))
    lifted = stations + np.outer(lift, [0, 0, 1])
    rock = attraction(x, y, heights, lifted) - 2e5 * np.pi * GRAVITATIONAL_CONSTANT * lift
    # Ground under zero is dry if stations stand on it.
    wet = heights.min() < 0 and not (stations[~in_borehole(stations), 2] < -1).any()
    water = -_SEA_WATER * attraction(x, y, np.minimum(heights, 0), lifted) if wet else 0 * rock
    return rock, water


def _corrected(survey: Survey, ground: Surface, stated: float | str) -> tuple[Survey, str]:
    if survey.component != "g_z":
        raise InputError(
            f"The terrain's attraction is computed for g_z, and {survey.name} is "
            f"{survey.component}. In a job, give terrain_density to the surveys of g_z alone."
        )
    if beyond := ground.beyond(survey.stations).sum():
        raise InputError(
            f"{survey.name}: {beyond:,} of {len(survey):,} stations lie beyond the topography, so "
            "its attraction is not known there. Give a terrain model that is wider than the survey."
        )
    rock, water = _rock_and_water(ground, survey.stations)
    survey = survey._with(values=survey.values - water)
    if isinstance(stated, str):
        density, deviation = terrain_density(survey, rock)
        words = f"an estimated {density:,.0f} ± {deviation:,.0f} kg/m³"
        if deviation > _LOOSEST or not _ROCKS[0] < density < _ROCKS[1]:
            found = words if np.isfinite(deviation) else "nothing"
            raise InputError(
                f"{survey.name} does not fix the terrain's density: it gives {found}. There may be "
                "too little relief, or the readings may be corrected already. State a density, "
                "such as --terrain-density 2670, or leave it out."
            )
    elif not _ROCKS[0] / 2 < (density := stated) < 2 * _ROCKS[1]:
        raise InputError(f"terrain_density is {stated:g}. Give it in kg/m³, such as 2670.")
    else:
        words = f"{density:,.0f} kg/m³"
    words += f", with sea water of {_SEA_WATER:,.0f} kg/m³ under zero" * bool(water.any())
    return survey._with(values=survey.values - density * rock), words


def without_terrain(
    job: Job, sets: list[Observations], say: Callable[[str], None]
) -> list[Observations]:
    """Take the terrain's attraction off free-air surveys, and warn of those that seem to be."""
    sets = list(sets)
    for index, (section, survey) in enumerate(zip(job.survey, sets, strict=False)):
        assert isinstance(survey, Survey)
        if section.terrain_density is None:
            check_terrain_corrected(survey)
            continue
        if job.mesh.topography is None or isinstance(job.mesh.topography, float):
            raise InputError("terrain_density needs a terrain model. Give --topography its file.")
        ground = Surface(topography_of(job.mesh, sets, job.crs))
        sets[index], words = _corrected(survey, ground, section.terrain_density)
        say(f"{survey.name}: the terrain's attraction is taken off, at {words}.")
    return sets
