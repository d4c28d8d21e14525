"""Runs and exports replace no input, and change all of their files or none."""

import errno
import os
from pathlib import Path

import filelock
import pandas as pd
import pytest

import geoinv as gi
from geoinv.io.tables.table import write_table
from geoinv.io.writers.fields import file_names
from geoinv.io.writers.grids import write_projection
from geoinv.job.folder import JOB_FILE, Folder, still_the_runs
from geoinv.runtime.atomic import all_or_none, new_stage

from cases import block_gravity

NAMES = ["a.csv", "result.nc", "z.csv", JOB_FILE]


def run(folder, word, before_moving=lambda: None):
    (source := folder.parent / "survey.txt").write_text("the same")
    target = Folder(folder, [source], False, folder.parent.glob("*.log"))
    with target.held():
        target.check(NAMES)
        with target.staging() as stage:
            for name in NAMES:
                (stage / name).write_text(word)
            before_moving()


def contents(folder):
    return {path.name: path.read_text()[-3:] for path in folder.iterdir()}


def hold(monkeypatch, held, in_place_too=True):
    """Refuse to move or to replace a file, as Windows does while another program has it open."""
    replace = os.replace

    def refusing(source, target):
        if held in (Path(source), Path(target)) and (in_place_too or source != target):
            raise PermissionError(errno.EACCES, "It is being used by another process")
        replace(source, target)

    monkeypatch.setattr(os, "replace", refusing)


@pytest.mark.parametrize("when", ["before", "during", "at the last moment"])
def test_a_held_file_leaves_a_runs_folder_as_it_was(tmp_path, monkeypatch, when):
    run(folder := tmp_path / "out", "old")

    def take_hold():
        assert when != "before", "the work was started"
        hold(monkeypatch, folder / "z.csv", in_place_too=when == "during")

    if when == "before":
        hold(monkeypatch, folder / "z.csv")
    with pytest.raises((gi.InputError, PermissionError), match=r"another pro"):
        run(folder, "new", take_hold)
    assert contents(folder) == dict.fromkeys(NAMES, "old")
    monkeypatch.undo()
    run(folder, "new")
    assert contents(folder) == dict.fromkeys(NAMES, "new")


@pytest.mark.skipif(os.name != "nt", reason="only Windows holds open files")
def test_a_file_that_is_really_open_is_named(tmp_path):
    run(folder := tmp_path / "out", "old")
    with (folder / "z.csv").open(), pytest.raises(gi.InputError, match=r"z\.csv: open in another"):
        run(folder, "new")
    assert contents(folder) == dict.fromkeys(NAMES, "old")


def test_an_export_goes_back_if_its_last_file_is_held(tmp_path, monkeypatch):
    for name in "az":
        (tmp_path / name).write_text("old")
    hold(monkeypatch, tmp_path / "z", in_place_too=False)

    def export():
        with all_or_none(tmp_path, True) as stage:
            for name in "abz":
                (stage / name).write_text("new")

    with pytest.raises(OSError, match="another process"):
        export()
    assert contents(tmp_path) == {"a": "old", "z": "old"}


def test_a_stage_is_not_private_and_a_dead_ones_is_cleared(tmp_path, monkeypatch):
    (tmp_path / "plain").mkdir()
    living = new_stage(tmp_path)
    assert living.stat().st_mode == (tmp_path / "plain").stat().st_mode
    new_stage(tmp_path)
    assert living.exists()
    monkeypatch.setattr("psutil.pid_exists", lambda process: False)
    new_stage(tmp_path)
    assert not living.exists()


def test_a_folder_without_locks_is_used(tmp_path, monkeypatch):
    def refuse(self):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(filelock.FileLock, "acquire", refuse)
    with pytest.warns(gi.GeoinvWarning, match="cannot be locked"):
        run(tmp_path / "out", "new")
    assert (tmp_path / "out" / "a.csv").exists()


def test_changed_logs_are_other_data_and_a_new_report_is_still_the_runs(tmp_path):
    run(folder := tmp_path / "out", "old")
    (tmp_path / "a.log").write_text("added")
    with still_the_runs(folder / "a.csv"):
        (folder / "a.csv").write_text("rewritten")
    run(folder, "new")
    (tmp_path / "a.log").write_text("changed")
    with pytest.raises(gi.InputError, match="other data"):
        run(folder, "new")


def test_only_our_own_projection_file_is_replaced(tmp_path):
    (path := tmp_path / "pit.dxf").touch()
    write_projection(path, "EPSG:32633", False)
    write_projection(path, "EPSG:32634", True)
    prj = tmp_path / "pit.prj"
    assert "34N" in prj.read_text()
    prj.write_text(theirs := prj.read_text().strip())
    for crs in ("EPSG:32633", None):
        with pytest.warns(gi.GeoinvWarning, match="left as it is"):
            write_projection(path, crs, True)
    assert prj.read_text() == theirs


def test_names_of_files_are_short_readable_and_distinct():
    long = "руда" * 30
    names = file_names(["Ore_p", "ore_p", "grès/x", f"{long}a{long}_p", f"{long}b{long}_p"])
    assert names[:3] == ["Ore_p", "ore_p_2", "grès%2Fx"]
    assert names[3] != names[4]
    assert all(len(name.encode()) <= 130 and name.endswith("руда_p") for name in names[3:])


def test_a_table_that_is_not_ascii_says_so_to_excel(tmp_path):
    write_table(tmp_path / "a.csv", pd.DataFrame({"unit": ["kg/m³"]}))
    assert (tmp_path / "a.csv").read_bytes().startswith(b"\xef\xbb\xbfunit")


def test_an_export_spares_the_runs_files_and_names_what_it_leaves(command, tmp_path):
    pytest.importorskip("pyogrio")
    gi.io.write_survey(survey := tmp_path / "survey.csv", block_gravity())
    out = tmp_path / "out"
    flags = "--cell", 200, "--sill", "density=1e4", "--ranges", 400, "--realizations", 10
    assert command("invert", survey, "-o", out, *flags)[0] == 0
    for path in (survey, out / "mesh.msh", out / "targets.csv"):
        before = path.read_bytes()
        status, _, error = command("export", out, path, "--overwrite")
        assert (status, path.read_bytes()) == (2, before)
        assert "never replaced" in error
    maps = "export", out, tmp_path / "new!" / "maps", "--format", "maps", "--overwrite"
    assert command(*maps, "--depths", 50)[0] == 0
    assert "not of this export: density_mean_at_50m.tif" in command(*maps, "--depths", 60)[2]
    assert command("export", out, tmp_path / "a.csv", "--property", "none")[0] == 2
