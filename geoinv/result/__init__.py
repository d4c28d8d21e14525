"""What an inversion returns: one frozen record, and the labelled arrays that follow from it."""

from geoinv.result.labelled import LabelledResult, remembered
from geoinv.result.record import Result

__all__ = ["LabelledResult", "Result", "remembered"]
