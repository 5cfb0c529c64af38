"""``res.experiment``: the analysis of a designed experiment."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import pandas as pd

from hmodels._errors import listing
from hmodels.experiment.alternatives import alternatives
from hmodels.experiment.anova import anova
from hmodels.experiment.box_cox import box_cox
from hmodels.experiment.canonical import canonical
from hmodels.experiment.coded_units import effects
from hmodels.experiment.confounding import confounding
from hmodels.experiment.factors import Runs, coding
from hmodels.experiment.further_runs import foldover, next_runs
from hmodels.experiment.lenth import lenth
from hmodels.experiment.optimum import optimum
from hmodels.experiment.steepest import steepest
from hmodels.experiment.surface import Surface
from hmodels.report.experiment_page import experiment_page
from hmodels.report.layout import Report
from hmodels.results.findings import Aliases, BoxCox, Canonical, Lenth, Optimum
from hmodels.results.noted import NotedFrame
from hmodels.results.results_view import ResultsView

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Designed(ResultsView):
    @property
    def experiment(self) -> "Experiment":
        """The rows analysed as the runs of a designed experiment."""
        return Experiment(self._fit)


class Experiment(ResultsView):
    """Effects, aliases, lack of fit and best settings.

    Everything here comes from the unpenalised fit of the selected terms or, with
    ``full=True``, of the whole formula. Kept terms are blocks. Whatever has
    ``notes`` prints them.
    """

    def __repr__(self) -> str:
        inputs = listing(self._fit.design.inputs_of(slice(None))) or "no factors"
        return f"<Experiment on {self._fit.reader.response.name} in {inputs}>"

    @cached_property
    def _runs(self) -> Runs:
        return Runs.of(self._fit)

    def _noted(self, frame: pd.DataFrame) -> pd.DataFrame:
        return self._finding_terms(NotedFrame(frame).with_notes(frame.attrs["notes"]))

    @property
    def coding(self) -> pd.DataFrame:
        """By factor: ``center``, ``half_range``, and the ``low`` and ``high`` at ±1.

        A factor with levels has no centre or range, and only two levels have ends.
        """
        return coding(self._runs)

    def recode(self, coding: Mapping[str, tuple[float, float]]) -> "Experiment":
        """A new experiment with these centres and half-ranges; this one is unchanged.

        The coding sets the units of effects and eigenvalues, and never the fit.
        """
        other = Experiment(self._fit)
        other._runs = self._runs.recoded(coding)
        return other

    def effects(self, full: bool = False, *, alpha: float = 0.05) -> pd.DataFrame:
        """By term, ``coef`` in coded units, with its test and interval.

        For two-level factors ``effect``, twice that, is the change from low to high.
        A factor with more levels has a row for each of its contrasts.
        """
        return self._noted(effects(Surface.of(self._runs, full), alpha))

    def lenth(self, alpha: float = 0.05) -> Lenth:
        """Lenth's margins of error, from every contrast that the runs can estimate."""
        found = lenth(self._runs, alpha)
        self._finding_terms(found.effects)
        strata = {n: Lenth(**vars(own)) for n, own in (found.strata or {}).items()}
        return Lenth(**vars(replace(found, strata=strata or None)))

    def aliases(self, order: int = 2) -> Aliases:
        """What each selected term is aliased with, and a regular fraction's resolution.

        The candidates are the formula's terms, and every interaction of up to
        ``order`` factors, whether or not the formula has it.
        """
        return Aliases(**vars(confounding(self._runs, order)))

    def anova(self, full: bool = False, *, typ: int = 1) -> pd.DataFrame:
        """The terms' sums of squares, and the parts of the residual that the runs give.

        With ``typ=1`` they are sequential: blocks, main effects, products, squares.
        With ``typ=2`` each term follows all that do not contain it. ``Lack of fit``
        and ``Pure error`` sum to ``Residual``; ``Curvature`` is part of the former.
        For a GLM the sums are deviances. With random terms each test has its own
        ``df_denom``, and the residual is split by stratum instead.
        """
        return self._noted(anova(Surface.of(self._runs, full), typ))

    def canonical(
        self, full: bool = False, *, at: Mapping[str, object] | None = None
    ) -> Canonical:
        """The stationary point of a second-order surface, and its shape there.

        ``at`` holds some factors at given settings.
        """
        return Canonical(**vars(canonical(Surface.of(self._runs, full), at)))

    def optimum(
        self,
        goal: str | float = "max",
        bounds: Mapping[str, object] | None = None,
        *,
        full: bool = False,
        region: str = "ranges",
        alpha: float = 0.05,
    ) -> Optimum:
        """The settings with the largest or smallest mean response, or a given one.

        Parameters
        ----------
        goal : "max", "min" or a number
            For a response such as ``np.log(y)``, a number is in the units of ``y``.
        bounds : dict
            By factor: ``(low, high)`` in natural units, a list of levels, or one
            value to hold it at. The default is the range tried.
        region : "ranges" or "runs"
            "runs" also goes no farther from the middle than the farthest run did,
            which rules out the corners around a central composite design.
        """
        surface = Surface.of(self._runs, full)
        return Optimum(**vars(optimum(surface, goal, bounds, region, alpha)))

    def steepest(
        self,
        steps: int | Iterable[float],
        goal: str = "max",
        *,
        at: Mapping[str, object] | None = None,
        full: bool = False,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """The path of steepest ascent or, on a curved surface, the ridge path.

        Each row has the best settings at its distance from the centre, in natural
        units, with the ``prediction`` and its confidence interval.

        Parameters
        ----------
        steps : int or list of floats
            The distances in coded units, as rsm's ``dist``; or a number of steps, each
            of half a unit. The path depends on the ``coding``.
        goal : "max" or "min"
        at : dict
            Settings to hold some factors at.
        """
        frame = steepest(Surface.of(self._runs, full), steps, goal, at, alpha)
        return NotedFrame(frame).with_notes(frame.attrs["notes"])

    def next_runs(self, n: int) -> pd.DataFrame:
        """The ``n`` runs at the levels tried that best tell probable models apart.

        The models are those behind ``term_probabilities()``, and the method is after
        Meyer, Steinberg and Box (1996). Where no term is in doubt, the runs make the
        coefficients precise instead. A note says what they should settle.
        """
        frame = next_runs(self._runs, n)
        return NotedFrame(frame).with_notes(frame.attrs["notes"])

    def foldover(self, factors: str | Iterable[str] | None = None) -> pd.DataFrame:
        """The same runs, with the signs of these factors, or of all, reversed.

        A note says which aliases of the selected terms that separates.
        """
        frame = foldover(self._runs, factors)
        return NotedFrame(frame).with_notes(frame.attrs["notes"])

    def box_cox(self, full: bool = False, *, alpha: float = 0.05) -> BoxCox:
        """The power of a positive response that these terms fit best."""
        return BoxCox(**vars(box_cox(Surface.of(self._runs, full), alpha)))

    def alternatives(self, n: int = 5) -> pd.DataFrame:
        """The best models by AICc that obey the heredity, on the path or not.

        ``weight`` is Akaike's, among the models listed, and ``selected`` marks the
        fit's own. AICc charges nothing for the search, and so flatters larger models.
        ``probability`` does: it is the posterior of ``term_probabilities()``, among
        the models listed.
        """
        return alternatives(self._runs.fit, n)

    def summary(self, full: bool = False, *, alpha: float = 0.05) -> Report:
        """One page of whatever applies to this design."""
        return experiment_page(self._runs, full, alpha)

    def plot_half_normal(
        self,
        ax: "Axes | None" = None,
        *,
        alpha: float = 0.05,
        stratum: str | None = None,
    ) -> "Figure":
        """The sizes of all contrasts against their quantiles, with Lenth's margins.

        A split plot has a panel for each stratum, or for the ``stratum`` named.
        """
        from hmodels.plots.effect_sizes import plot_half_normal

        return plot_half_normal(self._runs, alpha, ax, stratum)

    def plot_pareto(
        self,
        ax: "Axes | None" = None,
        *,
        alpha: float = 0.05,
        stratum: str | None = None,
    ) -> "Figure":
        """The largest contrasts as bars, with Lenth's margins."""
        from hmodels.plots.effect_sizes import plot_pareto

        return plot_pareto(self._runs, alpha, ax, stratum)

    def plot_residuals(self, order: object = None, *, full: bool = False) -> "Figure":
        """The residuals against normal quantiles, the fit, run order and each factor.

        ``order`` has a number or a time for each row of the data, as in
        ``order=runs["run"]``. By default the runs were made in the order of the rows.
        """
        from hmodels.plots.run_checks import plot_residuals

        return plot_residuals(Surface.of(self._runs, full), order)

    def plot_interaction(
        self, a: str, b: str, ax: "Axes | None" = None, *, full: bool = False
    ) -> "Figure":
        """The fit against ``a`` at each level of ``b``, and the means of the runs."""
        from hmodels.plots.two_factors import plot_interaction

        return plot_interaction(Surface.of(self._runs, full), a, b, ax)

    def plot_contour(
        self,
        a: str | Sequence[str] | None = None,
        b: str | None = None,
        at: Mapping[str, object] | None = None,
        ax: "Axes | None" = None,
        *,
        full: bool = False,
    ) -> "Figure":
        """Contours of the fitted response over two numeric factors, with the runs.

        The others are at their centres or first levels, or as ``at`` says, which may
        be ``optimum().settings``. For a mixture the plot is ternary, and needs no
        names; of more than three components, ``a`` may list the three to show.
        """
        from hmodels.plots.two_factors import plot_contour

        given = [*a, b] if isinstance(a, list | tuple) else [a, b]
        if isinstance(at, str):  # a third component, named like the first two
            given, at = [*given, at], None
        names = [str(name) for name in given if name is not None]
        return plot_contour(Surface.of(self._runs, full), names, at, ax)

    def plot_trace(
        self,
        at: Mapping[str, object] | None = None,
        ax: "Axes | None" = None,
        *,
        full: bool = False,
    ) -> "Figure":
        """The fit as each component of a mixture moves, and the others make room.

        The traces start from the mean blend of the runs, or from ``at``, which may be
        ``optimum().settings``. They follow Piepel's (1982) directions, which are Cox's
        (1971) if every lower bound is 0. A share that reaches the top of its range
        stays there, while the others make room.
        """
        from hmodels.plots.blend_traces import plot_trace

        return plot_trace(Surface.of(self._runs, full), at, ax)
