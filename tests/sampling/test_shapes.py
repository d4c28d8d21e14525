"""Inversions for plates and pipes, for strong and remanent rock, and their comparison."""

import numpy as np
import pandas as pd
import pytest

import geoinv as gi
from geoinv.mcmc import State
from geoinv.mesh.tensor import cell_places
from geoinv.observations.surveys import angles_of, direction
from geoinv.sampling import inversion
from geoinv.uncertainty.findings import findings_of, only_shown
from geoinv.uncertainty.planning.worth import share_left
from geoinv.uncertainty.shells import target_shells

from benchmarks.shapes import Shape, wireframe
from cases import BLOCK_MESH as MESH
from cases import FIELD, block, grid_stations, measured

pytestmark = pytest.mark.filterwarnings("ignore::geoinv.GeoinvWarning")

STATIONS = grid_stations(12, 700, 20)
FINE = gi.Mesh.regular((100, 100, -280), (50, 50, 28), 10)
PLATE = Shape(False, np.array([300, 350, -50]), 50, 100, 30, 300, 200)
STRONG = {"susceptibility": (1, 6)}


def over(shapes, contrast, survey, **options):
    inside = np.any([shape.holds(cell_places(FINE)) for shape in shapes], axis=0)
    values = gi.forward(FINE, contrast * inside.reshape(FINE.shape), survey, **options)
    error = 0.01 * np.ptp(values)
    return survey.with_values(np.random.default_rng(0).normal(values, error), error)


def remanent_block():
    vector = direction(60, 20) + 3 * direction(-20, 130)
    turned = gi.Magnetic(STATIONS, field=FIELD, magnetization=angles_of(vector))
    model = block(0.02 * np.linalg.norm(vector))
    survey = measured(MESH, model, turned, np.random.default_rng(0), 6)
    core = [[410, 290, z] for z in (-60, -90, -120, -140)]
    return survey.replace(magnetization=None), gi.Samples("susceptibility", core, [0.02] * 4, 1e-3)


@pytest.fixture(scope="module")
def gravity():
    return over([PLATE], 900, gi.Gravity(STATIONS))


@pytest.fixture(scope="module")
def dense(gravity):
    return gi.invert(MESH, gravity, ground=gi.Plate({"density": (400, 1600)}, name="ore"))


@pytest.mark.parametrize(
    "units",
    [
        [gi.Plate(STRONG, remanence={}), gi.Cover((20, 60), {"susceptibility": 0.1}, remanence={})],
        [
            gi.Strata(remanence={}),
            gi.Bodies(STRONG, spread={"susceptibility": 0.2}),
            gi.Pipe(STRONG),
        ],
    ],
)
def test_the_gradient_of_the_posterior_matches_finite_differences(units, monkeypatch, random):
    survey = measured(MESH, block(2.0), gi.Magnetic(STATIONS, field=FIELD), random, 50)
    logs = gi.Logs([[400, 300, -70]], [[400, 300, -130]], units[-1 if units[2:] else 0].name)

    def stop(density, *others):
        raise StopIteration(density)

    monkeypatch.setattr(inversion, "run_chains", stop)
    monkeypatch.setattr(inversion, "with_continuation_chosen", lambda stack, *others: stack)
    with pytest.raises(StopIteration) as stopped:
        gi.invert(MESH, [survey, logs], ground=units)
    density = stopped.value.value
    assert density.terms[0].total_fields
    position, nuisance = density.start(8, random)
    # The continuation's share comes last. Here the rim matters.
    position[:, -1] = 2
    gradient = density.evaluate(State(position, nuisance), 0.5).gradient
    count = density.stack.count
    steps = np.zeros((count + 1, position.shape[1]), "f4")
    steps[:count, -count:] = np.eye(count)
    steps[count, :-count] = 0.2 * random.normal(size=position.shape[1] - count)
    for step in 2e-3 * steps:
        ahead, behind = (
            density.evaluate(State(position + sign * step, nuisance), 0.5).log_likelihood
            for sign in (1, -1)
        )
        expected = (ahead - behind) / 2
        # A face that crosses a cell's side within the step spoils the difference of one chain.
        misses = np.sort(np.abs(gradient @ step - expected))[:-1]
        assert np.linalg.norm(misses) < 0.03 * np.linalg.norm(expected) + 2e-3


