from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import geoinv as gi
from geoinv.covariance.labelled import cell_dataset
from geoinv.sampling.account import Account, Brief
from geoinv.uncertainty import next_holes
from geoinv.uncertainty.planning import collars
from geoinv.uncertainty.planning.paths import metres_in_cells, straight_holes

from cases import BLOCK_MESH, block, block_gravity, grid_stations, hilly_mesh

MESH = gi.Mesh.regular((0, 0, -400), (20, 12, 8), 50)


def posterior_of(draws, mesh=MESH, cores=()):
    """Return a posterior that has just these realizations, so that the right plan is known."""

    def labelled(values):
        return cell_dataset(mesh, {"density": np.array(values, float).ravel()})

    return SimpleNamespace(
        mesh=mesh,
        account=Account(),
        brief=Brief(),
        logs=[],
        data=[gi.Gravity([[1, 1, 0], [999, 599, 0]]), *cores],
        prior=SimpleNamespace(properties=("density",)),
        mean=labelled(draws.mean(axis=0)),
        std=labelled(draws.std(axis=0)),
        resolved=labelled(np.ones(mesh.shape)),
        stream=lambda count, seed: map(labelled, draws[:count]),
        _analyses={},
    )


def two_bodies():
    """A sure body in the west, and in the east one that is there in 70%, at varying size."""
    draws, random = np.zeros((100, *MESH.shape)), np.random.default_rng(0)
    draws[:, 3:6, 3:9, 2:7] = 500
    for draw in draws[:70]:
        draw[6 - random.integers(2, 6) : 6, 4:8, 14:18] = 500
    return draws


def walked(mesh, hole, values):
    ends = hole[["x", "y", "z"]].to_numpy(float), hole[["x_end", "y_end", "z_end"]].to_numpy(float)
    cells = mesh.locate(np.linspace(*ends, 20_001)[1::2])
    inside = (cells >= 0) & mesh.active.ravel()[cells]
    return (values.reshape(-1, mesh.size)[:, cells] * inside).mean(axis=1) * hole["length"]


@given(st.floats(0, 360), st.floats(-90, 20), st.floats(1, 200), st.integers(0, 99))
def test_metres_in_cells_are_those_of_a_walk_down_the_hole(azimuth, dip, length, seed):
    mesh, random = hilly_mesh(uneven=True), np.random.default_rng(seed)
    hole = straight_holes(
        random.uniform([-20, 0, -30], [120, 125, 20], (1, 3)), azimuth, dip, length
    )
    values = random.random(mesh.size)
    assert metres_in_cells(mesh, hole) @ values == pytest.approx(
        walked(mesh, hole.iloc[0], values), abs=0.1
    )


def test_a_hole_points_as_its_angles_say():
    hole = straight_holes(np.zeros((1, 3)), 90, -60, 100).iloc[0]
    np.testing.assert_allclose(hole[["x_end", "y_end", "z_end"]], [50, 0, -86.6025], atol=1e-4)


@pytest.mark.parametrize("sign", [1, -1])
def test_holes_test_both_bodies_and_state_what_the_realizations_hold(sign):
    draws = two_bodies()
    holes = next_holes(posterior_of(sign * draws), sign * 250, count=4, length=380)
    assert holes["x"][1] < 400 < 650 < holes["x"][2]
    assert holes["chance"][[1, 2]].tolist() == [1, 0.7]
    assert holes["length"][1] == 275
    assert (holes["length"] <= 380).all() and (holes["z"] == 0).all()
    middles = (holes[["x", "y"]].to_numpy() + holes[["x_end", "y_end"]].to_numpy()) / 2
    assert np.sort(np.linalg.norm(middles[:, None] - middles, axis=2))[:, 1].min() > 90
    for _, hole in holes.iterrows():
        cut = walked(MESH, hole, draws > 250)
        stated = hole[["cut_p10", "cut_p50", "cut_p90"]].astype(float)
        np.testing.assert_allclose(
            stated, np.quantile(cut, [0.1, 0.5, 0.9], method="weibull"), atol=0.1
        )


def test_for_tonnage_the_uncertain_body_comes_first():
    assert (
        next_holes(posterior_of(two_bodies()), 250, count=1, goal="tonnage", dip=-90)["x"][1] > 650
    )


