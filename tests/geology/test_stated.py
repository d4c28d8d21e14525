"""Listed units and logs as pure functions, against geometry and finite differences."""

import numpy as np
import pytest
import pyvista

import geoinv as gi
from geoinv.geology.contrasts import Contrasts
from geoinv.geology.default_stack import Extent
from geoinv.geology.prior import Priors, ScalePrior
from geoinv.geology.stack import Ground, Latent, Stack
from geoinv.geology.stated_stack import stated_stack
from geoinv.geology.wireframes import wireframe_in_cells
from geoinv.sampling.log_points import log_points
from geoinv.sampling.logs import with_logs

CONTRASTS = Contrasts({}, {"density": 100.0, "susceptibility": 0.02}, {})
EXTENT = Extent(40.0, 400.0, (200.0, 200.0, 0.0))
FLAT = gi.Mesh.regular((0, 0, -200), (10, 10, 8), (40, 40, 25))
SLOPE = FLAT.below([[x, y, -0.15 * x] for x in (0, 400) for y in (0, 400)])
BALL = pyvista.Sphere(radius=70, center=(200, 200, -110), theta_resolution=60, phi_resolution=60)


def drawn(units, mesh=FLAT, count=200):
    stack = Stack(stated_stack(units, mesh, EXTENT, CONTRASTS, None), mesh)
    latent = stack.draw(np.random.default_rng(0), count)
    labels, bases, *_ = stack.geology(latent)
    return stack(latent)[0].contrasts.reshape(count, 2, *mesh.shape), labels, bases


def test_a_cover_fills_each_cell_by_its_exact_share_and_compacts():
    density = drawn([gi.Cover(60, {"density": -400}, compaction=2)], count=1)[0][0, 0, ::-1, 0, 0]
    shares = np.array([1, 1, 0.4, 0])
    expected = -400 * shares * np.exp(-2e-3 * np.array([12.5, 37.5, 62.5, 87.5]))
    np.testing.assert_allclose(density[:4], expected, atol=0.01)


def test_a_covers_base_keeps_its_span_under_the_true_ground_and_under_a_younger_one():
    _, labels, bases = drawn([gi.Cover(50, name="old"), gi.Cover((30, 60))], SLOPE)
    assert 0.85 < ((bases[:, 1] > 30) & (bases[:, 1] < 60)).mean() < 0.97
    assert np.median(bases[:, 0] - bases[:, 1]) == pytest.approx(50, abs=4)
    depths = (SLOPE.surface - SLOPE.centres[2][:, None, None]).reshape(8, -1)
    np.testing.assert_array_equal(labels.reshape(200, 8, -1) == 2, depths < bases[:, 1:])


def test_a_mapped_base_is_kept_to_its_error():
    base = [[x, y, -80 - 0.2 * y] for x in (0, 400) for y in (0, 400)]
    bases = drawn([gi.Cover(base=np.array(base), error=6)], SLOPE)[2].reshape(-1, 10, 10)
    misses = SLOPE.surface - bases + 80 + 0.2 * SLOPE.centres[1][:, None]
    assert abs(misses.mean()) < 1.5
    assert 5 < misses.std() < 8.5


def test_named_strata_dip_to_the_right_of_their_strike():
    strata = gi.Strata(
        dip=45, azimuth=0, rocks={"old": {"density": 100}, "young": {"density": -50}}
    )
    contrasts, labels, _ = drawn([strata])
    young = (labels == 2).mean(axis=0).reshape(FLAT.shape)
    up, north, east = (slope.mean() for slope in np.gradient(young, 25, 40, 40))
    assert (east / up, north / up) == pytest.approx((1, 0), abs=0.15)
    assert (contrasts[:, 0].min(), contrasts[:, 0].max()) == pytest.approx((-50, 100), abs=0.1)


def test_a_rock_has_its_stated_contrast_and_spread():
    inside = np.zeros(FLAT.shape, bool)
    inside[2:6, 3:7, 3:7] = True
    solid = gi.Solid(inside, {"density": 300}, name="a", spread={"density": 40})
    density = drawn([solid])[0][:, 0]
    assert density[:, inside].mean() == pytest.approx(300, abs=10)
    assert density[:, inside].std() == pytest.approx(40, rel=0.15)
    assert density[:, ~inside].std() < 4


