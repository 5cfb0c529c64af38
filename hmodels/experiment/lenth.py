"""The contrasts of a design, whatever the formula, and Lenth's (1989) test of them."""

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy

from hmodels._errors import DataError, HmodelsError, check_level, listing
from hmodels._types import Array
from hmodels.experiment.factors import Factor, Runs
from hmodels.experiment.strata import WITHIN, between_shares, plots_of
from hmodels.fitted.record import make_problem

_MOST_SETTINGS = 1024
_MOST_PRODUCTS = 100_000


@dataclass(frozen=True, repr=False, eq=False)
class LenthTest:
    effects: pd.Series
    pse: float | pd.Series
    me: float | pd.Series
    sme: float | pd.Series
    df: float | pd.Series
    alpha: float
    past_me: list[str]
    past_sme: list[str]
    notes: list[str]
    strata: Mapping[str, "LenthTest"] | None = None  # of a split plot


def lenth(runs: Runs, alpha: float) -> LenthTest:
    alpha = check_level(alpha)
    effects, stratum, notes = all_effects(runs)
    if not runs.fit.design.random:
        return _tested(effects, alpha, notes)
    names = [name for name in [*plots_of(runs.fit), WITHIN] if name in stratum]
    strata = {name: _tested(effects[stratum == name], alpha, []) for name in names}
    notes.append("Each effect is judged beside those of its own stratum.")
    for name, test in strata.items():
        notes += [f"In the stratum {name}: {note}" for note in test.notes]
    by_stratum = (
        pd.Series(
            {name: getattr(test, part) for name, test in strata.items()}, name=part
        )
        for part in ("pse", "me", "sme", "df")
    )
    pse, me, sme, df = by_stratum
    sizes = effects.abs()
    order = np.argsort(-sizes.to_numpy(), kind="stable")
    past = (
        list(sizes.index[order][(sizes > m[stratum].to_numpy()).to_numpy()[order]])
        for m in (me, sme)
    )
    return LenthTest(
        effects, pse, me, sme, df, alpha, next(past), next(past), notes, strata
    )


def _tested(effects: pd.Series, alpha: float, notes: list[str]) -> LenthTest:
    sizes = effects.abs().sort_values(ascending=False, kind="stable")
    small = sizes[sizes < 2.5 * 1.5 * np.median(sizes)]
    pse, df = 1.5 * float(np.median(small)) if len(small) else 0.0, len(sizes) / 3
    if len(sizes) < 3:
        pse = np.nan
        notes.append(
            "Fewer than 3 contrasts give no margins, so they are blank. Use anova()."
        )
    levels = [1 - alpha / 2, (1 + (1 - alpha) ** (1 / len(sizes))) / 2]
    me, sme = (pse * scipy.special.stdtrit(df, levels)).tolist()
    if not pse:
        notes.append(
            "Most contrasts are exactly zero, so they give no measure of noise."
        )
    past = (list(sizes.index[sizes > margin]) for margin in (me, sme))
    return LenthTest(effects, pse, me, sme, df, alpha, next(past), next(past), notes)


def all_effects(runs: Runs) -> tuple[pd.Series, Array, list[str]]:
    """Return twice the coefficient of each estimable contrast, and its stratum."""
    _check(runs)
    data, rows = runs.fit.data, ~runs.is_center
    root = np.sqrt(data.weights[rows] / data.weights[rows].sum())
    blocks = block_basis(runs, rows, root)
    names, orders, columns, basis = _independent_contrasts(runs, rows, root, blocks)
    y = (data.y - data.offset)[rows]
    y = root * (y - y[0])
    upper, along = basis.T @ columns, basis.T @ y
    inverse = np.linalg.inv(upper)
    coef, variances, notes = inverse @ along, np.sum(inverse**2, axis=1), []
    if variances.max() > 1.5 * variances.min():
        mains = np.count_nonzero(orders == orders[0])
        coef = np.append(inverse[:mains, :mains] @ along[:mains], along[mains:])
        notes.append(
            "The design is not regular, so each interaction stands for the part of it "
            "that is orthogonal to the contrasts before it."
        )
    elif not np.allclose(upper, np.diag(upper.diagonal())):
        notes.append(
            "The runs are unbalanced, so the effects are correlated, and the margins "
            "are rough."
        )
    if not runs.is_two_level:
        notes.append(
            "Factors with more levels are split into orthogonal polynomials (x, x^2) "
            "or contrasts (g[1], g[2]), scaled as a two-level effect is."
        )
    if data.freq_weights[rows].sum() - len(np.unique(runs.cells[rows])) >= 3:
        notes.append(
            "Lenth's method is for unrepeated runs, and ignores the pure error that "
            "these have. Prefer the tests of anova()."
        )
    if runs.is_center.any():
        notes.append("Lenth's method leaves the centre runs out.")
    coef[np.abs(coef) < 1e-12 * np.abs(y).sum()] = 0.0
    stratum = np.full(len(names), WITHIN, object)
    for name, codes in reversed(plots_of(runs.fit).items()):
        shares = between_shares(codes[rows], root, columns)
        stratum[shares > 0.5] = name
        if (shares * (1 - shares) > 0.05).any():
            notes.append(
                f"Some contrasts lie partly between the groups of {name} and partly "
                "within them, so the margins are rough. Prefer anova()."
            )
    return pd.Series(2 * coef, names, name="effect"), stratum, notes


