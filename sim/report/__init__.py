"""report.html. Names that are not exported here may change."""

from .page import report_html

__all__ = ["report_html"]
