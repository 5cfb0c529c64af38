"""The analysis of variance, with pure error, lack of fit and curvature."""

from dataclasses import replace

import numpy as np
import pandas as pd
import scipy

from hmodels._errors import ArgumentError, listing
from hmodels._types import Array
from hmodels.experiment.lenth import orthonormal
from hmodels.experiment.strata import WITHIN, plots_of
from hmodels.experiment.surface import Surface
from hmodels.fitted.record import make_problem
from hmodels.formula.monomials import is_below
from hmodels.solvers import linear
from hmodels.solvers.likelihood import Likelihood
from hmodels.solvers.loss import fit_unpenalized

Source = tuple[float, float]  # degrees of freedom, and a sum of squares or a deviance
_MOST_PLOTS = 500
_SIGNIFICANT = 0.01  # a P-value
_BLENDING = "Linear blending"


def anova(surface: Surface, typ: int) -> pd.DataFrame:
    if isinstance(typ, bool) or typ not in (1, 2):
        raise ArgumentError(
            f"typ must be 1 (each term after those above it) or 2 (after all that do "
            f"not contain it), not {typ!r}."
        )
    fits, family = _Fits(surface), surface.runs.fit.family
    if surface.design.random:
        return _by_strata(surface, fits, typ)
    residual = fits.residual(surface.terms)
    error = (residual[0], residual[0] * surface.model.scale)
    if family.known_scale:
        error = (np.inf, np.inf)
    sources = _sources(surface)
    rows = {name: _tested(fits.gain(own, typ), error) for name, own in sources.items()}
    notes = [*surface.notes, *_order_notes(surface, fits, typ)]
    if not family.linear:
        notes.append(
            "This is an analysis of deviance: sum_sq holds deviances"
            + (", and the tests are chi-squared." if family.known_scale else ".")
        )
    below: dict[str, tuple[float, ...]] = {"Residual": (*residual, np.nan, np.nan)}
    below |= _within_residual(surface, fits, residual, notes)
    values, columns = [*rows.values(), *below.values()], ["df", "sum_sq", "F", "PR(>F)"]
    frame = pd.DataFrame(values, [*rows, *below], columns, float)
    frame.attrs["notes"] = notes
    return frame


def _by_strata(surface: Surface, fits: "_Fits", typ: int) -> pd.DataFrame:
    """Test each source in the mixed model, and give each stratum's error a row."""
    model, fit, rows = surface.model, surface.runs.fit, {}
    axes = np.hstack([model.root * model.units[:, None], model.null])
    whitened = np.linalg.pinv(axes)[: model.root.shape[1]] * model.units
    terms = surface.design.term_of[model.columns]
    constant = whitened @ np.isin(terms, surface.design.blending)  # in a mixture
    for name, own in _sources(surface).items():
        earlier = whitened[:, np.isin(terms, [-1, *fits.before(own, typ)])]
        before = orthonormal(np.column_stack([constant, earlier]))
        left = whitened - before @ (before.T @ whitened)
        is_own = np.isin(terms, own)
        is_own &= np.linalg.norm(left, axis=0) > 1e-7 * np.linalg.norm(whitened, axis=0)
        contrasts = orthonormal(left[:, is_own]).T @ left
        if len(contrasts) == is_own.sum():  # the basis that lmerTest's df rest on
            contrasts = np.linalg.solve(contrasts[:, is_own], contrasts)
        chi2, df = model.chi_squared(contrasts, np.zeros(len(contrasts)))
        df_denom = model.df_denom(contrasts)
        tested = _tested((df, chi2), (df_denom, df_denom))
        size = fits.gain(own, typ)[1] if fit.family.linear else chi2
        rows[name] = df, size, *tested[2:], df_denom
    notes = [*surface.notes, *model.notes(whitened)]
    if not fit.family.linear:
        notes.append("The tests are Wald's: sum_sq holds chi-squared statistics.")
    else:
        rows |= {n: (*e, *[np.nan] * 3) for n, e in _errors(surface, fits).items()}
        notes.append(
            "Each term is judged against its own stratum's error, on Satterthwaite's "
            "df_denom. F is a ratio of the mean squares shown only if the design is "
            "balanced and no variance is estimated as zero."
        )
    columns = ["df", "sum_sq", "F", "PR(>F)", "df_denom"]
    frame = pd.DataFrame(list(rows.values()), list(rows), columns, float)
    frame.attrs["notes"] = notes
    return frame


