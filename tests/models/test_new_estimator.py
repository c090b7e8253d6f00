"""Ridge regression, added as CONTRIBUTING.md says: its two halves get everything else with no other edit."""

from dataclasses import dataclass

import jax
import numpy as np
import pandas as pd
import pytest

import jaxendo as je
from jaxendo.core.arrays import linalg, namespace
from jaxendo.core.contract import Estimate, Estimator, Inference, Status, status_if
from jaxendo.design.formula import outline
from jaxendo.design.frames import as_frame
from jaxendo.design.matrix import encode
from jaxendo.design.outcome import encode_outcome, outcome_and_regressors
from jaxendo.design.problem import Problem
from jaxendo.design.rows import select_rows
from jaxendo.models.fitting import fit, model


# What would be core/ridge.py.
@dataclass(frozen=True)
class Ridge(Estimator):
    penalty: float

    def prepare(self, counts, y, x):
        return y, x

    def estimate(self, data, counts, key, start):
        y, x = data
        xp = namespace(y, x, counts)
        params = self._bread(x, counts) @ (x.T @ (counts * y))
        return Estimate(params, xp.zeros(0), status_if(~xp.isfinite(params).all(), Status.SINGULAR))

    def infer(self, data, counts, key):
        y, x = data
        estimate, bread = self.estimate(data, counts, key, None), self._bread(x, counts)
        df = counts.sum() - x.shape[1]
        variance = counts @ (y - x @ estimate.params) ** 2 / df
        return Inference(estimate, variance * bread @ x.T @ (counts[:, None] * x) @ bread, df)

    def _bread(self, x, counts):
        return linalg("inv", x.T @ (counts[:, None] * x) + self.penalty * np.eye(x.shape[1]))


# What would be models/ridge.py.
def specify(formula, data, *, penalty):
    parts, frame = outline(formula, [1], "y ~ x1 + x2"), as_frame(data)
    outcome, regressors = outcome_and_regressors(parts, frame)
    rows = select_rows(frame, [outcome, regressors])
    y, x = encode_outcome(outcome, rows), encode(regressors, rows)
    return Problem(
        title="Ridge regression",
        formula=formula,
        estimator=Ridge(penalty),
        arrays={"y": y, "x": x},
        rows=rows,
        y=y,
        x=x,
        terms=x.names,
        aux=(),
        errors="classical",
    )


@model(specify)
def ridge(formula, data, *, penalty=1.0):
    return fit(specify(formula, data, penalty=penalty), je.Result)


def simulated():
    x, e = np.random.default_rng(0).normal(size=(2, 50))
    return pd.DataFrame({"y": 1 + 2 * x + e, "x": x})


DATA = simulated()


def by_added_rows(data, penalty):
    """Ridge is least squares with a row of the penalty's root for each coefficient."""
    x = np.vstack([np.column_stack([np.ones(len(data)), data.x]), penalty**0.5 * np.eye(2)])
    return np.linalg.lstsq(x, np.append(data.y, [0, 0]))[0]


def test_it_has_a_summary_and_with_no_penalty_is_least_squares():
    result = ridge("y ~ x", DATA, penalty=5.0)
    np.testing.assert_allclose(result.params, by_added_rows(DATA, 5.0))
    assert "Ridge regression" in str(result.summary())
    pd.testing.assert_frame_equal(ridge("y ~ x", DATA, penalty=0.0).tidy(), je.ols("y ~ x", DATA).tidy())


def test_it_keeps_the_rules_of_input():
    with pytest.warns(je.JaxendoWarning, match="1 row"):
        assert ridge("y ~ x", DATA.assign(x=DATA.x.mask(DATA.index == 0))).warnings
    with pytest.raises(je.JaxendoError, match="Did you mean 'penalty'"):
        ridge("y ~ x", DATA, penalti=1.0)


def test_a_replicate_is_the_fit_to_its_rows_repeated():
    resampled = ridge("y ~ x", DATA, penalty=5.0).bootstrap(8)
    rows = DATA.loc[DATA.index.repeat(resampled.replicate_counts(3))]
    np.testing.assert_allclose(resampled.draws.loc[3], by_added_rows(rows, 5.0))


def test_it_stands_in_a_comparison():
    table = je.compare({"OLS": je.ols("y ~ x", DATA), "Ridge": ridge("y ~ x", DATA, penalty=5.0)})
    assert table.to_frame().loc[("x", "estimate"), "Ridge"] == pytest.approx(by_added_rows(DATA, 5.0)[1])


def test_a_draw_of_a_study_is_the_fit_to_that_sample():
    def draw(key):
        x, e = jax.random.normal(key, (2, 50))
        return {"y": 1 + 2 * x + e, "x": x}

    study = je.monte_carlo(draw, {"Ridge": je.estimator(ridge, "y ~ x", penalty=5.0)}, n_draws=4, truth={"x": 2.0})
    found, alone = study.estimates.query("draw == 2"), ridge("y ~ x", study.sample(2), penalty=5.0)
    np.testing.assert_allclose(found[["estimate", "std_error"]], alone.tidy()[["estimate", "std_error"]])
    assert study.summary()["n_failed"].eq(0).all()
