"""No call changes the process's warning filters or BLAS threads."""

import subprocess
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import numpy as np
import pytest
from threadpoolctl import ThreadpoolController

import hmodels
from hmodels._process import blas_threads_for, is_brief, keeps_filters
from tests.every_result import calls, is_result
from tests.support import close, table

DATA = table(40).assign(size=lambda d: np.exp(d["y"] / 5), time=lambda d: d["w"])
BLAS = ThreadpoolController().select(threading_layer="pthreads")


def threads():
    return {library["num_threads"] for library in BLAS.info()}


def set_threads(count):
    """From a thread that ends: threadpoolctl lets only one live thread set a limit."""
    with ThreadPoolExecutor(1) as pool:
        pool.submit(BLAS.limit, limits=count).result()


@pytest.fixture
def three_threads():
    if not BLAS.info():
        pytest.skip("this BLAS has no limit for the whole process")
    before = max(threads())
    set_threads(3)
    yield
    set_threads(before)


def test_a_small_fit_and_its_results_use_one_thread(three_threads, monkeypatch):
    seen = []

    def watch(function):
        return lambda *args, **kw: seen.append(threads()) or function(*args, **kw)

    for name in ("eigh", "svd", "solve", "cholesky", "qr"):
        monkeypatch.setattr(np.linalg, name, watch(getattr(np.linalg, name)))
    fit = hmodels.auto_garrote("y ~ a*b", DATA)
    while_fitting = len(seen)
    fit.summary(), fit.bootstrap(2), fit.get_prediction(DATA).summary_frame()
    assert 0 < while_fitting < len(seen) and set().union(*seen) == {1}
    assert threads() == {3}


def test_large_work_keeps_its_threads_and_an_error_restores_them(three_threads):
    with blas_threads_for(100_000, 1_000):
        assert threads() == {3}
    with pytest.raises(hmodels.ArgumentError):
        hmodels.garrote("y ~ a", DATA, keep=["a"]).at()
    assert threads() == {3}


def interleaved(context):
    """Two threads enter in turn, and leave in the same order."""
    with ThreadPoolExecutor(1) as one, ThreadPoolExecutor(1) as other:
        turns = (one, context()), (other, context())
        for pool, block in turns:
            pool.submit(block.__enter__).result()
        for pool, block in turns:
            pool.submit(block.__exit__, None, None, None).result()


def test_overlapping_calls_restore_the_threads(three_threads):
    interleaved(lambda: blas_threads_for(10, 10))
    assert threads() == {3}


def test_another_thread_can_still_set_the_limit_afterwards(three_threads):
    hmodels.garrote("y ~ a", DATA, M=1)
    set_threads(2)
    assert threads() == {2}


def test_the_filter_that_overlapping_pandas_calls_leave_is_removed():
    def as_in_pandas():
        return warnings.catch_warnings(action="always", category=DeprecationWarning)

    before = list(warnings.filters)
    keeps_filters(interleaved)(as_in_pandas)
    assert warnings.filters == before
    interleaved(as_in_pandas)
    assert warnings.filters != before


def test_a_filter_that_the_user_adds_meanwhile_stays():
    def quietly(x):
        adding = threading.Thread(target=warnings.filterwarnings, args=("ignore", "my"))
        adding.start(), adding.join()
        return x

    hmodels.garrote("y ~ quietly(a)", DATA, M=1, namespace={"quietly": quietly})
    assert warnings.filters[0][1].pattern == "my"


def test_first_use_of_a_library_adds_no_filter():
    code = """
import warnings, hmodels
before = list(warnings.filters)
data = {"x": [1, 2, 3, 4, 5, 6], "g": list("uvuvuv"), "y": [1, 3, 2, 6, 5, 9]}
hmodels.garrote("y ~ x + g", data, lam=0).marginal_means("g").pairs()
hmodels.garrote("y ~ x", data, lam=0, family="gamma").refit()
assert warnings.filters == before, warnings.filters
"""
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.filterwarnings("ignore::hmodels.HmodelsWarning")
@pytest.mark.parametrize(
    ("response", "family"),
    [("y", "gaussian"), ("size", "gamma"), ("Surv(time, event)", "cox")],
)
def test_no_call_hides_warnings_even_briefly(response, family, monkeypatch):
    hidden, plots = [], family != "gamma"

    class Watched(warnings.catch_warnings):
        def __enter__(self):
            self.before = list(warnings.filters)
            return super().__enter__()

        def __exit__(self, *error):
            frame = sys._getframe()
            while frame and not frame.f_globals["__name__"].startswith(
                ("hmodels", "importlib")
            ):
                frame = frame.f_back
            added = [f for f in warnings.filters if f not in self.before]
            is_harmless = not self._record and all(map(is_brief, added))
            if frame and "hmodels" in frame.f_globals["__name__"] and not is_harmless:
                hidden.append((frame.f_globals["__name__"], frame.f_lineno))
            super().__exit__(*error)

    def use(result):
        for name, call in calls(result, DATA):
            with suppress(hmodels.HmodelsError):
                is_left_out = "selective" in name or ("plot" in name and not plots)
                found = None if is_left_out else call()
                if is_result(found) and type(found) is not type(result):
                    use(found)

    monkeypatch.setattr(warnings, "catch_warnings", Watched)
    use(hmodels.garrote(f"{response} ~ a*b + g", DATA, family=family, criterion="bic"))
    assert not set(hidden)


def test_threads_get_the_answers_of_one_thread_and_change_nothing():
    def work(seed):
        fit = hmodels.auto_garrote("y ~ a*b + g", tables[seed])
        fit.summary(), fit.summary_frame(), fit.marginal_effects()
        return fit.get_prediction(tables[seed]).conf_int(obs=True)

    tables = [table(60, seed) for seed in range(8)]
    before, interval = (list(warnings.filters), threads()), sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as pool:
            found = list(pool.map(work, range(8)))
    finally:
        sys.setswitchinterval(interval)
    assert (warnings.filters, threads()) == before
    close(found, [work(seed) for seed in range(8)], rtol=1e-6)
    with pytest.raises(hmodels.DataWarning):  # as setup.cfg asks
        warnings.warn("still heard", hmodels.DataWarning, stacklevel=1)
