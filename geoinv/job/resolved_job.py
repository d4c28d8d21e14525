"""The job as it was run, with every choice stated, so that it reruns to the same result."""

import os
import re
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from geoinv.api import Posterior
from geoinv.io import write_mesh, write_model
from geoinv.io.stored.result import structure_record
from geoinv.job.folder import JOB_FILE
from geoinv.job.schema import DATA_KEYS, Job
from geoinv.mesh import Mesh
from geoinv.observations import Magnetic, Survey
from geoinv.runtime.atomic import write_text

MESH_FILE = "mesh.msh"
ACTIVE_FILE = "active.mod"


def _portable(value: Any, folder: Path) -> Any:
    """Write paths near the folder as relative ones, so that a project can be moved whole."""
    if isinstance(value, dict):
        return {key: _portable(item, folder) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_portable(item, folder) for item in value]
    if isinstance(value, Path):
        value, folder = value.resolve(), folder.resolve()
        near = value.is_relative_to(folder.parent)
        return Path(os.path.relpath(value, folder) if near else value).as_posix()
    return value


def _prior_section(posterior: Posterior, stage: Path) -> dict[str, Any]:
    prior = posterior.prior
    section: dict[str, Any] = {"depth_weighting": prior.depth_weighting, "support": prior.support}
    for key in ("mean", "scale"):
        for name, value in getattr(prior, key).items():
            if np.ndim(value):
                tag = name if re.fullmatch(r"\w+", name) else prior.properties.index(name)
                file = f"prior_{key}_{tag}.mod"
                units = name if key == "mean" else None
                write_model(stage / file, posterior.mesh, value, property=units)
                value = file
            section.setdefault(key, {})[name] = value
    return section | {"covariance": [structure_record(part) for part in prior.covariances]}


def write_resolved(job: Job, posterior: Posterior, stage: Path, folder: Path) -> str:
    """Write ``job.toml`` and its arrays for a run in `folder`, and return the job's text."""
    content = _portable(job.model_dump(exclude_none=True, exclude={"fit"}), folder)
    sections = [section for key in DATA_KEYS for section in content[key]]
    # Sampling learns the host and the noise on its way, so it must start from the same input.
    content["ground"] = posterior.account.ground
    learned_again = posterior.account.has_bodies
    for section, item in zip(sections, posterior.data, strict=True):
        section["name"] = item.name
        factor, floor = (1, 0) if learned_again else item.noise_model
        if factor not in (0, 1):
            section["error_factor"] = factor
        if floor:
            section["error_floor"] = floor
        if isinstance(item, Survey):
            kind = "magnetic" if isinstance(item, Magnetic) else "gravity"
            section |= {"kind": kind, "component": item.component}
        # With a projection the field may have been turned, and a rerun would turn it again.
        if isinstance(item, Magnetic) and not item.crs:
            section["field"] = asdict(item.field)
    # A window is made again from the mesh of the whole, which its section still describes.
    # So is a profile, which a UBC mesh cannot describe.
    if not job.mesh.window and not posterior.mesh._profile:
        mesh = posterior.mesh
        write_mesh(stage / MESH_FILE, mesh)
        write_model(stage / ACTIVE_FILE, Mesh(*mesh.edges), mesh.active)
        # Depths count from the true ground, which the cells alone do not give.
        uneven = bool((mesh.surface > mesh.ground).any())
        kept = ("topography", "topography_options", "clearance") * (job.needs_terrain or uneven)
        terrain = {key: value for key, value in content["mesh"].items() if key in kept}
        content["mesh"] = {"file": MESH_FILE, "active": ACTIVE_FILE} | terrain
    if not learned_again:
        content["prior"] = _prior_section(posterior, stage)
    content["solver"]["method"] = posterior.account.solver
    content = {key: value for key, value in content.items() if value}
    text = tomli_w.dumps(content)
    write_text(stage / JOB_FILE, text)
    return text
