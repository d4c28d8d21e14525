"""Forward modelling from files."""

from pathlib import Path

import numpy as np
import pandas as pd

from geoinv.errors import InputError, warn
from geoinv.io import read_mesh, read_model, write_survey
from geoinv.io.frames.units import conversion, factor_to
from geoinv.io.tables.table import write_table
from geoinv.io.ubc.mesh import AIR
from geoinv.job.inputs import survey_of
from geoinv.job.option import spelled
from geoinv.job.schema import Job
from geoinv.kernels import forward
from geoinv.mesh import Mesh
from geoinv.observations import property_units
from geoinv.observations.plausibility import check_near
from geoinv.runtime.progress import showing

_DENSEST = 25_000
_FAINTEST = 5


def predict_files(
    mesh_file: Path,
    model_file: Path,
    job: Job,
    units: str | None,
    out: Path | None,
    demagnetize: bool = False,
) -> pd.DataFrame:
    """Compute a UBC model's readings at a survey's stations, and write them to `out` if given."""
    mesh = read_mesh(mesh_file)
    survey = survey_of(job.survey[0], job.crs)
    check_near(mesh, survey)
    model = read_model(model_file, mesh, property=None if units else survey.property)
    model *= conversion(property_units(survey.property), units, str(model_file))
    buried = np.isnan(model) & (np.isfinite(model)[::-1].cumsum(axis=0)[::-1] > 0)
    if buried.any():
        if factor_to("kg/m³", units or "") == 1:
            model[buried] = AIR
        else:
            warn(
                f"{model_file}: {buried.sum():,} cells under the ground are marked as air, "
                "and left out."
            )
    mesh = Mesh(*mesh.edges, ~np.isnan(model))
    if survey.property == "density" and (peak := np.nanmax(np.abs(model))) > _DENSEST:
        raise InputError(
            f"{model_file} reaches {peak / 1000:g} g/cm³, the unit of UBC models. If it is in "
            f"kg/m³, pass {spelled('model_units', 'kg/m3')}."
        )
    if survey.property == "density" and 0 < peak < _FAINTEST:
        warn(
            f"{model_file} never passes {peak:g} kg/m³, which is next to nothing. If it is in "
            f"g/cm³, the unit of UBC models, leave {spelled('model_units')} out."
        )
    with showing(None):
        values = forward(mesh, model, survey, demagnetize=demagnetize)
    table = pd.DataFrame(survey.stations, columns=["x", "y", "z"])
    table[survey.component] = values
    table["unit"] = survey.units
    if out is not None and out.suffix.lower() == ".csv":
        write_table(out, table)
    elif out is not None:
        write_survey(out, survey.with_values(values))
    return table
