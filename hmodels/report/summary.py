"""What ``summary()`` says."""

from typing import TYPE_CHECKING, Any

import numpy as np

from hmodels._errors import count, listing
from hmodels.report.layout import Report, number, probability

if TYPE_CHECKING:
    from hmodels.results.results import Results

CRITERION_NAMES = {"cp": "Cp", "aic": "AIC", "aicc": "AICc", "bic": "BIC", "gcv": "GCV"}


def summarize(results: "Results", alpha: float, max_rows: int | None) -> Report:
    smooth = results._estimate.edf is not None
    head, *rows = (
        _component_table(results) if smooth else _coefficient_table(results, alpha)
    )
    paragraphs = _dropped(results)
    if max_rows is not None and len(rows) > max_rows:
        more = count(len(rows) - max_rows, "more row")
        paragraphs.insert(0, f"Not shown: {more}; see summary(max_rows=None).")
    title = f"{results._estimate.method.title} results"
    return Report(
        title, _facts(results), [[head, *rows[:max_rows]]], paragraphs, results.notes
    )


def chosen_by(results: "Results") -> str:
    tuned, given = results._tuned, results._source.procedure.tuning.given
    if tuned.criterion is None:
        return f"the given {given[0]}" if given else "the user"
    if not tuned.criterion.startswith("cv"):
        return CRITERION_NAMES.get(tuned.criterion, "validation set")
    folds = (
        "leave-one-out"
        if tuned.fold_count == results.nobs
        else f"{tuned.fold_count}-fold"
    )
    return f"{folds} CV" + (", 1-SE rule" if tuned.criterion == "cv1se" else "")


def rule_name(heredity: Any) -> str:
    return heredity if isinstance(heredity, str) else "by term"


def _facts(results: "Results") -> list[tuple[str, str]]:
    estimate, family = results._estimate, results._source.procedure.family
    facts = [
        ("Dep. Variable", results.model.endog_names),
        ("Family", f"{family.name}, {family.link} link"),
        ("Heredity", rule_name(results.heredity)),
        *estimate.details,
        ("Chosen by", chosen_by(results)),
    ]
    for name, label in (("M", "Budget M"), ("lam", "Penalty lam")):
        values = np.atleast_1d(estimate.position[name])
        if not np.isnan(values).any():
            facts.append((label, ", ".join(map(number, values))))
    if results.cv is not None:
        facts.append(
            (
                "CV mean sq. error" if family.linear else "CV mean deviance",
                number(results.cv.score),
            )
        )
    return [
        *facts,
        ("No. Observations", str(results.nobs)),
        ("Terms selected", f"{estimate.selected.sum()} of {len(estimate.selected)}"),
        ("Df Model", f"{results.df_model:.2f}"),
        (
            "R-squared" if family.linear else "Dev. explained",
            probability(results.rsquared),
        ),
        ("Log-Likelihood", f"{results.llf:.2f}"),
        ("AIC", f"{results.aic:.2f}"),
        ("BIC", f"{results.bic:.2f}"),
        ("Converged", "yes" if results.converged else "NO"),
    ]


def _shrinkage(results: "Results", term: int) -> str:
    estimate = results._estimate
    if term in estimate.kept:
        return "kept"
    if term < 0 or estimate.shrinkage is None:
        return ""
    value = estimate.shrinkage[term]
    return f"{value:.3f}" if 5e-4 <= value < 1000 else f"{value:.0e}"


def _coefficient_table(results: "Results", alpha: float) -> list[list[str]]:
    frame, estimate = results.summary_frame(alpha), results._estimate
    letter = "z" if np.isinf(results._covariance.df) else "t"
    head = ["", "coef", "shrink", "std err", letter, f"P>|{letter}|"]
    rows = [[*head, f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]]
    design = results._source.design
    for column in results._covariance.columns:
        row = frame.iloc[column]
        statistic = row["statistic"]
        rows.append(
            [
                design.names[column],
                number(row["coef"]),
                _shrinkage(results, design.term_of[column]),
                number(row["std_err"], 3),
                f"{statistic:.2f}" if abs(statistic) < 1e4 else number(statistic, 2),
                probability(row["pvalue"]),
                number(row["lower"], 3),
                number(row["upper"], 3),
            ]
        )
    if estimate.shrinkage is None and not estimate.kept:
        rows = [row[:2] + row[3:] for row in rows]
    return rows