def test_a_sheet_whose_place_is_uncertain_is_drilled_across():
    draws = np.zeros((100, *MESH.shape))
    for number, draw in enumerate(draws):
        draw[:7, :, 9 + number % 3] = 500
    hole = next_holes(posterior_of(draws), 250, count=1, length=400).iloc[0]
    assert (hole["dip"] > -90, hole["chance"]) == (True, 1)
    assert abs(np.sin(np.radians(hole["azimuth"]))) > 0.7


def test_limits_are_kept():
    posterior = posterior_of(two_bodies())
    holes = next_holes(posterior, 250, count=3, dip=(50, 70), azimuth=(340, 20), length=300)
    assert holes["dip"].between(-70, -50).all() and holes["azimuth"].isin([340, 20]).all()
    for area in ([500, 1000, 0, 600], [[500, 0], [1000, 0], [1000, 600], [500, 600]]):
        assert (next_holes(posterior, 250, count=2, area=area)["x"] > 500).all()
    hole = next_holes(
        posterior, 250, count=1, collars=[[410, 310], [560, 20]], topography=12.0
    ).iloc[0]
    assert hole[["x", "y", "z", "azimuth"]].tolist() == [410, 310, 12, 270]


def test_collars_stand_on_hills_and_holes_stay_in_the_mesh(random):
    mesh = hilly_mesh()
    draws = 500.0 * (random.random((100, *mesh.shape)) < 0.3)
    holes = next_holes(posterior_of(draws, mesh), 250, count=3, length=500, dip=-45)
    assert mesh.contains(holes[["x", "y", "z"]] - [0, 0, 0.01]).all()
    np.testing.assert_allclose(holes["z"], mesh.surface_at(holes[["x", "y"]].to_numpy()), atol=1e-3)
    ends = holes[["x_end", "y_end", "z_end"]].to_numpy().round(6)
    assert (mesh.locate(ends) >= 0).all()


def test_of_very_many_collars_the_promising_ones_are_tried(monkeypatch):
    posterior = posterior_of(two_bodies())
    expected = next_holes(posterior, 250, count=2)
    monkeypatch.setattr(collars, "_MOST_COLLARS", 60)
    pd.testing.assert_frame_equal(next_holes(posterior, 250, count=2), expected)


def test_own_holes_are_scored_and_their_ground_counts_as_tested():
    own = pd.DataFrame({"x": [225, 525], "y": [325, 325], "hole": ["A", "B"]})
    holes = next_holes(posterior_of(two_bodies()), 250, count=1, holes=own, length=400)
    assert holes["hole"].tolist() == ["A", "B", "plan-1"]
    assert holes["cut_p50"][[1, 2]].tolist() == [150, 0]
    assert holes["x"][3] > 650
    by_ends = holes[["x", "y", "z", "x_end", "y_end", "z_end"]]
    again = next_holes(posterior_of(two_bodies()), 250, count=0, holes=by_ends)
    np.testing.assert_allclose(again["cut_p90"], holes["cut_p90"])


def test_a_drilled_body_gives_way_to_an_untested_one():
    cores = gi.Samples("density", [[225, 325, -z] for z in range(25, 300, 50)], np.ones(6), 1)
    assert next_holes(posterior_of(two_bodies(), cores=[cores]), 250, count=1)["x"][1] > 650


def test_no_hole_is_proposed_twice():
    draws = two_bodies()
    draws[:5, 0] = 500
    with pytest.warns(gi.GeoinvWarning, match="Only 1 of 3"):
        next_holes(posterior_of(draws), 250, count=3, collars=[[225, 325]], dip=-90, length=400)