@pytest.mark.parametrize("flip", [False, True])
def test_distances_are_those_of_a_sphere_at_map_coordinates_whichever_way_it_faces(flip):
    shift = np.array([5e5, 7e6, 0])
    mesh = gi.Mesh(*(edges + offset for edges, offset in zip(FLAT.edges, shift, strict=True)))
    faces = BALL.regular_faces[:, :: -1 if flip else 1]
    ball = pyvista.PolyData.from_regular_faces(BALL.points.astype(float) + shift, faces)
    z, y, x = np.meshgrid(*FLAT.centres[::-1], indexing="ij")
    expected = 70 - np.sqrt((x - 200) ** 2 + (y - 200) ** 2 + (z + 110) ** 2).ravel()
    found = wireframe_in_cells(ball, "ball", mesh, 50)[1]
    np.testing.assert_allclose(found, expected.clip(-50, 50), atol=0.2)


def test_a_small_gap_is_mended_and_an_open_or_distant_solid_is_refused_by_name():
    holed = pyvista.PolyData.from_regular_faces(BALL.points, BALL.regular_faces[3:])
    with pytest.warns(gi.GeoinvWarning, match="'ball' was open"):
        mended = wireframe_in_cells(holed, "ball", FLAT, 50)[1]
    np.testing.assert_allclose(mended, wireframe_in_cells(BALL, "ball", FLAT, 50)[1], atol=0.2)
    with pytest.raises(gi.InputError, match="'bowl' is open"):
        wireframe_in_cells(BALL.clip("z"), "bowl", FLAT, 50)
    with pytest.raises(gi.InputError, match=r"'far' .* holds no cell"):
        wireframe_in_cells(BALL.translate((9000, 0, 0)), "far", FLAT, 50)


@pytest.mark.parametrize("cooled", [0.5, 1])
def test_the_gradient_through_all_units_and_the_logs_matches_finite_differences(random, cooled):
    units = [
        gi.Strata(dip=(20, 50), azimuth=(0, 40), rocks=["a", "b", "c"], spread={"density": 30}),
        gi.Bed((30, 60), name="bed"),
        gi.Solid(BALL, error=10, name="ball"),
        gi.Bodies(proportion=(0.1, 0.3), name="ore", spread={"susceptibility": 0.01}),
        gi.Cover((20, 70), picks=[[100, 300, -60]]),
    ]
    prior = stated_stack(units, SLOPE, EXTENT, CONTRASTS, None)
    priors = Priors(EXTENT, prior, {}, ScalePrior(), ScalePrior(), {}, {})
    corners = np.linspace([150, 150, -25], [230, 220, -190], 6)
    logs = gi.Logs(corners[:-1], corners[1:], ["cover", "host", "ball", "ore", "b"])
    stack, (term,) = with_logs(priors, SLOPE, None, log_points([logs], SLOPE, priors))
    latent = stack.draw(random, 32)
    ground, pullback = stack(latent)
    by_contrast = random.normal(size=ground.contrasts.shape) / np.array([[400], [0.08]])
    by_margin = term.evaluate(ground, None, cooled).gradient["margins"]
    gradient = pullback(Ground(by_contrast.astype("f4"), None, by_margin))

    def value(white_noise, coordinates):
        moved, _ = stack(Latent(white_noise.astype("f4"), coordinates))
        total = (moved.contrasts * by_contrast).sum(axis=(1, 2))
        return total + term.evaluate(moved, None, cooled).log_likelihood

    def check(found, noise_step, coordinate_step):
        ahead = value(latent.white_noise + noise_step, latent.coordinates + coordinate_step)
        behind = value(latent.white_noise - noise_step, latent.coordinates - coordinate_step)
        expected = (ahead - behind) / 2
        assert np.linalg.norm(found - expected) < 0.04 * np.linalg.norm(expected) + 1e-5

    # Sharp units' shares have corners, which long steps would often cross.
    step = 3e-4 * random.normal(size=latent.white_noise.shape)
    check((gradient.white_noise * step).sum(axis=1), step, 0)
    for step in 6e-4 * np.eye(stack.count):
        check(gradient.coordinates @ step, 0, step)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: gi.Cover((60, 30)), "lower end first"),
        (lambda: gi.Cover(np.ones((4, 3))), "Give both or neither"),
        (lambda: gi.Bodies(name="host"), "is not 'host'"),
        (lambda: gi.Strata(dip=120), "at most 90"),
        (lambda: gi.Solid([1, 2], name="a"), "must be a wireframe"),
        (lambda: gi.Logs([[0, 0, 0]], [[0, 0, -9]], "a", error=2), "0.02"),
    ],
)
def test_what_cannot_be_meant_is_refused(make, message):
    with pytest.raises(gi.InputError, match=message):
        make()
