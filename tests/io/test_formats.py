import json
import zipfile

import numpy as np
import openpyxl
import pytest
import rasterio
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import geoinv as gi

SURFER = "DSAA\n3 2\n0 20\n100 110\n1 6\n1 2 3 4 5 6\n"
ESRI = "ncols 3\nnrows 2\nxllcorner -5\nyllcorner 95\ncellsize 10\n4 5 6\n1 2 3\n"
GXF = "#POINTS\n{}\n#ROWS\n{}\n#YORIGIN\n100\n"
GXF += "#PTSEPARATION\n10\n#RWSEPARATION\n10\n{}#GRID\n{}\n"
SENSES = {
    1: "1 2 3 4 5 6",
    -1: "1 4 2 5 3 6",
    -2: "4 5 6 1 2 3",
    2: "4 1 5 2 6 3",
    3: "6 5 4 3 2 1",
    -3: "6 3 5 2 4 1",
    -4: "3 2 1 6 5 4",
    4: "3 6 2 5 1 4",
}
GRIDS = [SURFER, ESRI] + [
    GXF.format(*((3, 2) if sense in (1, -2, 3, -4) else (2, 3)), f"#SENSE\n{sense}\n", values)
    for sense, values in SENSES.items()
]
XYZ = "/ a\n/ X Y Z MAG\n/ = = = =\nLine 010\n1 2 3 4.5\n2 2 3 *\n//flight 1\nTie 7.5\n3 2 3 6\n"
GSLIB = "A title\n4\nEasting\nNorthing\nElevation (m)\nTMI\n1 2 3 4.5\n2 2 3 -999\n3 2 3 6\n"
DEFINITIONS = (
    "DEFN ST=RECD,RT=COMM;RT:A4;COMMENTS:A76\nDEFN 1 ST=RECD,RT=;LINE:A3;X:F4.1;Y:F4.1\n"
    "DEFN 2 ST=RECD,RT=;Z:F4.1;TMI:F5.1:UNIT=nT,NULL=-77.0;END DEFN\n"
)
RECORDS = "COMM a note\n010 1.0 2.0 3.0  4.5\n010 2.0 2.0 3.0-77.0\n7.5 3.0 2.0 3.0  6.0\n"
UBC = "60 20 50000\n60 20 1\n2\n1 2 3 4.5 1\n3 2 3 6 1\n"
TABLE = "Title\nx;y;z;tmi\nm;m;m;nT\n1;2;3;4,5\n2;2;3;-99999\n3;2;3;6\n"
LAS = "~V\nVERS. 2.0 :\nWRAP. NO :\n~W\nNULL. -9 :\n~C\nDEPT.M :\nRHOB.G/CM3 :\n~A\n1 2.5\n2 -9\n"
FIELD = gi.Field(50_000, 60, 20)


def written(folder, text, name="file.dat"):
    (folder / name).write_bytes(text.encode() if isinstance(text, str) else text)
    return folder / name


