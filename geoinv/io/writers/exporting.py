"""A result's cells, in the formats that other software opens."""

import re
from collections.abc import Callable, Mapping
from pathlib import Path
from urllib.parse import quote

import numpy as np
import pandas as pd
import xarray as xr

from geoinv.errors import InputError, check_choice, listing, require, warn
from geoinv.io.tables.table import write_table
from geoinv.io.text import FilePath
from geoinv.io.ubc.mesh import write_mesh, write_model
from geoinv.io.writers.grids import write_geotiff, write_projection
from geoinv.io.writers.vtk import write_vtk
from geoinv.mesh import Lattice, Mesh
from geoinv.numerics.arrays import Array, as_count
from geoinv.numerics.atomic import replacing
from geoinv.numerics.memory import check_fits
from geoinv.observations import property_units
from geoinv.observations.surveys import VECTOR_AXES, is_remanent
from geoinv.uncertainty.posterior import PosteriorLike

Arrays = Mapping[str, Array]
_SUFFIXES = {
    "ubc": (".msh", ".ubc"),
    "vtk": (".vtr", ".vtk"),
    "csv": (".csv",),
    "gslib": (".gslib", ".dat", ".out"),
    "geotiff": (".tif", ".tiff"),
    "geoh5": (".geoh5",),
}
_GSLIB_AIR = -1e21
_VECTORS = [f"magnetization_{axis}" for axis in VECTOR_AXES]


def _property(name: str) -> str:
    return re.sub(r"_(mean|std|realization_\d+)$", "", name)


def _units(name: str) -> str:
    return "A/m" if name in _VECTORS else property_units(_property(name))


def _even(mesh: Mesh, arrays: Arrays, axes: str) -> tuple[Mesh, Arrays]:
    """Cut larger cells to the smallest along some axes, for a format that has only one size."""
    lattice, edges, picks = Lattice(mesh), list(mesh.edges), []
    for axis, name in enumerate("xyz"):
        if name in axes and lattice.weights[2 - axis] is not None:
            count = lattice.shape[2 - axis]
            edges[axis] = lattice.origin[axis] + lattice.spacing[axis] * np.arange(count + 1)
        centres = (edges[axis][1:] + edges[axis][:-1]) / 2
        picks.append(np.searchsorted(mesh.edges[axis][1:-1], centres))
    if (even := Mesh(*edges)).shape != mesh.shape:
        warn(f"This format has cells of one size, so larger ones are cut up: {even.size:,} in all.")
    check_fits(30 * even.size * len(arrays), "The even grid", "Export another format.")
    return even, {name: values[np.ix_(*picks[::-1])] for name, values in arrays.items()}


def _model_files(path: Path, arrays: Arrays) -> dict[str, Path]:
    suffixes = {"density": "den", "susceptibility": "sus"}
    return {
        name: path.with_name(
            f"{path.stem}_{quote(name, '')}.{suffixes.get(_property(name), 'mod')}"
        )
        for name in arrays
    }


def _ubc(path: Path, mesh: Mesh, arrays: Arrays, crs: str | None) -> None:
    write_mesh(path, mesh)
    for name, file in _model_files(path, arrays).items():
        write_model(file, mesh, arrays[name], property=_property(name))


def _csv(path: Path, mesh: Mesh, arrays: Arrays, crs: str | None) -> None:
    index = np.nonzero(mesh.active)[::-1]
    columns = {a: centres[i] for a, centres, i in zip("xyz", mesh.centres, index, strict=True)}
    columns |= {
        f"d{a}": np.diff(edges)[i] for a, edges, i in zip("xyz", mesh.edges, index, strict=True)
    }
    write_table(path, pd.DataFrame(columns | {n: v[mesh.active] for n, v in arrays.items()}))


def _gslib(path: Path, mesh: Mesh, arrays: Arrays, crs: str | None) -> None:
    mesh, arrays = _even(mesh, arrays, "xyz")
    axes = zip("xyz", mesh.centres, mesh.edges, strict=True)
    geometry = [f"n{a} {a}mn {a}siz = {len(c)} {c[0]:.15g} {e[1] - e[0]:.12g}" for a, c, e in axes]
    header = [f"geoinv: {'; '.join(geometry)}; air = {_GSLIB_AIR:g}", str(len(arrays)), *arrays]
    table = np.nan_to_num(np.column_stack([v.ravel() for v in arrays.values()]), nan=_GSLIB_AIR)
    with replacing(path) as temporary:
        np.savetxt(
            temporary, table, "%.17g", header="\n".join(header), comments="", encoding="utf-8"
        )


