"""Files that could be read without complaint, and wrongly."""

import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio
import xarray as xr

import geoinv as gi
from geoinv.io.tables.names import split_unit

FIELD = gi.Field(50_000, 60, 0)
EAST, NORTH = (axis.ravel() for axis in np.meshgrid(40.0 * np.arange(4), 30.0 * np.arange(3)))
PLACES = {"x": 400_000 + EAST, "y": 6_500_000 + NORTH}


def table(folder, columns, name="a.csv", crs=None):
    pd.DataFrame(columns).to_csv(folder / name, index=False)
    if crs:
        (folder / name).with_suffix(".prj").write_text(pyproj.CRS(crs).to_wkt("WKT1_ESRI"))
    return folder / name


@pytest.mark.parametrize(
    ("raw", "level", "anomaly"),
    [("Reading", 3100, "SBA_220"), ("Gravity", 979_400, "FreeAir"), ("Mag", 54_000, "TMI_lev")],
)
def test_a_column_that_is_no_anomaly_is_refused_with_the_others(tmp_path, raw, level, anomaly):
    path = table(tmp_path, PLACES | {"z": 10, raw: level + EAST / 100, anomaly: EAST / 100})
    with pytest.raises(gi.InputError, match=f"{raw} lies near .* among {anomaly}"):
        gi.io.read_survey(path)


def test_a_choice_of_column_is_stated(tmp_path, command):
    path = table(tmp_path, PLACES | {"z": 10, "Bouguer": EAST / 100, "Free_air": NORTH})
    with pytest.warns(gi.GeoinvWarning, match="from Bouguer, and not from Free_air"):
        np.testing.assert_allclose(gi.io.read_survey(path).values, EAST / 100)
    assert gi.io.inspect(path)["taken"] == {"x": "x", "y": "y", "z": "z", "value": "Bouguer"}
    assert "value = Bouguer" in command("invert", path, "--dry-run")[1]


def test_the_dumps_of_gravity_meters(tmp_path):
    degrees = [
        f"{-31 + north / 1e5} {116 + east / 1e5}" for east, north in zip(EAST, NORTH, strict=True)
    ]
    rows = [f"{place} 55.0 4210.5 0.02 1.5 -2.0 0.4" for place in degrees]
    head = "/\tCG-5 SURVEY\n/----LAT-----LONG---ALT.---GRAV.--SD.-TILTX--TILTY-TEMP\n"
    (tmp_path / "5.txt").write_text(head + "\n".join(rows))
    older = gi.io.read_survey(tmp_path / "5.txt")
    rows = [f"3 4210.5 4209 {k} {-k} -31 116 7 {place} {55 + k}" for k, place in enumerate(degrees)]
    head = "/Station CorrGrav RawGrav X Y LatUser LonUser ElevUser LatGPS LonGPS ElevGPS\n"
    (tmp_path / "6.dat").write_text((head + "\n".join(rows)).replace(" ", "\t"))
    newer = gi.io.read_survey(tmp_path / "6.dat")
    np.testing.assert_allclose(newer.stations[:, :2], older.stations[:, :2])
    assert (older.crs, older.values[0], newer.values[0]) == ("EPSG:32750", 4210.5, 4210.5)
    assert newer.stations[-1, 2] == 66


@pytest.mark.parametrize("name", ["nT/m", "mag_1VD", "TMI_grad", "reading (nT/m)", "VertGrad"])
def test_a_gradient_needs_its_component(tmp_path, name):
    path = table(tmp_path, PLACES | {"z": 1, name: EAST})
    with pytest.raises(gi.InputError, match="--component"):
        gi.io.read_survey(path, field=FIELD, columns={"value": name})


@pytest.mark.parametrize(
    "name", ["elev_ft_NGVD29", "Elev (ft) MSL", "ElevFt", "RL_feet_AHD", "Elevation_ft (NAVD88)"]
)
def test_a_length_counts_anywhere_in_a_name(tmp_path, name):
    path = table(tmp_path, PLACES | {name: 100, "g_z": EAST})
    assert gi.io.read_survey(path).stations[0, 2] == pytest.approx(30.48)


@pytest.mark.parametrize(
    "name", ["MagSus_SI_x10-3", "MagSus_1e-3_SI_mean", "MagSus (SI) x10^-3", "MagSus_10-3SI"]
)
def test_a_factor_counts_anywhere_in_a_name(tmp_path, name):
    path = table(tmp_path, PLACES | {"z": 0, name: 2.0})
    samples = gi.io.read_samples(path, "susceptibility", columns={"value": name})
    assert samples.values[0] == pytest.approx(0.002)


