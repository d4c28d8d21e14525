"""`export`: a result in the formats that other software opens."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import Enum, auto
from pathlib import Path

import pandas as pd
from numpy.typing import ArrayLike

from geoinv.errors import InputError, check_choice, listing, require, warn
from geoinv.io.text import FilePath
from geoinv.io.writers import blocks
from geoinv.io.writers.contents import Contents
from geoinv.io.writers.fields import PLAIN, file_names, kinds_of, needs_findings
from geoinv.io.writers.geoh5 import write_geoh5
from geoinv.io.writers.geopackage import write_geopackage
from geoinv.io.writers.grids import write_projection
from geoinv.io.writers.maps import write_maps
from geoinv.io.writers.omf import write_omf
from geoinv.io.writers.vtk import write_vtk
from geoinv.io.writers.wireframes import write_wireframes
from geoinv.numerics.arrays import as_number
from geoinv.result import LabelledResult
from geoinv.runtime.atomic import all_or_none, check_free
from geoinv.uncertainty.findings import Cutoffs
from geoinv.uncertainty.posterior import check_posterior
from geoinv.uncertainty.shells import cover_bases


class _Holds(Enum):
    BLOCKS = auto()
    SHELLS = auto()
    PROJECT = auto()
    MAPS = auto()


@dataclass(frozen=True)
class _Format:
    """A format, and what it holds.

    Attributes
    ----------
    is_counted : bool
        Whether programs count its columns, bands or files. It gets further fields only if asked.
    needs_prj : bool
        Whether its projection goes into a file beside it.
    """

    name: str
    suffixes: tuple[str, ...]
    holds: _Holds
    is_counted: bool = False
    needs_prj: bool = False


_FORMATS = (
    _Format("ubc", (".msh", ".ubc"), _Holds.BLOCKS, is_counted=True, needs_prj=True),
    _Format("vtk", (".vtr", ".vtk"), _Holds.BLOCKS),
    _Format("csv", (".csv",), _Holds.BLOCKS, is_counted=True, needs_prj=True),
    _Format("gslib", (".gslib", ".dat", ".out"), _Holds.BLOCKS, is_counted=True, needs_prj=True),
    _Format("geotiff", (".tif", ".tiff"), _Holds.BLOCKS, is_counted=True),
    _Format("geoh5", (".geoh5",), _Holds.PROJECT),
    _Format("omf", (".omf",), _Holds.PROJECT, needs_prj=True),
    _Format("obj", (".obj",), _Holds.SHELLS, needs_prj=True),
    _Format("stl", (".stl",), _Holds.SHELLS, needs_prj=True),
    _Format("dxf", (".dxf",), _Holds.SHELLS, needs_prj=True),
    _Format("maps", (), _Holds.MAPS),
)
# The contents that each option means something for.
_OPTION_IS_FOR = {
    "fields": (_Holds.BLOCKS, _Holds.PROJECT, _Holds.MAPS),
    "realizations": (_Holds.BLOCKS, _Holds.PROJECT),
    "regular": (_Holds.BLOCKS, _Holds.PROJECT, _Holds.MAPS),
    "level": (_Holds.SHELLS, _Holds.PROJECT),
    "depths": (_Holds.MAPS,),
}


def _write_surfaces(path: Path, contents: Contents) -> list[Path]:
    """Write the shells. Open surfaces go beside them, so that the shells' file is watertight."""
    crs = contents.posterior.crs
    shells = contents.shells()
    bases = cover_bases(contents.posterior)
    ores = " or ".join(finding.condition for finding in contents.findings)
    if not shells and not bases:
        raise InputError(
            f"There is no target of {ores}, and so no shell. Lower the cut-off or the level."
        )
    if not shells:
        covers = contents.posterior.account.covers
        if any(finding.is_sought and finding.rock not in covers for finding in contents.findings):
            warn(f"There is no target of {ores}, and so no shell. {path.name} has only the cover.")
        write_wireframes(path, bases, crs)
        return []
    write_wireframes(path, shells, crs)
    beside = []
    for base, name in zip(bases, file_names(base.name for base in bases), strict=True):
        base_path = path.with_stem(f"{path.stem}_{name}")
        write_wireframes(base_path, [base], crs)
        beside.append(base_path)
    return beside


def _write(path: Path, format: _Format, contents: Contents) -> list[Path]:
    """Write one file, and return any others that belong to it."""
    crs = contents.posterior.crs
    match format.name:
        case "obj" | "stl" | "dxf":
            return _write_surfaces(path, contents)
        case "ubc":
            return blocks.write_ubc(path, *contents.blocks())
        case "csv":
            blocks.write_csv(path, *contents.blocks())
        case "gslib":
            blocks.write_gslib(path, *contents.blocks())
        case "geotiff":
            blocks.write_layers(path, *contents.blocks(), crs)
        case "vtk":
            write_vtk(path, *contents.blocks(), crs)
        case "omf":
            write_omf(path, contents)
        case "geoh5":
            write_geoh5(path, contents)
    return []


