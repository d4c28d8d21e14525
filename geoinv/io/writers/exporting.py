"""`export`: a result in the formats that other software opens."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any
from urllib.parse import quote

import pandas as pd

from geoinv.errors import InputError, check_choice, require
from geoinv.io.text import FilePath
from geoinv.io.writers import blocks
from geoinv.io.writers.fields import PLAIN, CellField, cell_fields, kinds_of, needs_findings
from geoinv.io.writers.geoh5 import write_geoh5
from geoinv.io.writers.geopackage import write_geopackage
from geoinv.io.writers.grids import write_projection
from geoinv.io.writers.maps import write_maps
from geoinv.io.writers.omf import write_omf
from geoinv.io.writers.project import Holes, Project, stations_of
from geoinv.io.writers.vtk import write_vtk
from geoinv.io.writers.wireframes import write_wireframes
from geoinv.mesh import Mesh
from geoinv.numerics.arrays import as_number
from geoinv.numerics.atomic import all_or_none, check_free
from geoinv.uncertainty.findings import Finding, findings_of
from geoinv.uncertainty.hole_paths import drilled_paths, planned_paths
from geoinv.uncertainty.planning.collars import core_box
from geoinv.uncertainty.planning.programme import Programme, default_programme
from geoinv.uncertainty.posterior import PosteriorLike, check_posterior
from geoinv.uncertainty.shells import Wireframe, cover_bases, target_shells

_SUFFIXES = {
    "ubc": (".msh", ".ubc"),
    "vtk": (".vtr", ".vtk"),
    "csv": (".csv",),
    "gslib": (".gslib", ".dat", ".out"),
    "geotiff": (".tif", ".tiff"),
    "geoh5": (".geoh5",),
    "omf": (".omf",),
    "obj": (".obj",),
    "stl": (".stl",),
    "dxf": (".dxf",),
}
_BLOCK_WRITERS = {
    "vtk": write_vtk,
    "csv": blocks.write_csv,
    "gslib": blocks.write_gslib,
    "geotiff": blocks.write_layers,
}
_PROJECT_WRITERS = {"geoh5": write_geoh5, "omf": write_omf}
_WIREFRAMES = ("obj", "stl", "dxf")
# Programs count the columns, bands or files of these, so they get further fields only if asked.
_COUNTED = ("ubc", "csv", "gslib", "geotiff")
_WITH_PRJ = ("ubc", "csv", "gslib", "omf", *_WIREFRAMES)
_WITH_BLOCKS = ("ubc", *_BLOCK_WRITERS, *_PROJECT_WRITERS)
# The formats that each option means something for.
_FORMATS_OF = {
    "fields": (*_WITH_BLOCKS, "maps"),
    "realizations": _WITH_BLOCKS,
    "regular": (*_WITH_BLOCKS, "maps"),
    "level": (*_WIREFRAMES, *_PROJECT_WRITERS),
    "depths": ("maps",),
}


@dataclass(frozen=True)
class _Contents:
    """What is asked of a result. Each part is computed only if a format needs it."""

    posterior: PosteriorLike
    kinds: list[str]
    realizations: int
    cutoff: Any
    name: str | None
    rock: str | None
    level: float | None
    regular: bool
    holes: pd.DataFrame | None

    @cached_property
    def findings(self) -> list[Finding]:
        return findings_of(self.posterior, self.cutoff, self.name, self.rock)

    def programme(self) -> Programme:
        asked = any(value is not None for value in (self.cutoff, self.name, self.rock))
        return default_programme(self.posterior, self.findings, self.holes, asked)

    def blocks(self) -> tuple[Mesh, list[CellField]]:
        mesh = self.posterior.mesh
        findings = self.findings if needs_findings(self.kinds) else []
        fields = cell_fields(self.posterior, self.kinds, findings, self.realizations)
        if self.regular:
            return blocks.made_even(mesh, fields, "xyz", core_box(mesh, self.posterior.data))
        return mesh, fields

    def shells(self) -> list[Wireframe]:
        return [shell for finding in self.findings for shell in target_shells(finding, self.level)]

    def project(self) -> Project:
        posterior = self.posterior
        drilled = {name: path for name, path in drilled_paths(posterior).items() if len(path) > 1}
        planned = dict(planned_paths(self.programme().holes))
        holes = [Holes("drilled_holes", drilled), Holes("planned_holes", planned)]
        wireframes = self.shells() + cover_bases(posterior)
        holes = [group for group in holes if group.paths]
        return Project(*self.blocks(), wireframes, stations_of(posterior), holes, posterior.crs)


def _write_surfaces(path: Path, contents: _Contents) -> list[Path]:
    """Write the shells. Open surfaces go beside them, so that the shells' file is watertight."""
    crs = contents.posterior.crs
    shells = contents.shells()
    bases = cover_bases(contents.posterior)
    if not shells and not bases:
        ores = " or ".join(finding.condition for finding in contents.findings)
        raise InputError(
            f"There is no target of {ores}, and so no shell. Lower the cut-off or the level."
        )
    write_wireframes(path, shells or bases, crs)
    beside = {
        path.with_stem(f"{path.stem}_{quote(base.name, '')}"): base for base in bases if shells
    }
    for file, base in beside.items():
        write_wireframes(file, [base], crs)
    return list(beside)


