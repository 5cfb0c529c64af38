"""Wald tests of linear constraints on the refit, as statsmodels' result objects."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg
from statsmodels.stats.contrast import ContrastResults, WaldTestResults

from hmodels._errors import ArgumentError, DataWarning, listing, warn
from hmodels._types import Array
from hmodels.fitted.record import Fit
from hmodels.inference.constraints import ConstraintsLike, read_constraints
from hmodels.inference.covariance import for_coefficients, to_reported, to_tested


class Hypotheses:
    def __init__(self, fit: Fit) -> None:
        self._fit, self._refit = fit, for_coefficients(fit)
        self._columns = self._refit.columns
        self._names = [fit.design.names[i] for i in self._columns]
        self._to_reported = to_reported(fit, self._columns)
        clusters = fit.cluster_count
        df_resid = fit.estimate.statistics["nobs"] - self._refit.edf()
        self._df = float(clusters - 1 if clusters else df_resid)
        self.uses_t = fit.family.linear

    def t_test(self, given: ConstraintsLike, use_t: bool) -> ContrastResults:
        constraints = read_constraints(given, self._fit.design, self._columns)
        contrasts = constraints.matrix @ self._to_reported
        effect, errors = self._refit.estimate(contrasts)
        with np.errstate(divide="ignore", invalid="ignore"):
            statistic = (effect - constraints.values) / errors
        df = self._refit.df(contrasts) if self._refit.has_own_df else self._df
        kind = {"t": statistic} if use_t else {"statistic": statistic}
        result = ContrastResults(
            effect=effect, sd=errors, df_denom=df, distribution="norm", **kind
        )
        result.c_names = constraints.labels(self._names)
        result.coef = constraints.matrix @ self._fit.params[self._columns]
        result.notes = _announced(self._refit.notes(contrasts))
        return result

    def wald_test(self, given: ConstraintsLike, use_f: bool) -> ContrastResults:
        constraints = read_constraints(given, self._fit.design, self._columns)
        contrasts = constraints.matrix @ self._to_reported
        notes = self._refit.notes(contrasts)
        result = self._joint(contrasts, constraints.values, use_f, notes)
        result.notes = _announced(notes)
        return result

    def _joint(
        self, contrasts: Array, values: Array, use_f: bool, notes: list[str]
    ) -> ContrastResults:
        """The test that all hold at once. Why there is none is added to ``notes``."""
        refit = self._refit
        contrasts, values = _independent(contrasts, values, refit.units)
        statistic, size = refit.chi_squared(contrasts, values)
        if (
            size
            and np.isnan(statistic)
            and np.isfinite(refit.estimate(contrasts)).all()
        ):
            notes.append(
                "The covariance is singular, as with fewer clusters than constraints, "
                "so there is no joint test. Test fewer at once."
            )
        if use_f:
            ratio = statistic / max(size, 1)
            df = refit.df_denom(contrasts) if refit.has_own_df else self._df
            return ContrastResults(F=ratio, df_denom=df, df_num=size)
        return ContrastResults(
            statistic=statistic, df_denom=size, distribution="chi2", dist_args=(size,)
        )

    def wald_test_terms(
        self,
        skip_single: bool,
        extra: Iterable[tuple[str, ConstraintsLike]],
        combined: Iterable[str],
    ) -> WaldTestResults:
        design, refit = self._fit.design, self._refit
        tests, notes, partial = [], refit.notes(self._to_reported[:0]), []
        tested = to_tested(self._fit, self._columns)
        for name, members in self._groups(skip_single, combined):
            whole = tested[members]
            part = refit.estimable_part(whole)
            partial += [name] * (len(part) < len(whole))
            tests.append((name, self._joint(part, 0 * part[:, 0], self.uses_t, notes)))
        for name, given in extra:
            constraints = read_constraints(given, design, self._columns)
            contrasts = constraints.matrix @ self._to_reported
            notes += refit.notes(contrasts)
            test = self._joint(contrasts, constraints.values, self.uses_t, notes)
            tests.append((name, test))
        if partial and refit.has_infinite_part:
            notes.append(
                f"Some rows are predicted perfectly, as when classes are separated, so "
                f"only the part of {listing(partial)} that has a finite estimate is "
                "tested. A large P-value is then no evidence against the term."
            )
        elif partial:
            notes.append(
                f"Only the part of {listing(partial)} that is not aliased is tested, "
                "on fewer degrees of freedom."
            )
        result = self._tabulated(tests)
        result.notes = _announced(notes)
        return result

    def _groups(
        self, skip_single: bool, combined: Iterable[str]
    ) -> list[tuple[str, Array]]:
        """Each selected term's columns, then those of all terms that hold a name."""
        design = self._fit.design
        terms, names = design.term_of[self._columns], [*design.graph.names, "Intercept"]
        shown = terms[np.isin(self._columns, design.shown)]
        groups = [(names[term], terms == term) for term in np.unique(shown)]
        groups = [(n, own) for n, own in groups if own.sum() > 1 or not skip_single]
        for name in [combined] if isinstance(combined, str) else combined:
            holders = [t for t in self._fit.terms if self._holds(t, name)]
            if not holders:
                raise ArgumentError(
                    f"combine_terms names {name!r}, which is in no selected term. "
                    f"Those are: {listing(self._fit.selected) or 'none'}."
                )
            groups.append((name, np.isin(terms, holders)))
        return groups

    def _holds(self, term: int, name: str) -> bool:
        design = self._fit.design
        if name in design.inputs_of(slice(None)):
            return name in design.inputs_of(design.own_columns(term))
        wanted = design.graph.monomials[design.graph.find(name, "combine_terms")]
        powers = dict(design.graph.monomials[term])
        return all(powers.get(atom, 0) >= power for atom, power in wanted)

    def _tabulated(self, tests: list[tuple[str, Any]]) -> WaldTestResults:
        rows = [
            (t.statistic, float(t.pvalue), t.dist_args[0], t.df_denom) for _, t in tests
        ]
        columns = ["statistic", "pvalue", "df_constraint", "df_denom"]
        table = pd.DataFrame(rows, [name for name, _ in tests], columns)
        if self.uses_t:
            return WaldTestResults(None, "F", None, table=table)
        return WaldTestResults(None, "chi2", None, table=table[columns[:3]])


def _independent(contrasts: Array, values: Array, units: Array) -> tuple[Array, Array]:
    """The constraints, less those that the others imply."""
    if len(contrasts) < 2:
        return contrasts, values
    lengths = np.linalg.norm(contrasts / units, axis=1)
    rows, targets = contrasts / units / lengths[:, None], values / lengths
    triangle, order = linalg.qr(rows.T, mode="r", pivoting=True)
    kept = order[: np.sum(np.abs(triangle.diagonal()) > 1e-12)]
    if len(kept) < len(rows):
        implied = rows @ np.linalg.lstsq(rows[kept], targets[kept], rcond=None)[0]
        if np.abs(implied - targets).max() > 1e-8 * np.abs(targets).max():
            raise ArgumentError("The constraints contradict each other. Drop one.")
    return contrasts[kept], values[kept]


def _announced(notes: list[str]) -> list[str]:
    """statsmodels' tables have no place for notes, so they are warnings too."""
    notes = list(dict.fromkeys(notes))
    if notes:
        warn(" ".join(notes), DataWarning)
    return notes
