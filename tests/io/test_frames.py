"""Units, axes and projections, as each format declares them."""

import numpy as np
import pyproj
import pytest
import xarray as xr

import geoinv as gi
from geoinv.io.frames.units import factor_to

GRID = {"kind": "gravity", "elevation": 0}
VALUES = np.array([[11.0, 12, 13], [14, 15, 16]])
ZONE_35 = """#MAP_PROJECTION
"Our own name"
"WGS 84",6378137,0.0818191908426,0
"Transverse Mercator",0,27,0.9996,500000,0
"""


@pytest.fixture(autouse=True)
def _in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def text(content, name="a.txt"):
    with open(name, "w", encoding="utf-8") as file:
        file.write(content)
    return name


def gxf(header, x=400, y=6000):
    counts = f"#POINTS\n3\n#ROWS\n2\n#PTSE\n2\n#RWSEPAR\n3\n#XORI\n{x}\n#YORIGIN\n{y}\n"
    return text(f"{counts}{header}#GRID\n11 12 13\n14 15 16\n")


def netcdf(axis, value=None, x=(400, 402, 404), y=(6000, 6003), **variables):
    places = {"y": ("y", list(y), axis), "x": ("x", list(x), axis)}
    xr.Dataset({"g": (("y", "x"), VALUES, value or {}), **variables}, places).to_netcdf(
        "a.nc", engine="h5netcdf"
    )
    return "a.nc"


def geotiff(crs, west, north, step):
    rasterio = pytest.importorskip("rasterio")
    place = {"crs": crs, "transform": rasterio.Affine(step, 0, west, 0, -step, north)}
    with rasterio.open("a.tif", "w", "GTiff", 3, 2, 1, dtype="float64", **place) as file:
        file.write(VALUES[::-1], 1)
    return "a.tif"


@pytest.mark.parametrize(
    ("target", "spellings", "factor"),
    [
        ("m", ["Kilometres", "KM", "kilometer"], 1000),
        ("m", ["US survey feet", "ftUS", "US_survey_foot"], 1200 / 3937),
        ("mGal", ["milligals", "MGAL", "1e-5 m s-2", "10^-5 m/s^2"], 1),
        ("mGal", ["micrometers per second squared", "um s-2", "µm/s/s", "Gravity units"], 0.1),
        ("nT", ["nanoTesla", "nanoteslas", "gammas"], 1),
        ("kg/m³", ["G/C3", "GM/CC", "grams per cubic centimetre", "g cm-3", "tonnes/m3"], 1000),
        ("kg/m³", ["K/M3", "kg.m-3"], 1),
        ("SI", ["SI x 10^-3", "mSI", "0.001 SI"], 1e-3),
    ],
)
def test_usual_spellings(target, spellings, factor):
    assert [factor_to(target, word) for word in spellings] == pytest.approx(
        [factor] * len(spellings)
    )


@pytest.mark.parametrize("crs", [None, "EPSG:32635"])
@pytest.mark.parametrize(
    "write",
    [
        lambda: netcdf({"units": "Kilometres"}),
        lambda: gxf("#UNIT_LENGTH\nkm,1000\n" + ZONE_35),
        lambda: text("x (km),y (km UTM),z (m),g_z\n400,6000,11,11\n404,6003,16,16\n"),
    ],
)
def test_kilometres_are_applied_once_and_not_to_heights(write, crs):
    survey = gi.io.read_survey(file := write(), crs=crs, **GRID)
    assert survey.stations[[0, -1], :2].tolist() == [[400e3, 6000e3], [404e3, 6003e3]]
    assert gi.io.read_topography(file, crs=crs)[0].tolist() == [400e3, 6000e3, 11]


@pytest.mark.parametrize(
    "write",
    [lambda: netcdf({"units": "links"}), lambda: text("x (links),y (links),g_z\n400,6000,1\n")],
)
def test_an_unknown_length_is_refused_and_the_advice_works(write):
    with pytest.raises(gi.InputError, match=r"'links'.*length_units"):
        gi.io.read_survey(write(), **GRID)
    assert gi.io.read_survey(write(), length_units="ft", **GRID).stations[0, 0] == 400 * 0.3048


def test_a_direction_is_heeded():
    table = text("x,y,z [ft positive down],g_z\n1,2,100,4\n")
    assert gi.io.read_survey(table).stations[0, 2] == pytest.approx(-30.48)
    assert gi.io.read_samples(table, "g_z").points[0, 2] == pytest.approx(-30.48)
    assert gi.io.read_topography(netcdf({}, {"positive": "down"}))[0, 2] == -11


