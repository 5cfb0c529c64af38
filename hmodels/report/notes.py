"""The notes at the foot of a summary."""

import numpy as np

from hmodels._errors import count, listing
from hmodels.experiment.diagnostics import experiment_notes
from hmodels.fitted.record import Fit, derived
from hmodels.formula.reader import columns_used
from hmodels.inference.aliasing import aliasing
from hmodels.inference.covariance import (
    WHOSE,
    for_coefficients,
    has_curves,
    to_reported,
)
from hmodels.inference.separation import separating_terms, separation
from hmodels.report.cautions import failure, overdispersion, tuning_cautions
from hmodels.report.layout import number
from hmodels.report.mixture_notes import mixture_notes
from hmodels.report.pages import page_of
from hmodels.report.robust_notes import covariance_notes
from hmodels.report.variances import variance_notes


def notes(fit: Fit) -> list[str]:
    return [
        *_inference_notes(fit),
        *variance_notes(fit),
        *fit.notes,
        *_gap_notes(fit),
        *fit.estimate.notes,
        *_tuning_notes(fit),
        *tuning_cautions(fit),
        *_event_notes(fit),
        *([] if fit.estimate.converged else [failure(fit)]),
        *covariance_notes(fit),
        *([excess[1]] if (excess := overdispersion.get(fit)) else []),
        *mixture_notes(fit),
        *_heredity_notes(fit),
        *_alias_notes(fit),
        *(experiment_notes.get(fit) or []),
        *_centering_notes(fit),
        *_raw_notes(fit),
    ]


def _inference_notes(fit: Fit) -> list[str]:
    refit = for_coefficients(fit)
    whose = WHOSE[refit.kind] + " of the selected terms" * (refit.kind == "unpenalized")
    found = [
        f"Standard errors, P-values and intervals belong to {whose}. They treat the "
        "selected model as given, and so ignore the selection; selective_inference() "
        "allows for it.",
        *refit.cautions,
    ]
    if has_curves(fit):
        found.append(
            "A curve has no single coefficient: see marginal_effects() for its average "
            "slope, and plot_effects() for its band."
        )
    estimable = refit.estimable(to_reported(fit, refit.columns))
    if refit.root.size and not refit.exists:
        found.append(
            "The file holds neither the refit nor the rows, so tests are blank. Fit "
            "the model again."
        )
    elif not refit.exists:
        found.append("The refit has no finite estimate, so its columns are blank.")
    elif np.isnan(refit.scale):
        found.append(
            "The selected model is saturated: no residual degrees of freedom are left, "
            "so standard errors and tests are blank."
        )
    elif not estimable.all():
        lost = (fit.design.names[i] for i in refit.columns[~estimable])
        found.append(
            "These cannot be estimated without a penalty, being aliased or infinite, "
            f"so their tests are blank: {listing(lost)}."
        )
    return found


def _gap_notes(fit: Fit) -> list[str]:
    """Say how many rows went for gaps in columns that the selected terms do not use."""
    reader, design = fit.reader, fit.design
    if reader.gaps is None or not fit.terms:
        return []
    spare = set(design.inputs_of(slice(None))).difference(
        design.inputs_of(design.columns_of(fit.terms)),
        columns_used(reader.response.expressions),
        reader.offset_columns + reader.strata_columns,
        [reader.weights, reader.freq_weights],
    )
    if (complete := reader.gaps.complete(spare)) == reader.gaps.complete():
        return []
    return [
        f"{count(complete, 'row')} are complete for the selected terms, which do not "
        f"use {reader.gaps.where(spare)}. To use those rows, fit again without these "
        "columns in the formula."
    ]


def _tuning_notes(fit: Fit) -> list[str]:
    tuning_result, asked = fit.tuning_result, fit.procedure.tuning.cv
    folds = tuning_result.fold_count
    found = [tuning_result.reason] if tuning_result.reason else []
    if isinstance(asked, int) and 0 < folds < asked:
        units = "rows" if folds == fit.estimate.statistics["nobs"] else "groups"
        found.append(
            f"{asked} folds were asked for, but there are only "
            f"{folds} {units}, so each is a fold."
        )
    return found


