"""What a fit to a Dask frame reads, offers and refuses."""

import pickle

import dask
import numpy as np
import pandas as pd
import pytest
from dask.local import get_sync

import hmodels
from tests.partitions.support import DATA, assert_same, cut, dd
from tests.support import close, table

FORMULA = "y ~ a*b + c + g"


@pytest.fixture(scope="module")
def pair():
    with dask.config.set(scheduler="sync"):
        frames = cut(DATA, [40, 80]), DATA
        return [hmodels.garrote(FORMULA, frame, cv="fold") for frame in frames]


@pytest.mark.parametrize(("formula", "passes"), [(FORMULA, 2), ("y ~ poly(a, 2)", 3)])
def test_the_number_of_passes(formula, passes):
    seen = []
    results = hmodels.garrote(formula, cut(DATA, [50], seen), heredity="auto", cv=3)
    results.summary(), results.at(criterion="bic"), results.path.selected
    assert len(seen) == 2 * passes


def test_no_row_reaches_the_caller():
    data, received = table(3000), []

    def spy(graph, keys, **_):
        received.append(pickle.dumps(answer := get_sync(graph, keys)))
        return answer

    with dask.config.set(scheduler=spy):
        hmodels.garrote("y ~ a*g + b.clip(-9, 9) + poly(c, 2)", cut(data, [1000]), cv=3)
    assert len(received) == 3 and not any(b"DataFrame" in blob for blob in received)
    inner = data[["a", "b", "c", "y"]].apply(lambda v: np.sort(v)[1:-1]).to_numpy()
    assert not any(cell.tobytes() in b"".join(received) for cell in inner.ravel())


def test_results_survive_saving_and_move_along_the_path(pair, tmp_path):
    found, expected = pair
    found.save(tmp_path / "fit")
    for copy in (hmodels.load(tmp_path / "fit"), pickle.loads(pickle.dumps(found))):
        assert str(copy.summary()) == str(expected.summary())
        close(copy.path.params, expected.path.params)
        for where in ({"M": 2.0}, {"criterion": "bic"}, {"criterion": "cv1se"}):
            assert_same(copy.at(**where), expected.at(**where), DATA)
    found.save(tmp_path / "bare", remove_data=True)
    assert str(hmodels.load(tmp_path / "bare").summary()) == str(expected.summary())


def test_tests_and_plots_that_need_no_rows(pair):
    found, expected = pair
    close(found.t_test("a = b").pvalue, expected.t_test("a = b").pvalue)
    close(found.conf_int(), expected.conf_int())
    for plot in (found.plot_path, found.plot_cv, found.plot_graph):
        assert plot().axes[0].has_data()


@pytest.mark.parametrize("options", [{}, {"weights": "w", "freq_weights": "count"}])
def test_prediction_intervals(options):
    frames = (
        hmodels.garrote("y ~ (a + b + c + g)**2", frame, cv="fold", **options)
        .get_prediction(DATA[list("abcg")])
        .summary_frame()
        for frame in (cut(DATA, [50]), DATA)
    )
    pd.testing.assert_frame_equal(*frames, rtol=1e-6)


def test_fits_of_the_same_rows_are_compared(pair):
    other = hmodels.group_lasso("y ~ a + b", cut(DATA[::-1], [7]), offset="o")
    table = hmodels.compare(pair[0], other, names=["one", "two"]).params
    close(table.loc["b"], [pair[0].params["b"], other.params["b"]])
    for changed in (DATA[1:], DATA.assign(y=DATA["y"] + 1)):
        with pytest.raises(hmodels.DataError, match="same rows"):
            hmodels.compare(pair[0], hmodels.group_lasso("y ~ a", cut(changed, [7])))


def test_robust_errors_from_the_table_in_memory(pair):
    close(*(fit.get_robustcov_results("HC1", data=DATA).bse for fit in pair))


def test_the_ranges_are_known(pair):
    far = DATA.assign(a=DATA["a"] * 30)
    close(*(fit.at(M=4).predict(far, extrapolate="hold") for fit in pair))
    with pytest.warns(hmodels.DataWarning, match="a"):
        pair[0].predict(far)


@pytest.mark.parametrize(
    "use",
    [
        lambda r: r.resid,
        lambda r: r.predict(),
        lambda r: r.model.exog,
        lambda r: r.cv.folds,
        lambda r: r.refit(),
        lambda r: r.bootstrap(3),
        lambda r: r.selective_inference(),
        lambda r: r.plot_diagnostics(),
        lambda r: r.get_robustcov_results("HC1"),
        lambda r: r.marginal_effects(),
    ],
)
def test_what_needs_the_rows_says_so(pair, use):
    with pytest.raises(
        hmodels.HmodelsError, match="needs the rows themselves|hold none"
    ):
        use(pair[0])


