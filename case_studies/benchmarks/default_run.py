"""The time of the whole command on Raglan beside SimPEG, and of a first run beside a second.

Needs the 'bench' extra and the public data. Its argument, if any, is another checkout of geoinv,
whose times are then printed beside these.
"""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import pandas as pd
from manual import arguments, publish

import geoinv as gi

from core import peer_inversion
from measure import measure

CHECKOUT = str(Path(gi.__file__).parents[1])
WHOLE = "The whole command"
ON_ONE_THREAD = "The whole command on one thread"
# It runs in a process of its own, so that it can be another checkout's.
INVERSION = """
import sys, time
import geoinv as gi
mesh, survey = gi.io.read_mesh(sys.argv[1]), gi.datasets.raglan()
gi.invert(mesh, survey.subset(slice(None, None, 8)), effort=0.05).std
start = time.perf_counter()
posterior = gi.invert(mesh, survey)
posterior.mean, posterior.std, posterior.simulate(100, seed=0)
print(time.perf_counter() - start)
"""


def python(checkout, *words):
    """Run Python with the geoinv of a checkout, in an empty folder, and return what it prints."""
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"PYTHONPATH": checkout}
        line = [sys.executable, *words]
        done = subprocess.run(line, cwd=folder, env=environment, check=True, capture_output=True)
    return done.stdout


def command(checkout, *words, **environment):
    """Return the seconds that a command takes."""
    work = partial(python, checkout, "-m", "geoinv", *words, "-o", "out")
    return measure(None, work, **environment)[0]


def side_by_side(label, seconds_of):
    """Return the seconds of this checkout, and print them beside those of any other."""
    seconds = seconds_of(CHECKOUT)
    for checkout in arguments():
        other = seconds_of(checkout)
        print(f"{label:56}{seconds:6.1f} s{other:6.1f} s{seconds / other:6.2f}", flush=True)
    return seconds


def seconds_on(mesh, survey):
    """Return the time of each piece of work on a mesh."""
    with tempfile.TemporaryDirectory() as folder:
        file = f"{folder}/mesh.msh"
        gi.io.write_mesh(file, mesh)
        words = "invert", gi.datasets.fetch("raglan/obs.mag"), "--mesh", file
        ours = {
            "`gi.invert`, with the deviation and 100 realizations": lambda checkout: float(
                python(checkout, "-c", INVERSION, file)
            ),
            WHOLE: lambda checkout: command(checkout, *words),
        }
        seconds = {label: side_by_side(label, work) for label, work in ours.items()}
        seconds[ON_ONE_THREAD] = command(CHECKOUT, *words, OMP_NUM_THREADS="1")
    theirs = partial(peer_inversion, mesh, survey)
    warm_up = partial(peer_inversion, mesh, survey.subset(slice(20)))
    seconds["SimPEG: one smooth model"] = measure(None, theirs, warm_up)[0]
    return seconds


def demo(caches, checkout):
    return command(checkout, "demo", NUMBA_CACHE_DIR=f"{caches}/{Path(checkout).name}")


if __name__ == "__main__":
    survey = gi.datasets.raglan()
    designed = gi.Mesh.around(survey)
    meshes = {
        "48 x 48 x 10 cubes": gi.Mesh.regular((100, 38_600, -1000), (48, 48, 10), 100),
        "The designed mesh, {} x {} x {}".format(*designed.shape[::-1]): designed,
    }
    table = pd.DataFrame({name: seconds_on(mesh, survey) for name, mesh in meshes.items()})
    publish("benchmarks.md", "default run", table.map("{:.0f} s".format))
    # By Amdahl's law, from one thread against two.
    serial = 2 * table.loc[WHOLE] - table.loc[ON_ONE_THREAD]
    on_sixteen = serial + (table.loc[ON_ONE_THREAD] - serial) / 16
    print(f"Serial share: {(serial / table.loc[ON_ONE_THREAD]).round(2).tolist()}")
    print(f"Seconds on 16 cores, at best: {on_sixteen.round().tolist()}", flush=True)
    with tempfile.TemporaryDirectory() as caches:
        runs = ("The first run, which compiles", "A later run")
        seconds = {run: side_by_side(run, partial(demo, caches)) for run in runs}
    publish(
        "benchmarks.md", "demo", pd.DataFrame({"`geoinv demo`": seconds}).map("{:.0f} s".format)
    )
