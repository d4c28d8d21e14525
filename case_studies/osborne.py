"""Osborne: all readings gridded and reduced to the pole, then inverted from one job file.

Data: Geoscience Australia (P1029), through Fatiando a Terra.
"""

import time

import numpy as np

import geoinv as gi

from study import Study, compare

study, name = Study(__file__), "osborne-magnetic.csv.xz"
table = gi.io.read_table(gi.datasets.fetch(f"osborne/{name}"))
if study.small:
    table = table[
        (abs(table["longitude"] - 140.57) < 0.012) & (abs(table["latitude"] + 22.09) < 0.012)
    ]
table.to_csv(study.folder / name, index=False, compression={"method": "xz", "preset": 0})
survey = gi.io.read_survey(study.folder / name, crs="EPSG:32754", date="1990-07-01")
compare("Inclination", survey.field.inclination, -52.98)
compare("Declination, ours from grid north", survey.field.declination, 6.51)
start = time.perf_counter()
layer = gi.equivalent_layer(survey)
for component in ("tmi", "rtp"):
    study.save(
        component, gi.plot.grid(layer.grid(survey.stations[:, 2].max(), component=component))
    )
print(layer, f"in {time.perf_counter() - start:.0f} s")
out = np.isin(survey.labels, np.unique(survey.labels)[5::10])
miss = gi.equivalent_layer(survey.subset(~out)).predict(survey.stations[out]) - survey.values[out]
compare("The layer's mean absolute error on every tenth line, nT", np.abs(miss).mean())
study.run_job()
