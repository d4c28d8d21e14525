"""A result in words and pictures: its findings, the doubts about it, and the page."""

from geoinv.report.doubts import cautions
from geoinv.report.page import write_report
from geoinv.report.sentences import findings

__all__ = ["cautions", "findings", "write_report"]
