"""The object that every fit function returns."""

import os
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from hmodels._errors import (
    ArgumentError,
    ConvergenceWarning,
    check_choice,
    check_whole,
    listing,
    warn,
)
from hmodels.fitted.parts import Estimate, Tuned
from hmodels.report import summary
from hmodels.report.layout import Report
from hmodels.results.bootstrap import Bootstrap, bootstrap
from hmodels.results.estimates import Fit
from hmodels.results.selective import SelectiveInference, selective_inference
from hmodels.results.source import Source
from hmodels.results.views import CrossValidation, SolutionPath
from hmodels.tuning.selection import CRITERIA, Choice, tune

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# What must be computed before the data, or the solvers' state, can be let go.
DERIVED = ("covariance", "aliasing", "trace", "path_statistics", "cv_score")


class Results(Fit):
    """A selected model, with the path that it was chosen from."""

    @classmethod
    def _from_choice(cls, source: Source, choice: Choice) -> "Results":
        results = cls(source, Estimate.of(choice), Tuned.of(choice))
        vars(results)["_choice"] = choice
        if not results.converged:
            warn(summary.failure(results), ConvergenceWarning)
        return results

    def __repr__(self) -> str:
        title, terms = self._estimate.method.title, listing(self.selected) or "no terms"
        return f"<{title} results for {self.model.endog_names}: {terms}>"

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_choice"}

    @property
    def path(self) -> SolutionPath:
        """The solution path."""
        return SolutionPath(self)

    @property
    def cv(self) -> CrossValidation | None:
        """The cross-validation, or None if none ran."""
        return None if self._tuned.cv_mean is None else CrossValidation(self)

    @property
    def notes(self) -> list[str]:
        """The notes at the foot of the summary."""
        return summary.notes(self)

    def at(
        self,
        *,
        M: float | None = None,
        lam: Any = None,
        fraction: float | None = None,
        criterion: str | None = None,
    ) -> "Results":
        """The results at another point of the same path. Give one argument.

        The point is solved for, not interpolated, wherever the path is curved. For
        SHIM and stepwise selection, ``fraction`` gives the nearest computed point.
        """
        where = {"M": M, "lam": lam, "fraction": fraction, "criterion": criterion}
        given = [(name, value) for name, value in where.items() if value is not None]
        if len(given) != 1:
            raise ArgumentError(
                "at() takes exactly one of M, lam, fraction and criterion."
            )
        (name, value), procedure = given[0], self._source.procedure
        choice = replace(
            self._choice, rivals=(), criterion=None, index=None, curve=None
        )
        if name == "criterion":
            check_choice(name, value, CRITERIA)
            tuning = replace(procedure.tuning, criterion=criterion, given=None)
            if (method := choice.method.tuned_by(str(value))) is not choice.method:
                path = method.path(choice.path.problem, choice.depth)
                choice = Choice(method, path, choice.depth, path.points)
            choice = tune(choice, tuning, str(value), "auto")
        else:
            value = choice.method.check_coordinate(name, value)
            tuning = replace(procedure.tuning, given=(name, value))
            choice = replace(choice, point=choice.path.solve(name, value))
        procedure = replace(
            procedure, methods=[choice.method], tuning=tuning, depth=choice.depth
        )
        return self._from_choice(replace(self._source, procedure=procedure), choice)

    def predict(
        self, new: Any = None, which: str = "mean", *, offset: Any = None
    ) -> pd.Series:
        """Predict the "mean" or the "linear" predictor, on the index of ``new``.

        Only the columns of selected terms are needed, and a row that lacks one of
        their values gets NaN. ``offset`` is for a model whose offset was an array.
        Without ``new``, the training rows are used.
        """
        check_choice("which", which, ("mean", "linear"))
        source, coef = self._source, self._estimate.coef
        if new is not None:
            eta = source.predictor(coef, new, offset)
        elif offset is None:
            eta = pd.Series(source.fitted(coef), index=source.data.index)
        else:
            raise ArgumentError("offset= belongs to new rows. Pass them as well.")
        if which == "linear":
            return eta
        return pd.Series(
            source.procedure.family.mean(eta.to_numpy()), eta.index, copy=True
        )

    def summary(self, alpha: float = 0.05, *, max_rows: int | None = 50) -> Report:
        """How the model was chosen, its terms, what was dropped, and notes."""
        rows = None if max_rows is None else check_whole("max_rows", max_rows, 1)
        return summary.summarize(self, alpha, rows)

    def refit(self) -> Any:
        """The unpenalised statsmodels fit of the selected terms' columns."""
        from hmodels.inference.refit import refit

        return refit(self._source, self._choice)

    def bootstrap(
        self,
        n_boot: int = 200,
        *,
        alpha: float = 0.05,
        seed: int = 0,
        n_jobs: int | None = None,
        progress: bool | str = "auto",
    ) -> Bootstrap:
        """Repeat the whole procedure, tuning included, on resampled rows or groups.

        ``n_jobs`` is joblib's, and does not affect the answer.
        """
        return bootstrap(self, n_boot, alpha, seed, n_jobs, progress)

    def selective_inference(
        self,
        alpha: float = 0.05,
        *,
        method: str = "auto",
        sigma: float | None = None,
        seed: int = 0,
        n_jobs: int | None = None,
        progress: bool | str = "auto",
    ) -> SelectiveInference:
        """P-values and intervals that allow for the selection.

        ``method="conditional"``, the default for Gaussian fits, conditions on the
        procedure choosing this very model; ``sigma`` is the noise's standard
        deviation, if known. ``method="split"``, the default for other families,
        selects on half the rows, drawn by ``seed``, and infers from the rest.
        """
        return selective_inference(self, alpha, method, sigma, seed, n_jobs, progress)

    def remove_data(self) -> "Results":
        """Drop the training rows, in place, and return this object.

        The coefficients, the summary, the path and ``predict(new)`` remain.
        """
        for name in DERIVED:
            getattr(self, f"_{name}")
        procedure = self._source.procedure
        tuning = replace(procedure.tuning, cv=None, validation=None)
        procedure = replace(procedure, tuning=tuning)
        self._source = replace(self._source, procedure=procedure, observations=None)
        self._tuned = replace(self._tuned, folds=None)
        vars(self).pop("_choice", None)
        return self

    def save(self, path: str | os.PathLike[str], *, remove_data: bool = False) -> None:
        """Write the results to a file, for :func:`hmodels.load`.

        The file holds the training rows unless ``remove_data`` is true.
        """
        from hmodels.storage.archive import save

        save(self, path, remove_data)

    def plot_path(self, ax: "Axes | None" = None) -> "Figure":
        """Each term's shrinkage factor or effect along the path."""
        from hmodels.plots.solution_path import plot_path

        return plot_path(self, ax)

    def plot_cv(self, ax: "Axes | None" = None) -> "Figure":
        """The criterion that chose the model, along the path or over two penalties."""
        from hmodels.plots.criterion import plot_cv

        return plot_cv(self, ax)

    def plot_graph(self, ax: "Axes | None" = None) -> "Figure":
        """The term graph, with selected terms sized by their effect."""
        from hmodels.plots.ancestry import plot_graph

        return plot_graph(self, ax)

    def plot_effects(self, terms: Any = None, ax: "Axes | None" = None) -> "Figure":
        """A panel for each selected main effect and interaction, in the data's units.

        ``terms`` chooses among them. With ``ax``, they must come to one panel.
        """
        from hmodels.plots.effects import plot_effects

        return plot_effects(self, terms, ax)

    def plot_diagnostics(self, ax: Any = None) -> "Figure":
        """Residuals against fitted values, and their normal quantile plot.

        ``ax`` is a pair of axes.
        """
        from hmodels.plots.residuals import plot_diagnostics

        return plot_diagnostics(self, ax)
