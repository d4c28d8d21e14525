"""From a job's sections to data, a mesh and a prior."""

import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from scipy.ndimage import distance_transform_edt

from geoinv.covariance import Prior
from geoinv.errors import InputError, listing, warn
from geoinv.io import read_constraints, read_model, read_samples, read_topography
from geoinv.io.frames.frame import Frame
from geoinv.io.readers.components import SeveralComponents
from geoinv.io.readers.surveys import survey_from
from geoinv.io.readings import SurveyOptions
from geoinv.io.stored.result import structure_from_record
from geoinv.io.ubc.mesh import read_edges
from geoinv.job.option import spelled
from geoinv.job.schema import DATA_KEYS, Job, MeshSection, PriorSection, SurveySection
from geoinv.mesh import Mesh
from geoinv.mesh.ground import assumed_ground, check_ground
from geoinv.mesh.layout import in_borehole
from geoinv.mesh.tensor import check_lattice, described, lattice_counts, smallest_cell, under
from geoinv.mesh.topography import Surface
from geoinv.numerics.arrays import Array
from geoinv.observations import Field, Observations, Survey, gather
from geoinv.observations.collection import with_noise_model
from geoinv.observations.screening import without_slips
from geoinv.observations.surveys import surveys_in
from geoinv.processing import screen

ModelReader = Callable[[Path, str | None], Array]
# The keys of a section that the job acts on, and that no reader takes.
_JOB_ONLY = {
    "file",
    "error_factor",
    "error_floor",
    "drop_outside",
    "thin",
    "regional",
    "above_ground",
    "free_air",
    "terrain_density",
    "screen",
    "sea",
}


def survey_options(section: SurveySection) -> dict[str, Any]:
    """Return the arguments of `read_survey` that a ``[[survey]]`` states."""
    options = section.model_dump(exclude=_JOB_ONLY)
    options["field"] = Field(**options["field"]) if section.field else None
    options["trend"] = None if section.trend == "none" else section.trend
    return options


def survey_of(section: SurveySection, crs: str | None, terrain: bool = False) -> Survey:
    """Read the file of a ``[[survey]]``, in a job that may have a `terrain` to drape it over."""
    if isinstance(section.component, list):
        raise InputError(
            f"Only invert and layer take several components. Choose one of {section.component}."
        )
    options = SurveyOptions(**survey_options(section), crs=crs, will_be_draped=terrain)
    return survey_from(section.file, options)


def _read(key: str, section: Any, crs: str | None, terrain: bool) -> Observations:
    options = section.model_dump(exclude=_JOB_ONLY)
    if key == "samples":
        return read_samples(section.file, crs=crs, **options)
    if key != "survey":
        return read_constraints(section.file, differences=key == "differences", crs=crs, **options)
    survey = survey_of(section, crs, terrain)
    if survey.values is None:
        raise InputError(
            f"{section.file} has stations but no readings. Name their column with columns "
            f"({spelled('column', 'value=NAME')})."
        )
    return survey


def _by_component(section: SurveySection, components: list[str]) -> list[SurveySection]:
    if len(components) > 1 and "value" in (section.columns or {}):
        raise InputError(
            f"{section.file}: one column of values cannot be {listing(components)}. Give each "
            "component a [[survey]] of its own."
        )
    names = [section.name and f"{section.name}_{component}" for component in components]
    return [
        section.replace(component=component, name=name)
        for component, name in zip(components, names, strict=True)
    ]


def _read_each(
    key: str, section: Any, crs: str | None, terrain: bool
) -> list[tuple[Any, Observations]]:
    """Read one table's file. That of a survey with several components gives a table for each."""
    components = getattr(section, "component", None)
    if not isinstance(components, list):
        try:
            return [(section, _read(key, section, crs, terrain))]
        except SeveralComponents as several:
            components = several.components
    return [(part, _read(key, part, crs, terrain)) for part in _by_component(section, components)]


def _projection_beside(section: Any) -> str | None:
    """Return the projection in metres that a .prj file gives a table of samples or its collars."""
    collars = getattr(section, "collars", None)
    frame = Frame.of_prj(collars if isinstance(collars, Path) else section.file)
    return frame.crs if frame.units[0] == 1 else None


