"""Names, marks and layouts as other instruments, contractors and agencies write them."""

import h5py
import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr

import geoinv as gi

FIELD = gi.Field(50_000, 60, 0)
EAST, NORTH = (axis.ravel() for axis in np.meshgrid(40.0 * np.arange(4), 30.0 * np.arange(3)))
PLACES = {"x": 400_000 + EAST, "y": 6_500_000 + NORTH}
DEGREES = {"lon": 117 + EAST / 1e5, "lat": -31 + NORTH / 1e5}


@pytest.fixture
def table(tmp_path):
    def write(columns, name="a.csv"):
        pd.DataFrame(columns).to_csv(tmp_path / name, index=False)
        return tmp_path / name

    return write


@pytest.fixture
def text(tmp_path):
    def write(content, name="a.txt"):
        (tmp_path / name).write_text(content)
        return tmp_path / name

    return write


@pytest.mark.parametrize(
    "name",
    ["ELEVFT", "elev.ft", "Elev-ft", "Elev/ft", "ft_elev", "Z_USft_NAVD88", "Elev (NAVD88) (ft)"],
)
def test_feet_count_however_they_are_attached(table, name):
    survey = gi.io.read_survey(table(PLACES | {name: 100, "g_z": EAST}))
    assert survey.stations[0, 2] == pytest.approx(30.48, abs=1e-3)


@pytest.mark.parametrize(
    ("name", "factor"),
    [("BouguerUGal", 1e-3), ("uGal_cba", 1e-3), ("CBA (2.67 g/cc)", 1), ("Bouguer_drift", 1)],
)
def test_gravity_s_unit_is_told_from_the_density_of_its_reduction(table, name, factor):
    path = table(PLACES | {"z": 0, name: 2.0})
    survey = gi.io.read_survey(path, kind="gravity", columns={"value": name})
    assert survey.values[0] == pytest.approx(2 * factor)


@pytest.mark.parametrize("name", ["MagSus_E-3", "MagSusx10-3SI", "MagSus(x10-3)", "Sus (×10⁻³ SI)"])
def test_a_power_of_ten_counts_in_any_spelling(table, name):
    samples = gi.io.read_samples(table(PLACES | {"z": 0, name: 2.0}), "susceptibility")
    assert samples.values[0] == pytest.approx(0.002)


@pytest.mark.parametrize("name", ["MagSus_SIx10_5", "MagSus_SI*1000"])
def test_a_factor_that_may_be_meant_either_way_is_refused(table, name):
    with pytest.raises(gi.InputError, match="Set units"):
        gi.io.read_samples(table(PLACES | {"z": 0, name: 2.0}), "susceptibility")


def test_a_unit_on_one_of_a_pair_counts_for_both(table, text):
    survey = gi.io.read_survey(table({"x_ft": EAST + 10, "y": NORTH + 10, "z": 0, "g_z": 1}))
    assert survey.stations[0, :2] == pytest.approx([3.048, 3.048])
    logs = gi.io.read_logs(text("hole,From (ft),To,rock\nA,10,50,ore\n"), collars=[0, 0, 0])
    assert logs.ends[-1, 2] == pytest.approx(-15.24)


@pytest.mark.parametrize("name", ["AltAGL", "Laser_alt", "TerrainClearance_m", "RelAlt"])
def test_other_heights_that_are_no_elevations(table, name):
    with pytest.warns(gi.GeoinvWarning, match="over the ground|taken as an elevation"):
        gi.io.read_survey(table(PLACES | {name: 25, "g_z": EAST}), columns={"z": name})


@pytest.mark.parametrize(("tag", "other"), [("AGD66", "datum"), ("AMG", "datum"), ("Z51", "zone")])
def test_a_datum_or_a_zone_in_a_name_is_held_against_the_projection(table, tag, other):
    path = table({f"East_{tag}": PLACES["x"], f"North_{tag}": PLACES["y"]})
    with pytest.raises(gi.InputError, match=f"East_{tag} is named after another {other}"):
        gi.io.read_holes(path, crs="EPSG:28350")
    path = table({"East_WGS84_Z50": PLACES["x"], "North_WGS84_Z50": PLACES["y"]})
    assert gi.io.read_holes(path, crs="EPSG:28350")["x"][0] == 400_000


def test_a_packed_file_keeps_its_prj(table, text):
    text(pyproj.CRS(4326).to_wkt("WKT1_ESRI"), "a.prj")
    path = table(
        {"POINT_X": DEGREES["lon"], "POINT_Y": DEGREES["lat"], "z": 0, "g_z": 1}, "a.csv.gz"
    )
    assert gi.io.read_survey(path).crs == "EPSG:32750"