def _errors(surface: Surface, fits: "_Fits") -> dict[str, Source]:
    """Split the residual of least squares among the strata, if their groups are few."""
    plots, left, errors = plots_of(surface.runs.fit), fits.residual(surface.terms), {}
    if sum(codes.max() for codes in plots.values()) > _MOST_PLOTS:
        return {}
    dummies = np.zeros((len(surface.runs.cells), 0))
    for name, codes in plots.items():
        dummies = np.hstack([dummies, np.eye(codes.max() + 1)[codes]])
        whole, left = left, fits.residual(surface.terms, dummies)
        errors[f"Error({name})"] = _less(whole, left)
    return errors | {WITHIN: left}


def _sources(surface: Surface) -> dict[str, list[int]]:
    """Return each row's terms. A mixture's linear terms are tested as one."""
    blending = list(surface.design.blending)
    return {
        _BLENDING if term in blending else name: blending
        if term in blending
        else [term]
        for term, name in zip(surface.terms, surface.names(surface.terms))
    }


def _order_notes(surface: Surface, fits: "_Fits", typ: int) -> list[str]:
    """Name the terms whose test changes when it is adjusted for all the others."""
    terms, whole = surface.terms, fits.residual(surface.terms)
    slack = 1e-9 * fits.residual([])[1]
    moved = []
    for name, own in _sources(surface).items():
        adjusted = _less(fits.residual([t for t in terms if t not in own]), whole)
        if not np.allclose(fits.gain(own, typ), adjusted, rtol=1e-3, atol=slack):
            moved += [name] * (name != _BLENDING)
    if not moved:
        return []
    how = (
        "are sequential: each term is adjusted only for those above it"
        if typ == 1
        else "adjust each term for all that do not contain it"
    )
    return [
        f"The sums of squares {how}. The terms are not orthogonal, so the tests of "
        f"{listing(moved)} differ from those of the coefficients."
        + " typ=2 does not depend on the order."
        * (typ == 1)
    ]


def misfit(surface: Surface) -> list[str]:
    """Return a sentence if lack of fit or curvature is significant at 1%."""
    runs = surface.runs
    if runs.cells.max() + 1 == runs.fit.data.nobs or surface.design.random:
        return []
    fits = _Fits(surface)
    rows = _within_residual(surface, fits, fits.residual(surface.terms), [])
    pvalues = {source: row[-1] for source, row in rows.items()}
    for source in ("Curvature", "Lack of fit"):
        if (p := pvalues.get(source, 1.0)) < _SIGNIFICANT:
            return [f"The repeated runs show {source.lower()} (P = {p:.1g})."]
    return []


def _within_residual(
    surface: Surface, fits: "_Fits", residual: Source, notes: list[str]
) -> dict[str, tuple[float, ...]]:
    """Split the residual into lack of fit, pure error and curvature, and add notes."""
    runs, rows = surface.runs, {}
    known = (np.inf, np.inf) if runs.fit.family.known_scale else None
    pure = fits.pure_error()
    lack = _less(residual, pure)
    if not residual[0]:
        notes.append("The terms fit every run, which leaves nothing to test them by.")
    if not pure[0]:
        notes.append(
            "No run is repeated"
            + " within a block" * bool(runs.blocks)
            + ", so there is no pure error, and no test of lack of fit."
        )
    elif not lack[0]:
        notes.append(
            "The terms fit the mean of every setting tried, so the residual is all "
            "pure error, and there is no lack of fit to test."
        )
    else:
        rows["Lack of fit"] = _tested(lack, known or pure)
    if pure[0]:
        rows["Pure error"] = (*pure, np.nan, np.nan)
    if runs.is_center.any():
        rest = fits.residual(surface.terms, runs.is_center)
        if (curvature := _less(residual, rest))[0]:
            rows["Curvature"] = _tested(curvature, known or (pure if pure[0] else rest))
            notes.append(
                "Curvature, the centre runs against the rest, is one degree of freedom "
                f"of the {'lack of fit' if pure[0] else 'residual'}."
            )
        else:
            notes.append("The terms already fit the centre runs' curvature.")
    elif runs.is_two_level and any(factor.is_numeric for factor in runs.factors):
        notes.append("There are no centre runs, so there is no test of curvature.")
    return rows


