"""The line of progress: when it shows, who has it, and that it is wiped."""

import sys
import time

import pytest

import hmodels
from hmodels._progress import progress_bar, stage, watching
from tests.support import table


def shown_within(capsys, text, seconds=20):
    shown, deadline = "", time.monotonic() + seconds
    while text not in shown and time.monotonic() < deadline:
        time.sleep(0.005)
        shown += capsys.readouterr().err
    return text in shown


@pytest.fixture
def notebook(monkeypatch):
    monkeypatch.setitem(sys.modules, "ipykernel", sys)
    monkeypatch.setattr("hmodels._progress._PATIENCE", 0.0)
    monkeypatch.setattr("hmodels._progress._REDRAW", 0.005)


def test_work_that_counts_nothing_still_shows_a_clock(notebook, capsys):
    with watching("auto"):
        assert shown_within(capsys, "Fitting [00:")
    assert capsys.readouterr().err.endswith(" \r")


def test_the_outermost_stage_has_the_line(notebook, capsys):
    with watching("auto"), stage("Folds", 4) as advance:
        advance()
        with stage("Path", 30) as inner:
            inner()
            assert shown_within(capsys, "1/4")
        assert "Path" not in capsys.readouterr().err


def test_false_silences_all_within_but_an_explicit_true(notebook, capsys):
    with watching(False):
        with stage("Path", 3):
            assert capsys.readouterr().err == ""
        with progress_bar(True, "Folds", 3):
            assert "Folds" in capsys.readouterr().err
    with stage("Path", 3):
        assert "Path" in capsys.readouterr().err


def test_quick_work_shows_nothing(notebook, capsys, monkeypatch):
    monkeypatch.setattr("hmodels._progress._PATIENCE", 1e6)
    with stage("Path", 3) as advance:
        advance()
        time.sleep(0.02)
    assert capsys.readouterr().err == ""


@pytest.mark.parametrize("fit", [hmodels.garrote, hmodels.group_lasso, hmodels.shim])
@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_a_single_path_shows_progress_unless_told_not_to(fit, family, notebook, capsys):
    options = {"family": family, "criterion": "bic"}
    fit("event ~ a*b", table(), progress=False, **options)
    assert capsys.readouterr().err == ""
    fit("event ~ a*b", table(), **options)
    assert "Path" in capsys.readouterr().err
