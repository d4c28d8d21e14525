"""The ground between the highest cells and the surface, and the endless cells of a profile."""

import numpy as np
import pytest

import geoinv as gi
from geoinv.cokriging.responses import banded_operators, stored_operators
from geoinv.kernels import PrismRows
from geoinv.observations.surveys import direction

from cases import FIELD, grid_stations


def hillside(x, y):
    return 0.15 * x + 12 * np.sin(y / 250)


def on_hill(places, height):
    return np.column_stack([places[:, :2], hillside(*places.T[:2]) + height])


MESH = gi.Mesh.regular((0, 0, -100), (16, 16, 12), (50, 50, 20)).below(
    on_hill(grid_stations(90, 900, 0) - 50, 0)
)


def surveys(stations):
    return [gi.Gravity(stations), gi.Magnetic(stations + np.array([0, 0, 10]), field=FIELD)]


@pytest.mark.parametrize("index", [0, 1], ids=["gravity", "magnetic"])
def test_uniform_ground_attracts_up_to_the_surface(index, random):
    survey = surveys(on_hill(random.uniform(100, 700, (6, 2)), 0.5))[index]
    x, y = grid_stations(320, 800, 0).T[:2]
    columns = np.column_stack([x - 1.25, x + 1.25, y - 1.25, y + 1.25, 0 * x - 100, hillside(x, y)])
    along = FIELD.strength * direction(60, 20)
    harmonica = pytest.importorskip("harmonica")
    if index:
        vectors = np.tile(along[:, None], len(columns))
        fields = harmonica.prism_magnetic(survey.stations.T, columns, vectors, "b")
        expected = along @ fields / FIELD.strength
    else:
        expected = harmonica.prism_gravity(survey.stations.T, columns, 1 + 0 * x, "g_z")
    cells_alone = gi.forward(gi.Mesh(*MESH.edges, MESH.active), 1, survey)
    found = gi.forward(MESH, 1, survey)
    assert np.abs(found - expected).max() < 0.05 * np.abs(cells_alone - expected).max()


@pytest.mark.parametrize("index", [0, 1], ids=["gravity", "magnetic"])
def test_every_form_of_the_rows_has_the_skin(index, random):
    survey = surveys(on_hill(random.uniform(20, 780, (220, 2)), 1))[index]
    matrix = gi.sensitivity(MESH, survey)
    models = (1 + random.random((2, MESH.size))) * MESH.active.ravel()
    values = random.standard_normal((2, 220))
    rows = PrismRows(MESH, survey)
    ones = np.ones(220)
    forms = {
        1e-10: rows,
        1e-3: rows.convolved(6.0),
        2e-3: stored_operators(rows, ones, 1e9)[0][1],
        3e-2: banded_operators(rows, ones, 1e9)[0][1],
    }
    for tolerance, form in forms.items():
        kind = np.float32 if tolerance > 1e-3 else float
        for found, expected in (
            (form.apply(models.astype(kind)), models @ matrix.T),
            (form.adjoint(values.astype(kind)) * MESH.active.ravel(), values @ matrix),
        ):
            assert np.linalg.norm(found - expected) < tolerance * np.linalg.norm(expected)


@pytest.mark.parametrize(("heading", "strike"), [(90, None), (25, None), (120, 60), (200, 135)])
def test_a_cell_of_a_profile_is_a_long_prism_along_the_strike(heading, strike):
    """The twin is an ordinary mesh, in a frame that is turned until the strike is north."""
    along = np.array([np.sin(np.radians(heading)), np.cos(np.radians(heading)), 0])
    stations = np.linspace(-500, 500, 21)[:, None] * along + [4e5, 6e6, 20]
    mesh = gi.Mesh.around(gi.Gravity(stations), cell=40, depth=200, topography=0, strike=strike)
    strike = heading + 90 if strike is None else strike
    angle = np.radians(strike)
    across = np.array([np.cos(angle), -np.sin(angle)])
    model = np.zeros(mesh.shape)
    far_along_strike = stations[8] + 3000 * np.array([np.sin(angle), np.cos(angle), 0]) - [0, 0, 70]
    (cell,) = mesh.locate(far_along_strike[None])
    model.flat[cell] = 1
    middle = mesh.column_tops()[cell % mesh.active[0].size, :2]
    assert mesh.volumes.flat[cell] == pytest.approx(40**3)
    twin = gi.Mesh([-20, 20], [-1e6, 1e6], [-80, -40])
    turned = np.column_stack(
        [(stations[:, :2] - middle) @ across, 0 * stations[:, 0], stations[:, 2]]
    )
    field = gi.Field(50_000, 60, 20 - strike)
    for survey, same in (
        (gi.Gravity(stations), gi.Gravity(turned)),
        (gi.Magnetic(stations, field=FIELD), gi.Magnetic(turned, field=field)),
    ):
        expected = gi.forward(twin, 1, same)
        found = gi.forward(mesh, model, survey)
        np.testing.assert_allclose(found, expected, atol=1e-4 * np.abs(expected).max())
