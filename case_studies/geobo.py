"""The GeoBO site: do surveys help to predict the cores of holes that were left out?

Data: Haan, Ramos and Müller, Geophysics 86. Needs the 'formats' extra and the public data.
"""

import numpy as np
import pandas as pd

import geoinv as gi

from study import Study

# The grids state neither their place nor their height. The magnetic one is reduced to the pole,
# and its level stands for the strength of the field.
PLACE = {"extent": (0, 3050, 0, 1952), "elevation": 1.0}
MESH = gi.Mesh.regular((-200, -224, -900), (35, 25, 12), (100, 100, 75))


def load():
    def fetch(name):
        return gi.datasets.fetch(f"geobo-sample/{name}")

    gravity = gi.io.read_survey(fetch("gravity_surveysample.tif"), kind="gravity", **PLACE)
    path = fetch("magnetic_TMI-RTP_surveysample.tif")
    field = gi.Field(float(gi.io.read_grid(path, extent=PLACE["extent"]).median()), 90, 0)
    magnetic = gi.io.read_survey(path, field=field, **PLACE)
    # Every other node gives one reading over each column of cells.
    rows = np.arange(39 * 61).reshape(39, 61)[::2, ::2].ravel()
    cores = []
    for name, units in (("density", "g/cm3"), ("susceptibility", "1e-3 SI")):
        arguments = fetch("Drillsample_density_magsus.csv"), name
        options = {"units": units, "composite": 25, "drop_invalid": True}
        background = np.median(gi.io.read_samples(*arguments, **options).values)
        samples = gi.io.read_samples(*arguments, background=background, **options)
        cores.append(samples.subset(MESH.contains(samples.points)))
    return gravity.subset(rows), magnetic.subset(rows), cores


if __name__ == "__main__":
    study = Study(__file__)
    gravity, magnetic, cores = load()
    if study.small:
        gravity, magnetic, *cores = (
            item.subset(slice(None, None, 15)) for item in (gravity, magnetic, *cores)
        )
    print(f"{len(cores[0])} composites of 25 m in {len(set(cores[0].labels))} holes")
    cases = {
        "cores alone": [],
        "gravity and cores": [gravity],
        "magnetics and cores": [magnetic],
        "all together": [gravity, magnetic],
    }
    rows = {
        ("the background", s.name): {"mean_absolute_error": abs(s.values - s.background).mean()}
        for s in cores
    }
    for case, surveys in list(cases.items())[: 2 if study.small else None]:
        # An adapted variance would have seen the holes that are left out.
        fitted = gi.fit(MESH, [*surveys, *cores], adaptive=False)
        results = {"Gaussian": gi.invert(MESH, fitted.data, fitted.prior)}
        if surveys:
            results["bodies"] = gi.invert(MESH, [*surveys, *cores])
        for ground, posterior in results.items():
            print(f"\n{case}, {ground}\n{posterior.fit or fitted}", flush=True)
            summary = gi.fitting.validation_summary(posterior.cross_validate(by="hole"))
            rows |= {(f"{case}, {ground}", s.name): summary.loc[s.name] for s in cores}
    study.save("log", gi.plot.log(posterior, str(cores[0].labels[0]), "density"))
    study.save("overview", gi.plot.overview(posterior))
    print(pd.DataFrame(rows).T.to_string(float_format="{:.4g}".format))
