"""Learning the covariance and the noise from the data, and validating the result."""

from geoinv.fitting.learning import Fit, fit
from geoinv.fitting.validation import suspects, validation_summary
from geoinv.fitting.vv_plot import vv_table

__all__ = ["Fit", "fit", "suspects", "validation_summary", "vv_table"]
