"""What formats allow and people type, and any bytes at all."""

import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

import geoinv as gi

ROWS = [f"{10 * k}.5,{k}.5,3.5,{k}.25" for k in range(8)]
LAS = "~V\nVERS. 2.0 :\nWRAP. {} :\n~W\nNULL. -1 :\n~C\nDEPT.Ft :\nGR. :\nRHOB.GM/CC :\n~A\n"
DEFINITIONS = (
    "DEFN 1 ST=RECD,RT=;NAME:A6;X:F6.1:UNIT:km\nDEFN 2 ST=RECD,RT=;Y:F6.1:UNITS=km;Z:F6.1\n"
    "DEFN 3 ST=RECD,RT=;TMI:F6.1:NULL:-9.9;ENDING:F6.1;END DEFN\n"
)
COLLARS = "Name,x,y,z,Azimuth,Dip,EOH\nA,0,0,100,90,-30,50\nB,9,9,100,0,-90,50\n"
INTERVALS = "Hole,from,to,grade\nA,19,21,1\nB,19,21,2\n"


@pytest.fixture(autouse=True)
def _in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def text(content, name="a.txt"):
    Path(name).write_text(content, "utf-8")
    return name


def with_notes(notes):
    rows = (f"{row},{notes.get(number, 'ok')}" for number, row in enumerate(ROWS))
    return text("\n".join(["x,y,z,g_z,note", *rows]))


@pytest.mark.parametrize(
    "notes",
    [
        {1: '"', 2: '"', 6: '"'},
        {0: '"near the road', 5: 'an 8" pipe'},
        {3: '"wet', 7: 'dry"'},
        {2: '"at 3 m\nor so"', 4: '"said ""no""\n\ntwice"'},
        {4: "odd\x00"},
    ],
)
def test_notes_neither_swallow_rows_nor_condemn_the_file(notes):
    survey = gi.io.read_survey(file := with_notes(notes))
    np.testing.assert_array_equal(survey.values, np.arange(8) + 0.25)
    lines = Path(file).read_text("utf-8").split("\n")
    assert [
        lines[n - 1][: len(row)] for n, row in zip(survey.file_lines, ROWS, strict=True)
    ] == ROWS


@pytest.mark.parametrize("end", ["", ","])
def test_a_decimal_comma_cannot_spill_into_an_empty_column(end):
    rows = [row + end for row in ROWS]
    rows[4] = rows[4].replace("3.5", "3,5")
    with pytest.raises(gi.InputError, match=r"line 6.*3,5"):
        gi.io.read_survey(text("\n".join(["x,y,z,g_z,note", *rows])))


def test_columns_named_x_and_y_are_checked_against_the_degrees():
    rows = [f"{k % 3},{k % 2},{20 + k / 100},45,9,{k}" for k in range(8)]
    with pytest.warns(gi.GeoinvWarning, match="X and Y span.*LonGPS"):
        survey = gi.io.read_survey(text("\n".join(["X,Y,LonGPS,LatGPS,z,g_z", *rows])))
    assert np.ptp(survey.stations[:, 0]) == pytest.approx(5500, rel=0.01)


@pytest.mark.parametrize(
    ("wrap", "data"),
    [
        ("NO", "10 5 2.5\n20 -1 2.6\n"),
        ("NO", "10, 5, 2.5\n20,-1,2.6\n"),
        ("NO", "10,0 5,0 2,5\n20.0-1.0 2.6\n"),
        ("YES", "10\n5\n2.5\n20\n-1 2.6\n"),
    ],
)
def test_a_log_is_read_by_its_declarations(wrap, data):
    pytest.importorskip("lasio")
    place = {"collars": (0, 0, 0), "background": 2500}
    samples = gi.io.read_samples(text(LAS.format(wrap) + data), "density", **place)
    np.testing.assert_allclose(
        [samples.points[:, 2], samples.values], [[-3.048, -6.096], [2500, 2600]]
    )
    with pytest.raises(gi.InputError, match="3 curves"):
        gi.io.read_table(text(LAS.format(wrap) + data + "30 2.7\n"))


def test_aseg_records_are_cut_by_their_widths():
    text(DEFINITIONS, "a.dfn")
    text("    N1   1.0   2.0   3.0   4.0   9.0 *\n   N 2   1.5   2.5   3.0   5.0      \n", "a.dat")
    survey = gi.io.read_survey("a.dat", field=gi.Field(50_000, 60, 0))
    assert survey.stations.tolist() == [[1000, 2000, 3], [1500, 2500, 3]]
    assert survey.values.tolist() == [4, 5]


@pytest.mark.parametrize(
    ("read", "content", "words"),
    [
        (gi.io.read_survey, "x,y,z,tmi\n1,2,3,\n2,3,4,-99999\n", "column tmi holds only blanks"),
        (gi.io.read_survey, "x,y,z\n1,2,3\n2,3,4\n", "none holds readings"),
        (gi.io.read_mesh, "4 4 4\n0 0 0\n5 5 5\n2\n1 1 1 2\n3 1 1 2\n", "octree"),
        (lambda f: gi.io.read_model(f, gi.Mesh((0, 1), (0, 1), (0, 1))), "1 2 3\n", "vector model"),
        (gi.io.read_survey, "lon,lat,z,g_z\n1,2,3,4\n1,200,3,4\n", "on line 3"),
    ],
)
def test_a_refusal_names_the_true_cause(read, content, words):
    with pytest.raises(gi.InputError, match=words):
        read(text(content))


