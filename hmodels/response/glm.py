"""The response of a generalised linear model (Nelder and Wedderburn 1972)."""

import numpy as np

from hmodels._types import Array
from hmodels.families.family import Family
from hmodels.families.wrapped import Wrapped
from hmodels.formula.censoring import is_surv
from hmodels.response.base import ResidualPlot, ResponseModel
from hmodels.response.cox import Cox
from hmodels.solvers.bounds import Bounds
from hmodels.solvers.likelihood import Likelihood
from hmodels.solvers.loss import RowLoss
from hmodels.table.observations import Observations

_UNBOUNDED = {
    "Binomial": ("logit", "probit", "cloglog", "loglog", "cauchy"),
    "Poisson": ("log",),
}


class GLM(ResponseModel):
    """Independent rows, each with the distribution and link of one ``Family``."""

    scales = ("mean", "linear", "original")

    def __init__(self, family: Family) -> None:
        self._family = family
        self.name, self.link, self.support = family.name, family.link, family.support
        self.known_scale, self.linear = family.known_scale, family.linear
        self.quasi, self.shape = family.quasi, family.shape
        self.can_separate = family.support == "proportion"

    def supports(self, feature: str) -> bool:
        if feature != "random" or self.linear:
            return True
        return self.link in _UNBOUNDED.get(self.name, ())

    @property
    def distribution(self) -> Family:
        return self._family

    def with_shape(self, shape: float) -> "GLM":
        return GLM(self._family.with_shape(shape))

    def as_written(self, codes: list[str]) -> tuple[ResponseModel, list[str]]:
        """Surv() brings its own model, in place of the default family."""
        if self.linear and any(map(is_surv, codes)):
            return Cox().as_written(codes)
        return super().as_written(codes)

    def loss(self, matrix: Array, n_unpenalized: int, data: Observations) -> Likelihood:
        parts = data.y, data.weights, data.offset, self._family
        matrix = np.asfortranarray(matrix)
        return Likelihood(matrix, n_unpenalized, *parts, count=data.nobs)

    def held_out_deviance(self, loss: RowLoss, coef: Array) -> Array:
        used = coef.any(axis=0)
        matrix = loss.matrix if used.all() else loss.matrix[:, used]
        return self.deviances(loss, coef[:, used] @ matrix.T + loss.offset)

    def deviances(self, data: Observations | RowLoss, etas: Array) -> Array:
        """A new row on a bound of the link may be predicted past it, and is held."""
        bounds = Bounds.of(self._family, data.y)
        etas = bounds.inside(etas) if bounds else etas
        return self._family.deviance(data.y, etas, data.weights)

    def loglike(
        self,
        loss: RowLoss,
        data: Observations,
        coef: Array,
        deviance: Array,
        df_resid: Array,
    ) -> Array:
        """Any shape or dispersion is estimated afresh at each point."""
        family, values, extended = self._family, [], []
        for eta, df in zip(map(loss.predictor, coef), df_resid):
            own, scale = family, 1.0
            if family.shape is not None:
                own = family.with_shape(family.best_shape(data.y, eta, data.weights))
            elif not (family.known_scale or family.quasi):
                chi2 = family.pearson(data.y, eta, data.weights)
                scale = max(chi2 / max(df, 1), 1e-300)
            values.append(own.loglike(data, eta, scale))
            if isinstance(family, Wrapped) and not family.known_scale:
                extended.append(family.extended_loglike(data, eta, scale))
        # Some densities have no formula, or overflow; all points then share a stand-in.
        if extended and (np.isfinite(extended) & ~np.isfinite(values)).any():
            return np.array(extended)
        return np.array(values)

    def pearson_chi2(self, loss: RowLoss, coef: Array) -> float:
        return self._family.pearson(loss.y, loss.predictor(coef), loss.weights)

    def fold_strata(self, data: Observations) -> Array | None:
        is_binary = self.support == "proportion" and not (data.y * (1 - data.y)).any()
        return data.y if is_binary else None

    def mean(self, eta: Array) -> Array:
        return self._family.mean(eta)

    def large_changes(
        self, eta: Array, change: Array, spread: float
    ) -> tuple[Array, str]:
        with np.errstate(all="ignore"):
            moved = self.mean(eta + change) - self.mean(eta)
        is_large = ~(np.abs(moved) <= spread) & (change != 0) & (spread != 0)
        return is_large, "the response's standard deviation"

    def residual_plot(self, data: Observations, eta: Array) -> ResidualPlot:
        if self.linear:
            return super().residual_plot(data, eta)
        mu = self.mean(eta)
        residuals = self._family.to_statsmodels().resid_dev(data.y, mu, data.weights)
        return ResidualPlot(mu, "fitted value", residuals, "deviance residual")

    def scale_label(self, name: str, which: str | None) -> str:
        if which == "linear" and self.link != "identity":
            return f"{self.link}({name})"
        return f"P({name})" if self.support == "proportion" else name
