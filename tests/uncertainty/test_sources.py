"""The default targets, on realizations that are made by hand so that the right list is known."""

from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter

import geoinv as gi
from geoinv.covariance.labelled import cell_dataset
from geoinv.observations.surveys import direction
from geoinv.report.targets import on_floor, target_lines
from geoinv.sampling.account import Account, Brief
from geoinv.uncertainty import next_holes, targets
from geoinv.uncertainty.findings import findings_of
from geoinv.uncertainty.geometry import Shapes, geometry_columns, shapes_of
from geoinv.uncertainty.outlines import Ore

from cases import BLOCK_MESH, FIELD, block, block_gravity, grid_stations

MESH = gi.Mesh.regular((0, 0, -400), (24, 24, 8), 50)
STATIONS = grid_stations(16, 1200, 10)
WEST = np.s_[4:7, 4:8, 3:7]
EAST = np.s_[4:7, 15:19, 16:20]
BLOCK_VOLUME = 48 * 50**3


def posterior_of(density, susceptibility=None, stations=STATIONS):
    draws = {"density": density}
    data = [gi.Gravity(stations, np.zeros(len(stations)), 0.01)]
    if susceptibility is not None:
        draws["susceptibility"] = susceptibility
        data.append(gi.Magnetic(stations, np.zeros(len(stations)), 1.0, field=FIELD))

    def labelled(of_draws):
        return cell_dataset(MESH, {name: of_draws(item).ravel() for name, item in draws.items()})

    return SimpleNamespace(
        mesh=MESH,
        account=Account(ground="bodies"),
        brief=Brief(realizations=len(density)),
        logs=[],
        ground=None,
        data=data,
        prior=SimpleNamespace(properties=tuple(draws), mean={}),
        mean=labelled(lambda item: item.mean(axis=0)),
        std=labelled(lambda item: item.std(axis=0)),
        resolved=labelled(lambda item: np.ones(MESH.shape)),
        stream=lambda count, seed: (labelled(lambda item, k=k: item[k]) for k in range(count)),
        probability=lambda name, low, high: labelled(lambda item: (item > low).mean(axis=0))[name],
        _is_turned=False,
        typical_contrasts=lambda name: [1.0, -1.0],
        _analyses={},
    )


def ground(*bodies, noise=2.0):
    draws = noise * np.random.default_rng(0).standard_normal((20, *MESH.shape))
    for cells, contrast in bodies:
        draws[:, *cells] += contrast
    return draws


def test_level_layers_make_no_target_and_change_no_range(random):
    draws = ground((WEST, -400))
    plain = targets(posterior_of(draws))
    layered = targets(posterior_of(draws + random.uniform(0, 900, (20, 8, 1, 1))))
    assert plain[["kind", "presence", "x", "y"]].values.tolist() == [["light", 1, 250, 300]]
    assert plain["mass_p50"][1] == pytest.approx(-400 * BLOCK_VOLUME, rel=0.01)
    ranges = plain.filter(regex="_p[159]0$|threshold").columns
    np.testing.assert_allclose(layered[ranges], plain[ranges], rtol=1e-6)


def test_presence_and_mass_hold_all_along_the_ridge_of_contrast_and_volume():
    draws = ground()
    draws[:10, 4:6, 10:12, 10:12] += 1600
    draws[10:, 4:6, 9:13, 9:13] += 400
    posterior = posterior_of(draws)
    (source,) = targets(posterior).itertuples()
    (beyond,) = targets(posterior, 800).itertuples()
    assert (source.presence, beyond.presence) == (1, 0.5)
    for target in (source, beyond):
        np.testing.assert_allclose([target.mass_p10, target.mass_p90], 1600 * 8 * 50**3, rtol=0.03)


def test_a_cutoff_applies_to_the_value_of_the_cell_itself():
    posterior = posterior_of(ground((WEST, 200), (np.s_[4:7, :, :], 200)))
    assert targets(posterior, 300)["volume_p50"].tolist() == [BLOCK_VOLUME]
    assert targets(posterior)["contrast_p50"][1] == pytest.approx(200, abs=2)


def test_the_clearest_comes_first_and_what_no_reading_sees_is_not_listed():
    large_and_deep = np.s_[0:3, 14:20, 15:21]
    draws = ground((WEST, 500), (large_and_deep, -300))
    table = targets(posterior_of(draws))
    assert table["kind"].tolist() == ["dense", "light"]
    assert -table["mass_p50"][2] > table["mass_p50"][1]
    over_west = STATIONS[(STATIONS[:, :2] < 500).all(axis=1)]
    assert targets(posterior_of(draws, stations=over_west))["kind"].tolist() == ["dense"]


def test_a_body_that_few_realizations_have_is_no_target():
    draws = ground((WEST, 500))
    draws[:10, *EAST] += 500
    assert len(targets(posterior_of(draws))) == 1
    draws[10:17, *EAST] += 500
    assert targets(posterior_of(draws))["presence"].tolist() == [1, 0.85]


