"""A study as one HTML page that works offline."""

from clearhub.studies.report.page import render

__all__ = ["render"]
