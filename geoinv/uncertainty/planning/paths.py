"""Straight holes, and the cells that they cross."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from geoinv.errors import InputError, listing
from geoinv.mesh import Mesh
from geoinv.mesh.topography import Surface
from geoinv.numerics.arrays import Array, as_finite, spans
from geoinv.observations.surveys import angles_of, direction

STARTS = ["x", "y", "z"]
ENDS = ["x_end", "y_end", "z_end"]
# Metres under which a piece of a hole is only the rounding of a face.
_GRAZE = 1e-6
_HOLES_AT_ONCE = 20_000


def straight_holes(starts: Array, azimuths: Any, dips: Any, lengths: Any) -> pd.DataFrame:
    """Return the collars, ends, angles and lengths of holes. Dip is negative down."""
    azimuths, dips, lengths = (np.broadcast_to(v, len(starts)) for v in (azimuths, dips, lengths))
    # Rounding keeps a vertical hole that runs along a face on one side of it.
    ends = starts + lengths[:, None] * direction(-dips, azimuths).T.round(14)
    table = pd.DataFrame(np.hstack([starts, ends]), columns=STARTS + ENDS)
    return table.assign(azimuth=azimuths % 360.0, dip=dips + 0.0, length=lengths + 0.0)


def pieces(mesh: Mesh, holes: pd.DataFrame) -> tuple[Array, Array]:
    """Cut holes at the faces of the cells.

    Returns the ``(holes, k + 1)`` distances of the cuts along each hole, and the ``(holes, k)``
    cell between each two, which is -1 in air and outside the mesh.
    """
    starts = holes[STARTS].to_numpy()
    lengths = holes["length"].to_numpy()[:, None]
    steps = holes[ENDS].to_numpy() - starts
    shares = [np.tile([0.0, 1.0], (len(holes), 1))]
    for edges, start, step in zip(mesh.edges, starts.T, steps.T, strict=True):
        first, last = np.searchsorted(edges, np.sort([start, start + step], axis=0))
        faces = edges.take(first[:, None] + np.arange((last - first).max(initial=0)), mode="clip")
        shares.append((faces - start[:, None]) / np.where(step, step, np.inf)[:, None])
    cuts = np.sort(np.hstack(shares).clip(0, 1), axis=1)
    middles = starts[:, None] + (cuts[:, 1:, None] + cuts[:, :-1, None]) / 2 * steps[:, None]
    cells = mesh.locate(middles.reshape(-1, 3)).reshape(middles.shape[:2])
    inside = (cells >= 0) & mesh.active.ravel()[cells] & (np.diff(cuts) * lengths > _GRAZE)
    return cuts * lengths, np.where(inside, cells, -1)


def metres_in_cells(mesh: Mesh, holes: pd.DataFrame) -> sparse.csr_array:
    """Return the ``(holes, cells)`` metres that each hole runs in each cell of ground."""
    parts = [sparse.csr_array((0, mesh.size))]
    for rows in spans(len(holes), _HOLES_AT_ONCE):
        cuts, cells = pieces(mesh, holes.iloc[rows])
        entries = np.diff(cuts)[cells >= 0], (np.nonzero(cells >= 0)[0], cells[cells >= 0])
        parts.append(sparse.csr_array(entries, shape=(len(cells), mesh.size)))
    return sparse.vstack(parts, format="csr")


def length_in_mesh(mesh: Mesh, holes: pd.DataFrame) -> Array:
    """Return the distance along each hole at which it leaves the mesh, or else its length."""
    starts = holes[STARTS].to_numpy()
    steps = holes[ENDS].to_numpy() - starts
    low, high = np.transpose([edges[[0, -1]] for edges in mesh.edges])
    room = np.abs(np.where(steps > 0, high, low) - starts)
    shares = np.divide(room, np.abs(steps), out=np.ones_like(room), where=steps != 0)
    return holes["length"].to_numpy() * shares.min(axis=1).clip(max=1)


def ground_under(mesh: Mesh, topography: Any, places: Array) -> Array:
    """Return the elevations of ``(n, 2)`` places: on a topography, or on the mesh's own ground."""
    if topography is not None:
        surface = Surface(topography)
        surface.check_overlaps(*mesh.edges[:2])
        return surface.elevation(*places.T)
    return np.maximum(mesh.surface_at(places), mesh.ground.ravel()[mesh.locate_columns(places)])


def stated_holes(mesh: Mesh, holes: Any, topography: Any, length: float) -> pd.DataFrame:
    """Complete a user's table of holes. Collars without an elevation stand on the ground."""
    if not isinstance(holes, pd.DataFrame) or not {"x", "y"} <= set(holes) or holes.empty:
        raise InputError(
            "holes must be a DataFrame with a row for each hole: x and y, and if they are known "
            "z, azimuth, dip and length. geoinv.io.read_holes reads one from a file."
        )

    def column(name: Any, default: Any = None) -> Array:
        known = default is None or name in holes
        return as_finite(f"The holes' {name}", holes[name]) if known else default

    plan = column(["x", "y"])
    ground = ground_under(mesh, topography, plan)
    names = holes["hole"] if "hole" in holes else [f"own-{k + 1}" for k in range(len(holes))]
    names = np.array(names, str)
    starts = np.column_stack([plan, column("z", ground)])
    if set(ENDS) <= set(holes) and not {"dip", "length"} <= set(holes):
        steps = column(ENDS) - starts
        downs, azimuths = angles_of(steps.T)
        table = straight_holes(starts, azimuths, -downs, np.linalg.norm(steps, axis=1))
    elif set(ENDS) & set(holes) and not {"dip", "length"} <= set(holes):
        raise InputError("The end of a hole needs all of x_end, y_end and z_end. Add the others.")
    else:
        dips = column("dip", np.array(-90.0))
        if "azimuth" not in holes and (np.abs(dips) != 90).any():
            raise InputError("The holes are inclined, but have no azimuth. Add that column.")
        table = straight_holes(starts, column("azimuth", 0.0), dips, column("length", length))
    faults = {
        "have a dip beyond ±90°": table["dip"].abs() > 90,
        "rise from the ground": (table["dip"] > 0)
        & (table["z"] > ground - np.diff(mesh.z_edges)[-1]),
        "have no length above zero": table["length"] <= 0,
    }
    if not any(mask.any() for mask in faults.values()):
        faults["cross no ground of the mesh"] = metres_in_cells(mesh, table).sum(axis=1) == 0
    for fault, mask in faults.items():
        if mask.any():
            raise InputError(
                f"The holes {listing(names[mask])} {fault}. Check their coordinates, their lengths "
                "and their dips, which are negative down."
            )
    return table.assign(hole=names)
