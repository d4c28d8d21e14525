"""The time of the default inversion on Raglan beside SimPEG, and of a first run beside a second.

Needs the 'bench' extra and the public data.
"""

import subprocess
import sys
import tempfile
import warnings
from functools import partial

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


def compare(mesh, survey):
    times = [
        measure(
            f"{label}, {mesh.size:,} cells",
            partial(work, mesh, survey),
            partial(work, mesh, warming),
            repeats=2,
        )[0]
        for label, work, warming in (
            ("geoinv: mean, deviation, 100 realizations", default_inversion, survey),
            ("SimPEG: one smooth model", peer_inversion, survey.subset(slice(20))),
        )
    ]
    print(f"  {times[0] / times[1]:.2f} of SimPEG's time")
    with tempfile.TemporaryDirectory() as folder:
        gi.io.write_mesh(f"{folder}/mesh.msh", mesh)
        readings = gi.datasets.fetch("raglan/obs.mag")
        whole = partial(command, "invert", readings, "--mesh", f"{folder}/mesh.msh")
        seconds = measure("geoinv invert, with validation and report", whole, repeats=2)[0]
        print(f"  {seconds / times[1]:.2f} of SimPEG's time")
        alone = measure("The same on one thread", whole, OMP_NUM_THREADS="1")[0]
        print(f"  {2 * seconds / alone - 1:.0%} of it is serial, if this machine has two cores")


if __name__ == "__main__":
    survey = gi.datasets.raglan()
    compare(gi.Mesh.regular((100, 38_600, -1000), (48, 48, 10), 100), survey)
    compare(gi.Mesh.around(survey), survey)
    with tempfile.TemporaryDirectory() as folder:
        line = [sys.executable, "-m", "geoinv", "demo", "raglan", "--quiet", "-o", folder]
        subprocess.run(line, check=True, capture_output=True)
        measure("geoinv plan", partial(command, "plan", folder))
    with tempfile.TemporaryDirectory() as cache:
        cold, warm = (
            measure(f"geoinv demo, {label}", partial(command, "demo"), NUMBA_CACHE_DIR=cache)[0]
            for label in ("compiling", "compiled")
        )
    print(f"  {cold / warm:.1f} times as long")