@pytest.mark.parametrize(
    "text", [*GRIDS, GXF.format(3, 2, "#GTYPE\n1\n#TRANSFORM\n0.5 1\n", "%')+-/")]
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_text_grids_put_each_value_in_its_place(text, encoding, tmp_path):
    grid = gi.io.read_grid(written(tmp_path, text.replace("\n", "\r\n").encode(encoding)))
    assert grid.values.tolist() == [[1, 2, 3], [4, 5, 6]]
    assert (grid["x"].values.tolist(), grid["y"].values.tolist()) == ([0, 10, 20], [100, 110])


def test_compressed_gxf_has_runs_and_dummies(tmp_path):
    grid = gi.io.read_grid(written(tmp_path, GXF.format(3, 2, "#GTYPE\n2\n", '""%)&&!!%*')))
    np.testing.assert_array_equal(grid, [[91, 91, 91], [91, np.nan, 5]])


@pytest.mark.parametrize("text", GRIDS[:3])
def test_declared_counts_are_held_to(text, tmp_path):
    with pytest.raises(gi.InputError, match=r"file\.dat declares .* 6 values, and holds 5"):
        gi.io.read_grid(written(tmp_path, text[:-3]))
    with pytest.raises(gi.InputError, match="at most"):
        gi.io.read_grid(written(tmp_path, text.replace("3", "1000000000000", 1)))


@pytest.mark.parametrize("kind", ["xyz", "gslib", "aseg", "excel", "zip"])
def test_every_table_gives_the_same_survey(kind, tmp_path):
    path = written(tmp_path, {"xyz": XYZ, "gslib": GSLIB}.get(kind, RECORDS))
    if kind == "aseg":
        written(tmp_path, DEFINITIONS, "file.dfn")
    if kind == "excel":
        book = openpyxl.Workbook()
        for row in (["Title"], ["X", "Y", "RL", "TMI"], [1, 2, 3, 4.5], [2, 2, 3], [3, 2, 3, 6]):
            book.active.append(row)
        book.save(path)
    if kind == "zip":
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr("inner.csv", TABLE)
    with pytest.warns(gi.GeoinvWarning, match="dropped 1 of 3"):
        survey = gi.io.read_survey(path, field=FIELD)
    assert (survey.stations.tolist(), survey.values.tolist()) == ([[1, 2, 3], [3, 2, 3]], [4.5, 6])
    assert kind not in ("xyz", "aseg") or survey.labels.tolist() == ["010", "7.5"]


def test_a_reading_of_minus_999_among_its_like_is_kept_unless_declared(tmp_path):
    path = written(tmp_path, "x,y,tmi\n0,0,-1200\n1,0,-999\n2,0,-700\n")
    assert len(gi.io.read_survey(path, field=FIELD, elevation=80)) == 3
    assert gi.io.read_table(path, missing=-999)["tmi"].count() == 2


@given(st.integers(2, 6), st.integers(2, 6), st.sampled_from([".nc", ".tif"]), st.integers(0, 99))
def test_grids_round_trip(tmp_path_factory, rows, columns, suffix, seed):
    values = np.random.default_rng(seed).normal(0, 100, (rows, columns))
    nodes = {"y": 5846925.25 + 0.25 * np.arange(rows), "x": 615850 + 0.5 * np.arange(columns)}
    grid = xr.DataArray(
        np.where(values > 90, np.nan, values), nodes, attrs={"crs": "EPSG:32754", "units": "nT"}
    )
    gi.io.write_grid(path := tmp_path_factory.mktemp("grid") / f"grid{suffix}", grid)
    xr.testing.assert_allclose(again := gi.io.read_grid(path), grid, rtol=0, atol=1e-6)
    assert grid.attrs.items() <= again.attrs.items()


def test_a_grid_stored_south_first_reads_alike(tmp_path):
    options = {"width": 3, "height": 2, "count": 1, "dtype": "float32", "driver": "GTiff"}
    with rasterio.open(
        tmp_path / "a", "w", transform=rasterio.Affine(10, 0, -5, 0, 10, 95), **options
    ) as file:
        file.write(np.array([[1, 2, 3], [4, 5, 6]]), 1)
    xr.testing.assert_equal(
        gi.io.read_grid(tmp_path / "a"), gi.io.read_grid(written(tmp_path, SURFER))
    )


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "text",
    [*GRIDS[:3], XYZ, GSLIB, DEFINITIONS, RECORDS, UBC, TABLE, LAS, "2 1 2\n0 0 0\n2*5\n3\n1 2\n"],
)
@pytest.mark.slow
def test_damaged_files_are_read_or_refused(text, tmp_path, random):
    pieces = [*'\n\n\t ,;"*-.#/!0\x00²', "1e999", "nan", "9" * 30, "-1", "é", "\n\n", ""]
    refused = 0
    for _ in range(120):
        damaged = list(text)
        for at in random.integers(len(text), size=random.integers(1, 4)):
            damaged[at : at + random.choice([0, 1, 1, 9])] = [pieces[random.integers(len(pieces))]]
        if text in (DEFINITIONS, RECORDS):
            written(tmp_path, RECORDS), written(tmp_path, DEFINITIONS, "file.dfn")
        path = written(
            tmp_path, "".join(damaged), "file.dfn" if text == DEFINITIONS else "file.dat"
        )
        for read in (gi.io.inspect, gi.io.read_mesh, gi.io.read_topography):
            try:
                read(path)
            except gi.InputError:
                refused += 1
    assert 0 < refused < 360


PUBLIC_GRIDS = {
    "blanca/brtpgrd.gxf": ((707, 629), 252_758, "EPSG:26713"),
    "telfer/Gravmap2019-grid-grv_cscba.ers": ((774, 1076), None, "EPSG:28351"),
    "kalgoorlie/Gravity_201x338.nc": ((338, 201), 67_938, None),
    "formats/ers/elevation": ((126, 199), 20_199, None),
    "formats/surfer/elevation_surfer.GRD": ((126, 199), 20_199, None),
    "formats/surfer/surfer-grid.grd": ((182, 222), None, None),
    "formats/esri-ascii/vd2.asc": ((9, 5), 42, None),
    "formats/geosoft-grd/Wittichica Creek Residual Total Field.grd": (
        (223, 224),
        49_440,
        "EPSG:26910",
    ),
    "formats/geosoft-grd/Wittichica DEM.grd": ((485, 486), 485 * 486 - 11_090, None),
    "formats/geotiff/Gabbs_USGS_CBA2p60_ALL_gridded.tif": ((221, 214), None, "EPSG:26911"),
}
PUBLIC_TABLES = {
    "formats/aseg-gdf2/Example_AeroMag_MuppetTown_2009.dat": (1050, 17),
    "formats/aseg-gdf2/Example_Gravity_Springfield_1989.dfn": (56, 13),
    "formats/geosoft-xyz/EastVicTest.xyz": (6618, 38),
    "formats/gslib/cluster.dat": (140, 5),
    "formats/gslib/true.dat": (2500, 2),
    "formats/las/6038187_v1.2.las": (2732, None),
    "formats/drillhole-csv/assay_BABBITT.csv": (35_616, None),
    "geobo-sample/Drillsample_density_magsus.csv": (2299, None),
    "raglan/obs.mag": (1638, 1),
    "raglan/maginv3d.sus": (16_000, 1),
    "laguna-del-maule/LdM_grav_obs.grv": (191, 1),
}


