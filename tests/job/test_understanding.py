"""Nothing that a job is given is passed over in silence, and a run says what it understood."""

import pickle
import warnings
from dataclasses import replace

import numpy as np
import pytest

import geoinv as gi
from geoinv.job.options import RUN_OPTIONS, job_of
from geoinv.job.planning import hole_options
from geoinv.job.preparation import prepare
from geoinv.job.schema import Job, validate_job
from geoinv.job.section import sections_in

MESH = {"origin": [0, 0, -200], "counts": [6, 6, 4], "cell": [100, 100, 50]}
TILL = {"type": "cover", "name": "till", "thickness": [10, 40]}
ORE = {"type": "bodies", "name": "ore"}
JOB = {"survey": [{"file": "g.csv"}], "mesh": MESH}
# What each table needs to stand in a job.
TABLES = {
    "survey": {"file": "g.csv"},
    "samples": {"file": "core.csv", "property": "density"},
    "cell_values": {"file": "core.csv", "property": "density"},
    "unit": TILL,
    "rocks": {"file": "rocks.csv"},
    "logs": {"file": "logs.csv", "collars": "collars.csv"},
    "outcrop": {"rock": "host", "polygon": [[0, 0], [200, 0], [0, 200]]},
    "validation": {"hold_out": "block", "size": 250},
    "mesh": MESH,
    **{name: {} for name in ("prior", "fit", "bodies", "output", "report", "plan")},
}
# These act only on rows that are at fault, and the files here have none.
FOR_FAULTY_ROWS = ("missing", "drop_invalid", "drop_outside", "screen")
# Each key gets the first of these that it takes, and that is not its default.
VALUES = [
    *(True, 0.25, 7, [1.0, 2.0], [1.0, 2.0, 3.0, 4.0], [5, 5, 5], {"density": [300.0, 400.0]}),
    *({"density": 300.0}, {"x": "y"}, "plane", "line", "vv", "cell", "covariance", "tonnage"),
    *("tomofast", "bodies", "odd", ["odd", "other"], [[0.0, 0.0], [300.0, 0.0], [0.0, 300.0]]),
    *({"decimal": "."}, [{"sill": {"density": 1e4}, "ranges": 300}]),
]


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = [
        f"{x},{y},1,{np.sin(x + y):.2f},0.1" for x in range(50, 600, 100) for y in (99, 299, 499)
    ]
    contents = {
        "g.csv": "x,y,z,gravity,error\n" + "\n".join(rows) + "\n",
        "core.csv": "x,y,z,density,error\n50,50,-20,300,9\n250,50,-70,100,9\n",
        "rocks.csv": "rock,density\nTill,-500\ngabbro,250\n",
        "logs.csv": "hole,from,to,rock,logger\nA,0,30,TILL,x\nA,30,90,host,x\n",
        "collars.csv": "hole,x,y,z\nA,250,250,0\n",
    }
    for name, content in contents.items():
        (tmp_path / name).write_text(content)


def outcome(content):
    """Return all that a job would invert, and what is said of it."""
    said = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        job = validate_job(content, ".", "job")
        prepared = prepare(job, said.append, None)
        plan = hole_options(prepared.job, prepared.mesh, prepared.sets)
        prepared.request.method(prepared.mesh, prepared.sets, 10**9)
    state = pickle.dumps((replace(prepared, job=prepared.job.output), plan))
    return state, "\n".join([*said, *(str(item.message) for item in caught)])


def with_key(table, key, value):
    tables = {"unit": TILL} if table in ("rocks", "logs") else {}
    return JOB | tables | {table: TABLES[table] | ({key: value} if key else {})}


def usable_value(table, key, default):
    for value in [False] if key in ("screen", "adaptive") else VALUES:
        try:
            job = validate_job(with_key(table, key, value), ".", "job")
        except gi.InputError:
            continue
        if value != default and job != validate_job(with_key(table, None, None), ".", "job"):
            return value
    raise AssertionError(f"No value suits {table}.{key}.")


@pytest.mark.parametrize("table", TABLES)
def test_every_key_changes_the_inversion_or_is_refused_or_is_named(table):
    plain, _ = outcome(with_key(table, None, None))
    assert outcome(with_key(table, None, None))[0] == plain
    *_, section = sections_in(Job.model_fields[table].annotation)
    silent = []
    for key, field in section.model_fields.items():
        # A unit's type chooses its table, and has no other value there.
        if key == "type":
            continue
        try:
            state, said = outcome(with_key(table, key, usable_value(table, key, field.default)))
        except gi.InputError:
            continue
        named = any(key in line for line in said.splitlines() if line.startswith("Not used"))
        if state == plain and not named and key not in FOR_FAULTY_ROWS:
            silent.append(key)
    assert silent == []