def _export_file(
    path: Path, format: _Format, contents: Contents, overwrite: bool, keep: list[Path]
) -> list[Path]:
    # UBC's programs take a mesh of any name.
    if format.name != "ubc" and path.suffix.lower() not in format.suffixes:
        path = path.with_name(path.name + format.suffixes[0])
    check_free([path], overwrite, keep)
    with all_or_none(path.parent, overwrite, keep) as stage:
        others = _write(stage / path.name, format, contents)
        if format.needs_prj:
            others += write_projection(path, contents.posterior.crs, path.exists(), stage)
    return [path, *(path.with_name(file.name) for file in others)]


def _export_maps(
    folder: Path, contents: Contents, depths: ArrayLike | None, overwrite: bool, keep: list[Path]
) -> list[Path]:
    if contents.posterior.mesh._profile:
        raise InputError("A profile has no maps. Export its blocks or its shells, as .csv or .dxf.")
    for module in ("rasterio", "pyogrio"):
        require(module, "formats", "Writing maps")
    check_free([folder / "features.gpkg"], overwrite, keep)
    was_exported = (folder / "features.gpkg").exists()
    with all_or_none(folder, overwrite, keep) as stage:
        write_maps(stage, contents, depths)
        write_geopackage(stage / "features.gpkg", contents)
        files = sorted(folder / file.name for file in stage.iterdir())
    if was_exported and (old := sorted(set(folder.glob("*.tif")) - set(files))):
        names = listing(file.name for file in old)
        warn(f"{folder} still holds {len(old):,} maps that are not of this export: {names}.")
    return files


def _format_of(path: Path, stated: str | None) -> _Format:
    if stated is not None:
        by_name = {format.name: format for format in _FORMATS}
        check_choice("format", stated, by_name)
        return by_name[stated]
    for format in _FORMATS:
        if path.suffix.lower() in format.suffixes:
            return format
    known = ", ".join(format.suffixes[0] for format in _FORMATS if format.suffixes)
    raise InputError(
        f"The name {path.name} tells no format. End it in {known}, or set format, such as 'maps' "
        "for a folder."
    )


def warn_of_unused_holes(option: str, path: Path, format: str | None) -> None:
    """Say that the holes of some option are not used, if an export has no place for them."""
    if _format_of(path, format).holds not in (_Holds.PROJECT, _Holds.MAPS):
        warn(f"{option} is not used: only omf, geoh5 and maps hold holes.")


def _name_unused(format: _Format, contents: Contents) -> None:
    """Object to a choice of ore that the chosen fields leave without effect."""
    choices = {"cutoff": contents.cutoff, "property": contents.name, "rock": contents.rock}
    unused = [name for name, value in choices.items() if value is not None]
    if unused and format.holds is _Holds.BLOCKS and not needs_findings(contents.kinds):
        # This refuses a property or a rock that the result lacks.
        _ = contents.findings
        warn(f"{' and '.join(unused)}: not used, as the fields have no probability and no target.")


def _check_options(format: _Format, is_given: dict[str, bool]) -> None:
    """Refuse an option that would change nothing in a format."""
    for option, contents in _OPTION_IS_FOR.items():
        if is_given[option] and format.holds not in contents:
            names = ", ".join(other.name for other in _FORMATS if other.holds in contents)
            raise InputError(f"{option} is for {names}, and not for {format.name}. Leave it out.")


def _default_fields(format: _Format, asked_for_more: bool) -> Iterable[str]:
    if format.holds is _Holds.MAPS:
        return ("mean", "probability")
    return PLAIN if format.is_counted and not asked_for_more else ("all",)


def export(
    posterior: LabelledResult,
    path: FilePath,
    *,
    format: str | None = None,
    realizations: int = 0,
    overwrite: bool = False,
    fields: str | Iterable[str] | None = None,
    cutoff: Cutoffs | None = None,
    property: str | None = None,
    rock: str | None = None,
    level: float | None = None,
    regular: bool = False,
    depths: ArrayLike | None = None,
    holes: pd.DataFrame | None = None,
    keep: Iterable[FilePath] = (),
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
    keep : list of paths
        Files that are not replaced even with `overwrite`. The command gives its run's own.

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
    chosen = _format_of(path, format)
    is_given = {
        "fields": fields is not None,
        "realizations": bool(realizations),
        "regular": regular,
        "level": level is not None,
        "depths": depths is not None,
    }
    _check_options(chosen, is_given)
    if level is not None and not 0 < as_number("level", level) < 1:
        raise InputError(f"level is a probability between 0 and 1, not {level:g}.")
    if fields is None:
        fields = _default_fields(chosen, regular or cutoff is not None or rock is not None)
    contents = Contents(
        posterior=posterior,
        kinds=kinds_of(fields, posterior),
        realizations=realizations,
        cutoff=cutoff,
        name=property,
        rock=rock,
        level=level,
        regular=regular,
        holes=holes,
    )
    _name_unused(chosen, contents)
    if holes is not None:
        warn_of_unused_holes("holes", path, format)
    kept = [Path(file) for file in keep]
    if chosen.holds is _Holds.MAPS:
        return _export_maps(path, contents, depths, overwrite, kept)
    return _export_file(path, chosen, contents, overwrite, kept)
