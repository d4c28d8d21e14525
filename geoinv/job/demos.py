"""Example jobs, with their data."""

from pathlib import Path

import pandas as pd

from geoinv import datasets
from geoinv.errors import InputError, check_choice
from geoinv.job.option import spelled

_JOBS = {
    "synthetic": """\
# Ground gravity over a dense dipping slab and a light block.
[[survey]]
file = "gravity.csv"

[mesh]
topography = "stations"

# Nothing is stated of the bodies, so their size and contrast are learned from the readings.
""",
    "raglan": """\
[[survey]]
file = "obs.mag"

[mesh]
clearance = 40
""",
    "laguna-del-maule": """\
[[survey]]
file = "LdM_grav_obs.grv"

[mesh]
topography = "stations"
""",
}
_PUBLIC_FILES = {"raglan": "obs.mag", "laguna-del-maule": "LdM_grav_obs.grv"}


def write_demo(name: str, folder: Path, overwrite: bool) -> Path:
    """Write an example's data and job file, and return the job file's path."""
    check_choice("demo", name, _JOBS)
    header = "# Run this with: geoinv invert demo.toml -o FOLDER\n"
    if name in _PUBLIC_FILES:
        header += f"# Data: {datasets.credit(name)}\n"
        file = _PUBLIC_FILES[name]
        files = {file: datasets.fetch(f"{name}/{file}").read_bytes()}
    else:
        survey = datasets.buried_bodies()[2]
        table = pd.DataFrame(survey.stations, columns=["x", "y", "z"])
        table = table.assign(g_z=survey.values, error=survey.error)
        files = {"gravity.csv": table.to_csv(index=False, lineterminator="\n").encode()}
    files["demo.toml"] = f"{header}format = 1\n\n{_JOBS[name]}".encode()
    for file, content in files.items():
        path = folder / file
        if path.exists() and path.read_bytes() != content and not overwrite:
            raise InputError(
                f"{path} exists and is not this demo's. Choose another folder with "
                f"{spelled('output')}, or pass {spelled('overwrite')}."
            )
    folder.mkdir(parents=True, exist_ok=True)
    for file, content in files.items():
        (folder / file).write_bytes(content)
    return folder / "demo.toml"
