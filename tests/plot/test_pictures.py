import copy
from itertools import combinations

import numpy as np
import pytest

import geoinv as gi
from geoinv.plot import display_fields, scene

from cases import density_prior, hilly_mesh, stations


@pytest.fixture(scope="module")
def posterior():
    random, hole = np.random.default_rng(0), [[50, 60, -z] for z in range(25, 80, 5)]
    cores = gi.Samples("density", hole, random.normal(300, 50, 11), 20, holes=["$A^$"] * 11)
    survey = gi.Gravity(stations(random, 30), random.normal(0, 0.03, 30), 0.02, name="$\\x$")
    return gi.invert(hilly_mesh(), [survey, cores], density_prior())


def test_every_axis_has_its_label(posterior, tmp_path):
    plot, chance = gi.plot, gi.uncertainty.probability(posterior, above=100)
    for figure in [
        plot.section(posterior),
        plot.section(posterior, x=50, show="std"),
        plot.plan(posterior, z=-30, show=chance),
        plot.data(posterior),
        plot.log(posterior, "$A^$"),
        plot.log(posterior, [[10, 10, 20], [100, 100, -70]]),
        plot.calibration(posterior.cross_validate()),
        plot.grade_tonnage(gi.uncertainty.tonnage(posterior, [0, 100, 1e5], count=10)),
        plot.grid(posterior.mean["density"][0]),
        plot.overview(posterior),
    ]:
        figure.savefig(tmp_path / "figure.png", dpi=30)
        assert all("(" in a.get_xlabel() and "(" in a.get_ylabel() for a in figure.axes)


def test_a_section_shows_its_cells_with_colours_centred_on_zero(posterior):
    axes = gi.plot.section(posterior, y=60).axes[0]
    cells, fading, *_ = axes.collections
    np.testing.assert_array_equal(cells.get_array().filled(np.nan), posterior.mean["density"][:, 2])
    assert (cells.norm.vmin, axes.get_aspect()) == (-cells.norm.vmax, 1)
    assert fading.get_cmap()(0.0)[3] > fading.get_cmap()(1.0)[3] == 0
    with pytest.raises(gi.InputError, match="outside the mesh"):
        gi.plot.section(posterior, x=-500)


def test_pictures_start_at_the_runs_threshold(posterior):
    run = copy.copy(posterior)
    run.brief = run.brief.replace(thresholds={"density": [-77.0]})
    titles = [part.get_suptitle() for part in gi.plot.realizations(run, count=1).subfigs]
    assert "Probability below -77" in titles
    if scene.has_opengl():
        view = scene.Scene(run, None, None)
        view.plotter.close()
        assert view.thresholds == [-77]


def test_pyvista_holds_each_value_at_its_place(posterior):
    grid = posterior.to_pyvista(realizations=1)
    value = posterior.mean["density"].sel(x=50, y=37.5, z=-50)
    assert grid["density_mean"][grid.find_containing_cell((50, 37.5, -50))] == value
    assert "density_realization_0" in grid.array_names


def test_the_scenes_controls_change_it(posterior):
    if not scene.has_opengl():
        pytest.skip("needs OpenGL")
    view = scene.Scene(
        posterior, None, [100], holes=gi.uncertainty.next_holes(posterior, 100, count=1)
    )
    view.add_controls()
    assert {"topography", "data 0", "data 1", "shell 0.5", "drilled holes", "planned holes"} <= set(
        view.plotter.actors
    )
    view.move_slice(0, 25)
    assert view.plotter.actors["slice 0"].bounds[:2] == (25, 25)
    view.show_field("std")
    np.testing.assert_array_equal(view.grid["value"], posterior.std["density"].values.ravel())
    view.show_field("p90")
    np.testing.assert_allclose(
        view.grid["value"], posterior.quantile(0.9)["density"].values.ravel()
    )
    view.show_field("probability")
    chance = gi.uncertainty.probability(posterior, above=100)
    np.testing.assert_array_equal(view.grid["value"], chance.values.ravel())
    view.show_field("realization-0")
    first = next(posterior.stream(display_fields.REALIZATIONS, seed=posterior.brief.seed))
    np.testing.assert_array_equal(view.grid["value"], first["density"].values.ravel())
    view.set_threshold(1e6)
    assert "bodies" not in view.plotter.actors
    assert view.picture().std() > 0


@pytest.mark.parametrize("counts", [(9, 9, 3), (3, 12, 2), (4, 4, 8)])
def test_the_scenes_labels_are_round_and_apart(counts):
    if not scene.has_opengl():
        pytest.skip("needs OpenGL")
    mesh = gi.Mesh.regular((451_234.5, 7_512_345.6, -133.3), counts, 77.7)
    cores = gi.Samples("density", [mesh.column_tops()[0] - 1], [300], 20)
    view = scene.Scene(gi.invert(mesh, cores, density_prior()), None, [100])
    view.plotter.screenshot()
    renderer, boxes = view.plotter.renderer, []
    for place, text in view.labels:
        assert text.endswith(("0", "(m)"))
        renderer.SetWorldPoint(*place, 1)
        renderer.WorldToDisplay()
        boxes.append((*renderer.GetDisplayPoint()[:2], 3.7 * len(text)))
    view.plotter.close()
    for (x, y, half), (east, north, other) in combinations(boxes, 2):
        assert abs(x - east) > half + other or abs(y - north) > 13
    assert all(half < x < 1100 - half and 7 < y < 713 for x, y, half in boxes)


def test_notebooks_get_a_summary_in_which_names_stay_text(random):
    survey = gi.Gravity(stations(random, 30), random.normal(0, 1, 30), 1, name="<b>x")
    result = gi.invert(hilly_mesh(), survey, density_prior())
    for shown in (result, gi.equivalent_layer(survey)):
        assert "&lt;b&gt;x</th>" in shown._repr_html_()
        assert "30 readings" in shown._repr_html_()
    assert f"{result.mean['density'].max():.4g} kg/m³" in result._repr_html_()
    assert "std" not in vars(result)


def test_other_arrays_are_shown_or_refused_plainly(posterior):
    for show in (posterior.mean["density"] > 0, posterior.simulate(1)):
        assert gi.plot.section(posterior, show=show).axes[0].collections[0].get_array().shape == (
            4,
            6,
        )
    with pytest.raises(gi.InputError, match="one DataArray"):
        gi.plot.plan(posterior, show=gi.uncertainty.quantiles(posterior))