def test_a_plate_is_found_and_is_one_target_of_its_own_shape(dense):
    (target,) = gi.uncertainty.targets(dense).itertuples()
    assert (target.form, target.presence) == ("sheet", 1)
    assert (target.dip, target.dip_direction) == pytest.approx((50, 100), abs=9)
    assert target.depth_to_top_p50 == pytest.approx(50, abs=12)
    assert target.mass_p50 == pytest.approx(900 * 30 * 300 * 200, rel=0.15)
    (shell,) = target_shells(findings_of(dense)[0], None, 0)
    assert len(shell.corners) == 8
    assert np.linalg.det(shell.corners[shell.triangles]).sum() / 6 == pytest.approx(
        target.volume_p50, rel=0.5
    )
    assert any(line.startswith("ore: dip") for line in gi.report.findings(dense))


def test_a_plate_that_is_only_shown_for_its_holes_is_no_target(dense):
    shown = only_shown(findings_of(dense)[0].criterion)
    assert shown.targets.empty
    assert not shown.numbers.any()


def test_a_wrong_wireframe_is_named_and_loses_the_comparison(gravity, dense, tmp_path):
    wrong = gi.Solid(wireframe(PLATE._replace(dip=85, towards=280)), name="ore")
    with pytest.warns(gi.GeoinvWarning, match="stated geology"):
        other = gi.invert(MESH, gravity, ground=wrong, effort=0.15)
    other.save(tmp_path / "wrong.nc")
    table = gi.compare(tmp_path / "wrong.nc", dense, dense, page=tmp_path / "page.html")
    assert table["verdict"].tolist() == ["clearly worse", "best", "best"]
    assert "clearly prefer result 2" in (tmp_path / "page.html").read_text("utf-8")
    prior = gi.Prior([gi.Covariance("spherical", {"density": 1e4}, 300)])
    with pytest.raises(gi.InputError, match="Invert the same readings"):
        gi.compare(dense, gi.invert(MESH, gravity.subset(slice(100)), prior))


def test_scores_are_the_densities_of_readings_that_were_left_out(gravity):
    few = gravity.subset(slice(0, None, 12))
    priors = [gi.Prior([gi.Covariance("spherical", {"density": s}, 300)]) for s in (1e2, 1e4)]
    densities = np.zeros((2, len(few)))
    for row, prior in zip(densities, priors, strict=True):
        for index in range(len(few)):
            one = np.arange(len(few)) == index
            ((mean, std, error),) = (
                gi.invert(MESH, few.subset(~one), prior).predict(few.subset(one)).values
            )
            variance = std**2 + error**2
            row[index] = -((few.values[index] - mean) ** 2 / variance + np.log(variance)) / 2
    table = gi.compare(*(gi.invert(MESH, few, prior) for prior in priors))
    totals = densities.sum(axis=1)
    np.testing.assert_allclose(table["score"], totals - totals.max(), atol=1e-6)
    error = np.sqrt(len(few)) * np.diff(densities, axis=0).std()
    assert table["score_error"].max() == pytest.approx(error)


@pytest.mark.parametrize("signal", [0, 1, 3])
def test_the_share_left_of_a_quantity_is_that_of_gaussian_theory(signal, random):
    values = random.normal(size=300)
    readings = np.column_stack([signal * values, random.normal(size=(300, 5))])
    found = share_left(readings, np.exp(values), np.arange(300) % 10)
    assert found == pytest.approx((1 + signal**2) ** -0.5, abs=0.04)