def _less(whole: Source, part: Source) -> Source:
    return whole[0] - part[0], max(whole[1] - part[1], 0.0)


def _tested(source: Source, error: Source) -> tuple[float, ...]:
    """Return df, sum of squares, F and P. An error of infinite df has mean square 1."""
    (df, size), df_resid = source, error[0]
    if not df or not df_resid:
        return df, size, np.nan, np.nan
    if np.isinf(df_resid):
        return df, size, size / df, scipy.special.chdtrc(df, size)
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = np.divide(size / df, error[1] / df_resid)
    return df, size, ratio, scipy.special.fdtrc(df, df_resid, ratio)


class _Fits:
    """The unpenalised fits of some of a surface's terms."""

    def __init__(self, surface: Surface) -> None:
        fit = surface.runs.fit
        self._surface, self._data = surface, fit.data
        self._family = surface.model.family.distribution
        columns, problem = surface.model.columns, make_problem(fit)
        self._terms = fit.design.term_of[columns]
        matrix = fit.design.matrix(problem.values, np.arange(len(fit.data)), columns)
        self._matrix = matrix - problem.basis.mean[columns]

    def gain(self, own: list[int], typ: int) -> Source:
        before = self.before(own, typ)
        return _less(self.residual(before), self.residual([*before, *own]))

    def before(self, own: list[int], typ: int) -> list[int]:
        """Return the terms that these are adjusted for."""
        terms, products = self._surface.terms, self._surface.design.graph.monomials
        before = terms[: min(map(terms.index, own))]
        if typ == 2:
            above = [
                t for t in terms for j in own if is_below(products[j], products[t])
            ]
            before = [t for t in terms if t not in own + above]
        elif not set(before).isdisjoint(blending := self._surface.design.blending):
            before = [*before, *blending]
        return before

    def residual(self, terms: list[int], extra: Array | None = None) -> Source:
        data, matrix = self._data, self._matrix[:, np.isin(self._terms, [-1, *terms])]
        if not set(terms).issuperset(self._surface.design.blending):
            matrix = np.column_stack([np.ones(len(data)), matrix])  # about the mean
        if extra is not None:
            matrix = np.column_stack([matrix, extra])
        root = np.sqrt(data.weights)
        matrix = matrix[:, linear.independent(matrix.T * data.weights @ matrix)]
        basis = np.linalg.qr(matrix * root[:, None])[0]
        df_resid = data.nobs - basis.shape[1]
        if self._family.linear:
            y = root * (data.y - data.offset)
            left = y - basis @ (basis.T @ y)
            return df_resid, float(np.sum(left**2)) if df_resid else 0.0
        n_unpenalized = int(self._surface.design.intercept)
        parts = data.y, data.weights, data.offset, self._family
        loss = Likelihood(
            np.asfortranarray(basis / root[:, None]), n_unpenalized, *parts
        )
        coef = fit_unpenalized(loss)[0]
        return df_resid, float(loss.deviance(coef))

    def pure_error(self) -> Source:
        """Return the df and deviance of the model with a mean for each setting."""
        data, family, cells = self._data, self._family, self._surface.runs.cells
        if data.nobs == cells.max() + 1:
            return 0, 0.0
        if family.linear:
            data = replace(data, y=data.y - data.offset, offset=0 * data.offset)
        cell_weights = np.bincount(cells, data.weights)
        eta = np.bincount(cells, data.weights * data.y) / cell_weights
        if not family.linear:
            top = 1 - 1e-12 if family.support == "proportion" else np.inf
            means = eta if family.support == "real" else eta.clip(1e-12, top)
            eta = np.array([family.start(mean) for mean in means])
        eta = (eta - np.bincount(cells, data.weights * data.offset) / cell_weights)[
            cells
        ]
        eta = eta + data.offset
        for _ in range(50 if data.offset.any() else 0):
            score, information = family.score_and_information(data.y, eta, data.weights)
            step = linear.ratio(*(np.bincount(cells, v) for v in (score, information)))
            eta = eta + step.clip(-1, 1)[cells]
        return data.nobs - len(cell_weights), float(
            family.deviance(data.y, eta, data.weights)
        )
