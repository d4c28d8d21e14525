"""A sharp unit lays its true volume, however thin it is, and what fills the map makes no edge."""

from dataclasses import replace

import numpy as np
import pytest
import pyvista
from hypothesis import given, settings
from hypothesis import strategies as st

import geoinv as gi
from geoinv.geology.continuation import ContinuationPrior, Rim
from geoinv.geology.contrasts import Contrasts
from geoinv.geology.default_stack import Extent, default_stack
from geoinv.geology.parameters import fixed, uniform
from geoinv.geology.stack import Ground, Latent, Stack
from geoinv.geology.stated_stack import stated_stack
from geoinv.mesh.tensor import ground_volumes

from cases import grid_stations

CONTRASTS = Contrasts({}, {"density": 100.0}, {})
EXTENT = Extent(70.0, 1000.0, (500.0, 500.0, 0.0))
FLAT = gi.Mesh.regular((0, 0, -600), (10, 10, 12), (100, 100, 50))
SLOPE = FLAT.below([[x, y, -0.15 * x] for x in (0, 1000) for y in (0, 1000)])


def laid(units, mesh=FLAT, **changes):
    prior = replace(stated_stack(units, mesh, EXTENT, CONTRASTS, None), **changes)
    stack = Stack(prior, mesh)
    latent = stack.draw(np.random.default_rng(0), 4)
    return stack(latent)[0], stack.geology(latent)


def volumes(ground, mesh=FLAT):
    return ground.contrasts[:, 0] @ (ground_volumes(mesh) * mesh.active).ravel() / 1000


@settings(max_examples=20)
@given(st.floats(2, 30), st.floats(0, 90), st.floats(0, 180), st.floats(-50, 50))
def test_a_thin_plate_keeps_its_volume_at_any_place_and_dip(thickness, dip, strike, shift):
    plate = pyvista.Cube(x_length=300, y_length=400, z_length=thickness, point_dtype="float64")
    plate = plate.rotate_y(dip).rotate_z(strike).translate((500 + shift, 500, -300 + shift))
    ground, geology = laid([gi.Solid(plate, {"density": 1000}, name="dyke")])
    assert volumes(ground) == pytest.approx(300 * 400 * thickness, rel=1e-3)
    assert geology.shares[:, 0] == pytest.approx(ground.contrasts[:, 0] / 1000, abs=1e-3)


def test_shares_are_those_of_a_box_with_a_cavity_that_passes_the_sloping_ground():
    outer = pyvista.Box((130, 460, 220, 570, -330, 90)).triangulate()
    cavity = pyvista.Box((210, 330, 300, 410, -280, -200)).triangulate()
    ground, _ = laid([gi.Solid(outer + cavity, {"density": 1000}, name="a")], SLOPE)
    widths = np.diff(SLOPE.x_edges.clip(130, 460))
    expected = 350 * widths @ (SLOPE.surface[0] + 330) - 120 * 110 * 80
    assert volumes(ground, SLOPE) == pytest.approx(expected, rel=1e-4)


def test_a_thin_bed_keeps_its_thickness_in_every_column():
    ground, _ = laid([gi.Bed(3, {"density": 1000}, depth=300)])
    metres = 50 * ground.contrasts.reshape(4, 12, -1).sum(axis=1) / 1000
    assert np.median(np.abs(metres - 3)) < 1e-3


def test_a_cover_on_a_slope_has_its_thickness_under_the_true_ground_and_hides_a_solid():
    box = pyvista.Box((0, 1000, 0, 1000, -700, 100))
    units = [gi.Solid(box, {"density": 0}, name="a"), gi.Cover(20, {"density": 1000}, compaction=0)]
    ground, geology = laid(units, SLOPE)
    assert volumes(ground, SLOPE) == pytest.approx(20e6, rel=1e-3)
    assert geology.shares.sum(axis=1)[:, SLOPE.active.ravel()] == pytest.approx(1, abs=2e-3)


def test_a_covers_contrast_varies_across_the_map_and_not_with_depth():
    cover = gi.Cover(200, {"density": -300}, compaction=0, spread={"density": 60})
    density = laid([cover])[0].contrasts.reshape(4, 12, -1)
    np.testing.assert_allclose(density[:, -1], density[:, -3], atol=1e-3)
    assert 30 < density[:, -1].std() < 90


def test_an_even_cover_with_its_continuation_is_a_slab_without_edges():
    cover = gi.Cover(60, {"density": -500}, compaction=0)
    ground, _ = laid([cover], continuation=ContinuationPrior(fixed(1)))
    survey = gi.Gravity(grid_stations(12, 1000, 1))
    rim = Rim(FLAT)
    beyond = (rim.to_blocks @ ground.rim[0, 0]).reshape(rim.blocks.shape)
    within = gi.forward(FLAT, ground.contrasts[0, 0].reshape(FLAT.shape), survey)
    slab = 2 * np.pi * 6.6743e-11 * -500 * 60 * 1e5
    assert np.ptp(within) > 0.1 * abs(slab)
    np.testing.assert_allclose(within + gi.forward(rim.blocks, beyond, survey), slab, rtol=3e-3)


def test_the_gradient_through_the_rim_and_the_levels_matches_finite_differences(random):
    prior = default_stack(gi.Bodies(), EXTENT, CONTRASTS, None)
    going_on = ContinuationPrior(uniform(0, 1))
    stack = Stack(replace(prior, continuation=going_on, levelled={"density": range(12)}), SLOPE)
    latent = stack.draw(random, 32)
    ground, pullback = stack(latent)
    by_cell = random.normal(size=ground.contrasts.shape).astype("f4")
    by_rim = 3 * random.normal(size=ground.rim.shape).astype("f4")
    gradient = pullback(Ground(by_cell.copy(), rim=by_rim))

    def value(step):
        moved, _ = stack(Latent(latent.white_noise, latent.coordinates + step))
        return (moved.contrasts * by_cell).sum(axis=(1, 2)) + (moved.rim * by_rim).sum(axis=(1, 2))

    for step in 1e-3 * np.eye(stack.count)[[10, 11, 14, 20, 22, -1]]:
        expected = (value(step) - value(-step)) / 2
        assert np.linalg.norm(gradient.coordinates @ step - expected) < 0.1 * np.linalg.norm(
            expected
        )
