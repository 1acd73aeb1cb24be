"""One self-contained HTML page: conditions, figures, results with their warnings, and the log."""

from fetrig.app.report.page import SUFFIXES, write_report
from fetrig.app.report.pictures import prepare_drawing

__all__ = ["SUFFIXES", "prepare_drawing", "write_report"]
