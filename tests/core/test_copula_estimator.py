"""The copula estimator keeps the contract: it traces, counts repeat rows, and a failed lane says so."""

import jax
import numpy as np
import pytest

from jaxendo.core.contract import Status
from jaxendo.core.copula.controls import Roles
from jaxendo.core.copula.estimator import Copula
from jaxendo.core.copula.scores import Margins

RNG, N, KEY = np.random.default_rng(0), 160, np.uint64(0)
X = np.c_[np.ones(N), RNG.gamma(2.0, size=N), RNG.poisson(3, N), RNG.exponential(size=N), RNG.random(N) < 0.4]
Y, COUNTS = X.sum(axis=1) + RNG.normal(size=N), RNG.poisson(1.0, N) * 1.0


def estimator(method, margins):
    return Copula(method, margins, Roles(True, (1, 2), (1,) if margins.discrete else (), (3,), (4,)), ("P", "Q"))


def everything(copula, counts, y, x):
    data = copula.prepare(counts, y, x)
    inference = copula.infer(data, counts, KEY)
    return inference.estimate, {name: test().stat for name, test in copula.tests(data, counts, inference).items()}


@pytest.mark.parametrize("margins", [Margins(), Margins("adjusted", "average"), Margins("kernel")])
@pytest.mark.parametrize("method", ["park_gupta", "2scope", "ima", "bmw"])
def test_counts_are_repeated_rows_in_the_estimate_and_every_test(method, margins):
    copula, rows = estimator(method, margins), np.repeat(np.arange(N), COUNTS.astype(int))
    counted, repeated = everything(copula, COUNTS, Y, X), everything(copula, np.ones(len(rows)), Y[rows], X[rows])
    np.testing.assert_allclose(np.hstack(jax.tree.leaves(counted)), np.hstack(jax.tree.leaves(repeated)), rtol=1e-8)


@pytest.mark.parametrize(
    "method, margins",
    [("ima", Margins("kernel", discrete="draw")), ("bmw", Margins())],
)
def test_the_whole_fit_traces_over_a_batch_of_samples(method, margins):
    copula = estimator(method, margins)
    with jax.enable_x64(True):
        batch = jax.vmap(lambda counts, y, x: everything(copula, counts, y, x), (None, 0, 0))
        estimate, _ = jax.eval_shape(batch, COUNTS, Y[None], X[None])
    assert estimate.params.shape == (1, 5) and estimate.aux.shape == (1, 7)


def test_a_lane_in_which_the_regressor_is_binary_fails():
    estimate, _ = everything(estimator("park_gupta", Margins()), np.isin(X[:, 2], (2, 3)) * 1.0, Y, X)
    assert estimate.status == Status.SINGULAR and np.isnan(estimate.params[1:3]).all()


def test_a_dummy_with_a_third_value_fails_the_lane():
    x = X.copy()
    x[0, 4] = 2.0
    assert everything(estimator("2scope", Margins()), np.ones(N), Y, x)[0].status == Status.SINGULAR
