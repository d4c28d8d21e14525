"""Every equivalent-layer method on one gravity grid: time, memory, error and stability."""

import time
import tracemalloc

import numpy as np
import pandas as pd

import geoinv as gi

import layer_synthetics as papers
from study import Study

METHODS = """preconditioned spectral excess_mass cgls wiener classical equivalent_data moving_window
gradient_boosting column_action polynomial subspace quadtree wavelet siqueira xia_sprowl
jirigalatu"""


def operations(count, iterations):
    """Return the review's floating-point operations for so many readings (equations 60 to 69).

    Windows have 49 readings and 225 sources, or 1,000 of each for planes. Wavelets keep 2%.
    """
    levels, planes = np.log2(count), 3 * np.ceil(count / 1000)
    transform = 5 * 4 * count * np.log2(4 * count)
    return {
        "classical": 5 / 6 * count**3 + 4 * count**2,
        "moving_window": 2 * 49 * (count + 225 + 1 + 225 * (49 + 225)) + 2 * 49**3 / 3,
        "polynomial": planes**3 / 3 + planes**2 * (2 + count) + 2 * count * (1001 * planes + 3),
        "dense CGLS": 2 * count**2 + iterations * (4 * count**2 + 12 * count),
        "wavelet": count * (2 * count + 4.04 + 4 * levels)
        + iterations * (count * (4 * levels + 0.08) + 0.24),
        "siqueira": iterations * (3 * count + 2 * count**2),
        "excess_mass": transform + iterations * (27 * count + 2 * transform),
        "cgls": 4 * transform + 24 * count + iterations * (4 * transform + 60 * count),
        "deconvolution": 3 * transform + 24 * count,
        "wiener": 3 * transform + 76 * count,
    }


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
        "Mflop": operations(len(survey), layer.info["iterations"]).get(method, np.nan) / 1e6,
        "MB": memory / 1e6,
        "error, % of peak": 100 * papers.rms(layer.predict(above) - truth) / np.abs(truth).max(),
        "stability": layer.stability(),
    }
table = pd.DataFrame(rows).T
print(table.round(2).to_string())
counts = pd.DataFrame({f"{n:,}": operations(float(n), 50) for n in (10**4, 10**5, 10**6)})
print(
    "The review's operations, with 50 iterations\n" + counts.to_string(float_format="{:.1e}".format)
)
axes = table.plot.barh(
    subplots=True,
    layout=(1, 5),
    sharex=False,
    sharey=True,
    logx=True,
    legend=False,
    figsize=(13, 5),
)
study.save("methods", axes.flat[0].figure)
