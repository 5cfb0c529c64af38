"""The probability that each term is real, and the list of discoveries."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import betaln, expit, logsumexp, softmax

import hmodels
from benchmarks.probabilities import trials
from hmodels.solvers import model_search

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


def test_the_search_is_close_to_a_sum_over_all_models(monkeypatch):
    data = table(width=6).eval("g = c > 0").assign(f=np.resize(list("uvw"), 80))
    for fit in (
        hmodels.garrote("y ~ (a + b + c + f)**2 + g", data, heredity="weak"),
        hmodels.auto_garrote("y ~ (a + b + f)**2 + c", data, keep=["c"]),
    ):
        exact = probabilities(fit, prior=0.3)
        with monkeypatch.context() as patch:
            patch.setattr(model_search.Search, "exhaustive", lambda search: None)
            np.testing.assert_allclose(probabilities(fit, prior=0.3), exact, atol=0.02)


def test_an_interaction_is_found_though_its_parents_do_nothing():
    data = table(200, 16, shared=0)
    data["y"] = 0.6 * data.k * data.n + np.random.default_rng(1).normal(size=200)
    assert hmodels.garrote("y ~ .**2", data, lam=1).discoveries(0.02) == [
        "k",
        "n",
        "k:n",
    ]


def test_more_columns_than_rows():
    x = np.random.default_rng(0).normal(size=(60, 451))
    data = pd.DataFrame(x[:, 1:]).add_prefix("x").eval("y = 2 * x7 - x400")
    fit = hmodels.group_lasso("y ~ .", data.assign(y=data.y + x[:, 0] / 2), lam=1)
    assert fit.discoveries() == ["x7", "x400"]


def test_exact_aliases_share_their_probability():
    data = table().eval("twin = 3 - 2 * a").assign(flat=1.0)
    frame = hmodels.garrote("y ~ a + b + c + twin + flat", data).term_probabilities()
    found = frame["probability"]
    assert found["a"] == pytest.approx(found["twin"]) and 0.5 < found["a"] < 0.7
    assert found["flat"] == 0
    assert "a = twin" in frame.notes[0] and "flat" in frame.notes[1]


def test_counted_rows_are_repeats():
    data = table().assign(k=np.resize([1, 2, 3], 80))
    counted = hmodels.garrote("y ~ a * b + c", data, freq_weights="k")
    long = hmodels.garrote("y ~ a * b + c", data.loc[data.index.repeat(data.k)])
    np.testing.assert_allclose(probabilities(counted), probabilities(long), atol=1e-9)


def test_custom_constraints_hold():
    rule = [{"c": 1, "a": -1}]
    found = probabilities(
        hmodels.garrote("y ~ .", table().eval("y = y + a"), constraints=rule)
    )
    assert found["c"] >= found["a"] > 0.9


def test_a_logistic_term_has_the_probability_that_quadrature_gives():
    rng = np.random.default_rng(3)
    x = rng.normal(size=150)
    y = rng.binomial(1, expit(0.5 * x))
    se = 1 / np.sqrt(np.sum((x - x.mean()) ** 2) * y.var())
    level, slope = np.meshgrid(np.linspace(-1, 1, 61), np.linspace(-1.5, 1.5, 101))
    eta = level[..., None] + slope[..., None] * (x - x.mean())
    likelihood = np.exp(np.sum(y * eta - np.logaddexp(0, eta), axis=-1)).sum(axis=1)
    density = stats.norm.pdf(slope[:, :1], scale=SDS * se) @ WEIGHTS
    odds = 0.25 * 0.03 * likelihood @ density / likelihood[50]
    fit = hmodels.garrote("y ~ x", {"x": x, "y": y}, family="binomial")
    assert 0.1 < odds < 10
    assert probabilities(fit)["x"] == pytest.approx(odds / (1 + odds), abs=0.02)


def test_a_term_that_separates_the_classes_is_certain():
    data = table().eval("y = a > 0")
    fit = hmodels.garrote("y ~ .", data, family="binomial", lam=1)
    assert probabilities(fit)["a"] > 0.999 and fit.discoveries() == ["a"]


@pytest.mark.parametrize("method", [hmodels.auto_garrote, hmodels.spline_garrote])
def test_a_curve_with_no_slope_is_found(method):
    data = table(200, 3, shared=0)
    data["y"] = np.cos(2 * data.c) + np.random.default_rng(1).normal(size=200)
    fit = method("y ~ .**2", data)
    assert fit.discoveries() == ["c"]
    other = method("y ~ .**2", data.assign(c=50 + 1e3 * data.c)[::-1])
    np.testing.assert_allclose(probabilities(other), probabilities(fit), atol=1e-4)


def test_a_pair_that_was_screened_out_has_a_row():
    fit = hmodels.auto_garrote("y ~ .**2", table(600, 12))
    found, design = probabilities(fit), fit._fit.procedure.design
    is_out = [not len(design.own_columns(term)) for term in range(78)]
    assert any(is_out) and (found[is_out] == 0).all() and found["a"] > 0.9


@pytest.mark.parametrize("method", [hmodels.garrote, hmodels.auto_garrote])
def test_a_dask_frame_gives_the_same(method):
    frame = pytest.importorskip("dask.dataframe").from_pandas(table(), npartitions=3)
    fits = [method("y ~ .**2", data) for data in (frame, table())]
    np.testing.assert_allclose(*map(probabilities, fits), atol=1e-6)


def test_the_plot_orders_the_terms():
    fit = hmodels.garrote("y ~ .**2", table())
    ax, found = fit.plot_probabilities().axes[0], probabilities(fit)
    names = [label.get_text() for label in ax.get_yticklabels()]
    widths = [bar.get_width() for bar in ax.patches]
    assert widths == list(found[names]) == sorted(found, reverse=True)


def test_alternatives_are_weighed_by_the_same_posterior():
    fit = hmodels.garrote("y ~ a * b + c", table(16))
    models = fit.experiment.alternatives(10)  # all that there are
    for term, expected in probabilities(fit).items():
        has_it = [term in terms for terms in models["terms"]]
        assert models["probability"][has_it].sum() == pytest.approx(expected)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::hmodels.HmodelsWarning")
@pytest.mark.parametrize(
    ("case", "runs"),
    [("gaussian", 120), ("poisson", 32), ("cox", 32), ("auto_garrote", 32)],
)
def test_probable_terms_are_true_and_noise_has_no_discoveries(case, runs):
    terms = trials(case, runs, seed=2)
    assert terms["true"][terms["probability"] > 0.9].mean() >= 0.93
    assert terms["true"][terms["listed"]].mean() >= 0.88
    assert terms["listed"][terms["true"]].mean() >= 0.5
    by_run = terms.groupby(level=0).any()
    assert by_run["listed"][~by_run["true"]].mean() <= 0.15


def test_competing_rules_count_as_no_heredity():
    fits = [hmodels.garrote("y ~ .**2", table(), heredity=h) for h in ("auto", "none")]
    np.testing.assert_allclose(*map(probabilities, fits))