def test_predictions_are_lazy_for_any_fit(pair):
    new = DATA.drop(columns="y").assign(a=DATA["a"].mask(DATA.index == 3))
    new.index += 1000
    logistic = hmodels.garrote(
        "event ~ a*b", DATA, family="binomial", offset="o", criterion="bic"
    )
    for fit, which in [(pair[0], "mean"), (logistic, "mean"), (logistic, "linear")]:
        seen = []
        lazy = fit.predict(cut(new, [5, 5, 70], seen), which)
        assert isinstance(lazy, dd.Series) and not seen
        pd.testing.assert_series_equal(lazy.compute(), fit.predict(new, which))


def test_a_mistake_in_a_lazy_prediction_shows_at_once(pair):
    with pytest.raises(hmodels.DataError, match="no column 'a'"):
        pair[0].predict(cut(DATA.drop(columns="a"), [5]))
    fit = hmodels.garrote("y ~ I(a - a.mean())", DATA, criterion="bic")
    with pytest.raises(hmodels.FormulaError, match="other rows"):
        fit.predict(cut(DATA, [5]))


@pytest.mark.parametrize(
    ("fit", "formula", "options", "words"),
    [
        (hmodels.garrote, "event ~ a", {"family": "quasibinomial"}, "only in the"),
        (hmodels.garrote, "w ~ a", {"family": "gamma"}, "only in the Gaussian"),
        (hmodels.garrote, "Surv(w, event) ~ a", {}, "Cox"),
        (hmodels.spline_garrote, FORMULA, {}, "spline_garrote"),
        (hmodels.hierarchical_standardization, FORMULA, {"scale": "iqr"}, "iqr"),
        (hmodels.garrote, FORMULA, {"cv": "loo"}, "number of folds"),
        (hmodels.garrote, FORMULA, {"weights": DATA["w"]}, "name of a column"),
        (hmodels.garrote, FORMULA, {"groups": "sight"}, "no column 'sight'"),
        (hmodels.garrote, "y ~ bs(a, df=5)", {}, "all the rows at once"),
        (hmodels.garrote, "y ~ center(center(a)**2)", {}, "all the rows at once"),
    ],
)
def test_refusals_come_before_any_reading(fit, formula, options, words):
    seen = []
    with pytest.raises(hmodels.HmodelsError, match=words):
        fit(formula, cut(DATA, [50], seen), **options)
    assert not seen


def test_a_dask_frame_is_never_computed_in_silence(pair):
    seen = []
    frame = cut(DATA, [50], seen)
    for use in (
        lambda: pair[1].get_prediction(frame),
        lambda: hmodels.garrote(FORMULA, DATA, weights=frame["w"]),
        lambda: hmodels.garrote(
            FORMULA, frame, criterion="validation", validation=frame
        ),
        lambda: hmodels.garrote("y ~ I(a + v)", frame, namespace={"v": frame["w"]}),
    ):
        with pytest.raises(hmodels.HmodelsError, match="Dask collection"):
            use()
    assert not seen


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ I(a - a.mean())",
        "y ~ a.rank()",
        "y ~ a.shift()",
        "y ~ pd.qcut(a, 3)",
        "I(y - y.min()) ~ a",
        "y ~ a + offset(o.cumsum())",
        "y ~ center(a / a.max())",
        "y ~ I(fold - fold.mean())",  # zero throughout each partition
    ],
)
def test_code_that_reads_other_rows_is_refused(formula):
    with pytest.raises(hmodels.FormulaError, match="depends on the other rows"):
        hmodels.garrote(formula, cut(DATA.sort_values("fold"), [30, 60, 90]))


@pytest.mark.parametrize(
    "change",
    [
        {"a": np.nan},
        {"w": 0.0},
        {"w": -DATA["w"]},
        {"a": DATA["a"].mask(DATA.index == 70, np.inf)},
        {"a": DATA["a"] * 1e200},
        {"y": DATA["y"] * 1e200},
        {"y": DATA["g"]},
        {"a": DATA["a"].round(1).astype(str)},
        {"g": "id" + DATA.index.astype(str)},
    ],
    ids=lambda change: next(iter(change)),
)
def test_bad_data_get_the_errors_that_pandas_gets(change):
    data, starts = DATA.assign(**change), []
    for frame in (data, cut(data, [50])):
        with pytest.raises(hmodels.DataError) as caught:
            hmodels.garrote(FORMULA, frame, weights="w")
        starts.append(str(caught.value)[:22])
    assert starts[0] == starts[1]


def test_a_frame_that_changes_between_passes_is_refused():
    sizes = iter([100, 90])
    frame = dd.from_map(lambda _: DATA[: next(sizes)], [0], meta=DATA[:0])
    with pytest.raises(hmodels.DataError, match="must not change"):
        hmodels.garrote(FORMULA, frame)


def test_a_combination_that_never_occurred_is_warned_of():
    data = DATA.assign(p=1 * (DATA["g"] == "v"), q=1 * (DATA["g"] == "w"))
    fit = hmodels.garrote(
        "y ~ a + p * q", cut(data, [40]), keep=["p", "q", "p:q"], criterion="bic"
    )
    with pytest.warns(hmodels.DataWarning, match="of p, q in a .* in 1 row"):
        fit.predict(pd.DataFrame({"a": 0.0, "p": [1, 0], "q": [1, 1]}))