def _geotiff(path: Path, mesh: Mesh, arrays: Arrays, crs: str | None) -> None:
    mesh, arrays = _even(mesh, arrays, "xy")
    x, y, z = mesh.centres
    bands = {
        f"{name} at {z[layer]:.10g} m": xr.DataArray(
            values[layer], {"y": y, "x": x}, attrs={"units": _units(name)}
        )
        for name, values in arrays.items()
        for layer in range(len(z))[::-1]
    }
    write_geotiff(path, bands, crs)


def _geoh5(path: Path, mesh: Mesh, arrays: Arrays, crs: str | None) -> None:
    geoh5py = require("geoh5py", "geoh5", "Writing geoh5")
    origin = [float(edges[0]) for edges in mesh.edges]
    limits = {f"{a}_cell_delimiters": e - e[0] for a, e in zip("uvz", mesh.edges, strict=True)}
    with replacing(path) as temporary, geoh5py.Workspace.create(temporary) as workspace:
        model = geoh5py.objects.BlockModel.create(
            workspace, name=path.stem, origin=origin, **limits
        )
        # Its cells run through z, then x, then y.
        model.add_data({n: {"values": v.transpose(1, 2, 0).flatten()} for n, v in arrays.items()})
        if crs:
            model.coordinate_reference_system = {"Code": crs, "Name": crs}


_WRITERS: dict[str, Callable[[Path, Mesh, Arrays, str | None], None]] = {
    "ubc": _ubc,
    "vtk": write_vtk,
    "csv": _csv,
    "gslib": _gslib,
    "geotiff": _geotiff,
    "geoh5": _geoh5,
}


def named_arrays(posterior: PosteriorLike, realizations: int = 0) -> dict[str, Array]:
    """Return the mean, the deviation and some realizations and any sampled vectors, by name."""
    parts = {"mean": posterior.mean, "std": posterior.std}
    if as_count("realizations", realizations, 0):
        check_fits(24 * realizations * posterior.mesh.size, "The realizations", "Ask for fewer.")
        parts |= {f"realization_{k}": draw for k, draw in enumerate(posterior.stream(realizations))}
    names = posterior.prior.properties
    arrays = {f"{n}_{key}": part[n].values for n in names for key, part in parts.items()}
    if any(map(is_remanent, posterior.data)):
        arrays |= {f"magnetization_{k}": v.values for k, v in posterior.magnetization.items()}
    return arrays


def export(
    posterior: PosteriorLike,
    path: FilePath,
    *,
    format: str | None = None,
    realizations: int = 0,
    overwrite: bool = False,
) -> list[Path]:
    """Write each property's mean and standard deviation for other software.

    An unknown magnetization adds the three components of its mean, in A/m.

    Parameters
    ----------
    posterior : Posterior
    path : path
        For UBC, the mesh. Its models go beside it, with density in g/cm³.
    format : {"ubc", "vtk", "csv", "gslib", "geotiff", "geoh5"}, optional
        By default that of the suffix: .msh, .vtr, .csv, .gslib, .tif or .geoh5.
    realizations : int
        How many to write too, from the first of those that are stored.
    overwrite : bool
        Whether files that exist may be replaced.

    Returns
    -------
    list of pathlib.Path
        The files written.
    """
    path = Path(path)
    format = format or next((k for k, v in _SUFFIXES.items() if path.suffix.lower() in v), None)
    if format is None:
        known = ", ".join(suffixes[0] for suffixes in _SUFFIXES.values())
        raise InputError(f"The name {path.name} tells no format. End it in {known}, or set format.")
    check_choice("format", format, _WRITERS)
    if format != "ubc" and path.suffix.lower() not in _SUFFIXES[format]:
        path = path.with_name(path.name + _SUFFIXES[format][0])
    arrays, crs = named_arrays(posterior, realizations), posterior.crs
    beside = crs if format in ("ubc", "csv", "gslib") else None
    files = [path, *(_model_files(path, arrays).values() if format == "ubc" else ())]
    if (present := [file.name for file in files if file.exists()]) and not overwrite:
        raise InputError(
            f"{listing(present)}: there already. Choose another name, or pass --overwrite."
        )
    _WRITERS[format](path, posterior.mesh, arrays, crs)
    return files + write_projection(path, beside)
