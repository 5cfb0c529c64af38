"""An expression gives each row the value that pandas would assign to it."""

import numpy as np
import pandas as pd
import pytest

import hmodels
from tests.support import close, table

DATA = table().assign(
    q=lambda d: (3e6 * d["w"]).astype(int), k=np.random.default_rng(0).permutation(80)
)
NAMES = {
    "np": np,
    "by_group": lambda x, g: pd.concat([part for _, part in x.groupby(g)]),
    "cube": lambda x: x**3,
    "priced": lambda k: pd.Series(np.sqrt(np.arange(80.0)))[k],
}


@pytest.mark.parametrize(
    ("code", "values"),
    [
        ("a.groupby(g).rolling(1).mean().droplevel(0)", DATA["a"]),
        ("a.groupby(g).rolling(1).mean()", DATA["a"]),
        ("np.where(b > -2, by_group(a, g), 0)", DATA["a"] * (DATA["b"] > -2)),
        ("a - a.sort_values().iloc[0]", DATA["a"] - DATA["a"].min()),
        ("priced(k)", np.sqrt(DATA["k"])),
        ("np.prod([q, q, q], axis=0)", (1.0 * DATA["q"]) ** 3),
        ("q.apply(cube)", (1.0 * DATA["q"]) ** 3),
    ],
    ids=range(7),
)
def test_values_stay_with_their_rows(code, values):
    fit = hmodels.garrote(f"y ~ I({code})", DATA, lam=0, namespace=NAMES)
    close(fit.model.exog[:, 1], values)


@pytest.mark.parametrize(
    ("code", "remedy"),
    [
        ("log(w, 2)", "log2"),
        ("np.log(w, a)", "log2"),
        ("I(a.index)", "reset_index"),
        ("I(a > 0 & b > 0)", "brackets"),
    ],
)
def test_what_would_mislead_is_refused(code, remedy):
    with pytest.raises(hmodels.FormulaError, match=remedy):
        hmodels.garrote(f"y ~ {code}", DATA)