def test_a_gxf_states_its_values_unit_and_its_projection():
    file = gxf('#TRANSFORM\n2,1,"microgal"\n' + ZONE_35, 400_000, 6_000_000)
    survey = gi.io.read_survey(file, elevation=0)
    assert survey.values[0] == pytest.approx(0.023)
    assert pyproj.CRS(survey.crs).to_epsg(25) == 32635
    with pytest.raises(gi.InputError, match="zone 36N"):
        gi.io.read_survey(file, elevation=0, crs="EPSG:32636")


@pytest.mark.parametrize("axis", [{"units": "degree_E"}, {"standard_name": "longitude"}])
def test_degrees_are_never_metres(axis):
    places = {"y": ("y", [60, 60.1]), "x": ("x", [27, 27.1, 27.2], axis)}
    xr.DataArray(VALUES, places).to_netcdf("a.nc", engine="h5netcdf")
    np.testing.assert_allclose(gi.io.read_survey("a.nc", **GRID).stations[0, 0], 500_000)
    with pytest.raises(gi.InputError, match="degrees"):
        gi.io.read_topography("a.nc")
    with pytest.warns(gi.GeoinvWarning, match="degrees"):
        gi.Gravity.from_grid(gi.io.read_grid("a.nc"), 0)


@pytest.mark.parametrize(
    "write",
    [
        lambda: geotiff("EPSG:4230", 8.95, 48.15, 0.1),
        lambda: text("lon (ED50),lat (ED50),g_z\n9,48,1\n"),
    ],
)
def test_a_files_datum_is_shifted(write):
    east, north, _ = gi.io.read_survey(write(), **GRID).stations[0]
    unshifted = pyproj.Proj("EPSG:32632")(9, 48)
    # In central Europe, ED50's degrees lie about 75 m east and 100 m north of those of WGS 84.
    np.testing.assert_allclose(np.subtract(unshifted, (east, north)), (77, 100), atol=12)


def test_a_cf_mapping_without_a_definition_is_read():
    mapping = pyproj.CRS("EPSG:32635").to_cf()
    del mapping["crs_wkt"]
    file = netcdf({"units": "km"}, {"grid_mapping": "utm"}, utm=((), 0, mapping))
    assert pyproj.CRS(gi.io.read_survey(file, **GRID).crs).to_epsg(25) == 32635


def test_systems_that_mislead_are_refused_or_doubted():
    with pytest.raises(gi.InputError, match="west and south"):
        gi.io.read_survey(geotiff("EPSG:2048", 0, 3_700_000, 100), **GRID)
    with pytest.warns(gi.GeoinvWarning, match="stretches"):
        gi.io.read_survey(geotiff("EPSG:3395", 0, 6_000_000, 100), **GRID)
    assert gi.io.read_survey(geotiff("EPSG:3031", 0, 2_000_000, 100), **GRID).crs == "EPSG:3031"


def test_a_height_system_gives_the_unit_of_a_terrain_model():
    points = gi.io.read_topography(geotiff("EPSG:26913+6360", 5e5, 44e5, 30), crs="EPSG:26913")
    np.testing.assert_allclose(points[0], [500_015, 4_399_955, 11 * 1200 / 3937])


def test_a_projection_beside_a_file_is_read_or_named():
    grid = text("DSAA\n3 2\n500000 500200\n0 100\n0 9\n1 2 3\n4 5 6\n", "a.grd")
    text(pyproj.CRS("EPSG:32635").to_wkt("WKT1_ESRI"), "a.PRJ")
    assert gi.io.read_survey(grid, **GRID).crs == "EPSG:32635"
    text("Projection UTM\nZone 35\nUnits METERS\n", "a.PRJ")
    with pytest.warns(gi.GeoinvWarning, match=r"(?i)a.prj.*not understood"):
        gi.io.read_survey(grid, **GRID)


def test_a_packed_valid_range_is_masked():
    grid = xr.DataArray(VALUES, {"y": [0, 1], "x": [0, 1, 2]}, name="g")
    grid.attrs["valid_range"] = np.array([4, 10], "i2")
    packing = {"dtype": "i2", "scale_factor": 0.5, "add_offset": 10, "_FillValue": -1}
    grid.to_netcdf("a.nc", engine="h5netcdf", encoding={"g": packing})
    assert np.isnan(gi.io.read_grid("a.nc").values).ravel().tolist() == [1, 0, 0, 0, 0, 1]