def _check(runs: Runs) -> None:
    runs.refuse_mixture("Lenth's method")
    if not runs.fit.family.linear:
        raise HmodelsError(
            "Lenth's method needs effects of equal variance, as a Gaussian response "
            "gives. Use anova(), or transform the response and fit that."
        )
    if any(grouping.variables for grouping in runs.fit.design.random):
        raise HmodelsError(
            "Lenth's method needs strata of effects with equal variance, which random "
            "slopes do not give. Use anova()."
        )
    if runs.measured:
        raise DataError(
            f"Lenth's method is for factors set at a few levels, unlike "
            f"{listing(runs.measured)}. Use anova(), or make covariates kept terms."
        )
    if (settings := runs.cells.max() + 1) > _MOST_SETTINGS:
        raise DataError(
            f"Lenth's method is for up to {_MOST_SETTINGS:,} different runs, not "
            f"{settings:,}. Use anova()."
        )


def block_basis(runs: Runs, rows: Array, root: Array) -> Array:
    """Orthonormal columns for the mean and the blocks, on rows weighted by ``root``."""
    design = runs.fit.design
    columns = design.columns_of(runs.block_terms)
    matrix = design.matrix(make_problem(runs.fit).values, np.flatnonzero(rows), columns)
    return orthonormal(np.column_stack([root, (matrix - matrix[0]) * root[:, None]]))


def orthonormal(columns: Array) -> Array:
    """A basis of the span of some columns."""
    norms = np.linalg.norm(columns, axis=0)
    vectors, sizes, _ = np.linalg.svd(columns[:, norms > 0] / norms[norms > 0], False)
    return vectors[:, sizes > 1e-7]


def factor_contrasts(factor: Factor, rows: Array) -> Array:
    """Orthogonal polynomials in the levels, with mean square 1: at two levels, ±1."""
    present, codes = np.unique(factor.codes[rows], return_inverse=True)
    places = factor.levels[present].astype(float) if factor.is_numeric else present
    places = (places - places.mean()) / (np.ptp(places) or 1)
    basis, upper = np.linalg.qr(np.vander(places, increasing=True))
    return (basis * np.sign(upper.diagonal()))[codes, 1:] * np.sqrt(len(present))


def terms_by_factors(runs: Runs) -> dict[frozenset[str], int]:
    """The formula's terms that are plain products, by the factors in them."""
    design = runs.fit.design
    return {
        frozenset(names): term
        for term, product in enumerate(design.graph.monomials)
        if len(names := design.inputs_of(design.own_columns(term)))
        == sum(power for _, power in product)
    }


def _independent_contrasts(
    runs: Runs, rows: Array, root: Array, blocks: Array
) -> tuple[list[str], Array, Array, Array]:
    """Return the contrasts' names, orders, columns less blocks, and orthonormal Q."""
    basis, settings = blocks, len(np.unique(runs.cells[rows]))
    found = []
    for place, name, column in itertools.islice(_products(runs, rows), _MOST_PRODUCTS):
        if basis.shape[1] >= settings:
            break
        left = column = column * root
        for _ in range(2):  # once leaves rounding error behind
            left = left - basis @ (basis.T @ left)
        if (size := np.linalg.norm(left)) > 1e-6:
            basis = np.column_stack([basis, left / size])
            own = column - blocks @ (blocks.T @ column)
            found.append((place, name, own, basis[:, -1]))
    if len(found) < 3:
        raise DataError(
            f"Lenth's method needs at least 3 contrasts, and these runs give "
            f"{len(found)}. Use anova()."
        )
    places, names, columns, units = zip(*sorted(found, key=lambda item: item[0]))
    orders = np.array([place[0] for place in places])
    return list(names), orders, np.transpose(columns), np.transpose(units)


def _products(runs: Runs, rows: Array) -> Iterator[tuple[tuple, str, Array]]:
    """Products of the factors' contrasts, by order; within one, the selected first."""
    factors, fit = runs.factors, runs.fit
    contrasts = [factor_contrasts(factor, rows).T for factor in factors]
    varied = [i for i, columns in enumerate(contrasts) if len(columns)]
    terms = terms_by_factors(runs)

    def term_of(group: tuple[int, ...]) -> int | None:
        return terms.get(frozenset(factors[i].name for i in group))

    def precedence(group: tuple[int, ...]) -> int:
        term = term_of(group)
        return 2 if term is None else 1 - fit.estimate.selected[term]

    def label(i: int, k: int) -> str:
        name = factors[i].name
        if factors[i].is_numeric or len(contrasts[i]) == 1:
            return f"{name}^{k + 1}" if k else name
        return f"{name}[{k + 1}]"

    for order in range(1, len(varied) + 1):
        groups = itertools.islice(itertools.combinations(varied, order), _MOST_PRODUCTS)
        for group in sorted(groups, key=precedence):
            choices = [range(len(contrasts[i])) for i in group]
            for which in sorted(itertools.product(*choices), key=sum):
                name, term = ":".join(map(label, group, which)), term_of(group)
                if term is not None and math.prod(map(len, choices)) == 1:
                    name = fit.design.graph.names[term]
                columns = [contrasts[i][k] for i, k in zip(group, which)]
                yield (order, group, which), name, np.prod(columns, axis=0)
