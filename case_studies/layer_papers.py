"""The synthetics of Takahashi, Oliveira Jr. and Barbosa (2020, 2022), by the default method."""

import numpy as np

import geoinv as gi

import layer_synthetics as papers
from layer_synthetics import rms
from study import Study, compare

study, up = Study(__file__), np.array([0, 0, 1.0])
side = 40 if study.small else 100
survey = papers.gravity_survey(side)
layer = gi.equivalent_layer(survey)
for rise, published in ((200, 0.034), (-50, 0.038)):
    truth = papers.gravity_field(survey.stations + rise * up)
    compare(
        f"Gravity continued by {rise} m: RMS error, mGal",
        rms(layer.predict(survey.stations + rise * up) - truth),
        published,
    )
    compare("  Fourier filter", rms(papers.fourier(survey, rise) - truth), 0.262)

# The published residuals are of the convolutional method, which takes every survey as a level grid.
SURVEYS = {
    "grid": ({}, 1.3904),
    "moved by 20%": ({"shift": 0.2}, 1.7187),
    "moved by 30%": ({"shift": 0.3}, 1.8526),
    "undulating by 5%": ({"undulation": 0.05}, 2.5023),
    "undulating by 10%": ({"undulation": 0.1}, 3.8153),
}
for label, (options, published) in SURVEYS.items():
    survey = papers.magnetic_survey(**options, side=side)
    residual = gi.equivalent_layer(survey).predict(survey.stations) - survey.values
    compare(f"Magnetic {label}: residual for a noise of 0.296 nT", residual.std(), published)
for angles in ((35.26, 45), (10, 20)):
    survey = papers.magnetic_survey(0, 0, *angles, side=side)
    layer, pole = gi.equivalent_layer(survey), papers.magnetic_field(survey.stations, 90, 0)
    above = papers.magnetic_field(survey.stations + 400 * up, *angles)
    compare(
        f"Inclination {angles[0]}, continued by 400 m: RMS error, nT",
        rms(layer.predict(survey.stations + 400 * up) - above),
    )
    compare("  Fourier filter", rms(papers.fourier(survey, 400) - above))
    compare("  reduced to the pole", rms(layer.reduce_to_pole(survey.stations) - pole))
    compare("  Fourier filter", rms(papers.fourier(survey, pole=True) - pole))
    study.save(f"pole_from_{angles[0]:.0f}", gi.plot.grid(layer.grid(900, component="rtp")))

stations = np.random.default_rng(0).uniform([0, 0, 100], [10_000, 10_000, 100], (3000, 3))
layer = gi.equivalent_layer(
    gi.Gravity(stations, papers.gravity_field(stations)), method="equivalent_data"
)
compare(
    "Equivalent data: share kept (Mendonça and Silva's field data)",
    len(layer.info["selected"]) / 3000,
    294 / 3137,
)
