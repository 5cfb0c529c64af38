import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import hmodels
from tests.support import close, every_fit, every_glm_fit, table

DATA = table(120)
FAR = DATA[:6].assign(a=[-9, -4, 0, 1, 5, 12], b=[0, 15, -20, 1, 1, 9])


def test_terms_are_measured_from_their_weighted_means():
    fit = hmodels.garrote("y ~ a + g", DATA, weights="w", lam=0)
    known = smf.wls("y ~ a + g", DATA, weights=DATA.w).fit().params
    parts = fit.predict(which="terms")
    assert sorted(parts) == ["Intercept", "a", "g"]
    close(parts["Intercept"], np.average(DATA.y, weights=DATA.w))
    close(parts["a"], known["a"] * (DATA.a - np.average(DATA.a, weights=DATA.w)))
    levels = DATA.g.map({"u": 0, "v": known["g[T.v]"], "w": known["g[T.w]"]})
    close(parts["g"], levels - np.average(levels, weights=DATA.w))


@every_fit
def test_terms_sum_to_the_predictor_under_each_rule_and_without_rows(fit, tmp_path):
    square = "" if fit is hmodels.spline_garrote else " + I(a**2)"
    results = fit(f"y ~ a*b + g{square}", DATA, offset="o", criterion="bic")
    own = results.predict(which="terms")
    assert list(own) == ["Intercept", *results.selected, "offset"]
    close(own.sum(axis=1), results.predict(which="linear"))
    close(own["offset"], DATA.o)
    results.save(tmp_path / "fit", remove_data=True)
    loaded = hmodels.load(tmp_path / "fit")
    close(loaded.predict(DATA, "terms", extrapolate="raise"), own)
    for rule in ("continue", "hold"):
        parts = loaded.predict(FAR, "terms", extrapolate=rule)
        close(parts.sum(axis=1), results.predict(FAR, "linear", extrapolate=rule))
    with pytest.raises(hmodels.DataError, match="training range"):
        loaded.predict(FAR, "terms", extrapolate="raise")


@every_glm_fit
@pytest.mark.parametrize(
    ("response", "family"), [("count", "poisson"), ("Surv(w, event)", "cox")]
)
def test_the_plot_adds_up_to_the_prediction(fit, response, family):
    results = fit(f"{response} ~ a + b", DATA, family=family, criterion="aic")
    ax = results.plot_contributions(DATA.iloc[3]).axes[0]
    start, total = ax.lines[0].get_xdata()
    close(total, results.predict(which="linear")[3])
    close(start + sum(bar.get_width() for bar in ax.patches), total)
    assert ax.get_title().endswith(f": {np.exp(total):.3g}")
    assert f"a = {DATA.a[3]:.4g}" in [t.get_text() for t in ax.get_yticklabels()]


def test_gaps_new_levels_and_loose_offsets():
    data = DATA.assign(a=DATA.a.mask(DATA.c > 1)).set_axis(DATA.index + 100)
    new = data[:3].assign(a=[np.nan, 1, 2], g=["u", "new", "v"])
    fit = hmodels.garrote("y ~ a + g", data, missing="model", lam=0)
    with pytest.warns(hmodels.DataWarning, match="not met in training") as caught:
        parts = fit.predict(new, "terms", offset=2.0)
    assert len(caught) == 1 and parts.index.equals(new.index)
    close(parts.loc[101, ["g", "offset"]], [0, 2])
    parts = fit.predict(new, "terms", unseen="nan")
    assert parts.isna().sum(axis=1).tolist() == [0, 3, 0]
    close(parts.sum(axis=1, skipna=False), fit.predict(new, unseen="nan"))
    total = fit.plot_contributions(104).axes[0].lines[0].get_xdata()[1]
    close(total, fit.predict()[104])
    for row, message in (4, "label of 0 training rows"), (new, "has 3 rows"):
        with pytest.raises(hmodels.ArgumentError, match=message):
            fit.plot_contributions(row)
    with pytest.raises(hmodels.DataError, match="no prediction"):
        fit.plot_contributions(new[1:2], unseen="nan")


def test_a_dask_frame_gives_the_same_terms():
    frame = pytest.importorskip("dask.dataframe").from_pandas(DATA, npartitions=3)
    fits = [hmodels.garrote("y ~ a*g", d, weights="w", lam=0) for d in (frame, DATA)]
    pd.testing.assert_frame_equal(
        fits[0].predict(frame, "terms").compute(), fits[1].predict(DATA, "terms")
    )
