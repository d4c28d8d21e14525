"""Inversions with listed units and logs, on known ground."""

import warnings

import numpy as np
import pytest
import xarray as xr

import geoinv as gi

from cases import BLOCK_MESH as MESH
from cases import FIELD, block, block_gravity, grid_stations, measured

X, Y = np.meshgrid(*MESH.centres[:2])
BASE = 28 + 15 * np.sin(X / 130) * np.cos(Y / 170)
UNITS = [
    gi.Bodies({"density": (350, 700)}, name="ore"),
    gi.Cover((10, 50), {"density": (-500, -300)}, name="till", compaction=0),
]


def filled(base):
    return np.clip((base + MESH.z_edges[1:, None, None]) / 50, 0, 1)


def hole(x, y, depths, rocks, name):
    points = np.array([[x, y, -depth] for depth in depths])
    return gi.Logs(points[:-1], points[1:], rocks, holes=name)


def covered_block():
    survey = gi.Gravity(grid_stations(12, 700, 10))
    return measured(MESH, block() - 400 * filled(BASE), survey, np.random.default_rng(0), 0.008)


@pytest.fixture(scope="module")
def posterior():
    through = hole(375, 325, [0, BASE[6, 7], 50, 150, 250], ["till", "host", "ore", "host"], "A")
    beside = hole(125, 575, [0, BASE[11, 2], 250], ["till", "host"], "B")
    with warnings.catch_warnings():
        warnings.simplefilter("error", gi.GeoinvWarning)
        return gi.invert(MESH, [covered_block(), through, beside], ground=UNITS)


def test_logs_are_honoured_with_their_contacts_inside_cells(posterior):
    assert posterior.rocks.rock.values.tolist() == ["host", "ore", "till"]
    np.testing.assert_allclose(posterior.rocks.sum("rock"), 1)
    assert posterior.rocks.sel(rock="ore", x=375, y=325, z=[-75, -125]).min() >= 0.95
    assert posterior.rocks.sel(rock="host", x=125, y=575, z=slice(-250, -50)).min() >= 0.95
    assert posterior.info["logs"]["honoured"] > 0.95
    low, high = posterior.thickness("till").sel(x=125, y=575).quantile([0.05, 0.95])
    assert BASE[11, 2] - 7 < low < BASE[11, 2] < high < BASE[11, 2] + 7


def test_the_base_and_the_ore_are_found_and_planned_for_by_name(posterior):
    thickness = posterior.thickness("till").values
    assert np.sqrt(np.mean((thickness.mean(axis=0) - BASE) ** 2)) < 0.7 * BASE.std()
    np.testing.assert_allclose(posterior.base("till"), -thickness)
    target = gi.uncertainty.targets(posterior, "ore").iloc[0]
    assert (target["x"], target["y"]) == pytest.approx((400, 300), abs=30)
    assert 0.8 * target["volume_p10"] < 4e6 < 1.2 * target["volume_p90"]
    assert 350 < target["contrast_p50"] < 700
    volumes = gi.uncertainty.tonnage(posterior, "ore")["volume"].values[:, 0]
    np.testing.assert_allclose(volumes, posterior.thickness("ore").sum(("y", "x")) * 2500)
    assert gi.uncertainty.next_holes(posterior, "ore", count=1)["chance"][1] > 0.6


def test_rocks_and_logs_are_stored(posterior, tmp_path):
    posterior.save(tmp_path / "result.nc")
    again = gi.load(tmp_path)
    xr.testing.assert_equal(again.rocks, posterior.rocks)
    xr.testing.assert_equal(again.thickness("till", seed=2), posterior.thickness("till", seed=2))
    assert (repr(again.logs), str(again.ground)) == (repr(posterior.logs), str(posterior.ground))
    assert again.residuals().equals(posterior.residuals())


@pytest.mark.slow
def test_geology_that_cannot_explain_the_readings_is_warned_of_with_its_place():
    with pytest.warns(gi.GeoinvWarning, match="stated geology cannot explain"):
        info = gi.invert(MESH, block_gravity(), ground=[gi.Cover((2, 6))]).info
    left = info["unexplained"]["g_z"]
    assert (left["x"], left["y"]) == pytest.approx((400, 300), abs=70)


def test_holes_that_conflict_are_named():
    twins = [
        hole(400, 300, [60, 140], [rock], name) for rock, name in (("ore", "A"), ("host", "B"))
    ]
    with pytest.warns(gi.GeoinvWarning) as said:
        gi.invert(MESH, [block_gravity(), *twins], ground=UNITS[:1], effort=0.3)
    assert "holes A and B conflict" in str(said[0].message)


@pytest.mark.slow
def test_a_log_that_the_survey_rules_out_is_named():
    wrong = hole(125, 575, [0, 100], ["ore"], "W7")
    right = hole(400, 300, [60, 140], ["ore"], "A")
    with pytest.warns(gi.GeoinvWarning, match="hole W7 conflict"):
        gi.invert(MESH, [block_gravity(), wrong, right], ground=UNITS[:1])


@pytest.mark.slow
def test_a_magnetic_basement_is_mapped_from_picks(random):
    base = 40 + 130 * np.exp(-((X - 350) ** 2 + (Y - 380) ** 2) / 170**2)
    survey = gi.Magnetic(grid_stations(12, 700, 30), field=FIELD)
    survey = measured(MESH, -0.02 * filled(base), survey, random, 1)
    picks = [[X[at], Y[at], -base[at]] for at in ((2, 2), (6, 5))]
    cover = gi.Cover((20, 250), {"susceptibility": (-0.03, -0.012)}, picks=picks)
    thickness = gi.invert(MESH, survey, ground=cover).thickness("cover").mean("realization")
    assert np.sqrt(np.mean((thickness - base) ** 2)) < 0.4 * base.std()


def test_depths_samples_and_collars_count_from_the_true_ground(tmp_path):
    mesh = MESH.below(-20)
    survey = block_gravity()
    top = gi.Samples("density", [[100, 100, -25]], [0], 5)
    prior = gi.Prior([gi.Covariance("spherical", {"density": 1e4}, 250)])
    gi.invert(mesh, [survey, top], prior).save(tmp_path / "result.nc")
    posterior = gi.load(tmp_path)
    assert gi.uncertainty.targets(posterior, 100)["depth_to_top"][1] == 0
    assert gi.uncertainty.next_holes(posterior, 100, count=1)["z"][1] == pytest.approx(-20)


@pytest.mark.parametrize(
    ("ground", "message"),
    [
        (UNITS, "unknown rock 'GRAN'.*units are host, ore, till"),
        ([UNITS[0], UNITS[0]], "2 units are named 'ore'"),
        ([UNITS[0], gi.Strata()], "List them first"),
        ("gaussian", "no rocks for logs"),
    ],
)
def test_refusals(ground, message):
    with pytest.raises(gi.InputError, match=message):
        gi.invert(MESH, [block_gravity(), hole(9, 9, [0, 50], ["GRAN"], "A")], ground=ground)
