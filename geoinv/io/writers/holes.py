"""Planned holes as the collar and survey tables of mine software."""

from pathlib import Path

import pandas as pd

from geoinv.io.tables.table import write_table
from geoinv.io.text import FilePath
from geoinv.io.writers.grids import write_projection

PLANNED_COLLARS = ("hole_id", "x", "y", "z", "max_depth", "azimuth", "dip")
PLANNED_SURVEYS = ("hole_id", "depth", "azimuth", "dip")


def write_holes(
    collars: FilePath, surveys: FilePath, holes: pd.DataFrame, *, crs: str | None = None
) -> None:
    """Write holes as two CSV tables, in metres and degrees, with dips negative down.

    Azimuths are from grid north, which is that of the y axis.

    Parameters
    ----------
    collars : path
        Gets ``hole_id``, ``x``, ``y``, ``z``, ``max_depth``, ``azimuth`` and ``dip``.
    surveys : path
        Gets ``hole_id``, ``depth``, ``azimuth`` and ``dip``, at the top and the end of each hole.
    holes : pandas.DataFrame
        As `geoinv.uncertainty.next_holes` gives them.
    crs : str, optional
        The projection, for a .prj file beside the collars.
    """
    write_projection(Path(collars), crs, Path(collars).exists())
    table = holes.rename(columns={"hole": "hole_id", "length": "max_depth"}).reset_index(drop=True)
    write_table(collars, table[[*PLANNED_COLLARS]].round(3))
    ends = pd.concat([table.assign(depth=0.0), table.assign(depth=table["max_depth"])])
    ends = ends.sort_index(kind="stable")[[*PLANNED_SURVEYS]]
    write_table(surveys, ends.round(3))
