"""Every form of G has the adjoint of its own product, and is near the matrix of prisms."""

import numpy as np
import pytest

import geoinv as gi
from geoinv.cokriging.functionals import CellRows
from geoinv.cokriging.responses import CompressedRows, WeightedCellRows
from geoinv.kernels import PrismRows
from geoinv.kernels.banded import BandedRows
from geoinv.kernels.convolution import ConvolvedRows

from cases import FIELD, grid_stations

MESH = gi.Mesh.regular((0, 0, -200), (12, 12, 4), 50)
PAIRS = np.array([[3, 40], [500, 7], [7, 8]])
FORMS = {
    "prisms": lambda rows, ones: rows,
    "convolved": lambda rows, ones: ConvolvedRows(MESH, rows.stations, rows.boxes, 6.0),
    "banded": lambda rows, ones: BandedRows(MESH, rows, ones, np.full(4, 1e-6)),
    "compressed": lambda rows, ones: CompressedRows(rows, MESH, ones, 10.0),
    "cells": lambda rows, ones: CellRows(MESH, PAIRS),
    "weighted cells": lambda rows, ones: WeightedCellRows(CellRows(MESH, PAIRS), MESH, ones[:3]),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_of_g_has_its_adjoint(form, random):
    stations = grid_stations(15, 600, 60) + random.uniform(-10, 10, (225, 3))
    survey = gi.Magnetic(stations, field=FIELD)
    matrix = gi.sensitivity(MESH, survey)
    if "cells" in form:
        matrix = np.eye(MESH.size)[PAIRS[:, 1]] - np.eye(MESH.size)[PAIRS[:, 0]]
    sensitivity = FORMS[form](PrismRows(MESH, survey), np.ones(225))
    precision = float if form in ("prisms", "convolved", "cells") else np.float32
    models = random.normal(size=(2, MESH.size)).astype(precision)
    values = random.normal(size=(2, len(matrix))).astype(precision)
    readings = sensitivity.apply(models)
    scale = np.linalg.norm(readings) * np.linalg.norm(values)
    back = np.vdot(models, sensitivity.adjoint(values))
    assert np.vdot(readings, values) == pytest.approx(
        back, abs=float(100 * np.finfo(precision).eps * scale)
    )
    # The roughest form is only meant to be within a survey's noise. Each has finer tests elsewhere.
    assert np.linalg.norm(readings - models @ matrix.T) < 0.05 * np.linalg.norm(readings)
