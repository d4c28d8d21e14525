import doctest
import re
import shlex
import tomllib
from importlib import import_module

import pytest
import typer

import geoinv as gi
from geoinv.cli import app
from geoinv.job.schema import validate_job

from examples import DOCS, PAGES, TUTORIALS, examples

ROOT = DOCS.parent
SLOW_PAGES = (
    "geology.md",
    "README.md",
    "reference.md",
    "bodies.md",
    "field-surveys.md",
    "fitting.md",
    "results.md",
)


def blocks(language, pages):
    return [
        pytest.param(example, id=page.name, marks=[pytest.mark.slow] * (page.name in SLOW_PAGES))
        for page in pages
        for example in examples(page.read_text("utf-8"))
        if example.language == language and example.note != "not run"
    ]


@pytest.mark.parametrize("example", blocks("python", PAGES))
def test_examples_print_what_the_page_shows(example, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example.check(example.run({}))


@pytest.mark.parametrize("printed", ["It is 1,300 m.", "It was 1,000 m.", "It is 1,000 2 m."])
def test_a_wrong_output_is_noticed(printed):
    (example,) = examples("```python\npass\n```\n\n```text\nIt is 1,000 m.\n```\n")
    example.check("It is 1,010 m.")
    with pytest.raises((AssertionError, ValueError)):
        example.check(printed)


def docstrings():
    sources = [path for path in (ROOT / "geoinv").rglob("*.py") if ">>>" in path.read_text("utf-8")]
    modules = [".".join(path.relative_to(ROOT).with_suffix("").parts) for path in sorted(sources)]
    found = (test for name in modules for test in doctest.DocTestFinder().find(import_module(name)))
    return [pytest.param(test, id=test.name) for test in found if test.examples]


@pytest.mark.parametrize("docstring", docstrings())
def test_docstring_examples(docstring, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    docstring.globs = {}
    assert not doctest.DocTestRunner().run(docstring).failed


def test_the_main_functions_have_examples():
    analyses = gi.uncertainty
    main = [gi.invert, gi.load, gi.fit, gi.forward, gi.equivalent_layer, gi.io.read_survey]
    main += [analyses.probability, analyses.targets, analyses.next_holes, analyses.next_stations]
    assert [function.__name__ for function in main if ">>>" not in function.__doc__] == []


@pytest.mark.parametrize("example", blocks("toml", PAGES + TUTORIALS))
def test_example_jobs_are_valid(example):
    assert validate_job(tomllib.loads(example.code), ROOT, "example").survey


def test_example_commands_have_the_flags_that_they_use():
    commands, count = typer.main.get_command(app).commands, 0
    for example in (param.values[0] for param in blocks("sh", PAGES + TUTORIALS)):
        for line in re.findall(r"^geoinv (.*)", example.code.replace("\\\n", " "), re.M):
            name, *words = shlex.split(line.partition(" | ")[0], comments=True)
            commands[name].make_context(name, words)
            count += 1
    assert count > 30


def test_links_lead_to_files_and_headings():
    for page in PAGES + TUTORIALS:
        for target, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]*))?\)", page.read_text("utf-8")):
            file = page.parent / target if target else page
            assert file.exists(), f"{page.name}: {target}"
            headings = re.findall(r"^#+ (.*)", file.read_text("utf-8"), re.M) if anchor else [""]
            slugs = [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]
            assert anchor in slugs, f"{page.name}: {target}#{anchor}"


def test_pictures_stay_small():
    sizes = [path.stat().st_size for path in (DOCS / "pictures").iterdir()]
    assert 0 < max(sizes) < 150_000
    assert sum(sizes) < 1_000_000