@pytest.mark.parametrize("name", ["MagBase", "MagValid", "TMI_RTP", "GravStd", "BouguerCorr"])
def test_a_column_that_only_mentions_the_readings_is_not_taken(table, name):
    with pytest.warns(gi.GeoinvWarning, match="only stations were read"):
        options = {"field": FIELD} if name[0] in "MT" else {"kind": "gravity"}
        assert gi.io.read_survey(table(PLACES | {"z": 0, name: EAST}), **options).values is None


@pytest.mark.parametrize("name", ["MAG_VD1", "mag_dz", "TMI_THD"])
def test_other_names_of_gradients_need_their_component(table, name):
    with pytest.raises(gi.InputError, match="--component"):
        gi.io.read_survey(table(PLACES | {"z": 0, name: EAST}), field=FIELD)


@pytest.mark.parametrize("name", ["BA267", "Residual", "Anom"])
def test_a_raw_reading_is_refused_beside_a_vaguely_named_anomaly(table, name):
    with pytest.raises(gi.InputError, match=f"no anomaly. Choose among {name}"):
        gi.io.read_survey(table(PLACES | {"z": 0, "Reading": 2900 + EAST, name: EAST / 100}))


@pytest.mark.parametrize(
    ("places", "mark"), [(DEGREES, [-1, -1]), (DEGREES, [181, 91]), (PLACES, [1, 1])]
)
def test_any_repeated_mark_for_no_position_is_dropped(table, places, mark):
    rows = pd.DataFrame(places).reindex(range(40))
    rows.iloc[12:] = mark
    with pytest.warns(gi.GeoinvWarning, match="dropped 28 of 40"):
        assert len(gi.io.read_survey(table(rows.assign(z=5, g_z=1)))) == 12


def test_a_distant_base_station_is_a_position(table):
    rows = pd.DataFrame(PLACES).reindex(range(20))
    rows.iloc[12:] = [480_000, 6_590_000]
    assert len(gi.io.read_survey(table(rows.assign(z=5, g_z=1)))) == 20


def test_zeros_in_terrain_and_in_heights(table, text):
    rows = "".join(f"{x} {y} 5\n" for x, y in zip(*PLACES.values(), strict=True)) + "0 0 0\n"
    for head in ("", "13\n"):
        with pytest.warns(gi.GeoinvWarning, match="in place of a position"):
            assert len(gi.io.read_topography(text(head + rows))) == 12
    with pytest.warns(gi.GeoinvWarning, match="z is 0 on line 2, 6, 10"):
        gi.io.read_survey(table(PLACES | {"z": (EAST > 0) * (800 + NORTH), "g_z": 1}))


def test_holes_with_a_hash_keep_their_logs(text):
    collars = text("hole,x,y,z\n#4A-1,1,2,3\nB,4,5,6\n", "collars.csv")
    logs = gi.io.read_logs(text("hole,rock,from,to\n#4A-1,ore,0,5\nB,ore,0,5\n"), collars=collars)
    assert logs.holes.tolist() == ["#4A-1", "B"]


@pytest.mark.parametrize(("unit", "metres"), [(".1IN", 2.54), ("0.1IN", 2.54), ("IN", 25.4)])
def test_a_log_s_depth_in_inches(text, unit, metres):
    path = text(f"~V\nVERS. 2.0:\nWRAP. NO:\n~C\nDEPT.{unit} :\nRHOB.G/C3 :\n~A\n1000 2.5\n")
    samples = gi.io.read_samples(path, "density", collars=[0, 0, 0])
    assert samples.points[0, 2] == pytest.approx(-metres)


def test_each_column_of_rocks_has_its_unit_and_each_core_a_likely_density(text):
    found = gi.io.read_rocks(text("rock,density (g/cc),density_sd (kg/m3)\nhost,2.6,9\nore,3,50\n"))
    assert found["ore"]["spread"] == {"density": 50}
    with pytest.raises(gi.InputError, match=r"line 4 \(ore\).*one unit"):
        gi.io.read_rocks(text("rock,density\nhost,2600\nore,3100\nore,3.1\n"))


def test_zmap_as_petrel_writes_it(text):
    head = "@g HEADER, GRID, 5\n7, , 1E+30, 7, 1\n2, 2, 0, 10,\n0, 40\n0, 0, 0\n@\n"
    grid = gi.io.read_grid(text(f"{head}+ Grid data starts after this line\n1.5 1E+30\n2e-3 4.\n"))
    np.testing.assert_array_equal(grid, [[np.nan, 4], [1.5, 0.002]])


