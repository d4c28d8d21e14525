import numpy as np
import pytest
import rasterio

import geoinv as gi

from cases import grid_stations

FILES = {
    "collars.csv": "HoleID,Easting,Northing,RL\n007,100,200,50\nB,0,0,0\n",
    "surveys.csv": "HoleID,Depth,Azimuth,Dip\n007,0,90,60\nb,0,0,90\n",
    "cores.csv": "HoleID,From,To,Density (g/cm3)\n007,98,102,2.7\nB,0,2,2.6\nB,2,8,3.0\n",
}


@pytest.fixture
def read(tmp_path):
    def run(old="", new="", **options):
        for name, text in FILES.items():
            (tmp_path / name).write_text(text.replace(old, new) if old else text)
        tables = {"collars": tmp_path / "collars.csv", "surveys": tmp_path / "surveys.csv"}
        options = tables | {"dip": "positive_down", "background": 2670} | options
        return gi.io.read_samples(tmp_path / "cores.csv", "density", **options)

    return run


def test_intervals_are_desurveyed_to_their_middles(read):
    cores = read()
    np.testing.assert_allclose(
        cores.points, [[150, 200, -36.603], [0, 0, -1], [0, 0, -5]], atol=1e-3
    )
    assert (cores.values.tolist(), cores.labels.tolist()) == ([2700, 2600, 3000], ["007", "B", "B"])
    assert read(surveys=None).points[0].tolist() == [100, 200, -50]
    np.testing.assert_allclose(read(length_units="ft").points, 0.3048 * cores.points)
    np.testing.assert_allclose(read(",60", ",30", dip="from_vertical").points[0], cores.points[0])


def test_composites_are_weighted_by_length(read):
    cores = read(composite=5)
    np.testing.assert_allclose(cores.values, [2700, 2700, 2840, 3000])
    np.testing.assert_allclose(cores.points[2:, 2], [-2.5, -6.5])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("B,2,8", "B,1,8", r"overlaps the one above: line 4 \(B\)"),
        ("B,2,8", "B,8,2", r"reversed interval: line 4 \(B\)"),
        ("B,2,8", "C,2,8", r"no collar: line 4 \(C\)"),
        ("3.0", "-13.8", r"impossible density: line 4 \(B\)"),
    ],
)
def test_faults_are_listed_and_dropped_only_on_request(read, old, new, message):
    with pytest.raises(gi.InputError, match=message):
        read(old, new)
    with pytest.warns(gi.GeoinvWarning, match=message):
        assert len(read(old, new, drop_invalid=True)) == 2


def test_doubts_are_refused(read):
    with pytest.raises(gi.InputError, match="Set dip"):
        read(dip=None)
    with pytest.raises(gi.InputError, match="Set units"):
        read(" (g/cm3)", "")
    with pytest.raises(gi.InputError, match="Give collars"):
        read(collars=None)
    with pytest.raises(gi.InputError, match="two different collars"):
        read("B,0,0,0", "B,0,0,0\nB,1,0,0")
    with pytest.warns(gi.GeoinvWarning, match="nearly every hole rises"):
        read(dip="negative_down")


@pytest.mark.filterwarnings("ignore:.*dropped")
def test_babbitt_desurveys(public):
    files = [
        public / f"formats/drillhole-csv/{n}_BABBITT.csv" for n in ("assay", "collar", "survey")
    ]
    options = {"collars": files[1], "surveys": files[2], "dip": "positive_down"}
    copper = gi.io.read_samples(files[0], "CU", **options)
    assert len(copper) == 23_685
    assert copper.points[0] == pytest.approx([2296021.09, 414095.85, 1590 - 2516.2])
    inclined = copper.points[copper.labels == "B1-001"] - [2294148.2, 420495.9, 1620.9]
    np.testing.assert_allclose(np.degrees(np.arctan2(*inclined[:, :2].T)), 327 - 360)
    np.testing.assert_allclose(inclined[:, 2] / np.linalg.norm(inclined, axis=1), -np.sqrt(0.75))


@pytest.mark.filterwarnings("ignore:.*dropped")
def test_las_log(public):
    path, options = public / "formats/las/6038187_v1.2.las", {"columns": {"value": "DFAR"}}
    log = gi.io.read_samples(path, "density", collars=(5, 6, 100), drop_invalid=True, **options)
    assert (log.values[0], *log.points[0], log.labels[0]) == (4587, 5, 6, 99.95, "Scorpio E1")
    assert 2600 < len(log) <= 2732


def test_grids_give_the_same_value_at_each_place(tmp_path):
    (path := tmp_path / "a.grd").write_text("DSAA\n3 2\n0 20\n100 110\n1 6\n1 2 3 4 5 6\n")
    grid = gi.io.read_grid(path)
    assert (grid.sel(x=20, y=100), grid.sel(x=0, y=110)) == (3, 4)
    for values, south, step in ((grid.values, 95, 10), (grid.values[::-1], 115, -10)):
        place = {"transform": rasterio.Affine(10, 0, -5, 0, step, south), "crs": "EPSG:32754"}
        with rasterio.open(
            tmp_path / "a.tif", "w", "GTiff", 3, 2, 1, dtype="float64", nodata=6, **place
        ) as file:
            file.write(values, 1)
        back = gi.io.read_grid(tmp_path / "a.tif")
        assert back.equals(grid.where(grid < 6))
        assert back.attrs["crs"] == "EPSG:32754"
    survey = gi.io.read_survey(tmp_path / "a.tif", kind="gravity", elevation=7, units="um/s2")
    assert (len(survey), *survey.stations[2], survey.values[2]) == pytest.approx(
        (5, 20, 100, 7, 0.3)
    )
    with pytest.raises(gi.InputError, match="elevation"):
        gi.io.read_survey(path, kind="gravity")


def test_a_job_takes_every_kind_of_data(read, tmp_path, command, random):
    read()
    gi.io.write_survey(
        tmp_path / "g.obs", gi.Gravity(grid_stations(4, 80, 1), random.random(16) / 50, 0.01)
    )
    (tmp_path / "cells.csv").write_text("x,y,z,density\n50,50,-30,120\n")
    (tmp_path / "steps.csv").write_text("x1,y1,z1,x2,y2,z2,value\n50,50,-30,50,50,-10,-20\n")
    (tmp_path / "run.toml").write_text(
        """
        survey = [{ file = "g.obs" }]
        cell_values = [{ file = "cells.csv", property = "density" }]
        differences = [{ file = "steps.csv", property = "density" }]
        mesh = { origin = [0, 0, -40], counts = [4, 4, 2], cell = 20 }
        prior.covariance = [{ sill = { density = 1e4 }, ranges = 90 }]
        [[samples]]
        file = "cores.csv"
        property = "density"
        collars = "collars.csv"
        background = 2670
        error = 20
        """
    )
    status, _, error = command("invert", tmp_path / "run.toml", "-o", tmp_path / "out")
    assert (status, "outside the mesh: line 2 (007)" in error) == (2, True)
    with (tmp_path / "run.toml").open("a") as file:
        file.write("drop_outside = true\n")
    for job, out in (("run.toml", "out"), ("out/job.toml", "again")):
        status, _, error = command("invert", tmp_path / job, "-o", tmp_path / out)
        assert (status, "dropped 1" in error) == (0, True)
        mean = gi.load(tmp_path / out).mean["density"]
        assert mean.sel(x=50, y=50).values == pytest.approx([120, 100])
