"""Units, names and layouts that logs, wireframes and tables of rocks come in."""

import json
import unicodedata

import ezdxf
import numpy as np
import pyogrio.raw
import pyproj
import pytest
import pyvista
import rasterio

import geoinv as gi
from geoinv.errors import noting
from geoinv.geology.wireframes import wireframe_in_cells
from geoinv.io.readers.cover import read_cover
from geoinv.io.tables.table import notes_in_words

MESH = gi.Mesh.regular((0, 0, -200), (10, 10, 5), 40)
COLLARS = "hole,East (m),North (m),RL (m)\n7,10,20,100\nNA,30,20,100\n"


@pytest.fixture
def text(tmp_path):
    def write(content, name="a.csv"):
        (tmp_path / name).write_text(content, "utf-8")
        return tmp_path / name

    return write


@pytest.mark.parametrize(
    ("table", "options"),
    [
        ("hole,From (ft bgs),To (ft bgs),lith\n7,0,50,sand\n", {}),
        ("hole,from_ftbgl,to_ftbgl,lith\n7,0,50,sand\n", {}),
        ("hole,from,to,lith\n7.0,0,50,sand\n", {"length_units": "ft"}),
        ("hole,from,to,Depth Units,lith\nNA,0,9,metres,sand\n7,0,50,feet,sand\n", {}),
        ("hole,from,to,uom,lith\n7,0,50,F,sand\n", {}),
        ('hole,from,to,lith,remark\n7,0,15.24,sand,"2 - 3 , 4 5 6 7 8 9 10 11"\n', {}),
    ],
)
def test_a_hole_ends_at_one_place_however_its_table_is_written(text, table, options):
    logs = gi.io.read_logs(text(table), collars=text(COLLARS, "c.csv"), **options)
    np.testing.assert_allclose(logs.ends[0], [10, 20, 100 - 15.24])


@pytest.mark.parametrize(
    ("name", "metres"), [("Elev_f", 30.48), ("Elev_dm", 10), ("elevft29", 30.48)]
)
def test_agencies_spellings_of_a_height(text, name, metres):
    points = gi.io.read_topography(text(f"x,y,{name}\n0,0,100\n50,0,100\n"))
    assert points[0, 2] == pytest.approx(metres)


def test_a_column_of_units_is_only_for_its_own_and_has_no_gaps(text):
    table = gi.io.read_table(text("x,y,z,z_unit,azimuth\n1,2,30.48,m,90\n5,2,100,ft,90\n"))
    np.testing.assert_allclose(table[["z", "azimuth"]], [[100, 90], [100, 90]])
    for first, second in (("ft", ""), ("m", "chains")):
        with pytest.raises(gi.InputError, match="line 3: depth_uom holds no unit"):
            gi.io.read_table(text(f"from,to,depth_uom\n1,2,{first}\n5,6,{second}\n"))


@pytest.mark.parametrize(
    "table", ["0 0 30\n", "x,y,z,thickness_error\n0,0,30,5\n", "x,y,Isopach\n0,0,30\n"]
)
def test_a_map_of_thickness_may_be_a_table(text, table):
    assert read_cover(text(table), is_thickness=True).tolist() == [[0, 0, 30]]


def test_a_code_takes_its_own_key_and_one_that_could_be_two_is_refused(text):
    rows = "hole,from,to,lith\n7,0,1,Gr\n7,1,2,GR\n7,2,3,3.0\n7,3,4,NA\n"
    rocks = {"GR": "granite", "Gr": "gravel", 3: "ore", "NA": "till", "XX": "ore"}
    collars = text(COLLARS, "c.csv")
    with noting() as notes:
        logs = gi.io.read_logs(text(rows), collars=collars, rocks=rocks)
    assert logs.rocks.tolist() == ["gravel", "granite", "ore", "till"]
    assert any("the codes XX" in line for line in notes_in_words(notes))
    with pytest.raises(gi.InputError, match="'gr' could be any of 'GR', 'Gr'"):
        gi.io.read_logs(text(rows + "7,4,5,gr\n"), collars=collars, rocks=rocks)
    assert gi.Bodies(name=unicodedata.normalize("NFD", "grès")).name == "grès"