def test_magnetics_over_a_dense_plate_are_worth_something_only_near_it(dense):
    near, far = (gi.Magnetic(grid_stations(12, 700, up), error=3, field=FIELD) for up in (20, 2e4))
    with pytest.warns(gi.GeoinvWarning, match="No susceptibility is stated for ore"):
        worth = gi.uncertainty.survey_worth(dense, near).set_index("quantity")
    assert worth["narrowing"]["dip"] > 0.25
    assert worth["narrowing"]["moment"] > 0.6
    assert gi.uncertainty.survey_worth(dense, far)["narrowing"].max() < 0.1
    assert gi.uncertainty.next_stations(dense, near, count=2)["variance_removed"].min() > 0


@pytest.mark.slow
def test_a_log_under_cover_fixes_the_thickness_and_is_set_beside_its_forecast(gravity, dense):
    # Where this hole enters and leaves the plate.
    depths = np.arange(0, 250, 0.5)
    top, base = depths[PLATE.holds(np.array([[370, 340, -d] for d in depths]))][[0, -1]]
    ends = np.array([[370, 340, -depth] for depth in (0, 20, top, base, 250)])
    logs = gi.Logs(ends[:-1], ends[1:], ["till", "host", "ore", "host"], holes="A")
    ground = [
        gi.Plate({"density": (400, 1600)}, name="ore"),
        gi.Cover(20, {"density": 0}, name="till"),
    ]
    after = gi.invert(MESH, [gravity, logs], ground=ground)
    assert after.info["logs"]["honoured"] > 0.95
    assert after.parameters["ore_top"].min() >= 19.9
    (hole,) = gi.uncertainty.hole_forecasts(dense, after).itertuples()
    assert (hole.hole, hole.quantity, hole.found) == ("A", "ore", pytest.approx(base - top))
    assert hole.found / 2 < hole.p50 < 2 * hole.found
    moved = gi.uncertainty.target_changes(dense, after).set_index("quantity").loc["thickness"]
    assert 24 < moved["after_p10"] < moved["after_p90"] < 38
    assert moved["before_p90"] - moved["before_p10"] > 14


@pytest.mark.slow
def test_a_plate_and_a_pipe_each_take_their_own_anomaly():
    plate = PLATE._replace(head=np.array([200, 230, -40]), length=200, extent=150, towards=20)
    pipe = Shape(True, np.array([500, 500, -40]), 80, 0, 70, 0, 200)
    survey = over([plate, pipe], 0.03, gi.Magnetic(STATIONS, field=FIELD))
    weak = {"susceptibility": (0.01, 0.05)}
    states = gi.invert(
        MESH, survey, ground=[gi.Plate(weak), gi.Pipe(weak, near=(480, 520))]
    ).parameters
    places = states[["plate_x", "plate_y", "pipe_x", "pipe_y"]].quantile([0.25, 0.75])
    np.testing.assert_allclose(places, [[200, 230, 500, 500]] * 2, atol=35)


@pytest.mark.slow
def test_an_ironstone_has_its_dip_only_if_it_demagnetizes_itself(tmp_path):
    survey = over(
        [PLATE], 3.0, gi.Magnetic(STATIONS, field=gi.Field(50_000, -85, 90)), demagnetize=True
    )
    posterior = gi.invert(MESH, survey, ground=gi.Plate(STRONG))
    assert posterior.parameters["plate_dip"].median() == pytest.approx(50, abs=6)
    assert posterior.info["misfits"]["tmi"] < 1.2
    assert 0 < posterior.info["demagnetization"]["tmi"] < 0.2 * survey.values.std()
    assert not any("not modelled" in doubt for doubt in gi.report.cautions(posterior))
    plain = gi.invert(MESH, survey.replace(magnetization=(-85, 90)), ground=gi.Plate(STRONG))
    assert abs(plain.parameters["plate_dip"].median() - 50) > 10
    posterior.save(tmp_path / "result.nc")
    again = gi.load(tmp_path / "result.nc")
    assert again.simulate(2, seed=1).equals(posterior.simulate(2, seed=1))
    pd.testing.assert_frame_equal(again.predict(survey), posterior.predict(survey))
    assert again.magnetization.equals(posterior.magnetization)


