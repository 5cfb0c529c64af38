"""The members of a result that give effects as ratios, and within subgroups."""

from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

from hmodels._errors import check_level
from hmodels._types import Frame, PerRow
from hmodels.inference.training_rows import Given
from hmodels.margins.calculator import MarginsSpec
from hmodels.margins.ratios import ratios, require_ratio
from hmodels.margins.subgroups import subgroups
from hmodels.results.noted import Effects, Subgroups
from hmodels.results.results_view import ResultsView
from hmodels.survival.follow_up import require_survival

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def _ratio_member(name: str, doc: str) -> Callable[..., Effects]:
    """Return the member that gives the ratios so named: all share their arguments."""

    def member(
        self: ResultsView,
        variables: str | Iterable[str] | None = None,
        at: Mapping[str, object] | None = None,
        by: str | Iterable[str] | None = None,
        *,
        per: Mapping[str, float] | None = None,
        between: Mapping[str, Iterable[object]] | None = None,
        alpha: float = 0.05,
        extrapolate: str | None = None,
        bayesian: bool | None = None,
        average: str = "rows",
        data: Frame | None = None,
        weights: PerRow | None = None,
        freq_weights: PerRow | None = None,
        offset: PerRow | None = None,
    ) -> Effects:
        if name == "hazard ratio":
            require_survival(self._fit, "hazard_ratios()")
        require_ratio(self._fit.family, name, f"{member.__name__}()")
        given = Given(data, weights, freq_weights, offset)
        spec = MarginsSpec(
            variables, at, by, "linear", alpha, extrapolate, given, bayesian, average
        )
        return Effects.of(*ratios(self._fit, spec, per, between), name, alpha)

    member.__name__ = member.__qualname__ = f"{name.replace(' ', '_')}s"
    member.__doc__ = doc
    return member


class Ratios(ResultsView):
    hazard_ratios = _ratio_member(
        "hazard ratio",
        """Each variable's hazard ratio, through every term that holds it.

        ``hazard_ratios("drug", at={"age": [50, 70]})`` is the drug's at two ages. A
        quantity's ratio is per unit, or as in ``per={"age": 10}``. For a curve, use
        ``between={"nodes": [1, 5, 10]}`` in place of ``variables``: it sets each later
        value against the first.

        ``estimate`` is the fit's as reported; ``pvalue``, ``lower`` and ``upper``
        belong to ``refit``. Other arguments are those of :meth:`marginal_effects`.
        """,
    )
    odds_ratios = _ratio_member(
        "odds ratio",
        """As :meth:`hazard_ratios`, for a fit with the logit link.

        An ordinal fit's odds are those of a higher class. A multinomial fit has a row
        for each class, against the first.
        """,
    )
    rate_ratios = _ratio_member(
        "rate ratio",
        "As :meth:`hazard_ratios`, for a fit with the log link: ratios of the mean.",
    )

    def plot_forest(
        self,
        variables: str | Iterable[str] | None = None,
        ax: "Axes | None" = None,
        **options: Any,
    ) -> "Figure":
        """The refit's hazard, odds or rate ratios, with their intervals.

        ``options`` are the other arguments of :meth:`hazard_ratios`.
        """
        name = require_ratio(self._fit.family, None, "plot_forest()")
        table: Effects = getattr(self, f"{name.replace(' ', '_')}s")(
            variables, **options
        )
        return table.plot_forest(ax)

    def subgroups(
        self,
        treatment: str,
        by: str | Iterable[str] | None = None,
        *,
        alpha: float = 0.05,
        data: Frame | None = None,
        weights: PerRow | None = None,
        freq_weights: PerRow | None = None,
        offset: PerRow | None = None,
    ) -> Subgroups:
        """The treatment's effect overall, and within each level of each modifier.

        ``by`` names the modifiers, by default the formula's other variables. One with
        over ten numeric values is cut at its quartiles. Each is crossed with the
        treatment in a refit of its own, whether or not that interaction was selected,
        and ``interaction`` is the P-value of its test, made as in :meth:`test_dropped`.

        The effect is a hazard, odds or rate ratio where the fit has those, and
        otherwise a change in the linear predictor. For a modifier outside the formula,
        pass the training table as ``data``, as to :meth:`get_robustcov_results`.
        """
        given, alpha = Given(data, weights, freq_weights, offset), check_level(alpha)
        return Subgroups.of(*subgroups(self._fit, treatment, by, alpha, given), alpha)
