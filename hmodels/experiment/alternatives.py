"""Rank by AICc the models that obey the heredity, as alternatives to the selected."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from hmodels._errors import check_whole
from hmodels._types import Array
from hmodels.experiment.subsets import Subsets
from hmodels.experiment.surface import refuse_curves
from hmodels.fitted.record import Fit, make_problem
from hmodels.model.refitting import unpenalized_fit
from hmodels.tuning.criteria import statistics

_VISITS = 3000


@dataclass(frozen=True)
class Model:
    """An unpenalised fit of some of the problem's blocks."""

    blocks: frozenset[int]
    df: int
    aicc: float
    deviance: float


def alternatives(fit: Fit, n: int) -> pd.DataFrame:
    n = check_whole("n", n, 1)
    refuse_curves(fit)
    own = selected_blocks(fit)
    subsets = Subsets(fit, own)
    found = subsets.best(_VISITS, 2 * n + 30)
    models = ranked([scored(fit, blocks) for blocks in {own, *found}], own)[:n]
    aicc = np.array([model.aicc for model in models])
    delta = aicc - aicc.min(initial=np.inf)
    null = fit.estimate.statistics["null_deviance"]
    columns = {
        "terms": [term_names(fit, model.blocks, kept=True) for model in models],
        "df": [model.df for model in models],
        "rsquared": [1 - model.deviance / null if null else np.nan for model in models],
        "aicc": aicc,
        "delta": delta,
        "weight": np.exp(-delta / 2) / np.exp(-delta / 2).sum(),
        "selected": [model.blocks == own for model in models],
        "probability": subsets.probabilities([model.blocks for model in models]),
    }
    return pd.DataFrame(columns)


def selected_blocks(fit: Fit) -> frozenset[int]:
    selected = fit.estimate.selected[make_problem(fit).terms]
    return frozenset(np.flatnonzero(selected).tolist())


def term_names(fit: Fit, blocks: frozenset[int], *, kept: bool = False) -> list[str]:
    names, mask = fit.design.graph.names, _mask(fit, blocks)
    mask[make_problem(fit).kept] = kept
    return [names[term] for term in np.flatnonzero(mask)]


def _mask(fit: Fit, blocks: frozenset[int]) -> Array:
    mask = np.zeros(len(fit.design.graph.names), bool)
    mask[make_problem(fit).terms[sorted(blocks)]] = True
    return mask


def scored(fit: Fit, blocks: frozenset[int]) -> Model:
    problem = make_problem(fit)
    coef, rank = unpenalized_fit(problem, _mask(fit, blocks))
    df = rank - problem.design.intercept
    if coef is None:
        return Model(blocks, df, np.inf, np.nan)
    penalized_df = np.array([rank - problem.n_unpenalized], float)
    values = statistics(problem, coef[None], penalized_df)
    return Model(blocks, df, float(values["aicc"][0]), float(values["deviance"][0]))


def ranked(models: list[Model], own: frozenset[int]) -> list[Model]:
    """Sort models by AICc; among ties, the nearest to the selected comes first."""
    return sorted(
        (model for model in models if np.isfinite(model.aicc)),
        key=lambda m: (round(m.aicc, 6), len(m.blocks ^ own), sorted(m.blocks)),
    )