@pytest.mark.slow
def test_core_and_a_survey_give_the_ratio_of_a_remanence():
    survey, core = remanent_block()
    ends = np.array([[410, 290, z] for z in (0, -50, -150, -250)])
    logs = gi.Logs(ends[:-1], ends[1:], ["host", "bodies", "host"])
    posterior = gi.invert(MESH, [survey, core, logs], ground=gi.Bodies(remanence={}))
    states = posterior.parameters.median(numeric_only=True)
    assert states["bodies_remanence_ratio"] == pytest.approx(3, rel=0.3)
    found = direction(
        states["bodies_remanence_inclination"], states["bodies_remanence_declination"]
    )
    assert found @ direction(-20, 130) > np.cos(np.radians(12))
    assert states["kind_1_susceptibility_contrast"] == pytest.approx(0.02, rel=0.4)
    with pytest.warns(gi.GeoinvWarning, match="^The core's susceptibility .* remanence"):
        gi.invert(MESH, [survey, core], ground=gi.Plate({"susceptibility": 0.02}), effort=0.5)


def test_a_stated_direction_of_dip_is_kept_and_a_cover_moves_the_top_down_the_dip(gravity):
    sizes = {"thickness": 30, "length": 300, "extent": 200, "top": 20}
    plate = gi.Plate({"density": 900}, dip=45, dip_direction=90, **sizes)
    states = [
        gi.invert(MESH, gravity, ground=ground, effort=0.05).parameters
        for ground in ([plate, gi.Cover(80, {"density": 0})], gi.Plate(dip_direction=270))
    ]
    np.testing.assert_allclose(states[0]["plate_top"], 80, atol=0.1)
    np.testing.assert_allclose(states[0]["plate_extent"], 200 - 60 * np.sqrt(2), atol=0.2)
    assert (states[1]["plate_dip_direction"] == 270).all()


def test_a_barren_cover_cannot_be_remanent():
    with pytest.raises(gi.InputError, match="has no susceptibility"):
        gi.invert(MESH, remanent_block()[0], ground=[gi.Plate(), gi.Cover(remanence={})])


def test_a_remanence_is_refused_beside_a_magnetization_or_without_magnetics(gravity):
    survey, _ = remanent_block()
    for data in (
        survey.replace(magnetization="unknown"),
        survey.replace(magnetization=(1, 2)),
        gravity,
    ):
        with pytest.raises(gi.InputError, match="remanence of plate"):
            gi.invert(MESH, data, ground=gi.Plate(remanence={}))


@pytest.mark.slow
@pytest.mark.report
def test_the_command_tests_listed_units_for_remanence(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    gi.io.write_survey("tmi.obs", remanent_block()[0])
    gi.io.write_survey("stations.obs", gi.Gravity(STATIONS, np.zeros(len(STATIONS)), 0.005))
    (tmp_path / "job.toml").write_text(
        '[[survey]]\nfile = "tmi.obs"\n[mesh]\ncell = 50\ndepth = 300\ntopography = 0\n'
        '[[unit]]\ntype = "plate"\ndip = 90\n'
        "contrast = {susceptibility = 0.02, density = [300, 900]}\n"
        '[candidates]\nfile = "stations.obs"\n'
    )
    status, said, errors = command("invert", "job.toml", "-o", "out")
    assert status == 0, errors
    assert "The remanence of plate is sampled" in said
    assert "mass from" in said.partition("A further survey:")[2]
    assert "Königsberger ratio" in (tmp_path / "out" / "report.html").read_text("utf-8")
    assert gi.job.schema.read_job(tmp_path / "out" / "job.toml").unit[0].remanence == {}
    status, said, errors = command("plan", "out", "--candidates", "stations.obs")
    assert (status, errors) == (0, "")
    assert "Target 1: depth to top" in said
    assert "do not choose" in command("compare", "out", "out")[1]
