"""The time of the whole command on Raglan beside SimPEG, and of a first run beside a second.

Needs the 'bench' extra and the public data.
"""

import subprocess
import sys
import tempfile
import warnings
from functools import partial

import pandas as pd
from manual import publish

import geoinv as gi

from core import peer_inversion
from measure import measure


def default_inversion(mesh, survey):
    warnings.simplefilter("ignore", gi.GeoinvWarning)
    posterior = gi.invert(mesh, survey, progress=False)
    return posterior.mean.sizes, posterior.std.sizes, posterior.simulate(100, seed=0).sizes


def command(*arguments):
    with tempfile.TemporaryDirectory() as folder:
        line = [sys.executable, "-m", "geoinv", *arguments, "-o", folder]
        subprocess.run(line, check=True, capture_output=True)


def seconds_on(mesh, survey):
    """Return the time of each piece of work on a mesh."""
    ours = partial(default_inversion, mesh, survey)
    theirs = partial(peer_inversion, mesh, survey)
    warm_up = partial(peer_inversion, mesh, survey.subset(slice(20)))
    with tempfile.TemporaryDirectory() as folder:
        gi.io.write_mesh(f"{folder}/mesh.msh", mesh)
        readings = gi.datasets.fetch("raglan/obs.mag")
        whole = partial(command, "invert", readings, "--mesh", f"{folder}/mesh.msh")
        return {
            "`gi.invert`, with the deviation and 100 realizations": measure(None, ours, ours)[0],
            "The whole command": measure(None, whole, repeats=2)[0],
            "The whole command on one thread": measure(None, whole, OMP_NUM_THREADS="1")[0],
            "SimPEG: one smooth model": measure(None, theirs, warm_up)[0],
        }


if __name__ == "__main__":
    survey = gi.datasets.raglan()
    designed = gi.Mesh.around(survey)
    meshes = {
        "48 x 48 x 10 cubes": gi.Mesh.regular((100, 38_600, -1000), (48, 48, 10), 100),
        "The designed mesh, {} x {} x {}".format(*designed.shape[::-1]): designed,
    }
    table = pd.DataFrame({name: seconds_on(mesh, survey) for name, mesh in meshes.items()})
    publish("benchmarks.md", "default run", table.map("{:.0f} s".format))
    with tempfile.TemporaryDirectory() as cache:
        demo = partial(command, "demo")
        runs = ("The first run, which compiles", "A later run")
        seconds = {run: measure(None, demo, NUMBA_CACHE_DIR=cache)[0] for run in runs}
    publish(
        "benchmarks.md", "demo", pd.DataFrame({"`geoinv demo`": seconds}).map("{:.0f} s".format)
    )