def holes(surveys=None, intervals=INTERVALS, collars=COLLARS, **options):
    files = {"collars": text(collars, "c.csv"), "surveys": surveys and text(surveys, "s.csv")}
    options = {"dip": "negative_down", "columns": {"hole": "Name"}} | options
    return gi.io.read_samples(text(intervals), "grade", **files, **options)


def test_holes_follow_their_collars_where_they_have_no_survey():
    np.testing.assert_allclose(holes().points, [[300**0.5, 0, 90], [9, 9, 80]], atol=1e-9)
    surveyed = holes("Hole,at,azm,dip\nB,0,0,-30\n")
    np.testing.assert_allclose(
        surveyed.points[:, :2], [[300**0.5, 0], [9, 9 + 300**0.5]], atol=1e-9
    )


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"dip": None}, r"Azimuth and Dip are not used on line 2 \(A\)"),
        ({"surveys": "Hole,at,az,dip\nA,0,0,-60\nA1,9,0,-60\n"}, r"line 3 \(A1\) have no collar"),
        ({"surveys": "Hole,at,az,dip\nA,0,0,-60\nA,30,0,60\n"}, r"sharply.*line 3 \(A\)"),
        ({"intervals": INTERVALS + "B,200,210,3\n"}, r"line 4 \(B\) lie past the end"),
    ],
)
def test_the_tables_of_holes_are_checked_against_each_other(options, words):
    with pytest.warns(gi.GeoinvWarning, match=words):
        holes(**options)


def test_blank_and_misspelt_names_are_refused():
    with pytest.raises(gi.InputError, match="a blank Name: line 3"):
        holes(collars=COLLARS.replace("B,", ","))
    with pytest.raises(gi.InputError, match="'Azimut'"):
        holes(columns={"hole": "Name", "azimuth": "Azimut"})


SEEDS = {
    "table.csv": "# note\nx (km),y,z,g_z,note\nm,m,m,mGal,-\n" + ',"a b"\n'.join([*ROWS, ""]),
    "degrees.csv": "lon;lat;z;g_z;x;y\n20,1;45,1;3;4;1;2\n20,2;45,2;3;5;7000;9000\n",
    "lines.xyz": "/ X Y Z GRAVITY\nLine 1\n0 0 5 1.5\nTie 2\n10 0 5 *\n",
    "cells.gslib": "title\n4\nx\ny\nz\ng_z\n1 2 3 4\n5 6 7 8\n",
    "log.las": LAS.format("YES") + "10\n5 2.5\n20\n-1 2.6\n",
    "a.dfn": DEFINITIONS,
    "a.dat": "    N1   1.0   2.0   3.0   4.0   9.0\n",
    "obs.mag": "60 10 50000\n60 10 1\n2\n0 0 5 1 1\n10 0 5 2 1\n",
    "obs.gg": "datacomp=ne,uv\n1\n0 0 80 1 2\n",
    "mesh.msh": "2 1 2\n0 0 0\n2*10\n5\n1 2\n",
    "grid.asc": "ncols 2\nnrows 1\nxllcorner 0\nyllcorner 0\ncellsize 5\nnodata_value -1\n1 2\n",
    "grid.grd": "DSAA\n2 2\n0 1\n0 1\n0 9\n1 2\n3 4\n",
    "grid.gxf": "#POINTS\n2\n#ROWS\n1\n#UNIT_LENGTH\nkm,1000\n#TRANSFORM\n1,0,mGal\n"
    "#MAP_PROJECTION\n"
    '"a"\nGDA94,1,0,0\n"Transverse Mercator",0,141,1,0,0\n#GTYPE\n1\n#GRID\n"\'(\n',
}
PIECES = [
    b"",
    *(bytes([b]) for b in b'\0\n "#,;*-.:~\xff'),
    b"1e999",
    b"nan",
    b"9" * 30,
    b"-1",
    b"0",
]


@pytest.mark.parametrize("name", SEEDS)
@pytest.mark.slow
def test_any_bytes_give_values_or_a_refusal_in_little_memory(name, random):
    import tracemalloc

    for file, content in SEEDS.items():
        text(content, file)
    readers = [gi.io.inspect, lambda file: gi.io.read_survey(file, kind="gravity", elevation=0)]
    readers += [gi.io.read_mesh if name == "mesh.msh" else gi.io.read_topography]
    gi.io.inspect(name)
    tracemalloc.start()
    try:
        for _ in range(40):
            content = bytearray(SEEDS[name].encode())
            for at in random.integers(len(content), size=random.integers(1, 4)):
                content[at : at + random.choice([0, 1, 1, 5, 40])] = PIECES[
                    random.integers(len(PIECES))
                ]
            Path(name).write_bytes(content)
            for read in readers:
                with warnings.catch_warnings(), suppress(gi.InputError):
                    warnings.simplefilter("ignore")
                    read(name)
        assert tracemalloc.get_traced_memory()[1] < 100e6
    finally:
        tracemalloc.stop()
