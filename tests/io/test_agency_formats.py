"""ZMap, ICGEM, netCDF lines and geoh5; and formats that are refused by their names."""

import numpy as np
import pytest
import rasterio
import rasterio.shutil
import xarray as xr

import geoinv as gi

from cases import refusals_of_damaged

ICGEM = """generating_institute gfz
height_over_ell 900.0 m
gapvalue 999.0

 longitude latitude gravity_disturbance_sa
 [deg.] [deg.] [mgal]
end_of_head ======
351.0 40.0 1.5
351.1 40.0 2.5
351.0 40.1 3.5
"""
ZMAP = (
    "!\n@g, GRID, 3\n6, -99.0, , 1, 1\n3, 2, 0, 10, 0, 40\n0,0,0\n@\n-100.5-101.5 -99.0\n 10 2.0 "
    "3.0\n"
)


def test_zmap_is_read_as_gdal_wrote_it(tmp_path, random):
    values = random.normal(size=(5, 7)).round(4)
    values[1, 2] = np.nan
    grid = xr.DataArray(values, {"y": 7e6 + 50 * np.arange(5), "x": 3e5 + 50 * np.arange(7)})
    gi.io.write_grid(tmp_path / "a.tif", grid.fillna(1e30))
    with rasterio.Env(ZMAP_PIXEL_IS_POINT=True):
        rasterio.shutil.copy(tmp_path / "a.tif", tmp_path / "a.dat", driver="ZMap")
    xr.testing.assert_allclose(gi.io.read_grid(tmp_path / "a.dat"), grid)


def test_zmap_fields_may_touch_and_lack_their_point(tmp_path):
    (tmp_path / "a").write_text(ZMAP)
    expected = [[np.nan, 3], [-101.5, 2], [-100.5, 1]]
    np.testing.assert_array_equal(gi.io.read_grid(tmp_path / "a"), expected)


def test_icgem_gives_its_height(tmp_path):
    (tmp_path / "a.gdf").write_text(ICGEM)
    survey = gi.io.read_survey(tmp_path / "a.gdf")
    assert (survey.crs, survey.values.tolist()) == ("EPSG:32629", [1.5, 2.5, 3.5])
    assert survey.stations[0, [0, 2]] == pytest.approx([500_000, 900])


@pytest.mark.parametrize("engine", ["scipy", "h5netcdf"])
@pytest.mark.parametrize("ragged", [False, True])
def test_lines_in_netcdf(tmp_path, engine, ragged):
    file = xr.Dataset(coords={"line": [10, 20]})
    file["easting"] = "point", [1.0, 2, 3, 4], {"units": "km"}
    file["northing"] = "point", [1.0, 1, 2, 2], {"units": "km"}
    file["altitude"] = "point", [100.0] * 4, {"units": "ft"}
    file["bouguer"] = "point", [10.0, 20, 30, 40], {"units": "um/s^2"}
    if ragged:
        file["count"] = "line", [1, 3], {"sample_dimension": "point"}
    else:
        file["line_index"] = "point", [0, 1, 1, 1]
    file.to_netcdf(tmp_path / "a.nc", engine=engine)
    survey = gi.io.read_survey(tmp_path / "a.nc")
    assert survey.stations[0] == pytest.approx([1000, 1000, 30.48])
    assert (survey.values.tolist(), survey.labels.tolist()) == ([1, 2, 3, 4], ["10", *["20"] * 3])


def test_points_lines_and_grids_in_geoh5(tmp_path):
    geoh5py = pytest.importorskip("geoh5py")
    vertices = np.arange(12.0).reshape(4, 3)
    with geoh5py.Workspace.create(path := tmp_path / "a.geoh5") as workspace:
        points = geoh5py.objects.Points.create(workspace, name="ground", vertices=vertices)
        points.add_data({"Bouguer": {"values": np.arange(4.0)}})
        lines = geoh5py.objects.Curve.create(
            workspace, name="air", vertices=vertices, parts=[0, 0, 1, 1]
        )
        lines.add_data({"g_z": {"values": np.ones(4), "association": "VERTEX"}})
        sizes = {"u_cell_size": 10.0, "v_cell_size": 20.0, "u_count": 3, "v_count": 2}
        grid = geoh5py.objects.Grid2D.create(workspace, name="map", origin=[100, 0, 0], **sizes)
        grid.add_data({"dem": {"values": np.arange(6.0)}})
    with pytest.raises(gi.InputError, match=r"geoh5 workspace with .*'air'.*object=NAME"):
        gi.io.read_survey(path)
    survey = gi.io.read_survey(path, columns={"value": "Bouguer"})
    assert (survey.stations.tolist(), survey.values.tolist()) == (vertices.tolist(), [0, 1, 2, 3])
    assert gi.io.read_survey(path, columns={"object": "air"}).labels.tolist() == [*"0011"]
    assert gi.io.read_grid(path, variable="dem").sel(x=115, y=30) == 4
    assert gi.io.read_topography(path, columns={"z": "dem"})[4].tolist() == [115, 30, 4]


