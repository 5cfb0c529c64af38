"""Diagnostic notes for the summary of a small experiment."""

import numpy as np

from hmodels._errors import DataError, HmodelsError, listing
from hmodels.experiment.alternatives import (
    Model,
    ranked,
    scored,
    selected_blocks,
    term_names,
)
from hmodels.experiment.anova import misfit
from hmodels.experiment.confounding import confounding
from hmodels.experiment.factors import Runs
from hmodels.experiment.lenth import lenth
from hmodels.experiment.strata import unnamed_plots
from hmodels.experiment.subsets import Subsets
from hmodels.experiment.surface import Surface
from hmodels.fitted.record import Fit, derived, make_problem
from hmodels.inference.aliasing import aliasing
from hmodels.model.center_runs import confounded_share, unmodelled_center_runs
from hmodels.model.small_experiment import MOST_RUNS, is_small_experiment

_CLOSE = 4.0  # in AICc: odds of about 7 to 1
_ALIASED = 0.2  # a correlation at which one term can stand in for another
_VISITS, _FINALISTS = 200, 25
_MOST_TERMS = 1000
_REMEDY = "See experiment.alternatives(); experiment.next_runs() plans runs to tell."


@derived("doubts")
def experiment_notes(fit: Fit) -> list[str]:
    if fit.design.components or not fit.family.supports("experiment"):
        return []
    if len(fit.design.graph.names) > _MOST_TERMS or not fit.has_rows:
        return []
    if not is_small_experiment(make_problem(fit)):
        is_set = len(fit.data) <= MOST_RUNS and not any(
            v.has_gaps for v in fit.design.variables
        )
        return [
            *(unnamed_plots(Runs.of(fit)) if is_set else []),
            *_absorbed_curvature(fit),
        ]
    runs = Runs.of(fit)
    if runs.mixture and not runs.components:  # which has a note of its own
        return []
    return [
        *unnamed_plots(runs),
        *_lack_of_fit(runs),
        *_absorbed_curvature(fit),
        *undecided(fit),
        *_unselected_effects(runs),
        *_unnamed_aliases(runs),
    ]


def _lack_of_fit(runs: Runs) -> list[str]:
    try:
        found = misfit(Surface.of(runs, False))
    except DataError:  # there is no refit, as another note says
        return []
    return [
        f"{sentence} It can pass for noise, so real terms may look slight. See "
        "experiment.anova()."
        for sentence in found
    ]


def _absorbed_curvature(fit: Fit) -> list[str]:
    """Return a note if the selected terms are confounded with centre-run curvature."""
    problem = make_problem(fit)
    if (is_center := unmodelled_center_runs(problem)) is None:
        return []
    columns = problem.blocks.repeat(fit.estimate.selected[problem.terms])
    if confounded_share(problem, is_center, np.flatnonzero(columns)) < _ALIASED:
        return []
    return [
        "The design is not balanced, so the selected terms may stand for curvature "
        "at the centre runs. To separate it, put a column that marks those runs in "
        "the formula and in keep=."
    ]


def _unselected_effects(runs: Runs) -> list[str]:
    """Return a note on effects past Lenth's (1989) margin that are not selected."""
    if not (runs.is_two_level and runs.fit.family.linear):
        return []
    try:
        past = lenth(runs, 0.05).past_me
    except HmodelsError:  # too few contrasts, or too many
        return []
    if not (lacking := [name for name in past if name not in runs.fit.selected]):
        return []
    return [
        f"Past Lenth's margin of error, though not selected: {listing(lacking)}. The "
        "runs leave them in doubt; see experiment.lenth()."
    ]


def _unnamed_aliases(runs: Runs) -> list[str]:
    """Return a note on exact aliases in coded units that the alias note omits."""
    if runs.components or len(runs.factors) ** 2 > 2 * _MOST_TERMS:
        return []
    named, chains = aliasing(runs.fit).twins, []
    for name, others in confounding(runs, 2).exact.items():
        if new := [other for other in others if other not in named.get(name, ())]:
            chains.append(" = ".join([name, *new[:4]]) + " = ..." * (len(new) > 4))
    if not chains:
        return []
    return [
        f"In coded units these are exact aliases, up to sign: {'; '.join(chains)}. See "
        "experiment.aliases()."
    ]


def undecided(fit: Fit) -> list[str]:
    """Return notes on other models that fit about as well as the selected one."""
    own = scored(fit, selected_blocks(fit))
    if not np.isfinite(own.aicc):
        return []
    problem, subsets = make_problem(fit), Subsets(fit, own.blocks)
    most = int(problem.blocks.sizes[list(own.blocks)].sum()) + (2 if own.blocks else 3)
    found = subsets.best(_VISITS, _FINALISTS, most)
    # Larger models win by chance, and must not crowd out those of the same size.
    found += subsets.best(_VISITS, _FINALISTS, most - 2)
    models = ranked([scored(fit, m) for m in set(found) - {own.blocks}], own.blocks)
    close = [model for model in models if model.aicc < own.aicc + _CLOSE]
    if competitors := [model for model in close if _is_competitor(fit, own, model)]:
        return [
            "The runs cannot decide between this model and others that fit about as "
            f"well, or better: {_changes(fit, own, competitors)}. {_REMEDY}"
        ]
    notes = []
    if not own.blocks and problem.sample.full_fit.rank >= fit.data.nobs:
        notes.append(
            "No term stands out from the rest. With no run to spare, effects that are "
            "all large look just like noise; repeated runs would tell them apart."
        )
    better = [m for m in close if m.blocks > own.blocks and m.aicc < own.aicc]
    if better and problem.blocks.width >= fit.data.nobs:
        notes.append(
            "Larger models have a better AICc, as some will by chance among so many. "
            f"The runs cannot decide whether to add {_changes(fit, own, better)}. "
            + _REMEDY
        )
    lost = [own.blocks - m.blocks for m in close if m.blocks < own.blocks]
    if slight := frozenset(j for blocks in lost if len(blocks) == 1 for j in blocks):
        notes.append(
            f"The evidence for {listing(term_names(fit, slight))} is slight: the model "
            f"does about as well without {'any one' if len(slight) > 1 else 'it'}."
        )
    return notes


def _is_competitor(fit: Fit, own: Model, other: Model) -> bool:
    """Whether ``other`` replaces selected terms with their partial aliases."""
    if not own.blocks:
        return other.aicc < own.aicc - _CLOSE / 2
    loss, blocks = make_problem(fit).sample.loss, make_problem(fit).blocks
    changed = blocks.columns(np.array(sorted(own.blocks ^ other.blocks)))
    is_own = np.isin(blocks.owner[changed], list(own.blocks))
    gram = loss.quadratic(loss.null).restrict(changed).gram
    sizes = np.sqrt(gram.diagonal())
    is_aliased = np.abs(gram) > _ALIASED * np.outer(sizes, sizes)
    return bool(is_aliased[np.ix_(is_own, ~is_own)].any())


def _changes(fit: Fit, own: Model, others: list[Model]) -> str:
    """Describe the terms that the best few models swap, leaving out supersets."""
    changes = [other.blocks ^ own.blocks for other in others]
    plain = [change for change in changes if not any(c < change for c in changes)]

    def spelled(blocks: frozenset[int]) -> str:
        names = term_names(fit, blocks)
        more = f" and {len(names) - 3} more"
        return " + ".join(names) if len(names) <= 4 else " + ".join(names[:3]) + more

    return "; or ".join(
        " in place of ".join(
            filter(None, map(spelled, (c - own.blocks, c & own.blocks)))
        )
        for c in plain[:3]
    )
