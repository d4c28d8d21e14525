"""A broad magnetic high that a survey's edge cuts."""

import numpy as np

import geoinv as gi
from geoinv.layers import gaussian

FIELD = gi.Field(52_000, -53, 6)


def test_local_sources_are_weak_where_the_field_is_smooth(random, monkeypatch):
    x, y = np.meshgrid(*2 * [np.arange(0, 16_000, 200.0)])
    places = np.column_stack([x.ravel(), y.ravel(), np.full(x.size, 80.0)])
    places[:, :2] += random.uniform(-20, 20, (x.size, 2))
    rough = 100 * np.sin(x / 200) * np.sin(y / 170) * (y > 11_000)
    survey = gi.Magnetic(places, (300 * np.exp(-y / 6000) + rough).ravel(), 1.0, field=FIELD)
    found = []
    local_strength = gaussian._local_strength

    def watched(task, sheet):
        found.append((sheet.points()[:, :2], local_strength(task, sheet)))
        return found[-1][1]

    monkeypatch.setattr(gaussian, "_local_strength", watched)
    gi.equivalent_layer(survey, depth=150)
    nodes, strength = found[-1]
    quiet, busy = (strength[np.hypot(*(nodes - [8000, north]).T) < 900] for north in (2e3, 14e3))
    assert 1.5 * quiet.max() < busy.min()