@pytest.mark.parametrize("name", PUBLIC_GRIDS)
def test_public_grids(public, name):
    (shape, live, crs), grid = PUBLIC_GRIDS[name], gi.io.read_grid(public / name)
    assert grid.shape == shape
    assert live in (None, grid.count())
    assert crs in (None, grid.attrs.get("crs"))
    assert "elevation" not in name or (grid["x"][0], grid["y"][0]) == (336_575, 6_160_350)


@pytest.mark.parametrize("name", PUBLIC_TABLES)
def test_public_tables(public, name, command):
    status, out, _ = command("inspect", public / name, "--json")
    found, (rows, columns) = json.loads(out), PUBLIC_TABLES[name]
    assert (status, found["rows"]) == (0, rows)
    assert columns in (None, len(found["columns"]))
    assert f"Format: {found['format']}" in command("inspect", public / name)[1]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("x,y,z,g_z,line\n1,2,3,4,7\n1,2,5,7\n2,2,3,6,7\n", "too few fields: line 3"),
        ("name,x,y,z,g_z\nA,1,2,3,4\n#A2,5,2,3,4\nB,2,2,3,6\n", "as comments: line 3"),
        ("name,x,y,z,g_z\nA,1,2,3,4\nB,2,2,3,6\nTotal,3,4,6,10\n", "line 4, which sums"),
        ("/ X Y Z GZ\nLine 10\n* * * 4.5\n1 2 3 4\n2 2 3 6\n", "dropped 1 of 3"),
        ("x,y,z,g_z\n1,2,3,4\n5,2,3,-999999.99\n2,2,3,6\n", "dropped 1 of 3"),
    ],
)
def test_rows_that_are_left_out_are_reported(text, words, tmp_path):
    with pytest.warns(gi.GeoinvWarning, match=words):
        assert gi.io.read_survey(written(tmp_path, text)).values.tolist() == [4, 6]


@pytest.mark.parametrize(
    "head", ["m,m,ft,um/s2,%\nx,y,z,g_z,error", "x,y,z (ft amsl),g_z (gu),error (%)"]
)
def test_units_are_found_wherever_they_stand(head, tmp_path):
    survey = gi.io.read_survey(written(tmp_path, f"{head}\n1,2,100,40,5\n2,2,100,60,5\n"))
    np.testing.assert_allclose(
        [survey.stations[0, 2], survey.values[0], survey.error[0]], [30.48, 4, 0.2]
    )


def test_ambiguous_tables_are_refused(tmp_path):
    with pytest.raises(gi.InputError, match="4 words for 5 columns"):
        gi.io.read_survey(written(tmp_path, "Stn x y z g_z\n m m ft gu\n1 1 2 3 4\n2 2 2 3 6\n"))
    merged = written(tmp_path, "hole,x,y,z,from,to,density\nA,1,2,3,0,2,2700\nA,1,2,3,2,4,2800\n")
    with pytest.raises(gi.InputError, match="as collars too"):
        gi.io.read_samples(merged, "density")
    assert gi.io.read_samples(merged, "density", collars=merged).points[:, 2].tolist() == [2, 0]


def test_a_long_table_is_read_in_pieces_alike(tmp_path, monkeypatch):
    rows = "".join(f"0{n % 7},{n},{n / 7}\n" + "\n" * (n % 9 == 0) for n in range(300))
    for text in (f"line,x,y\n{rows}", f"line,x,y\n{rows}1,2,word"):
        whole = gi.io.read_table(path := written(tmp_path, text))
        with monkeypatch.context() as patch:
            patch.setattr("geoinv.io.tables.delimited._PIECE", 500)
            assert gi.io.read_table(path).equals(whole)


def test_projections_of_grids_are_kept_checked_and_converted(tmp_path, command):
    grid, custom = (
        gi.io.read_grid(written(tmp_path, SURFER)),
        "+proj=aea +lat_0=26 +lat_1=20 +lat_2=33 +datum=WGS84",
    )
    gi.io.write_grid(path := tmp_path / "a.tif", grid.assign_attrs(crs=custom))
    assert "Albers" in gi.io.read_survey(path, kind="gravity", elevation=0).crs
    with pytest.raises(gi.InputError, match="one projection"):
        gi.io.read_topography(path, crs="EPSG:32611")
    gi.io.write_grid(feet := tmp_path / "b.tif", grid.assign_attrs(crs="EPSG:2229"))
    with pytest.warns(gi.GeoinvWarning, match="taken to be feet|become metres"):
        last = gi.io.read_topography(feet)[-1]
    np.testing.assert_allclose(last, np.array([20, 110, 6]) * 1200 / 3937)
    flags = ["-o", tmp_path / "out", "--elevation", 0, "--field", 50_000, 60, 10]
    status, _, error = command("invert", path, path, *flags)
    assert (status, "Set kind" in error) == (2, True)
