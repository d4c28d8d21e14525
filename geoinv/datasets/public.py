"""Public surveys, by address and hash."""

import os
import tomllib
from functools import cache
from importlib.resources import files
from pathlib import Path, PurePosixPath
from typing import Any

import pooch

from geoinv.errors import InputError, check_choice
from geoinv.io import read_survey
from geoinv.observations import Survey


@cache
def _registry() -> dict[str, Any]:
    return tomllib.loads(files(__package__).joinpath("registry.toml").read_text("utf-8"))


def names() -> list[str]:
    """Return the files that `fetch` knows, each as ``"survey/file"``."""
    return [f"{survey}/{file}" for survey, entry in _registry().items() for file in entry["files"]]


def credit(survey: str) -> str:
    """Return who made a public survey, and its licence."""
    check_choice("survey", survey, _registry())
    return _registry()[survey]["credit"]


def fetch(name: str) -> Path:
    """Return the local path of a public file, after checking its hash.

    The folder that ``GEOINV_DATA_DIR`` names is tried first. Otherwise the file is downloaded
    once to the user's cache.

    Parameters
    ----------
    name : str
        One of `names`, such as ``"raglan/obs.mag"``.
    """
    check_choice("public file", name, names())
    survey, file = name.split("/")
    entry = _registry()[survey]
    digest = entry["files"][file]
    folder = os.environ.get("GEOINV_DATA_DIR")
    if folder and (local := Path(folder, name)).is_file():
        if pooch.file_hash(str(local)) != digest:
            raise InputError(f"{local} differs from the published file. Restore or remove it.")
        return local
    place = PurePosixPath(entry["repository"], entry["commit"], entry["folder"], file)
    address = f"https://raw.githubusercontent.com/{place}"
    try:
        return Path(pooch.retrieve(address, digest, file, pooch.os_cache("geoinv") / survey))
    except ValueError as error:
        raise OSError(
            f"{address} was downloaded, and differs from the published file. Try again, or save it "
            f"as {name} under the folder that GEOINV_DATA_DIR names."
        ) from error
    except OSError as error:
        raise OSError(
            f"{address} could not be downloaded ({type(error).__name__}). Check the network, or "
            f"save it as {name} under the folder that GEOINV_DATA_DIR names."
        ) from error


def raglan() -> Survey:
    """Return 1,638 total-field readings in nT over Raglan, 40 m above flat ground at 0."""
    return read_survey(fetch("raglan/obs.mag"))


def laguna_del_maule() -> Survey:
    """Return 191 Bouguer gravity stations in mGal at Laguna del Maule, on the ground."""
    return read_survey(fetch("laguna-del-maule/LdM_grav_obs.grv"))
