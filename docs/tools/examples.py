"""The examples of the manual: finding them in a page, running them, and checking their output.

An example is a fenced block. Its output is the ``text`` block that follows it, if the next block is
one. A comment on the line above an example says how to treat it:

    <!-- save as job.toml -->    Write it to this file.
    <!-- not run -->             Only show it.
    <!-- within 30% -->          Its numbers come from chains, and differ between machines.
"""

import contextlib
import io
import re
import subprocess
from dataclasses import dataclass
from pathlib import Path

DOCS = Path(__file__).parents[1]
TUTORIALS = sorted((DOCS / "tutorials").glob("*.md"))
PAGES = [DOCS.parent / "README.md", DOCS.parent / "CONTRIBUTING.md", *sorted(DOCS.glob("*.md"))]
_BLOCK = re.compile(r"(?:<!-- ([^\n]*) -->\n)?```(\w+)\n(.*?)```\n", re.S)
# A place may move by half a cell of the examples, wherever the origin is.
_METRES = 60
_NUMBER = re.compile(r"-?\d[\d,]*(?:\.\d*)?(?:e[-+]?\d+)?")
# Progress and timing say nothing of the result.
_PASSING = re.compile(r"━|^Compiling|^Done in|^[A-Z].*[a-z]\.\.\.$")


@dataclass
class Example:
    """A block of a page, and the match of its output, if it shows one."""

    language: str
    code: str
    note: str
    output: re.Match | None

    def run(self, names):
        """Run it in the working folder, with Python's `names`, and return what it prints."""
        if self.note.startswith("save as "):
            Path(self.note.removeprefix("save as ")).write_text(self.code, "utf-8")
            return ""
        if self.language == "python":
            with contextlib.redirect_stdout(printed := io.StringIO()):
                exec(self.code, names)
            return printed.getvalue()
        options = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        done = subprocess.run(["bash", "-ec", self.code], check=False, **options)
        if done.returncode:
            raise RuntimeError(f"{self.code}\n{done.stdout}")
        lines = done.stdout.replace(f"{Path.cwd()}/", "").splitlines()
        return "".join(f"{line.rstrip()}\n" for line in lines if not _PASSING.search(line))

    def check(self, printed):
        """Assert that the words are those shown, and the numbers close to those shown."""
        shown, stated = self.output[3], re.fullmatch(r"within (\d+)%", self.note)
        words = [_NUMBER.sub(" ", text).split() for text in (printed, shown)]
        assert words[0] == words[1], f"It printed:\n{printed}"
        for found, match in zip(_NUMBER.findall(printed), _NUMBER.finditer(shown), strict=True):
            found, wanted = (float(number.replace(",", "")) for number in (found, match[0]))
            allowed = (int(stated[1]) if stated else 2) / 100 * abs(wanted)
            if shown[match.end() :].startswith((" east", " north")):
                allowed = _METRES
            assert abs(found - wanted) <= allowed, f"{found} is not {wanted}:\n{printed}"


def examples(text):
    """Return the examples of a page."""
    blocks = list(_BLOCK.finditer(text))
    return [
        Example(block[2], block[3], block[1] or "", after if after and after[2] == "text" else None)
        for block, after in zip(blocks, [*blocks[1:], None], strict=False)
        if block[2] != "text"
    ]
