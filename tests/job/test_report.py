import base64
import json
import re
import shutil
import subprocess
import time
from importlib.util import find_spec

import numpy as np
import pandas as pd
import pytest

import geoinv as gi
from geoinv.plot import scene
from geoinv.report.explorer import DisplayGrid

from cases import FIELD, grid_stations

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


@pytest.mark.slow
def test_without_opengl_the_report_is_whole_and_names_stay_text(job, command, monkeypatch):
    monkeypatch.setattr(scene, "has_opengl", lambda: False)
    out = job.parent / "out"
    assert command("invert", job, "-o", out)[0] == 0
    page = (out / "report.html").read_text("utf-8")
    assert "<script>alert" not in page
    for words in ("&lt;script&gt;", "with density above 200 kg/m³, at easting", "dropped 1 of"):
        assert words in page
    assert page.index("Findings") < page.index("Warnings") < page.index("Targets")
    assert pd.read_csv(out / "predicted.csv")["name"][0].startswith("'=1+1")
    np.testing.assert_allclose(pd.read_csv(out / "targets.csv")[["x", "y"]], [[200, 200]], atol=20)
    status, _, error = command("view", out, "--png", out / "view.png")
    assert (status, "shows sections" in error, (out / "view.png").exists()) == (0, True, True)


@pytest.fixture(scope="module")
def browser():
    driver = pytest.importorskip("playwright.sync_api", reason="needs the 'test' extra")
    if not (chromium := shutil.which("chromium")):
        pytest.skip("needs Chromium")
    # No name resolves, so a request is seen and goes nowhere.
    flags = ["--host-resolver-rules=MAP * ~NOTFOUND", "--use-angle=swiftshader"]
    with driver.sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=chromium, args=[*flags, "--enable-unsafe-swiftshader"]
        )


def opened(browser, file, width=1280):
    """Return the page, and a list that gathers its errors, its dialogs and its requests."""
    page, faults = browser.new_page(viewport={"width": width, "height": 800}), []
    page.set_default_timeout(120_000)
    page.on("console", lambda said: said.type == "error" and faults.append(said.text))
    page.on("pageerror", lambda error: faults.append(str(error)))
    page.on("dialog", lambda dialog: (faults.append("dialog"), dialog.dismiss()))
    page.on("request", lambda asked: asked.url.startswith("http") and faults.append(asked.url))
    page.goto(file.as_uri())
    return page, faults


@pytest.mark.browser
def test_the_browser_notices_errors_and_requests(browser, tmp_path):
    (tmp_path / "a.html").write_text("<img src='http://127.0.0.1:9/a'><script>broken(</script>")
    faults = opened(browser, tmp_path / "a.html")[1]
    assert "http://127.0.0.1:9/a" in faults
    assert any("Unexpected" in fault for fault in faults)


def assert_drawn(page, plot, expected):
    drawn = np.array(page.evaluate(f"document.getElementById('{plot}').data[0].z"), float)
    np.testing.assert_allclose(
        drawn,
        expected,
        atol=1e-4 * max(np.abs(expected).max(), 1) + 0.03 * (np.abs(expected).max() > 1),
    )


def click_at(page, plot, x, y):
    pixels = pixel_of(page, plot, x, y)
    page.mouse.move(*pixels)
    page.wait_for_timeout(400)
    page.mouse.click(*pixels)
    # The page waits for a second click before it acts on the first.
    page.wait_for_timeout(900)


