import pytest


@pytest.fixture(autouse=True)
def _one_thread():
    dask = pytest.importorskip("dask")
    with dask.config.set(scheduler="sync"):
        yield
