"""The object that every fit function returns."""

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from hmodels._errors import (
    ArgumentError,
    check_choice,
    check_level,
    check_whole,
    listing,
)
from hmodels._process import keeps_filters
from hmodels._types import Position, Progress
from hmodels.fitted import along_path
from hmodels.fitted.record import without_rows
from hmodels.inference.robust import as_robust_as
from hmodels.postselection.resampling import bootstrap
from hmodels.postselection.selective_inference import selective_inference
from hmodels.report.cautions import announced
from hmodels.report.layout import Report
from hmodels.report.notes import notes
from hmodels.report.summary import summarize
from hmodels.results.bootstrap import Bootstrap
from hmodels.results.censored_times import CensoredTimes
from hmodels.results.class_members import SeveralClasses
from hmodels.results.designed import Designed
from hmodels.results.estimates import Estimates
from hmodels.results.inclusion import TermProbabilities
from hmodels.results.marginal import Margins
from hmodels.results.predictions import Predictions
from hmodels.results.random_terms import RandomTerms
from hmodels.results.selective import SelectiveInference
from hmodels.results.uncertainty import Uncertainty
from hmodels.results.views import CrossValidation, SolutionPath
from hmodels.storage import archive
from hmodels.tuning.selection import CRITERIA

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Results(
    Estimates,
    TermProbabilities,
    Uncertainty,
    Predictions,
    RandomTerms,
    Margins,
    CensoredTimes,
    SeveralClasses,
    Designed,
):
    """A selected model, with the path that it was chosen from."""

    def __repr__(self) -> str:
        title, terms = (
            self._fit.estimate.method.title,
            listing(self.selected) or "no terms",
        )
        return f"<{title} results for {self.model.endog_names}: {terms}>"

    @property
    def path(self) -> SolutionPath:
        """The solution path."""
        return SolutionPath(self._fit)

    @property
    def cv(self) -> CrossValidation | None:
        """The cross-validation, or None if none ran."""
        return CrossValidation(self._fit) if along_path.cv_scores(self._fit) else None

    @property
    def notes(self) -> list[str]:
        """The notes at the foot of the summary."""
        return notes(self._fit)

    def at(
        self,
        *,
        M: float | None = None,
        lam: Position | None = None,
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
        if criterion is None:
            moved = along_path.at_point(self._fit, *given[0])
        else:
            check_choice("criterion", criterion, CRITERIA[1:])
            moved = along_path.at_criterion(self._fit, criterion)
        return Results(announced(as_robust_as(self._fit, moved)))

    def summary(self, alpha: float = 0.05, *, max_rows: int | None = 50) -> Report:
        """How the model was chosen, its terms, what was dropped, and notes."""
        rows = None if max_rows is None else check_whole("max_rows", max_rows, 1)
        return summarize(self._fit, alpha, rows)

    def refit(self) -> Any:
        """The unpenalised statsmodels fit of the selected terms' columns."""
        from hmodels.export.model_results import refit

        return refit(self._fit)

    def bootstrap(
        self,
        n_boot: int = 200,
        *,
        alpha: float = 0.05,
        seed: int = 0,
        n_jobs: int | None = None,
        progress: Progress = "auto",
    ) -> Bootstrap:
        """Repeat the whole procedure, tuning included, on resampled rows or groups.

        ``n_jobs`` is joblib's, and does not affect the answer.
        """
        alpha = check_level(alpha)
        draws = bootstrap(self._fit, n_boot, seed, n_jobs, progress)
        return Bootstrap(self._fit, *draws, alpha)

    def selective_inference(
        self,
        alpha: float = 0.05,
        *,
        method: str = "auto",
        sigma: float | None = None,
        seed: int = 0,
        n_jobs: int | None = None,
        progress: Progress = "auto",
    ) -> SelectiveInference:
        """P-values and intervals that allow for the selection.

        ``method="conditional"``, the default for Gaussian fits, conditions on the
        procedure choosing this very model; ``sigma`` is the noise's standard
        deviation, if known. ``method="split"``, the default for other families,
        selects on half the rows, drawn by ``seed``, and infers from the rest.
        """
        found = selective_inference(
            self._fit, alpha, method, sigma, seed, n_jobs, progress
        )
        if self.cov_type != "nonrobust":
            found[-1].append(f"They ignore the robust covariance ({self.cov_type}).")
        return SelectiveInference(*found, alpha)

    def remove_data(self) -> "Results":
        """Drop the training rows, in place, and return this object.

        The coefficients, the summary, the path and ``predict(new)`` remain.
        """
        self._fit = without_rows(self._fit)
        return self

    def save(self, path: str | os.PathLike[str], *, remove_data: bool = False) -> None:
        """Write the results to a file, for :func:`hmodels.load`.

        The file holds the training rows unless ``remove_data`` is true.
        """
        archive.save(without_rows(self._fit) if remove_data else self._fit, path)

    def plot_path(self, ax: "Axes | None" = None) -> "Figure":
        """Each term's shrinkage factor or effect along the path."""
        from hmodels.plots.solution_path import plot_path

        return plot_path(self._fit, ax)

    def plot_cv(self, ax: "Axes | None" = None) -> "Figure":
        """The criterion that chose the model, along the path or over two penalties."""
        from hmodels.plots.criterion import plot_cv

        return plot_cv(self._fit, ax)

    def plot_graph(self, ax: "Axes | None" = None) -> "Figure":
        """The term graph, with selected terms sized by their effect."""
        from hmodels.plots.ancestry import plot_graph

        return plot_graph(self._fit, ax)

    def plot_effects(
        self,
        terms: str | Iterable[str] | None = None,
        ax: "Axes | None" = None,
        *,
        contour: bool = False,
    ) -> "Figure":
        """A panel for each selected main effect and interaction, all on one scale.

        ``terms`` chooses among them. With ``ax``, they must come to one panel. An
        interaction's panel includes its main effects, and has a line for each level,
        or a few values, of one variable. With ``contour=True``, an interaction of
        two numbers is a contour map instead.
        """
        from hmodels.plots.effects import plot_effects

        return plot_effects(self._fit, terms, ax, contour)

    def plot_diagnostics(self, ax: "Sequence[Axes] | None" = None) -> "Figure":
        """Residuals against fitted values, and their normal quantile plot.

        ``ax`` is a pair of axes.
        """
        from hmodels.plots.residuals import plot_diagnostics

        return plot_diagnostics(self._fit, ax)


@keeps_filters
def load(
    path: str | os.PathLike[str], *, namespace: Mapping[str, object] | None = None
) -> Results:
    """Read results that :meth:`Results.save` wrote.

    A formula is code, and runs when the results are used, so load only files
    that you trust.

    Parameters
    ----------
    path : str or path
    namespace : dict
        Functions of your own that the formula calls, by the names it uses. A
        selector or a family of your own goes under "selector" or "family".
    """
    return Results(archive.load(path, namespace or {}))
