"""The array-level functions equal the formula ones."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxendo as je

DATA = je.datasets.load("caschools").assign(one=1.0, w=lambda d: (d.index % 7) / 3)
FORMULA, ORDER = "read ~ english | stratio | expenditure + income", ["stratio", "Intercept", "english"]
Y, X, Z, EXOG = (DATA[c].to_numpy() for c in ("read", "stratio", ["expenditure", "income"], ["one", "english"]))


@pytest.mark.parametrize(
    "options",
    [
        {"cluster": DATA.county},
        {"method": "liml", "cov": "HC2", "weights": DATA.w.to_numpy()},
        {"method": "gmm", "cov": "HC1"},
        {"method": "m"},
        {"method": "sps", "n_boot": 20, "seed": 3},
    ],
)
def test_iv_equals_the_formula_fit(options):
    found, expected = je.matrices.iv(Y, X, Z, EXOG, **options), je.iv(FORMULA, DATA, **options)
    assert_allclose([found.params, found.std_errors], [expected.params[ORDER], expected.std_errors[ORDER]])
    assert_allclose(found.aux["sigma"], expected.sigma)


@pytest.mark.parametrize("method", ["2sls", "liml", "jive", "sps"])
def test_exogenous_columns_may_be_in_both_matrices_as_in_steiniv(method):
    found = je.matrices.iv(Y, np.column_stack([X, EXOG]), np.column_stack([EXOG, Z]), method=method)
    assert_allclose(found.params, je.matrices.iv(Y, X, Z, EXOG, method=method).params)


def test_ols_is_least_squares_and_runs_under_jit_and_vmap():
    outcomes = np.stack([Y, X])
    with jax.enable_x64(True):
        found = jax.jit(jax.vmap(lambda y: je.matrices.ols(y, EXOG, cov="HC1")))(outcomes)
    assert_allclose(found.params, np.linalg.lstsq(EXOG, outcomes.T)[0].T)
    assert_allclose(found.std_errors[0], je.ols("read ~ english", DATA, cov="HC1").std_errors)
    with pytest.raises(je.JaxendoError, match="float64"):
        jax.jit(lambda y: je.matrices.ols(y, EXOG))(Y)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((Y, X[1:], Z), r"x must be a matrix of 420 rows; got shape \(419,\)"),
        ((Z, X, Z), "y must be a vector"),
        ((Y, Z, X), "at least 2 instruments"),
        ((Y, np.where(X > 25, np.nan, X), Z), "missing or infinite"),
        ((Y, DATA.county, Z), "must hold numbers"),
        ((Y, X, EXOG, EXOG), "not identified"),
    ],
)
def test_bad_matrices_are_named(arguments, message):
    with pytest.raises(je.JaxendoError, match=message):
        je.matrices.iv(*arguments)