@pytest.mark.parametrize("name", RUN_OPTIONS)
def test_every_option_changes_the_job_or_is_refused(name):
    plain = job_of("g.csv", {}, "options")
    for value in VALUES:
        try:
            job = job_of("g.csv", {name: value}, "options")
        except gi.InputError:
            continue
        default = RUN_OPTIONS[name].keys[-1:] == ("adaptive",)
        assert job != plain or default, value


def test_units_logs_and_what_is_unused_are_said():
    content = JOB | {"unit": [ORE, TILL], "rocks": TABLES["rocks"], "logs": TABLES["logs"]}
    _, said = outcome(content)
    assert "till (cover): thickness 10 to 40 m; density -550 to -450 kg/m³" in said
    assert "60 m of host, 30 m of till; at x 250 to 250" in said
    assert "Not used: the columns logger of logs.csv." in said
    assert "Not used: gabbro in the table of rocks" in said
    assert "no 'ore', whose contrast is thus learned" in said


def test_geology_that_cannot_be_meant_is_named(tmp_path):
    (tmp_path / "wells.csv").write_text("x,y,z\n100,100,0\n")
    (tmp_path / "again.csv").write_text("hole,from,to,rock\na,0,90,till\n")
    logs = [TABLES["logs"], TABLES["logs"] | {"file": "again.csv"}]
    bed = {"type": "bed", "depth": [900, 950]}
    _, said = outcome(JOB | {"unit": [bed, TILL | {"picks": "wells.csv"}], "logs": logs})
    for words in (
        "picks of 'till' lie at",
        "A are logged twice",
        "90 m thick in a",
        "mesh ends 200",
    ):
        assert words in said


def test_the_cover_flag_changes_only_the_thickness(tmp_path):
    unit = '[[unit]]\ntype = "cover"\nname = "till"\ncontrast = { density = -500 }\n'
    (tmp_path / "a.toml").write_text(f'[[survey]]\nfile = "g.csv"\n{unit}')
    cover = job_of("a.toml", {"cover": (5, 9)}, "options").unit[-1]
    assert (cover.name, cover.contrast, cover.thickness) == ("till", {"density": -500}, [5, 9])


@pytest.mark.parametrize(
    "options",
    [
        {"logs": gi.Logs([[0, 0, 0]], [[0, 0, -9]], "host")},
        {"logs": "absent.csv"},
        {"survey": [{"trend": "plane"}]},
        {"cover": (5, 9), "unit": [{"name": "a"}]},
        {"unit": [{"type": "strata", "rocks": [f"r{number}" for number in range(300)]}]},
    ],
)
def test_options_that_cannot_be_used_are_refused(options):
    with pytest.raises(gi.InputError):
        gi.run("g.csv", dry_run=True, **options)


def test_a_station_on_a_hill_is_not_wild_once_it_is_reduced(tmp_path, random):
    places = np.column_stack([5e5 + random.uniform(0, 2000, (60, 2)), np.full(60, 100.0)])
    places[7, 2] += 45
    normal = gi.processing.normal_gravity(gi.Gravity(places), crs="EPSG:32631")
    table = np.column_stack([places, normal + random.normal(0, 0.05, 60)])
    np.savetxt(tmp_path / "g.csv", table, delimiter=",", header="x,y,z,gravity", comments="")
    _, said = outcome({"crs": "EPSG:32631", "survey": {"file": "g.csv", "free_air": True}})
    assert "wild" not in said


def test_a_meter_on_the_sea_floor_has_the_water_over_it():
    nodes = np.linspace(-2e4, 2e4, 21)
    floor = [(x, y, -100) for x in nodes for y in nodes]
    survey = gi.Gravity([[0, 0, -100], [50, 0, -100]], [0, 0])
    wet, dry = (gi.processing.correct_terrain(survey, floor, sea=sea) for sea in (True, False))
    slab = 2e5 * np.pi * 6.6743e-11 * 1030 * 100
    np.testing.assert_allclose(wet.attraction - dry.attraction, -slab, rtol=0.02)


def test_a_column_that_another_table_of_the_job_reads_is_not_called_unused(tmp_path):
    rows = "x,y,z,density,susceptibility,note\n50,50,-20,300,0.1,a\n250,50,-70,100,0.2,b\n"
    (tmp_path / "both.csv").write_text(rows)
    samples = [{"file": "both.csv", "property": name} for name in ("density", "susceptibility")]
    _, said = outcome(JOB | {"samples": samples})
    assert [line for line in said.splitlines() if "columns" in line and "both" in line] == [
        "Not used: the columns note of both.csv."
    ]
