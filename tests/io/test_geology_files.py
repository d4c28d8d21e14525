"""Logs, tables of rocks and wireframes."""

import json
import struct
import zlib

import numpy as np
import pytest
import pyvista

import geoinv as gi

from cases import refusals_of_damaged

BOX = pyvista.Box((0, 40, 0, 30, -70, -50)).triangulate()
CORNERS = BOX.points.astype(float) + np.array([512_345.25, 7_012_345.75, 0])
FACES = BOX.regular_faces


def write_stl(path):
    facets = [
        "facet normal 0 0 0\nouter loop\n"
        + "".join(f"vertex {x} {y} {z}\n" for x, y, z in CORNERS[face])
        + "endloop\nendfacet\n"
        for face in FACES
    ]
    path.write_text(f"solid box\n{''.join(facets)}endsolid box\n")


def write_obj(path):
    lines = [f"v {x} {y} {z}" for x, y, z in CORNERS]
    path.write_text("\n".join([*lines, *(f"f {a}/1 {b}/1 {c}/1" for a, b, c in FACES + 1)]))


def write_ts(path):
    lines = [
        "GOCAD TSurf 1",
        "HEADER {",
        "name:box",
        "}",
        'AXIS_UNIT "m" "m" "m"',
        "ZPOSITIVE Depth",
    ]
    lines += [f"VRTX {k} {x} {y} {-z}" for k, (x, y, z) in enumerate(CORNERS, 5)]
    path.write_text("\n".join([*lines, *(f"TRGL {a} {b} {c}" for a, b, c in FACES + 5), "END"]))


def write_dxf(path):
    document = pytest.importorskip("ezdxf").new()
    for face in FACES:
        document.modelspace().add_3dface(CORNERS[face].tolist())
    document.saveas(path)


def write_omf(path):
    body = b""
    objects = {
        "p": {"__class__": "Project", "elements": ["e"], "origin": [100, 0, 0]},
        "e": {"__class__": "SurfaceElement", "name": "box", "geometry": "g"},
        "g": {"__class__": "SurfaceGeometry", "vertices": "v", "triangles": "t"},
    }
    for key, array in (("v", CORNERS - [100, 0, 0]), ("t", FACES)):
        packed = zlib.compress(array.tobytes())
        place = {"start": 60 + len(body), "length": len(packed), "dtype": array.dtype.str}
        objects[key] = {"__class__": "Array", "array": place}
        body += packed
    head = b"\x84\x83\x82\x81" + b"OMF-v0.9.0".ljust(48, b"\0") + struct.pack("<Q", 60 + len(body))
    path.write_bytes(head + body + json.dumps(objects).encode())


def write_geoh5(path):
    geoh5py = pytest.importorskip("geoh5py", reason="needs the 'geoh5' extra")
    with geoh5py.Workspace.create(path) as workspace:
        geoh5py.objects.Surface.create(workspace, vertices=CORNERS, cells=FACES.astype("i4"))


@pytest.mark.parametrize(
    "write", [write_stl, write_obj, write_ts, write_dxf, write_omf, write_geoh5]
)
def test_a_wireframe_keeps_its_place_and_is_refused_when_cut_short(write, tmp_path):
    write(path := tmp_path / f"box.{write.__name__.removeprefix('write_')}")
    surface = gi.io.read_wireframe(path)
    np.testing.assert_array_equal(surface.points[surface.regular_faces], CORNERS[FACES])
    path.write_bytes(path.read_bytes()[:150])
    with pytest.raises(gi.InputError, match=path.name):
        gi.io.read_wireframe(path)


def write_binary_stl(path):
    BOX.save(path, binary=True)


# A geoh5 file is only cut short, above. Changed bytes can crash the HDF5 library itself.
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("write", [write_binary_stl, write_dxf, write_omf])
def test_damaged_wireframes_are_read_or_refused(write, tmp_path, random):
    write(path := tmp_path / f"box.{write.__name__.rpartition('_')[2]}")
    assert refusals_of_damaged(path, gi.io.read_wireframe, random, 100) > 0


def test_a_binary_stl_in_feet_and_one_object_of_several(tmp_path):
    BOX.save(tmp_path / "box.stl", binary=True)
    box = gi.io.read_wireframe(tmp_path / "box.stl", length_units="ft")
    assert box.volume == pytest.approx(24_000 * 0.3048**3)
    (tmp_path / "two.obj").write_text(
        "v 0 0 0\nv 1 0 0\nv 0 1 0\nv 0 0 1\no a\nf 1 2 3\no b\nf 1 2 -1"
    )
    with pytest.raises(gi.InputError, match="objects 'a', 'b'"):
        gi.io.read_wireframe(tmp_path / "two.obj")
    assert gi.io.read_wireframe(tmp_path / "two.obj", name="b").bounds[5] == 1


def test_logs_are_desurveyed_and_their_codes_mapped(tmp_path):
    (tmp_path / "collars.csv").write_text("hole,x,y,z,azimuth,dip\n07,100,200,50,90,-30\n")
    rows = "HoleID,From,To,Lith\n07,20,80,ms\n07,0,20,01\n07,80,90,LOST\n"
    (path := tmp_path / "lithology.csv").write_text(rows)
    options = {"collars": tmp_path / "collars.csv", "dip": "negative_down"}
    logs = gi.io.read_logs(path, rocks={"MS": "ore", "01": "till", "LOST": None}, **options)
    assert (logs.rocks.tolist(), set(logs.holes)) == (["till", "ore", "ore", "ore"], {"07"})
    np.testing.assert_allclose(logs.ends[-1], [100 + 80 * np.sqrt(0.75), 200, 10])
    path.write_text(rows + "07,70,85,ms\n07,90,95,\n")
    with pytest.raises(gi.InputError, match=r"blank code: line 6 .* overlaps"):
        gi.io.read_logs(path, **options)


def test_contrasts_are_learned_from_core_or_read_from_a_table(tmp_path):
    path = tmp_path / "rocks.csv"
    path.write_text("lith,density (g/cm3)\nGRAN,2.66\nGRAN,2.68\nPK,1.85\nPK,1.87\nPK,1.89\n")
    found = gi.io.read_rocks(path, rocks={"gran": "host"})
    rock = gi.Bodies(**found["PK"])
    assert rock.contrast["density"] == pytest.approx((-880, -720))
    assert (list(found), rock.spread["density"]) == (["PK"], pytest.approx(20))
    with pytest.raises(gi.InputError, match="absolute"):
        gi.io.read_rocks(path)
    path.write_text("rock,density,density_spread,susceptibility\ntill,-500,60,0\n")
    till = gi.Cover(**gi.io.read_rocks(path)["till"])
    assert till.contrast == {"density": (-550, -450), "susceptibility": (0, 0)}
    assert till.spread == {"density": 60}
