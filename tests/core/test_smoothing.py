import numpy as np
import pytest

import jaxendo as je
from jaxendo.core.smoothing import local_linear


def test_the_smooth_is_that_of_r():
    # R: loess(Q ~ P, span = 0.75, degree = 1, surface = "direct"), at four of the sorted prices.
    data = je.datasets.load("kmenta")
    _, curve = local_linear(data["P"].to_numpy(), data[["Q"]].to_numpy(), np.ones(20), 0.75)
    assert curve[[0, 4, 9, 19], 0] == pytest.approx([102.84813, 100.4392452, 99.96618484, 106.538028], rel=1e-8)


@pytest.mark.parametrize("n", [30, 20_000])
def test_a_line_stays_a_line_under_weights_and_binning(n):
    rng = np.random.default_rng(0)
    x = 1e6 + rng.lognormal(size=n)
    at, curve = local_linear(x, 2 * (x[:, None] - 1e6), rng.integers(0, 4, n) * 1.0, 0.5)
    assert curve[:, 0] == pytest.approx(2 * (at - 1e6), abs=1e-5)


def test_a_value_that_fills_the_window_gets_its_own_mean():
    x = np.repeat([0.0, 1.0, 2.0], [50, 3, 3])
    y = np.random.default_rng(0).normal(size=(56, 1))
    _, curve = local_linear(x, y, np.ones(56), 0.5)
    assert np.isfinite(curve).all()
    assert curve[0, 0] == pytest.approx(y[:50].mean())
