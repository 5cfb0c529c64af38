"""Choose the terms of a regression while respecting heredity.

The public interface is the names in ``__all__``, with ``hmodels.simulate`` and
``hmodels.sklearn``. Every other module is private.
"""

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
from hmodels.methods.garrote import garrote
from hmodels.results.comparison import compare
from hmodels.results.graph import TermGraph, term_graph
from hmodels.results.results import Results