def test_barren_ground_gets_no_holes_and_a_warning():
    with pytest.warns(gi.GeoinvWarning, match="Only 0 of 5"):
        holes = next_holes(posterior_of(two_bodies()), 900)
    assert holes.empty and "cut_p90" in holes


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"goal": "gold"}, "Choose from: ore, tonnage"),
        ({"count": 0}, "at least 1"),
        ({"length": 0}, "above zero"),
        ({"dip": -100}, "between -90"),
        ({"area": [5, 1, 0, 9]}, "west, east"),
        ({"area": [2000, 3000, 0, 9]}, "No collar lies"),
        ({"collars": [[5000, 0]]}, "outside the mesh"),
        ({"collars": [[9, 9, 5000]]}, "Check their elevations"),
        ({"holes": pd.DataFrame({"x": [9], "y": [9], "z": [-5], "dip": [90]})}, "rise from"),
        ({"holes": pd.DataFrame({"x": [9], "y": [9], "dip": [-60]})}, "no azimuth"),
        ({"holes": pd.DataFrame({"x": [9], "y": [9], "dip": [90]})}, "negative down"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(gi.InputError, match=words):
        next_holes(posterior_of(two_bodies()), 250, **options)


@pytest.mark.slow
def test_holes_and_stations_from_sampled_bodies():
    posterior = gi.invert(BLOCK_MESH, block_gravity())
    holes = next_holes(posterior, 200, count=2, length=300)
    assert all(walked(BLOCK_MESH, hole, block() > 200) > 0 for _, hole in holes.iterrows())
    assert holes["chance"][1] > 0.9
    best = gi.uncertainty.next_stations(
        posterior, gi.Gravity(grid_stations(7, 700, 1), error=1e-3), count=1
    )
    assert np.hypot(best["x"][1] - 400, best["y"][1] - 300) < 200
    assert 0 < best["share_so_far"][1] < 0.5


def test_without_a_job_the_defaults_are_the_released_ones():
    posterior = posterior_of(two_bodies())
    stated = next_holes(posterior, 250, count=5, goal="ore", dip=(-90, -60))
    pd.testing.assert_frame_equal(next_holes(posterior, 250), stated)


def test_the_limits_of_the_job_hold_unless_others_are_given():
    posterior = posterior_of(two_bodies())
    posterior.brief = Brief(plan={"count": 2, "length": 180, "dip": -70, "cutoff": 900})
    holes = next_holes(posterior, 250)
    assert (len(holes), set(holes["dip"]), holes["length"].max()) == (2, {-70}, 180)
    holes = next_holes(posterior, 250, count=1, dip=-90)
    assert (len(holes), set(holes["dip"]), holes["length"].max()) == (1, {-90}, 180)


def test_a_hole_goes_on_until_it_is_out_of_the_ore():
    """The deeper ore is tested by an earlier hole, and is no reason to stop inside it."""
    draws = np.zeros((100, *MESH.shape))
    draws[:, 2:7, 5, 5] = 500
    cores = gi.Samples("density", [[325, 275, -275]], [500.0], 1)
    hole = next_holes(posterior_of(draws, cores=[cores]), 250, count=1, dip=-90).iloc[0]
    assert (hole["cut_p10"], hole["z_end"]) == (250, -325)


def test_no_hole_over_two_kilometres_is_proposed_unasked():
    mesh = gi.Mesh.regular((0, 0, -8000), (20, 12, 16), (50, 50, 500))
    draws = np.zeros((100, *mesh.shape))
    draws[:, 4:14, 3:9, 2:7] = 500
    with pytest.warns(gi.GeoinvWarning, match="Only 0 of 1"):
        next_holes(posterior_of(draws, mesh), 250, count=1, dip=-90)
    assert next_holes(posterior_of(draws, mesh), 250, count=1, length=7000)["length"][1] > 6000
    draws[:, 13:15, 4:8, 14:18] = 500
    hole = next_holes(posterior_of(draws, mesh), 250, count=1, dip=-90).iloc[0]
    assert hole["x"] > 650 and 1500 < hole["length"] <= 2000


def test_names_skip_the_holes_that_are_drilled_or_stated():
    cores = gi.Samples("density", [[225, 325, -75]], [500.0], 1, holes=["PLAN-1"])
    own = pd.DataFrame({"x": [525], "y": [325], "hole": ["plan-3"]})
    holes = next_holes(posterior_of(two_bodies(), cores=[cores]), 250, count=2, holes=own)
    assert holes["hole"].tolist() == ["plan-3", "plan-2", "plan-4"]


def test_the_tables_of_a_plan_are_read_back_as_they_are(tmp_path):
    holes = next_holes(posterior_of(two_bodies()), 250, count=2, dip=-60)
    collars, surveys, cores = (tmp_path / f"{name}.csv" for name in ("collars", "surveys", "cores"))
    gi.io.write_holes(collars, surveys, holes)
    cores.write_text(f"hole,depth,density\nplan-2,{holes['length'][2]},500\n")
    for table in (surveys, None):
        found = gi.io.read_samples(cores, "density", collars=collars, surveys=table, units="kg/m3")
        np.testing.assert_allclose(found.points, holes.loc[[2], ["x_end", "y_end", "z_end"]], 1e-4)