def test_icgem_terrain_and_heights_in_kilometres(text):
    rows = "end_of_head\n351.0 40.0 150\n351.1 40.0 250\n"
    head = "height_over_ell 4.0 km\nlongitude latitude {}\n[deg.] [deg.] [{}]\n"
    assert gi.io.read_survey(text(head.format("gravity", "mgal") + rows)).stations[0, 2] == 4000
    path = text(head.format("topography_shm", "meter") + rows)
    assert gi.io.read_topography(path, crs="EPSG:32629")[:, 2].tolist() == [150, 250]


def points(tmp_path, **variables):
    along = {name: ("point", values) for name, values in PLACES.items()}
    along |= {"z": ("point", np.full(12, 100.0)), "bouguer": ("point", EAST)}
    kept = {name: item for name, item in (along | variables).items() if item is not None}
    xr.Dataset(kept).to_netcdf(tmp_path / "a.nc", engine="h5netcdf")
    return tmp_path / "a.nc"


@pytest.mark.parametrize(
    ("height", "expected"),
    [
        ({"z": ("point", np.full(12, 100), {"positive": "down"})}, -100),
        ({"z": None, "elev_ft": ("point", np.full(12, 100))}, 30.48),
        ({"z": None, "h": ("point", np.full(12, 100), {"standard_name": "altitude"})}, 100),
        ({"z": ((), 80.0)}, 80),
    ],
)
def test_heights_of_netcdf_points(tmp_path, height, expected):
    assert gi.io.read_survey(points(tmp_path, **height)).stations[0, 2] == pytest.approx(expected)


def test_netcdf_points_heed_their_valid_range_and_their_projection(tmp_path):
    path = points(tmp_path, bouguer=("point", EAST, {"valid_range": [0.0, 100.0]}))
    with pytest.warns(gi.GeoinvWarning, match="dropped 3 of 12"):
        gi.io.read_survey(path)
    mapped = {"bouguer": ("point", EAST, {"grid_mapping": "amg"}), "flag": ("point", EAST)}
    path = points(tmp_path, amg=((), 0, pyproj.CRS(20350).to_cf()), **mapped)
    assert gi.io.read_survey(path).crs == "EPSG:20350"


def test_lines_of_netcdf_points_in_other_layouts(tmp_path):
    names = ("track", np.array([b"A", b"B", b"C"]), {"cf_role": "trajectory_id"})
    rows = {
        name: (("track", "point"), np.reshape(values, (3, 4)))
        for name, values in (PLACES | {"z": NORTH, "bouguer": EAST}).items()
    }
    for layout in (rows, {"index_count": ("track", [4, 4, 4])}):
        survey = gi.io.read_survey(points(tmp_path, name=names, **layout))
        assert ("".join(survey.labels), survey.values.tolist()) == ("AAAABBBBCCCC", [*EAST])
    with pytest.raises(gi.InputError, match="do not add up"):
        gi.io.read_survey(points(tmp_path, index_count=("track", [4, 4])))


def test_other_objects_of_a_workspace(tmp_path):
    geoh5py = pytest.importorskip("geoh5py")
    kinds = geoh5py.objects
    vertices = np.column_stack([*PLACES.values(), NORTH])
    with geoh5py.Workspace.create(path := tmp_path / "a.geoh5") as workspace:
        flown = kinds.Curve.create(workspace, name="air", vertices=vertices)
        data = {"g_z": EAST, "Easting": EAST, "Line": np.full(12, 1010, "i4")}
        flown.add_data({name: {"values": values} for name, values in data.items()})
        sizes = {"u_cell_size": 10.0, "v_cell_size": 20.0, "u_count": 2, "v_count": 1}
        grid = kinds.Grid2D.create(workspace, name="map", origin=[100, 0, 50], **sizes)
        grid.add_data({"dem": {"values": np.array([300.0, 310])}})
        surface = kinds.Surface.create(workspace, vertices=vertices, cells=np.array([[0, 1, 5]]))
        surface.coordinate_reference_system = {"Code": "EPSG:20350", "Name": "AMG"}
        hole = kinds.Drillhole.create(
            workspace, name="H", collar=[1.0, 2, 3], surveys=np.array([[0.0, 0, -90]])
        )
        hole.add_data({"density": {"depth": np.array([5.0, 9]), "values": np.array([50.0, 90])}})
    survey = gi.io.read_survey(path, columns={"object": "air"})
    assert (survey.stations.tolist(), survey.labels[0]) == (vertices.tolist(), "1010")
    assert gi.io.read_topography(path, columns={"object": "map"})[:, 2].tolist() == [300, 310]
    assert gi.io.read_samples(path, "density").points[:, 2] == pytest.approx([-2, -6])
    with pytest.raises(gi.InputError, match="AGD84"):
        gi.io.read_wireframe(path, crs="EPSG:28350")


