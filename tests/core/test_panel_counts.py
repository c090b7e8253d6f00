"""The panel estimator keeps the contract: counts, padding and tracing."""

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxendo as je
from jaxendo.engine.single import prepare_padded

pytestmark = pytest.mark.filterwarnings("ignore::jaxendo.JaxendoWarning")

WAGES = je.datasets.load("wages").query("id <= 60 and year - 1976 <= id % 7 + 1")
TIMES = np.random.default_rng(0).poisson(1.0, 61)
PLAIN, IV = "lwage ~ exper + wks + educ", "lwage ~ wks | exper | year + expersq"
MODELS = [
    *((method, PLAIN) for method in ("fe", "re", "between", "mundlak")),
    *((method, IV) for method in ("fe", "re", "2sls", "3sls")),
    ("hausman_taylor", "lwage ~ exper + wks + bluecol + educ | endo(exper, educ)"),
    ("2sls", "lwage ~ wks | exper | IIV(iiv=yp) + IIV(iiv=gp, g=x2, wks)"),
    ("fe", "lwage ~ wks | exper | IIV(wks) | ind"),
]


def specify(formula, data, method, cluster=None):
    return je.panel.specify(formula, data, group="id", method=method, cluster=cluster)


def replicate(problem, times, shared):
    data, real = prepare_padded(problem.estimator, problem.sample)
    counts = np.pad(times[WAGES.id], (0, len(real) - len(WAGES))) * 1.0
    return problem.estimator.estimate(problem.estimator.shared(data) if shared else data, counts, 0, None)


def copies(data, times):
    return pd.concat([data[times[data.id] > k].assign(id=data.id + 100 * k) for k in range(times.max())])


@pytest.mark.parametrize("shared", [False, True], ids=["rows", "group products"])
@pytest.mark.parametrize(("method", "formula"), MODELS)
def test_a_count_of_two_is_two_groups(method, formula, shared):
    estimate = replicate(specify(formula, WAGES, method), TIMES, shared)
    again = je.panel(formula, copies(WAGES, TIMES), group="id", method=method)
    assert_allclose(estimate.params, again.params)
    assert_allclose(estimate.aux, again.aux["estimate"])


@pytest.mark.parametrize("method", ["fe", "re", "between"])
def test_a_replicate_that_lacks_a_dummy_keeps_its_other_coefficients(method):
    absent = np.flatnonzero(TIMES[1:] == 0)[0] + 1
    data = WAGES.assign(rare=(WAGES.id == absent) * (WAGES.year == 1977))
    params = replicate(specify("lwage ~ wks + rare + exper", data, method), TIMES, True).params
    again = je.panel("lwage ~ wks + exper", copies(data, TIMES), group="id", method=method)
    assert np.isnan(params[-2])
    assert_allclose(np.delete(params, -2), again.params)


def study_lane(problem):
    """A study's work on one outcome, over padded rows, and the outcome to give it."""
    estimator, rows = problem.estimator, np.arange(len(WAGES) + 9)
    sample = {name: array[np.minimum(rows, len(WAGES) - 1)] for name, array in problem.sample.items()}
    counts = (rows < len(WAGES)) * 1.0

    def lane(y):
        data = estimator.prepare(counts, **sample | {"y": y})
        inference = estimator.infer(data, counts, 0)
        tests = {name: test() for name, test in estimator.tests(data, counts, inference).items()}
        return inference.estimate.params, inference.cov[:-2, :-2], tests

    return jax.jit(jax.vmap(lane)), sample["y"][None]


def test_a_compiled_fit_on_padded_rows_is_the_single_fit():
    method, formula = MODELS[-1]
    fit = je.panel(formula, WAGES, group="id", method=method, cluster="id")
    lanes, y = study_lane(specify(formula, WAGES, method, "id"))
    with jax.enable_x64(True):
        params, cov, tests = jax.device_get(lanes(y))
    assert_allclose(params[0], fit.params)
    assert_allclose(cov[0], fit.cov)
    for name, test in fit.tests.items():
        assert (tests[name].stat[0], tests[name].df[0]) == (pytest.approx(test.stat), test.df)


def test_hausman_taylor_and_its_tests_trace():
    problem = specify(MODELS[-3][1], WAGES, "hausman_taylor")
    with jax.enable_x64(True):
        assert set(jax.eval_shape(*study_lane(problem))[2]) == set(problem.hypotheses)
