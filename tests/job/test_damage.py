"""Runs beside other runs, over damaged files, and at the limits of size."""

import errno
import gzip
import shutil
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest

import geoinv as gi
from geoinv.io.tables.formats import open_table
from geoinv.job.folder import Folder
from geoinv.runtime.atomic import all_or_none
from geoinv.runtime.checkpoints import Checkpoint

from cases import block_gravity

QUICK = ["--cell", 200, "--sill", "density=2e4", "--ranges", 300, "--realizations", 10]


@pytest.fixture
def survey(tmp_path):
    gi.io.write_survey(tmp_path / "a.obs", block_gravity())
    return tmp_path / "a.obs"


def test_a_second_run_on_a_folder_is_refused_at_its_start(survey, tmp_path, command):
    stale = tmp_path / "out" / ".partial-x"
    with Folder(tmp_path / "out", [survey], False).held():
        stale.mkdir()
        status, output, error = command("invert", survey, *QUICK, "-o", tmp_path / "out")
    assert (status, output, "Another run" in error, stale.exists()) == (2, "", True, True)
    assert command("invert", survey, *QUICK, "-o", tmp_path / "out")[0] == 0
    assert not list((tmp_path / "out").glob(".*"))


def test_files_that_land_while_a_run_ends_stay(survey, tmp_path, command, monkeypatch):
    saved = []
    replace = Path.replace

    def saving(path, target):
        saved.append(tmp_path / "out" / f"mine-{len(saved)}")
        saved[-1].write_text("kept")
        return replace(path, target)

    monkeypatch.setattr(Path, "replace", saving)
    for _ in range(2):
        assert command("invert", survey, *QUICK, "-o", tmp_path / "out")[0] == 0
    assert len(saved) > 20 and all(path.exists() for path in saved)


@pytest.mark.parametrize(
    "damage",
    [lambda raw: raw[:300], lambda raw: raw[:400] + bytes(50) + raw[450:], lambda raw: b""],
)
def test_a_damaged_checkpoint_is_not_there(tmp_path, damage):
    kept = Checkpoint(tmp_path / "a")
    kept.write(0, {"cells": np.arange(1.0, 99)})
    assert 0 in kept
    (tmp_path / "a-0.npz").write_bytes(damage((tmp_path / "a-0.npz").read_bytes()))
    assert 0 not in kept


@pytest.mark.slow
def test_a_result_with_any_block_zeroed_is_refused_or_unchanged(survey, tmp_path):
    posterior = gi.run(
        survey, tmp_path / "out", cell=100, sill={"density": 2e4}, ranges=300, realizations=10
    )
    expected = posterior.simulate(10, seed=0)["density"]
    whole = (tmp_path / "out" / "result.nc").read_bytes()
    refused = 0
    for start in np.linspace(0, len(whole) - 4096, 25).astype(int):
        path = tmp_path / f"{start}.nc"
        path.write_bytes(whole[:start] + bytes(4096) + whole[start + 4096 :])
        try:
            loaded = gi.load(path)
        except gi.InputError as refusal:
            refused += "damaged" in str(refusal)
        else:
            np.testing.assert_array_equal(loaded.mean["density"], posterior.mean["density"])
            np.testing.assert_array_equal(loaded.simulate(10, seed=0)["density"], expected)
    assert refused > 20


def test_an_earlier_release_s_result_with_blank_realizations_is_refused(tmp_path):
    path = shutil.copy(Path(__file__).parents[1] / "stored/version_2/result.nc", tmp_path)
    with h5py.File(path, "r+") as file:
        file["density_realizations"][-1] = 0
    with pytest.raises(gi.InputError, match="damaged"):
        gi.load(path)


def packed(path, head, repeated, times):
    with gzip.open(path, "wb", compresslevel=1) as file:
        file.write(head)
        for _ in range(times):
            file.write(repeated)