def _component_table(results: "Results") -> list[list[str]]:
    design, estimate = results._source.design, results._estimate
    rough = design.smooth_terms
    rows = [["", "form", "shrink", "edf", "effect SD"]]
    for term in np.flatnonzero(estimate.selected).tolist():
        columns = design.own_columns(term)
        codings = [design.codings[i] for i in design.codings_of(columns)]
        curves = len({c.variable for c in codings if c.knots is not None})
        leveled = any(design.variables[c.variable].levels for c in codings)
        form = "factor" if leveled else "linear"
        if term in rough:
            form = "surface" if curves > 1 else "curves" if leveled else "curve"
        edf, size = np.asarray(estimate.edf)[term], estimate.strength[term]
        rows.append(
            [
                design.graph.names[term],
                form,
                _shrinkage(results, term),
                f"{edf:.2f}",
                number(size),
            ]
        )
    return rows


def _dropped(results: "Results") -> list[str]:
    graph, selected = results._source.design.graph, results._estimate.selected
    dropped = [graph.names[term] for term in graph.by_depth if not selected[term]]
    if not dropped:
        return ["No term was dropped."] * bool(len(selected))
    return [f"Dropped {count(len(dropped), 'term')}: {listing(dropped, 10)}."]


def notes(results: "Results") -> list[str]:
    source, estimate = results._source, results._estimate
    found = [_inference_note(results), *source.notes, *estimate.notes]
    if levels := source.reader.response.levels:
        found.append(
            f"The event is {results.model.endog_names} = {levels[1]}, against "
            f"{levels[0]}."
        )
    found += (
        _convergence_notes(results) + _heredity_notes(results) + _alias_notes(results)
    )
    return found + _centering_notes(results)


def _inference_note(results: "Results") -> str:
    if results._estimate.edf is not None:
        return "Bands in plot_effects() treat the selected model as given."
    note = "Standard errors and P-values treat the selected model as given."
    if np.isnan(results._covariance.matrix.diagonal()).any():
        note += (
            " They are blank where the unpenalised fit of the selected terms has none: "
            "it is aliased, saturated or separated."
        )
    return note


def failure(results: "Results") -> str:
    tuned = results._tuned
    where = (
        f"in {tuned.failures} of {tuned.fold_count} folds"
        if tuned.failures
        else "on the path"
    )
    return (
        f"The solver did not converge {where}, so the fit may be inaccurate. Look for "
        "separated classes, extreme values or nearly aliased terms."
    )


def _convergence_notes(results: "Results") -> list[str]:
    return [] if results.converged else [failure(results)]


def _heredity_notes(results: "Results") -> list[str]:
    graph, estimate, found = results._source.design.graph, results._estimate, []
    if rivals := results._tuned.rivals:
        scores = ", ".join(f"{rule} {number(score)}" for rule, score in rivals)
        found.append(f"The heredity rule was chosen by its score: {scores}.")
    if not isinstance(results.heredity, str):
        rules = listing(f"{name} {rule}" for name, rule in results.heredity.items())
        found.append(f"Heredity is strong, except as set for: {rules}.")
    stand_ins = [
        f"{graph.names[term]} "
        f"({listing(graph.names[p] for p in graph.parents[term]) or 'none'})"
        for term in graph.orphans[:200]
        if estimate.method.rule(graph.names[term]) != "none"
    ]
    if stand_ins:
        found.append(
            "Where a parent is absent from the formula, the nearest ancestors that are "
            f"present stand in: {listing(stand_ins, 4)}."
        )
    return found


def _alias_notes(results: "Results") -> list[str]:
    aliasing, found = results._aliasing, []
    if aliasing.constant:
        found.append(
            "Constant, or aliased with the intercept and kept terms: "
            f"{listing(aliasing.constant)}."
        )
    if aliasing.dependent:
        found.append(
            "Aliased with other terms, wholly or in part: "
            f"{listing(aliasing.dependent)}."
        )
    if aliasing.twins:
        chains = (
            f"{name} = {listing(others, 5).replace(', ', ' = ')}"
            for name, others in aliasing.twins.items()
        )
        found.append(
            "Aliases of selected terms, which the data cannot tell apart: "
            f"{'; '.join(chains)}."
        )
    return found


def _centering_notes(results: "Results") -> list[str]:
    design, estimate = results._source.design, results._estimate
    centers = design.centers()
    if centers.empty or estimate.edf is not None or estimate.method.multiplies_out:
        return []
    used = design.codings_of(design.columns_of(np.flatnonzero(estimate.selected)))
    first = dict.fromkeys(label for i in used for label in design.codings[i].labels)
    order = [label for label in first if label in centers.index] or list(centers.index)
    values = listing((f"{label} = {centers[label]:.5g}" for label in order), 12)
    return [f"Factors of products and powers are centred at their means: {values}."]