def test_the_unit_of_a_workspace_s_data_counts(tmp_path):
    geoh5py = pytest.importorskip("geoh5py")
    with geoh5py.Workspace.create(path := tmp_path / "a.geoh5") as workspace:
        stations = geoh5py.objects.Points.create(workspace, vertices=np.eye(3))
        stations.add_data({"bouguer": {"values": np.full(3, 20.0)}})
    with h5py.File(path, "r+") as file:
        for data_type in file["GEOSCIENCE/Types/Data types"].values():
            data_type.attrs["Units"] = "um/s2"
    assert gi.io.read_survey(path).values == pytest.approx([2, 2, 2])


def grid(tmp_path, name, x=(400_000, 400_010), y=(6_500_000, 6_500_010)):
    values = xr.DataArray(np.full((2, 2), 100.0), {"y": list(y), "x": list(x)}, name=name)
    values.to_netcdf(tmp_path / "a.nc", engine="h5netcdf")
    return tmp_path / "a.nc"


def test_the_name_of_a_grid_counts_as_a_column_s_does(tmp_path):
    assert gi.io.read_topography(grid(tmp_path, "elev_ft"))[0, 2] == pytest.approx(30.48)
    assert gi.io.read_topography(grid(tmp_path, "DEM_1_km"))[0, 2] == 100
    assert gi.io.read_survey(grid(tmp_path, "Gzz"), elevation=0).component == "g_zz"
    with pytest.raises(gi.InputError, match="--component"):
        gi.io.read_survey(grid(tmp_path, "TMI_1VD"), elevation=0, field=FIELD)


def test_a_prj_counts_beside_a_grid_of_any_format(tmp_path, text):
    text(pyproj.CRS(20350).to_wkt("WKT1_ESRI"), "a.prj")
    head = "#POINTS\n2\n#ROWS\n2\n#XORIGIN\n400000\n#YORIGIN\n6500000\n"
    for path in (grid(tmp_path, "z"), text(f"{head}#GRID\n1 2\n3 4\n", "a.gxf")):
        with pytest.raises(gi.InputError, match="AGD84"):
            gi.io.read_topography(path, crs="EPSG:28350")
    text(pyproj.CRS(4326).to_wkt("WKT1_ESRI"), "a.prj")
    path = grid(tmp_path, "z", x=(117, 117.01), y=(-31, -30.99))
    assert gi.io.read_topography(path, crs="EPSG:32750")[0, 0] == pytest.approx(500_000)


@pytest.mark.parametrize(
    ("comment", "crs"),
    [
        ("/ Coordinate system: AGD66 / AMG zone 50", "EPSG:20250"),
        ("# crs = EPSG:28350", "EPSG:28350"),
        ("# Projection: the mine's grid", None),
    ],
)
def test_a_comment_may_state_the_projection(text, comment, crs):
    path = text(f"{comment}\nx y z g_z\n400000 6500000 1 2\n400010 6500000 1 3\n")
    assert gi.io.read_survey(path).crs == crs


def test_a_concave_face_keeps_its_area(text):
    path = text("v 0 4 0\nv 0 0 0\nv 4 0 0\nv 1 1 0\nf 1 2 \\\n3 4 # a dart\n", "a.obj")
    assert gi.io.read_wireframe(path).area == pytest.approx(4)


def test_each_gocad_object_has_its_name_its_units_and_its_sense(text):
    body = "PROPERTY_CLASS_HEADER Z {\nname:Z\n}\nVRTX 1 0 0 10\nVRTX 2 1 0 10\nVRTX 3 0 1 10\n"
    heads = ['HEADER {name:a}\nZPOSITIVE Depth\nAXIS_UNIT "m" "m" "ft"', "HEADER {\nname: b\n}"]
    path = text(
        "".join(f"GOCAD TSurf 1\n{head}\n{body}TRGL 1 2 3\nEND\n" for head in heads), "a.ts"
    )
    assert gi.io.read_wireframe(path, name="a").points[1] == pytest.approx([1, 0, -3.048])
    assert gi.io.read_wireframe(path, name="b").points[1] == pytest.approx([1, 0, 10])


@pytest.mark.parametrize(
    ("content", "name"),
    [
        ("OFF\n3 1 0\n1 2 3\n4 5 6\n7 8 9\n3 0 1 2\n", "OFF"),
        ("# made\nv 1 2 3\nv 4 5 6\nv 7 8 9\nf 1 2 3\n", "OBJ"),
        ("pit,,,\n0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0\n1, 70.0, 30.0, 10.0,\n", "Surpac"),
        ("<!DOCTYPE html>\n1 2 3\n", "web page"),
    ],
)
def test_more_formats_are_refused_by_name(text, content, name):
    with pytest.raises(gi.InputError, match=name):
        gi.io.read_survey(text(content), kind="gravity")