def _event_notes(fit: Fit) -> list[str]:
    if page := page_of(fit):
        return page.notes(fit)
    response, found = fit.reader.response, []
    if levels := response.levels:
        found.append(
            f"The event is {response.name} = {levels[1]}, against {levels[0]}."
        )
    if _is_binary.get(fit):
        found.append(
            f"{response.name} is 0 or 1 but is fitted as Gaussian, so predictions can "
            "leave that range. For probabilities, use family='binomial'."
        )
    if by := is_separated(fit):
        terms = separating_terms(by)
        found.append(
            f"The classes are separated by {terms}: some rows are predicted perfectly, "
            "and only the penalty keeps the coefficients finite. See .separated."
        )
    return found


@derived("binary")
def _is_binary(fit: Fit) -> bool:
    """Whether a Gaussian response holds 0s and 1s and nothing else."""
    y = fit.data.y
    return bool(fit.family.linear and np.ptp(y) and np.isin(y, (0, 1)).all())


def is_separated(fit: Fit) -> str | None:
    """Return ``separation``; a format 1 file without rows has only its notes."""
    if not separation.is_available(fit):
        return "all" if "separated" in " ".join(fit.estimate.notes) else None
    return separation(fit)


def _heredity_notes(fit: Fit) -> list[str]:
    graph, estimate, found = fit.design.graph, fit.estimate, []
    if competitors := fit.tuning_result.competitors:
        scores = ", ".join(f"{rule} {number(score)}" for rule, score in competitors)
        found.append(f"The heredity rule was chosen by its score: {scores}.")
    if not isinstance(heredity := estimate.method.heredity, str):
        rules = listing(f"{name} {rule}" for name, rule in heredity.items())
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


def _alias_notes(fit: Fit) -> list[str]:
    aliased, found = aliasing(fit), []
    if aliased.constant:
        found.append(
            "Constant, or aliased with the intercept and kept terms: "
            f"{listing(aliased.constant)}."
        )
    if aliased.dependent:
        found.append(
            "Aliased with other terms, wholly or in part: "
            f"{listing(aliased.dependent)}."
        )
    contained = aliased.contained or {}
    chains = []
    for name, twins in aliased.twins.items():
        if equal := [other for other in twins if other not in contained.get(name, ())]:
            more = f" and {len(equal) - 5} more" * (len(equal) > 5)
            chains.append(" = ".join([name, *equal[:5]]) + more)
    if chains:
        found.append(
            "Aliases of selected terms, which the data cannot tell apart: "
            f"{'; '.join(chains)}."
        )
    found += [
        f"{name} contains {listing(others, 5)}: its columns can fit all that theirs do."
        for name, others in contained.items()
    ]
    return found


def _centering_notes(fit: Fit) -> list[str]:
    design, estimate = fit.design, fit.estimate
    centers = design.reported_centers()
    if centers.empty or estimate.method.multiplies_out:
        return []
    used = design.codings_of(design.columns_of(np.flatnonzero(estimate.selected)))
    first = dict.fromkeys(label for i in used for label in design.codings[i].labels)
    order = [label for label in first if label in centers.index] or list(centers.index)
    centers = centers * (centers.abs() >= 1e-14) + 0.0  # no rounding error, or -0.0
    values = listing((f"{label} = {centers[label]:.5g}" for label in order), 12)
    return [f"Factors of products and powers are centred at their means: {values}."]


def _raw_notes(fit: Fit) -> list[str]:
    design, selected = fit.design, np.append(fit.estimate.selected, True)
    if fit.estimate.method.multiplies_out:
        return []
    # Centres that are zero but for rounding bring in nothing worth a note.
    sizes = np.abs(fit.raw_params) > 1e-12 * np.abs(fit.raw_params).max(initial=0.0)
    terms = np.unique(design.term_of[sizes & ~selected[design.term_of]])
    if not len(terms):
        return []
    return [
        f"raw_params is not zero for {listing(design.graph.names[t] for t in terms)}, "
        "though dropped: multiplying out a centred product brings in its parents."
    ]
