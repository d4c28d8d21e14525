"""What the terrain does to a survey: it carries draped stations, and it attracts."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage
from scipy.spatial import KDTree

from geoinv.errors import InputError, check_choice, note, warn
from geoinv.fitting.terrain_density import terrain_density
from geoinv.kernels.components import GRAVITATIONAL_CONSTANT
from geoinv.kernels.terrain import attraction
from geoinv.mesh.interpolation import HeightGrid
from geoinv.mesh.layout import in_borehole
from geoinv.mesh.topography import Surface
from geoinv.numerics.arrays import Array, as_number
from geoinv.observations import Survey
from geoinv.processing.screening import check_readings

# Its density, in kg/m³.
SEA_WATER = 1030.0
# A station under zero stands on the ground if it is over it by less than this share of its depth.
_STANDING = 0.25
# Ground beside such stations is dry down to so many times their depth.
_DRY_DEPTHS = 2.0
# A terrain model may be off by so many metres more.
_DRY_METRES = 5.0
# No terrain model is wrong by so many metres under half of a survey.
_MOST_LIFT = 100.0
# No rock is lighter than water, in kg/m³.
_LIGHTEST = 1000.0
# No terrain is made of rock that is denser than this.
_DENSEST = 4000.0
# An estimate with a larger standard deviation is of no use.
_LOOSEST = 500.0
# The attraction of a slab of 1 m and 1 kg/m³, in mGal.
_SLAB = 2e5 * np.pi * GRAVITATIONAL_CONSTANT


def drape(
    survey: Survey, topography: ArrayLike | Survey, *, clearance: float | None = None
) -> Survey:
    """Put the stations at a height over the terrain.

    Parameters
    ----------
    survey : Gravity or Magnetic
    topography : float, array_like or xarray.DataArray
        As for `Mesh.below`.
    clearance : float, optional
        In metres, for all stations but those in boreholes. By default each one's z is its height.
    """
    if not isinstance(survey, Survey):
        raise InputError(f"drape moves a Gravity or a Magnetic survey, not {survey!r}.")
    ground = Surface(topography)
    stations = np.array(survey.stations)
    ground.check_overlaps(*np.sort(stations[:, :2], axis=0).T)
    if clearance is None:
        stations[:, 2] += ground.elevation(*stations[:, :2].T)
    elif as_number("clearance", clearance) < 0:
        raise InputError(f"clearance is a height over the ground and cannot be {clearance:g}.")
    else:
        moved = ~in_borehole(stations)
        stations[moved, 2] = ground.elevation(*stations[moved, :2].T) + clearance
    return survey.replace(stations=stations)


class TerrainCorrection(NamedTuple):
    """A corrected `survey`, and the ``(n,)`` `attraction` in mGal that was taken off it.

    `density` is in kg/m³, with its standard `deviation` if it was estimated. `sea` tells whether
    any ground was taken to lie under water.
    """

    survey: Survey
    attraction: Array
    density: float
    deviation: float | None
    sea: bool


def _nearest_nodes(nodes: Array, coordinates: Array) -> Array:
    return np.interp(coordinates, nodes, np.arange(len(nodes))).round().astype(int)


def _under_water(grid: HeightGrid, stations: Array) -> Array:
    """Tell which nodes lie under the sea: all under zero, but for ground that stations stand on.

    In each basin, a node is as dry as the ground under the nearest station, unless it is far
    deeper.
    """
    wet = grid.heights < 0
    floor = grid.at(stations[:, :2])
    elevations = stations[:, 2]
    standing = (elevations < 0) & (elevations - floor < -_STANDING * floor)
    if not standing.any():
        return wet
    note(f"{standing.sum():,} stations under zero are taken to be on dry land. If not, set sea.")
    basins, _ = ndimage.label(wet)
    station_rows = _nearest_nodes(grid.y, stations[:, 1])
    station_columns = _nearest_nodes(grid.x, stations[:, 0])
    basin_of_station = basins[station_rows, station_columns]
    for basin in np.setdiff1d(basin_of_station[standing], [0]):
        over = basin_of_station == basin
        rows, columns = np.nonzero(basins == basin)
        nodes = np.column_stack([grid.x[columns], grid.y[rows]])
        _, nearest = KDTree(stations[over, :2]).query(nodes)
        deepest = _DRY_DEPTHS * floor[over & standing].min() - _DRY_METRES
        near_standing = standing[over][nearest]
        far_deeper = grid.heights[rows, columns] < deepest
        wet[rows, columns] = ~near_standing | far_deeper
    return wet


def _rock_and_water(ground: Surface, stations: Array, sea: bool | None) -> tuple[Array, Array]:
    """Return the attraction of the rock at 1 kg/m³, and that of the sea at its own density."""
    grid = ground.gridded()
    x, y, heights = grid
    under = grid.at(stations[:, :2])
    at_surface = ~in_borehole(stations)
    # A meter stands on the ground even where the model is too high. It is lifted onto the model,
    # and the slab that this adds under it is taken off again.
    lift = np.maximum(under - stations[:, 2], 0) * at_surface
    if np.median(lift) > _MOST_LIFT:
        warn(
            f"The terrain lies about {np.median(lift):,.0f} m over the stations. Check that both "
            "are in metres, and on one datum."
        )
    lifted = stations + np.outer(lift, [0, 0, 1])
    rock = attraction(x, y, heights, lifted) - _SLAB * lift
    wet = _under_water(grid, stations[at_surface]) if sea is None else (heights < 0) & sea
    if not wet.any():
        return rock, np.zeros(len(rock))
    return rock, -SEA_WATER * attraction(x, y, heights * wet, lifted)


def _estimated_density(survey: Survey, rock: Array) -> tuple[float, float]:
    density, deviation = terrain_density(survey, rock)
    if deviation > _LOOSEST or not _LIGHTEST < density < _DENSEST:
        found = "nothing"
        if np.isfinite(deviation):
            found = f"an estimated {density:,.0f} ± {deviation:,.0f} kg/m³"
        raise InputError(
            f"{survey.name} does not fix the terrain's density: it gives {found}. There may be "
            "too little relief, or the readings may be corrected already. State a density, "
            "such as --terrain-density 2670, or leave it out."
        )
    return density, deviation


def correct_terrain(
    survey: Survey,
    topography: ArrayLike | Survey,
    density: float | str = 2670.0,
    *,
    sea: bool | None = None,
) -> TerrainCorrection:
    """Take the attraction of the terrain and the sea off free-air gravity.

    Parameters
    ----------
    survey : Gravity
        Of ``g_z``.
    topography : array_like or xarray.DataArray
        As for `Mesh.below`. It must be wider than the survey.
    density : float or "estimate"
        Of the rock, in kg/m³.
    sea : bool, optional
        Whether all ground under zero lies under sea water, or none does. By default it does unless
        stations stand on it, so a survey on the sea floor needs True.
    """
    check_readings(survey, "The terrain correction")
    if survey.component != "g_z":
        raise InputError(
            f"The terrain's attraction is computed for g_z, and {survey.name} is "
            f"{survey.component}. In a job, give terrain_density to the surveys of g_z alone."
        )
    if isinstance(density, str):
        check_choice("density", density, ["estimate"])
    elif not _LIGHTEST / 2 < as_number("density", density) < 2 * _DENSEST:
        raise InputError(f"terrain_density is {density:g}. Give it in kg/m³, such as 2670.")
    ground = Surface(topography)
    beyond = ground.beyond(survey.stations).sum()
    if beyond:
        raise InputError(
            f"{survey.name}: {beyond:,} of {len(survey):,} stations lie beyond the topography, so "
            "its attraction is not known there. Give a terrain model that is wider than the survey."
        )
    rock, water = _rock_and_water(ground, survey.stations, sea)
    without_sea = survey.replace(values=survey.values - water)
    deviation = None
    if isinstance(density, str):
        density, deviation = _estimated_density(without_sea, rock)
    corrected = survey.replace(values=without_sea.values - density * rock)
    return TerrainCorrection(
        corrected, water + density * rock, density, deviation, sea=bool(water.any())
    )