HEAD = b"x,y,z,g_z\n"
OVER_LIMITS = {
    "rows": ("a.gz", HEAD, b"1,2,3,4\n" * 1_000_000, 51, "50,000,000|is free"),
    "line": ("a.gz", HEAD, b"1" * 1_000_000, 300, "limit of 50,000,000 bytes"),
    "text": ("a.gz", HEAD, b"1" * 9_999_999 + b"\n", 410, "4,000,000,000 bytes|is free"),
    "columns": ("a.gz", b"", b"c," * 20_000 + b"c\n", 2, "limit of 10,000"),
    "cell": ("a.gz", HEAD + b"1,2,3,4\n" * 500 + b"1,2,3,", b"x" * 1_000_000, 1, "not a number"),
    "key": ("a.toml", b"", b"a." * 20_000 + b"a = 1", 1, "30 parts"),
    "job": ("a.toml", b"", b"#" * 1_000_000 + b"\n", 11, "10,000,000 characters"),
    "memory": ("m.msh", b"", b"900 900 200\n0 0 0\n900*9\n900*9\n200*9\n", 1, "is free"),
    "lattice": ("m.msh", b"", b"1000 1000 500\n0 0 0\n1000*9\n1000*9\n500*9\n", 1, "400,000,000"),
    "cells": ("m.msh", b"", b"2000 2000 900\n0 0 0\n2000*9\n2000*9\n900*9\n", 1, "2,000,000,000"),
    "nodes": ("a.asc", b"", b"ncols 90000\nnrows 90000\n1 2\n", 1, "2,000,000,000"),
}


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="needs ulimit")
@pytest.mark.parametrize("limit", OVER_LIMITS)
def test_a_file_over_a_limit_gets_a_short_refusal_under_a_cap(limit, survey, tmp_path):
    import re

    name, head, repeated, times, words = OVER_LIMITS[limit]
    packed(tmp_path / name, head, repeated, times)
    files = f"{survey} --mesh {name}" if name == "m.msh" else name
    elevation = "--elevation 0" * (name == "a.asc")
    # The system stops a run that takes 4 GB, or a minute of the processor.
    line = (
        f"ulimit -v 4000000; ulimit -t 60; {sys.executable} -m geoinv invert {files} {elevation} "
        "-o out"
    )
    done = subprocess.run(line, shell=True, cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, len(done.stderr) < 1000) == (2, True), done.stderr[-500:]
    assert re.search(words, done.stderr)


def test_a_text_is_read_up_to_its_limits_and_no_further(tmp_path, monkeypatch):
    monkeypatch.setattr("geoinv.io.text.LONGEST_LINE", 100)
    monkeypatch.setattr("geoinv.io.text.LARGEST_TEXT", 1000)
    packed(path := tmp_path / "a.gz", HEAD, b"1,2,3,4".ljust(100) + b"\n", 9)
    assert len(gi.io.read_table(path)) == 9
    packed(path, HEAD, b"1,2,3,4".ljust(101) + b"\n", 1)
    with pytest.raises(gi.InputError, match="a line is over the limit of 100 bytes"):
        gi.io.read_table(path)
    packed(path, HEAD, b"1,2,3,4\n", 124)
    with pytest.raises(gi.InputError, match="it is over the limit of 1,000 bytes"):
        gi.io.read_table(path)


@pytest.mark.slow
def test_a_table_may_have_as_many_columns_as_the_limit(tmp_path):
    names = ",".join(f"long_channel_name_{number}" for number in range(10_000))
    row = ",".join(["-1234567.125"] * 10_000)
    (tmp_path / "a.csv").write_text(f"{names}\n{row}\n")
    frame = open_table(tmp_path / "a.csv").frame
    assert (frame.shape, frame.columns[-1]) == ((1, 10_000), "long_channel_name_9999")


def test_a_full_disk_leaves_no_file_and_is_named(tmp_path):
    with (
        pytest.raises(OSError, match=r"No space left\. Make room"),
        all_or_none(tmp_path, False) as stage,
    ):
        (stage / "holes.csv").write_text("written")
        raise OSError(errno.ENOSPC, "No space left")
    assert not list(tmp_path.iterdir())


def test_too_many_realizations_are_refused_at_once(survey, tmp_path, command):
    flags = [*QUICK[:-1], 10**9, "-o", tmp_path / "out"]
    assert command("invert", survey, *flags)[:2] == (2, "")
    assert command("invert", survey, *QUICK, "-o", tmp_path / "out")[0] == 0
    status, _, error = command("plan", tmp_path / "out", "--realizations", 10**9)
    assert (status, "1,000,000" in error) == (2, True)