@pytest.mark.browser
def test_a_reader_explores_the_report(job, command, browser):
    out = job.parent / "out"
    assert command("invert", job, "-o", out)[0] == 0
    posterior, (target,) = gi.load(out), pd.read_csv(out / "targets.csv").itertuples()
    chance = gi.uncertainty.probability(posterior, above=200)
    at = {axis: getattr(target, axis) - 1e-6 for axis in "xyz"}
    page, faults = opened(browser, out / "report.html")
    page.wait_for_selector("body[data-ready]")
    for first in ("#map", ".warnings", "#first ul >> nth=0"):
        box = page.locator(first).bounding_box()
        assert box["y"] + box["height"] < 800
    assert_drawn(page, "map", chance.max("z").values)
    start = page.inner_text("#readout")

    page.fill("#slider-z", "1")
    assert_drawn(page, "plan", chance.values[1])
    assert f"elevation {chance.z.values[1]:.0f} m" in page.text_content("#plan .gtitle")
    click_at(page, "plan", chance.x.values[4], chance.y.values[9])
    assert_drawn(page, "east", chance.values[:, 9])
    assert_drawn(page, "north", chance.values[:, :, 4])
    assert page.inner_text("#readout") != start

    click_at(page, "map", target.x, target.y)
    assert page.inner_text("#readout") == start
    assert page.evaluate("scrollY") > 300
    page.fill("#slider-x", "0")
    page.click("button:text('Target 1')")
    layer, row, _ = np.unravel_index(
        posterior.mesh.locate(np.array([[*at.values()]]))[0], chance.shape
    )
    assert page.inner_text("#readout") == start
    assert_drawn(page, "plan", chance.values[layer])

    row, traces = int(page.input_value("#slider-y")), "document.getElementById('scene').data"
    names = set(page.evaluate(f"{traces}.map((trace) => trace.name)"))
    assert {"Probability over 50%", "Ground", "Planned holes"} <= names
    draw = posterior.simulate(3, seed=0)["density"].values[2]
    for field, values in (
        ("p10", posterior.quantile(0.1)["density"].values[0]),
        ("realization-2", draw),
    ):
        page.select_option("#field", field)
        assert_drawn(page, "east", values[:, row])
    faces = sum(np.diff(np.pad(draw > 200, 1), axis=axis).sum() for axis in range(3))
    assert page.evaluate(f"{traces}[0].x.length") == 4 * faces
    page.select_option("#view", "1")
    page.select_option("#field", "probability")
    assert_drawn(page, "plan", 0 * chance.values[0])
    assert "Stations of =1+1<script>alert(1)</script>" in page.text_content("#scene .legend")
    assert page.pdf().startswith(b"%PDF")
    assert faults == []
    page.close()

    if scene.has_opengl() and find_spec("trame_pyvista"):
        assert command("view", out, "--html", out / "scene.html", "--show", "P90")[0] == 0
        page, faults = opened(browser, out / "scene.html")
        page.wait_for_selector("canvas")
        assert faults == []


@pytest.fixture(scope="module")
def two_ores(tmp_path_factory):
    """Return a run's folder with a dense target, a light one, and a reading that is far off."""
    folder = tmp_path_factory.mktemp("two_ores")
    survey = gi.Gravity(grid_stations(14, 700, 1))
    values = gi.forward(gi.Mesh([100, 300], [100, 300], [-120, -20]), 700, survey)
    values += gi.forward(gi.Mesh([450, 600], [450, 600], [-120, -20]), -800, survey)
    values[100] += 0.3
    gi.io.write_survey(folder / "gravity.obs", survey.with_values(values, 0.02))
    options = {"cell": 50, "sill": {"density": 5e4}, "ranges": 300, "plan": {"dip": -90}}
    gi.run(
        folder / "gravity.obs",
        folder,
        threshold={"density": [200, -200]},
        realizations=50,
        screen=False,
        **options,
    )
    return folder


def plotted(page, plot, expression):
    return page.evaluate(f"document.getElementById('{plot}').{expression}")


