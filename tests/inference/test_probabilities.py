"""The probability that each term is real, and the list of discoveries."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy.special import betaln, logsumexp, softmax

import hmodels

SDS = 5 * np.array([1, 2, 4, 12, 60, 1000])
WEIGHTS = [1 / 2, 1 / 4, 1 / 8, 1 / 16, 1 / 32, 1 / 32]


def table(n=80, width=4, seed=0, shared=0.3):
    rng = np.random.default_rng(seed)
    x = np.sqrt(1 - shared) * rng.normal(size=(n, width))
    x += np.sqrt(shared) * rng.normal(size=(n, 1))
    data = pd.DataFrame(x, columns=list("abcdefghijklmnop"[:width]))
    eta = (6 * data.a - 3 * data.b + 3 * data.a * data.b) / np.sqrt(n)
    return data.assign(y=eta + rng.normal(size=n))


def probabilities(fit, **options):
    return fit.term_probabilities(**options)["probability"]


def hereditary_models(names, heredity, share):
    """Each model that the rule allows, with its log prior."""
    odds = (1 - share) / share
    for flags in itertools.product([False, True], repeat=len(names)):
        model = set(itertools.compress(names, flags))
        classes = [[], [], []]
        for name in names:
            present = sum(part in model for part in name.split(":"))
            if ":" not in name or present == 2:
                classes[":" in name].append(name in model)
            elif present >= {"strong": 2, "weak": 1, "none": 0}[heredity]:
                classes[2].append(name in model)
            elif name in model:
                break
        else:
            yield (
                np.array(flags),
                sum(
                    betaln(1 + sum(own), b + len(own) - sum(own))
                    for own, b in zip(classes, [odds, odds, 4 * odds])
                ),
            )


def unit_columns(data, names, heredity, weights):
    """Each term's weighted column, less the mean and any parents that it needs."""
    root, columns = np.sqrt(weights), []
    for name in names:
        parts = data[name.split(":")].to_numpy()
        parts = parts - np.average(parts, axis=0, weights=weights)
        needed = parts if ":" in name and heredity == "strong" else parts[:, :0]
        given = np.column_stack([np.ones(len(data)), needed]) * root[:, None]
        x = parts.prod(axis=1) * root
        x -= given @ np.linalg.lstsq(given, x, rcond=None)[0]
        columns.append(x / np.linalg.norm(x))
    return np.column_stack(columns)


def brute_force(data, names, heredity, share=0.2, weights=None):
    weights = np.ones(len(data)) if weights is None else weights
    x = unit_columns(data, names, heredity, weights)
    y = np.sqrt(weights) * (data.y - np.average(data.y, weights=weights)).to_numpy()
    models, logs = zip(*hereditary_models(names, heredity, share))
    evidence = []
    for model in models:
        own = x[:, model]
        ridged = np.eye(model.sum()) + SDS[:, None, None] ** 2 * (own.T @ own)
        left = y @ y - SDS**2 * (np.linalg.inv(ridged) @ (y @ own) @ (y @ own))
        evidence.append(np.linalg.slogdet(ridged)[1] + (len(y) - 1) * np.log(left))
    evidence = logsumexp(-np.array(evidence) / 2, axis=1, b=WEIGHTS)
    return softmax(evidence + logs) @ np.array(models)


@pytest.mark.parametrize(
    ("heredity", "width", "prior"),
    [("strong", 5, None), ("weak", 4, 0.5), ("none", 4, 0.05)],
)
def test_up_to_15_terms_equal_a_sum_over_all_models(heredity, width, prior):
    data, weights = table(width=width), np.linspace(0.5, 2, 80)
    fit = hmodels.garrote("y ~ .**2", data, heredity=heredity, weights=weights)
    found = probabilities(fit, prior=prior)
    expected = brute_force(data, list(found.index), heredity, prior or 0.2, weights)
    np.testing.assert_allclose(found, expected, atol=1e-9)


def test_neither_units_nor_row_order_nor_the_tuning_matter():
    data = table(width=8)
    fit = hmodels.garrote("y ~ .**2", data)
    other = data.assign(a=1e4 * data.a + 7e4, y=data.y / 1e3)[::-1]
    for again in (
        hmodels.garrote("y ~ .**2", other, seed=5, center=False),
        hmodels.shim("y ~ .**2", data, criterion="bic"),
        fit.at(fraction=0.01),
    ):
        np.testing.assert_allclose(probabilities(again), probabilities(fit), atol=1e-6)
    frame = fit.term_probabilities()
    assert list(frame.index[frame["selected"]]) == fit.selected


@pytest.mark.parametrize("fdr", [0.01, 0.1, 0.3, 0.6])
@pytest.mark.parametrize("heredity", ["strong", "weak", "none"])
def test_discoveries_are_the_largest_hereditary_list(heredity, fdr):
    fit = hmodels.garrote("y ~ .**2", table(), heredity=heredity, lam=1)
    found, listed = probabilities(fit), fit.discoveries(fdr)
    lists = [
        list(found.index[model])
        for model, _ in hereditary_models(list(found.index), heredity, 0.5)
        if np.sum(1 - found.to_numpy()[model]) <= fdr * model.sum()
    ]
    assert listed in lists
    assert len(listed) == max(map(len, lists))


def test_noise_has_no_discoveries_but_the_kept_terms():
    data = table().assign(y=np.random.default_rng(1).normal(size=80))
    assert hmodels.garrote("y ~ .**2", data).discoveries() == []
    kept = hmodels.garrote("y ~ .**2", data, keep=["a:b"])
    assert kept.discoveries(0.3) == ["a", "b", "a:b"]
    assert (probabilities(kept)[["a", "b", "a:b"]] == 1).all()


@pytest.mark.parametrize("value", [0, 1, -0.1, 10, "0.1", np.nan, True])
def test_a_share_must_lie_between_0_and_1(value):
    fit = hmodels.garrote("y ~ a + b", table(), lam=1)
    with pytest.raises(hmodels.ArgumentError, match="fdr must"):
        fit.discoveries(value)
    with pytest.raises(hmodels.ArgumentError, match="prior must"):
        fit.term_probabilities(value)
