"""The default inversion on field surveys, beside Gaussian ground and SimPEG.

All have the same meshes and splits. Needs the 'bench' extra and the public data.
"""

from contextlib import redirect_stdout
from io import StringIO

import numpy as np
import pandas as pd
from manual import publish

import geoinv as gi

import peers


def compare(label, mesh, survey, folds):
    misses, inside = {"bodies": [], "gaussian": [], "SimPEG": []}, {"bodies": [], "gaussian": []}
    for fold in folds:
        out = np.arange(len(survey)) % 5 == fold
        training, test = survey.subset(~out), survey.subset(out)
        for ground, held in inside.items():
            table = gi.invert(mesh, training, ground=ground).predict(test)
            misses[ground].extend(miss := abs(test.values - table["mean"]))
            held.extend(miss < 1.645 * np.hypot(table["std"], table["error"]))
        with redirect_stdout(StringIO()):
            model = peers.smooth_inversion(mesh, training)
        misses["SimPEG"].extend(abs(test.values - peers.predict(mesh, model, test)))
    errors = {key: f"{np.mean(found):.3g} {survey.units}" for key, found in misses.items()}
    shares = {key: f"{np.mean(held):.0%}" for key, held in inside.items()}
    return {f"{label}: error": errors, f"{label}: inside": shares}


if __name__ == "__main__":
    mesh = gi.io.read_mesh(gi.datasets.fetch("raglan/mesh.msh"))
    rows = compare("Raglan", mesh, gi.datasets.raglan(), [0])
    survey = gi.datasets.laguna_del_maule()
    rows |= compare("Laguna del Maule", gi.Mesh.around(survey), survey, range(5))
    titles = {"bodies": "Bodies", "gaussian": "Gaussian ground", "SimPEG": "SimPEG, smooth"}
    publish("benchmarks.md", "field surveys", pd.DataFrame(rows).T.rename(columns=titles))