@pytest.mark.browser
def test_each_target_and_hole_leads_to_its_own_ore(two_ores, browser):
    targets = pd.read_csv(two_ores / "targets.csv")
    holes = pd.read_csv(two_ores / "proposed_holes.csv")
    assert targets["target"].is_unique
    assert set(holes["cutoff"]) == {200, -200}
    page, faults = opened(browser, two_ores / "report.html")
    page.wait_for_selector("body[data-ready]")
    assert page.inner_text("#first li >> nth=0").startswith("Target 1 ")
    assert {*targets["target"].astype(str), *holes["hole"]} == set(
        page.locator("#map .annotation").all_text_contents()
    )
    assert "%" in plotted(page, "plan", "data[0].text[0][0]")

    page.evaluate("Plotly.relayout('plan', {'xaxis.range': [100, 200], 'yaxis.range': [100, 200]})")
    light = targets[targets["threshold"] < 0].iloc[0]
    click_at(page, "map", light["x"], light["y"])
    assert page.input_value("#view") == "1"
    place = np.array(re.findall(r"-?[\d.]+", page.inner_text("#readout"))[:3], float)
    np.testing.assert_allclose(place, light[["x", "y", "z"]].astype(float), atol=25.1)
    low, high = plotted(page, "plan", "_fullLayout.xaxis.range")
    assert low < light["x"] < high
    page.click("button:text('plan-1')")
    assert page.input_value("#view") == "0"
    posterior = gi.load(two_ores)
    ends = holes.loc[0, ["x", "y", "z", "x_end", "y_end", "z_end"]].to_numpy(float).reshape(2, 3)
    cells = posterior.mesh.locate(np.linspace(*ends, 100)[1:-1])
    chances = gi.uncertainty.probability(posterior, above=200).values.ravel()[cells]
    assert page.inner_text("#readout").endswith(f" {chances.max():.0%}")
    title = page.locator("#east .gtitle").bounding_box()
    labels = page.locator("#east .annotation-text").all()
    assert min(label.bounding_box()["y"] for label in labels) > title["y"] + title["height"]

    for layer in ("Ground", "Probability over 25%"):
        page.locator(f"#scene .legend .traces:has-text('{layer}') .legendtoggle").click()
        page.wait_for_timeout(1000)
    page.select_option("#field", "mean")
    page.wait_for_timeout(1000)
    hidden = "_fullData.filter((trace) => trace.visible === 'legendonly').map(({ name }) => name)"
    assert plotted(page, "scene", hidden) == ["Ground"]
    assert page.inner_text("#readout").endswith("kg/m³")
    page.select_option("#field", "probability")
    page.wait_for_timeout(1000)
    assert plotted(page, "scene", hidden) == ["Probability over 25%", "Ground"]

    page.select_option("#view", "1")
    page.goto("about:blank")
    page.go_back()
    page.wait_for_selector("body[data-ready]")
    menus = [page.locator(f"#{menu} option:checked").inner_text() for menu in ("field", "view")]
    assert plotted(page, "plan", "data[0].colorbar.title.text") == " of ".join(menus)

    suspect = pd.read_csv(two_ores / "predicted.csv").iloc[100]
    assert plotted(page, "map", "data.find(({ name }) => name === 'suspects').x[0]") == suspect["x"]
    assert "A reading is suspect if" in page.inner_text("body")
    assert not re.search(r"R-hat|\bsill", page.inner_text("body"))
    assert faults == []
    page.close()


@pytest.mark.browser
def test_the_report_fits_a_tablet_and_prints_its_3d_view(two_ores, browser):
    page, faults = opened(browser, two_ores / "report.html", 768)
    page.wait_for_selector("body[data-ready]")
    too_wide = (
        "[...document.querySelectorAll('html, .wide')].map((box) => box.scrollWidth - "
        "box.clientWidth)"
    )
    assert max(page.evaluate(too_wide)) == 0
    document = pytest.importorskip("pypdfium2", reason="needs the 'test' extra").PdfDocument(
        page.pdf()
    )
    (sheet,) = (sheet for sheet in document if "3D view" in sheet.get_textpage().get_text_range())
    red, green, blue = (
        sheet.render(rev_byteorder=True).to_numpy()[..., :3].astype(int).transpose(2, 0, 1)
    )
    golden = (red > green + 30) & (green > blue + 60)
    # The legend's swatch alone would be a few dozen pixels.
    assert golden.sum() > 500
    assert faults == []
    page.close()


def pixel_of(page, plot, x, y):
    page.locator(f"#{plot}").scroll_into_view_if_needed()
    return page.evaluate(
        """([id, x, y]) => {
            const plot = document.getElementById(id), { xaxis, yaxis } = plot._fullLayout;
            const { left, top } = plot.getBoundingClientRect();
            return [left + xaxis._offset + xaxis.l2p(x), top + yaxis._offset + yaxis.l2p(y)];
        }""",
        [plot, x, y],
    )


def distance_to(box, pixel):
    low = np.array([box["x"], box["y"]])
    high = low + np.array([box["width"], box["height"]])
    return np.linalg.norm(np.clip(pixel, low, high) - pixel)


@pytest.mark.browser
def test_labels_stand_by_their_own_marks_and_cover_none(two_ores, browser):
    holes = pd.read_csv(two_ores / "proposed_holes.csv").set_index("hole")
    targets = pd.read_csv(two_ores / "targets.csv").set_index("target")
    page, faults = opened(browser, two_ores / "report.html")
    page.wait_for_selector("body[data-ready]")
    marks = {name: pixel_of(page, "map", hole.x, hole.y) for name, hole in holes.iterrows()}
    marks |= {str(n): pixel_of(page, "map", t.inner_x, t.inner_y) for n, t in targets.iterrows()}
    for label in page.locator("#map .annotation-text-g").all():
        distances = {name: distance_to(label.bounding_box(), at) for name, at in marks.items()}
        assert min(distances.values()) > 3
        if label.text_content() in holes.index:
            assert min(holes.index, key=distances.get) == label.text_content()
    assert faults == []
    page.close()


