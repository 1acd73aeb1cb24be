"""One self-contained HTML page: conditions, figures, results with their warnings, and the log."""

from fetrig.app.report.page import SUFFIXES, write_report

__all__ = ["SUFFIXES", "write_report"]
