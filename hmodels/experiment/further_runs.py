"""The runs to make next: those that the probable models call for, or a fold-over."""

import itertools
import math
from collections.abc import Iterable

import numpy as np
import pandas as pd

from hmodels._errors import ArgumentError, DataError, check_whole, listing
from hmodels._settings import SCREENING
from hmodels._types import Array
from hmodels.experiment.factors import Factor, Runs, combinations
from hmodels.experiment.partial_mixture import partial_mixtures
from hmodels.experiment.region import Region
from hmodels.experiment.surface import Surface, refuse_curves
from hmodels.fitted.record import make_problem
from hmodels.formula.monomials import degree
from hmodels.postselection.leading_models import Leading, LeadingModels
from hmodels.postselection.probabilities import loosest_method
from hmodels.prediction import links
from hmodels.prediction.extrapolation import NewRows
from hmodels.solvers.discrimination import Forecasts
from hmodels.table.cells import Column, Table

_MODELS = 50
_CANDIDATES = 2048  # fewer for over eight runs, since each then costs more
_MOST_RUNS = 64
_MOST_FACTORS = 128  # whose pairs are checked for aliases
_SURE = 0.05  # a term whose probability is this near to 0 or 1 is not in doubt
_EVEN_ODDS = 0.5  # the share of real terms, under the prior that plans the runs
_SHIFT = 10.0  # the sd of the new runs' own level, over the noise's: all but free
_PLOTS = (
    "Each run has the index of the one that it mirrors. Group them as those were, but "
    "in new plots, and randomise the plots and the runs within each."
)
_BLOCK = (
    "Make the runs in random order. If conditions may have changed, give them a "
    "block of their own, and keep that term when you fit all the runs together."
)


