"""What a kind of response supplies to fitting, tuning, prediction and reports.

A subclass defines ``name`` and ``loss``; every other member has a default. ``eta`` is
the linear predictor with its offset, and ``coef`` has a row for each point of a path.
Where there are M predictors, ``eta`` is (M, rows), and ``lay_out`` repeats the columns.
The records of a fit hold the response model as ``family``, the argument that names it.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from hmodels._errors import ArgumentError, DataError, HmodelsError
from hmodels._types import Array
from hmodels.design.columns import Design
from hmodels.design.vector import ONE_PREDICTOR, Predictors
from hmodels.families.family import Family
from hmodels.formula.censoring import is_surv
from hmodels.formula.response import Outcome, Response
from hmodels.solvers.loss import RowLoss
from hmodels.table.cells import Label, Table
from hmodels.table.observations import Observations

# What a response may lack, by the name under which callers ask for it.
FEATURES = {
    "distribution": "A statistic that needs a GLM's variance function",
    "mean": "A result on the scale of the mean",
    "mean_intervals": "get_prediction()",
    "leverages": "An HC2 or HC3 covariance",
    "experiment": "The analysis of an experiment",
    "selector": "A selector of your own",
    "random": "A random term",
    "sums": "A fit to a Dask frame",
}
_WITHOUT_RANDOM = (
    "It needs a Gaussian, binomial or Poisson one, whose link allows any predictor. "
    "Give groups= instead, and use get_robustcov_results('cluster'). Overdispersed "
    "counts can be Poisson, with a random intercept for each row."
)


class ResidualPlot(NamedTuple):
    """Residuals that should look normal, and what they are plotted against."""

    x: Array
    xlabel: str
    residuals: Array
    label: str


class ResponseModel(ABC):
    """A kind of response, with its likelihood."""

    name: str
    link = "identity"
    support = "real"  # the values that y takes, under the name that files hold
    known_scale = True  # or is the dispersion estimated?
    linear = False  # is the deviance a sum of squares in the coefficients?
    levels: Sequence[Label] = ()  # the classes, where each has a probability
    quasi = False  # is the likelihood another's, divided by a dispersion?
    shape: float | None = None  # a parameter of the variance that the data estimate
    has_intercept = True  # or does a baseline, or a set of thresholds, absorb it?
    has_strata = False  # may a formula give each stratum its own baseline?
    is_additive = True  # is the deviance a sum with a term for each row?
    can_separate = False  # should a fit be checked for infinite estimates?
    scales: tuple[str, ...] = ("mean", "linear")  # what predict(which=) takes
    predictor_name = "linear predictor"
    ratio_name: str | None = None  # of exp(eta), if only its ratios have a meaning
    refusals: ClassVar[Mapping[str, str]] = {}  # by feature, a message with a remedy

    @property
    def predictors(self) -> Predictors:
        return ONE_PREDICTOR

    @property
    def a_name(self) -> str:
        """The name, after its indefinite article."""
        return f"{'an' if self.name[0] in 'AEIOU' else 'a'} {self.name}"

    def supports(self, feature: str) -> bool:
        """Return whether one of ``FEATURES`` is defined for this response."""
        return False

    def require(self, feature: str, error: type[HmodelsError] = ArgumentError) -> None:
        if not self.supports(feature):
            plain = f"{FEATURES[feature]} is not available for {self.a_name} response."
            if feature == "random":
                raise error(f"{plain} {_WITHOUT_RANDOM}")
            raise error(self.refusals.get(feature, f"{plain} See summary()."))

    @property
    def distribution(self) -> Family:
        """The distribution of each row, which only a GLM has."""
        self.require("distribution")
        raise NotImplementedError

    def with_shape(self, shape: float) -> "ResponseModel":
        raise NotImplementedError

    def with_levels(self, levels: Sequence[Label] | None) -> "ResponseModel":
        """Return the model of a response in which these classes were found."""
        return self

    def lay_out(self, design: Design) -> Design:
        """Return the design with a column for each coefficient."""
        return design

    def as_written(self, codes: list[str]) -> tuple["ResponseModel", list[str]]:
        """Return the model that a formula's left side calls for, and its parts."""
        if any(map(is_surv, codes)):
            raise ArgumentError(
                f"A Surv() response is fitted by Cox's model, not the {self.name} "
                "family. Leave family= out."
            )
        return self, codes

    def read(
        self, response: Response, values: list[Any], table: Table, learn: bool
    ) -> Outcome:
        """Check the value of each part of the response, and turn them into numbers.

        With ``learn`` the table is the training one, and sets ``response.levels``.
        """
        return response.numbers(table, values, learn)

    def check(self, data: Observations, name: str) -> None:
        """Refuse training rows whose response, so named, cannot be fitted."""
        if data.nobs < 2:
            raise DataError("Only one row is usable. A regression needs at least two.")
        edges = {"proportion": (0, 1), "nonnegative": (0,)}.get(self.support, ())
        if data.y[0] in edges and not np.ptp(data.y):
            raise DataError(
                f"The response {name} is {data.y[0]:g} in every row, so a {self.name} "
                "model has nothing to fit. Check the rows used."
            )
        if np.abs(data.y).max() > 1e100:
            raise DataError(f"{name} is too large to compute with. Use larger units.")
        self.check_offset(data.offset)

    def check_offset(self, offset: Array) -> None:
        """Refuse an offset that has no meaning."""
        return

    def cautions(self, data: Observations, response: Response) -> list[str]:
        """Return what to warn of, and to note, in the training rows' response."""
        return []

    def leaking_columns(self, parts: list[set[str]]) -> list[set[str]]:
        """From each part's columns, return the sets that no predictor may use."""
        whole = set[str]().union(*parts)  # a + b may well explain a - b
        return [whole] * (len(whole) == 1 and self.support != "proportion")

    def warn_of_predictors(self, data: Observations, columns: list[str]) -> None:
        """Warn of any of these columns whose values restate the response."""
        return

    @abstractmethod
    def loss(self, matrix: Array, n_unpenalized: int, data: Observations) -> RowLoss:
        """Return the loss of the coefficients of ``matrix``, which has a row each."""

    def held_out_deviance(self, loss: RowLoss, coef: Array) -> Array:
        """Return the deviance of coefficients that other rows may have given."""
        return loss.deviance(coef)

    def deviances(self, data: Observations, etas: Array) -> Array:
        """Return the deviance of each row of ``etas``."""
        none = np.zeros((len(data), 0))
        losses = (self.loss(none, 0, replace(data, offset=eta)) for eta in etas)
        return np.array([loss.deviance(np.zeros(0)) for loss in losses])

    def loglike(
        self,
        loss: RowLoss,
        data: Observations,
        coef: Array,
        deviance: Array,
        df_resid: Array,
    ) -> Array:
        """Return each point's log-likelihood: by default, up to a constant."""
        return -deviance / 2

    def score_and_information(
        self, data: Observations, eta: Array
    ) -> tuple[Array, Array]:
        """Return each row's score in ``eta``, and the diagonal of the information."""
        return self.loss(np.zeros((len(data), 0)), 0, data).score_and_information(eta)

    def information(self, loss: RowLoss, coef: Array) -> Array:
        """Return the Fisher information of the loss's columns, for unit dispersion."""
        weights = loss.score_and_information(loss.predictor(coef))[1]
        return loss.matrix.T @ (loss.matrix * weights[:, None])

    def pearson_chi2(self, loss: RowLoss, coef: Array) -> float:
        """Return the statistic from which an unknown dispersion is estimated."""
        score, information = loss.score_and_information(loss.predictor(coef))
        return float(np.sum(score**2 / np.maximum(information, 1e-300)))

    def effective_size(self, data: Observations) -> int:
        """Return the n of BIC and the other criteria."""
        return data.nobs

    def fold_strata(self, data: Observations) -> Array | None:
        """Return the class, from 0, by which to stratify folds, if there is one."""
        return None

    def mean(self, eta: Array) -> Array:
        """Return the inverse of the link."""
        return eta

    def linked(self, mean: float) -> float:
        """Return the link of a mean."""
        return float(self.distribution.start(mean))

    def linear_predictor(self, eta: pd.Series) -> pd.Series | pd.DataFrame:
        """Return predictions on the "linear" scale. Several come as a frame."""
        return eta

    def predict(
        self, eta: pd.Series, scale: str, response: Response
    ) -> pd.Series | pd.DataFrame:
        """Return predictions on one of ``scales`` other than "linear"."""
        return pd.Series(self.mean(eta.to_numpy()), eta.index, copy=True)

    def large_changes(
        self, eta: Array, change: Array, spread: float
    ) -> tuple[Array, str]:
        """Return a mask of the changes in ``eta`` that matter, and the threshold.

        ``spread`` is the standard deviation of y.
        """
        return np.abs(change) > 1, f"1 in the {self.predictor_name}"

    def residuals(self, data: Observations, eta: Array) -> Array:
        return data.y - self.mean(eta)

    def residual_plot(self, data: Observations, eta: Array) -> ResidualPlot:
        residuals = self.residuals(data, eta) * np.sqrt(data.weights)
        label = "residual" if (data.weights == 1).all() else "weighted residual"
        return ResidualPlot(self.mean(eta), "fitted value", residuals, label)

    def score_contributions(
        self, data: Observations, eta: Array, matrix: Array
    ) -> Array:
        """Return each row's part in the score of these columns, for a sandwich."""
        raise ArgumentError(
            f"A {self.name} response has no robust covariance. Use bootstrap()."
        )

    def scale_label(self, name: str, which: str | None) -> str:
        """Return what a marginal effect is a change in, for a response so named."""
        return f"the {self.predictor_name}"
