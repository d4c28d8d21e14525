"""Learning the covariance and the noise from the data, and validating the result."""

from geoinv.fitting.learning import Fit, fit
from geoinv.fitting.minimum_length import minimum_length_prior
from geoinv.fitting.validation import suspects, validation_summary
from geoinv.fitting.variograms import fit_variogram, variogram
from geoinv.fitting.vv_plot import vv_table

__all__ = [
    "Fit",
    "fit",
    "fit_variogram",
    "minimum_length_prior",
    "suspects",
    "validation_summary",
    "variogram",
    "vv_table",
]
