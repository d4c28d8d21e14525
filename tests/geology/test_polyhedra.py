"""Plates, pipes and magnetic rocks, against counted points and finite differences."""

import numpy as np
import pytest
import pyvista
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import Delaunay

import geoinv as gi
from geoinv.geology.contrasts import Contrasts
from geoinv.geology.default_stack import Extent
from geoinv.geology.demagnetizing_factors import factors_of_cells, factors_of_triangles
from geoinv.geology.polyhedra import corners_of, faces_of
from geoinv.geology.stack import Stack
from geoinv.geology.stated_stack import stated_stack

MESH = gi.Mesh.regular((0, 0, -600), (16, 16, 12), 50)
DENSE = {"density": 1000}


def shares_of(unit, mesh=MESH):
    """Return the shares of the cells and the parameters of a unit at its medians."""
    extent = Extent(40.0, 800.0, (400, 400, 0))
    prior = stated_stack([unit], mesh, extent, Contrasts({}, {"density": 100.0}, {}), None)
    stack = Stack(prior, mesh)
    latent = stack.draw(np.random.default_rng(0), 1)
    latent.coordinates[:] = 0
    columns = stack.columns(latent.coordinates)
    items = {name.removeprefix(f"{unit.name}_"): values for name, values in columns.items()}
    return stack(latent)[0].contrasts[0, 0].reshape(mesh.shape) / 1000, items


@given(st.sampled_from([0, 5, 20, 45, 90]), st.sampled_from([0, 45, 90, 217]), st.floats(1, 60))
def test_a_plate_keeps_its_volume_and_its_top_however_it_lies(dip, towards, thickness):
    sizes = {"thickness": thickness, "length": 250, "extent": 200, "top": 35}
    plate = gi.Plate(DENSE, dip=dip, dip_direction=towards, near=(400, 400), **sizes)
    shares, items = shares_of(plate)
    assert (shares * MESH.volumes).sum() == pytest.approx(250 * 200 * thickness, rel=1e-3)
    assert corners_of("plate", items, MESH)[0, :, 2].max() == pytest.approx(-35)


@pytest.mark.parametrize(
    "unit",
    [
        gi.Plate(DENSE, dip=50, dip_direction=120, thickness=20, top=0, near=(300, 420)),
        gi.Pipe(DENSE, plunge=60, azimuth=300, radius=70, taper=0.4, near=(500, 380)),
    ],
)
def test_shares_are_those_of_counted_points(unit, random):
    shares, items = shares_of(unit)
    (corners,) = corners_of(unit.name, items, MESH)
    low, high = corners.min(axis=0), corners.max(axis=0)
    points = random.uniform(low, high, (400_000, 3))
    inside = points[Delaunay(corners).find_simplex(points) >= 0]
    counts = np.bincount(MESH.locate(inside), minlength=MESH.size)
    counted = counts * np.prod(high - low) / len(points) / 50**3
    np.testing.assert_allclose(shares.ravel(), counted, atol=0.04)
    # It leans as stated, and its faces point outward.
    lean = corners[len(corners) // 2 :].mean(axis=0) - corners[: len(corners) // 2].mean(axis=0)
    angles = (50, 120) if unit.name == "plate" else (60, 300)
    np.testing.assert_allclose(
        lean / np.linalg.norm(lean), gi.observations.surveys.direction(*angles)
    )
    volume = np.linalg.det((corners - corners[0])[faces_of(unit.name)]).sum() / 6
    assert volume == pytest.approx((shares * MESH.volumes).sum(), rel=1e-3)


@pytest.mark.parametrize("heading", [0, 60, 100, 160])
def test_on_a_profile_a_plate_has_its_area_and_dips_to_the_stated_side(heading):
    along = np.array([np.sin(np.radians(heading)), np.cos(np.radians(heading)), 0])
    stations = np.linspace(-600, 600, 25)[:, None] * along + [0, 0, 1]
    mesh = gi.Mesh.around(gi.Gravity(stations), cell=40, depth=500, topography=0)
    sizes = {"thickness": 10, "extent": 200, "top": 20}
    shares, _ = shares_of(
        gi.Plate(DENSE, dip=45, dip_direction=heading, near=(0, 0), **sizes), mesh
    )
    masses = (shares * mesh.volumes).ravel()
    assert masses.sum() / gi.mesh.tensor.strike_length(mesh) == pytest.approx(2000, rel=1e-3)
    centre = masses @ gi.mesh.tensor.cell_places(mesh) / masses.sum()
    assert centre @ along == pytest.approx(100 * np.cos(np.pi / 4), abs=10)


@pytest.mark.parametrize(
    ("sides", "expected"),
    [((1, 1, 1), [1 / 3] * 3), ((1e4, 1e4, 1), [0, 0, 1]), ((1e4, 1, 1), [0, 0.5, 0.5])],
)
def test_the_factors_of_a_cube_a_sheet_and_a_rod(sides, expected):
    box = pyvista.Box().triangulate()
    factors, _ = factors_of_triangles((box.points.astype(float) * sides)[box.regular_faces][None])
    np.testing.assert_allclose(factors[0], np.diag(expected), atol=1e-3)


def test_cells_give_the_factors_of_the_plate_that_fills_them():
    sizes = {"thickness": 100, "length": 500, "extent": 400, "top": 100}
    shares, items = shares_of(gi.Plate(DENSE, dip=50, dip_direction=120, near=(280, 470), **sizes))
    expected, _ = factors_of_triangles(corners_of("plate", items, MESH)[:, faces_of("plate")])
    found, _ = factors_of_cells(MESH, 3 * shares.reshape(1, -1))
    np.testing.assert_allclose(found, expected, atol=0.07)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: gi.Plate(dip=-60), "positive down"),
        (lambda: gi.Pipe(plunge=(20, 100)), "from 0 to 90"),
        (lambda: gi.Plate(top=-50), "depth in metres"),
        (lambda: gi.Pipe(radius=0), "above zero"),
        (lambda: gi.Plate(near=(1, 2, 3)), "an x and a y"),
        (lambda: shares_of(gi.Plate(near=(5e5, 7e6))), "off the mesh"),
        (lambda: gi.Bodies(remanence={"ration": 3}), "ratio"),
        (lambda: gi.Cover(remanence=3), "must be a table"),
        (lambda: gi.Bed(remanence={"inclination": 120}), "from -90 to 90"),
    ],
)
def test_refusals(make, words):
    with pytest.raises(gi.InputError, match=words):
        make()