@pytest.mark.browser
def test_a_click_goes_where_it_is_and_a_double_click_only_leaves_the_zoom(two_ores, browser):
    hole = pd.read_csv(two_ores / "proposed_holes.csv").iloc[0]
    page, faults = opened(browser, two_ores / "report.html")
    page.wait_for_selector("body[data-ready]")
    start = page.inner_text("#readout")
    for plot in ("map", "east"):
        whole = plotted(page, plot, "_fullLayout.xaxis.range")
        page.evaluate(f"Plotly.relayout('{plot}', {{'xaxis.range': [400, 500]}})")
        middle = np.mean(plotted(page, plot, "_fullLayout.yaxis.range"))
        page.mouse.move(*(pixel := pixel_of(page, plot, 450, middle)))
        page.wait_for_timeout(400)
        page.mouse.dblclick(*pixel)
        page.wait_for_timeout(1000)
        assert plotted(page, plot, "_fullLayout.xaxis.range") == pytest.approx(whole)
        assert page.inner_text("#readout") == start
    page.click("button:text('plan-1')")
    depth = hole["z_end"] + 70
    click_at(page, "east", hole["x"], depth)
    z = float(re.findall(r"-?[\d.]+", page.inner_text("#readout"))[2])
    assert abs(z - depth) <= 25
    assert faults == []
    page.close()


@pytest.mark.browser
def test_a_narrow_window_prints_the_whole_colour_bar(two_ores, browser):
    page, _ = opened(browser, two_ores / "report.html", 768)
    page.wait_for_selector("body[data-ready]")
    page.emulate_media(media="print")
    for plot in ("map", "plan"):
        bar = page.locator(f"#{plot} .colorbar").bounding_box()
        frame = page.locator(f"#{plot}").bounding_box()
        assert bar["x"] + bar["width"] <= frame["x"] + frame["width"]
    page.close()


@pytest.mark.browser
def test_dense_and_magnetic_targets_differ_on_the_map(browser, tmp_path):
    stations = grid_stations(12, 700, 10)
    west, east = (gi.Mesh([x, x + 150], [275, 425], [-120, -20]) for x in (75, 475))
    gravity, magnetic = gi.Gravity(stations), gi.Magnetic(stations, field=FIELD)
    data = [
        gravity.with_values(gi.forward(west, 700, gravity), 0.01),
        magnetic.with_values(gi.forward(east, 0.05, magnetic), 3),
    ]
    sills = {"density": 5e4, "susceptibility": 3e-4}
    prior = gi.Prior(gi.Covariance("spherical", sills, 200))
    posterior = gi.invert(gi.Mesh.around(data, cell=50, topography=0), data, prior)
    page, faults = opened(browser, posterior.report(tmp_path))
    page.wait_for_selector("body[data-ready]")
    styles = (
        "data.filter((t) => t.showlegend).map((t) => [t.name, t.marker.symbol, t.marker.color])"
    )
    kinds = {name: style for name, *style in plotted(page, "map", styles)}
    assert not set(kinds["dense"]) & set(kinds["magnetic"])
    assert {"dense", "magnetic"} <= set(page.locator("#map .legendtext").all_text_contents())
    assert faults == []
    page.close()


@pytest.mark.browser
def test_a_basin_shows_its_depth_its_wells_and_its_logs(browser, tmp_path):
    mesh = gi.Mesh.regular((0, 0, 100), (12, 12, 8), (100, 100, 25))
    x, y = np.meshgrid(*mesh.centres[:2])
    depths = 20 + 120 * np.exp(-((x - 650) ** 2 + (y - 650) ** 2) / 300**2)
    shares = np.clip((mesh.z_edges[1:, None, None] - 300 + depths) / 25, 0, 1)
    survey = gi.Gravity(grid_stations(12, 1200, 301))
    survey = survey.with_values(gi.forward(mesh, -450 * shares, survey), 0.02)
    contact = [350, 650, 300 - depths[6, 3]]
    logs = gi.Logs(
        [[350, 650, 300], contact], [contact, [350, 650, 150]], ["fill", "host"], holes="W1"
    )
    fill = gi.Cover((10, 180), {"density": (-500, -400)}, name="fill", picks=[[650, 650, 160]])
    posterior = gi.invert(mesh, [survey, logs], ground=fill, effort=0.3)
    page, faults = opened(browser, posterior.report(tmp_path))
    page.wait_for_selector("body[data-ready]")
    assert not re.search(
        r"\b(ore|target)", page.inner_text("#first") + page.inner_text("#explorer"), re.I
    )
    assert set(page.locator("#map .annotation").all_text_contents()) == {"W1", "pick 1"}
    assert re.search(r"pick 1\s+650\s+650\s+140\s", page.inner_text("body"))

    click_at(page, "plan", 660, 670)
    found = re.search(
        r"Base of fill: (\d+) m deep \((\d+) to (\d+) m\)", page.inner_text("#readout")
    )
    middle, least, most = map(int, found.groups())
    assert least <= middle <= most and abs(middle - 140) < 10
    assert "Elevation" in plotted(page, "east", "data[0].hovertemplate")
    traces = {
        trace["name"]: trace["y"] for trace in plotted(page, "east", "data") if "name" in trace
    }
    assert traces["W1: logged fill"][:2] == pytest.approx([300, contact[2]], abs=0.01)
    assert sorted(traces["picks"]) == pytest.approx([160, contact[2]], abs=0.01)
    assert page.locator("img[alt^='The logged rocks']").count() == 1
    assert "mesh3d" not in plotted(page, "scene", "data.map(({ type }) => type)")
    assert faults == []
    page.close()


