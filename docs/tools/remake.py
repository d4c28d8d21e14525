"""Run the manual's examples, and write their output and their pictures into it.

Without arguments, every page is remade. That needs the 'bench' and 'test' extras, Chromium and the
public surveys. A picture is taken from the file that the comment above it names.
"""

import contextlib
import re
import shutil
import sys
import tempfile
import warnings
from pathlib import Path

from PIL import Image

import geoinv as gi

import comparison
import first_target
import two_rocks_at_raglan
from examples import PAGES, TUTORIALS, examples

_PICTURE = re.compile(r"<!-- from (\S+) -->\n!\[[^\]]*\]\((\S+)\)")
_DRAWN = {"comparison.png": comparison, "raglan-rocks.png": two_rocks_at_raglan}
_WIDEST, _COLOURS = 1000, 160


def screenshot(report):
    """Return a picture of a report's first screen and its sections."""
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1200, "height": 800})
        page.goto(report.resolve().as_uri())
        page.wait_for_selector("body[data-ready]", timeout=120_000)
        box = page.locator("#explorer").bounding_box()
        clip = {"x": 0, "y": 0, "width": 1200, "height": box["y"] + box["height"]}
        page.screenshot(path=(path := report.with_suffix(".png")), full_page=True, clip=clip)
    return path


def keep_small(source, target):
    picture = Image.open(screenshot(source) if source.suffix == ".html" else source).convert("RGB")
    picture.thumbnail((_WIDEST, 2 * _WIDEST))
    picture.quantize(_COLOURS, Image.Quantize.MAXCOVERAGE, kmeans=2).save(target, optimize=True)


def remake(page):
    text, names, outputs = page.read_text("utf-8"), {}, []
    for example in examples(text):
        wanted = page in TUTORIALS or example.language == "python"
        if wanted and example.note != "not run":
            printed = example.run(names)
            outputs += [(example.output.span(3), printed)] if example.output else []
    for (start, end), printed in reversed(outputs):
        text = text[:start] + printed + text[end:]
    if "<!-- first target -->" in text:
        figure, sentences = first_target.figure_and_sentences()
        figure.savefig("first-target.png")
        text = first_target.quoted(text, sentences)
    for source, target in _PICTURE.findall(text):
        if source in _DRAWN:
            _DRAWN[source].figure().savefig(source)
        keep_small(Path(source), page.parent / target)
    page.write_text(text, "utf-8")


if __name__ == "__main__":
    warnings.simplefilter("ignore", gi.GeoinvWarning)
    for page in [Path(name).resolve() for name in sys.argv[1:]] or PAGES + TUTORIALS:
        print(page.name, flush=True)
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            remake(page)
