"""A run's folder never mixes old and new files, and names survive every format."""

import os
import sys
from pathlib import Path

import numpy as np
import pytest
import pyvista

import geoinv as gi
from geoinv.io.writers.fields import CellField
from geoinv.io.writers.vtk import write_vtk
from geoinv.job.folder import JOB_FILE, Folder

from cases import block_gravity

NAMES = ["a.csv", "b.nc", JOB_FILE]
linux = pytest.mark.skipif(sys.platform != "linux", reason="needs fork")


def run(folder, word, overwrite=False):
    (source := folder.parent / f"{word}.txt").write_text(word)
    target = Folder(folder, [source], overwrite)
    target.check(NAMES)
    with target.staging() as stage:
        for name in NAMES:
            (stage / name).write_text(word)


def words_in(folder):
    return {(folder / name).read_text()[-3:] for name in NAMES if (folder / name).exists()}


def killed_at(count, work):
    """Do some work in a child that dies at its nth change to a folder; tell whether it did."""
    if not (child := os.fork()):
        left = [count]

        def watch(event, arguments):
            left[0] -= event in ("os.rename", "os.remove", "os.rmdir", "os.link")
            if left[0] < 0:
                os._exit(9)

        sys.addaudithook(watch)
        try:
            work()
            os._exit(0)
        finally:
            os._exit(1)
    status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    assert status in (0, 9)
    return bool(status)


@linux
@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_kill_at_any_step_leaves_no_mix_and_the_next_run_finishes(tmp_path):
    seen = []
    for count in range(100):
        (folder := tmp_path / str(count) / "out").mkdir(parents=True)
        (folder / "mine").mkdir()
        (folder / "mine" / "notes").write_text("kept")
        run(folder, "old")
        inode = folder.stat().st_ino
        killed = killed_at(count, lambda folder=folder: run(folder, "new", True))
        seen.append(words_in(folder))
        run(folder, "new", seen[-1] == {"old"} and not (folder / ".finished").exists())
        assert (words_in(folder), (folder / "mine" / "notes").read_text()) == ({"new"}, "kept")
        if not killed:
            break
    assert all(len(words) <= 1 for words in seen)
    assert (seen[0], seen[-1], folder.stat().st_ino) == ({"old"}, {"new"}, inode)
    assert sorted(path.name for path in folder.parent.iterdir()) == ["new.txt", "old.txt", "out"]


def test_a_run_on_other_data_needs_overwrite(tmp_path):
    run(folder := tmp_path / "out", "old")
    run(folder, "old")
    with pytest.raises(gi.InputError, match=r"other data.*pass overwrite"):
        run(folder, "new")
    run(folder, "new", True)
    assert words_in(folder) == {"new"}


@linux
def test_a_file_that_cannot_be_written_is_named(command, tmp_path):
    import resource

    gi.io.write_survey(file := tmp_path / "a.obs", block_gravity())
    flags = [
        "--quiet",
        "--cell",
        200,
        "--sill",
        "density=2e4",
        "--ranges",
        300,
        "--realizations",
        0,
    ]
    assert command("invert", file, *flags, "-o", tmp_path / "out")[0] == 0
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, limits[1]))
    try:
        status, _, error = command("invert", file, *flags, "-o", tmp_path / "out")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert (status, error.count("\n"), "result.nc could not be written" in error) == (1, 1, True)


@pytest.mark.parametrize("suffix", [".vtr", ".vtk"])
def test_any_name_survives_vtk(tmp_path, suffix):
    names = ["Pb&Zn <1%>", 'Au {g} "fine"', "µ_mean"]
    arrays = [CellField(name, np.full((1, 1, 1), float(n)), "") for n, name in enumerate(names)]
    write_vtk(file := Path(tmp_path, f"a{suffix}"), gi.Mesh((0, 1), (0, 1), (0, 1)), arrays)
    assert [pyvista.read(file)[name][0] for name in names] == [0, 1, 2]