def test_drillholes_in_geoh5(tmp_path):
    geoh5py = pytest.importorskip("geoh5py")
    with geoh5py.Workspace.create(path := tmp_path / "a.geoh5") as workspace:
        group = geoh5py.groups.DrillholeGroup.create(workspace)
        surveys = np.array([[0.0, 90, -30], [100, 90, -30]])
        hole = geoh5py.objects.Drillhole.create(
            workspace, parent=group, name="H1", collar=[5.0, 6, 7], surveys=surveys
        )
        intervals = {"from-to": np.array([[0.0, 20], [20, 40]])}
        codes = {
            "values": np.array([1, 2]),
            "type": "referenced",
            "value_map": {1: "till", 2: "ore"},
        }
        hole.add_data({"density": intervals | {"values": np.array([50.0, 90])}})
        hole.add_data({"rock": intervals | codes})
    for samples in (gi.io.read_samples(path, "density", collars=given) for given in (None, path)):
        assert samples.values.tolist() == [50, 90]
        assert samples.points[1] == pytest.approx([5 + 15 * 3**0.5, 6, -8], abs=1e-3)
    assert gi.io.read_logs(path, collars=path).rocks.tolist() == ["till", "ore"]


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (b"!CBD" + bytes(range(200)), "Geosoft database"),
        (b"FSASCI 0 1 COMPUTED 0 1e30\n1 2 3 4\n5 6 7 8\n", "CPS-3"),
        (b"-996 3 50.0 50.0\n1 2 3 4\n5 6 7 8\n", "Irap"),
        (b"GOCAD VSet 1\nVRTX 1 2 3 4\nVRTX 2 3 4 5\n", "GOCAD"),
        (b"north: 9\nsouth: 0\n1 2 3 4\n5 6 7 8\n", "GRASS"),
    ],
)
def test_a_format_that_is_not_read_is_named(tmp_path, content, name):
    (tmp_path / "a.dat").write_bytes(content)
    for read in (gi.io.read_survey, gi.io.read_grid, gi.io.read_topography, gi.io.read_table):
        with pytest.raises(gi.InputError, match=name):
            read(tmp_path / "a.dat")


def cube(suffix):
    corners = [(x, y, z) for x in (0, 9) for y in (0, 9) for z in (0, 9)]
    faces = [(1, 2, 3), (2, 3, 4), (5, 6, 7)]
    if suffix == ".obj":
        return "".join(f"v {x} {y} {z}\n" for x, y, z in corners) + "f 1 2 3\nf 2/1 3/1 -1\n"
    if suffix == ".stl":
        return (
            "solid\n" + "".join(f"vertex {x} {y} {z}\n" for x, y, z in corners[:6]) + "endsolid\n"
        )
    lines = [f"VRTX {n} {x} {y} {z}" for n, (x, y, z) in enumerate(corners, 1)]
    lines += [f"TRGL {a} {b} {c}" for a, b, c in faces]
    return "\n".join(["GOCAD TSurf 1", 'AXIS_UNIT "m" "m" "m"', "ZPOSITIVE Depth", *lines, "END"])


LOGS = "hole,x,y,z,from,to,rock\nA,1,2,3,0,10,till\nA,1,2,3,10,80,ore\nB,5,5,3,0,30,till\n"
METER = "/---LAT---LONG--ALT.--GRAV.-SD.\n" + "".join(
    f"-31.{k} 116.{k} 55 4210.5 0.02\n" for k in range(4)
)
FUZZED = {
    "meter.txt": (METER, gi.io.read_survey),
    "a.dat": (ZMAP, gi.io.read_grid),
    "a.gdf": (ICGEM, gi.io.read_survey),
    "logs.csv": (LOGS, lambda path: gi.io.read_logs(path, collars=path)),
    "rocks.csv": (
        "rock,density,density_sd\nhost,2600,9\nore,3100,40\nore,3000,\n",
        gi.io.read_rocks,
    ),
    **{f"a{suffix}": (cube(suffix), gi.io.read_wireframe) for suffix in (".obj", ".stl", ".ts")},
}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", FUZZED)
def test_damaged_files_are_read_or_refused(name, tmp_path, random):
    text, read = FUZZED[name]
    pieces = [*'\n\t ,;"*-.#/!@0\x00', "1e999", "nan", "9" * 30, "-1", "é", ""]
    refused = 0
    for _ in range(100):
        damaged = list(text)
        for at in random.integers(len(text), size=random.integers(1, 4)):
            damaged[at : at + random.choice([0, 1, 9])] = [pieces[random.integers(len(pieces))]]
        (tmp_path / name).write_text("".join(damaged), "utf-8")
        try:
            read(tmp_path / name)
        except gi.InputError:
            refused += 1
    assert 0 < refused < 100


def netcdf_lines(path):
    file = xr.Dataset({name: ("point", [1.0, 2, 3, 5]) for name in ("x", "y", "z", "bouguer")})
    file["count"] = "line", [1, 3], {"sample_dimension": "point"}
    file.to_netcdf(path, engine="scipy")


@pytest.mark.filterwarnings("ignore")
def test_damaged_netcdf_points_are_read_or_refused(tmp_path, random):
    netcdf_lines(path := tmp_path / "a.nc")
    assert 0 < refusals_of_damaged(path, gi.io.read_survey, random, 100) < 100
