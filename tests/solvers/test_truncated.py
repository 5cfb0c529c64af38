import numpy as np
import pytest
from scipy import stats

from hmodels.solvers import truncated
from tests.support import close


def test_without_truncation_it_is_the_z_test():
    line = np.array([[-np.inf, np.inf]])
    close(truncated.pvalue(line, 1.5), 2 * stats.norm.sf(1.5))
    close(truncated.interval(line, 1.5, 0.1), stats.norm.interval(0.9, 1.5))


@pytest.mark.parametrize("observed", [2.01, 3.0, 30.0])
def test_limits_put_the_observation_in_each_tail(observed):
    low, high = truncated.interval(np.array([[2.0, np.inf]]), observed, 0.05)
    close(
        [stats.truncnorm.cdf(observed, 2 - m, np.inf, loc=m) for m in (low, high)],
        [0.975, 0.025],
    )


def test_the_search_finds_every_piece():
    region = truncated.find_set(
        lambda z: (z < -2) | ((z > 2.2) & (z < 3.3)) | (z > 5), 2.21
    )
    close(region, [[-np.inf, -2], [2.2, 3.3], [5, np.inf]], rtol=0.03)
    close(region[1, 0], 2.2, atol=2e-4)
