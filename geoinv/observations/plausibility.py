"""Checks for the usual slips: a wrong unit, a missing reduction, the wrong coordinates."""

import numpy as np

from geoinv.errors import InputError, warn
from geoinv.mesh import Mesh
from geoinv.mesh.design import looks_geographic
from geoinv.mesh.layout import covers_area
from geoinv.mesh.tensor import in_mesh, smallest_cell
from geoinv.observations.base import Observations
from geoinv.observations.collection import with_plane
from geoinv.observations.properties import Samples
from geoinv.observations.surveys import Magnetic, Survey

# No survey on Earth has a median anomaly beyond these.
LARGEST_ANOMALY = {"mGal": 700.0, "nT": 20_000.0}
# Stations farther than so many widths from a mesh see nothing of it.
_FAR_IN_WIDTHS = 3
# Readings follow the elevation if their correlation with it passes this.
_FOLLOWING = 0.85
# That cannot be told with less relief than so many metres.
_RELIEF = 10.0
# In mGal/m, the slope of a Bouguer slab of 1,200 kg/m³.
_SLAB_SLOPE = 0.05


def looks_absolute(survey: Survey) -> bool:
    """Tell whether readings are absolute gravity."""
    return survey.component == "g_z" and 970_000 < np.median(survey.values) < 990_000


def check_level(survey: Survey) -> None:
    """Object to readings that still hold the Earth's own field."""
    level = float(np.median(survey.values))
    if looks_absolute(survey):
        cause = (
            "absolute gravity. Reduce them to a Bouguer anomaly, with --free-air and "
            "--terrain-density"
        )
    elif survey.component == "g_z" and abs(level) > LARGEST_ANOMALY["mGal"]:
        cause = "a meter's readings, or another unit. Check the column, and reduce it to an anomaly"
    elif (
        isinstance(survey, Magnetic)
        and survey.component == "tmi"
        and 20_000 < level < 80_000
        and level > 0.5 * survey.field.intensity
    ):
        cause = "the total field. Subtract the main field (IGRF) to get the anomaly"
    else:
        return
    message = f"{survey.name}: values near {level:,.0f} {survey.units} look like {cause}."
    if survey.trend is None:
        raise InputError(message)
    warn(f"{message} The estimated {survey.trend} trend takes up the level, and nothing more.")


def check_units(item: Observations) -> None:
    """Object to values whose size belongs to another unit."""
    if isinstance(item, Survey):
        check_level(item)
    if isinstance(item, Magnetic) and not 1_000 <= item.field.intensity <= 1e6:
        warn(f"{item.name}: the inducing field is {item.field.intensity:g} nT. Is it in nT?")
    if not isinstance(item, Samples):
        return
    level = float(np.median(item.values))
    if item.property == "density":
        narrow = np.percentile(np.abs(item.values), 90) < 8
        if (1 < level < 6 and narrow) or 1 < item.background < 6:
            raise InputError(
                f"{item.name}: densities near {level:.4g} with a background of "
                f"{item.background:g} look like g/cm³. Give both in kg/m³: multiply by 1000."
            )
        if level > 1500 and item.background == 0:
            warn(
                f"{item.name}: densities near {level:,.0f} kg/m³ are taken as contrasts. "
                "If they are absolute, give a background such as 2670."
            )
    if item.property == "susceptibility" and level > 5:
        raise InputError(
            f"{item.name}: susceptibilities near {level:.3g} look like 1e-3 or 1e-5 SI. Give SI."
        )


def check_above_ground(mesh: Mesh, survey: Survey) -> None:
    """Refuse an areal survey of which much lies under the ground, by over half a layer."""
    stations = in_mesh(mesh, survey.stations)
    j, i = (np.searchsorted(mesh.edges[a][1:-1], stations[:, a]) for a in (1, 0))
    filled = mesh.active.any(axis=0)
    depths = np.where(filled, mesh.ground, -np.inf)[j, i] - survey.stations[:, 2]
    buried = depths > np.diff(mesh.z_edges).min() / 2
    if buried.mean() > 0.25 and covers_area(survey.stations[buried]):
        raise InputError(
            f"{survey.name}: {buried.sum():,} of {len(survey):,} stations lie "
            f"{depths[buried].min():,.0f} m or more under the ground, and "
            "they cover an area, as no borehole does. If z is the height over the terrain, pass "
            "--above-ground with --topography. Else check that z is an elevation, positive up, in "
            "the unit and on the datum of the topography and the mesh."
        )


def check_terrain_corrected(survey: Survey) -> None:
    """Object to gravity that rises with the stations as the terrain's own attraction would."""
    z = survey.stations[:, 2]
    if survey.component != "g_z" or np.ptp(z) < _RELIEF or not covers_area(survey.stations):
        return
    # A regional field over sloping ground follows the elevation too.
    plane = with_plane(survey).trend_columns()
    both = np.column_stack([z, survey.values])
    rise, change = (both - plane @ np.linalg.lstsq(plane, both, rcond=None)[0]).T
    if np.ptp(rise) < _RELIEF:
        return
    slope = rise @ change / (rise @ rise)
    if slope < _SLAB_SLOPE:
        return
    correlation = np.corrcoef(rise, change)[0, 1]
    if correlation > _FOLLOWING:
        warn(
            f"{survey.name}: the readings follow the elevation (r = {correlation:.2f}), by "
            f"{slope:.2g} mGal/m. They look like free-air gravity, without a Bouguer and terrain "
            "correction, and the terrain would then be taken for bodies. Pass a terrain "
            "model as --topography, with --terrain-density 2670 or --terrain-density estimate."
        )


def check_near(mesh: Mesh, survey: Survey) -> None:
    """Refuse stations that are too far from the mesh to say anything about it."""
    low, high = (np.array([edges[end] for edges in mesh.edges]) for end in (0, -1))
    stations = in_mesh(mesh, survey.stations)
    gaps = np.maximum(np.maximum(low - stations, stations - high), 0)
    distance = np.linalg.norm(gaps, axis=1)
    far = distance > _FAR_IN_WIDTHS * (high - low).max()
    degrees = looks_geographic(survey.stations)
    if far.any():
        row = int(far.argmax())
        remedy = (
            "They look like longitude and latitude: project them to metres."
            if degrees
            else "Check that both use the same projection, with x east and y north."
        )
        raise InputError(
            f"{survey.name}: {far.sum():,} of {len(survey):,} stations are far from the mesh. Row "
            f"{row} (counted from 0), at {survey.stations[row].tolist()}, is "
            f"{distance[row]:,.0f} m outside x {low[0]:.8g} to {high[0]:.8g}, "
            f"y {low[1]:.8g} to {high[1]:.8g}, z {low[2]:.8g} to {high[2]:.8g}. {remedy}"
        )
    cell = smallest_cell(mesh)[:2].min()
    if degrees and np.ptp(survey.stations[:, :2], axis=0).max() < cell / 2 and len(survey) > 3:
        raise InputError(
            f"{survey.name}: all stations lie within half a cell, and x and y look like longitude "
            "and latitude. Project them to metres."
        )
