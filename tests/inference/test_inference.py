import joblib
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.model_selection import KFold

import hmodels
from hmodels.postselection.resampling import resample
from hmodels.response.lookup import as_response
from hmodels.tuning.folds import make_folds
from tests.support import close, every_fit, every_glm_fit, factorial, table

DATA = table()


@pytest.mark.slow
@every_fit
def test_the_bootstrap_separates_signal_from_noise(fit):
    results = fit("y ~ a*b + c", DATA, cv=3)
    boot = results.bootstrap(8)
    assert (boot.frequency[["a", "b", "a:b"]] == 1).all()
    close(boot.conf_int(0.5), boot.params.quantile([0.25, 0.75]).T)
    close(boot.models["frequency"].sum(), 1)
    assert boot.params["Intercept"].is_unique and "8 resamples" in str(boot)


def test_a_replicate_is_the_whole_procedure_on_the_resampled_rows():
    options = {"center": False, "weights": "w", "heredity": "auto", "cv": 4}
    fit = hmodels.garrote("y ~ a*b + c", DATA, **options)
    rows, _ = resample(
        fit._fit.data, np.random.default_rng(np.random.SeedSequence(5).spawn(1)[0])
    )
    again = hmodels.garrote("y ~ a*b + c", DATA.iloc[rows], groups=rows, **options)
    close(fit.bootstrap(2, seed=5).params.iloc[0], again.params)


@pytest.mark.parametrize(
    "options",
    [{}, {"cv": "g"}, {"cv": KFold(4)}, {"groups": np.arange(80) // 4}],
    ids=range(4),
)
def test_copies_and_groups_stay_together(options):
    source = hmodels.garrote("y ~ a", DATA, **options)._fit
    rows, drawn = resample(source.data, np.random.default_rng(0))
    folds = make_folds(
        source.procedure.resampled(rows).tuning.cv, drawn, as_response("gaussian"), 0
    )
    units = rows // 4 if "groups" in options else rows
    assert (
        len(set(rows)) < len(rows)
        and (pd.Series(folds.numbers).groupby(units).nunique() == 1).all()
    )
    if "groups" in options:
        assert np.ptp(np.bincount(rows, minlength=80).reshape(20, 4), axis=1).max() == 0


def test_the_answer_does_not_depend_on_the_workers():
    fit = hmodels.garrote(
        "y ~ half(a)*b + g", DATA, cv=3, namespace={"half": lambda x: x / 2}
    )
    expected = fit.bootstrap(6).params
    pd.testing.assert_frame_equal(fit.bootstrap(6, n_jobs=2).params, expected)
    with joblib.parallel_config(backend="threading", n_jobs=2):
        pd.testing.assert_frame_equal(fit.bootstrap(6).params, expected)
    assert not fit.bootstrap(6, seed=1).params.equals(expected)


def test_resamples_that_cannot_be_fitted_are_counted():
    fit = hmodels.garrote(
        "event ~ a", DATA[:30].assign(event=np.arange(30) < 3), family="binomial", cv=3
    )
    with pytest.warns(hmodels.DataWarning, match="of 30 resamples could not"):
        assert len(fit.bootstrap(30).params) < 30


def test_conditional_inference_matches_the_closed_form_of_an_orthogonal_design():
    data = factorial(3, 2)
    data["y"] = 0.7 * data["a"] - 2 * data["b"] + 0.1 * data["c"]
    # A term is selected when its z statistic, 4 times its effect, passes √lam = 2.
    inference = hmodels.garrote("y ~ a + b + c", data, lam=4).selective_inference(
        sigma=1
    )

    def upper_tail(mean, z=2.8):
        return stats.norm.sf(z - mean) / (
            stats.norm.sf(2 - mean) + stats.norm.cdf(-2 - mean)
        )

    close(inference.params, [0.7, -2])
    close(inference.pvalues["a"], 2 * upper_tail(0), rtol=0.03)
    close(
        upper_tail(4 * inference.conf_int().loc["a"].to_numpy()),
        [0.025, 0.975],
        atol=1e-3,
    )
    close(inference.conf_int().loc["b"], [-2 - 1.96 / 4, -2 + 1.96 / 4], atol=1e-3)


@pytest.mark.slow
def test_conditional_intervals_cover_where_walds_do_not():
    rng, selective, wald = np.random.default_rng(0), [], []
    for _ in range(150):
        noise = pd.DataFrame(rng.normal(size=(30, 4)), columns=list("abcy"))
        fit = hmodels.group_lars("y ~ a + b + c", noise)
        for kind, hits in (
            (fit.selective_inference(sigma=1), selective),
            (fit.refit(), wald),
        ):
            hits += list(kind.conf_int().loc[fit.selected].prod(axis=1) < 0)
    assert len(wald) > 50 and np.mean(selective) > 0.9 > np.mean(wald)


@every_fit
def test_conditional_inference_for_every_method(fit):
    options = {"lam": (5, 5)} if fit is hmodels.shim else {"criterion": "bic"}
    results = fit("y ~ b", DATA, weights="w", **options)
    frame = results.selective_inference().summary_frame()
    assert len(frame) == 1 and frame["pvalue"].iloc[0] < 0.01
    assert (frame["lower"] < frame["coef"]).all() and (
        frame["coef"] < frame["upper"]
    ).all()
    if fit is not hmodels.spline_garrote:
        close(
            frame[["coef", "std_err"]].iloc[0],
            [results.refit().params["b"], results.refit().bse["b"]],
        )


@every_glm_fit
def test_other_families_split_the_sample(fit):
    inference = fit(
        "count ~ a*b + c", table(300), family="poisson", cv=3
    ).selective_inference()
    assert inference.method == "split" and "may differ" in " ".join(
        str(inference).split()
    )
    assert (
        "a" in inference.selected
        and inference.pvalues.filter(regex=r"^a(\[0\])?$").item() < 1e-3
    )


def test_a_split_estimates_on_rows_that_did_not_select():
    fit = hmodels.garrote("count ~ a + b", DATA, family="poisson", lam=0)
    second = make_folds(2, fit._fit.data, as_response("poisson"), 3).numbers == 0
    expected = hmodels.garrote(
        "count ~ a + b", DATA[second], family="poisson", lam=0
    ).refit()
    close(
        fit.selective_inference(seed=3).conf_int(), expected.conf_int()[1:], atol=1e-5
    )


def test_an_exact_fit_needs_sigma():
    with pytest.raises(hmodels.DataError, match="sigma="):
        hmodels.garrote("y ~ a", DATA.assign(y=DATA["a"])).selective_inference()


@pytest.mark.parametrize(
    ("rare", "lost"),
    [("z", ["g[T.z]"]), ("a", ["Intercept", "g[T.u]", "g[T.v]", "g[T.w]"])],
)
def test_a_level_absent_from_a_resample_is_no_estimate(rare, lost):
    data = DATA.assign(g=[rare, *DATA["g"][1:]], y=[90, *DATA["y"][1:]])
    boot = hmodels.garrote("y ~ a + g", data, keep=["g"], M=1).bootstrap(20)
    assert list(boot.params.columns[boot.params.isna().any()]) == lost
    assert boot.conf_int().loc[lost].abs().min(axis=None) > 70 and "absent" in str(boot)