@pytest.mark.parametrize("name", ["g_e", "b_n", "A_Gne_2p67", "Line_no", "x_end", "Free_Air"])
def test_other_words_are_no_units(name):
    assert split_unit(name) == (name, "")


@pytest.mark.parametrize("name", ["Altitude (m AGL)", "alt_agl", "Height_mAGL"])
def test_a_height_over_the_ground_is_no_elevation(tmp_path, name, command):
    path = table(tmp_path, PLACES | {name: 25, "g_z": EAST})
    with pytest.warns(gi.GeoinvWarning, match="--above-ground"):
        gi.io.read_survey(path)
    _, output, error = command("invert", path, "--topography", 300, "--dry-run")
    assert "draped 25 m over" in output and "--above-ground" not in error


def test_a_prj_counts_whatever_the_columns_are_called(tmp_path):
    degrees = {"x": 117 + EAST / 1e5, "y": -31 + NORTH / 1e5, "z": 0, "g_z": EAST}
    survey = gi.io.read_survey(table(tmp_path, degrees, crs=4283), crs="EPSG:28350")
    assert survey.stations[0, 0] == pytest.approx(500_000)
    misnamed = {"Longitude": PLACES["x"], "Latitude": PLACES["y"], "z": 0, "g_z": EAST}
    assert gi.io.read_survey(table(tmp_path, misnamed, crs=28350)).crs == "EPSG:28350"


READERS = {
    "samples": lambda path, crs: gi.io.read_samples(path, "density", crs=crs).points,
    "collars": lambda path, crs: gi.io.read_samples(path, "density", collars=path, crs=crs).points,
    "cells": lambda path, crs: gi.io.read_constraints(path, "density", crs=crs).points,
    "outcrop": lambda path, crs: gi.io.read_logs(path, collars=None, crs=crs).locations,
    "holes": lambda path, crs: gi.io.read_holes(path, crs=crs)[["x", "y"]].to_numpy(),
    "terrain": lambda path, crs: gi.io.read_topography(path, crs=crs),
}


@pytest.mark.parametrize("read", READERS.values(), ids=READERS)
def test_every_table_is_held_against_the_projection(tmp_path, read):
    others = {"z": 0, "hole": list("abcdefghijkl"), "depth": 1, "density": 90, "rock": "ore"}
    with pytest.raises(gi.InputError, match=r"AGD84.*GDA94"):
        read(table(tmp_path, PLACES | others, crs=20350), "EPSG:28350")
    degrees = table(tmp_path, {"lon": 117 + EAST / 1e5, "lat": -31 + NORTH / 1e5} | others, "b.csv")
    assert read(degrees, "EPSG:28350")[0, 0] == pytest.approx(500_000)


def test_a_job_holds_its_other_files_against_the_projection(tmp_path, command):
    survey = table(tmp_path, PLACES | {"z": 1, "g_z": EAST}, crs=28350)
    gi.io.write_mesh(tmp_path / "m.msh", gi.Mesh.regular((400_000, 6_500_000, -90), (4, 4, 3), 30))
    (tmp_path / "m.prj").write_text(pyproj.CRS(20350).to_wkt("WKT1_ESRI"))
    assert "AGD84" in command("invert", survey, "--mesh", tmp_path / "m.msh", "--dry-run")[2]
    (tmp_path / "m.obj").write_text("v 4e5 65e5 0\nv 4e5 65e5 9\nv 400009 65e5 0\nf 1 2 3\n")
    with pytest.raises(gi.InputError, match="AGD84"):
        gi.io.read_wireframe(tmp_path / "m.obj", crs="EPSG:28350")


