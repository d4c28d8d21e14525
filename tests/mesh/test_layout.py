"""Meshes for stations that do not cover an area."""

import numpy as np
import pytest

import geoinv as gi

from cases import grid_stations


@pytest.mark.parametrize("azimuth", [0, 30, 45, 90])
def test_a_line_in_3d_gets_a_small_mesh_as_wide_as_the_depth_that_it_resolves(azimuth, random):
    way = np.array([np.sin(np.radians(azimuth)), np.cos(np.radians(azimuth)), 0])
    stations = np.arange(0, 4000, 10)[:, None] * way + random.normal(size=(400, 3)) * [2, 2, 0]
    mesh = gi.Mesh.around(gi.Gravity(stations), strike="none")
    assert "along one line" in mesh.notes[0]
    assert mesh.size < 300_000
    depth, across = 4000 / 4 * max(abs(way)), np.array([way[1], -way[0], 0])
    assert mesh.contains(2000 * way + np.outer([-0.8, 0.8], depth * across) - [0, 0, 99]).all()


def test_distant_clusters_get_fine_cells_with_coarse_ones_between():
    parts = [grid_stations(10, 500, 0) + shift for shift in ([0, 0, 0], [8000, 3000, 0])]
    mesh = gi.Mesh.around(gi.Gravity(stations := np.vstack(parts)))
    assert "2 separate clusters" in mesh.notes[0]
    for axis, edges in enumerate(mesh.edges[:2]):
        assert np.diff(edges)[np.searchsorted(edges, stations[:, axis]) - 1].max() <= 50
    assert mesh.active[0].size < 3_500
    assert mesh.z_edges[0] > -500


@pytest.mark.parametrize("count", [12, 40, 400])
def test_scattered_stations_and_far_apart_lines_are_an_area(random, count):
    lines = [(x, y, 0) for x in (0, 1000, 2000) for y in np.linspace(0, 2000, count)]
    for stations in (lines, random.uniform(0, [2000, 700, 0], (count, 3))):
        assert mesh_notes(stations).startswith("Cells of")


def mesh_notes(stations):
    return gi.Mesh.around(gi.Gravity(stations)).notes[0]
