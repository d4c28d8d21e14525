"""Reading and writing files."""

from geoinv.io.exporting import export
from geoinv.io.grid_output import write_grid
from geoinv.io.grids import read_grid
from geoinv.io.inspection import inspect
from geoinv.io.samples import read_constraints, read_samples
from geoinv.io.surveys import read_survey
from geoinv.io.table_formats import read_table
from geoinv.io.topography import read_topography
from geoinv.io.ubc_mesh import read_mesh, read_model, write_mesh, write_model
from geoinv.io.ubc_surveys import write_survey

__all__ = [
    "export",
    "inspect",
    "read_constraints",
    "read_grid",
    "read_mesh",
    "read_model",
    "read_samples",
    "read_survey",
    "read_table",
    "read_topography",
    "write_grid",
    "write_mesh",
    "write_model",
    "write_survey",
]