def next_runs(runs: Runs, n: int) -> pd.DataFrame:
    fit, n = runs.fit, check_whole("n", n, 1)
    if n > _MOST_RUNS:
        raise ArgumentError(
            f"next_runs plans up to {_MOST_RUNS} runs, not {n}. Make those, fit "
            "again, and ask for more."
        )
    refuse_curves(fit)
    if fit.design.random:
        raise DataError(
            "next_runs() does not group runs into plots, as a fit with random terms "
            f"would need. {_instead(runs)} If the groups are mere blocks, fit them as "
            "C(block), with keep=."
        )
    if not runs.factors:
        raise DataError("The formula has no factor to set. Add one that is not kept.")
    problem, table = make_problem(fit), _candidates(runs, _CANDIDATES * 8 // max(n, 8))
    method = loosest_method(fit)
    models = LeadingModels(problem, method, None).leading(_MODELS)
    forecasts = _forecasts(runs, models, table)
    holds = np.array([model.blocks for model in models])
    chances = forecasts.probabilities @ holds
    if len(doubtful := np.flatnonzero(np.abs(chances - 0.5) < 0.5 - _SURE)):
        # A sparse prior takes many large effects in few runs for noise, and would
        # spend the new runs on showing that anything is active.
        even = LeadingModels(problem, method, _EVEN_ODDS).leading(_MODELS)
        rivals = _forecasts(runs, even, table)
        chosen = rivals.best_runs(rivals.discrimination, n)
        names = [problem.names[block] for block in doubtful]
        notes = [_prospects(forecasts, chosen, holds[:, doubtful], names)]
    else:
        chosen = forecasts.best_runs(forecasts.information, n)
        terms = listing(itertools.compress(problem.names, chances > 0.5), 12)
        notes = [
            f"One model stands alone, with {terms or 'no term but those always in'}. "
            "These runs do most to make its coefficients precise."
        ]
    frame = pd.DataFrame({name: values[chosen] for name, values in table.items()})
    frame.attrs["notes"] = [*notes, *_kept_notes(runs), _BLOCK]
    return frame


def _candidates(runs: Runs, most: int) -> Table:
    """Return the combinations of the levels tried, or a sample if they are many.

    A mixture keeps to the blends tried. Beyond two levels, the corners may lie outside
    the region tried, and are then left out.
    """
    size, rng = len(runs.fit.data), np.random.default_rng(0)
    shares = _shares(runs)
    parts = [factor for factor in runs.factors if factor.name in shares]
    sets = [[f] for f in runs.factors if f not in parts] + [parts] * bool(parts)
    # Centre runs add a level that only a square has a use for.
    is_curved = any(degree(m) > len(m) for m in runs.fit.design.graph.monomials)
    usable = np.flatnonzero(is_curved | ~runs.is_center)

    def distinct(some: list[Factor]) -> Array:
        return usable[np.unique(combinations(some, size)[usable], return_index=True)[1]]

    options = []  # for each set of factors, a run at each of its settings
    for some in sets:
        rows = distinct(some)
        if len(some) == 1 and some[0].name in runs.measured:
            spaced = np.linspace(0, len(rows) - 1, SCREENING.max_levels)
            rows = rows[np.unique(spaced.round().astype(int))]
        options.append(rows)
    if math.prod(map(len, options)) <= 8 * _CANDIDATES:
        picks = np.array(list(itertools.product(*options)))
    else:
        picks = np.transpose([rng.choice(rows, 8 * _CANDIDATES) for rows in options])
    tried = distinct(runs.factors)

    def settings(picks: Array) -> Table:
        return {f.name: f.values[r] for some, r in zip(sets, picks.T) for f in some}

    if not runs.is_two_level:
        region = Region([factor for factor in runs.factors if factor not in parts])
        is_inside = region.reach(settings(picks)) <= 1 + 1e-6
        picks = picks[np.resize(is_inside, len(picks))]
    # In a tie the first is taken, which is then a new setting rather than a repeat.
    old = rng.permutation(tried)[:most, None].repeat(len(sets), axis=1)
    table = settings(np.vstack([rng.permutation(picks)[:most], old]))
    return {factor.name: table[factor.name] for factor in runs.factors}


def _shares(runs: Runs) -> list[str]:
    """Return the factors that are all, or some, of a mixture's components."""
    return runs.mixture + [n for some in partial_mixtures([runs]) for n in some.names]


def _kept_notes(runs: Runs) -> list[str]:
    if not runs.blocks:
        return []
    return [
        f"There is no column for {listing(block.name for block in runs.blocks)}: what "
        "is only kept counts as a block, which is yours to fill in. To have a factor "
        "set, fit it without keep=."
    ]


def _design_rows(runs: Runs, table: Table, columns: Array) -> Array:
    """Return the design's rows for new runs, as if made in the first run's block."""
    size = len(next(iter(table.values())))
    table = table | {b.name: b.values[np.zeros(size, int)] for b in runs.blocks}
    return NewRows(runs.fit, table, size, columns).centered()


def _forecasts(runs: Runs, models: list[Leading], table: Table) -> Forecasts:
    """Return forecasts of the linear predictor, in units of each new run's noise."""
    fit, problem = runs.fit, make_problem(runs.fit)
    coef = np.array([model.coef for model in models])
    params = problem.to_design(coef).toarray()
    every = np.arange(len(fit.design.names))
    terms = problem.terms[np.any([model.blocks for model in models], axis=0)]
    columns = fit.design.columns_of(np.union1d(terms, problem.kept).astype(int))
    rows = _design_rows(runs, table, columns)
    means = params[:, columns] @ rows.T + np.median(fit.data.offset)
    probabilities = np.array([model.probability for model in models])
    eta = probabilities @ means
    # Beyond the runs a link may give no mean, and there its weight is not known.
    eta = eta.clip(*np.quantile(problem.predictor(probabilities @ coef), [0, 1]))
    noise = links.variance(fit.family, eta) / np.median(fit.data.case_weights)
    units = np.abs(links.derivatives(fit.family, eta)[1]) / np.sqrt(noise + 1e-300)
    width = max(model.root.shape[1] for model in models)
    loadings = np.zeros((len(models), len(rows), width + 1))
    loadings[..., -1] = _SHIFT * units / np.median(units)
    working = problem.basis.working(rows @ np.equal.outer(columns, every))
    for own, model in zip(loadings, models):
        own[:, : model.root.shape[1]] = units[:, None] * working @ model.root
    scales = np.array([model.scale for model in models])
    return Forecasts(
        probabilities, (means - means[0]) * units, loadings, scales, models[0].df
    )


def _prospects(
    forecasts: Forecasts, chosen: Array, holds: Array, names: list[str]
) -> str:
    """Say how the runs raise the chance of judging each doubtful term rightly."""
    truths, posteriors = forecasts.outcomes(chosen)
    now = 0.5 + np.abs(forecasts.probabilities @ holds - 0.5)
    then = np.mean((posteriors @ holds > 0.5) == holds[truths], axis=0).clip(now, 0.99)
    changes = (
        f"{names[j]} from {now[j]:.0%} to {then[j]:.0%}"
        for j in np.argsort(now.round(6), kind="stable")
    )
    return (
        "These runs best tell the probable models apart. For each term in doubt, the "
        f"chance of judging it rightly should go: {listing(changes, 6)}."
    )


def foldover(runs: Runs, factors: str | Iterable[str] | None) -> pd.DataFrame:
    data = runs.fit.data
    if factors is None:
        folded = runs.factors
    else:
        is_one = isinstance(factors, str) or not isinstance(factors, Iterable)
        folded = [runs.find(f, "factors") for f in ([factors] if is_one else factors)]
    if not folded:
        raise ArgumentError("There is no factor to reverse. Name at least one.")
    shares = _shares(runs)
    for factor in folded:
        if factor.name in shares:
            raise DataError(
                f"{listing(shares)} are shares of a mixture, and reversed they would "
                f"not keep its total. {_instead(runs)}"
            )
        if not _has_opposites(factor):
            raise DataError(
                f"{factor.name} has {len(factor.levels)} levels, and so no opposites. "
                + _instead(runs)
            )
    table = _folded(runs, folded)
    if _repeats(runs, table):
        notes = [
            "These runs only repeat those already made, and so separate no aliases. "
            + _instead(runs)
        ]
    else:
        notes = _alias_notes(Surface.of(runs, False), table) + _clear_notes(runs, table)
    frame = pd.DataFrame(table, data.index, copy=True)
    frame = frame.take(np.repeat(np.arange(len(data)), data.freq_weights.astype(int)))
    notes += [*_kept_notes(runs), _PLOTS if runs.fit.design.random else _BLOCK]
    frame.attrs["notes"] = notes
    return frame


def _folded(runs: Runs, folded: list[Factor]) -> Table:
    return {f.name: _reversed(f) if f in folded else f.values for f in runs.factors}


def _repeats(runs: Runs, table: Table) -> bool:
    """Tell whether every row of a table is a run that was made."""
    known = set(pd.DataFrame(_folded(runs, [])).itertuples(index=False))
    return known.issuperset(pd.DataFrame(table).itertuples(index=False))


def _instead(runs: Runs) -> str:
    """Advise only what these runs allow: a fold-over that adds some, or next_runs()."""
    shares = _shares(runs)
    free = (f for f in runs.factors if f.name not in shares and _has_opposites(f))
    useful = (f.name for f in free if not _repeats(runs, _folded(runs, [f])))
    name, has_plots = next(useful, None), bool(runs.fit.design.random)
    if name is not None:
        other = "" if has_plots else " or next_runs()"
        return f"For new runs, use foldover({name!r}){other}."
    if has_plots:
        return "No fold-over adds a new run, so for more precision repeat whole plots."
    return "No fold-over adds a new run, so use next_runs()."


def _has_opposites(factor: Factor) -> bool:
    return factor.is_numeric or len(factor.levels) <= 2


def _reversed(factor: Factor) -> Column:
    """Return each run's setting with the opposite sign, in coded units."""
    if not factor.is_numeric:
        return factor.levels[len(factor.levels) - 1 - factor.codes]
    levels = np.asarray(factor.levels)
    mirrored = 2 * factor.center - levels
    is_tried = np.abs(mirrored - levels[::-1]) <= 1e-9 * factor.half_range
    return (levels[::-1] if is_tried.all() else mirrored)[factor.codes]


def _alias_notes(surface: Surface, table: Table) -> list[str]:
    """Say which exact aliases of the selected terms some new runs separate."""
    design, size = surface.design, len(surface.runs.fit.data)
    is_new = np.repeat([0.0, 1.0], size)

    def rank(terms: list[int]) -> int:
        columns = design.columns_of(np.unique(terms))
        old = NewRows(surface.runs.fit, surface.runs.fit.data.table, size, columns)
        rows = np.vstack([old.centered(), _design_rows(surface.runs, table, columns)])
        rows = np.column_stack([rows, is_new])
        return int(np.linalg.matrix_rank(rows / (np.abs(rows).max(0) + 1e-300), 1e-8))

    pairs: dict[bool, list[str]] = {True: [], False: []}
    for term, others in surface.twins.items():
        for other in others:
            base = [term, *design.graph.parents[term], *design.graph.parents[other]]
            is_apart = rank([*base, other]) > rank(base)
            pairs[is_apart].append(" and ".join(surface.names([term, other])))
    words = {True: "These runs tell apart", False: "Still aliased after them:"}
    return [f"{words[k]} {'; '.join(found)}." for k, found in pairs.items() if found]


def _clear_notes(runs: Runs, table: Table) -> list[str]:
    """Say which main effects are freed of interactions, in the formula or not."""
    factors = [factor for factor in runs.factors if len(factor.levels) > 1]
    if not (runs.is_two_level and 2 < len(factors) <= _MOST_FACTORS):
        return []
    rows = np.flatnonzero(~runs.is_center)
    rows = rows[np.unique(combinations(factors, len(runs.fit.data))[rows], True)[1]]
    old = np.column_stack([np.where(f.codes[rows] > 0, 1.0, -1.0) for f in factors])
    signs = [1 if table[f.name] is f.values else -1 for f in factors]
    first, second = np.triu_indices(len(factors), 1)

    def is_aliased(x: Array) -> Array:  # even in part, by factor and pair of others
        found = (x - x.mean(axis=0)).T @ (x[:, first] * x[:, second])
        found[first, np.arange(len(first))] = found[second, np.arange(len(first))] = 0
        return np.abs(found) > 1e-9

    before, after = is_aliased(old), is_aliased(np.vstack([old, old * signs]))
    freed, notes = before & ~after, []
    names = np.array(
        [f"{factors[i].name}:{factors[j].name}" for i, j in zip(first, second)]
    )
    if freed.any():
        each = [
            f"{f.name} from {listing(names[own], 3)}"
            for f, own in zip(factors, freed)
            if own.any()
        ]
        more = f"; and so for {len(each) - 8} more" * (len(each) > 8)
        notes.append(f"These runs separate {'; '.join(each[:8])}{more}.")
    if left := [f.name for f, own in zip(factors, after) if own.any()]:
        notes.append(f"Still aliased with two-factor interactions: {listing(left)}.")
    elif freed.any():
        notes.append("Every main effect is then clear of two-factor interactions.")
    return notes
