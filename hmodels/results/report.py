"""Where users import the class of every ``summary()`` from."""

from hmodels.report.layout import Report

__all__ = ["Report"]
