"""Where pickles of earlier releases look for classes that now live elsewhere."""

import sys
from functools import partial
from importlib import import_module
from types import ModuleType

# For each former module, its classes as "module" or, if renamed, "module:name".
_MOVED = {
    "formula.design": dict.fromkeys(["Coding", "Design"], "design.columns"),
    "formula.observations": {"Observations": "table.observations"},
    "results.aliasing": {"Aliasing": "inference.aliasing"},
    "results.graph": {"TermGraph": "results.term_graph"},
    "results.records": {
        "Estimate": "fitted.parts",
        "Trace": "fitted.along_path",
        "Tuned": "fitted.parts:TuningResult",
    },
    "results.refit": {"_DescribedData": "export.model_results"},
    "results.source": {"Source": "storage.earlier:EarlierFit"},
    "results.wald": {"Covariance": "storage.earlier:EarlierCovariance"},
    "inference.wald": {"Covariance": "storage.earlier:EarlierCovariance"},
    "inference.factored": {"Factored": "storage.earlier:EarlierFactored"},
    "inference.sampling": {"Sampling": "model.refit:Refit"},
    "inference.intervals": {
        "Forecast": "prediction.intervals:PredictionIntervals",
        "Located": "prediction.intervals",
    },
    "inference.margin_tables": {"Estimates": "margins.tables"},
    "inference.refit": {"_DescribedData": "export.model_results"},
    "inference.refit_results": dict.fromkeys(
        ["_GLMRefit", "_SquaresRefit"], "export.adapters"
    ),
    "design.waves": {"Waves": "design.cosine:CosineBasis"},
    "fitted.parts": {"Verdict": "fitted.parts:TuningResult"},
    "families.cox": {"Cox": "response.cox"},
    "solvers.families": {
        name: f"families.{name.lower()}"
        for name in ("Binomial", "Gaussian", "Poisson", "Wrapped")
    },
}


def _find(former: str, name: str) -> object:
    if name not in _MOVED[former]:
        raise AttributeError(f"module 'hmodels.{former}' has no attribute {name!r}")
    module, _, renamed = _MOVED[former][name].partition(":")
    return getattr(import_module(f"hmodels.{module}"), renamed or name)


def install() -> None:
    """Call this once the package is imported, so that a module that remains is kept."""
    for former in _MOVED:
        name = f"hmodels.{former}"
        module = sys.modules.setdefault(name, ModuleType(name))
        vars(module)["__getattr__"] = partial(_find, former)
