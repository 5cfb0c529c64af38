"""Choose the terms of a regression while respecting heredity.

The public interface is the names in ``__all__``, with ``hmodels.simulate`` and
``hmodels.sklearn``. Every other module is private.
"""

from hmodels import _moved, simulate
from hmodels._errors import (
    ArgumentError,
    ConvergenceWarning,
    DataError,
    DataWarning,
    FileFormatError,
    FormulaError,
    FormulaWarning,
    HmodelsError,
    HmodelsWarning,
    LimitError,
)
from hmodels._version import __version__
from hmodels.methods.auto_garrote import auto_garrote
from hmodels.methods.garrote import garrote
from hmodels.methods.grouped import group_garrote, group_lars, group_lasso
from hmodels.methods.shim import shim
from hmodels.methods.spline_garrote import spline_garrote
from hmodels.methods.standardization import hierarchical_standardization
from hmodels.results.comparison import compare
from hmodels.results.optimization import optimize
from hmodels.results.results import Results, load
from hmodels.results.term_graph import TermGraph, term_graph
from hmodels.storage import pickles as _pickles

__all__ = [
    "ArgumentError",
    "ConvergenceWarning",
    "DataError",
    "DataWarning",
    "FileFormatError",
    "FormulaError",
    "FormulaWarning",
    "HmodelsError",
    "HmodelsWarning",
    "LimitError",
    "Results",
    "TermGraph",
    "__version__",
    "auto_garrote",
    "compare",
    "garrote",
    "group_garrote",
    "group_lars",
    "group_lasso",
    "hierarchical_standardization",
    "load",
    "optimize",
    "shim",
    "simulate",
    "spline_garrote",
    "term_graph",
]

_moved.install()
_pickles.install()


def __getattr__(name: str) -> object:
    if name == "sklearn":  # optional, and slow to import
        from importlib import import_module

        return import_module("hmodels.sklearn")
    raise AttributeError(f"module 'hmodels' has no attribute {name!r}")
