"""Reading and writing files."""

from geoinv.io.grids.formats import read_grid
from geoinv.io.readers.inspection import inspect
from geoinv.io.readers.logs import read_logs
from geoinv.io.readers.outcrop import read_outcrop
from geoinv.io.readers.planned_holes import read_holes
from geoinv.io.readers.rocks import read_rocks
from geoinv.io.readers.samples import read_constraints, read_samples
from geoinv.io.readers.surveys import read_survey
from geoinv.io.readers.topography import read_topography
from geoinv.io.readers.wireframes import read_wireframe
from geoinv.io.tables.formats import read_table
from geoinv.io.ubc.mesh import read_mesh, read_model, write_mesh, write_model
from geoinv.io.ubc.surveys import write_survey
from geoinv.io.writers.exporting import export
from geoinv.io.writers.grids import write_grid
from geoinv.io.writers.holes import write_holes

__all__ = [
    "export",
    "inspect",
    "read_constraints",
    "read_grid",
    "read_holes",
    "read_logs",
    "read_mesh",
    "read_model",
    "read_outcrop",
    "read_rocks",
    "read_samples",
    "read_survey",
    "read_table",
    "read_topography",
    "read_wireframe",
    "write_grid",
    "write_holes",
    "write_mesh",
    "write_model",
    "write_survey",
]
