"""Where pickles of earlier releases look for classes that now live elsewhere."""

import sys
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
        "Tuned": "fitted.parts:Verdict",
    },
    "results.refit": {"_DescribedData": "inference.refit"},
    "results.source": {"Source": "storage.earlier:EarlierFit"},
    "results.wald": {"Covariance": "storage.earlier:EarlierCovariance"},
    "inference.wald": {"Covariance": "storage.earlier:EarlierCovariance"},
    "inference.factored": {"Factored": "storage.earlier:EarlierFactored"},
    "inference.sampling": {"Sampling": "model.refit:Refit"},
    "solvers.families": {
        name: f"families.{name.lower()}"
        for name in ("Binomial", "Gaussian", "Poisson", "Wrapped")
    },
}


class _Former(ModuleType):
    def __getattr__(self, name: str) -> object:
        homes = _MOVED[self.__name__.removeprefix("hmodels.")]
        if name not in homes:
            raise AttributeError(name)
        module, _, renamed = homes[name].partition(":")
        return getattr(import_module(f"hmodels.{module}"), renamed or name)


def install() -> None:
    for name in _MOVED:
        sys.modules[f"hmodels.{name}"] = _Former(f"hmodels.{name}")
