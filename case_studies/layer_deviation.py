"""A layer's standard deviation on flight lines that were left out. Data: Geoscience Australia."""

import numpy as np

import geoinv as gi

from layer_synthetics import rms
from study import Study, compare

study = Study(__file__)
survey = gi.io.read_survey(gi.datasets.fetch("osborne/osborne-magnetic.csv.xz"), date="1990-07-01")
places, half = survey.stations[:, :2], 1200 if study.small else 3000
inner = np.abs(places - places.mean(axis=0)).max(axis=1) < 12_000
shares = []
for seed in study.seeds(6):
    centre = np.random.default_rng(seed).choice(places[inner])
    window = survey.subset(np.abs(places - centre).max(axis=1) < half)
    out = np.isin(window.labels, np.unique(window.labels)[3::7])
    layer, lines = gi.equivalent_layer(window.subset(~out)), window.subset(out)
    errors = layer.predict(lines) - lines.values
    deviation = np.hypot(layer.std(lines), layer.info["residual"])
    shares.append(np.mean(np.abs(errors) < 1.645 * deviation))
    compare(f"Window {seed + 1}: share inside the 90% interval", shares[-1])
    compare("  RMS deviation over RMS error", rms(deviation) / rms(errors))
compare("Mean share", np.mean(shares))
height = window.stations[:, 2].max()
study.save("field", gi.plot.grid(layer.grid(height, derivative="z")))
study.save("deviation", gi.plot.grid(layer.grid(height, std=True)))