def _check_kinds_known(surveys: list[tuple[SurveySection, Observations]]) -> None:
    """Refuse several files that were all taken for magnetics only because a field was given."""
    unsure = [section.file.name for section, survey in surveys if survey.kind_assumed]
    if len(unsure) > 1:
        raise InputError(
            f"{listing(unsure)} do not say whether they hold gravity or magnetics. Set kind for "
            f"each in a job file, or {spelled('kind')} if they are alike."
        )


def _check_shared_errors(surveys: list[tuple[SurveySection, Observations]]) -> None:
    """Object to one stated error that serves surveys of different units."""
    for error in {section.error for section, _ in surveys if section.error}:
        units = {survey.units for section, survey in surveys if section.error == error}
        if len(units) > 1:
            warn(
                f"The error {error:g} is used in {' and in '.join(sorted(units))}. A job "
                "can give each its own."
            )


def _screened(survey: Survey, section: SurveySection) -> Survey:
    if section.screen is False:
        return survey.replace(screened=True)
    if section.free_air or section.terrain_density is not None:
        # A station on a hill is wild until it is reduced, so the spikes are sought after that.
        return without_slips(survey, str(section.file))
    return screen(survey, source=str(section.file))


def data_of(job: Job) -> tuple[Job, list[Observations]]:
    """Read and name a job's observations, and return the job with one table for each."""
    sets: list[Observations] = []
    sections: dict[str, list[Any]] = {key: [] for key in DATA_KEYS}
    crs = job.crs
    terrain = job.mesh.topography not in (None, "stations")
    for key, stated in job.data_sections():
        if key != "survey":
            crs = crs or _projection_beside(stated)
        for section, item in _read_each(key, stated, crs, terrain):
            if isinstance(item, Survey):
                if item.over_ground and terrain and section.above_ground is None:
                    section = section.replace(above_ground=True)
                item = _screened(item, section)
                # The first survey that has a projection sets it for the others.
                crs = crs or item.crs
            sections[key].append(section)
            sets.append(item)
    job = job.replace(crs=crs, **{key: tuple(tables) for key, tables in sections.items()})
    if not sets:
        raise InputError("The job has no data. Add a [[survey]] or [[samples]] with its file.")
    surveys = list(zip(job.survey, sets, strict=False))
    _check_kinds_known(surveys)
    _check_shared_errors(surveys)
    return job, gather(sets)


def with_raised_errors(job: Job, sets: list[Observations]) -> list[Observations]:
    """Apply each set's factor and floor, which belong to the readings as they are inverted."""
    sets = list(sets)
    for index, (_, section) in enumerate(job.data_sections()):
        if section.error_factor is not None or section.error_floor is not None:
            if sets[index].error is None and section.error_floor is None:
                raise InputError(f"{section.file} lists no errors for error_factor to multiply.")
            sets[index] = with_noise_model(
                sets[index], section.error_factor or 1.0, section.error_floor or 0.0
            )
    return sets


def within_mesh(job: Job, sets: list[Observations], mesh: Mesh) -> list[Observations]:
    """Drop, and report, the samples in air or outside the mesh, where the job asks for it."""
    sets = list(sets)
    for index, section in enumerate(job.samples, len(job.survey)):
        if not section.drop_outside:
            continue
        outside = ~mesh.contains(sets[index].locations)
        if outside.any():
            rows = sets[index].name_rows(np.flatnonzero(outside))
            warn(f"{section.file}: dropped {outside.sum():,} in air or outside the mesh: {rows}.")
            sets[index] = sets[index].subset(~outside)
    return sets


def _surface_stations(sets: list[Observations]) -> Array:
    surveys = surveys_in(sets)
    parts = [survey.stations[~in_borehole(survey.stations)] for survey in surveys]
    return np.vstack([np.empty((0, 3)), *parts])


def _active_cells(path: Path, mesh: Mesh) -> Array:
    values = read_model(path, mesh)
    if np.isin(values, (-1, 0, 1)).all():
        return values == 1
    return ~np.isnan(values)


def _check_projection(path: Path, edges: list[Array], crs: str | None) -> None:
    """Refuse a mesh whose .prj file does not put it in the job's metres."""
    corners = np.array([axis[[0, -1]] for axis in edges]).T
    placed = Frame.beside(path, corners).placed(corners, path, crs=crs)[0]
    if not np.allclose(placed, corners):
        raise InputError(f"The .prj file of {path} is not in metres. Give a mesh that is.")