def test_a_body_on_the_floor_is_named_with_the_remedy():
    assert not on_floor(findings_of(posterior_of(ground((WEST, 500)))))
    posterior = posterior_of(ground((np.s_[:6, 4:8, 3:7], 500)))
    (warning,) = on_floor(findings_of(posterior))
    assert "Target 1 rests on the mesh's floor" in warning
    assert "--depth" in warning


def test_a_faint_body_is_a_target_only_in_plain_country_rock(random):
    draws = ground((WEST, 1500), (EAST, 90), noise=15)
    assert len(targets(posterior_of(draws))) == 2
    country_rock = gaussian_filter(random.standard_normal(MESH.shape), 1.5)
    table = targets(posterior_of(draws + 30 * country_rock / country_rock.std()))
    assert table["kind"].tolist() == ["dense"]


def test_a_dense_and_magnetic_body_is_one_target():
    only_dense = np.s_[4:7, 4:8, 16:20]
    density = ground((WEST, 500), (only_dense, 400))
    susceptibility = ground((WEST, 0.08), (EAST, 0.05), noise=1e-4)
    posterior = posterior_of(density, susceptibility)
    table = targets(posterior).set_index("kind")
    assert sorted(table.index) == ["dense", "dense and magnetic", "magnetic"]
    both = table.loc["dense and magnetic"]
    assert both["property"] == "susceptibility"
    assert both["mass_p50"] == pytest.approx(500 * BLOCK_VOLUME, rel=0.01)
    assert both["moment_p50"] == pytest.approx(0.08 * BLOCK_VOLUME * 39.79, rel=0.01)
    assert table["signal_to_noise"].is_monotonic_decreasing
    assert targets(posterior, property="density").index.tolist() == [1, 3]
    first = target_lines(posterior, findings_of(posterior), detailed=False)[0]
    assert first.startswith("Target 1 is a dense and magnetic lump at easting 250 m")
    assert "3 Mt of excess mass and a moment of 19 million A·m²; it starts 20 to 80 m" in first
    collars = next_holes(posterior, count=3)[["x", "y"]].to_numpy()
    assert len({tuple(place) for place in collars // 600}) == 3


def box(extents, dip, towards):
    """Return the columns of a uniform box whose first extent is level, and whose second dips."""
    mesh = gi.Mesh.regular((-400, -400, -400), (40, 40, 40), 20)
    places = np.stack(np.meshgrid(*mesh.centres[::-1], indexing="ij")[::-1], -1)
    axes = np.array(
        [direction(0, towards + 90), direction(dip, towards), direction(dip - 90, towards)]
    )
    inside = (np.abs(places @ axes.T) < np.divide(extents, 2)).all(axis=-1)
    ore = Ore.of(1.0 * inside, inside)
    shapes = shapes_of(mesh, ore._replace(bodies=0 * ore.bodies), 1)
    columns, _ = geometry_columns(Shapes(*(np.array([part] * 5) for part in shapes)))
    return SimpleNamespace(**{name: values[0] for name, values in columns.items()})


@given(st.floats(20, 80), st.floats(0, 360))
def test_a_box_gives_its_attitude_its_extents_and_its_form(dip, towards):
    sheet = box((600, 400, 80), dip, towards)
    pipe = box((140, 600, 120), dip, towards)
    for found, form in ((sheet, "sheet"), (pipe, "pipe")):
        assert found.form == form
        assert direction(found.dip, found.dip_direction) @ direction(dip, towards) > 0.998
    np.testing.assert_allclose([sheet.length_p50, sheet.width_p50], [600, 400], rtol=0.06)
    assert sheet.thickness_p10 < 80 < sheet.thickness_p90 + 8
    assert box((300, 250, 200), dip, towards).form == "lump"


def test_a_form_and_a_dip_that_the_realizations_do_not_share_are_not_given():
    draws = ground()
    draws[:7, 2:8, 8:16, 11:13] += 500
    draws[7:14, 4:6, 8:16, 9:15] += 500
    draws[14:, 3:7, 10:14, 10:14] += 700
    posterior = posterior_of(draws)
    assert targets(posterior)["attitude_cone"][1] > 45
    assert (
        "has no dip that the data fix" in target_lines(posterior, findings_of(posterior), True)[0]
    )


@pytest.mark.slow
def test_a_stated_sign_is_honoured():
    survey = block_gravity()
    light = gi.Bodies(contrast={"density": (-600, -200)})
    posterior = gi.invert(BLOCK_MESH, survey, ground=light, effort=0.3)
    assert (targets(posterior)["threshold"] < 0).all()


@pytest.mark.slow
def test_a_sampled_block_is_one_sure_target_and_its_rock_has_its_own_contrast():
    survey = block_gravity()
    (source,) = targets(gi.invert(BLOCK_MESH, survey)).itertuples()
    assert source.presence == 1
    assert source.mass_p10 < (block() * BLOCK_MESH.volumes).sum() < source.mass_p90
    ore = gi.Bodies(contrast={"density": (500, 1000)}, name="ore")
    rock = targets(gi.invert(BLOCK_MESH, survey, ground=[ore], effort=0.5)).iloc[0]
    assert 500 <= rock["contrast_p10"] < rock["contrast_p90"] <= 1000
