"""What the members of ``res.experiment`` return."""

import pandas as pd

from hmodels.experiment.canonical import Stationary
from hmodels.experiment.confounding import Confounding
from hmodels.experiment.lenth import LenthTest
from hmodels.experiment.optimum import Best
from hmodels.report import experiment_parts as parts
from hmodels.report.layout import Report, ShownAsSummary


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
    """

    def summary(self) -> Report:
        """The settings, the prediction and what to beware of."""
        return parts.optimum_part(self).report("Best settings")
