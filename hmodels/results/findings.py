"""What the members of ``res.experiment`` return."""

from typing import TYPE_CHECKING

import pandas as pd

from hmodels.experiment.box_cox import Power
from hmodels.experiment.canonical import Stationary
from hmodels.experiment.confounding import Confounding
from hmodels.experiment.lenth import LenthTest
from hmodels.experiment.optimum import Best
from hmodels.report import experiment_parts as parts
from hmodels.report.layout import Report, ShownAsSummary

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class BoxCox(ShownAsSummary, Power):
    """The power of the response that the model fits best (Box and Cox 1964).

    Attributes
    ----------
    lam : float
        The power with the greatest likelihood, from -5 to 5; 0 is the logarithm.
    conf_int : pair of floats
        Its profile interval. If that holds 1, no transformation is needed.
    usual : float
        The nearest of -2, -1, -0.5, 0, 0.5, 1 and 2.
    transformation : str
        The left side of the formula to fit next, such as ``"np.log(y)"``: the response
        itself if the interval holds 1, and otherwise a power within the interval.
    profile : Series
        By power, the log-likelihood less its maximum.
    """

    def summary(self) -> Report:
        """The power, its interval and what to do."""
        title = f"Box-Cox transformation of {self.response}"
        return parts.box_cox_part(self).report(title)

    def plot(self, ax: "Axes | None" = None) -> "Figure":
        """The log-likelihood against the power, with the interval."""
        from hmodels.plots.run_checks import plot_box_cox

        return plot_box_cox(self, ax)


class Lenth(ShownAsSummary, LenthTest):
    """Lenth's (1989) test of an unreplicated experiment, on the scale of effects.

    Attributes
    ----------
    effects : Series
        Every contrast that the runs can estimate.
    pse, me, sme : float
        The pseudo standard error, with ``df`` degrees of freedom, and the margins of
        error for one effect and for all at once.
    past_me, past_sme : list of str
        The effects beyond each margin, the largest first.
    strata : dict or None
        For a split plot, the test in each stratum: those of the random terms, and
        "Residual". ``pse``, ``me``, ``sme`` and ``df`` are then Series by stratum.
    """

    def summary(self) -> Report:
        """The margins and the largest effects."""
        return parts.lenth_part(self).report("Lenth's method")


class Aliases(ShownAsSummary, Confounding):
    """What the runs cannot tell apart.

    Attributes
    ----------
    exact, partial : dict
        For each selected term, a dict from its aliases to their sign, or to their
        correlation in coded units, blocks removed. Terms of several columns have
        their largest canonical correlation.
    confounded : list of str
        The terms that the mean and the blocks absorb.
    resolution : int or None
        That of a regular two-level fraction, which has these ``generators``.
    """

    def summary_frame(self) -> pd.DataFrame:
        """A row for each selected term and alias."""
        rows = [
            (term, alias, float(value), kind is self.exact)
            for term in self.exact
            for kind in (self.exact, self.partial)
            for alias, value in kind[term].items()
        ]
        return pd.DataFrame(rows, columns=["term", "alias", "correlation", "exact"])

    def summary(self) -> Report:
        """Each selected term's alias chain."""
        return parts.aliases_part(self, 12).report("Aliases")


class Canonical(ShownAsSummary, Stationary):
    """The surface b0 + b'x + x'Bx at its stationary point.

    Attributes
    ----------
    point, coded : Series
        The point, in natural and in coded units, where the mean is ``prediction``.
    eigenvalues, eigenvectors
        Those of B in coded units, the largest first, with a vector in each column.
    kind : "maximum", "minimum", "saddle" or "ridge"
        A ridge has an eigenvalue below a fiftieth of the largest in size.
    inside : bool
        Whether a stationary point lies in the region tried; on a rising ridge none
        does.
    """

    def summary(self) -> Report:
        """The point and the principal axes."""
        return parts.canonical_part(self).report("Canonical analysis")


class Optimum(ShownAsSummary, Best):
    """The best settings, by the unpenalised fit.

    Attributes
    ----------
    settings : Series
        By factor, in natural units.
    prediction : float
        The mean response there, averaged over any blocks.
    conf_int, prediction_interval : pair of floats
        For that mean, and for one new run; the latter is NaN for a proportion, and
        for a family with no known distribution, such as Tweedie's.
    inside : bool
        Whether the settings lie in the region tried. If not, ``notes`` says how.
    original : Series or None
        For a response such as ``np.log(y)``, the prediction and the ends of both
        intervals in the units of ``y``. The mean has then become a median.
    """

    def summary(self) -> Report:
        """The settings, the prediction and what to beware of."""
        return parts.optimum_part(self).report("Best settings")
