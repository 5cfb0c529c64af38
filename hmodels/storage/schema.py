"""The records of the file format, by the names that files use for them.

The fields of these classes are the format. Changing one means raising ``VERSION``
and adding a migration, so that every file written before still opens.
"""

from collections.abc import Callable
from typing import Any

from hmodels.design.columns import Coding, Design
from hmodels.fitted.parts import Estimate, Trace, Tuned
from hmodels.formula.expression import Expression, Module
from hmodels.formula.graph import Graph
from hmodels.formula.reader import Reader
from hmodels.formula.response import Response
from hmodels.formula.variables import Variable
from hmodels.inference.aliasing import Aliasing
from hmodels.inference.wald import Covariance
from hmodels.methods.garrote import StructuredGarrote
from hmodels.methods.grouped import GroupGarrote, GroupLars, GroupLasso
from hmodels.methods.shim import StrongHeredityModel
from hmodels.methods.spline_garrote import SplineGarrote
from hmodels.methods.standardization import Standardization
from hmodels.results.source import Source
from hmodels.table.observations import Observations
from hmodels.tuning.selection import Procedure, Tuning

VERSION = 1

# MIGRATIONS[v] turns the "results" entry of a version v manifest into version v + 1.
MIGRATIONS: dict[int, Callable[[Any], Any]] = {}

RECORDS: dict[str, type] = {
    "aliasing": Aliasing,
    "coding": Coding,
    "covariance": Covariance,
    "design": Design,
    "estimate": Estimate,
    "expression": Expression,
    "graph": Graph,
    "module": Module,
    "observations": Observations,
    "procedure": Procedure,
    "reader": Reader,
    "response": Response,
    "source": Source,
    "trace": Trace,
    "tuned": Tuned,
    "tuning": Tuning,
    "variable": Variable,
    "garrote": StructuredGarrote,
    "group_garrote": GroupGarrote,
    "group_lars": GroupLars,
    "group_lasso": GroupLasso,
    "hierarchical_standardization": Standardization,
    "shim": StrongHeredityModel,
    "spline_garrote": SplineGarrote,
}
