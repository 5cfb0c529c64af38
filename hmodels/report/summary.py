"""Assemble the facts and tables of ``summary()``."""

import numpy as np

from hmodels._errors import count, listing
from hmodels._types import Heredity
from hmodels.fitted import along_path
from hmodels.fitted.record import Fit
from hmodels.inference.covariance import (
    coefficient_tests,
    for_coefficients,
    term_pvalue,
    to_reported,
)
from hmodels.inference.shapes import shapes
from hmodels.report.layout import Report, number, probability
from hmodels.report.notes import notes
from hmodels.report.pages import page_of
from hmodels.report.probability_notes import summary_paragraphs
from hmodels.report.variances import variance_facts, variance_table

CRITERION_NAMES = {"cp": "Cp", "aic": "AIC", "aicc": "AICc", "bic": "BIC", "gcv": "GCV"}
CRITERION_NAMES["screening"] = "screening AICc"
_CHOOSERS = {**CRITERION_NAMES, "validation": "validation set", "evidence": "evidence"}


def summarize(fit: Fit, alpha: float, max_rows: int | None) -> Report:
    coefficients = _coefficient_table(fit, alpha)
    tables = [_component_table(fit), coefficients]
    if page := page_of(fit):
        tables.append(page.table(fit, alpha))
    tables.append(variance_table(fit))
    paragraphs, most = _dropped(fit), max(map(len, tables)) - 1
    if max_rows is not None and most > max_rows:
        more = count(most - max_rows, "more row")
        paragraphs.insert(0, f"Not shown: {more}; see summary(max_rows=None).")
    tables = [[head, *rows[:max_rows]] for head, *rows in tables if rows]
    paragraphs += summary_paragraphs(fit, max_rows)
    title = f"{fit.estimate.method.title} results"
    return Report(title, _facts(fit), tables or [coefficients], paragraphs, notes(fit))


def chosen_by(fit: Fit) -> str:
    tuning_result, given = fit.tuning_result, fit.procedure.tuning.given
    if tuning_result.criterion is None:
        return f"the given {given[0]}" if given else "the user"
    if tuning_result.criterion == "screening" and fit.design.random:
        return "model probability"
    if not tuning_result.criterion.startswith("cv"):
        return _CHOOSERS[tuning_result.criterion]
    is_loo = tuning_result.fold_count == fit.estimate.statistics["nobs"]
    folds = "leave-one-out" if is_loo else f"{tuning_result.fold_count}-fold"
    return f"{folds} CV" + (", 1-SE rule" if tuning_result.criterion == "cv1se" else "")


def rule_name(heredity: Heredity) -> str:
    return heredity if isinstance(heredity, str) else "by term"


def _facts(fit: Fit) -> list[tuple[str, str]]:
    estimate, family = fit.estimate, fit.family
    facts = [
        ("Dep. Variable", fit.reader.response.name),
        ("Family", f"{family.name}, {family.link} link"),
        ("Heredity", rule_name(fit.estimate.method.heredity)),
        *estimate.details,
        ("Chosen by", chosen_by(fit)),
    ]
    for name, label in (("M", "Budget M"), ("lam", "Penalty lam")):
        values = np.atleast_1d(estimate.position[name])
        if not np.isnan(values).any():
            facts.append((label, ", ".join(map(number, values))))
    if fit.tuning_result.cv_mean is not None:
        label = (
            "CV mean sq. error"
            if family.linear and not fit.design.random
            else "CV mean deviance"
        )
        facts.append((label, number(along_path.cv_score(fit))))
    if family.quasi or family.shape is not None or family.name == "Gamma":
        label = "Dispersion" if family.shape is None else "Dispersion alpha"
        facts.append((label, number(for_coefficients(fit).dispersion)))
    return [
        *facts,
        ("No. Observations", str(fit.estimate.statistics["nobs"])),
        *(page.facts(fit) if (page := page_of(fit)) else []),
        ("Terms selected", f"{estimate.selected.sum()} of {len(estimate.selected)}"),
        ("Df Model", f"{fit.estimate.statistics['df_model']:.2f}"),
        ("R-squared" if family.linear else "Dev. explained", probability(fit.rsquared)),
        ("Log-Likelihood", f"{fit.estimate.statistics['llf']:.2f}"),
        ("AIC", f"{fit.estimate.statistics['aic']:.2f}"),
        ("BIC", f"{fit.estimate.statistics['bic']:.2f}"),
        *variance_facts(fit),
        ("Converged", "yes" if fit.estimate.converged else "NO"),
    ]


def _shrinkage(fit: Fit, term: int) -> str:
    estimate = fit.estimate
    if term in estimate.kept:
        return "kept"
    if term < 0 or estimate.shrinkage is None:
        return ""
    value = estimate.shrinkage[term]
    return f"{value:.3f}" if 5e-4 <= value < 1000 else f"{value:.0e}"


def _coefficient_table(fit: Fit, alpha: float) -> list[list[str]]:
    """A row per coefficient, but for those of curves, which mean little alone."""
    model, tests = coefficient_tests(fit, alpha)
    design = fit.design
    letter = "z" if np.isinf(model.df_resid) else "t"
    head = [
        "",
        "coef",
        "shrink",
        "refit",
        "std err",
        *["df"] * model.has_own_df,
        letter,
        f"P>|{letter}|",
    ]
    rows = [[*head, f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]]
    df = model.df(to_reported(fit, model.columns))
    readable = set(design.readable_columns(fit.terms).tolist())
    readable.update(range(len(fit.family.predictors.thresholds)))
    found = dict(zip(model.columns.tolist(), zip(df, *tests.values())))
    for column in dict.fromkeys([*design.shown, *found]):
        if column not in readable:
            continue
        own, refit, error, statistic, p, *limits = found[column]
        term = design.term_of[column]
        rows.append(
            [
                design.names[column],
                number(fit.params[column]),
                "" if term in design.components else _shrinkage(fit, term),
                number(refit),
                number(error, 3),
                *[f"{own:.{int(own < 99.95)}f}" * bool(own > 0)] * model.has_own_df,
                f"{statistic:.2f}" if abs(statistic) < 1e4 else number(statistic, 2),
                probability(p),
                *(number(limit, 3) for limit in limits),
            ]
        )
    if not any(row[2] for row in rows[1:]):
        rows = [row[:2] + row[3:] for row in rows]
    return rows


def _component_table(fit: Fit) -> list[list[str]]:
    design = fit.design
    rows = [["", "form", "shrink", "edf", "effect SD", "share", "slope", "P"]]
    components = design.components_among(fit.terms)
    found = shapes(fit).iloc[np.isin(fit.terms, components)]
    for term, shape in zip(components, found.itertuples()):
        rows.append(
            [
                design.graph.names[term],
                design.form(term),
                _shrinkage(fit, term),
                f"{shape.edf:.2f}",
                number(fit.estimate.strength[term]),
                probability(shape.share),
                "" if np.isnan(shape.slope) else number(shape.slope),
                probability(term_pvalue(fit, term)),
            ]
        )
    return rows if found.slope.notna().any() else [row[:6] + row[7:] for row in rows]


def _dropped(fit: Fit) -> list[str]:
    graph, selected = fit.design.graph, fit.estimate.selected
    dropped = [graph.names[term] for term in graph.by_depth if not selected[term]]
    if not dropped:
        return ["No term was dropped."] * bool(len(selected))
    return [f"Dropped {count(len(dropped), 'term')}: {listing(dropped, 10)}."]
