"""The default inversion on field surveys, beside Gaussian ground and SimPEG.

All have the same meshes and splits. Needs the 'bench' extra and the public data.
"""

from contextlib import redirect_stdout
from io import StringIO

import numpy as np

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
    for method, found in misses.items():
        line = f"{label}, {method}: mean absolute error {np.mean(found):.3g} {survey.units}"
        share = f", {np.mean(inside[method]):.0%} inside" if method in inside else ""
        print(line + share, flush=True)


if __name__ == "__main__":
    survey, mesh = gi.datasets.raglan(), gi.io.read_mesh(gi.datasets.fetch("raglan/mesh.msh"))
    compare("Raglan, every fifth station", mesh, survey, [0])
    survey = gi.datasets.laguna_del_maule()
    mesh = gi.Mesh.around(survey)
    compare("Laguna del Maule, five folds", mesh, survey, range(5))
