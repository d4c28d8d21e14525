"""Every equivalent-layer method on one gravity grid: time, memory, error and stability."""

import time
import tracemalloc

import numpy as np
import pandas as pd

import geoinv as gi

import layer_synthetics as papers
from study import Study

METHODS = """preconditioned excess_mass cgls wiener classical equivalent_data moving_window
gradient_boosting column_action polynomial subspace quadtree wavelet siqueira jirigalatu"""

study, rows = Study(__file__), {}
survey = papers.gravity_survey(20 if study.small else 64)
above = survey.stations + np.array([0, 0, 200])
truth = papers.gravity_field(above)
for method in METHODS.split():
    # The first run also compiles, and tracing its memory slows it.
    gi.equivalent_layer(papers.gravity_survey(12), method=method)
    tracemalloc.start()
    gi.equivalent_layer(survey, method=method)
    memory = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    start = time.perf_counter()
    layer = gi.equivalent_layer(survey, method=method)
    rows[method] = {
        "seconds": time.perf_counter() - start,
        "MB": memory / 1e6,
        "error, % of peak": 100 * papers.rms(layer.predict(above) - truth) / np.abs(truth).max(),
        "stability": layer.stability(),
    }
table = pd.DataFrame(rows).T
print(table.round(2).to_string())
axes = table.plot.barh(
    subplots=True,
    layout=(1, 4),
    sharex=False,
    sharey=True,
    logx=True,
    legend=False,
    figsize=(13, 5),
)
study.save("methods", axes.flat[0].figure)