def usable_projections(count):
    """Return some of the register's projections, each with a place in its middle."""
    listed = pyproj.database.query_crs_info("EPSG", pyproj.enums.PJType.PROJECTED_CRS)
    codes = [int(info.code) for info in listed[:: len(listed) // count]]
    for code in [2193, 3006, 2180, 31467, 5343, 6257, 27572, 20790, 3031, *codes]:
        system = pyproj.CRS(code)
        area = system.area_of_use
        axes = {(axis.direction, axis.unit_name) for axis in system.axis_info}
        if area.west < area.east and (
            code == 3031 or axes == {("east", "metre"), ("north", "metre")}
        ):
            degrees = (area.west + area.east) / 2, (area.south + area.north) / 2
            yield f"EPSG:{code}", degrees


@pytest.mark.filterwarnings("ignore::geoinv.GeoinvWarning")
@pytest.mark.parametrize("count", [12, pytest.param(400, marks=pytest.mark.slow)])
def test_projections_survive_our_files(tmp_path, count):
    for crs, degrees in usable_projections(count):
        try:
            x, y = pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform(*degrees)
        except pyproj.exceptions.ProjError:
            continue
        nodes = {"y": y + 10 * np.arange(3), "x": x + 10 * np.arange(3)}
        grid = xr.DataArray(np.ones((3, 3)), nodes, name="g_z", attrs={"crs": crs})
        for name in ("a.csv", "a.nc", "a.tif"):
            gi.io.write_grid(tmp_path / name, grid)
            survey = gi.io.read_survey(tmp_path / name, kind="gravity", elevation=0, crs=crs)
            np.testing.assert_allclose(survey.stations[0, :2], [x, y], atol=1e-3, err_msg=crs)


@pytest.mark.parametrize(("crs", "degrees"), [(27572, (4.0, 46.0)), (20790, (-8.9, 39.0))])
def test_other_prime_meridians(tmp_path, crs, degrees):
    place = {"lon": degrees[0] + EAST / 1e7, "lat": degrees[1] + NORTH / 1e7, "z": 0, "tmi": EAST}
    survey = gi.io.read_survey(table(tmp_path, place), crs=f"EPSG:{crs}", field=FIELD)
    project = pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform
    here, north = np.array([project(*degrees), project(degrees[0], degrees[1] + 1e-3)])
    np.testing.assert_allclose(survey.stations[0, :2], here, atol=1)
    assert survey.field.declination == pytest.approx(
        np.degrees(np.arctan2(*north - here)), abs=0.01
    )


def test_a_grid_in_kilometres_is_written_in_its_place(tmp_path):
    attributes = {"crs": "EPSG:28350", "metres_per_unit": 1000.0}
    grid = xr.DataArray(np.ones((2, 2)), {"y": [6500, 6501], "x": [400, 401]}, attrs=attributes)
    for name in ("a.tif", "a.nc"):
        gi.io.write_grid(tmp_path / name, grid)
        assert gi.io.read_grid(tmp_path / name)["x"].values.tolist() == [400_000, 401_000]
    assert xr.load_dataset(tmp_path / "a.nc")["crs"].grid_mapping_name == "transverse_mercator"
    with rasterio.open(tmp_path / "a.tif") as file:
        assert (file.crs.to_epsg(), file.xy(1, 0)) == (28350, (400_000, 6_500_000))


@pytest.mark.parametrize("lost", [1, 12, 300])
@pytest.mark.parametrize("degrees", [False, True])
def test_zeros_between_fixes_are_dropped_whatever_their_share(tmp_path, lost, degrees):
    places = {"lon": 24 + EAST / 1e5, "lat": 60 + NORTH / 1e5} if degrees else PLACES
    rows = pd.DataFrame(places | {"z": 90, "g_z": EAST}).reindex(range(12 + lost), fill_value=0)
    with pytest.warns(gi.GeoinvWarning, match=f"dropped {lost} of"):
        survey = gi.io.read_survey(table(tmp_path, rows))
    assert len(survey) == 12 and np.ptp(survey.stations, axis=0).max() < 130


def test_the_origin_of_a_local_grid_is_a_position(tmp_path):
    assert len(gi.io.read_survey(table(tmp_path, {"x": EAST, "y": NORTH, "z": 0, "g_z": 1}))) == 12


def test_a_hole_may_be_named_with_a_hash(tmp_path):
    (tmp_path / "a.csv").write_text("Hole,x,y,z\n# drilled in May\n#7,1,2,3\nB,4,5,6\n")
    assert gi.io.read_holes(tmp_path / "a.csv")["hole"].tolist() == ["#7", "B"]
    (tmp_path / "a.csv").write_text("x,y,z,g_z\n#70,1,2,3\n71,4,5,6\n")
    with pytest.warns(gi.GeoinvWarning, match="start as comments"):
        assert len(gi.io.read_survey(tmp_path / "a.csv")) == 1


def test_a_rock_is_one_in_any_case_and_a_faulty_first_row_is_no_header(tmp_path):
    rows = "till,,0.001\nHost,2600,0\nore,3000,0.1\nORE,3200,0.1\nore,3100,0.1\n"
    (tmp_path / "a.csv").write_text(f"rock,density,susceptibility\n{rows}")
    found = gi.io.read_rocks(tmp_path / "a.csv")
    assert (set(found), np.mean(found["ore"]["contrast"]["density"])) == ({"ore", "till"}, 500)