def test_intervals_that_repeat_their_collar_hang_from_it(text):
    path = text("hole,x,y,z,from,to,rock\nA,5,6,70,0,10,a\nA,5,6,70,10,30,b\n")
    assert gi.io.read_logs(path, collars=None).ends[:, 2].tolist() == [60, 40]
    with pytest.raises(gi.InputError, match="surveys and dip are for holes"):
        gi.io.read_logs(text("x,y,z,rock\n1,2,3,a\n"), collars=None, surveys="none.csv")


def test_a_laboratorys_columns_are_found_and_its_slips_are_refused(text):
    path = text("rock,Dry density (g/cm3),k (SI),Porosity\nhost,2.6,0.01,3\nore,3.6,0.11,1\n")
    with noting() as notes:
        contrast = gi.io.read_rocks(path)["ore"]["contrast"]
    np.testing.assert_allclose([*contrast.values()], [(900, 1100), (0.09, 0.11)])
    assert notes_in_words(notes) == ["Not used: the columns Porosity of a.csv."]
    with pytest.raises(gi.InputError, match="are absolute"):
        gi.io.read_rocks(text("rock,density\nice,917\nschist,2750\n"))
    with pytest.raises(gi.InputError, match="impossible density: line 3"):
        gi.io.read_rocks(text("rock,density\nhost,2700\nore,31000\nore,3100\n"))


def test_degrees_without_names_are_projected(text):
    rows = "".join(f"{15 + step / 100} {60 + step / 200} 5 1.5\n" for step in range(5))
    with pytest.warns(gi.GeoinvWarning, match="no header|longitude and latitude"):
        survey = gi.io.read_survey(text(rows), kind="gravity", crs="EPSG:32633")
    assert survey.stations[0, 0] == pytest.approx(500_000)


def test_a_zmap_of_gdal_has_the_nodes_of_its_source(tmp_path):
    place = {"transform": rasterio.Affine(10, 0, 100, 0, -10, 530), "dtype": "float32"}
    with rasterio.open(tmp_path / "a.dat", "w", "ZMap", 4, 3, 1, **place) as file:
        file.write(np.ones((1, 3, 4), "f4"))
    grid = gi.io.read_grid(tmp_path / "a.dat")
    assert (grid.x.values.tolist(), grid.y.values[0]) == ([105, 115, 125, 135], 505)


def test_tomofast_files_are_turned_and_converted(text):
    rows = "2\n6100000 410000 -35 {}\n6100100 410000 -36 {}\n"
    with pytest.warns(gi.GeoinvWarning, match="Tomofast-x's: north, east, z down"):
        gravity = gi.io.read_survey(text(rows.format(2e-5, 3e-5)))
    np.testing.assert_allclose([*gravity.stations[0], *gravity.values], [41e4, 61e5, 35, 2, 3])
    path = text(rows.format(20, 30))
    field = gi.Field(5e4, 60, 0)
    assert gi.io.read_survey(path, field=field, file_format="tomofast").component == "tmi"
    with pytest.warns(gi.GeoinvWarning, match="read as gravity, so field"):
        assert gi.io.read_survey(path, field=field, file_format="ubc").stations[0, 2] == -35


def test_a_workspace_in_feet_is_converted_and_its_key_zero_is_no_rock(tmp_path):
    geoh5py = pytest.importorskip("geoh5py")
    corners = np.array([[0.0, 0, 0], [100, 0, 0], [0, 100, 50]])
    with geoh5py.Workspace.create(tmp_path / "a.geoh5", distance_unit="feet") as workspace:
        geoh5py.objects.Surface.create(workspace, vertices=corners, cells=np.array([[0, 1, 2]]))
        points = geoh5py.objects.Points.create(workspace, vertices=corners)
        codes = {"values": np.array([1, 0, 1]), "value_map": {1: "ore"}, "type": "referenced"}
        points.add_data({"rock": codes})
    np.testing.assert_allclose(gi.io.read_wireframe(tmp_path / "a.geoh5").points, corners * 0.3048)
    with pytest.warns(gi.GeoinvWarning, match="blank code"):
        logs = gi.io.read_logs(tmp_path / "a.geoh5", collars=None, drop_invalid=True)
    np.testing.assert_allclose(logs.starts, corners[::2] * 0.3048)