@pytest.fixture
def firefox(tmp_path):
    """Yield a function that sends a WebDriver BiDi command to a Firefox that resolves no name."""
    websocket = pytest.importorskip("websocket", reason="needs the 'test' extra")
    program = shutil.which("firefox-esr") or shutil.which("firefox")
    if not program:
        pytest.skip("needs Firefox")
    (tmp_path / "user.js").write_text(
        'user_pref("network.dns.disabled", true); user_pref("network.proxy.type", 0);'
    )
    flags = ["--headless", "--profile", tmp_path, "--remote-debugging-port", "0"]
    process = subprocess.Popen([program, *flags], stderr=subprocess.PIPE, text=True)
    try:
        address = next(line.split()[-1] for line in process.stderr if "BiDi listening" in line)
        socket = websocket.create_connection(
            f"{address}/session", 120, suppress_origin=True, http_no_proxy=["*"]
        )
        events = []

        def send(method, **parameters):
            socket.send(json.dumps({"id": 1, "method": method, "params": parameters}))
            while (answer := json.loads(socket.recv()))["type"] == "event":
                events.append(answer["params"])
            return answer["result"]

        send("session.new", capabilities={})
        send("session.subscribe", events=["log.entryAdded"])
        yield send, events
    finally:
        process.terminate()
        process.wait()


@pytest.mark.browser
def test_the_report_runs_in_firefox(two_ores, firefox):
    send, events = firefox
    context = send("browsingContext.create", type="tab")["context"]
    send(
        "browsingContext.navigate",
        context=context,
        url=(two_ores / "report.html").as_uri(),
        wait="complete",
    )

    def value_of(expression):
        answer = send(
            "script.evaluate", expression=expression, target={"context": context}, awaitPromise=True
        )
        return answer["result"].get("value")

    for _ in range(120):
        if value_of("document.body.dataset.ready"):
            break
        time.sleep(0.5)
    assert [event["text"] for event in events if event["level"] == "error"] == []
    assert value_of("document.body.dataset.ready") == "yes"
    before = value_of("document.getElementById('readout').textContent")
    value_of("document.querySelector('[data-view=\"1\"]').click()")
    assert value_of("document.getElementById('readout').textContent") not in ("", before)
    assert value_of("document.querySelectorAll('#plan image').length") >= 1


def test_a_large_model_is_thinned_to_its_own_values_and_says_so(random):
    mesh = gi.Mesh.regular((0, 0, -200), (301, 150, 20), 10)
    thinning, values = DisplayGrid(mesh, 16), random.normal(size=mesh.shape)
    packed, shape = thinning.packed(values), [len(edges) - 1 for edges in thinning.edges[::-1]]
    assert 16 * len(packed["codes"]) <= 6e6
    assert "thinned" in thinning.note()
    assert not DisplayGrid(mesh, 1).note()
    codes = np.frombuffer(base64.b64decode(packed["codes"]), "<u2").reshape(shape)
    middles = [(edges[1:] + edges[:-1]) / 2 - 1 for edges in thinning.edges[::-1]]
    places = np.stack(np.meshgrid(*middles, indexing="ij")[::-1], -1).reshape(-1, 3)
    shown = packed["low"] + packed["step"] * codes.ravel()
    np.testing.assert_allclose(shown, values.ravel()[mesh.locate(places)], atol=1e-3)