def _write(path: Path, format: str, contents: _Contents) -> list[Path]:
    """Write one file, and return any others that belong to it."""
    if format == "ubc":
        return blocks.write_ubc(path, *contents.blocks(), contents.posterior.crs)
    if format in _WIREFRAMES:
        return _write_surfaces(path, contents)
    if format in _PROJECT_WRITERS:
        _PROJECT_WRITERS[format](path, contents.project())
    else:
        _BLOCK_WRITERS[format](path, *contents.blocks(), contents.posterior.crs)
    return []


def _export_maps(folder: Path, contents: _Contents, depths: Any, overwrite: bool) -> list[Path]:
    for module in ("rasterio", "pyogrio"):
        require(module, "formats", "Writing maps")
    check_free([folder / "features.gpkg"], overwrite)
    surveys = stations_of(contents.posterior)
    with all_or_none(folder, overwrite) as stage:
        write_maps(stage, contents.posterior, contents.findings, surveys, contents.kinds, depths)
        write_geopackage(stage / "features.gpkg", contents.findings, contents.programme(), surveys)
        return sorted(folder / file.name for file in stage.iterdir())


def _format_of(path: Path, stated: str | None) -> str:
    if stated is not None:
        check_choice("format", stated, (*_SUFFIXES, "maps"))
        return stated
    for format, suffixes in _SUFFIXES.items():
        if path.suffix.lower() in suffixes:
            return format
    known = ", ".join(suffixes[0] for suffixes in _SUFFIXES.values())
    raise InputError(
        f"The name {path.name} tells no format. End it in {known}, or set format, such as 'maps' "
        "for a folder."
    )


def export(
    posterior: PosteriorLike,
    path: FilePath,
    *,
    format: str | None = None,
    realizations: int = 0,
    overwrite: bool = False,
    fields: Any = None,
    cutoff: Any = None,
    property: str | None = None,
    rock: str | None = None,
    level: float | None = None,
    regular: bool = False,
    depths: Any = None,
    holes: pd.DataFrame | None = None,
) -> list[Path]:
    """Write a result for other software: as blocks, as closed shells, or as maps.

    Parameters
    ----------
    posterior : Posterior
    path : path
        For UBC, the mesh. Its models go beside it, with density in g/cm³. For maps, a folder.
    format : str, optional
        By default that of the suffix. Blocks are "ubc", "vtk", "csv", "gslib" or "geotiff". Shells
        are "obj", "stl" or "dxf". "omf" and "geoh5" hold both, with the stations and the holes.
        "maps" gives GeoTIFF maps and a GeoPackage.
    realizations : int
        How many to write too, from the first of those that are stored.
    overwrite : bool
        Whether files that exist may be replaced.
    fields : list of str or "all", optional
        Of "mean", "std", "probability", "p10", "p50", "p90", "target", "rock" and "resolved". By
        default all; but UBC, CSV, GSLIB and GeoTIFF get the first two unless a cut-off, a rock or
        `regular` is given. For maps, these are sliced, and the default is mean and probability.
        With an unknown magnetization, "mean" adds its three components, in A/m.
    cutoff, property, rock, holes : optional
        As for `Posterior.report`. By default they are the run's own.
    level : float, optional
        Shells enclose the cells over this probability. By default they are the targets' outlines.
    regular : bool
        Whether to leave out the padding, and to cut all blocks to the size of the smallest.
    depths : array_like, optional
        Of the maps' slices, in metres under the ground.

    Returns
    -------
    list of pathlib.Path
        The files written. If one cannot be written, none is.

    Examples
    --------
    >>> import geoinv as gi
    >>> gravity = gi.datasets.buried_bodies()[2]
    >>> prior = gi.Prior([gi.Covariance("spherical", {"density": 1e4}, 500)])
    >>> posterior = gi.invert(gi.Mesh.around(gravity, cell=150), gravity, prior)
    >>> (file,) = gi.io.export(posterior, "blocks.csv", fields=["probability"], cutoff=100)
    >>> print(file.read_text().splitlines()[0])
    x,y,z,dx,dy,dz,density_probability,length_unit
    """
    check_posterior(posterior)
    path = Path(path)
    format = _format_of(path, format)
    given = {
        "fields": fields,
        "realizations": realizations or None,
        "regular": regular or None,
        "level": level,
        "depths": depths,
    }
    for option, formats in _FORMATS_OF.items():
        if given[option] is not None and format not in formats:
            raise InputError(
                f"{option} is for {', '.join(formats)}, and not for {format}. Leave it out."
            )
    if level is not None and not 0 < as_number("level", level) < 1:
        raise InputError(f"level is a probability between 0 and 1, not {level:g}.")
    if fields is None and format == "maps":
        fields = ("mean", "probability")
    elif fields is None:
        asked = regular or cutoff is not None or rock is not None
        fields = PLAIN if format in _COUNTED and not asked else "all"
    kinds = kinds_of(fields, posterior)
    contents = _Contents(
        posterior, kinds, realizations, cutoff, property, rock, level, regular, holes
    )
    if format == "maps":
        return _export_maps(path, contents, depths, overwrite)
    if format != "ubc" and path.suffix.lower() not in _SUFFIXES[format]:
        path = path.with_name(path.name + _SUFFIXES[format][0])
    check_free([path], overwrite)
    replaced = path.exists()
    with all_or_none(path.parent, overwrite) as stage:
        others = _write(stage / path.name, format, contents)
    files = [path, *(path.with_name(file.name) for file in others)]
    return files + (write_projection(path, posterior.crs, replaced) if format in _WITH_PRJ else [])
