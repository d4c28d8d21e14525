import json
import os
import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

import geoinv as gi
from geoinv.plot import scene

from cases import grid_stations

pytestmark = pytest.mark.report
JOB = """
[[survey]]
file = "readings.csv"
name = "=1+1<script>alert(1)</script>"
[mesh]
cell = 40
[[prior.covariance]]
sill = { density = 1e5 }
ranges = 200
[output]
realizations = 12
[report]
title = "<script>alert(2)</script>"
thresholds = { density = [200, -5000] }
"""


@pytest.fixture
def job(tmp_path):
    table = pd.DataFrame(grid_stations(10, 400, 0), columns=["x", "y", "z"])
    body = gi.Mesh([140, 260], [140, 260], [-100, -20])
    table = table.assign(g_z=gi.forward(body, 800, gi.Gravity(table)), error=0.01)
    table.loc[0, "g_z"] = np.nan
    table.to_csv(tmp_path / "readings.csv", index=False)
    (tmp_path / "job.toml").write_text(JOB)
    return tmp_path / "job.toml"


def test_without_opengl_the_report_is_whole_and_names_stay_text(job, command, monkeypatch):
    monkeypatch.setattr(scene, "has_opengl", lambda: False)
    out = job.parent / "out"
    assert command("invert", job, "-o", out)[0] == 0
    page = (out / "report.html").read_text("utf-8")
    assert "<script" not in page
    for words in ("&lt;script&gt;", "One body has density above 200", "dropped 1 of", "no OpenGL"):
        assert words in page
    assert page.index("Findings") < page.index("Warnings") < page.index("Targets")
    assert pd.read_csv(out / "predicted.csv")["name"][0].startswith("'=1+1")
    np.testing.assert_allclose(pd.read_csv(out / "targets.csv")[["x", "y"]], [[200, 200]], atol=20)
    status, _, error = command("view", out, "--png", out / "view.png")
    assert (status, "shows sections" in error, (out / "view.png").exists()) == (0, True, True)


def open_in_chromium(page):
    """Return the page's console messages, and the addresses that it asked for."""
    log, profile = page.with_suffix(".json"), page.with_suffix(".profile")
    flags = "--headless --no-first-run --disable-background-networking --disable-component-update"
    flags += " --disable-sync --disable-quic --use-angle=swiftshader --enable-unsafe-swiftshader"
    flags += " --enable-logging=stderr --virtual-time-budget=5000" + " --no-sandbox" * (
        not os.geteuid()
    )
    # No name resolves, so a request is logged and goes nowhere.
    paths = [
        f"--user-data-dir={profile}",
        f"--log-net-log={log}",
        "--host-resolver-rules=MAP * ~NOTFOUND",
    ]
    arguments = [*flags.split(), *paths, f"--screenshot={page.with_suffix('.png')}", page.as_uri()]
    run = subprocess.run(
        ["chromium", *arguments], capture_output=True, text=True, timeout=120, check=True
    )
    events = [event.get("params", {}) for event in json.loads(log.read_text())["events"]]
    asked = [
        e["url"]
        for e in events
        if e.get("initiator") in ("null", "file://") and e["url"].startswith("http")
    ]
    return [line for line in run.stderr.splitlines() if ":CONSOLE" in line], asked


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")
def test_pages_open_without_errors_or_requests(job, command):
    pytest.importorskip("trame_pyvista", reason="needs the 'html' extra")
    if not scene.has_opengl():
        pytest.skip("needs OpenGL")
    out = job.parent / "out"
    assert command("invert", job, "-o", out)[0] == 0
    assert command("view", out, "--html", out / "scene.html", "--png", out / "view.png")[0] == 0
    (out / "faulty.html").write_text("<img src='http://127.0.0.1:9/a'><script>broken(</script>")
    assert all(open_in_chromium(out / "faulty.html"))
    for name in ("report.html", "scene.html"):
        messages, asked = open_in_chromium(out / name)
        assert (
            [
                text
                for text in messages
                if re.search("(?i)error|fail|refused|violat", text.partition(" source:")[0])
            ]
            == asked
            == []
        )
