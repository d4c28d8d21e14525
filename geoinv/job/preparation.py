"""From a job's keys to the calls of `geoinv.processing`, and to what is then inverted."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from enum import Enum

import numpy as np

from geoinv import processing
from geoinv.api.request import Request, SampledGround
from geoinv.cokriging.problem import SOLVERS, check_data
from geoinv.errors import GeoinvWarning, InputError, check_choice, listing, noting, warn
from geoinv.geology.stated_units import with_remanence
from geoinv.geology.understanding import logs_in_words, unit_in_words
from geoinv.io.tables.table import notes_in_words
from geoinv.job.inputs import (
    data_of,
    mesh_of,
    model_reader,
    topography_of,
    with_raised_errors,
    within_mesh,
)
from geoinv.job.option import spelled
from geoinv.job.planning import plan_on_ground
from geoinv.job.request import request_of
from geoinv.job.schema import DATA_KEYS, Job, SurveySection
from geoinv.job.unused import name_unused_keys
from geoinv.layers.levelling import check_levelled
from geoinv.mesh import Mesh
from geoinv.mesh.ground import assumed_ground
from geoinv.mesh.layout import in_borehole
from geoinv.mesh.tensor import described, smallest_cell
from geoinv.numerics.arrays import Array
from geoinv.observations import Magnetic, Observations, Survey
from geoinv.observations.plausibility import check_terrain_corrected
from geoinv.observations.screening import with_wild_marked
from geoinv.observations.surveys import INDUCED, UNKNOWN, magnetic_in
from geoinv.processing.terrain import SEA_WATER
from geoinv.processing.window import reaching_into
from geoinv.runtime.progress import task
from geoinv.runtime.resources import Resources
from geoinv.sampling.detection import may_be_remanent
from geoinv.uncertainty.findings import ENOUGH

Say = Callable[[str], None]
# By default, realizations are stored up to so many values.
_STORED_VALUES = 38_000_000
# A survey is thinned unasked only if it is this large, and has over two readings in a column.
_THINNED_FROM = 20_000
# A window's fine cells cannot follow dense lines down to their noise, and the solver would stall.
_THINNED_IN_WINDOWS = 2_000
# In degrees. A sheet of 6 SI turns its magnetization by up to about this.
_TURN_OF_STRONG_ROCK = 50.0


class _Remanence(Enum):
    """What a test has found, by the magnetization that the surveys then get."""

    NONE = INDUCED
    OF_BODIES = UNKNOWN
    # The listed units get a remanence of their own, and the surveys no magnetization.
    OF_UNITS = None


@dataclass(frozen=True)
class Original:
    """A survey of which other readings were inverted, and which of its own were held out."""

    survey: Survey
    held_out: Array


@dataclass(frozen=True)
class Prepared:
    """What is to be inverted. `job` has the choices that were made on the way filled in."""

    job: Job
    mesh: Mesh
    sets: list[Observations]
    request: Request
    originals: dict[str, Original] = field(default_factory=dict)


def _draped(job: Job, survey: Survey, above_ground: bool, say: Say) -> Survey:
    if job.mesh.topography in (None, "stations"):
        raise InputError(
            "Heights above the ground need the terrain. Give a file or an elevation as "
            f"{spelled('topography')}."
        )
    clearance = None if above_ground else job.mesh.clearance
    draped = processing.drape(survey, topography_of(job.mesh, [], job.crs), clearance=clearance)
    heights = survey.stations[:, 2] if clearance is None else np.full(1, clearance)
    over = " to ".join(dict.fromkeys(f"{height:.4g}" for height in (heights.min(), heights.max())))
    moved = len(survey) if above_ground else (~in_borehole(survey.stations)).sum()
    if moved:
        say(f"{survey.name}: {moved:,} stations are draped {over} m over the topography.")
    return draped


def _without_terrain(
    job: Job, sets: list[Observations], survey: Survey, section: SurveySection, say: Say
) -> Survey:
    if job.mesh.topography is None or isinstance(job.mesh.topography, float):
        raise InputError(
            f"terrain_density needs a terrain model. Give its file as {spelled('topography')}."
        )
    assert section.terrain_density is not None
    with warnings.catch_warnings():
        # Spikes must not spoil an estimate of the density. They are named after the correction.
        warnings.simplefilter("ignore", GeoinvWarning)
        sound = survey if survey.screened else with_wild_marked(survey, survey.name)
    ground = topography_of(job.mesh, sets, job.crs)
    correction = processing.correct_terrain(sound, ground, section.terrain_density, sea=section.sea)
    words = f"{correction.density:,.0f} kg/m³"
    if correction.deviation is not None:
        words = f"an estimated {correction.density:,.0f} ± {correction.deviation:,.0f} kg/m³"
    if correction.sea:
        words += f", with sea water of {SEA_WATER:,.0f} kg/m³ under zero"
    say(f"{survey.name}: the terrain's attraction is taken off, at {words}.")
    return survey.replace(values=survey.values - correction.attraction)


def _reduced(job: Job, sets: list[Observations], say: Say) -> list[Observations]:
    """Drape each survey, and take off normal gravity, the terrain and the regional, as it asks."""
    reduced = list(sets)
    for index, (section, survey) in enumerate(zip(job.survey, sets, strict=False)):
        assert isinstance(survey, Survey)
        if section.above_ground or job.mesh.drapes:
            survey = _draped(job, survey, bool(section.above_ground), say)
        if section.free_air:
            survey = processing.free_air(survey, crs=job.crs)
            say(
                f"{survey.name}: the normal gravity of WGS 84 at each station's height is taken "
                "off."
            )
        if section.terrain_density is not None:
            survey = _without_terrain(job, sets, survey, section, say)
        if not survey.screened:
            survey = with_wild_marked(survey, str(section.file))
        if section.terrain_density is None:
            check_terrain_corrected(survey)
        check_levelled(survey)
        if section.regional:
            survey = processing.remove_regional(survey, section.regional)
            say(f"{survey.name}: the field continued {section.regional:g} m upward is subtracted.")
        reduced[index] = survey
    return reduced


def _within_window(job: Job, sets: list[Observations], say: Say) -> tuple[Job, list[Observations]]:
    """Return the job and the sets without those that do not reach into its window."""
    kept: dict[str, list] = {key: [] for key in DATA_KEYS}
    assert job.mesh.window is not None
    enough = reaching_into(sets, job.mesh.window)
    for (key, section), item, reaches in zip(job.data_sections(), sets, enough, strict=True):
        if reaches:
            kept[key].append(section)
        else:
            say(f"{item.name} is left out: it has too few readings in the window.")
    job = job.replace(**{key: tuple(sections) for key, sections in kept.items()})
    return job, [item for item, reaches in zip(sets, enough, strict=True) if reaches]


def _window_of(job: Job, sets: list[Observations], whole: Mesh, say: Say) -> processing.Window:
    section = job.mesh
    assert section.window is not None
    # The ground is that of the whole, so that depths in the two can be compared.
    ground = topography_of(section, sets, job.crs)
    notes = []
    if ground is None and (section.clearance is not None or not section.states_cells):
        surface, note = assumed_ground(sets, section.clearance, np.diff(whole.x_edges).min())
        ground = surface.points
        notes.append(note)
    part = processing.window(
        whole,
        sets,
        section.window,
        cell=section.window_cell,
        depth=section.depth,
        topography=ground,
    )
    return replace(part, mesh=described(part.mesh, notes=(*notes, *part.mesh.notes)))


def _verdict_in_words(
    verdict: processing.Verdict | None, cored: bool, listed: bool, say: Say
) -> None:
    if verdict is None:
        say("Magnetization: taken as induced. There are too few readings to test for remanence.")
        return
    found = (
        f"the bodies that fit it are magnetized about {verdict.turn:.0f}° off the inducing field"
    )
    remedy = (
        "remanence = {} in the ore's [[unit]]" if listed else spelled("magnetization", "unknown")
    )
    if not verdict.hinted:
        say("Magnetization: induced. A test found no need for remanence.")
    elif not verdict.remanent:
        say(
            f"Magnetization: induced. A test hints at remanence, about {verdict.turn:.0f}° off the "
            f"field, but the evidence is weak. Compare a run with {remedy}."
        )
    elif cored:
        warn(
            f"The survey points to remanence: {found}. The magnetization is still taken as "
            "induced, because measured susceptibilities leave remanence out, so targets may be "
            "misplaced. To fit both, list the bodies as a [[unit]] with remanence = {}."
        )
    else:
        say(
            f"Magnetization: unknown. The data point to remanence, since {found}. Each body's "
            f"direction is sampled; {spelled('magnetization', 'induced')} turns this off."
        )


def _tested_remanence(prepared: Prepared, say: Say) -> _Remanence | None:
    """Test a job that states no magnetization. Return None if it is not tested."""
    job = prepared.job
    sets = prepared.sets
    surveys = magnetic_in(sets)
    if not surveys or any(section.magnetization for section in job.survey):
        return None
    ground = prepared.request.kind_of_ground(prepared.mesh, sets)
    if not isinstance(ground, SampledGround):
        return None
    if any(section.remanence is not None for section in job.unit):
        say("Magnetization: induced, but for the remanence that the units state.")
        return None
    if prepared.mesh._profile:
        say("Magnetization: taken as induced, as one line cannot tell a turned one from a dip.")
        return None
    survey = max(surveys, key=len)
    check_data(prepared.mesh, [survey])
    units = ground.units if isinstance(ground.units, tuple) else None
    verdict = processing.detect_remanence(prepared.mesh, survey, seed=job.output.seed, ground=units)
    if units and verdict and verdict.remanent:
        say(
            f"Magnetization: remanent. The units that fit the data are magnetized about "
            f"{verdict.turn:.0f}° off the inducing field. The remanence of "
            f"{listing(may_be_remanent(units))} is sampled; {spelled('magnetization', 'induced')} "
            "turns this off."
        )
        return _Remanence.OF_UNITS
    is_strong = not units and ground.plan.has_magnetic_rocks
    if is_strong and verdict and verdict.hinted and verdict.turn < _TURN_OF_STRONG_ROCK:
        say(
            f"Magnetization: induced. It seems turned by {verdict.turn:.0f}°, as bodies of the "
            "stated susceptibility may turn it by themselves."
        )
        return _Remanence.NONE
    cored = any(
        item.property == survey.property and not isinstance(item, Magnetic) for item in sets
    )
    _verdict_in_words(verdict, cored, bool(units), say)
    return _Remanence.OF_BODIES if verdict and verdict.remanent and not cored else _Remanence.NONE


def _with_remanent_units(job: Job, request: Request) -> tuple[Job, Request]:
    """Let the units that were tested learn their remanence."""
    assert isinstance(request.ground, tuple)
    tested = may_be_remanent(request.ground)
    sections = list(job.unit)
    units = list(request.ground)
    for index, unit in enumerate(units):
        if unit.name in tested:
            sections[index] = sections[index].replace(remanence={})
            units[index] = with_remanence(unit)
    return job.replace(unit=tuple(sections)), replace(request, ground=tuple(units))


def _magnetized(
    job: Job, sets: list[Observations], magnetization: str
) -> tuple[Job, list[Observations]]:
    magnetized = list(sets)
    for index, survey in enumerate(sets):
        if isinstance(survey, Magnetic):
            job = job.with_survey(index, magnetization=magnetization)
            magnetized[index] = survey.replace(
                magnetization=UNKNOWN if magnetization == UNKNOWN else None
            )
    return job, magnetized


def _selected(
    job: Job, mesh: Mesh, sets: list[Observations], request: Request, say: Say
) -> Prepared:
    """Hold readings out and thin dense lines, as the job asks."""
    sets = within_mesh(job, sets, mesh)
    originals = {}
    cell = smallest_cell(mesh)[:2]
    most = _THINNED_IN_WINDOWS if job.mesh.window else _THINNED_FROM
    for index, section in enumerate(job.survey):
        survey = original = sets[index]
        assert isinstance(survey, Survey) and isinstance(original, Survey)
        held_out = np.zeros(len(survey), bool)
        if job.validation is not None:
            by = job.validation.hold_out
            held_out = processing.hold_out(
                survey, by, share=job.validation.share, size=job.validation.size
            )
            survey = survey.subset(~held_out)
            say(f"{survey.name}: {held_out.sum():,} readings in whole {by}s are held out.")
        thin = section.thin
        if thin or (thin is None and len(survey) > most):
            thinned = survey.thinned(cell if thin is None or thin is True else thin)
            thin = thin or 2 * len(thinned) < len(survey)
            if thin:
                say(
                    f"{survey.name}: {len(survey):,} readings are thinned to {len(thinned):,} "
                    "block averages."
                )
                survey = thinned
        job = job.with_survey(index, thin=thin or False)
        if survey is not original:
            sets[index] = survey
            originals[survey.name] = Original(original, held_out)
    return Prepared(job, mesh, with_raised_errors(job, sets), request, originals)


def _check_properties(job: Job, sets: list[Observations], request: Request) -> None:
    names = request.prior.properties if request.prior else {item.property for item in sets}
    for name in job.report.thresholds:
        check_choice("property in report.thresholds:", name, names)
    if job.plan.property:
        check_choice("property in plan:", job.plan.property, names)


def _around_window(
    part: processing.Window,
    sets: list[Observations],
    is_remanent: bool,
    resources: Resources | None,
    say: Say,
) -> list[Observations]:
    """Return the readings in a window. Without `resources`, the field from outside stays in."""
    inside = part.inside(sets)
    readings = inside
    if resources:
        # Where units are remanent, induced bodies around the window could not take their place.
        turned = [
            item.replace(magnetization=UNKNOWN)
            if is_remanent and isinstance(item, Magnetic)
            else item
            for item in sets
        ]
        readings = [
            after.replace(magnetization=before.magnetization)
            if isinstance(before, Magnetic)
            else after
            for before, after in zip(inside, part.readings(turned, resources), strict=True)
        ]
    for whole, before, after in zip(sets, inside, readings, strict=True):
        field = before.values - after.values
        if field.any():
            say(
                f"{after.name}: the field of the ground around the window, {field.std():.3g} "
                f"{after.units} RMS, is taken off."
            )
        say(f"{after.name}: {len(after):,} of {len(whole):,} readings lie in the window.")
    return readings


def _say_geology(request: Request, mesh: Mesh, say: Say) -> None:
    if isinstance(request.ground, tuple):
        say("Units, from the oldest:")
        for unit in request.ground:
            say(f"  {unit_in_words(unit, mesh)}")
    for logs in request.logs:
        say(f"Logs: {len(logs):,} pieces in {len(set(logs.holes)):,} holes or outcrops")
        say(f"  {logs_in_words(logs, mesh)}")


def prepare(job: Job, say: Say, resources: Resources | None) -> Prepared:
    """Return what is to be inverted. Without `resources`, it only serves a forecast."""
    check_choice("solver", job.solver.method, SOLVERS)
    with noting() as notes:
        return _prepared(job, say, resources, notes)


def _prepared(job: Job, say: Say, resources: Resources | None, notes: list[object]) -> Prepared:
    job, sets = data_of(job)
    for item in sets:
        units = f" ({item.units})" if item.units else ""
        say(f"Data: {len(item):,} readings of {item.name}{units}")
        if item.file_columns:
            taken = (f"{role} = {name}" for role, name in item.file_columns.items())
            say(f"  Columns: {'; '.join(taken)}")
    with task("Preparing the data"):
        sets = _reduced(job, sets, say)
    if job.mesh.window:
        job, sets = _within_window(job, sets, say)
    elif job.mesh.window_cell:
        raise InputError("mesh.window_cell is for a window. Add mesh.window, or use mesh.cell.")
    mesh = whole = mesh_of(job.mesh, sets, job.crs)
    part = _window_of(job, sets, whole, say) if job.mesh.window else None
    if part:
        mesh = part.mesh
        job = job.replace(mesh=job.mesh.replace(window_cell=part.cell))
    if job.output.realizations is None:
        count = int(np.clip(_STORED_VALUES // mesh.size, ENOUGH, 100))
        job = job.replace(output=job.output.replace(realizations=count))
    job = job.replace(plan=plan_on_ground(job))
    request = request_of(job, mesh, model_reader(mesh, whole if part else None))
    _check_properties(job, sets, request)
    if job.crs:
        say(f"Projection: {job.crs}")
    say(f"Mesh: {mesh.in_words()}")
    for note in mesh.notes:
        say(f"  {note}")
    _say_geology(request, mesh, say)
    uses_effort = not job.effort or isinstance(request.kind_of_ground(mesh, sets), SampledGround)
    name_unused_keys(job, sets, uses_effort)
    for note in notes_in_words(notes):
        say(note)
    if resources and magnetic_in(sets):
        # The ground around a window must have the same magnetization, so the test comes first.
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", GeoinvWarning)
            tested = _selected(
                job, mesh, part.inside(sets) if part else sets, request, lambda line: None
            )
        remanence = _tested_remanence(tested, say)
        if remanence is _Remanence.OF_UNITS:
            job, request = _with_remanent_units(job, request)
        elif remanence:
            job, sets = _magnetized(job, sets, remanence.value)
    if part:
        is_remanent = any(section.remanence is not None for section in job.unit)
        sets = _around_window(part, sets, is_remanent, resources, say)
    return _selected(job, mesh, sets, request, say)
