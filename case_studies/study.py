"""What the studies share. Each takes --small for a quick run, and -o for its folder."""

import argparse
import shutil
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np

import geoinv as gi

HERE = Path(__file__).parent


class Study:
    """The options of a run, and its folder of figures."""

    def __init__(self, script):
        parser = argparse.ArgumentParser(description=sys.modules["__main__"].__doc__)
        parser.add_argument(
            "--small", action="store_true", help="A quick run, to check the script."
        )
        parser.add_argument(
            "-o", type=Path, default=HERE / "output", help="The folder for figures."
        )
        parser.add_argument("--write", action="store_true", help="Put any table into the manual.")
        options, self.name = parser.parse_args(), Path(script).stem
        self.small, self.folder = options.small, options.o / self.name
        self.folder.mkdir(parents=True, exist_ok=True)
        warnings.simplefilter("ignore", gi.GeoinvWarning)
        print(f"{'':62}{'ours':>10}{'published':>11}")

    def seeds(self, count):
        """Return the seeds of the truths to average over."""
        return range(1 if self.small else count)

    def save(self, name, figure):
        """Write a figure."""
        figure.savefig(self.folder / f"{name}.png")

    def run_job(self, *flags):
        """Run the study's job file, whose data must be in its folder."""
        job = shutil.copy(HERE / "jobs" / f"{self.name}.toml", self.folder)
        quick = ["--no-adaptive", "--depth", "800"] * self.small
        arguments = ["invert", job, "-o", self.folder / "result", *quick, *flags]
        subprocess.run([sys.executable, "-m", "geoinv", *arguments], check=True)


def compare(label, ours, published=None):
    """Print one of our numbers beside the published one."""
    print(
        f"{label:62}{ours:10.4g}" + ("" if published is None else f"{published:11.4g}"), flush=True
    )


def correlation(first, second):
    return np.corrcoef(np.ravel(first), np.ravel(second))[0, 1]


def vv_misfit(table):
    """Return the mean absolute error of a V-V table, each panel over its largest value."""
    sizes = table.groupby(["first", "second"])["experimental"].transform(lambda v: v.abs().max())
    return ((table["theoretical"] - table["experimental"]).abs() / sizes).mean()


def over_cells(mesh, height):
    """Return a station over the centre of each column."""
    return np.array([[x, y, height] for y in mesh.centres[1] for x in mesh.centres[0]])


def down_hole(mesh, x, y):
    """Return a point in each layer."""
    return np.array([[x, y, z] for z in mesh.centres[2]])


def exact(mesh, truth, survey):
    """Return a survey with a model's readings, and no noise."""
    return survey.with_values(gi.forward(mesh, truth, survey), 0)


def known_cells(mesh, truth, name, points):
    return gi.CellValues(name, points, np.ravel(truth)[mesh.locate(points)])
