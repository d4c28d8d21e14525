"""The default fit on field surveys, beside SimPEG on the same meshes and splits.

Needs the 'bench' extra and the public data.
"""

import subprocess
import sys
import tempfile
from contextlib import redirect_stdout
from functools import partial
from io import StringIO

import numpy as np
from scipy.ndimage import maximum_filter

import geoinv as gi

import peers
from measure import measure


def compare(label, mesh, survey, folds):
    ours, theirs, inside = [], [], []
    for fold in folds:
        out = np.arange(len(survey)) % 5 == fold
        training, test = survey.subset(~out), survey.subset(out)
        table = gi.invert(mesh, training).predict(test)
        ours.extend(abs(test.values - table["mean"]))
        inside.extend(
            abs(test.values - table["mean"]) < 1.645 * np.hypot(table["std"], table.error)
        )
        with redirect_stdout(StringIO()):
            model = peers.smooth_inversion(mesh, training)
        theirs.extend(abs(test.values - peers.predict(mesh, model, test)))
    print(
        f"{label}: mean absolute error {np.mean(ours):.3g} {survey.units}, SimPEG "
        f"{np.mean(theirs):.3g} ({np.mean(ours) / np.mean(theirs):.2f} times); "
        f"{np.mean(inside):.0%} inside their 90% interval"
    )


def extremes(mean, threshold):
    print(f"  all readings: the mean spans {float(mean.min()):.4g} to {float(mean.max()):.4g}")
    signed = np.nan_to_num(mean.values) * np.sign(threshold)
    for k, j, i in np.argwhere((signed == maximum_filter(signed, 3)) & (signed > abs(threshold))):
        cell = mean[k, j, i]
        print(f"  {float(cell):.3g} at", *(f"{float(cell[axis]):.0f}" for axis in "xyz"))


def run_command():
    files = [gi.datasets.fetch(f"raglan/{name}") for name in ("obs.mag", "mesh.msh")]
    with tempfile.TemporaryDirectory() as folder:
        arguments = ["invert", files[0], "--mesh", files[1], "-o", folder, "--quiet"]
        subprocess.run([sys.executable, "-m", "geoinv", *arguments], check=True)


if __name__ == "__main__":
    survey, mesh = gi.datasets.raglan(), gi.io.read_mesh(gi.datasets.fetch("raglan/mesh.msh"))
    compare("Raglan, every fifth station", mesh, survey, [0])
    extremes(gi.invert(mesh, survey).mean["susceptibility"], 0.1)
    ours = measure("geoinv invert on Raglan, from start to exit", run_command)[0]
    warm_up = partial(peers.smooth_inversion, mesh, survey.subset(slice(20)))
    theirs = measure("SimPEG on Raglan", partial(peers.smooth_inversion, mesh, survey), warm_up)[0]
    print(f"  {ours / theirs:.1f} times SimPEG's time")
    survey = gi.datasets.laguna_del_maule()
    mesh = gi.Mesh.around(survey)
    compare("Laguna del Maule, five folds", mesh, survey, range(5))
    extremes(gi.invert(mesh, survey).mean["density"], -300)