def _stated_mesh(section: MeshSection, crs: str | None) -> Mesh:
    for key in ("depth", "strike"):
        if getattr(section, key) is not None:
            raise InputError(f"mesh.{key} is for a designed mesh. Remove it, or the stated mesh.")
    if section.file is not None:
        if section.cell or section.origin or section.counts:
            raise InputError("mesh.file states the cells. Remove cell, origin and counts.")
        edges = read_edges(section.file)
        check_lattice(lattice_counts(edges))
        _check_projection(section.file, edges, crs)
        mesh = Mesh(*edges)
    elif section.origin and section.counts and section.cell:
        check_lattice(section.counts)
        mesh = Mesh.regular(section.origin, section.counts, section.cell)
    else:
        raise InputError("A regular mesh needs all of mesh.origin, mesh.counts and mesh.cell.")
    return Mesh(*mesh.edges, _active_cells(section.active, mesh)) if section.active else mesh


def topography_of(section: MeshSection, sets: list[Observations], crs: str | None) -> Any:
    """Return the topography that a job states, if any."""
    topography: Any = section.topography
    if isinstance(topography, Path):
        try:
            topography = read_topography(
                topography, crs=crs, **section.topography_options.model_dump()
            )
        except InputError as refusal:
            advice = re.sub(r" \(--column [^)]*\)", "", str(refusal))
            raise InputError(
                f"{advice} Options of this file go under mesh.topography_options in a job."
            ) from None
    elif topography == "stations":
        topography = _surface_stations(sets)
    return topography


def mesh_of(section: MeshSection, sets: list[Observations], crs: str | None) -> Mesh:
    """Build the mesh of a job. Its notes say what was assumed."""
    topography = topography_of(section, sets, crs)
    if not section.states_cells:
        options = section.model_dump(include={"cell", "depth", "strike"})
        clearance = section.clearance if topography is None else None
        return Mesh.around(sets, topography=topography, clearance=clearance, **options)
    mesh = _stated_mesh(section, crs)
    if topography is not None:
        mesh = mesh.below(topography)
        check_ground(Surface(topography), sets, smallest_cell(mesh))
        return mesh
    stations = _surface_stations(sets)
    buried = (mesh.locate(stations) >= 0) & (stations[:, 2] < mesh.z_edges[-1])
    if section.clearance is None and (section.active or not buried.any()):
        return mesh
    ground, note = assumed_ground(sets, section.clearance, np.diff(mesh.x_edges).min())
    return described(under(mesh, ground), notes=(note,))


def model_reader(mesh: Mesh, whole: Mesh | None = None) -> ModelReader:
    """Return a reader of a property's model on a mesh, or on the `whole` that it is cut from."""

    def read(path: Path, name: str | None) -> Array:
        if whole is not None:
            with suppress(InputError):
                values = read_model(path, whole, property=name)
                # A finer mesh follows the ground more closely, and has cells in the whole's air.
                nearest = distance_transform_edt(
                    ~whole.active, return_distances=False, return_indices=True
                )
                holders = (
                    np.searchsorted(edges[1:-1], centres)
                    for edges, centres in zip(whole.edges[::-1], mesh.centres[::-1], strict=True)
                )
                return values[tuple(nearest)][np.ix_(*holders)]
        return read_model(path, mesh, property=name)

    return read


def prior_options(section: PriorSection, read: ModelReader) -> dict[str, Any]:
    """Return the keyword arguments of `Prior`, with its model files read."""
    options = section.model_dump(exclude={"covariance"})
    for key in ("mean", "scale"):
        for name, value in options[key].items():
            if isinstance(value, Path):
                options[key][name] = read(value, name if key == "mean" else None)
    return options


def prior_of(section: PriorSection, read: ModelReader) -> Prior | None:
    """Build the prior that a job states, if it states a covariance."""
    structures = []
    for number, part in enumerate(section.covariance, 1):
        try:
            structures.append(structure_from_record(part.model_dump()))
        except InputError as error:
            raise InputError(f"prior.covariance[{number}]: {error}") from None
    return Prior(structures, **prior_options(section, read)) if structures else None
