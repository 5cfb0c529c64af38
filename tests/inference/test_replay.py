"""The replay of a cross-validated garrote, beside selecting again in full."""

import numpy as np
import pytest

import hmodels
from hmodels.fitted.record import reselect
from hmodels.postselection.replay import Line, Replay
from tests.support import close, every_rule, table

DATA = table(60)
OPTIONS = {
    "plain": {},
    "weighted": {"weights": "w", "offset": "o", "keep": ["c"], "criterion": "cv1se"},
    "overlapping": {"cv": [(np.arange(45), np.arange(40, 60))] * 2},
}


@every_rule
@pytest.mark.parametrize("case", OPTIONS)
def test_it_chooses_as_the_whole_procedure_does(rule, case):
    def fit(y):
        options = {"heredity": rule, "cv": 4} | OPTIONS[case]
        return hmodels.garrote("y ~ a*b + c + a*g", DATA.assign(y=y), **options)

    choice, shifts = reselect(fit(DATA["y"])._fit), np.array([-1.0, -0.9, 0.3])
    direction = ((DATA["a"] - 1) * (DATA["b"] + 2) + DATA["b"] + DATA["o"]).to_numpy()
    line = Line(Replay.of(choice), direction)
    for t, active, curve in zip(shifts, line.active(shifts), line.curves(shifts)):
        expected = reselect(fit(DATA["y"] + t * direction)._fit)
        close(curve[1:], [expected.scores.mean, expected.scores.se])
        assert (active == expected.selected[choice.path.problem.terms]).all()


@pytest.mark.parametrize(
    "options",
    [{"initial": "ridge"}, {"criterion": "bic"}, {"heredity": "auto"}, {"M": 2}],
)
def test_other_procedures_are_not_replayed(options):
    assert Replay.of(reselect(hmodels.garrote("y ~ a*b", DATA, **options)._fit)) is None


def test_the_intervals_are_those_of_selecting_again(monkeypatch):
    fit = hmodels.garrote("o ~ a + b", DATA.assign(o=DATA["o"] + DATA["a"] / 8), cv=3)
    quick = fit.selective_inference().summary_frame()
    monkeypatch.setattr(Replay, "of", lambda choice: None)
    assert len(quick)
    close(quick, fit.selective_inference().summary_frame())