def test_blocks_of_a_drawing_take_their_inserts_layer_and_count(tmp_path, text):
    drawing = ezdxf.new(units=6)
    drawing.blocks.new("face").add_3dface([(0, 0, 0), (1, 0, 0), (0, 1, 0)])
    space = drawing.modelspace()
    space.add_blockref("face", (0, 0), dxfattribs={"layer": "Ore"}).grid((2, 3), (5, 5))
    space.add_blockref("face", (9, 9), dxfattribs={"layer": "waste"})
    drawing.saveas(path := tmp_path / "a.dxf")
    padded = text(path.read_text().replace("\n", "  \n"), "b.dxf")
    assert [gi.io.read_wireframe(own, name="ore").n_cells for own in (path, padded)] == [6, 6]


def test_objects_of_one_name_and_their_groups_are_taken_together(text):
    corners = "v 0 0 0\nv 1 0 0\nv 0 1 0\nv 0 0 1\n"
    path = text(f"{corners}o lens\ng top\nf 1 2 3\ng floor\nf 1 2 4\no b\nf 2 3 4\n", "a.obj")
    assert [gi.io.read_wireframe(path, name=name).n_cells for name in ("Lens", "top")] == [2, 1]
    surface = "name:Base\nVRTX 1 {} 0 0\nVRTX 2 1 0 0\nVRTX 3 0 1 0\nTRGL 1 2 3\nEND\n"
    path = text(surface.format(0) + surface.format(9), "a.ts")
    assert gi.io.read_wireframe(path, name="Base").bounds[1] == 9


@pytest.mark.parametrize("welded", [False, True])
@pytest.mark.parametrize(
    ("second", "volume"),
    [
        ((100, 300, 60, 260, -130, -50), 200 * 200 * 160 - 120 * 160 * 40),
        ((20, 220, 20, 220, -90, -50), 200 * 200 * 120),
    ],
)
def test_a_solid_is_the_union_of_parts_that_cross_or_touch(second, volume, welded):
    boxes = [pyvista.Box(box).triangulate() for box in ((20, 220, 20, 220, -170, -90), second)]
    solid = boxes[0].merge(boxes[1], merge_points=welded)
    shares, _, _ = wireframe_in_cells(solid, "a", MESH, 100)
    assert shares.sum() * 40**3 == pytest.approx(volume, rel=0.01)


@pytest.mark.parametrize(
    "table",
    [
        "x,y,Elevation,Top of bedrock elev\n50,50,0,-30\n",
        "x,y,Elevation,Depth to bedrock (ft)\n50,50,0,98.425\n",
        "x,y,z,thickness\n50,50,-30,30\n",
        "x,y,overburden_thickness\n50,50,30\n",
    ],
)
def test_a_pick_is_the_base_and_not_the_collar(text, table):
    np.testing.assert_allclose(read_cover(text(table), mesh=MESH), [[50, 50, -30]], rtol=1e-4)


def test_a_closed_cover_gives_its_floor(tmp_path):
    pyvista.Box((0, 400, 0, 400, -45, 0)).triangulate().save(tmp_path / "a.stl")
    assert set(read_cover(tmp_path / "a.stl")[:, 2]) == {-45}


@pytest.mark.parametrize("suffix", ["geojson", "gpkg", "shp"])
def test_mapped_polygons_in_degrees_become_outcrop_around_their_holes(text, tmp_path, suffix):
    mesh = gi.Mesh.regular((5e5, 6e6, -200), (10, 10, 5), 40)
    to_degrees = pyproj.Transformer.from_crs(32633, 4326, always_xy=True).transform

    def ring(low, high):
        corners = [(low, low), (high, low), (high, high), (low, high), (low, low)]
        return [to_degrees(5e5 + x, 6e6 + y) for x, y in corners]

    features = [
        {
            "type": "Feature",
            "properties": {"Lith": code},
            "geometry": {"type": "Polygon", "coordinates": rings},
        }
        for code, rings in (("GR", [ring(0, 160), ring(40, 80)]), ("ore", [ring(320, 400)]))
    ]
    path = text(json.dumps({"type": "FeatureCollection", "features": features}), "a.geojson")
    about, _, shapes, fields = pyogrio.raw.read(path)
    path = tmp_path / f"b.{suffix}"
    pyogrio.raw.write(
        path, shapes, fields, about["fields"], geometry_type="Polygon", crs="EPSG:4326"
    )
    logs = gi.io.read_outcrop(path, mesh, rocks={"gr": "host"}, crs="EPSG:32633")
    assert logs.rocks.tolist() == 15 * ["host"] + 4 * ["ore"]
